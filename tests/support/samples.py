"""A formula's text together with its dense matrix, and the operators on such pairs."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg


@dataclass(frozen=True, eq=False)
class Sample:
    text: str
    matrix: np.ndarray
    power: np.ndarray
    """The squared entries as they would be if nothing cancelled. Rounding errors scale with its root."""
    parts: tuple = ()
    params: dict = field(default_factory=dict)
    """Each param's declaration and values, by name."""

    def program(self, name):
        return (
            "".join(f"{declaration}\n" for declaration, _ in self.params.values())
            + f"kernel {name} = {self.text}"
        )

    def descendants(self):
        return [sample for part in self.parts for sample in (part, *part.descendants())]


def _squares(matrix):
    return np.abs(matrix).astype(float) ** 2


def termwise(text, matrix, params=None):
    return Sample(text, matrix, _squares(matrix), params=params or {})


def spreading(text, matrix, params=None, largest=0):
    """A matrix whose fast algorithms spread each rounding error over all the outputs."""
    power = np.full(matrix.shape, max(largest, np.abs(matrix).max()) ** 2.0)
    return Sample(text, matrix, power, params=params or {})


class Operators:
    def __init__(self, system):
        self.system = system

    def _made(self, text, matrix, power, *parts):
        matrix = self.system.array(matrix)
        params = {name: param for part in parts for name, param in part.params.items()}
        return Sample(text, matrix, np.maximum(power, _squares(matrix)), parts, params)

    def product(self, a, b, form="({} * {})"):
        matrix = self.system.product(a.matrix, b.matrix)
        return self._made(form.format(a.text, b.text), matrix, a.power @ b.power, a, b)

    def tensor(self, a, b, form="({} ⊗ {})"):
        matrix = np.kron(a.matrix, b.matrix)
        return self._made(form.format(a.text, b.text), matrix, np.kron(a.power, b.power), a, b)

    def direct_sum(self, a, b, form="({} ⊕ {})"):
        matrix, power = scipy.linalg.block_diag(a.matrix, b.matrix), scipy.linalg.block_diag(a.power, b.power)
        return self._made(form.format(a.text, b.text), matrix, power, a, b)

    def direct_sum_of(self, blocks):
        matrix = scipy.linalg.block_diag(*(block.matrix for block in blocks))
        power = scipy.linalg.block_diag(*(block.power for block in blocks))
        return self._made(f"dsum([{', '.join(block.text for block in blocks)}])", matrix, power)

    def sum(self, a, b, sign):
        text = f"({a.text} {'+' if sign > 0 else '-'} {b.text})"
        return self._made(text, a.matrix + sign * b.matrix, a.power + b.power, a, b)

    def stack(self, name, *blocks):
        join = getattr(np, name)
        text = f"{name}({', '.join(block.text for block in blocks)})"
        return self._made(text, join([b.matrix for b in blocks]), join([b.power for b in blocks]), *blocks)

    def scaled(self, form, value, a):
        return self._made(form.format(a.text), value * a.matrix, abs(value) ** 2.0 * a.power, a)

    def square(self, a):
        return replace(self.product(a, a, "({})^2"), parts=(a,))

    def transpose(self, a):
        return self._made(f"transpose({a.text})", a.matrix.T, a.power.T, a)

    def conj(self, a):
        return self._made(f"conj({a.text})", a.matrix.conj(), a.power, a)

    def realified(self, a):
        matrix = np.kron(a.matrix.real, np.eye(2)) + np.kron(a.matrix.imag, [[0, -1], [1, 0]])
        whole = self._made(f"RC({a.text})", matrix, np.kron(a.power, np.ones((2, 2))), a)
        # The operand's parts may be complex, so only their RC can stand in for this sample.
        return replace(whole, parts=tuple(map(self.realified, a.parts)))

    def inverse(self, a, form):
        """None unless the operand and all its parts invert, as a structured inverse needs."""
        pieces = [a, *a.descendants()]
        if a.params or any(len(set(piece.matrix.shape)) > 1 for piece in pieces):
            return None
        inverses = [self.system.inverse(piece.matrix) for piece in pieces]
        if any(inverse is None for inverse in inverses):
            return None
        return replace(spreading(form.format(a.text), inverses[0], largest=_norm(inverses[0])), parts=(a,))


def _norm(matrix):
    """The root mean square of the rows' lengths."""
    return (_squares(matrix).sum() / len(matrix)) ** 0.5

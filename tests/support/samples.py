"""A formula's text together with its dense matrix, and the operators on such pairs."""

import math
import re
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg

_NESTING_EXPONENT = 5


@dataclass(frozen=True, eq=False)
class Sample:
    text: str
    matrix: np.ndarray
    power: np.ndarray
    """The squared entries as they would be if nothing cancelled. Rounding errors scale with its root."""
    parts: tuple = ()
    params: dict = field(default_factory=dict)
    """Each param's declaration and values, by name."""
    reach: float = 1
    """How large the values on the way through a nested algorithm may get, for x and params up to 1."""

    def program(self, name):
        return (
            "".join(f"{declaration}\n" for declaration, _ in self.params.values())
            + f"kernel {name} = {self.text}"
        )

    def descendants(self):
        return [sample for part in self.parts for sample in (part, *part.descendants())]


def _squares(matrix):
    return np.abs(matrix).astype(float) ** 2


def _longest_sum(matrix, params):
    """For the matrix or its transpose, whatever values the params have."""
    sizes = np.abs(matrix).astype(float)
    sizes = np.maximum(sizes, sizes != 0) if params else sizes
    return float(max(1, sizes.sum(axis=0).max(), sizes.sum(axis=1).max()))


def _nesting(text, shape, params):
    """Each level of a nested convolution adds up before and after its products, so its bounds grow as a
    power of the length. A transform has such a convolution for each prime factor."""
    if re.search("same|valid|full", text):
        # An image is padded for its taps along each axis.
        taps = text.count(",") + sum(np.size(values) for _, values in params.values())
        length = 4 * sum(shape) + taps
    elif re.search("Conv|Circulant|Toeplitz|CZT|Hadamard", text):
        length = sum(shape)
    else:
        length = max(math.prod(p - 1 for p in _prime_factors(n)) for n in shape)
    return float(length) ** _NESTING_EXPONENT


def _prime_factors(n):
    for p in range(2, n + 1):
        while n % p == 0:
            yield p
            n //= p


def termwise(text, matrix, params=None):
    return Sample(text, matrix, _squares(matrix), params=params or {}, reach=_longest_sum(matrix, params))


def spreading(text, matrix, params=None, largest=0):
    """A matrix whose fast algorithms spread each rounding error over all the outputs."""
    power = np.full(matrix.shape, max(largest, np.abs(matrix).max()) ** 2.0)
    reach = _longest_sum(matrix, params) * _nesting(text, matrix.shape, params or {})
    return Sample(text, matrix, power, params=params or {}, reach=reach)


class Operators:
    def __init__(self, system):
        self.system = system

    def _made(self, text, matrix, power, *parts, reach=None):
        """Unless it is given, the reach is that of parts which lie side by side."""
        reach = sum(part.reach for part in parts) if reach is None else reach
        matrix = self.system.array(matrix)
        params = {name: param for part in parts for name, param in part.params.items()}
        return Sample(text, matrix, np.maximum(power, _squares(matrix)), parts, params, reach)

    def product(self, a, b, form="({} * {})"):
        matrix = self.system.product(a.matrix, b.matrix)
        return self._made(
            form.format(a.text, b.text), matrix, a.power @ b.power, a, b, reach=a.reach * b.reach
        )

    def tensor(self, a, b, form="({} ⊗ {})"):
        matrix = np.kron(a.matrix, b.matrix)
        power = np.kron(a.power, b.power)
        return self._made(form.format(a.text, b.text), matrix, power, a, b, reach=a.reach * b.reach)

    def direct_sum(self, a, b, form="({} ⊕ {})"):
        matrix, power = scipy.linalg.block_diag(a.matrix, b.matrix), scipy.linalg.block_diag(a.power, b.power)
        return self._made(form.format(a.text, b.text), matrix, power, a, b)

    def direct_sum_of(self, blocks):
        matrix = scipy.linalg.block_diag(*(block.matrix for block in blocks))
        power = scipy.linalg.block_diag(*(block.power for block in blocks))
        text = f"dsum([{', '.join(block.text for block in blocks)}])"
        return self._made(text, matrix, power, reach=max(block.reach for block in blocks))

    def sum(self, a, b, sign):
        text = f"({a.text} {'+' if sign > 0 else '-'} {b.text})"
        return self._made(text, a.matrix + sign * b.matrix, a.power + b.power, a, b)

    def stack(self, name, *blocks):
        join = getattr(np, name)
        text = f"{name}({', '.join(block.text for block in blocks)})"
        return self._made(text, join([b.matrix for b in blocks]), join([b.power for b in blocks]), *blocks)

    def scaled(self, form, value, a):
        power = abs(value) ** 2.0 * a.power
        return self._made(form.format(a.text), value * a.matrix, power, a, reach=abs(value) * a.reach)

    def kron_sum(self, a, b, identity):
        left, right = self.tensor(a, identity(len(b.matrix))), self.tensor(identity(len(a.matrix)), b)
        return replace(self.sum(left, right, 1), text=f"KronSum({a.text}, {b.text})", parts=(a, b))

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

"""Computes only half of a spectrum that is known to be symmetric.

The DFT of n real numbers has z[n − k] = conj(z[k]), so RDFT(n) gives all there is to know. Most maps keep
that symmetry, and the DFT of a symmetric vector is real. With real a and b,

    IF(n) * ((F(n) * a) * conj(F(n) * b))

therefore takes two RDFTs, n/2 + 1 products and an IRDFT. The second half is filled in only for a user that
needs it.
"""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from itertools import takewhile

from tpcc.formula import nodes, scalars
from tpcc.formula.build import compose, rescaled
from tpcc.formula.inspection import is_real
from tpcc.formula.operators import AsComplex, AsPairs, Concatenation, Map, MatrixProduct, Part, Reduction
from tpcc.formula.scalars import Scalar
from tpcc.formula.transforms import DFT, IRDFT, RDFT
from tpcc.formula.vectors import Constants, Vector
from tpcc.operators.graph import rebuilt
from tpcc.operators.kinds import is_complex

# A shorter F is one codelet, which drops the work on zero imaginary parts by itself.
_SHORTEST = 16

# For these, f(conj(z)) = conj(f(z)) everywhere. That fails on the branch cut of sqrt or log.
_KEEP_SYMMETRY = {
    *("add", "sub", "mul", "div", "neg", "conj", "real", "abs", "where", "equal", "not_equal"),
    *("exp", "sin", "cos", "tanh", "round", "declared_complex"),
}


def by_half_spectra(result: Vector) -> Vector:
    return rebuilt(result, _HalfSpectra().rewritten)


class _HalfSpectra:
    def __init__(self) -> None:
        self.halves: dict[Vector, Vector] = {}
        """For each symmetric vector of n elements, its first n // 2 + 1."""

    def rewritten(self, vector: Vector) -> Vector:
        match vector:
            case MatrixProduct(operand, matrix):
                return self._product(matrix, operand)
            case Map():
                return self._mapped(vector)
            case Reduction(operand, function) if function != "sum" and operand in self.halves:
                return replace(vector, operand=self.halves[operand])
            case Part(operand, indices) if operand in self.halves and max(indices) <= len(operand) // 2:
                return replace(vector, operand=self.halves[operand])
        return vector

    def _whole(self, half: Vector, n: int) -> Vector:
        """The symmetric vector of n elements that starts with `half`."""
        backwards = Part(half, range((n - 1) // 2, 0, -1), is_complex=is_complex(half))
        whole = Concatenation((half, _mirrored(backwards)), n, is_complex=is_complex(half))
        self.halves[whole] = half
        return whole

    def _product(self, matrix: nodes.Formula, operand: Vector) -> Vector:
        if is_complex(operand) and operand not in self.halves:
            return _times(matrix, operand)
        if isinstance(matrix, nodes.Compose) and (count := _factors_to_apply_first(matrix, operand)):
            later, first = compose(*matrix.operands[:-count]), compose(*matrix.operands[-count:])
            return self._product(later, self._product(first, operand))
        if not (fourier := _as_fourier(matrix)):
            return _times(matrix, operand)
        scale, core = fourier
        n, is_forward = core.n, core.k % core.n != 1
        if not is_complex(operand):
            spectrum = AsComplex(_times(rescaled(scale, RDFT(n)), operand), n // 2 + 1, is_complex=True)
            return self._whole(spectrum if is_forward else _mirrored(spectrum), n)
        half = _conjugate(self.halves[operand]) if is_forward else self.halves[operand]
        signal = _times(rescaled(scalars.multiply(scale, n), IRDFT(n)), AsPairs(half, 2 * len(half)))
        return Map("declared_complex", (signal,), n, is_complex=True)

    def _mapped(self, vector: Map) -> Vector:
        match vector:
            case Map("real", (Map("declared_complex", (real,)),)) if not is_complex(real):
                return real
        if not any(operand in self.halves for operand in vector.operands) or not _keeps_symmetry(vector):
            return vector
        halves = [half for operand in vector.operands if (half := self._half_of(operand)) is not None]
        if len(halves) < len(vector.operands):
            return vector
        return self._whole(replace(vector, operands=tuple(halves), length=len(vector) // 2 + 1), len(vector))

    def _half_of(self, vector: Vector) -> Vector | None:
        """None unless the vector is known to be symmetric. A single real element is the same in every bin."""
        if len(vector) == 1:
            return None if is_complex(vector) else vector
        if not isinstance(vector, Constants):
            return self.halves.get(vector)
        values = vector.values
        is_symmetric = all(value == scalars.conjugate(values[-k]) for k, value in enumerate(values))
        return Constants(values[: len(values) // 2 + 1]) if is_symmetric else None


def _as_fourier(matrix: nodes.Formula) -> tuple[Scalar, DFT] | None:
    """A real scale, and a forward or inverse DFT that is long enough to gain. None for any other matrix."""
    scale, core = (matrix.scalar, matrix.operand) if isinstance(matrix, nodes.Scaled) else (1, matrix)
    if not (isinstance(core, DFT) and core.n >= _SHORTEST and scalars.is_real(scale)):
        return None
    return (scale, core) if core.k % core.n in (1, core.n - 1) else None


def _factors_to_apply_first(product: nodes.Compose, operand: Vector) -> int:
    """How many factors on the right should act by themselves: a DFT, or those that keep the vector real.

    The other factors stay one product, since some rules need to see two together, as a filter and its `Down`.
    """
    if _as_fourier(product.operands[-1]):
        return 1
    if is_complex(operand) or is_real(product):
        return 0
    return len(list(takewhile(is_real, reversed(product.operands))))


def _keeps_symmetry(vector: Map) -> bool:
    match vector:
        case Map("pow", (_, Constants((int() | Fraction(denominator=1),)))):
            return True
    return vector.function in _KEEP_SYMMETRY or not any(map(is_complex, vector.operands))


def _times(matrix: nodes.Formula, operand: Vector) -> Vector:
    return MatrixProduct(operand, matrix, is_complex=is_complex(operand) or not is_real(matrix))


def _conjugate(vector: Vector, function: str = "conj") -> Vector:
    return Map(function, (vector,), len(vector), is_complex=True) if is_complex(vector) else vector


def _mirrored(bins: Vector) -> Vector:
    """The conjugates, except that a real bin keeps the imaginary part +0. With −0, its angle could be −π."""
    return _conjugate(bins, "mirror")

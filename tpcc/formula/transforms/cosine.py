"""The cosine and sine transforms of types 1 to 4, with SciPy's default scale.

Each entry is a weight times the cosine or the sine of 2π·(row + a)·(column + b)/period. The shifts a and b
are 0, 1/2 or 1. The weight is 2, since each element occurs twice in a period of the mirrored x. An end of x
that lies on the mirror's axis occurs once, and has the weight 1.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

import numpy as np

from tpcc.formula import scalars
from tpcc.formula.build import compose, direct_sum, scaled
from tpcc.formula.fields import Array, ComplexNumbers
from tpcc.formula.nodes import Formula, Identity, Mat
from tpcc.formula.real_matrices import on_both_parts
from tpcc.formula.scalars import Scalar
from tpcc.formula.transforms.base import FastTransform, InterpreterView, RowSum, WrittenCall, padded_cost
from tpcc.formula.vectors import Vector
from tpcc.immutable import immutable

_INVERSE_TYPES = {1: 1, 2: 3, 3: 2, 4: 4}


@immutable
class Trigonometric(FastTransform):
    type: int = 2

    has_cosine_entries = True

    @property
    def period(self) -> int:
        raise NotImplementedError

    @property
    def _half_shifts(self) -> tuple[int, int]:
        """2a and 2b, for the shifts in (row + a)·(column + b)."""
        raise NotImplementedError

    @property
    def _end_weights(self) -> tuple[Fraction, Fraction]:
        """The weights of the first and the last column, divided by the usual weight of 2."""
        raise NotImplementedError

    def _wave(self, angle: Scalar) -> Scalar:
        raise NotImplementedError

    def _wave_of_spectrum(self, field: ComplexNumbers, spectrum: Array) -> Array:
        """The sum of cosines or sines, from the same sum of exp(−i·angle)."""
        raise NotImplementedError

    def define(self) -> Formula:
        row_halves, column_halves = self._half_shifts

        def entry(row: int, column: int) -> Scalar:
            # The angle 2π·(row + a)·(column + b)/period, divided by π.
            half_turns = Fraction((2 * row + row_halves) * (2 * column + column_halves), 2 * self.period)
            return scalars.multiply(2, self._wave(scalars.multiply(scalars.pi(), half_turns)))

        return compose(Mat.of(self.shape, entry), _ends_scaled(self.n, *self._end_weights))

    def as_call(self) -> WrittenCall:
        return WrittenCall(self.symbol, self.arguments)

    def apply(self, interpreter: InterpreterView, x: Array) -> Array:
        return on_both_parts(self.symbol, self._of_real_data, interpreter.field, x)

    def _of_real_data(self, field: ComplexNumbers, x: Array) -> Array:
        first, last = self._end_weights
        weights = np.full((self.n, 1), 2)
        # If n is 1, both lines scale the same weight.
        weights[0] = int(weights[0, 0] * first)
        weights[-1] = int(weights[-1, 0] * last)
        weighted = field.multiply(x, field.array(weights))
        return self._wave_of_spectrum(field, _shifted_dft(field, weighted, self.period, *self._half_shifts))

    def evaluation_cost(self) -> tuple[int, int]:
        return padded_cost(self.n)

    def transposed(self) -> Formula:
        """Apart from the weights of the ends, the transpose is the type that inverts this one.

        This matrix is C·W, where the diagonal W holds those weights. The other type is Cᵀ·V, with its own
        weights V. So the transpose is W · other · V⁻¹.
        """
        other = replace(self, type=_INVERSE_TYPES[self.type])
        first, last = other._end_weights
        weights = _ends_scaled(self.n, *self._end_weights)
        return compose(weights, other, _ends_scaled(self.n, 1 / first, 1 / last))

    def inverted(self, reciprocal: Callable[[Scalar], Scalar]) -> Formula:
        return scaled(Fraction(1, self.period), replace(self, type=_INVERSE_TYPES[self.type]))

    def row_sum(self, total: Callable[[Vector], float]) -> RowSum:
        return RowSum(2 * self.n, is_reached=False)


_WHOLE, _HALF = Fraction(1), Fraction(1, 2)


class DCT(Trigonometric):
    convention = "DCT(n, type) is scipy.fft.dct with its default scale. The type is 2 unless given."

    @property
    def period(self) -> int:
        return 2 * (self.n - 1) if self.type == 1 else 2 * self.n

    @property
    def _half_shifts(self) -> tuple[int, int]:
        return {1: (0, 0), 2: (0, 1), 3: (1, 0), 4: (1, 1)}[self.type]

    @property
    def _end_weights(self) -> tuple[Fraction, Fraction]:
        first = _HALF if self.type in (1, 3) else _WHOLE
        last = _HALF if self.type == 1 else _WHOLE
        return first, last

    def _wave(self, angle: Scalar) -> Scalar:
        return scalars.cos(angle)

    def _wave_of_spectrum(self, field: ComplexNumbers, spectrum: Array) -> Array:
        return field.real(spectrum)

    def row_sum(self, total: Callable[[Vector], float]) -> RowSum:
        # In the first row of type 2, every entry is 2.
        return RowSum(2 * self.n, is_reached=self.type == 2)


class DST(Trigonometric):
    convention = "DST(n, type) is scipy.fft.dst with its default scale. The type is 2 unless given."

    @property
    def period(self) -> int:
        return 2 * (self.n + 1) if self.type == 1 else 2 * self.n

    @property
    def _half_shifts(self) -> tuple[int, int]:
        return {1: (2, 2), 2: (2, 1), 3: (1, 2), 4: (1, 1)}[self.type]

    @property
    def _end_weights(self) -> tuple[Fraction, Fraction]:
        return (_WHOLE, _HALF) if self.type == 3 else (_WHOLE, _WHOLE)

    def _wave(self, angle: Scalar) -> Scalar:
        return scalars.sin(angle)

    def _wave_of_spectrum(self, field: ComplexNumbers, spectrum: Array) -> Array:
        return field.multiply(field.imaginary(spectrum), field.constants([-1]))


def _ends_scaled(n: int, first: Fraction, last: Fraction) -> Formula:
    """diag(first, 1, …, 1, last)"""

    def entry(value: Fraction) -> Formula:
        return scaled(scalars.rational(value), Identity(1))

    if n == 1:
        return entry(first * last)
    return direct_sum(entry(first), Identity(n - 2), entry(last))


def _shifted_dft(field: ComplexNumbers, x: Array, period: int, row_halves: int, column_halves: int) -> Array:
    """y[k] = Σ x[j]·w(period, (k + a)·(j + b)), where a = row_halves/2 and b = column_halves/2.

    The exponent is a·j + k·j + (k + a)·b: a factor before a plain DFT, that DFT, and a factor after it.
    """
    outer, n, inner = x.shape
    index = np.arange(n)
    padded = np.zeros((outer, period, inner), field.dtype)
    padded[:, :n] = field.multiply(x, field.roots(2 * period, row_halves * index)[:, None])
    after = field.roots(4 * period, (2 * index + row_halves) * column_halves)
    return field.multiply(field.dft(padded)[:, :n], after[:, None])

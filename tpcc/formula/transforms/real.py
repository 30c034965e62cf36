"""The Fourier transform of real data, and its inverse. A spectrum is n/2 + 1 bins, as re, im pairs."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from math import sqrt

import numpy as np

from tpcc.formula import scalars
from tpcc.formula.build import between, compose, direct_sum, pad, scaled
from tpcc.formula.fields import Array, ComplexNumbers
from tpcc.formula.nodes import RC, Formula, Identity
from tpcc.formula.real_matrices import interleaved, on_both_parts, paired
from tpcc.formula.transforms.base import FastTransform, InputGrid, InterpreterView, RowSum
from tpcc.formula.transforms.fourier import DFT
from tpcc.formula.vectors import Vector


class RDFT(FastTransform):
    convention = "RDFT(n) is numpy.fft.rfft: sign -1, no scale, and floor(n/2) + 1 bins as re, im pairs."
    has_cosine_entries = True

    def _shape(self) -> tuple[int, int]:
        return 2 * _bins(self.n), self.n

    def define(self) -> Formula:
        as_complex = between(self.n, pad(2, 1), 1)
        return compose(RC(compose(pad(_bins(self.n), self.n), DFT(self.n))), as_complex)

    def apply(self, interpreter: InterpreterView, x: Array) -> Array:
        return on_both_parts(self.symbol, self._of_real_data, interpreter.field, x)

    def _of_real_data(self, field: ComplexNumbers, x: Array) -> Array:
        return interleaved(field, field.dft(x)[:, : _bins(self.n)])

    def transposed(self) -> Formula:
        """IRDFT(n) is RDFT(n)ᵀ with the bins weighted by 1/n or 2/n. So this is IRDFT with that undone."""
        weights = _bin_weights(self.n, lambda occurrences: Fraction(self.n, occurrences))
        return compose(IRDFT(self.n, place=self.place), weights)

    def row_sum(self, total: Callable[[Vector], float]) -> RowSum:
        return RowSum(self.n)


class IRDFT(FastTransform):
    convention = "IRDFT(n) is numpy.fft.irfft: floor(n/2) + 1 bins as re, im pairs, sign +1, scale 1/n."

    def _shape(self) -> tuple[int, int]:
        return self.n, 2 * _bins(self.n)

    def define(self) -> Formula:
        real_parts = between(self.n, pad(1, 2), 1)
        backward = RC(compose(DFT(self.n, 1), pad(self.n, _bins(self.n))))
        return compose(real_parts, backward, self._weights())

    def _weights(self) -> Formula:
        return _bin_weights(self.n, lambda occurrences: Fraction(occurrences, self.n))

    def apply(self, interpreter: InterpreterView, x: Array) -> Array:
        return on_both_parts(self.symbol, self._of_real_data, interpreter.field, x)

    def _of_real_data(self, field: ComplexNumbers, x: Array) -> Array:
        n, bins = self.n, paired(field, x)
        # As in NumPy, the imaginary parts of bin 0 and of the Nyquist bin are ignored.
        real_bins = [0] if n % 2 else [0, -1]
        bins[:, real_bins] = field.real(bins[:, real_bins])
        # The result is the forward DFT of the whole spectrum's conjugate, divided by n.
        # For n = 6, that conjugate is conj(b0), …, conj(b3), b2, b1.
        mirrored = bins[:, (n - 1) // 2 : 0 : -1]
        conjugate_spectrum = np.concatenate((field.conjugate(bins), mirrored), axis=1)
        return field.multiply(field.real(field.dft(conjugate_spectrum)), field.constants([Fraction(1, n)]))

    def transposed(self) -> Formula:
        return compose(self._weights(), RDFT(self.n, place=self.place))

    def row_sum(self, total: Callable[[Vector], float]) -> RowSum:
        # Each of the n bins of the full spectrum adds (|cos| + |sin|)/n, which is at most √2/n.
        return RowSum(sqrt(2), is_reached=False)

    def input_grid(self) -> InputGrid:
        # The bins are two elements apart. Only their axis is stated, and no axis for the parts re, im.
        return InputGrid(((2, _bins(self.n)),))


def _bins(n: int) -> int:
    return n // 2 + 1


def _bin_weights(n: int, weight: Callable[[int], Fraction]) -> Formula:
    """Scales each bin by a function of how often it occurs in the full spectrum, which is once or twice."""

    def run(bins: int, occurrences: int) -> Formula:
        if not bins:
            return Identity(0)
        return scaled(scalars.rational(weight(occurrences)), Identity(2 * bins))

    zero_frequency = run(1, occurrences=1)
    mirrored = run((n - 1) // 2, occurrences=2)
    nyquist = run(0 if n % 2 else 1, occurrences=1)
    return direct_sum(zero_frequency, mirrored, nyquist)

"""The Fourier transform and the Walsh–Hadamard transform."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from math import gcd

import numpy as np

from tpcc.formula import scalars
from tpcc.formula.build import scaled, tensor
from tpcc.formula.fields import Array
from tpcc.formula.nodes import Formula, Mat
from tpcc.formula.scalars import Scalar
from tpcc.formula.transforms.base import ChangeList, FastTransform, InputGrid, InterpreterView, RowSum
from tpcc.formula.vectors import Vector
from tpcc.immutable import immutable


@immutable
class DFT(FastTransform):
    k: int = -1

    symbol = "F"
    convention = (
        "F(n, k) has the entries exp(2*pi*i*k*row*col/n) and no scale. F(n) is F(n, -1), as "
        "numpy.fft.fft; IF(n) is F(n, 1)/n."
    )

    def define(self) -> Formula:
        # `root` has a minus sign in its exponent, which −k cancels.
        return Mat.of(self.shape, lambda row, column: scalars.root(self.n, -self.k * row * column))

    def has_valid_arguments(self) -> bool:
        return self.n > 0 and gcd(self.n, self.k) == 1

    def is_real_itself(self) -> bool:
        """Only if the root exp(2πi·k/n) is ±1."""
        return 2 * self.k % self.n == 0

    def apply(self, interpreter: InterpreterView, x: Array) -> Array:
        y = interpreter.field.dft(x)
        if self.k == -1:
            return y
        # Row j of F(n, k) is row −k·j mod n of F(n).
        return y[:, np.arange(self.n) * (-self.k % self.n) % self.n]

    def transposed(self) -> Formula:
        return self

    def conjugated(self, conjugate: ChangeList) -> Formula:
        return replace(self, k=-self.k)

    def inverted(self, reciprocal: Callable[[Scalar], Scalar]) -> Formula:
        return scaled(reciprocal(self.n), replace(self, k=-self.k))

    def row_sum(self, total: Callable[[Vector], float]) -> RowSum:
        return RowSum(self.n)


class WHT(FastTransform):
    convention = "WHT(n) has the entries 1 and -1 in natural order, with no scale."

    @property
    def stages(self) -> int:
        return self.n.bit_length() - 1

    def define(self) -> Formula:
        butterfly = Mat(((1, 1), (1, -1)))
        return tensor(*[butterfly] * self.stages)

    def has_valid_arguments(self) -> bool:
        return self.n > 0 and self.n.bit_count() == 1

    def apply(self, interpreter: InterpreterView, x: Array) -> Array:
        outer, n, inner = x.shape
        for stage in range(self.stages):
            x = interpreter.field.butterflies(x.reshape(outer << stage, 2, -1))
        return x.reshape(outer, n, inner)

    def transposed(self) -> Formula:
        return self

    def inverted(self, reciprocal: Callable[[Scalar], Scalar]) -> Formula:
        return scaled(reciprocal(self.n), self)

    def row_sum(self, total: Callable[[Vector], float]) -> RowSum:
        return RowSum(self.n)

    def input_grid(self) -> InputGrid:
        # It suits an array of any shape: WHT(16) is also WHT(4) ⊗ WHT(4).
        return InputGrid(is_kept=True)

"""Convolutions along one axis: linear, cyclic, and Toeplitz matrices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tpcc.formula import scalars
from tpcc.formula.build import add, between, compose, direct_sum, pad, part, tensor
from tpcc.formula.fields import Array
from tpcc.formula.nodes import (
    Compose,
    Diag,
    DirectSum,
    Formula,
    Identity,
    Mat,
    Ones,
    Pick,
    Reverse,
    Shift,
    Zero,
)
from tpcc.formula.scalars import Scalar
from tpcc.formula.transforms.base import ChangeList, InterpreterView, RowSum, SlidingProduct
from tpcc.formula.vectors import Applied, Constants, Vector
from tpcc.immutable import immutable


@immutable
class Conv(SlidingProduct):
    taps: Vector
    n: int

    convention = "Conv(h, n) is the full linear convolution of h with n inputs."

    def _shape(self) -> tuple[int, int]:
        return len(self.taps) + self.n - 1, self.n

    def define(self) -> Formula:
        """Tap k times x[j] is added to y[k + j]."""
        count = len(self.taps)
        products = between(1, compose(Diag(self.taps), Ones(count, 1)), self.n)
        places = tuple(k + j for k in range(count) for j in range(self.n))
        return compose(Pick(self.rows, places, transposed=True), products)

    @property
    def terms(self) -> int:
        return min(len(self.taps), self.n)

    def apply(self, interpreter: InterpreterView, x: Array) -> Array:
        return interpreter.field.convolve(interpreter.entries(self.taps), x)

    def transposed(self) -> Formula:
        """A convolution with the reversed taps, cut to the outputs for which all the taps lie on the data."""
        count = len(self.taps)
        if count == 1:
            return self
        full = Conv(backwards(self.taps), self.rows, place=self.place)
        # The shift brings output count − 1 to the front, and `pad` cuts off all but the first n.
        return compose(pad(self.n, full.rows), Shift(full.rows, 1 - count), full)

    def row_sum(self, total: Callable[[Vector], float]) -> RowSum:
        a_row_has_all_taps = len(self.taps) <= self.n
        return RowSum(total(self.taps), is_reached=a_row_has_all_taps)


@immutable
class ValidConv(SlidingProduct):
    """The last `count` outputs of Conv(taps, n) for which all the taps lie on x. Only rules make it."""

    taps: Vector
    n: int
    count: int

    def _shape(self) -> tuple[int, int]:
        return self.count, self.n

    def define(self) -> Formula:
        # A block with no rows skips its inputs.
        margins = Zero(0, self.n - self.count), Identity(self.count), Zero(0, len(self.taps) - 1)
        return Compose((DirectSum(margins), Conv(self.taps, self.n)))

    def as_call(self) -> None:
        return None

    @property
    def terms(self) -> int:
        return min(len(self.taps), self.n)


@immutable
class Circulant(SlidingProduct):
    taps: Vector
    f: Scalar = 1

    convention = "Circulant(h, f) multiplies by h modulo s^n - f, lowest power first. f is 1 unless given."
    latex_name = "circ"

    def _shape(self) -> tuple[int, int]:
        return len(self.taps), len(self.taps)

    def define(self) -> Formula:
        """The linear convolution has 2n − 1 outputs. Output n + j, times f, is added to output j."""
        n = self.rows
        wrapping = between(1, Mat(((1, self.f),)), n)
        return compose(wrapping, pad(2 * n, 2 * n - 1), Conv(self.taps, n))

    @property
    def numbers(self) -> tuple[Scalar, ...]:
        return (self.f,)

    @property
    def terms(self) -> int:
        return self.cols

    @property
    def keeps_sizes(self) -> bool:
        return self.f in (1, -1)

    def apply(self, interpreter: InterpreterView, x: Array) -> Array:
        field, n = interpreter.field, self.rows
        y = field.convolve(interpreter.entries(self.taps), x)
        wrapped = field.multiply(field.constants([self.f]), y[:, n:])
        y[:, : n - 1] = field.add(y[:, : n - 1], wrapped)
        return y[:, :n]

    def transposed(self) -> Formula:
        """Each diagonal is constant, so reversing the rows and the columns transposes the matrix."""
        return compose(Reverse(self.rows), self, Reverse(self.rows))

    def conjugated(self, conjugate: ChangeList) -> Formula:
        return replace(self, taps=conjugate(self.taps), f=scalars.conjugate(self.f))

    def row_sum(self, total: Callable[[Vector], float]) -> RowSum | None:
        return RowSum(total(self.taps)) if self.keeps_sizes else None


@immutable
class Toeplitz(SlidingProduct):
    column: Vector
    row: Vector

    convention = "Toeplitz(c, r) has the first column c and the first row r. r[0] is not used."

    def _shape(self) -> tuple[int, int]:
        return len(self.column), len(self.row)

    def define(self) -> Formula:
        """The column gives the lower triangle, and the row the upper one."""
        rows, cols = self.shape
        lower = compose(pad(rows, rows + cols - 1), Conv(self.column, cols))
        # Output cols − 1 + i of this convolution is Σ row[j − i]·x[j] over j > i.
        reversed_row = Conv(backwards(self._row_without_corner()), cols)
        upper = compose(pad(rows, cols), part(2 * cols - 1, start=cols - 1, length=cols), reversed_row)
        return add(lower, upper)

    def _row_without_corner(self) -> Vector:
        """0, row[1], row[2], …"""
        return Applied(direct_sum(Zero(1, 1), Identity(self.cols - 1)), self.row)

    @property
    def terms(self) -> int:
        return self.cols

    def apply(self, interpreter: InterpreterView, x: Array) -> Array:
        # From the top right corner to the bottom left: …, row[2], row[1], column[0], column[1], …
        diagonals = np.concatenate((interpreter.entries(self.row)[:0:-1], interpreter.entries(self.column)))
        first = self.cols - 1
        return interpreter.field.convolve(diagonals, x)[:, first : first + self.rows]

    def transposed(self) -> Formula:
        column, row = self.column, self.row
        rows, cols = self.shape
        if isinstance(column, Constants) and isinstance(row, Constants):
            return Toeplitz(replace(row, values=column.values[:1] + row.values[1:]), column)
        if rows == cols:
            return compose(Reverse(rows), self, Reverse(rows))
        # The new column is column[0], row[1], row[2], …, but a Vector cannot join two lists. So the new
        # column starts with 0, and column[0] is added as a separate diagonal.
        shorter = min(rows, cols)
        corner = Applied(pad(1, rows), column)  # Only column[0].
        times_corner = tensor(Diag(corner), Identity(shorter))
        diagonal = compose(pad(cols, shorter), times_corner, pad(shorter, rows))
        return add(Toeplitz(self._row_without_corner(), column), diagonal)

    def operations(self) -> float:
        return 2 * self.rows * self.cols

    def row_sum(self, total: Callable[[Vector], float]) -> RowSum:
        return RowSum(total(self.column) + total(self.row), is_reached=False)


def backwards(taps: Vector) -> Vector:
    if isinstance(taps, Constants):
        return replace(taps, values=taps.values[::-1])
    return Applied(Reverse(len(taps)), taps)

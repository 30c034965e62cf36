"""The convolution of a row-major image, as scipy.signal.convolve computes it."""

from __future__ import annotations

from collections.abc import Callable
from math import prod

import numpy as np

from tpcc.formula.build import between, compose, cropping, direct_sum, pad, tensor
from tpcc.formula.fields import Array
from tpcc.formula.nodes import Diag, Formula, Identity, Mat, Ones, ParamMatrix, Zero
from tpcc.formula.transforms.base import (
    InputGrid,
    InterpreterView,
    RowSum,
    SlidingProduct,
    WrittenCall,
    padded_cost,
)
from tpcc.formula.transforms.convolution import Conv, backwards
from tpcc.formula.vectors import Applied, Constants, Param, Vector
from tpcc.immutable import immutable


@immutable
class Conv2D(SlidingProduct):
    taps: Vector
    span: tuple[int, ...]
    """The taps are the rows of a matrix of this shape."""
    image: tuple[int, ...]
    mode: str

    convention = "Conv(K, [r, c], mode) is scipy.signal.convolve of a row-major r x c image with K."

    @property
    def whole(self) -> tuple[int, ...]:
        """The shape of the full convolution. y is a block of it."""
        return tuple(n + k - 1 for n, k in zip(self.image, self.span, strict=True))

    @property
    def start(self) -> tuple[int, ...]:
        """The row and the column at which y starts in the full convolution."""
        if self.mode == "valid":
            # As in SciPy, the image and the taps change roles if the taps are the larger.
            return tuple(min(n, k) - 1 for n, k in zip(self.image, self.span, strict=True))
        if self.mode == "same":
            return tuple((k - 1) // 2 for k in self.span)
        return (0, 0)

    @property
    def kept(self) -> tuple[int, ...]:
        """The shape of y."""
        if self.mode == "same":
            return self.image
        return tuple(n - 2 * start for n, start in zip(self.whole, self.start, strict=True))

    def _shape(self) -> tuple[int, int]:
        return prod(self.kept), prod(self.image)

    def define(self) -> Formula:
        """One long 1-D convolution, with the rows of the image and of the taps padded to the full width."""
        width = self.whole[1]

        def widening(shape: tuple[int, ...]) -> Formula:
            return between(shape[0], pad(width, shape[1]), 1)

        long = Conv(Applied(widening(self.span), self.taps), self.image[0] * width)
        crop = cropping(self.whole, self.start, self.kept)
        return compose(crop, pad(crop.cols, long.rows), long, widening(self.image))

    def as_call(self) -> WrittenCall:
        return WrittenCall("Conv", (self._taps_as_matrix(), self.image, self.mode))

    def _taps_as_matrix(self) -> Formula:
        taps = self.taps
        rows, cols = self.span
        if isinstance(taps, Constants):
            return Mat(tuple(taps.values[i : i + cols] for i in range(0, len(taps), cols)))
        if isinstance(taps, Param) and taps.shape == self.span:
            return ParamMatrix(taps)
        # A formula for the matrix of taps: repeat its input for each row, multiply by the taps, sum each row.
        return compose(between(rows, Ones(1, cols), 1), Diag(taps), between(1, Ones(rows, 1), cols))

    @property
    def terms(self) -> int:
        return len(self.taps)

    def apply(self, interpreter: InterpreterView, x: Array) -> Array:
        field = interpreter.field
        outer, _, inner = x.shape
        height, width = self.whole
        taps = np.zeros((self.span[0], width), field.dtype)
        taps[:, : self.span[1]] = interpreter.entries(self.taps).reshape(self.span)
        image = np.zeros((outer, self.image[0], width, inner), field.dtype)
        image[:, :, : self.image[1]] = x.reshape(outer, *self.image, inner)
        whole = field.convolve(taps.ravel(), image.reshape(outer, -1, inner))[:, : height * width]
        rows, cols = (slice(start, start + n) for start, n in zip(self.start, self.kept, strict=True))
        return whole.reshape(outer, height, width, inner)[:, rows, cols].reshape(outer, self.rows, inner)

    def evaluation_cost(self) -> tuple[int, int]:
        # The 1-D convolution in `apply` is one row longer than `whole`, so at most twice as long.
        return padded_cost(2 * prod(self.whole))

    def transposed(self) -> Formula:
        """Pads the data with zeros to the shape `whole`, and then convolves it with the reversed taps."""
        margins = [
            direct_sum(Zero(start, 0), Identity(kept), Zero(whole - start - kept, 0))
            for whole, start, kept in zip(self.whole, self.start, self.kept, strict=True)
        ]
        valid = Conv2D(backwards(self.taps), self.span, self.whole, "valid", place=self.place)
        return compose(valid, tensor(*margins))

    def row_sum(self, total: Callable[[Vector], float]) -> RowSum:
        taps_fit = all(k <= n for k, n in zip(self.span, self.image, strict=True))
        return RowSum(total(self.taps), is_reached=taps_fit)

    def input_grid(self) -> InputGrid:
        height, width = self.image
        return InputGrid(((width, height), (1, width)), is_kept=self.kept == self.image)

    @property
    def input_shape(self) -> tuple[int, ...]:
        return self.image

"""Builds a transform of an array from steps, such as padding it or transforming one axis.

All that depends on the shape is worked out here, once. A step is then a quick function from array to array.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from math import prod
from typing import Any

import numpy as np

from tpcc.fft.engine import FftTask, formula_for
from tpcc.fft.vectors import AxisVectors, on_vectors
from tpcc.runtime.arrays import Array, aligned_empty
from tpcc.runtime.entries import from_buffer

Step = Callable[[Array], Array]

# A y of at most this many bytes is left unaligned, since aligning it would take more time than it saves.
_LONGEST_UNALIGNED = 10_000
# Each slab of columns costs a call from Python. Many slabs of few elements are better transposed.
_MANY_SLABS = 16
_SMALL_SLAB = 256


class Steps:
    """`shape` and `is_complex` describe the array that the steps so far give."""

    def __init__(self, shape: tuple[int, ...], precision: str, is_complex: bool, threads: int) -> None:
        self.shape, self.is_complex = shape, is_complex
        self._precision, self._threads = precision, threads
        self._real = np.dtype(precision)
        self._complex = np.result_type(precision, np.complex64)
        self._steps: list[Step] = []
        self._is_own = False
        """Whether a step has made the array. It is then contiguous, has its type, and may be overwritten."""

    def joined(self) -> Step:
        steps = self._steps
        if len(steps) == 1:
            return steps[0]

        def in_turn(x: Array) -> Array:
            for step in steps:
                x = step(x)
            return x

        return in_turn

    def resize(self, lengths: Mapping[int, int]) -> None:
        """Cuts each of these axes, or pads it with zeros."""
        shape = tuple(lengths.get(axis, n) for axis, n in enumerate(self.shape))
        common = tuple(map(min, shape, self.shape))
        corner, dtype = tuple(map(slice, common)), self._dtype

        def padded(x: Array) -> Array:
            y = np.zeros(shape, dtype)
            y[corner] = x[corner]
            return y

        if shape != common:
            self._add(padded, shape)
        elif shape != self.shape:
            self._add(lambda x: x[corner], shape, is_own=False)

    def conjugate(self) -> None:
        if self._is_own:
            self._add(lambda x: np.conjugate(x, x), self.shape)
        else:
            dtype = self._dtype
            self._add(lambda x: np.conjugate(x, dtype=dtype, order="C"), self.shape)

    def scale(self, factor: float) -> None:
        assert self._is_own
        self._add(lambda x: np.multiply(x, factor, x), self.shape)

    def mirror(self, axis: int, n: int, conjugates: bool) -> None:
        """From a half spectrum to the whole, or to its conjugate."""
        bins, before = self.shape[axis], (slice(None),) * axis
        low, high = (*before, slice(bins)), (*before, slice(bins, n))
        images = (*before, slice(n - bins, 0, -1))
        shape, dtype = _with(self.shape, axis, n), self._complex
        empty = _allocator(shape, dtype)

        def mirrored(x: Array) -> Array:
            y = empty(shape, dtype)
            if conjugates:
                np.conjugate(x, y[low])
                y[high] = x[images]
            else:
                y[low] = x
                np.conjugate(x[images], y[high])
            return y

        self._add(mirrored, shape)

    def fourier(self, symbol: str, norm: str, axes: Sequence[int]) -> None:
        for axis in axes:
            self._kernel(formula_for(symbol, norm), axis, self.shape[axis], self._complex, self._complex)

    def to_half(self, norm: str, axis: int) -> None:
        self._kernel(formula_for("RDFT", norm), axis, self.shape[axis], self._real, self._complex)

    def from_half(self, norm: str, axis: int, n: int) -> None:
        self._kernel(formula_for("IRDFT", norm), axis, n, self._complex, self._real)

    def trigonometric(self, symbol: str, kind: int, norm: str, axis: int) -> None:
        formula, real, dtype = formula_for(symbol, norm, kind), self._real, self._dtype
        if not self.is_complex:
            self._kernel(formula, axis, self.shape[axis], real, real)
            return
        # The parts re and im become one more axis.
        shape, is_own = self.shape, self._is_own
        self._add(lambda x: np.asarray(x, dtype)[..., np.newaxis].view(real), (*shape, 2), is_own)
        self.is_complex = False
        self._kernel(formula, axis, shape[axis], real, real)
        self._add(lambda x: x.view(dtype).reshape(shape), shape)
        self.is_complex = True

    @property
    def _dtype(self) -> np.dtype[Any]:
        return self._complex if self.is_complex else self._real

    def _add(self, step: Step, shape: tuple[int, ...], is_own: bool = True) -> None:
        self._steps.append(step)
        self.shape, self._is_own = shape, is_own

    def _kernel(self, formula: str, axis: int, n: int, x_type: np.dtype[Any], y_type: np.dtype[Any]) -> None:
        slabs, columns = prod(self.shape[:axis]), prod(self.shape[axis + 1 :])
        # To a real transform, a bin is two elements. In a column, those would not be evenly spaced.
        has_bins = x_type != y_type
        has_many_small_slabs = slabs >= _MANY_SLABS and n * columns <= _SMALL_SLAB
        if columns > 1 and (has_bins or has_many_small_slabs):
            last = len(self.shape) - 1
            self._swap(axis, last, x_type)
            self._kernel(formula, last, n, x_type, y_type)
            self._swap(axis, last, y_type)
            return
        takes = self.shape[axis]
        gives = n // 2 + 1 if (x_type.kind, y_type.kind) == ("f", "c") else n
        shape = _with(self.shape, axis, gives)
        element = self._real if has_bins else x_type
        is_batch = slabs * columns > 1
        in_place = is_batch and self._is_own and x_type == y_type == self._dtype
        task = FftTask(formula, n, element.name, is_batch, in_place)
        if columns == 1:
            row_bytes = gives * y_type.itemsize, takes * x_type.itemsize
            vectors = AxisVectors.in_rows(slabs, *row_bytes, element.itemsize)
        else:
            vectors = AxisVectors.in_columns(slabs, n, columns, element.itemsize)
        if 0 in shape:
            self._add(lambda x: np.empty(shape, y_type), shape)
        else:
            run = on_vectors(task, vectors, self._threads)
            self._add(_in_place(run) if in_place else _into_new_array(run, shape, x_type, y_type), shape)
        self.is_complex = y_type.kind == "c"

    def _swap(self, first: int, second: int, dtype: np.dtype[Any]) -> None:
        """Exchanges two axes, into a new array of that type."""
        shape = _with(_with(self.shape, first, self.shape[second]), second, self.shape[first])
        self._add(lambda x: np.array(x.swapaxes(first, second), dtype, order="C"), shape)
        self.is_complex = dtype.kind == "c"


def _with(shape: tuple[int, ...], axis: int, n: int) -> tuple[int, ...]:
    return (*shape[:axis], n, *shape[axis + 1 :])


def _allocator(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Callable[..., Array]:
    return np.empty if prod(shape) * dtype.itemsize <= _LONGEST_UNALIGNED else aligned_empty


def _in_place(run: Callable[[Any, Any], None]) -> Step:
    def step(x: Array) -> Array:
        memory = from_buffer(x)
        run(memory, memory)
        return x

    return step


def _into_new_array(
    run: Callable[[Any, Any], None], shape: tuple[int, ...], x_type: np.dtype[Any], y_type: np.dtype[Any]
) -> Step:
    empty, asarray = _allocator(shape, y_type), np.asarray

    def step(x: Array) -> Array:
        x = asarray(x, x_type, "C")
        if not x.flags.aligned:
            x = x.copy()
        y = empty(shape, y_type)
        run(from_buffer(y), from_buffer(x))
        return y

    return step

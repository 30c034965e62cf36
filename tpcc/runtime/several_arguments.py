"""Runs an operator of several arguments. Their batch axes broadcast against each other, as in NumPy."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from tpcc.errors import Error
from tpcc.kernel.signature import Operand
from tpcc.runtime.arrays import Array, aligned_empty, array_dtype, array_shape, converted, empty_result
from tpcc.runtime.entries import BatchLayout, from_buffer
from tpcc.runtime.runner import FEWEST_BATCHED, Runner, first_joined_axis


class SeveralArgumentsRunner(Runner):
    """Where a `Runner` takes x, this takes the tuple of the arguments."""

    def run(self, x: Any, out: Any, params: Any, axis: Any = -1, state: Any = None) -> Array:
        # A small kernel takes less time than the general checks, so arrays that the C can take skip them.
        batch = self._ready_batch(x) if axis == -1 else None
        if batch is None:
            return self._run_batch(x, out, params, axis)
        shape = batch + self._y_shape
        if out is not None and not self._is_ready_out(out, shape, x):
            return self._run_batch(x, out, params, axis)
        y: Array = aligned_empty(shape, self._dtype) if out is None else out
        y_start, x_start, *others = map(from_buffer, (y, *x))
        pointers, work = [*params, *others], self._take_work()
        if batch:
            # An argument that is one vector serves the whole batch.
            pairs = zip((y, *x), self._lengths, strict=True)
            steps = [length if array.ndim > 1 else 0 for array, length in pairs]
            layout = BatchLayout.of(prod(batch), steps, strides=[1] * len(steps))
            self._strided(y_start, y_start, x_start, x_start, pointers, work, *layout)
        else:
            self._step(y_start, y_start, x_start, x_start, pointers, work)
        self._idle_work.append(work)
        return y

    @cached_property
    def _lengths(self) -> list[int]:
        return [side.elements for side in self._signature.sides]

    @cached_property
    def _ready_forms(self) -> list[tuple[np.dtype[Any] | None, tuple[int, ...]]]:
        """For each argument, the dtype and the shape of a vector that the C can take as it is."""
        is_direct = self._direct_dtype is not None
        return [(array_dtype(a) if is_direct else None, array_shape(a)) for a in self._signature.arguments]

    def _ready_batch(self, arguments: Sequence[Any]) -> tuple[int, ...] | None:
        """The shape of the batch, or None unless the C can take each argument as it is.

        Such an argument is one vector, or has a row for each vector of a small batch.
        """
        batch: tuple[int, ...] = ()
        for array, (dtype, shape) in zip(arguments, self._ready_forms, strict=False):
            if not (type(array) is np.ndarray and array.dtype is dtype and array.flags.carray):
                return None
            if array.shape != shape:
                batch = batch or array.shape[:-1]
                # A large batch may repay the compiling of NAME_batch.
                if array.shape != batch + shape or not 0 < array.size < FEWEST_BATCHED:
                    return None
        return batch

    def _is_ready_out(self, out: Any, shape: tuple[int, ...], arguments: Sequence[Array]) -> bool:
        fits = type(out) is np.ndarray and out.dtype is self._dtype and out.shape == shape
        return fits and out.flags.carray and not any(np.may_share_memory(out, each) for each in arguments)

    def _run_batch(self, given: Sequence[Any], out: Any, params: Any, axis: Any) -> Array:
        arrays, vector_shapes = [], []
        for value, argument in zip(given, self._signature.arguments, strict=True):
            array, vector_shape = self._with_vectors_last(value, argument, axis)
            arrays.append(array)
            vector_shapes.append(vector_shape)
        batch = self._broadcast_batch(arrays)
        # Several last axes may make up one vector. If y is as long as the first argument, it has them too.
        if len(vector_shapes[0]) > 1 or (out is not None and axis == -1 and np.ndim(out) > len(batch) + 1):
            y = self._joined_y(out, batch, vector_shapes[0])
            y[...] = self._run_batch(arrays, None, params, -1).reshape(y.shape)
            return y
        y_axis = range(len(batch) + 1)[axis]
        shape = (*batch[:y_axis], *self._y_shape, *batch[y_axis:])
        if out is None:
            like_y = np.moveaxis(_broadcast(max(arrays, key=np.size), batch), -1, y_axis)
            y = empty_result(shape, self._dtype, like_y, y_axis)
        else:
            y = self._checked_out(out, shape)
            arrays = [array.copy("K") if np.may_share_memory(array, y) else array for array in arrays]
        if y.size:
            self._fill(y, y_axis, arrays, batch, params)
        return y

    def _with_vectors_last(self, value: Any, argument: Operand, axis: Any) -> tuple[Array, tuple[int, ...]]:
        """The argument as an array whose last axis holds a vector, and the shape that a vector had."""
        array = converted(value, argument, keeps_strides=True)
        shape = array_shape(argument)
        if array.ndim == 0 and shape == (1,):
            return array.reshape(shape), shape
        if axis == -1 and (first := first_joined_axis(array.shape, shape)) is not None:
            if argument is self._signature.x:
                self._check_joined(array.shape, first)
            return array.reshape(array.shape[:first] + shape), array.shape[first:]
        return np.moveaxis(array, self._vector_axis(array, argument, axis), -1), shape

    def _broadcast_batch(self, arrays: Sequence[Array]) -> tuple[int, ...]:
        batches = [array.shape[:-1] for array in arrays]
        try:
            return np.broadcast_shapes(*batches)
        except ValueError:
            pairs = zip(self._signature.arguments, batches, strict=True)
            listed = ", ".join(f"{batch} of {argument.label}" for argument, batch in pairs)
            hint = "an argument needs a vector for each result, or one vector for all"
            raise Error(f"the batch shapes do not broadcast: {listed}", hint=hint) from None

    def _are_plain_rows(self, arrays: Sequence[Array]) -> bool:
        return all(array.strides[-1] == array.itemsize for array in arrays)

    def _fill(
        self, y: Array, axis: int, arrays: Sequence[Array], batch: tuple[int, ...], params: Any
    ) -> None:
        sides = [y, *(np.moveaxis(_broadcast(array, batch), -1, axis) for array in arrays)]
        if runner := self._for_strides(sides, axis):
            runner._run_strided(sides, params, axis)
            return
        # The kernel's plain loop takes any steps, but only vectors with no gaps.
        target = np.moveaxis(y, axis, -1)
        result = target if target.flags.carray else aligned_empty(target.shape, y.dtype)
        pairs = zip([result, *arrays], self._signature.sides, strict=True)
        dense, *others = (_as_elements(np.ascontiguousarray(array), side) for array, side in pairs)
        self._run_strided([dense, *(_broadcast(array, batch) for array in others)], params, len(batch))
        if result is not target:
            target[...] = result


def _broadcast(array: Array, batch: tuple[int, ...]) -> Array:
    return array if array.shape[:-1] == batch else np.broadcast_to(array, batch + array.shape[-1:])


def _as_elements(array: Array, side: Operand) -> Array:
    """A pair re, im of samples becomes one item of the array."""
    return array if array_shape(side) == side.shape else array.view(f"V{2 * array.itemsize}")

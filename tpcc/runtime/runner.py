"""Checks x and out, and runs a loaded kernel on a work area that no other call is using."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np

from tpcc.errors import Error
from tpcc.kernel.arithmetic import Modular
from tpcc.kernel.signature import Operand
from tpcc.runtime.arrays import (
    Array,
    aligned_empty,
    array_dtype,
    array_shape,
    converted,
    empty_result,
    from_c_layout,
    to_c_layout,
)
from tpcc.runtime.batch_loops import has_fractional_stride, run_strided
from tpcc.runtime.entries import from_buffer
from tpcc.runtime.library import LoadedKernel
from tpcc.runtime.shape_warnings import check_axes

# A batch of fewer elements does not repay the compiling of NAME_batch, unless its vectors are columns.
FEWEST_BATCHED = 1 << 16
# In scalars. Longer vectors in dense rows are not worth compiling NAME_batch for.
_LONGEST_SHORT_VECTOR = 64


class Runner:
    """`prepared` points to the params, if they are fixed. Each new work area is then prepared with them.

    `label` is what errors call the kernel.
    """

    def __init__(
        self,
        loaded: LoadedKernel,
        prepared: Any = None,
        with_batch: Callable[[], LoadedKernel | None] | None = None,
        label: str | None = None,
    ) -> None:
        self._loaded, self._prepared, self._with_batch = loaded, prepared, with_batch
        self._signature = signature = loaded.signature
        self.label = label or signature.label
        prefix = "" if prepared is None else "prepared_"
        # "batch" is a loop over consecutive vectors. Only "strided" can be NAME_batch.
        self._step = loaded.function(f"{prefix}step")
        self._consecutive = loaded.function(f"{prefix}batch")
        self._strided = loaded.function(f"{prefix}strided")
        self._batch_runner = self if signature.has_batch else None
        # Popping and appending are atomic, so threads share the idle areas without a lock.
        self._idle_work: list[Any] = []
        self._dtype = array_dtype(signature.y)
        self._x_shape, self._y_shape = array_shape(signature.x), array_shape(signature.y)
        must_reduce_x = isinstance(signature.dtype.arithmetic, Modular)
        is_direct = not (signature.x.is_split or must_reduce_x or signature.is_stream)
        self._direct_dtype = array_dtype(signature.x) if is_direct else None
        """The dtype of an x that can go to the C as it is. None if no x can."""
        # In split planes and in pairs of samples, one item of the array is not one element.
        self._has_separate_parts = any(
            side.is_split or array_shape(side) != side.shape for side in signature.sides
        )
        self._is_short = max(side.scalars for side in signature.sides) <= _LONGEST_SHORT_VECTOR

    def run(self, x: Any, out: Any, params: Any, axis: Any = -1, state: Any = None) -> Array:
        """`state` is the work area of an open stream."""
        # A small transform takes less time than the general checks, so one ready vector skips them.
        if (
            type(x) is np.ndarray
            and x.dtype is self._direct_dtype
            and x.shape == self._x_shape
            and x.flags.carray  # Contiguous, aligned and writable.
            and axis == -1
        ):
            y: Array = aligned_empty(self._y_shape, self._dtype) if out is None else out
            if (
                type(y) is np.ndarray
                and y.dtype is self._dtype
                and y.shape == self._y_shape
                and y.flags.carray
            ):
                self._call(y, x, params, 1)
                return y
        x = converted(x, self._signature.x, keeps_strides=True)
        may_join_axes = axis == -1 and not self._signature.is_stream
        if may_join_axes and (first := first_joined_axis(x.shape, self._x_shape)) is not None:
            return self._run_joined(x, out, params, first)
        axis = self._vector_axis(x, self._signature.x, axis)
        (takes,), (gives,) = self._x_shape, self._y_shape
        shape = (*x.shape[:axis], x.shape[axis] // takes * gives, *x.shape[axis + 1 :])
        y = empty_result(shape, self._dtype, x, axis) if out is None else self._checked_out(out, shape)
        if self._signature.is_stream:
            self._run_signals(np.moveaxis(y, axis, -1), np.moveaxis(x, axis, -1), params, state)
        elif runner := self._for_strides([y, x], axis):
            if np.may_share_memory(x, y):
                x = x.copy(order="K")
            runner._run_strided([y, x], params, axis)
        elif axis == x.ndim - 1:
            self._run_rows(y, x, params)
        else:
            self._run_rows(np.moveaxis(y, axis, -1), np.moveaxis(x, axis, -1), params)
        return y

    def _run_joined(self, x: Array, out: Any, params: Any, first: int) -> Array:
        """The axes of x from `first` on are one vector."""
        self._check_joined(x.shape, first)
        batch = x.shape[:first]
        y = self._joined_y(out, batch, x.shape[first:])
        if y.flags.c_contiguous:
            self.run(x.reshape(batch + self._x_shape), y.reshape(batch + self._y_shape), params)
        else:
            y[...] = self.run(x.reshape(batch + self._x_shape), None, params).reshape(y.shape)
        return y

    def _check_joined(self, shape: tuple[int, ...], first: int) -> None:
        signature = self._signature
        joined, axes = shape[first:], signature.x_axes
        is_transposed = joined != axes and sorted(joined) == sorted(axes)
        if is_transposed:
            hint = "transpose it; or if its values are in the right order, flatten those axes"
            raise Error(
                f"{signature.x.label} has the shape {shape}, but {self.label} is for {axes}", hint=hint
            )
        check_axes(self.label, signature, signature.x, shape, first)

    def _joined_y(self, out: Any, batch: tuple[int, ...], joined: tuple[int, ...]) -> Array:
        """y has the shape of `out`, if that is given. Otherwise it has the axes of x, if it is as long."""
        shape = batch + (joined if self._x_shape == self._y_shape else self._y_shape)
        if out is None:
            return aligned_empty(shape, self._dtype)
        out_shape, first = np.shape(out), len(batch)
        out_fits = out_shape[:first] == batch and (prod(out_shape[first:]),) == self._y_shape
        return self._checked_out(out, out_shape if out_fits else shape)

    def new_work(self) -> Any:
        work = self._loaded.new_work()
        if self._prepared is not None:
            self._loaded.function("prepare")(self._prepared, work)
        return work

    def _vector_axis(self, x: Array, argument: Operand, given: Any) -> int:
        """The given axis as a number from 0. It must have the argument's length."""
        signature, name = self._signature, argument.label
        (takes,) = array_shape(argument)
        try:
            # A scalar counts as having one axis here, so that it gets the error about its shape below.
            axes = range(max(x.ndim, 1))
            axis = axes[operator.index(given)]
        except TypeError:
            raise Error(f"axis must be a whole number, not {given!r}") from None
        except IndexError:
            raise Error(f"{name} has the shape {x.shape}, so it has no axis {given}") from None
        if x.ndim == 0:
            fits = False
        elif signature.is_stream:
            fits = x.shape[axis] % takes == 0
        else:
            fits = x.shape[axis] == takes
        if not fits:
            scalars = "samples" if argument.scalar.is_short_float else "integers"
            values = "elements" if takes == argument.elements else f"{scalars}, as re, im pairs"
            unit = "whole blocks" if signature.is_stream else "vectors"
            cause = f"{name} has the shape {x.shape}, but {self.label} takes {unit} of {takes} {values}"
            if signature.is_stream:
                hint = "pad the signal with zeros, or use push and flush of an open stream"
            elif axis < x.ndim - 1:
                hint = f"axis {given} holds the vector"
            else:
                hint = "the last axis holds the vector, and any axes before it are a batch"
            raise Error(cause, hint=hint)
        return axis

    def _checked_out(self, out: object, shape: tuple[int, ...]) -> Array:
        if not isinstance(out, np.ndarray):
            raise Error(f"out must be a NumPy array, not {type(out).__name__}")
        if out.dtype == np.uint16 and self._signature.y.scalar.is_short_float:
            out = out.view(self._dtype)  # It takes the bits.
        if out.dtype != self._dtype or out.shape != shape:
            raise Error(f"out is {out.dtype} of shape {out.shape}, but y is {self._dtype} of shape {shape}")
        if not out.flags.writeable:
            raise Error("out is read-only")
        return out

    def _for_strides(self, arrays: Sequence[Array], axis: int) -> Runner | None:
        """The runner of NAME_batch, if that suits the arrays. Those are y and the arguments."""
        y, x = arrays[0], arrays[1]
        is_batch = x.ndim > 1 and x.size > 0
        if not is_batch or self._has_separate_parts:
            return None
        has_several_vectors = x.size > x.shape[axis]
        is_in_columns = axis < x.ndim - 1 and has_several_vectors
        is_large = x.size >= FEWEST_BATCHED
        is_wanted = is_in_columns or (is_large and (self._is_short or not self._are_plain_rows(arrays)))
        # A kernel that was compiled with NAME_batch has no compiling to repay, so any batch takes it.
        if not (is_wanted or self._signature.has_batch):
            return None
        if any(map(has_fractional_stride, arrays)) or not y.flags.aligned:
            return None
        if self._batch_runner is None and self._with_batch:
            loaded = self._with_batch()
            if loaded:
                self._batch_runner = Runner(loaded, self._prepared)
        return self._batch_runner

    def _are_plain_rows(self, arrays: Sequence[Array]) -> bool:
        """Whether the loop that every entry has can take them without a copy."""
        return all(array.flags.c_contiguous for array in arrays)

    def _run_strided(self, arrays: Sequence[Array], params: Any, axis: int) -> None:
        work = self._take_work()
        run_strided(self._strided, arrays, axis, params, work)
        self._idle_work.append(work)

    def _run_rows(self, y: Array, x: Array, params: Any, work: Any = None) -> None:
        signature = self._signature
        laid_out = np.ascontiguousarray(to_c_layout(x, signature.x))
        count = x.size // x.shape[-1]
        if y.flags.carray and not signature.y.is_split:
            self._call(y, laid_out, params, count, work)
        else:
            result = aligned_empty(y.shape, y.dtype)
            self._call(result, laid_out, params, count, work)
            y[...] = from_c_layout(result, signature.y)

    def _run_signals(self, y: Array, x: Array, params: Any, state: Any) -> None:
        """Each signal starts from rest, unless there is a state to go on from."""
        if state is not None and x.ndim > 1:
            raise Error(
                f"an open stream takes one signal, but x has the shape {x.shape}", hint="open one for each"
            )
        work = self._take_work() if state is None else state
        if np.may_share_memory(x, y):
            x = x.copy()
        for index in np.ndindex(x.shape[:-1]):
            if state is None:
                self._loaded.entry.reset(work)
            # Splitting the signal into blocks gives a view, so the results land in y.
            self._run_rows(
                y[index].reshape(-1, *self._y_shape), x[index].reshape(-1, *self._x_shape), params, work
            )
        if state is None:
            self._idle_work.append(work)

    def _take_work(self) -> Any:
        """An idle work area, or else a new one. The caller must put it in `_idle_work` afterwards."""
        try:
            return self._idle_work.pop()
        except IndexError:
            return self.new_work()

    def _call(self, y: Array, x: Array, params: Any, count: int, given_work: Any = None) -> None:
        work = self._take_work() if given_work is None else given_work
        succeeded = self._consecutive(from_buffer(y), from_buffer(x), params, work, count)
        if given_work is None:
            self._idle_work.append(work)
        if not succeeded:
            raise MemoryError("out overlaps x, and there is no memory for a copy of x")


def first_joined_axis(shape: tuple[int, ...], vector: tuple[int, ...]) -> int | None:
    """Several last axes may make up one vector, as (4, 6) does for a kernel that takes 24."""
    if len(shape) < 2 or shape[-1:] == vector:
        return None
    return next(
        (first for first in reversed(range(len(shape) - 1)) if (prod(shape[first:]),) == vector), None
    )

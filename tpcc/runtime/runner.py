"""Checks x and out, and runs a loaded kernel on a work area that no other call is using."""

from __future__ import annotations

import operator
from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np

from tpcc.errors import Error
from tpcc.kernel.arithmetic import Modular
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
from tpcc.runtime.entries import ffi, from_buffer
from tpcc.runtime.library import LoadedKernel
from tpcc.runtime.shape_warnings import check_axes

# A batch of fewer elements does not repay the compiling of NAME_batch, unless its axis calls for that.
_FEWEST_BATCHED = 1 << 16
_LONGEST_SHORT_VECTOR = 64
_FEWEST_COLUMNS = 8
_LONGEST_UNALIGNED = 10_000


class Runner:
    """With `prepared`, the pointers to params that each new work area is prepared with."""

    def __init__(
        self,
        loaded: LoadedKernel,
        prepared: Any = None,
        with_batch: Callable[[], LoadedKernel | None] | None = None,
    ) -> None:
        self._loaded, self._prepared, self._with_batch = loaded, prepared, with_batch
        self._signature = signature = loaded.signature
        prefix = "" if prepared is None else "prepared_"
        self._batch, self._strided = loaded.function(f"{prefix}batch"), loaded.function(f"{prefix}strided")
        self._batch_runner = self if signature.has_batch else None
        # Popping and appending are atomic, so threads share the idle areas without a lock.
        self._idle_work: list[Any] = []
        self._dtype = array_dtype(signature.y)
        self._x_shape, self._y_shape = array_shape(signature.x), array_shape(signature.y)
        must_reduce_x = isinstance(signature.dtype.arithmetic, Modular)
        is_direct = not (signature.x.is_split or must_reduce_x or signature.is_stream)
        self._direct_dtype = array_dtype(signature.x) if is_direct else None

    def run(self, x: Any, out: Any, params: Any, axis: Any = -1, state: Any = None) -> Array:
        """`state` is the work area of an open stream."""
        # A small transform takes less time than the general checks, so one ready vector skips them.
        if (
            type(x) is np.ndarray
            and x.dtype is self._direct_dtype
            and x.shape == self._x_shape
            and x.flags.carray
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
        if x.ndim > 1 and x.shape[-1:] != self._x_shape and axis == -1 and not self._signature.is_stream:
            for first in range(x.ndim - 2, -1, -1):
                if (prod(x.shape[first:]),) == self._x_shape:
                    return self._run_joined(x, out, params, first)
        axis, shape = self._shape_of_y(x, axis)
        y = empty_result(shape, self._dtype, x, axis) if out is None else self._checked_out(out, shape)
        if self._signature.is_stream:
            self._run_signals(np.moveaxis(y, axis, -1), np.moveaxis(x, axis, -1), params, state)
        elif runner := self._for_strides(y, x, axis):
            runner._run_strided(y, x.copy(order="K") if np.may_share_memory(x, y) else x, params, axis)
        elif axis == x.ndim - 1:
            self._run_rows(y, x, params)
        else:
            self._run_rows(np.moveaxis(y, axis, -1), np.moveaxis(x, axis, -1), params)
        return y

    def _run_joined(self, x: Array, out: Any, params: Any, first: int) -> Array:
        """The axes from `first` on are one vector. A square matrix gives y their shape, and `out` its own."""
        batch, given, axes = x.shape[:first], x.shape[first:], self._signature.x_axes
        if given != axes and sorted(given) == sorted(axes):
            hint = "transpose it; or if its values are in the right order, flatten those axes"
            raise Error(f"x has the shape {x.shape}, but {self._signature.label} is for {axes}", hint=hint)
        check_axes(self._signature, self._signature.x, x.shape, first)
        shape = x.shape if self._x_shape == self._y_shape else batch + self._y_shape
        if np.shape(out)[:first] == batch and (prod(np.shape(out)[first:]),) == self._y_shape:
            shape = shape if out is None else np.shape(out)
        y = aligned_empty(shape, self._dtype) if out is None else self._checked_out(out, shape)
        if y.flags.c_contiguous:
            self.run(x.reshape(batch + self._x_shape), y.reshape(batch + self._y_shape), params)
        else:
            y[...] = self.run(x.reshape(batch + self._x_shape), None, params).reshape(shape)
        return y

    def on_one_vector(self, x_dtype: str, y_dtype: str) -> Callable[[Array], Array]:
        """For callers that have checked the length of x, and whose time goes on many small calls.

        The kernel has no params. Either type may be complex where the kernel takes pairs.
        """
        x_type, y_type, batch = np.dtype(x_dtype), np.dtype(y_dtype), self._batch
        shape, idle, no_params = (self._signature.y.bytes // y_type.itemsize,), self._idle_work, ffi.NULL
        # Aligning a short y takes longer than it saves.
        empty: Callable[..., Array] = (
            np.empty if self._signature.y.bytes <= _LONGEST_UNALIGNED else aligned_empty
        )

        def call(x: Array) -> Array:
            if x.dtype is not x_type or not x.flags.carray:
                x = np.array(x, x_type)
            y, work = empty(shape, y_type), self._work()
            batch(from_buffer(y), from_buffer(x), no_params, work, 1)
            idle.append(work)
            return y

        return call

    def new_work(self) -> Any:
        work = self._loaded.new_work()
        if self._prepared is not None:
            self._loaded.function("prepare")(self._prepared, work)
        return work

    def _shape_of_y(self, x: Array, given: Any) -> tuple[int, tuple[int, ...]]:
        """After the axis, counted from the first."""
        signature, (takes,), (gives,) = self._signature, self._x_shape, self._y_shape
        try:
            axis = range(x.ndim or 1)[operator.index(given)]
        except TypeError:
            raise Error(f"axis must be a whole number, not {given!r}") from None
        except IndexError:
            raise Error(f"x has the shape {x.shape}, so it has no axis {given}") from None
        blocks, rest = divmod(x.shape[axis], takes) if x.ndim else (0, 1)
        if rest or not (blocks == 1 or signature.is_stream):
            values = f"{takes} {'integers, as re, im pairs' if takes != signature.x.elements else 'elements'}"
            unit = "whole blocks" if signature.is_stream else "vectors"
            cause = f"x has the shape {x.shape}, but {signature.label} takes {unit} of {values}"
            along = "the last axis holds the vector, and any axes before it are a batch"
            if signature.is_stream:
                raise Error(cause, hint="pad the signal with zeros, or keep the rest for the next call")
            raise Error(cause, hint=along if axis + 1 >= x.ndim else f"axis {given} holds the vector")
        return axis, (*x.shape[:axis], blocks * gives, *x.shape[axis + 1 :])

    def _checked_out(self, out: object, shape: tuple[int, ...]) -> Array:
        if not isinstance(out, np.ndarray):
            raise Error(f"out must be a NumPy array, not {type(out).__name__}")
        if out.dtype != self._dtype or out.shape != shape:
            raise Error(f"out is {out.dtype} of shape {out.shape}, but y is {self._dtype} of shape {shape}")
        if not out.flags.writeable:
            raise Error("out is read-only")
        return out

    def _for_strides(self, y: Array, x: Array, axis: int) -> Runner | None:
        """The runner of NAME_batch, if that suits the arrays."""
        sides = self._signature.x, self._signature.y
        if x.ndim < 2 or not x.size or any(s.is_split or array_shape(s) != s.shape for s in sides):
            return None
        if not y.flags.aligned or any(stride % a.itemsize for a in (x, y) for stride in a.strides):
            return None
        is_dense = x.flags.c_contiguous and y.flags.c_contiguous
        gains = not is_dense or max(side.scalars for side in sides) <= _LONGEST_SHORT_VECTOR
        is_wanted = (axis < x.ndim - 1 and x.size > x.shape[axis]) or (x.size >= _FEWEST_BATCHED and gains)
        if is_wanted and self._batch_runner is None and self._with_batch and (loaded := self._with_batch()):
            self._batch_runner = Runner(loaded, self._prepared)
        return self._batch_runner if is_wanted or self._signature.has_batch else None

    def _run_strided(self, y: Array, x: Array, params: Any, axis: int) -> None:
        strides = [array.strides[axis] // array.itemsize for array in (y, x)]
        *outer, (count, *steps) = _batch_loops(y, x, axis)
        work = self._work()
        for counters in np.ndindex(*(length for length, _, _ in outer)):
            y_start, x_start = (
                ffi.cast("char *", a.ctypes.data)
                + a.itemsize * sum(c * loop[side] for c, loop in zip(counters, outer, strict=True))
                for side, a in ((1, y), (2, x))
            )
            self._strided(y_start, ffi.NULL, x_start, ffi.NULL, params, work, count, *steps, *strides)
        self._idle_work.append(work)

    def _run_rows(self, y: Array, x: Array, params: Any, work: Any = None) -> None:
        signature = self._signature
        laid_out = np.ascontiguousarray(to_c_layout(x, signature.x))
        if y.flags.carray and not signature.y.is_split:
            return self._call(y, laid_out, params, x.size // x.shape[-1], work)
        result = aligned_empty(y.shape, y.dtype)
        self._call(result, laid_out, params, x.size // x.shape[-1], work)
        y[...] = from_c_layout(result, signature.y)

    def _run_signals(self, y: Array, x: Array, params: Any, state: Any) -> None:
        """Each from rest, unless there is a state to go on from."""
        if state is not None and x.ndim > 1:
            raise Error(
                f"an open stream takes one signal, but x has the shape {x.shape}", hint="open one for each"
            )
        work, x = self._work() if state is None else state, x.copy() if np.may_share_memory(x, y) else x
        for index in np.ndindex(x.shape[:-1]):
            if state is None:
                self._loaded.entry.reset(work)
            # Parting an axis in two never copies.
            self._run_rows(
                y[index].reshape(-1, *self._y_shape), x[index].reshape(-1, *self._x_shape), params, work
            )
        self._idle_work += [work] * (state is None)

    def _work(self) -> Any:
        try:
            return self._idle_work.pop()
        except IndexError:
            return self.new_work()

    def _call(self, y: Array, x: Array, params: Any, count: int, given: Any = None) -> None:
        work = self._work() if given is None else given
        succeeded = self._batch(from_buffer(y), from_buffer(x), params, work, count)
        if given is None:
            self._idle_work.append(work)
        if not succeeded:
            raise MemoryError("out overlaps x, and there is no memory for a copy of x")


def _batch_loops(y: Array, x: Array, axis: int) -> list[tuple[int, int, int]]:
    """The other axes as few loops, each a length and the steps of y and of x. The last is the one for C."""
    others = (i for i in range(x.ndim) if i != axis and x.shape[i] > 1)
    loops: list[tuple[int, int, int]] = []
    for i in sorted(others, key=lambda i: abs(x.strides[i])):
        length, y_step, x_step = x.shape[i], y.strides[i] // y.itemsize, x.strides[i] // x.itemsize
        if loops and (y_step, x_step) == (loops[0][0] * loops[0][1], loops[0][0] * loops[0][2]):
            loops[0] = (length * loops[0][0], *loops[0][1:])
        else:
            loops.insert(0, (length, y_step, x_step))
    return (loops if loops and loops[-1][0] >= _FEWEST_COLUMNS else sorted(loops)) or [(1, 0, 0)]

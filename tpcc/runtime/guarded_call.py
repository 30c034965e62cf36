"""Calls a kernel on buffers that show whether it keeps the contract of the generated C."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from tpcc.kernel.arithmetic import Modular
from tpcc.kernel.signature import Operand
from tpcc.runtime.arrays import (
    FILL,
    GUARD_BYTES,
    Array,
    ContractBroken,
    aligned_empty,
    array_dtype,
    array_shape,
    to_c_layout,
)
from tpcc.runtime.entries import BatchLayout, from_buffer, new_pointers
from tpcc.runtime.library import LoadedKernel


class Spacing(NamedTuple):
    """In elements: from one vector of a batch to the next, and from one element of a vector to the next."""

    step: int
    stride: int


class _GuardedMemory:
    """A buffer between two guards, all filled with `FILL`. It has the least alignment that is allowed."""

    def __init__(self, name: str, size: int, alignment: int) -> None:
        self.name = name
        self._whole = aligned_empty((size + alignment + 2 * GUARD_BYTES,), np.dtype(np.uint8))
        self._whole[:] = FILL
        # `alignment` bytes past the start of a cache line, so the buffer is no better aligned than that.
        self._start = GUARD_BYTES + alignment
        self.bytes = self._whole[self._start : self._start + size]
        self.pointer = from_buffer(self.bytes)

    def check_guards(self) -> None:
        if (self._whole[: self._start] != FILL).any() or (self._whole[-GUARD_BYTES:] != FILL).any():
            raise ContractBroken(f"writes outside {self.name}")


class GuardedCall:
    """The methods that call the kernel take x, and then any other arguments in the kernel's order."""

    def __init__(self, kernel: LoadedKernel, params: Sequence[Array]) -> None:
        self._entry = kernel.entry
        self._signature = signature = kernel.signature
        self._work = _GuardedMemory("work", kernel.work_bytes, alignment=1)
        self._params: list[_GuardedMemory] = []
        for param, values in zip(signature.params, params, strict=True):
            self._params += _filled(param, param.elements, values)
        self._param_pointers = self._with_params([])
        self._entry.init(self._work.pointer)

    def plain(self, *arguments: Array) -> Array:
        return self._call(self._entry.step, arguments, in_place=False)

    def in_place(self, *arguments: Array) -> Array:
        return self._call(self._entry.step, arguments, in_place=True)

    def prepare(self) -> None:
        self._entry.prepare(self._param_pointers, self._work.pointer)

    def prepared(self, *arguments: Array) -> Array:
        return self._call(self._entry.prepared_step, arguments, in_place=False)

    def prepared_in_place(self, *arguments: Array) -> Array:
        return self._call(self._entry.prepared_step, arguments, in_place=True)

    def reset(self) -> None:
        self._entry.reset(self._work.pointer)

    def push(self, piece: Array, count: int) -> Array:
        """`piece` holds `count` elements."""
        x = _filled(self._signature.x, count, piece)
        y = _empty(self._signature.y, self._entry.bound(count))
        with self._watching(y, x):
            written = self._entry.push(*_re_and_im(y), *_re_and_im(x), self._work.pointer, count)
        return self._first_elements(y, written)

    def flush(self) -> Array:
        y = _empty(self._signature.y, self._entry.bound(0))
        with self._watching(y, []):
            written = self._entry.flush(*_re_and_im(y), self._work.pointer)
        return self._first_elements(y, written)

    def _first_elements(self, y: list[_GuardedMemory], written: int) -> Array:
        side = self._signature.y
        size = written * side.scalars_per_element * side.scalar.bytes
        if size > len(y[0].bytes) or any((buffer.bytes[size:] != FILL).any() for buffer in y):
            raise ContractBroken("miscounts the elements of a push or a flush")
        return _contents(side, [buffer.bytes[:size] for buffer in y])

    def batch(
        self,
        x: Array,
        y_spacing: Spacing,
        x_spacing: Spacing,
        prepared: bool,
        others: Sequence[tuple[Array, Spacing]] = (),
    ) -> Array:
        """Calls NAME_batch on vectors that lie as the spacings say. `others` are the arguments after x.

        The vectors of an argument must not overlap, unless they are equal and its step is 0.
        """
        signature, count = self._signature, len(x)
        y_side = _Spaced(signature.y, count, y_spacing)
        spacings, sides = [y_spacing], []
        for argument, (values, spacing) in zip(signature.arguments, [(x, x_spacing), *others], strict=True):
            side = _Spaced(argument, count, spacing)
            for cells, plane in zip(side.cells, _planes(argument, values), strict=True):
                as_bytes = np.ascontiguousarray(plane).view(np.uint8)
                cells[side.places] = as_bytes.reshape(*side.places.shape, -1)
            spacings.append(spacing)
            sides.append(side)
        layout = BatchLayout.of(count, [each.step for each in spacings], [each.stride for each in spacings])
        pointers = self._with_params([side.pointers[0] for side in sides[1:]])
        with self._watching(y_side.buffers, [buffer for side in sides for buffer in side.buffers]):
            function = self._entry.prepared_strided if prepared else self._entry.strided
            function(*y_side.pointers, *sides[0].pointers, pointers, self._work.pointer, *layout)
        planes = [cells[y_side.places].reshape(-1) for cells in y_side.cells]
        # Overwrite the results with `FILL`. Any other byte that remains was written in a gap between them.
        for cells in y_side.cells:
            cells[y_side.places] = FILL
            if (cells != FILL).any():
                raise ContractBroken("writes between the elements of a batch")
        return _contents(signature.y, planes).reshape(count, -1)

    def _with_params(self, other_arguments: Sequence[Any]) -> Any:
        return new_pointers([*(buffer.pointer for buffer in self._params), *other_arguments])

    @contextmanager
    def _watching(self, outputs: list[_GuardedMemory], inputs: list[_GuardedMemory]) -> Iterator[None]:
        inputs = self._params + inputs
        before = [buffer.bytes.copy() for buffer in inputs]
        yield
        for buffer in [*outputs, *inputs, self._work]:
            buffer.check_guards()
        for buffer, saved in zip(inputs, before, strict=True):
            if not np.array_equal(buffer.bytes, saved):
                raise ContractBroken(f"changes {buffer.name}")

    def _call(self, step: Any, arguments: Sequence[Array], in_place: bool) -> Array:
        signature = self._signature
        room = signature.x.elements
        if in_place:
            # x's array must hold y too, even if y is complex and x is real.
            room = max(room, ceil(signature.y.scalars / signature.x.dtype.parts))
        x = _filled(signature.x, room, arguments[0])
        y = x if in_place else _empty(signature.y, signature.y.elements)
        others: list[_GuardedMemory] = []
        for argument, values in zip(signature.other_arguments, arguments[1:], strict=True):
            others += _filled(argument, argument.elements, values)
        pointers = self._with_params([buffer.pointer for buffer in others])
        with self._watching(y, others if in_place else x + others):
            step(*_re_and_im(y), *_re_and_im(x), pointers, self._work.pointer)
        plane_bytes = signature.y.bytes // len(y)
        return _contents(signature.y, [buffer.bytes[:plane_bytes] for buffer in y])


class _Spaced:
    """Buffers for the vectors of a batch. Element j of vector i is at the index `places[i, j]` of each.

    `cells` shows each buffer with one row of bytes for each index.
    """

    def __init__(self, operand: Operand, count: int, spacing: Spacing) -> None:
        places = np.add.outer(spacing.step * np.arange(count), spacing.stride * np.arange(operand.elements))
        self.places = places - places.min()  # A step or a stride may be negative.
        length = int(self.places.max()) + 1
        self.buffers = _empty(operand, length)
        self.cells = [buffer.bytes.reshape(length, -1) for buffer in self.buffers]
        first = self.places[0, 0]
        # To the re and the im of the first element. They are equal unless the layout is split.
        self.pointers = [from_buffer(cells[first:]) for cells in (self.cells[0], self.cells[-1])]


def _re_and_im(buffers: Sequence[_GuardedMemory]) -> tuple[Any, Any]:
    """The two pointers of y or x. They are equal unless its layout is split."""
    return buffers[0].pointer, buffers[-1].pointer


def _empty(operand: Operand, elements: int) -> list[_GuardedMemory]:
    names = operand.pointers(operand.name)
    scalar_bytes = operand.scalar.bytes
    plane_bytes = elements * operand.dtype.parts * scalar_bytes // len(names)
    return [_GuardedMemory(name, plane_bytes, alignment=scalar_bytes) for name in names]


def _filled(operand: Operand, elements: int, values: Array) -> list[_GuardedMemory]:
    buffers = _empty(operand, elements)
    for buffer, plane in zip(buffers, _planes(operand, values), strict=True):
        buffer.bytes[: plane.nbytes] = np.frombuffer(plane.tobytes(), np.uint8)
    return buffers


def _planes(operand: Operand, values: Array) -> list[Array]:
    """The values for each of the operand's pointers."""
    if not operand.is_split:
        return [values]
    axis_of_parts = -1 - len(array_shape(operand))
    re, im = np.moveaxis(to_c_layout(values, operand), axis_of_parts, 0)
    return [re, im]


def _may_hold_fill(operand: Operand) -> bool:
    """Whether a scalar of all ones can be a true result."""
    if operand.samples:
        return True
    arithmetic = operand.dtype.arithmetic
    all_ones = np.array(-1).astype(operand.scalar.numpy_name).item()
    return isinstance(arithmetic, Modular) and all_ones in arithmetic.values


def _contents(operand: Operand, planes: Sequence[Array]) -> Array:
    """The values of y, from the bytes of its planes."""
    # The axes are the position in a plane, the plane, and the byte within a scalar.
    scalars = np.stack([plane.reshape(-1, operand.scalar.bytes) for plane in planes], axis=1)
    is_fill = (scalars == FILL).all(axis=-1)
    if is_fill.any() and not _may_hold_fill(operand):
        raise ContractBroken("leaves part of y unwritten, or reads memory that it has not written")
    return scalars.reshape(-1).view(array_dtype(operand))

"""Loop nests around a body, with addresses computed from the counters or with pointers that step."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from tpcc.ir.expressions import Address, Integer, Variable, linear, operation
from tpcc.ir.loops import Let, Loop, Statement


class Axis(NamedTuple):
    """One loop of a pass, over its segments."""

    number: int
    extent: int
    step: int
    overlaps: bool
    """The last segment starts early, so that it is whole."""
    first: Integer
    end: Integer

    @property
    def counter(self) -> Variable:
        return Variable(f"i{self.number}")

    @property
    def start(self) -> Variable:
        """The first iteration of a segment that may overlap."""
        return Variable(f"j{self.number}")

    def on_last_segment(self, value: Integer, otherwise: Integer) -> Integer:
        return operation("?:", operation("<", self.counter, (self.extent - 1) // self.step), otherwise, value)


class Cursor(NamedTuple):
    """A pointer that the body uses, and how it moves from its base."""

    pointer: Variable
    base: Variable
    strides: tuple[int, ...]
    by_segment: bool
    """The strides are from one segment to the next, and not from one iteration."""
    may_overstep: bool
    """One more step of the innermost loop leaves it in its array, or just past the end."""
    resolved: Callable[[Integer], Integer] = lambda offset: offset
    """Puts a run-time pitch into an offset."""

    def term(self, axis: Axis) -> tuple[int, Variable]:
        stride = self.strides[axis.number]
        if self.by_segment:
            return stride, axis.counter
        return (stride, axis.start) if axis.overlaps else (stride * axis.step, axis.counter)


def indexed_nest(axes: Sequence[Axis], cursors: Sequence[Cursor], body: list[Statement]) -> list[Statement]:
    body = [*(Let(c.pointer, Address(c.base, c.resolved(linear(map(c.term, axes))))) for c in cursors), *body]
    for axis in reversed(axes):
        if axis.overlaps and any(c.term(axis)[0] and not c.by_segment for c in cursors):
            start = axis.on_last_segment(axis.extent - axis.step, linear([(axis.step, axis.counter)]))
            body = [Let(axis.start, start), *body]
        body = [Loop(axis.counter, axis.first, axis.end, tuple(body))]
    return body


def stepped_nest(axes: Sequence[Axis], cursors: Sequence[Cursor], body: list[Statement]) -> list[Statement]:
    """Pointers step after the test, so that they never leave their arrays.

    Where they would not anyway, the innermost loop is a counted one, which C compilers can pipeline.
    """
    starts: list[list[Statement]] = [[] for _ in range(len(axes) or 1)]
    steps: list[list[tuple[Variable, int]]] = [[] for _ in axes]
    for cursor in cursors:
        moving = [depth for depth, axis in enumerate(axes) if cursor.term(axis)[0]]
        start = Address(cursor.base, linear((cursor.term(axis)[0], axis.first) for axis in axes))
        for depth in moving or [0]:
            is_last = depth == (moving or [0])[-1]
            pointer = (
                cursor.pointer if is_last else Variable(f"{cursor.pointer.name}_{depth}", cursor.pointer.type)
            )
            starts[depth].append(Let(pointer, start, is_mutable=True))
            if moving:
                steps[depth].append((pointer, cursor.term(axes[depth])[0]))
            start = Address(pointer)
    body = body if axes else starts[0] + body
    for depth, axis in reversed(list(enumerate(axes))):
        is_counted = depth == len(axes) - 1 and all(cursor.may_overstep for cursor in cursors)
        counter = Variable(f"n{axis.number}")
        loop = Loop(
            counter,
            axis.first,
            axis.end,
            tuple(body),
            tuple(steps[depth]),
            "down" if is_counted else "down and break",
        )
        body = [*starts[depth], loop]
    return body

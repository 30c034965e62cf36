"""Loop nests around a body, with addresses computed from the counters or with pointers that step.

For x[8·i0 + 2·i1] with i0 < 3 and i1 < 4, the two forms are:

    indexed                             stepped
    for i0 in 0..3                      p0_0 = in0
      for i1 in 0..4                    3 times
        p0 = in0 + 8 * i0 + 2 * i1        p0 = p0_0
        body                              4 times
                                            body
                                            p0 += 2
                                          p0_0 += 8
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from tpcc.ir.expressions import Address, Integer, Term, Variable, linear, operation, times
from tpcc.ir.index import Index
from tpcc.ir.loops import Let, Loop, Statement
from tpcc.ir.symbols import Symbol


def variable_of(symbol: Symbol) -> Variable:
    return Variable(symbol.name)


class Axis(NamedTuple):
    """One loop of a pass, over its segments."""

    number: int
    extent: int
    step: int
    overlaps: bool
    """The last segment starts early, so that it is whole."""
    first: Integer
    end: Integer
    """`first` and `end` count segments, while `extent` and `step` count iterations."""
    is_unrolled: bool = False

    @property
    def counter(self) -> Variable:
        return Variable(f"i{self.number}")

    @property
    def start(self) -> Variable:
        """The first iteration of a segment that may overlap."""
        return Variable(f"j{self.number}")

    def on_last_segment(self, value: Integer, otherwise: Integer) -> Integer:
        last = (self.extent - 1) // self.step
        is_before_last = operation("<", self.counter, last)
        return operation("?:", is_before_last, otherwise, value)


class Cursor(NamedTuple):
    """A pointer that the body uses, and how it moves from its base."""

    pointer: Variable
    base: Variable
    motion: Index
    """Only strides: it has no offsets and no tables."""
    by_segment: bool
    """Whether each stride is the step for a whole segment, and not for one iteration."""
    may_overstep: bool
    """After one step more than the innermost loop needs, it is still in its array, or just past the end."""

    def term(self, axis: Axis, component: Index) -> tuple[int, Variable]:
        """The axis's term in `component`, which is `motion` or the part of it that a symbol multiplies."""
        stride = component.strides[axis.number]
        if self.by_segment:
            return stride, axis.counter
        if axis.overlaps:
            return stride, axis.start
        return stride * axis.step, axis.counter

    def offset(self, axes: Sequence[Axis]) -> Integer:
        terms: list[Term] = []
        for symbol, index in self.motion.run_time:
            multiple = linear(self.term(axis, index) for axis in axes)
            terms.append(times(multiple, variable_of(symbol)))
        terms += [self.term(axis, self.motion) for axis in axes]
        return linear(terms)

    def step(self, axis: Axis) -> int:
        """From one segment to the next. Only a cursor with no run-time stride can step."""
        assert not self.motion.run_time
        return self.term(axis, self.motion)[0]


def indexed_nest(axes: Sequence[Axis], cursors: Sequence[Cursor], body: list[Statement]) -> list[Statement]:
    pointers = [Let(cursor.pointer, Address(cursor.base, cursor.offset(axes))) for cursor in cursors]
    return in_loops(axes, cursors, [*pointers, *body])


def in_loops(axes: Sequence[Axis], cursors: Sequence[Cursor], body: list[Statement]) -> list[Statement]:
    """The loops of `indexed_nest`, around a body that works out its own addresses."""
    motions = [cursor.motion for cursor in cursors if not cursor.by_segment]
    for axis in reversed(axes):
        if axis.overlaps and any(motion.varies_with(axis.number) for motion in motions):
            start = axis.on_last_segment(axis.extent - axis.step, linear([(axis.step, axis.counter)]))
            body = [Let(axis.start, start), *body]
        loop = Loop(axis.counter, axis.first, axis.end, tuple(body))
        body = [replace(loop, form="unrolled") if axis.is_unrolled else loop]
    return body


def stepped_nest(axes: Sequence[Axis], cursors: Sequence[Cursor], body: list[Statement]) -> list[Statement]:
    """A loop tests for its end before its pointers step, so that they never leave their arrays.

    If every cursor may overstep, the innermost loop is a plain counted one, which C compilers can pipeline.
    """
    if not axes:
        return [*(Let(cursor.pointer, Address(cursor.base), is_mutable=True) for cursor in cursors), *body]
    # For each loop: the pointers that are set before it, and how far they step in each iteration.
    starts: list[list[Statement]] = [[] for _ in axes]
    steps: list[list[tuple[Variable, int]]] = [[] for _ in axes]
    for cursor in cursors:
        start = Address(cursor.base, linear((cursor.step(axis), axis.first) for axis in axes))
        depths = [depth for depth, axis in enumerate(axes) if cursor.step(axis)]
        if not depths:
            starts[0].append(Let(cursor.pointer, start, is_mutable=True))
        # Each loop that moves the cursor gets a pointer, which starts from the pointer of the loop outside.
        for depth in depths:
            pointer = cursor.pointer
            if depth != depths[-1]:
                pointer = Variable(f"{pointer.name}_{depth}", pointer.type)
            starts[depth].append(Let(pointer, start, is_mutable=True))
            steps[depth].append((pointer, cursor.step(axes[depth])))
            start = Address(pointer)
    for depth, axis in reversed(list(enumerate(axes))):
        is_counted = depth == len(axes) - 1 and all(cursor.may_overstep for cursor in cursors)
        loop = Loop(
            Variable(f"n{axis.number}"),
            axis.first,
            axis.end,
            tuple(body),
            tuple(steps[depth]),
            "down" if is_counted else "down and break",
        )
        body = [*starts[depth], loop]
    return body

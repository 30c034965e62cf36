"""Keeps a kernel right when y and x are the same memory."""

from __future__ import annotations

from dataclasses import replace
from math import prod

from tpcc.ir.index import Index
from tpcc.ir.passes import Access, Buffer, Pass, new_values
from tpcc.ir.program import Program
from tpcc.ir.segments import Segments
from tpcc.lower.vector.vectorize import choose_segments

# In place, every load comes before the first store, and what the registers cannot hold goes on the stack.
_MOST_HELD_SCALARS = 1280


def may_overwrite(pass_: Pass, segments: Segments) -> bool:
    """Whether a pass that writes the positions it reads can do so in the same memory."""
    if pass_.reduces:
        return pass_.works_in_place and segments.can_work_in_place
    held = len(pass_.loads) * (1 if segments.register.strided else segments.lanes)
    return segments.can_work_in_place and held <= _MOST_HELD_SCALARS


def protect_input(program: Program) -> Program:
    """Where y may be x, and would be written before x has been read, makes the passes read a copy."""
    if not (program.machine.in_place and _overwrites_unread_input(program)):
        return program
    originals = dict.fromkeys(buffer for pass_ in program.passes for buffer in pass_.inputs if buffer.is_x)
    copies = {
        buffer: Buffer(prod(_rows(buffer)), modulus=buffer.modulus, range=buffer.range)
        for buffer in originals
    }

    def copied(access: Access) -> Access:
        buffer, position = access
        if buffer not in copies:
            return access
        return Access(copies[buffer], buffer.pitch.without_gaps(position) if buffer.pitch else position)

    segments = {pass_.redirected(copied): found for pass_, found in program.segments.items()}
    passes = list(segments)
    for buffer in copies:
        (value,), every = (
            new_values(1),
            Access(buffer, Index(0, (buffer.pitch.stand_in if buffer.pitch else 0, 1))),
        )
        copying = Pass(_rows(buffer), {value: every}, [], [(value, copied(every))]).with_fewest_loops()
        passes.insert(next(i for i, pass_ in enumerate(passes) if pass_.phase == "call"), copying)
        segments[copying] = choose_segments(copying, program.machine)
    return replace(program, passes=passes, segments={pass_: segments[pass_] for pass_ in passes})


def _rows(buffer: Buffer) -> tuple[int, int]:
    """Their number and their length."""
    return (buffer.size // buffer.pitch.stand_in + 1, buffer.pitch.run) if buffer.pitch else (1, buffer.size)


def _overwrites_unread_input(program: Program) -> bool:
    """Loops that passes share need no check: `blocking` gives each iteration the same part of x and of y."""
    passes = program.passes
    last_read = max((i for i, pass_ in enumerate(passes) if any(b.is_x for b in pass_.inputs)), default=-1)
    first_written = min(i for i, pass_ in enumerate(passes) if any(b.is_y for b in pass_.outputs))
    if last_read != first_written:
        return last_read > first_written
    both = passes[last_read]
    read = {(b.argument.part, position) for b, position in both.loads.values() if b.argument and b.is_x}
    written = {(b.argument.part, position) for _, (b, position) in both.stores if b.argument and b.is_y}
    return read != written or not may_overwrite(both, program.segments[both])

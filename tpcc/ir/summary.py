"""The figures of a lowered program: its passes, their loops and their operations."""

from __future__ import annotations

from math import prod
from typing import NamedTuple

from tpcc.ir.headings import heading
from tpcc.ir.index import Index
from tpcc.ir.passes import Buffer, Pass, Phase
from tpcc.ir.program import Program


class LoopReport(NamedTuple):
    extent: int
    read_stride: int | None
    write_stride: int | None
    """Strides count scalars. None stands for an index table, or a stride that is known only at run time."""


class PassReport(NamedTuple):
    number: int
    phase: Phase
    heading: str
    loops: tuple[LoopReport, ...]
    lanes: int
    reads: str
    writes: str
    adds: int
    muls: int
    name: str
    """The name under which a plan gives settings to the pass."""


def pass_reports(program: Program) -> list[PassReport]:
    """Reports on the passes that a plain call runs: those of "prepare", and then those of "call"."""
    numbered = enumerate(program.passes, 1)
    return [_report(number, pass_, program) for number, pass_ in numbered if pass_.phase != "init"]


def _report(number: int, pass_: Pass, program: Program) -> PassReport:
    segments, body = program.segments[pass_], program.bodies[pass_]
    read = pass_.first_read if pass_.loads else Index(0, (0,) * len(pass_.extents))
    loops = tuple(
        LoopReport(extent, _stride(read, loop), _stride(pass_.first_written, loop))
        for loop, extent in enumerate(pass_.extents)
        if extent > 1
    )
    reads, writes = _places(pass_.inputs, program), _places(pass_.outputs, program)
    # An ordinary register's last segment may repeat some iterations, and their operations count too.
    iterations = pass_.iterations if segments.register.strided else prod(segments.counts) * segments.lanes
    adds, muls = (count * iterations for count in body.graph.count(body.order))
    title, name = heading(pass_, program), program.names[pass_]
    return PassReport(number, pass_.phase, title, loops, segments.lanes, reads, writes, adds, muls, name)


def _stride(position: Index, loop: int) -> int | None:
    return None if position.is_irregular_in(loop) else position.strides[loop]


def _places(buffers: list[Buffer], program: Program) -> str:
    places = []
    for buffer in buffers:
        if buffer.contents:
            places.append("table")
        elif argument := program.locations[buffer].argument:
            places.append(argument.pointer)
        else:
            places.append("work")
    return ", ".join(dict.fromkeys(places))


def trips(program: Program) -> int:
    """How often the data goes through memory: the longest chain of passes that each need the one before."""
    # For each buffer, the longest chain of passes that leads to it.
    depth: dict[Buffer, int] = {}
    for pass_ in program.passes:
        if pass_.phase == "call":
            own = 1 + max((depth.get(buffer, 0) for buffer in pass_.inputs), default=0)
            depth |= {buffer: max(own, depth.get(buffer, 0)) for buffer in pass_.outputs}
    return max(depth.values(), default=0)

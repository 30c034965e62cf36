"""Lowering from end to end: a formula with only small leaves becomes vectorized passes over real memory."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from tpcc.formula.nodes import Formula
from tpcc.formula.vectors import Param
from tpcc.lower.blocking import blocked
from tpcc.lower.estimate import estimated_cycles
from tpcc.lower.fusion import fuse
from tpcc.lower.in_place import overwrites_unread_input, reading_a_copy
from tpcc.lower.layouts import choose_layouts
from tpcc.lower.passes import Buffer, Pass
from tpcc.lower.segments import Layout, Segments
from tpcc.lower.short_tables import with_short_tables
from tpcc.lower.storage import Location, allocate
from tpcc.lower.translate import translate
from tpcc.lower.vectorize import segmented, unrolled_for_registers
from tpcc.machine import Machine


@dataclass(frozen=True)
class Program:
    machine: Machine
    segments: dict[Pass, Segments]
    """The passes, in the order in which they run."""
    layouts: dict[Buffer, Layout]

    @cached_property
    def storage(self) -> tuple[dict[Buffer, Location], int]:
        return allocate(list(self.segments), self.segments, self.layouts, self.machine)

    @cached_property
    def writers(self) -> dict[Buffer, Pass]:
        return {buffer: each for each in self.segments for buffer in each.outputs}

    @property
    def trips(self) -> int:
        """The longest chain of passes that each need the one before."""
        depth: dict[Buffer, int] = {}
        for each in self.segments:
            if each.phase == "call":
                own = 1 + max((depth.get(buffer, 0) for buffer in each.inputs), default=0)
                depth |= {buffer: max(own, depth.get(buffer, 0)) for buffer in each.outputs}
        return max(depth.values(), default=0)

    @property
    def cycles(self) -> float:
        """An estimate for one call, with its params prepared."""
        return estimated_cycles(self.segments, self.layouts, self.machine)


def lower(formula: Formula, parts: int, params: tuple[Param, ...], machine: Machine) -> Program:
    program = _vectorized(fuse(translate(formula, parts, params, machine)), machine)
    if machine.in_place and overwrites_unread_input(program.segments):
        return _vectorized(reading_a_copy(fuse(translate(formula, parts, params, machine))), machine)
    return program


def _vectorized(passes: list[Pass], machine: Machine) -> Program:
    passes = blocked([part for each in passes for part in unrolled_for_registers(each, machine)], machine)
    passes = [with_short_tables(each, machine) for each in passes]
    segments = {each: segmented(each, machine) for each in passes}
    layouts, segments = choose_layouts(segments, machine.lowering.layout)
    return Program(machine, segments, layouts)

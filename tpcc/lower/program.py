"""Lowering from end to end: a formula with only small leaves becomes vectorized passes over real memory."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

from tpcc.formula.nodes import Formula
from tpcc.formula.vectors import Param
from tpcc.lower.blocking import blocked, part_bytes
from tpcc.lower.cost import segment_cycles
from tpcc.lower.fusion import fuse
from tpcc.lower.index import counter
from tpcc.lower.layouts import choose_layouts
from tpcc.lower.passes import Access, Buffer, Pass, new_values
from tpcc.lower.segments import Layout, Segments
from tpcc.lower.short_tables import table_bytes, with_short_tables
from tpcc.lower.storage import Location, allocate
from tpcc.lower.translate import translate
from tpcc.lower.vectorize import segmented, unrolled_for_registers
from tpcc.machine import Machine

# The cycles that a byte costs beyond the first cache, by the size of the data that it is part of.
_BYTE_CYCLES = ((16 << 10, 0.0), (256 << 10, 0.03), (8 << 20, 0.07))
_MEMORY_BYTE_CYCLES = 0.15
_CALL_CYCLES = 8


@dataclass(frozen=True)
class Program:
    machine: Machine
    segments: dict[Pass, Segments]
    """The passes, in the order in which they run."""
    layouts: dict[Buffer, Layout]

    @cached_property
    def storage(self) -> tuple[dict[Buffer, Location], int]:
        return allocate(list(self.segments), self.segments, self.layouts, self.machine)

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
        total = 0.0
        writers = {buffer: each for each in self.segments for buffer in each.outputs}
        whole = max(part_bytes(each, 0, self.machine) for each in self.segments)
        for each, segments in self.segments.items():
            if each.phase != "call":
                continue
            total += prod(segments.counts) * segment_cycles(each, segments, self.machine, self.layouts)
            total += _CALL_CYCLES * prod(each.extents[: len(each.shared)])
            before = [writers[buffer].shared if buffer in writers else () for buffer in each.inputs]
            depth = min(
                (sum(a == b for a, b in zip(each.shared, o, strict=False)) for o in before), default=0
            )
            moved = part_bytes(each, 0, self.machine)
            total += (
                moved * _byte_cycles(part_bytes(each, depth, self.machine)) * _crowding(each, self.machine)
            )
            tables = table_bytes(each, self.machine)
            total += tables * _byte_cycles(whole) * (tables > 16 << 10)
        return total


def _byte_cycles(size: int) -> float:
    return next((cycles for limit, cycles in _BYTE_CYCLES if size <= limit), _MEMORY_BYTE_CYCLES)


def _crowding(each: Pass, machine: Machine) -> float:
    """More than 8 streams that are multiples of 4 KiB apart evict each other from the first cache."""
    size = machine.dtype.scalar_bytes
    worst = 0
    for side in (each.loads.values(), [access for _, access in each.stores]):
        lines = {access.position.offset * size // 64 for access in side}
        worst = max(worst, sum(line % 64 == min(lines) % 64 for line in lines))
    return 1 if worst <= 8 else worst / 8


def lower(formula: Formula, parts: int, params: tuple[Param, ...], machine: Machine) -> Program:
    passes = fuse(translate(formula, parts, params, machine))
    if machine.in_place:
        passes = _safe_in_place(passes)
    passes = blocked([part for each in passes for part in unrolled_for_registers(each, machine)], machine)
    passes = [with_short_tables(each, machine) for each in passes]
    segments = {each: segmented(each, machine) for each in passes}
    layouts, segments = choose_layouts(segments, machine.lowering.layout)
    return Program(machine, segments, layouts)


def _safe_in_place(passes: list[Pass]) -> list[Pass]:
    """Reads x from a copy, if some of y would be written before all of x is read."""

    def places(name: str) -> list[int]:
        buffers = ([*each.inputs, *each.outputs] for each in passes)
        return [i for i, used in enumerate(buffers) if any((b.argument or " ")[0] == name for b in used)]

    if max(places("x"), default=-1) < min(places("y")):
        return passes
    originals = dict.fromkeys(b for each in passes for b in each.inputs if (b.argument or " ")[0] == "x")
    copies = {buffer: Buffer(buffer.size, modulus=buffer.modulus) for buffer in originals}
    copying = []
    for buffer, copy in copies.items():
        (value,), along = new_values(1), counter(0, 1)
        copying.append(
            Pass((buffer.size,), {value: Access(buffer, along)}, [], [(value, Access(copy, along))])
        )
    redirected = [
        replace(
            each, loads={v: Access(copies.get(b, b), position) for v, (b, position) in each.loads.items()}
        )
        for each in passes
    ]
    first_call = next(i for i, each in enumerate(passes) if each.phase == "call")
    return [*redirected[:first_call], *copying, *redirected[first_call:]]

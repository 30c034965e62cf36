"""How many bytes of data and of tables a pass goes through."""

from __future__ import annotations

from collections.abc import Iterable
from math import prod

from tpcc.codelet.expand import arithmetic_for
from tpcc.ir.passes import Pass, Scale
from tpcc.machine.lowering import Machine
from tpcc.machine.target import Caches


def part_bytes(pass_: Pass, depth: int, machine: Machine) -> int:
    """The data that the pass moves in one iteration of its first `depth` loops."""
    iterations = prod(pass_.extents[depth : len(pass_.extents) - pass_.reduces])
    values = (
        len(pass_.stores)
        if pass_.reduces
        else max(len(pass_.stores), min(len(pass_.loads), 2 * len(pass_.stores)))
    )
    return iterations * values * machine.dtype.scalar_bytes


def bytes_since_written(reader: Pass, writer: Pass | None, machine: Machine) -> int:
    """The data that the reader moves in one iteration of the loops that it shares with the writer."""
    depth = sum(a == b for a, b in zip(reader.shared, writer.shared if writer else (), strict=False))
    return part_bytes(reader, depth, machine)


def table_bytes(pass_: Pass, machine: Machine) -> int:
    scalars = 0
    for step in pass_.steps:
        if isinstance(step, Scale):
            positions = [entry.position for entry in step.entries if not entry.is_one(pass_.extents)]
            loops = [e for loop, e in enumerate(pass_.extents) if any(p.varies_with(loop) for p in positions)]
            scalars += (
                len(step.outputs) * arithmetic_for(step.ring).TABLE_COLUMNS * prod(loops) if loops else 0
            )
    # Whole complex numbers need each part of a factor twice.
    return scalars * (4 if pass_.is_paired else 1) * machine.dtype.scalar_bytes


def data_level(passes: Iterable[Pass], machine: Machine) -> int:
    """The level of the caches that holds the data of all these passes."""
    return machine.target.caches.level(max(part_bytes(pass_, 0, machine) for pass_ in passes))


def table_level(size: int, data: int, caches: Caches) -> int:
    """The level that a table of that many bytes is read from, when the data pushes it out."""
    return min(data, caches.level(size) + 1) if 2 * size > caches.levels[0].bytes else 0

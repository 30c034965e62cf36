"""How many bytes of data and of tables a pass goes through."""

from __future__ import annotations

from collections.abc import Iterable
from math import prod

from tpcc.codelet.expand import arithmetic_for
from tpcc.ir.passes import Pass
from tpcc.machine.lowering import Machine
from tpcc.machine.target import Caches


def part_bytes(pass_: Pass, depth: int, machine: Machine) -> int:
    """The data that the pass moves in one iteration of its first `depth` loops."""
    iterations = prod(pass_.extents[depth : pass_.free_loops.stop])
    values = len(pass_.stores)
    if not pass_.reduces:
        # Loads beyond two for each store mostly read the same data again.
        loads = min(len(pass_.loads), 2 * values)
        values = max(values, loads)
    return iterations * values * machine.dtype.scalar_bytes


def bytes_since_written(reader: Pass, writer: Pass | None, machine: Machine) -> int:
    """The data that the reader moves in one iteration of the loops that it shares with the writer."""
    common_loops = set(reader.shared).intersection(writer.shared) if writer else set()
    return part_bytes(reader, len(common_loops), machine)


def table_bytes(pass_: Pass, machine: Machine) -> int:
    scalars = 0
    for step in pass_.scalings:
        factors = step.factors(pass_.extents)
        if not all(factor.position.is_fixed for factor in factors):
            columns = len(step.outputs) * arithmetic_for(step.ring).TABLE_COLUMNS
            scalars += columns * pass_.table_entries(factors)
    if pass_.is_paired:
        # With whole complex numbers, a step's one output stands for 2 parts, and needs each of them twice.
        scalars *= 4
    return scalars * machine.dtype.scalar_bytes


def data_level(passes: Iterable[Pass], machine: Machine) -> int:
    """The level of the caches that holds the data of all these passes."""
    return machine.target.caches.level(max(part_bytes(pass_, 0, machine) for pass_ in passes))


def table_level(size: int, data: int, caches: Caches) -> int:
    """The level that a table of `size` bytes is read from, if the data lives in the level `data`.

    A small table stays in the first cache. The data pushes any other one level out, but not beyond `data`.
    """
    if 2 * size <= caches.levels[0].bytes:
        return 0
    return min(data, caches.level(size) + 1)

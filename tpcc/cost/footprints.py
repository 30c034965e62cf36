"""How many bytes of data and of tables a pass goes through."""

from __future__ import annotations

from math import prod

from tpcc.codelet.expand import arithmetic_for
from tpcc.ir.passes import Buffer, Pass
from tpcc.machine.lowering import Machine


def part_bytes(pass_: Pass, depth: int, machine: Machine) -> int:
    """The data that the pass moves in one iteration of its first `depth` loops."""
    # A sum's loop comes after the free loops, and does not count.
    iterations = prod(pass_.extents[depth : pass_.free_loops.stop])
    stores = len(pass_.stores)
    scalars_per_iteration = stores
    if pass_.maps:
        # A fold has many loads for each store, and they all differ.
        scalars_per_iteration = max(stores, len(set(pass_.loads.values())))
    elif not pass_.reduces:
        # Count at most two loads for each store. Any further loads mostly read the same data again.
        loads = min(len(pass_.loads), 2 * stores)
        scalars_per_iteration = max(stores, loads)
    return iterations * scalars_per_iteration * machine.dtype.scalar_bytes


def bytes_since_written(reader: Pass, writer: Pass | None, machine: Machine) -> int:
    """About how much data is moved between the writer's store of a value and the reader's load of it.

    That is what the reader moves in one iteration of the loops that the two share.
    """
    common_loops = set(reader.shared).intersection(writer.shared) if writer else set()
    return part_bytes(reader, len(common_loops), machine)


def table_bytes(pass_: Pass, machine: Machine) -> int:
    """The size of the pass's tables of constants. A constant that no loop changes needs no table."""
    scalars = 0
    for step in pass_.scalings:
        factors = step.factors(pass_.extents)
        if not all(factor.position.is_fixed for factor in factors):
            columns = len(step.outputs) * arithmetic_for(step.ring).TABLE_COLUMNS
            scalars += columns * pass_.table_entries(factors)
    if pass_.is_paired:
        # With whole complex numbers a step has one output, but its factor takes 4 scalars: re and im twice.
        scalars *= 4
    return scalars * machine.dtype.scalar_bytes


def touched_bytes(pass_: Pass, buffer: Buffer, depth: int, machine: Machine) -> int:
    """How much of the buffer the pass touches in one iteration of its first `depth` loops."""
    positions = {position for own, position in pass_.accesses() if own is buffer}
    scalars = len(positions)
    for loop in range(depth, len(pass_.extents)):
        if any(position.varies_with(loop) for position in positions):
            scalars *= pass_.extents[loop]
    return min(scalars, buffer.size) * machine.dtype.scalar_bytes

"""Leaves gaps in a scratch buffer whose rows would compete for the same sets of the first cache.

`cost/conflicts.py` says why rows that lie a multiple of 4 KiB apart are slow. x and y are the caller's, but
scratch is ours. So each row of it gets a gap after it, which moves the next row on to other sets:

    before    b[512·k + i] for k < 16 and i < 512
    after     b[528·k + i], with a gap of 16 scalars

A buffer may have rows of several lengths, one inside another, and gets a gap after each. A padded buffer no
longer fits into y, so the last pass writes y out of place.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from tpcc.cost.conflicts import conflict_cycles, likely_order
from tpcc.cost.memory import line_cycles
from tpcc.ir.index import Index, signed_remainder
from tpcc.ir.passes import Access, Buffer, Pass
from tpcc.ir.products import large_product
from tpcc.ir.program import Program
from tpcc.lower.vector.vectorize import likely_segments
from tpcc.machine.cpu import Caches
from tpcc.machine.cycles import is_cheaper
from tpcc.machine.lowering import Machine

# A gap must keep the widest registers aligned, also when their real and imaginary parts lie apart.
_GAP_LINES = 2
# Shorter rows get no gaps, which would add too much memory.
_SHORTEST_ROW_LINES = 16
# With padding, three vectors compete for the caches: x, y and the scratch.
_VECTORS_IF_PADDED = 3


def pad_rows(program: Program) -> Program:
    """Pads each scratch buffer whose conflicts cost more than the larger footprint would."""
    machine = program.machine
    if machine.lowering.row_padding == "never" or not machine.core.caches:
        return program
    passes = list(program.passes)
    for group in _large_scratch(passes, machine):
        padded = _with_group_padded(passes, group, program)
        if padded == passes and len(group) > 1:
            # Try again without the last buffer. Its reader may cross the rows, as the last step of a real
            # transform does.
            last = next(b for pass_ in reversed(passes) for b in pass_.outputs if b in group)
            padded = _with_group_padded(passes, group - {last}, program)
        passes = padded
    return program if passes == list(program.passes) else replace(program, passes=passes)


def _with_group_padded(passes: list[Pass], group: set[Buffer], program: Program) -> list[Pass]:
    machine = program.machine
    users = [pass_ for pass_ in passes if not group.isdisjoint(pass_.buffers)]
    if any(large_product(pass_, program.machine_for(pass_)) for pass_ in users):
        # `pack_products` will copy the operand into panels, and needs the loops unsplit for that.
        return passes
    if machine.lowering.row_padding != "always" and not _is_worthwhile(users, group, machine):
        return passes
    padded = dict(zip(users, _padded(users, group, machine), strict=True))
    return [padded.get(pass_, pass_) for pass_ in passes]


def _large_scratch(passes: Sequence[Pass], machine: Machine) -> list[set[Buffer]]:
    """The scratch buffers that could crowd a set, in groups.

    The buffers of a pass that works in place form a group. All get the same gaps, to keep it in place.
    """
    # A rule of thumb: a buffer that fills at most half of the first cache leaves its sets enough room.
    least_scalars = machine.caches.first_bytes // 2 // machine.dtype.scalar_bytes
    groups: dict[Buffer, set[Buffer]] = {}
    for pass_ in passes:
        for buffer in pass_.outputs:
            if pass_.phase == "call" and not buffer.argument and buffer.size > least_scalars:
                groups.setdefault(buffer, {buffer})
        large = [buffer for buffer in pass_.buffers if buffer in groups]
        if len(large) > 1 and pass_.works_in_place:
            joined = set[Buffer]().union(*(groups[buffer] for buffer in large))
            groups |= dict.fromkeys(joined, joined)
    distinct = {id(group): group for group in groups.values()}
    return list(distinct.values())


def _is_worthwhile(passes: Sequence[Pass], group: set[Buffer], machine: Machine) -> bool:
    size = max(buffer.size for buffer in group) * machine.dtype.scalar_bytes
    *_, last_cache, _memory = machine.caches.levels
    if 2 * size > last_cache.bytes:
        # A pass's input and output do not both fit in the last cache, so it would wait for memory anyway.
        return False
    saved = 0.0
    for pass_ in passes:
        segments = likely_segments(pass_, machine)
        conflicts = conflict_cycles(pass_, segments, likely_order(pass_, segments), machine)
        saved += sum(cycles for buffer, cycles in conflicts.items() if buffer in group)
    return is_cheaper(_footprint_cycles(passes[-1], size, machine.caches), saved)


def _footprint_cycles(last: Pass, size: int, caches: Caches) -> float:
    """The extra cycles if scratch of `size` bytes no longer lies in y. `last` is its last reader."""

    def one_trip(vectors: int) -> float:
        """The cycles to read a line and write one, while that many vectors compete for the caches."""
        return line_cycles("read", vectors * size, caches) + line_cycles("write", vectors * size, caches)

    # Without padding, only x and y compete.
    added = one_trip(_VECTORS_IF_PADDED) - one_trip(_VECTORS_IF_PADDED - 1)
    if last.works_in_place:
        # In place, the last pass stored to lines that it had just loaded. Now it must fetch other lines.
        added += line_cycles("write", _VECTORS_IF_PADDED * size, caches)
    return added * size / caches.line


def _padded(passes: list[Pass], group: set[Buffer], machine: Machine) -> list[Pass]:
    """The passes on padded buffers. Rows of a given length get gaps only if `_keeps_to_rows` always holds."""
    rows = []
    for row in _row_lengths(passes, group, machine):
        split = [_split_at(pass_, group, row) for pass_ in passes]
        if all(_keeps_to_rows(pass_, group, row) for pass_ in split):
            passes = split
            rows.append(row)
    if not rows:
        return passes
    gap = _GAP_LINES * machine.caches.line // machine.dtype.scalar_bytes

    def with_gaps(distance: int) -> int:
        """With rows of 512 and gaps of 16, 1030 passes two rows and becomes 1062. −1030 becomes −1062."""
        whole_rows = sum((distance - signed_remainder(distance, row)) // row for row in rows)
        return distance + gap * whole_rows

    larger = {buffer: replace(buffer, size=with_gaps(buffer.size)) for buffer in group}

    def moved(access: Access) -> Access:
        if access.buffer not in group:
            return access
        offset, strides, *_ = access.position
        return Access(larger[access.buffer], Index(with_gaps(offset), tuple(map(with_gaps, strides))))

    return [pass_.redirected(moved) for pass_ in passes]


def _positions(pass_: Pass, group: set[Buffer]) -> list[Index]:
    return [position for buffer, position in pass_.accesses() if buffer in group]


def _row_lengths(passes: Sequence[Pass], group: set[Buffer], machine: Machine) -> list[int]:
    """The lengths of rows that may need gaps.

    Each is a stride, or a distance between runs, whose multiples fall into only one or two cache sets.
    """
    caches = machine.caches
    # The sets repeat after `way_bytes`, so multiples of half of that reach at most two.
    half_a_way = max(1, caches.way_bytes // 2 // machine.dtype.scalar_bytes)
    steps = set[int]()
    for pass_ in passes:
        positions = _positions(pass_, group)
        offsets = sorted({position.offset for position in positions})
        # The offsets 0, 1, 512 and 513 are two runs, which start at 0 and 512.
        run_starts = [offsets[0], *(high for low, high in pairwise(offsets) if high > low + 1)]
        steps.update(high - low for low, high in pairwise(run_starts))
        for strides in {position.strides for position in positions}:
            steps.update(map(abs, strides))
    shortest = _SHORTEST_ROW_LINES * caches.line // machine.dtype.scalar_bytes
    return sorted(step for step in steps if step >= shortest and step % half_a_way == 0)


def _split_at(pass_: Pass, group: set[Buffer], row: int) -> Pass:
    """Splits each loop that runs through several rows into one over the rows, and one within a row."""
    # From the last loop, since a split renumbers those after it.
    for loop in reversed(pass_.free_loops):
        stride = abs(_positions(pass_, group)[0].strides[loop])
        if 0 < stride < row and row % stride == 0:
            in_one_row, extent = row // stride, pass_.extents[loop]
            if in_one_row < extent and extent % in_one_row == 0:
                pass_ = pass_.split(loop, in_one_row)
    return pass_


def _keeps_to_rows(pass_: Pass, group: set[Buffer], row: int) -> bool:
    """Whether each position stays inside its row, apart from steps of whole rows.

    Only then is the padded position still an offset plus strides. With rows of 512, b[512·k + i] keeps to
    them for i < 512, but b[512·k + i + 1] does not.
    """
    for position in _positions(pass_, group):
        if position.lookup is not None or position.run_time:
            return False
        strides = tuple(signed_remainder(stride, row) for stride in position.strides)
        low, high = Index(position.offset % row, strides).bounds(pass_.extents)
        if low < 0 or high >= row:
            return False
    return True

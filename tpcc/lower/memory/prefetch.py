"""Asks for the cache lines of a later segment, where a pass's data is too large to be in the caches.

Hardware follows a few ascending sequences. It misses a pass that scatters short runs, or that reads a page in
the order of a butterfly. A prefetch is only a hint, so it may name an address past the end of an array.

A segment that loads from p and p + 4096 might also ask for p + 1024 and p + 5120, which a later one loads.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from math import ceil, prod

from tpcc.cost.footprints import bytes_since_written
from tpcc.ir.passes import Buffer, Pass
from tpcc.ir.program import Hint, Program
from tpcc.ir.segments import groups_in
from tpcc.machine.lowering import Machine

# How far to look ahead: enough to cover the memory's latency, and little enough to stay in the second cache.
_LEAST_AHEAD_BYTES, _MOST_AHEAD_BYTES = 8 << 10, 128 << 10
# The hints of a loop's last iterations are wasted, so a loop must be this many times the look-ahead.
_LEAST_COUNT = 8
# A short loop may reach only a part of _LEAST_AHEAD_BYTES. Below this fraction, the next loop out is tried.
_LEAST_REACH = 1 / 4


def prefetch(program: Program) -> Program:
    """Lists the cache lines that each segment asks for."""
    return replace(program, hints={pass_: _hints(pass_, program) for pass_ in program.passes})


def _hints(pass_: Pass, program: Program) -> list[Hint]:
    machine, segments = program.machine, program.segments[pass_]
    if machine.wants_small_code:
        return []
    if not machine.target.prefetch or pass_.phase != "call" or pass_.reduces or segments.lanes == 1:
        return []
    offsets = _run_starts(pass_, program)
    # For each buffer and strides, one offset in each cache line that the first segment touches.
    lines = {key: _first_in_each_line(starts, machine) for key, starts in offsets.items()}
    # The bytes of the cache lines that one segment touches, in the buffer where it touches the most.
    segment_bytes = machine.caches.line * max(map(len, lines.values()), default=1)
    loops = [*range(len(pass_.shared)), *program.nests[pass_].order]
    loop, count = _ahead(loops, segments.counts, segment_bytes)
    if not count:
        return []
    hints = []
    for (buffer, strides), found in lines.items():
        if distance := count * segments.steps[loop] * strides[loop]:
            hints += [Hint(buffer, strides, offset + distance) for offset in found]
    return hints


def _run_starts(pass_: Pass, program: Program) -> dict[tuple[Buffer, tuple[int, ...]], set[int]]:
    """The offsets at which the first segment loads and stores distant data, by their buffer and strides."""
    segments = program.segments[pass_]
    offsets: defaultdict[tuple[Buffer, tuple[int, ...]], set[int]] = defaultdict(set)
    for buffer in _distant_buffers(pass_, program):
        for group in groups_in(buffer, pass_.accesses(), segments, program.layouts[buffer]):
            position = group.position
            if position.lookup is not None:
                continue
            found = offsets[buffer, position.strides]
            _, transfers = group.transfers(segments, loading=buffer in pass_.inputs)
            for base, transposition in transfers:
                found.update(position.offset + base + run.offset for run in chain(*transposition.runs))
    return offsets


def _first_in_each_line(offsets: set[int], machine: Machine) -> list[int]:
    by_line: dict[int, int] = {}
    for offset in sorted(offsets):
        line = offset * machine.dtype.scalar_bytes // machine.caches.line
        by_line.setdefault(line, offset)
    return list(by_line.values())


def _distant_buffers(pass_: Pass, program: Program) -> list[Buffer]:
    """The buffers that are unlikely to be in a near cache when the pass reaches them."""
    machine = program.machine_for(pass_)
    sizes = {b: b.size * machine.dtype.scalar_bytes for b in (*pass_.inputs, *program.fresh_outputs(pass_))}
    for buffer in pass_.inputs:
        # If the writer shares a loop with this pass, only one part of the data has been touched in between.
        sizes[buffer] = min(sizes[buffer], bytes_since_written(pass_, program.writers.get(buffer), machine))
    near = machine.lowering.prefetch_bytes
    return [buffer for buffer, size in sizes.items() if buffer.is_plain and size > near]


def _ahead(loops: Sequence[int], counts: Sequence[int], segment_bytes: int) -> tuple[int, int]:
    """The loop to look ahead in, and by how many of its iterations. That count is 0 if no loop suits."""
    found = 0, 0
    for depth in reversed(range(len(loops))):
        loop = loops[depth]
        iteration_bytes = segment_bytes * prod(counts[inner] for inner in loops[depth + 1 :])
        if iteration_bytes > _MOST_AHEAD_BYTES:
            break
        wanted = ceil(_LEAST_AHEAD_BYTES / iteration_bytes)
        if count := min(wanted, counts[loop] // _LEAST_COUNT):
            found = loop, count
            if count * iteration_bytes >= _LEAST_REACH * _LEAST_AHEAD_BYTES:
                break
    return found

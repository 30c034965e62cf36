"""Asks for the cache lines of a later segment, where a pass's data is too large to be in the caches.

Hardware follows a few ascending streams. It misses a pass that scatters short runs, or that reads a page in
the order of a butterfly. A prefetch is only a hint, so it may name an address past the end of an array.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from math import prod

from tpcc.cost.footprints import bytes_since_written
from tpcc.ir.passes import Buffer, Pass
from tpcc.ir.program import Hint, Program
from tpcc.ir.segments import streams

# Enough to cover the memory's latency, and little enough to stay in the second cache.
_LEAST_AHEAD_BYTES, _MOST_AHEAD_BYTES = 8 << 10, 128 << 10
# The hints of a loop's last iterations are wasted, so it needs several.
_LEAST_COUNT = 8


def prefetch(program: Program) -> Program:
    """Lists the cache lines that each segment asks for."""
    return replace(program, hints={pass_: _hints(pass_, program) for pass_ in program.passes})


def _hints(pass_: Pass, program: Program) -> list[Hint]:
    machine, segments = program.machine, program.segments[pass_]
    if not machine.target.prefetch or pass_.phase != "call" or pass_.reduces or segments.lanes == 1:
        return []
    line, size = machine.target.caches.line, machine.dtype.scalar_bytes
    offsets: defaultdict[tuple[Buffer, tuple[int, ...]], set[int]] = defaultdict(set)
    for buffer in _distant_buffers(pass_, program):
        for stream in (
            streams((a for a in pass_.accesses() if a.buffer is buffer), segments, program.layouts[buffer])
            or ()
        ):
            if stream.position.lookup is None:
                transfers = stream.transfers(segments, loading=buffer in pass_.inputs)[1]
                starts = (
                    base + run.offset
                    for base, exchange in transfers
                    for runs in exchange.runs
                    for run in runs
                )
                offsets[buffer, stream.position.strides].update(
                    stream.position.offset + start for start in starts
                )
    # The first offset in each line.
    lines = {
        path: sorted({o * size // line: o for o in sorted(found)[::-1]}.values())
        for path, found in offsets.items()
    }
    loops = [*range(len(pass_.shared)), *program.nests[pass_].order]
    loop, count = _ahead(loops, segments.counts, line * max(map(len, lines.values()), default=1))
    return [
        Hint(buffer, strides, offset + distance)
        for (buffer, strides), found in lines.items()
        if count and (distance := count * segments.steps[loop] * strides[loop])
        for offset in found
    ]


def _distant_buffers(pass_: Pass, program: Program) -> list[Buffer]:
    machine = program.machine
    sizes = {b: b.size * machine.dtype.scalar_bytes for b in (*pass_.inputs, *program.fresh_outputs(pass_))}
    for buffer in pass_.inputs:
        sizes[buffer] = min(sizes[buffer], bytes_since_written(pass_, program.writers.get(buffer), machine))
    return [
        buffer for buffer, size in sizes.items() if buffer.is_plain and size > machine.lowering.prefetch_bytes
    ]


def _ahead(loops: Sequence[int], counts: Sequence[int], segment_bytes: int) -> tuple[int, int]:
    """The loop to look ahead in, and by how many segments; 0 if none suits."""
    found = 0, 0
    for depth in reversed(range(len(loops))):
        loop, inside = loops[depth], segment_bytes * prod(counts[inner] for inner in loops[depth + 1 :])
        if inside > _MOST_AHEAD_BYTES:
            break
        if count := min(-(-_LEAST_AHEAD_BYTES // inside), counts[loop] // _LEAST_COUNT):
            found = loop, count
            if 4 * count * inside >= _LEAST_AHEAD_BYTES:
                break
    return found

"""Makes a pass store to two places by turns, where its stores would crowd a few sets of the first cache.

The first pass of a large FFT reads x in order, and writes short runs whose distances are multiples of 4 KiB.
Those all fall into the same sets, where each store waits for an earlier one's line to leave. Only an outer
loop, j below, moves the stores on to other sets. So that loop is split, and a pair of its iterations moves
inwards. The innermost loop, i, is split too, so that each read still has a neighbour:

    before    for j < 16, for i < 8: read at 128·j + 8·i, and write at 32·j + 512·i
    after     for j1 < 8, for i1 < 4, for j0 < 2, for i0 < 2: the same, with j = 2·j1 + j0 and i = 2·i1 + i0

Moving more than a pair would gain nothing, since the reads would then jump about too much.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from tpcc.cost.conflicts import is_updated, walk_of
from tpcc.ir.passes import Pass
from tpcc.ir.program import Nest, Program
from tpcc.ir.segments import Segments

# Look at the first `_WATCHED_LINES` lines that a pass stores to. They are crowded if one set gets more than
# `_CROWDED_WAYS` times the lines that it can hold.
_WATCHED_LINES, _CROWDED_WAYS = 128, 2


class _Loops(NamedTuple):
    pass_: Pass
    segments: Segments
    order: tuple[int, ...]


def spread_stores(program: Program) -> Program:
    """Splits and reorders the loops of each pass whose stores are crowded."""
    passes, segments, nests = [], {}, {}
    for pass_ in program.passes:
        loops = _Loops(pass_, program.segments[pass_], program.nests[pass_].order)
        if _is_crowded(loops, program):
            loops = _spread(loops)
        passes.append(loops.pass_)
        segments[loops.pass_] = loops.segments
        nests[loops.pass_] = Nest(loops.order)
    if passes == list(program.passes):
        return program
    return replace(program, passes=passes, segments=segments, nests=nests)


def _is_crowded(loops: _Loops, program: Program) -> bool:
    pass_, segments, order = loops
    machine = program.machine
    caches = machine.core.caches
    is_plain_call = pass_.phase == "call" and not pass_.reduces and not segments.register.strided
    if not caches or not is_plain_call or len(order) < 2 or len(pass_.outputs) != 1:
        return False
    (output,) = pass_.outputs
    fits_first_cache = output.typical_span * machine.dtype.scalar_bytes <= caches.first_bytes
    # A pass that works in place has loaded its lines before it stores to them.
    if fits_first_cache or is_updated(output, pass_) or pass_.first_written.lookups:
        return False
    walk = walk_of(pass_, output, segments, order, machine, _WATCHED_LINES)
    return walk.queued_in_one_set > _CROWDED_WAYS * caches.ways


def _spread(loops: _Loops) -> _Loops:
    strides = loops.pass_.first_written.typical.strides
    along_writes = min(loops.order, key=lambda loop: abs(strides[loop]))
    along_reads = loops.order[-1]
    if along_writes == along_reads or not _has_pairs(loops, along_writes):
        return loops
    loops = _with_pair_innermost(loops, along_writes)
    # That split has renumbered the loops after it.
    if along_reads > along_writes:
        along_reads += 1
    return _with_pair_innermost(loops, along_reads) if _has_pairs(loops, along_reads) else loops


def _has_pairs(loops: _Loops, loop: int) -> bool:
    """Whether the loop is a whole number of pairs of segments."""
    return loops.pass_.extents[loop] % (2 * loops.segments.steps[loop]) == 0


def _with_pair_innermost(loops: _Loops, loop: int) -> _Loops:
    """Splits off an inner loop of two segments. That gets the number `loop + 1`, and runs innermost."""
    pass_ = loops.pass_.split(loop, 2 * loops.segments.steps[loop])
    segments = loops.segments.split(loop, pass_.extents)
    renumbered = [other + 1 if other > loop else other for other in loops.order]
    outer = [other for other in renumbered if segments.counts[other] > 1]
    return _Loops(pass_, segments, (*outer, loop + 1))

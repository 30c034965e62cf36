"""Orders each pass's loops, and divides the outermost among the threads.

A pass that reads x[2·i0 + 64·i1] gets i1 as its outer loop, so that it goes through x in order. With two
threads and i1 < 16, one takes i1 = 0 to 7 and the other 8 to 15.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import groupby

from tpcc.cost.footprints import part_bytes
from tpcc.ir.passes import Pass
from tpcc.ir.program import Nest, Program
from tpcc.lower.memory.tiling import is_large_transposition

# Waking the other threads takes microseconds, which only this much data repays.
_SHARED_OUT_BYTES = 128 << 10
# With more segments than this for each thread, one segment more or less hardly unbalances them.
_AMPLE_SEGMENTS_A_THREAD = 8


def order_loops(program: Program) -> Program:
    """Puts the loops that move furthest through memory outermost."""
    return replace(program, nests={pass_: Nest(_order(pass_, program)) for pass_ in program.passes})


def _order(pass_: Pass, program: Program) -> tuple[int, ...]:
    positions = [pass_.first_read, pass_.first_written] if pass_.loads else [pass_.first_written]
    regular = [position.typical for position in positions if not position.lookups]
    side = program.machine_for(pass_).lowering.loop_order
    # A transposition reads along one loop and writes along another, so both loops should be innermost.
    if side == "reads" and is_large_transposition(pass_, program.machine):
        side = "both"

    def distance(loop: int) -> int:
        """The loop's stride in the reads or in the writes, as `side` says. For "both", it is the smaller.

        If the loop has a regular stride on only one side, that stride counts.
        """
        strides = [abs(position.strides[loop]) for position in regular if position.strides[loop]]
        if not strides:
            return 0
        if side == "reads":
            return strides[0]
        return strides[-1] if side == "writes" else min(strides)

    loops = (loop for loop in pass_.free_loops if program.segments[pass_].counts[loop] > 1)
    return tuple(sorted(loops, key=distance, reverse=True))


def share_among_threads(program: Program) -> Program:
    """Gives the threads a shared loop, or else the outermost loop of a pass that has enough segments."""
    threads = program.machine.threads
    if threads == 1:
        return program

    def is_worthwhile(pass_: Pass) -> bool:
        return pass_.phase == "call" and part_bytes(pass_, 0, program.machine) >= _SHARED_OUT_BYTES

    nests = dict(program.nests)
    for shared, group in groupby(program.passes, key=lambda pass_: pass_.shared[:1]):
        passes = list(group)
        if not shared:
            nests |= {pass_: _threaded(pass_, program) for pass_ in passes if is_worthwhile(pass_)}
        elif is_worthwhile(passes[0]):
            nests |= {pass_: Nest(nests[pass_].order, threads) for pass_ in passes}
    return replace(program, nests=nests)


def _threaded(pass_: Pass, program: Program) -> Nest:
    """The pass's nest, with the loop that divides best among the threads moved outermost."""
    threads = program.machine.threads
    segments = program.segments[pass_]
    order = program.nests[pass_].order

    def is_long_enough(loop: int) -> bool:
        # The last two segments of a ragged loop overlap, so one thread must have both.
        fewest_a_thread = 2 if segments.is_ragged(loop) else 1
        return segments.counts[loop] >= threads * fewest_a_thread

    def divides_evenly(loop: int) -> bool:
        count = segments.counts[loop]
        return count % threads == 0 or count > _AMPLE_SEGMENTS_A_THREAD * threads

    candidates = [loop for loop in order if is_long_enough(loop)]
    if not candidates:
        return Nest(order)
    outermost = next(filter(divides_evenly, candidates), candidates[0])
    return Nest((outermost, *(loop for loop in order if loop != outermost)), threads)

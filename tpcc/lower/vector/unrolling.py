"""Unrolls the loops that help a pass to use its registers, before the lanes are chosen.

In a pass that sums, several sums side by side share each load:

    before    for i < 8: y[i] = Σ A[i, k]·x[k]
    after     for i < 2: y[4i + j] = Σ A[4i + j, k]·x[k], with all of j < 4 in one body

In a pass that only moves or scales, one iteration gets a run of neighbours, so that whole registers can be
loaded and then transposed by shuffles:

    before    for i < 4, j < 4: y[4i + j] = x[i + 4j]
    after     for j < 4: y[4i + j] = x[i + 4j], with all of i < 4 in one body
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import ceil, prod

from tpcc.formula.nodes import Mat
from tpcc.formula.numbers import divisors
from tpcc.ir.index import Index
from tpcc.ir.passes import Pass
from tpcc.ir.products import large_product
from tpcc.ir.program import Program
from tpcc.ir.segments import Segments
from tpcc.lower.vector.vectorize import by_stride, cheapest_segments, choose_segments, masked_segments
from tpcc.machine.cycles import cheapest
from tpcc.machine.lowering import Machine

# An unrolled pass has longer code, so it must be quicker by this factor.
_UNROLLING_HANDICAP = 1.2
# A pass is unrolled into runs only if its body is this small: two complex numbers, or four real ones.
_MOST_STORES = 4
# A filter with more taps than this is not unrolled into runs.
_MOST_TAPS = 6
# Sharing taps takes segments two at a time, so a leftover one needs its own code. Only a loop of at least
# this many segments repays that.
_FEWEST_SHARING_SEGMENTS = 8
# A block that leaves no remainder is preferred, if it uses at least this fraction of the room.
_LEAST_FILLED = 3 / 4


def unroll(program: Program) -> Program:
    """Keeps blocks of sums in registers, and gives a transposition whole runs to shuffle."""
    passes = []
    for pass_ in program.passes:
        if large_product(pass_, program.machine_for(pass_)):
            # `pack_products` gives it its blocks of sums.
            passes.append(pass_)
        elif pass_.reduces:
            passes += _unroll_sums(pass_, program.machine_for(pass_))
        elif _is_long_filter(pass_):
            passes += _sharing_taps(pass_, program.machine_for(pass_))
        else:
            passes.append(_unroll_runs(pass_, program.machine_for(pass_)))
    return replace(program, passes=passes)


def _cycles(passes: Sequence[Pass], machine: Machine) -> float:
    return sum(cheapest_segments(pass_, machine)[0] for pass_ in passes)


def _unroll_runs(pass_: Pass, machine: Machine) -> Pass:
    has_shuffles = machine.lanes > 1 and not machine.registers[0].strided
    if not has_shuffles or len(pass_.stores) > _MOST_STORES or not pass_.loads:
        return pass_

    def weighed(variant: Pass) -> float:
        cycles = _cycles([variant], machine)
        return cycles if variant is pass_ else cycles * _UNROLLING_HANDICAP

    reading = _with_longer_runs(pass_, lambda variant: variant.first_read, machine.lanes)
    writing = _with_longer_runs(pass_, lambda variant: variant.first_written, machine.lanes)
    return cheapest([pass_, *reading, *writing], weighed)


def _is_long_filter(pass_: Pass) -> bool:
    """Whether a wide matrix slides along x. Unrolled into runs, it would share loads, but also spill."""
    if not pass_.loads or len(pass_.stores) > _MOST_STORES:
        return False
    if not any(isinstance(block.formula, Mat) and block.formula.cols > _MOST_TAPS for block in pass_.blocks):
        return False
    read = set(pass_.reads_of(pass_.inputs[0]))
    # The next iteration reads some of the same elements again.
    steps = {pass_.first_read.strides[loop] for loop in pass_.free_loops} - {0}
    return any(position.shifted(step) in read for position in read for step in steps)


def _sharing_taps(pass_: Pass, machine: Machine) -> list[Pass]:
    """If a filter has too many run-time taps for the registers, two segments share the load of each."""
    taps = {access for access in pass_.loads.values() if access.position.is_fixed}
    loops, lanes = by_stride(pass_, pass_.first_written), machine.lanes
    is_long = bool(loops) and pass_.extents[loops[0]] >= _FEWEST_SHARING_SEGMENTS * lanes
    if not is_long or machine.registers[0].strided or len(taps) <= machine.register_count // 2:
        return [pass_]
    return _unroll_and_jam(pass_, loops[0], lanes, copies=2)


def _with_longer_runs(pass_: Pass, side: Callable[[Pass], Index], lanes: int) -> Iterator[Pass]:
    """The pass with one more loop unrolled each time, the least stride on `side` (reads or writes) first.

    In a digit reversal, it takes several short loops to make a run.
    """
    # By what factor the body may still grow.
    room = lanes
    while loops := by_stride(pass_, side(pass_)):
        loop = loops[0]
        stride = abs(side(pass_).typical.strides[loop])
        # The most iterations that stay within the length of one register in memory.
        run = max((d for d in divisors(pass_.extents[loop]) if d * stride <= lanes), default=1)
        if not 1 < run <= room:
            return
        pass_ = pass_.split(loop, run).unrolled(loop + 1).with_fewest_loops()
        room //= run
        yield pass_


def _unroll_sums(pass_: Pass, machine: Machine) -> list[Pass]:
    # What a load costs depends on how many sums share it, so each way is blocked before it is priced.
    masked = (segments for register in machine.registers for segments in masked_segments(pass_, register))
    ways = dict.fromkeys([choose_segments(pass_, machine), *masked])
    blockings = [_block_registers(pass_, segments, machine) for segments in ways]
    if len(blockings) == 1:
        return blockings[0]
    return cheapest(blockings, lambda passes: _cycles(passes, machine))


def _block_registers(pass_: Pass, segments: Segments, machine: Machine) -> list[Pass]:
    """Keeps a block of sums in registers, so that each load feeds several of them.

    The block has two sides: whole segments along the lanes, and one other loop across which a load is reused.
    """
    # By default the sums take half of the registers, which leaves the others for the operands.
    registers_for_sums = machine.lowering.sums or machine.register_count // 2
    room = registers_for_sums // len(pass_.stores)
    along_lanes = [loop for loop in pass_.free_loops if segments.steps[loop] > 1]
    lane_loop = max(along_lanes or pass_.free_loops, key=segments.counts.__getitem__, default=None)
    if lane_loop is None:
        return [pass_]
    whole_segments = pass_.extents[lane_loop] // segments.steps[lane_loop]
    others = [loop for loop in pass_.free_loops if loop != lane_loop and loop not in along_lanes]
    # For each side's loop, how many of its segments one body takes.
    copies: dict[int, int] = {}
    if reusing := [loop for loop in others if _reuses_a_load(pass_, loop)]:
        strides = pass_.first_written.typical.strides
        nearest = min(reusing, key=lambda loop: abs(strides[loop]))
        # Size the side `nearest` first, as if the other side had `side_by_side` segments.
        side_by_side = min(machine.lowering.sums_across, whole_segments)
        copies[nearest] = _block_length(pass_.extents[nearest], room // side_by_side)
    copies[lane_loop] = _block_length(whole_segments, room // prod(copies.values()))
    passes = [pass_]
    # The last loop first, since unrolling one renumbers those after it.
    for loop in sorted(copies, reverse=True):
        step = segments.steps[loop]
        passes = [part for whole in passes for part in _unroll_and_jam(whole, loop, step, copies[loop])]
    return [part.with_fewest_loops() for part in passes]


def _reuses_a_load(pass_: Pass, loop: int) -> bool:
    """Whether some position varies with other loops but not with this one, so that copies share its load."""
    return any(not position.is_fixed and not position.varies_with(loop) for position in pass_.positions())


def _block_length(extent: int, room: int) -> int:
    """About `room`. It prefers a length that divides the extent, even one up to 1.5 times the room.

    With room for 4, an extent of 10 gets blocks of 5, and one of 14 gets blocks of 4 and a remainder.
    """
    room = max(room, 1)
    if extent % room == 0:
        return room
    limit = min(extent, room + room // 2)
    exact = max(d for d in range(1, limit + 1) if extent % d == 0)
    return exact if exact >= _LEAST_FILLED * min(room, extent) else room


def _unroll_and_jam(pass_: Pass, loop: int, step: int, copies: int) -> list[Pass]:
    """One body for that many segments of `step` iterations, and more passes for what is left over."""
    if copies == 1:
        return [pass_]
    extent = pass_.extents[loop]
    whole = extent - extent % (step * copies)
    # The loop becomes three: over the blocks, over a block's segments, and within a segment.
    split = pass_.restricted(loop, 0, whole).split(loop, step * copies).split(loop + 1, step)
    main = split.unrolled(loop + 1)
    if whole == extent:
        return [main]
    segments_left = ceil((extent - whole) / step)
    # The rest starts early, if that is needed to make its segments whole.
    rest = pass_.restricted(loop, extent - segments_left * step, extent)
    return [main, *_unroll_and_jam(rest, loop, step, segments_left)]

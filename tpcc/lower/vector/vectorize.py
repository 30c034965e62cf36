"""Chooses each pass's register, and the loops that run across its lanes.

Take a pass over i0 < 2 and i1 < 12, and a register of 8 lanes. Two of the ways to fill it are:

    steps (2, 4)    3 segments, each with both values of i0 and 4 of i1
    steps (1, 8)    4 segments. For each i0 they start at i1 = 0 and i1 = 4, and so repeat some work

The cost model prices each way with its shuffles, and narrower registers too where they might win.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

from tpcc.cost.core import core_cycles, least_cycles
from tpcc.ir.index import Index, with_item
from tpcc.ir.passes import Pass
from tpcc.ir.program import Program
from tpcc.ir.segments import Segments
from tpcc.machine.cycles import is_cheaper
from tpcc.machine.lowering import Machine
from tpcc.machine.registers import Register, for_a_pair, partly_filled


def vectorize(program: Program) -> Program:
    """Chooses each pass's register, and the iterations that share it."""
    return replace(program, segments={p: choose_segments(p, program.machine_for(p)) for p in program.passes})


def choose_segments(pass_: Pass, machine: Machine) -> Segments:
    return cheapest_segments(pass_, machine)[1]


def cheapest_segments(pass_: Pass, machine: Machine) -> tuple[float, Segments]:
    """The pass's least cycles in the core, and the segments that give them."""
    best: tuple[float, Segments] | None = None
    for register in _registers(pass_, machine):
        # Scalar code never beats a vector register that can be filled. And pricing is slow, so a narrower
        # register is priced only if it might win.
        if best and (register.lanes == 1 or not _may_gain(pass_, *best, register, machine)):
            break
        for segments in dict.fromkeys(_choices(pass_, register, machine.lowering.lane_axis)):
            cycles = sum(core_cycles(pass_, segments, machine).values())
            if best is None or is_cheaper(cycles, best[0]):
                best = cycles, segments
    assert best is not None
    return best


def likely_segments(pass_: Pass, machine: Machine) -> Segments:
    """A quick guess at `choose_segments`: the widest register that the pass's reads can fill."""
    each_register = (_choices(pass_, register, "reads") for register in _registers(pass_, machine))
    return next(chain.from_iterable(each_register))


def fills_a_register(pass_: Pass, machine: Machine) -> bool:
    """A pass on whole complex numbers may be too short to fill any register."""
    axis = machine.lowering.lane_axis
    return any(chain.from_iterable(_choices(pass_, r, axis) for r in _registers(pass_, machine)))


def _registers(pass_: Pass, machine: Machine) -> Sequence[Register]:
    if not pass_.is_paired:
        return machine.registers
    # A complex number takes 2 lanes. A register holds several of them, or else just one.
    for_several = [register for register in machine.registers if register.lanes > 2]
    for_one = list(filter(None, map(for_a_pair, machine.registers)))
    if pass_.has_samples:
        # A partly filled register has no loads that convert.
        for_one = [register for register in for_one if not register.filled]
    return for_several + for_one


def _may_gain(pass_: Pass, cycles: float, wider: Segments, register: Register, machine: Machine) -> bool:
    """Whether the narrower `register` could beat the segments `wider`, which take `cycles`."""
    if pass_.reduces:
        # `least_cycles` counts a store in each iteration, so it is no lower bound for a sum.
        return True
    lane_loops = {loop for loop, _ in wider.bits}
    is_filled_by_one_loop = len(lane_loops) == 1 and not wider.overlaps
    uses_scratch = not all(buffer.argument for buffer in pass_.buffers)
    # A buffer between passes will get a layout that saves most of the shuffles counted so far.
    if is_filled_by_one_loop and uses_scratch:
        return False
    return is_cheaper(least_cycles(pass_, register, machine), cycles)


def by_stride(pass_: Pass, position: Index) -> list[int]:
    """The loops, those that move least through memory first."""
    typical = position.typical

    def distance(loop: int) -> tuple[bool, int]:
        stride = typical.strides[loop]
        comes_last = typical.looks_up(loop) or stride == 0
        return comes_last, abs(stride)

    return sorted((loop for loop in pass_.free_loops if pass_.extents[loop] > 1), key=distance)


def _choices(pass_: Pass, register: Register, axis: str) -> Iterator[Segments]:
    if register.lanes == 1:
        yield Segments(register, pass_.extents, (1,) * len(pass_.extents))
    elif register.filled:
        # The register holds one complex number, and the last loop runs over the parts.
        yield lanes_along(pass_, register, len(pass_.extents) - 1, register.filled)
    elif register.strided:
        yield from _strided(pass_, register)
    else:
        for order in _loop_orders(pass_, axis):
            # The loops that may not repeat work: all of them, only the first, or none.
            for exact_loops in (len(order), 1, 0):
                if segments := _fill_lanes(pass_, register, order, exact_loops):
                    yield segments
        yield from masked_segments(pass_, register)


def lanes_along(pass_: Pass, register: Register, loop: int, step: int) -> Segments:
    """With all the lanes along one loop."""
    steps = with_item((1,) * len(pass_.extents), loop, step)
    if register.strided:
        return Segments(register, pass_.extents, steps)
    bits = tuple((loop, 1 << bit) for bit in range(register.lane_bits))
    return Segments(register, pass_.extents, steps, bits)


def _longest_first(pass_: Pass) -> list[int]:
    return sorted(pass_.free_loops, key=lambda loop: -pass_.extents[loop])


def _strided(pass_: Pass, register: Register) -> Iterator[Segments]:
    # An instruction can add a table's entry to each lane's address, but cannot multiply it by a symbol.
    # So the lanes cannot run along a loop that looks up the factor of a symbol.
    factors = [factor for _, position in pass_.accesses() for _symbol, factor in position.run_time]
    loops = [loop for loop in _longest_first(pass_) if not any(factor.looks_up(loop) for factor in factors)]
    if not register.gather:
        # Where a stride costs nothing, the longest loop is the best.
        loops = loops[:1]
    for loop in loops:
        step = min(register.segment, pass_.extents[loop])
        if step > 1:
            yield lanes_along(pass_, register, loop, step)


def _loop_orders(pass_: Pass, axis: str) -> list[tuple[int, ...]]:
    """The orders in which the loops might give their iterations to the lanes."""
    if axis == "reads" and pass_.loads:
        orders = [by_stride(pass_, pass_.first_read)]
    elif axis == "writes":
        orders = [by_stride(pass_, pass_.first_written)]
    else:
        # One order for each pattern of access, whatever its offset.
        paths = {position.path: position for _, position in pass_.accesses()}
        orders = [by_stride(pass_, position) for position in paths.values()]
        orders.append(_longest_first(pass_))
    return list(dict.fromkeys(map(tuple, orders)))


def masked_segments(pass_: Pass, register: Register) -> Iterator[Segments]:
    """For a pass that sums: each loop over consecutive scalars that fills over half of a masked register."""
    if not (register.masked and pass_.reduces) or pass_.has_samples:
        return
    for loop in pass_.free_loops:
        extent = pass_.extents[loop]
        fills_over_half = register.lanes / 2 < extent < register.lanes
        if fills_over_half and all(_is_consecutive(position, loop) for _, position in pass_.accesses()):
            yield lanes_along(pass_, partly_filled(register, extent, register.masked(extent)), loop, extent)


def _is_consecutive(position: Index, loop: int) -> bool:
    """Whether the loop moves the position by one scalar, or not at all."""
    return position.strides[loop] in (0, 1) and not position.lookups and not position.is_irregular_in(loop)


def _fill_lanes(pass_: Pass, register: Register, order: Sequence[int], exact_loops: int) -> Segments | None:
    """Takes lanes from each loop in turn. None if the loops are too short to fill the register.

    The first `exact_loops` give only a count of lanes that divides their extent, so they repeat no work.
    """
    steps = [1] * len(pass_.extents)
    bits: list[tuple[int, int]] = []
    if pass_.is_paired:
        # The last loop runs over the two parts. It gives the lowest lane bit, and is one more exact loop.
        order = list(dict.fromkeys([len(steps) - 1, *order]))
        exact_loops += 1
    for place, loop in enumerate(order):
        extent = pass_.extents[loop]
        dividing_power_of_two = extent & -extent
        available = dividing_power_of_two if place < exact_loops else extent
        while 2 * steps[loop] <= available and len(bits) < register.lane_bits:
            bits.append((loop, steps[loop]))
            steps[loop] *= 2
    if len(bits) < register.lane_bits:
        return None
    return Segments(register, pass_.extents, tuple(steps), tuple(bits))

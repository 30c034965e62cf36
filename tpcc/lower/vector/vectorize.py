"""Chooses the loops that run across a register's lanes, and unrolls what helps them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import prod

from tpcc.cost.core import core_cycles, least_cycles
from tpcc.formula.numbers import divisors
from tpcc.ir.index import Index
from tpcc.ir.passes import Pass
from tpcc.ir.program import Program
from tpcc.ir.segments import Segments
from tpcc.machine.cycles import cheapest, is_cheaper
from tpcc.machine.lowering import Machine
from tpcc.machine.registers import Register, for_a_pair, partly_filled


def unroll(program: Program) -> Program:
    """Keeps blocks of sums in registers, and gives a transposition whole runs to shuffle."""
    return replace(program, passes=[part for p in program.passes for part in _unroll(p, program.machine)])


def vectorize(program: Program) -> Program:
    """Chooses each pass's register, and the iterations that share it."""
    return replace(program, segments={p: choose_segments(p, program.machine) for p in program.passes})


def choose_segments(pass_: Pass, machine: Machine) -> Segments:
    return cheapest_segments(pass_, machine)[1]


def cheapest_segments(pass_: Pass, machine: Machine) -> tuple[float, Segments]:
    best: tuple[float, Segments] | None = None
    for register in _registers(pass_, machine):
        # Vectors always win where they can be filled, and the figures for narrow ones are costly to get.
        if best and (register.lanes == 1 or not _may_gain(pass_, *best, register, machine)):
            break
        for segments in dict.fromkeys(_choices(pass_, register, machine.lowering.lane_axis)):
            cycles = sum(core_cycles(pass_, segments, machine).values())
            if best is None or is_cheaper(cycles, best[0]):
                best = cycles, segments
    assert best is not None
    return best


def fills_a_register(pass_: Pass, machine: Machine) -> bool:
    """A pass on whole complex numbers may be too short for all of them."""
    return any(any(_choices(pass_, r, machine.lowering.lane_axis)) for r in _registers(pass_, machine))


def _registers(pass_: Pass, machine: Machine) -> Sequence[Register]:
    if not pass_.is_paired:
        return machine.registers
    vectors = [register for register in machine.registers if register.lanes > 2]
    singles = filter(None, map(for_a_pair, machine.registers))
    return [*vectors, *(register for register in singles if not (register.filled and pass_.has_samples))]


def _may_gain(pass_: Pass, cycles: float, wider: Segments, register: Register, machine: Machine) -> bool:
    """Whether a narrower register could beat the wider one, which takes that many cycles."""
    if pass_.reduces:
        return True
    is_filled = not wider.overlaps and len({loop for loop, _ in wider.bits}) == 1
    # A buffer between passes will get a layout that saves most of the shuffles counted so far.
    if is_filled and not all(buffer.argument for buffer in pass_.buffers):
        return False
    return is_cheaper(least_cycles(pass_, register, machine), cycles)


def _by_stride(pass_: Pass, position: Index) -> list[int]:
    """The loops, those that move least through memory first."""
    loops = [loop for loop in pass_.free_loops if pass_.extents[loop] > 1]
    return sorted(
        loops,
        key=lambda loop: (position.looks_up(loop) or not position.strides[loop], abs(position.strides[loop])),
    )


def _choices(pass_: Pass, register: Register, axis: str) -> Iterator[Segments]:
    steps = [1] * len(pass_.extents)
    longest = sorted(pass_.free_loops, key=lambda loop: -pass_.extents[loop])
    if register.lanes == 1:
        yield Segments(register, pass_.extents, tuple(steps))
    elif register.filled:
        bits = tuple((len(steps) - 1, 1 << bit) for bit in range(register.lane_bits))
        yield Segments(register, pass_.extents, (*steps[:-1], register.filled), bits)
    elif register.strided:
        # Where a stride costs nothing, the longest loop is the best.
        for loop in longest[: None if register.pipes.gather else 1]:
            if (step := min(register.segment, pass_.extents[loop])) > 1:
                yield Segments(register, pass_.extents, (*steps[:loop], step, *steps[loop + 1 :]))
    else:
        accesses = {"reads": [*pass_.loads.values()][:1], "writes": [pass_.stores[0][1]]}.get(axis)
        sides = dict.fromkeys(Index(0, *access.position[1:]) for access in accesses or pass_.accesses())
        orders = [_by_stride(pass_, side) for side in sides] + [longest] * (not accesses)
        for order in dict.fromkeys(map(tuple, orders)):
            for exact_loops in (len(order), 1, 0):
                if segments := _fill_lanes(pass_, register, order, exact_loops):
                    yield segments
        yield from _masked(pass_, register)


def _masked(pass_: Pass, register: Register) -> Iterator[Segments]:
    """A loop that fills over half of the register, and runs through consecutive scalars wherever it moves."""
    if not (register.masked and pass_.reduces) or pass_.has_samples:
        return
    for loop in pass_.free_loops:
        extent = pass_.extents[loop]
        if register.lanes < 2 * extent < 2 * register.lanes and all(
            access.position.strides[loop] in (0, 1) and access.position.lookup is None
            for access in pass_.accesses()
        ):
            steps = tuple(extent if other == loop else 1 for other in range(len(pass_.extents)))
            bits = tuple((loop, 1 << bit) for bit in range(register.lane_bits))
            yield Segments(
                partly_filled(register, extent, register.masked(extent)), pass_.extents, steps, bits
            )


def _fill_lanes(pass_: Pass, register: Register, order: Sequence[int], exact_loops: int) -> Segments | None:
    """Takes lanes from each loop in turn; from the first `exact_loops`, only as many as divide it."""
    steps = [1] * len(pass_.extents)
    bits: list[tuple[int, int]] = []
    parts = [len(steps) - 1] * pass_.is_paired
    for rank, loop in enumerate(dict.fromkeys([*parts, *order]), -len(parts)):
        extent = pass_.extents[loop]
        available = extent & -extent if rank < exact_loops else extent
        while 2 * steps[loop] <= available and len(bits) < register.lane_bits:
            bits.append((loop, steps[loop]))
            steps[loop] *= 2
    return (
        Segments(register, pass_.extents, tuple(steps), tuple(bits))
        if len(bits) == register.lane_bits
        else None
    )


def _read(pass_: Pass) -> Index:
    return next(iter(pass_.loads.values())).position


def _written(pass_: Pass) -> Index:
    return pass_.stores[0][1].position


def _unroll(pass_: Pass, machine: Machine) -> list[Pass]:
    if pass_.reduces:
        # What a load costs depends on how many sums share it, so these are compared once they are blocked.
        masked = (segments for register in machine.registers for segments in _masked(pass_, register))
        blockings = [
            _block_registers(pass_, s, machine)
            for s in dict.fromkeys([choose_segments(pass_, machine), *masked])
        ]
        if len(blockings) == 1:
            return blockings[0]
        return cheapest(blockings, lambda parts: sum(cheapest_segments(part, machine)[0] for part in parts))
    if machine.lanes == 1 or machine.registers[0].strided or len(pass_.stores) > 4 or not pass_.loads:
        return [pass_]
    # A transposition needs a run of neighbours among the values of one iteration.
    variants = [pass_]
    for side in (_read, _written):
        variant, room = pass_, machine.lanes
        # In a digit reversal, several short loops make up the run.
        while loops := _by_stride(variant, side(variant)):
            loop, stride = loops[0], abs(side(variant).strides[loops[0]])
            run = max(d for d in divisors(variant.extents[loop]) if d == 1 or d * stride <= machine.lanes)
            if not 1 < run <= room:
                break
            variant, room = variant.split(loop, run).unrolled(loop + 1).with_fewest_loops(), room // run
            variants.append(variant)
    return [
        cheapest(
            variants,
            lambda variant: cheapest_segments(variant, machine)[0] * (1 if variant is pass_ else 1.2),
        )
    ]


def _block_registers(pass_: Pass, segments: Segments, machine: Machine) -> list[Pass]:
    """Keeps a block of sums in registers, so that each load feeds several of them."""
    room = (machine.lowering.sums or machine.register_count // 2) // len(pass_.stores)
    shares_loads = [
        loop
        for loop in pass_.free_loops
        if segments.steps[loop] == 1
        and not all(p.varies_with(loop) for p in pass_.positions() if not p.is_fixed)
    ]
    along_lanes = [loop for loop in pass_.free_loops if segments.steps[loop] > 1]
    lane_loop = max(along_lanes or pass_.free_loops, key=segments.counts.__getitem__, default=None)
    if lane_loop is None:
        return [pass_]
    blocks: dict[int, int] = {}
    whole_segments = pass_.extents[lane_loop] // segments.steps[lane_loop]
    across = min(machine.lowering.sums_across, whole_segments)
    for loop in sorted(
        set(shares_loads) - {lane_loop}, key=lambda loop: abs(pass_.stores[0][1].position.strides[loop])
    )[:1]:
        blocks[loop] = _block_length(pass_.extents[loop], room // across)
    blocks[lane_loop] = _block_length(whole_segments, room // prod(blocks.values()))
    passes = [pass_]
    for loop in sorted(blocks, reverse=True):
        passes = [
            part
            for whole in passes
            for part in _unroll_and_jam(whole, loop, segments.steps[loop], blocks[loop])
        ]
    return [pass_.with_fewest_loops() for pass_ in passes]


def _block_length(extent: int, room: int) -> int:
    """Prefers a length that leaves no remainder."""
    room = max(room, 1)
    limit = max(1, min(extent, room + room // 2))
    exact = max(d for d in range(1, limit + 1) if extent % d == 0 and (d <= room or extent % room))
    return exact if 4 * exact >= 3 * min(room, extent) else room


def _unroll_and_jam(pass_: Pass, loop: int, step: int, copies: int) -> list[Pass]:
    if copies == 1:
        return [pass_]
    extent = pass_.extents[loop]
    whole = extent - extent % (step * copies)
    main = (
        pass_.restricted(loop, 0, whole).split(loop, step * copies).split(loop + 1, step).unrolled(loop + 1)
    )
    if whole == extent:
        return [main]
    rest = -(-(extent - whole) // step)
    return [main, *_unroll_and_jam(pass_.restricted(loop, extent - rest * step, extent), loop, step, rest)]

"""Plans the loads, stores and shuffles that move values between memory and the lanes of registers.

Memory is moved in runs of 2^m consecutive scalars. Each of a run's m address bits is either a bit of the
lane number, or tells two of the pass's values apart. Shuffles then trade the second kind for lane bits.
Splitting complex numbers, the v×v transpose L(v², v) and loading by lanes are all cases of this.

For example, an SSE2 pass wants the real parts of two complex doubles in one value and the imaginary parts in
another. Address bit 0 tells those values apart, and address bit 1 is the lane. Two runs of two are loaded, as
(re0, im0) and (re1, im1), so the lane bit of a register is address bit 0 and the bit that tells the registers
apart is the lane. The shuffle `unpacklo`, `unpackhi` swaps those two bits, and gives (re0, re1) and (im0,
im1).

The search goes through each run length. `_arrangements` lists what the shuffles can make of the bits, with
one shuffle for each bit that must be traded, and `_exchange` adds the loads or stores and keeps the cheapest.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from math import inf
from typing import NamedTuple

from tpcc.machine.cycles import by_cost, is_cheaper
from tpcc.machine.registers import Register, Shuffle

Labels = tuple[int, ...]
"""What each bit of a lane or register number means: lane bit b as b, and address bit b as ~b."""


class Run(NamedTuple):
    offset: int
    lane: int
    """A lane that the run belongs to, for index tables."""


@dataclass(frozen=True)
class Transposition:
    """How 2^k registers of runs become 2^k values, or the other way."""

    run_length: int
    runs: tuple[tuple[Run, ...], ...]
    """For each register on the memory side."""
    permutation: tuple[int, ...] | None
    """The lane of each of them that goes to lane 0, 1, …, if they are not in order."""
    shuffles: tuple[tuple[Shuffle, int], ...]
    """In the order of execution, each with the bit in which the numbers of a pair of registers differ."""
    values: tuple[int, ...]
    """The offset of each value in lane 0."""
    cost: float


class Transfer(NamedTuple):
    base: int
    exchange: Transposition


class LaneStrides(NamedTuple):
    strides: tuple[int, ...]
    looked_up: tuple[bool, ...]


@lru_cache(maxsize=1 << 14)
def plan_transfers(
    register: Register, lanes: LaneStrides, offsets: tuple[int, ...], loading: bool, room: tuple[int, int]
) -> tuple[float, tuple[Transfer, ...]]:
    """The cheapest way found to move the values at these offsets. A load may take in any offset in `room`."""
    lengths = sorted(register.loads if loading else register.stores)
    exchanges = [e for n in lengths if (e := _exchange(register, lanes, n.bit_length() - 1, loading))]
    wanted, left = set(offsets), set(offsets)
    transfers = []
    for offset in offsets:
        if offset not in left:
            continue
        least = inf
        for candidate in exchanges:
            for own in candidate.values:
                if not is_cheaper(candidate.cost / len(candidate.values), least):
                    break
                moved = [offset - own + value for value in candidate.values]
                fits = wanted.issuperset(moved) or (
                    loading and room[0] <= min(moved) and max(moved) <= room[1]
                )
                if fits and is_cheaper(each := candidate.cost / len(left.intersection(moved)), least):
                    least, base, exchange = each, offset - own, candidate
        transfers.append(Transfer(base, exchange))
        left.difference_update(base + value for value in exchange.values)
    return sum(transfer.exchange.cost for transfer in transfers), tuple(transfers)


def _span(weights: list[int]) -> list[int]:
    """Entry n is the sum of the weights of n's bits."""
    sums = [0]
    for weight in weights:
        sums += [total + weight for total in sums]
    return sums


@lru_cache(maxsize=1 << 14)
def _exchange(register: Register, lanes: LaneStrides, run_bits: int, loading: bool) -> Transposition | None:
    regular = {abs(s): bit for bit, s in enumerate(lanes.strides) if not lanes.looked_up[bit]}
    address = tuple(regular.get(1 << bit, ~bit) for bit in range(run_bits))
    traded = tuple(label for label in address if label < 0)
    run_length = 1 << run_bits
    runs_each = register.lanes // run_length
    pipes = register.pipes
    # Inserting a run from memory takes a little over half of a shuffle, so one whole load wins a tie.
    move, join = (pipes.load, 0.55 * pipes.shuffle) if loading else (pipes.store, pipes.shuffle)
    memory = runs_each * move + (runs_each - 1) * join
    if pipes.gather and runs_each > 1:
        memory = pipes.gather * move

    def stride(label: int) -> int:
        return lanes.strides[label] if label >= 0 else 1 << ~label

    best: Transposition | None = None
    for cost, in_lanes, in_registers, shuffles in _arrangements(register, traded, address, loading):
        if best and not is_cheaper((cost + memory) * (1 << len(traded)), best.cost):
            break
        distances = _span([stride(label) for label in in_lanes])
        numbers = _span([1 << label if label >= 0 else 0 for label in in_lanes])
        run_of = _span([0 if label in address else 1 << bit for bit, label in enumerate(in_lanes)])
        order = sorted(range(register.lanes), key=lambda lane: (run_of[lane], distances[lane]))
        permutation = None
        if order != sorted(order):
            permutation = tuple(map(order.index, sorted(order)) if loading else order)
            if register.permutation(permutation) is None:
                continue
            cost += 1.5 * pipes.shuffle
        cost = (cost + memory) * (1 << len(traded))
        if best is None or is_cheaper(cost, best.cost):
            starts = _span([stride(label) for label in in_registers])
            first_lanes = _span([1 << label if label >= 0 else 0 for label in in_registers])
            runs = tuple(
                tuple(Run(start + distances[lane], first + numbers[lane]) for lane in order[::run_length])
                for start, first in zip(starts, first_lanes, strict=True)
            )
            values = tuple(_span([stride(label) for label in traded]))
            best = Transposition(run_length, runs, permutation, shuffles, values, cost)
    return best


_Arrangement = tuple[float, Labels, Labels, tuple[tuple[Shuffle, int], ...]]


@lru_cache(maxsize=1 << 12)
def _arrangements(register: Register, traded: Labels, address: Labels, loading: bool) -> list[_Arrangement]:
    """The orders of the bits on the memory side that a shuffle for each of `traded` gives, cheapest first."""
    found: list[_Arrangement] = [(0.0, tuple(range(register.lane_bits)), traded, ())]
    for _ in traded:
        reached: dict[tuple[Labels, Labels], _Arrangement] = {}
        for cost, in_lanes, in_registers, shuffles in found:
            for bit, entering in enumerate(in_registers):
                for shuffle in register.shuffles if entering < 0 else ():
                    old = (*in_lanes, entering)
                    # The search starts from the values, so for a load it runs each shuffle backwards.
                    sources = [shuffle.bits.index(p) for p in range(len(old))] if loading else shuffle.bits
                    *new, leaving = (old[source] for source in sources)
                    key = tuple(new), (*in_registers[:bit], leaving, *in_registers[bit + 1 :])
                    total = cost + shuffle.cost * register.pipes.shuffle
                    if leaving not in address and (key not in reached or is_cheaper(total, reached[key][0])):
                        steps = ((shuffle, bit), *shuffles) if loading else (*shuffles, (shuffle, bit))
                        reached[key] = total, *key, steps
        found = list(reached.values())
    return by_cost((each for each in found if set(address) <= set(each[1])), lambda each: each[0])

"""Plans the loads, stores and shuffles that move values between memory and the lanes of registers.

Memory is moved in runs of 2^m consecutive scalars. Each of a run's m address bits is either a bit of the
lane number, or tells two of the pass's values apart. Shuffles then trade the second kind for lane bits.
Splitting complex numbers, the v×v transpose L(v², v) and loading by lanes are all cases of this.

For example, an SSE2 pass wants the real parts of two complex doubles in one value and the imaginary parts in
another. Memory holds re0 im0 re1 im1, so address bit 0 picks re or im, and address bit 1 picks the number.

    two loads of runs of two    (re0, im0), (re1, im1)    bit 0 picks the lane, and bit 1 the register
    `unpacklo`, `unpackhi`      (re0, re1), (im0, im1)    bit 1 picks the lane, and bit 0 the register

The search goes through each run length. `_arrangements` lists what the shuffles can make of the bits, with
one shuffle for each bit that must be traded, and `_transposition` adds the loads or stores and keeps the
cheapest.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from math import inf
from typing import NamedTuple

from tpcc.immutable import value_class
from tpcc.machine.cycles import by_cost, cheapest, is_cheaper
from tpcc.machine.registers import Register, Shuffle, subset_sums

Labels = tuple[int, ...]
"""What each bit of a lane's or a register's number means. Bit b of the pass's lane number has the label b.
Address bit b, where it tells values apart, has the negative label ~b."""

# The unit of these costs is one shuffle. Inserting a run from memory gets a little over half, so that one
# whole load wins a tie. The cost of permuting one register's lanes is a guess.
_INSERT_COST = 0.55
_PERMUTATION_COST = 1.5


class Run(NamedTuple):
    offset: int
    lane: int
    """A lane that the run belongs to, for index tables."""


@value_class
class Transposition:
    """How 2^k registers of runs become 2^k values, or the other way."""

    run_length: int
    runs: tuple[tuple[Run, ...], ...]
    """For each register on the memory side."""
    permutation: tuple[int, ...] | None
    """Reorders each register on the memory side: lane i takes lane permutation[i]. None if not needed."""
    shuffles: tuple[tuple[Shuffle, int], ...]
    """In the order of execution. Each comes with a bit b, and pairs register r with register r + 2^b."""
    values: tuple[int, ...]
    """The offset of each value in lane 0."""
    cost: float


class Transfer(NamedTuple):
    base: int
    """Is added to every offset of the transposition."""
    transposition: Transposition


class LaneStrides(NamedTuple):
    """For each bit of the lane number: how far it moves an address, and whether an index table does that."""

    strides: tuple[int, ...]
    looked_up: tuple[bool, ...]


@lru_cache(maxsize=1 << 14)
def plan_transfers(
    register: Register, lanes: LaneStrides, offsets: tuple[int, ...], loading: bool, room: tuple[int, int]
) -> tuple[float, tuple[Transfer, ...]]:
    """The cheapest way found to move the values at these offsets: its cycles, and its transfers.

    A load may also read offsets that nothing wants, from room[0] to room[1].
    """
    lengths = sorted(register.loads if loading else register.stores)
    run_bits = (length.bit_length() - 1 for length in lengths)
    found = (_transposition(register, lanes, bits, loading) for bits in run_bits)
    candidates = [candidate for candidate in found if candidate]
    wanted, left = set(offsets), set(offsets)  # `left` loses the offsets that have been moved.

    def may_move(moved: list[int]) -> bool:
        if wanted.issuperset(moved):
            return True
        return loading and room[0] <= min(moved) and max(moved) <= room[1]

    thriftiest = cheapest(candidates, lambda candidate: candidate.cost / len(candidate.values))

    def best_transfer(offset: int) -> Transfer:
        """Of the transfers that include this offset, the one with the least cost for each new value."""
        # Most often the thriftiest one can start here and move only new values. Nothing beats that.
        base = offset - min(thriftiest.values)
        if left.issuperset([base + value for value in thriftiest.values]):
            return Transfer(base, thriftiest)
        least = inf
        for candidate in candidates:
            # Try the offset as each of the candidate's values, unless even full use could not win.
            for value_at_offset in candidate.values:
                if not is_cheaper(candidate.cost / len(candidate.values), least):
                    break
                base = offset - value_at_offset
                moved = [base + value for value in candidate.values]
                if not may_move(moved):
                    continue
                cost_each = candidate.cost / len(left.intersection(moved))
                if is_cheaper(cost_each, least):
                    least, best = cost_each, Transfer(base, candidate)
        # Some candidate always suits. At worst it is the one with runs of a single scalar.
        return best

    transfers = []
    for offset in offsets:
        if offset in left:
            best = best_transfer(offset)
            transfers.append(best)
            left.difference_update([best.base + value for value in best.transposition.values])
    return sum(transfer.transposition.cost for transfer in transfers), tuple(transfers)


def _memory_cycles(register: Register, run_length: int, loading: bool) -> float:
    """The cycles to load or store one register in runs of that length."""
    prices = register.prices
    runs = register.lanes // run_length
    move = prices.load if loading else prices.store
    if register.gather and runs > 1:
        return register.gather * move
    # Each run after the first is inserted into the register, or extracted from it by a whole shuffle.
    join = _INSERT_COST * prices.shuffle if loading else prices.shuffle
    return runs * move + (runs - 1) * join


def _offsets(labels: Labels, lanes: LaneStrides) -> list[int]:
    """For each number whose bits have those labels, its offset in memory."""
    return subset_sums([lanes.strides[label] if label >= 0 else 1 << ~label for label in labels])


def _lane_numbers(labels: Labels) -> list[int]:
    """For each number whose bits have those labels, the lane of the pass that it belongs to."""
    return subset_sums([1 << label if label >= 0 else 0 for label in labels])


@lru_cache(maxsize=1 << 14)
def _transposition(
    register: Register, lanes: LaneStrides, run_bits: int, loading: bool
) -> Transposition | None:
    """The cheapest transposition for runs of 2^run_bits scalars. None if the register lacks the shuffles."""
    # A negative stride also fills a run, backwards. The permutation below turns it round.
    lane_bit_of_stride = {abs(s): bit for bit, s in enumerate(lanes.strides) if not lanes.looked_up[bit]}
    # The label of each address bit within a run. Shuffles must trade those that tell values apart.
    address = tuple(lane_bit_of_stride.get(1 << bit, ~bit) for bit in range(run_bits))
    traded = tuple(label for label in address if label < 0)
    run_length = 1 << run_bits
    register_count = 1 << len(traded)
    memory = _memory_cycles(register, run_length, loading)
    every_lane = list(range(register.lanes))

    best: Transposition | None = None
    for cost, in_lanes, in_registers, shuffles in _arrangements(register, traded, address, loading):
        if best and not is_cheaper((cost + memory) * register_count, best.cost):
            break
        offsets = _offsets(in_lanes, lanes)
        # A lane's run is named by the lane's number, with the bits that address within a run cleared.
        run_of = subset_sums([0 if label in address else 1 << bit for bit, label in enumerate(in_lanes)])
        # The lanes as memory has them: run by run, and ascending within a run.
        order = sorted(every_lane, key=lambda lane: (run_of[lane], offsets[lane]))
        permutation = None
        if order != every_lane:
            # A store brings the lanes into memory's order, and a load does the inverse.
            permutation = tuple(map(order.index, every_lane) if loading else order)
            if register.permutation(permutation) is None:
                continue
            cost += _PERMUTATION_COST * register.prices.shuffle
        cost = (cost + memory) * register_count
        if best is None or is_cheaper(cost, best.cost):
            numbers = _lane_numbers(in_lanes)
            first_register = [Run(offsets[lane], numbers[lane]) for lane in order[::run_length]]
            starts = zip(_offsets(in_registers, lanes), _lane_numbers(in_registers), strict=True)
            runs = tuple(
                tuple(Run(offset + run.offset, lane + run.lane) for run in first_register)
                for offset, lane in starts
            )
            values = tuple(_offsets(traded, lanes))
            best = Transposition(run_length, runs, permutation, shuffles, values, cost)
    return best


class _Arrangement(NamedTuple):
    """What the bits mean on the memory side of some shuffles."""

    cost: float
    in_lanes: Labels
    in_registers: Labels
    shuffles: tuple[tuple[Shuffle, int], ...]


@lru_cache(maxsize=1 << 12)
def _arrangements(register: Register, traded: Labels, address: Labels, loading: bool) -> list[_Arrangement]:
    """The memory sides that one shuffle for each traded bit can reach, the cheapest first.

    It keeps only those with all of a run's address bits in the lanes, so that a register holds whole runs.
    """
    found = [_Arrangement(0.0, tuple(range(register.lane_bits)), traded, ())]
    for _ in traded:
        reached: dict[tuple[Labels, Labels], _Arrangement] = {}
        for before in found:
            for after in _one_more_shuffle(before, register, address, loading):
                key = after.in_lanes, after.in_registers
                if key not in reached or is_cheaper(after.cost, reached[key].cost):
                    reached[key] = after
        found = list(reached.values())
    whole_runs = (each for each in found if set(address) <= set(each.in_lanes))
    return by_cost(whole_runs, lambda each: each.cost)


def _one_more_shuffle(
    before: _Arrangement, register: Register, address: Labels, loading: bool
) -> Iterator[_Arrangement]:
    """Each way to bring an address bit into the lanes, in place of a bit that is not one of the run's."""
    for bit, entering in enumerate(before.in_registers):
        is_lane_bit = entering >= 0
        if is_lane_bit:
            continue
        # As in `Shuffle.bits`, the top bit tells the two registers apart.
        old = (*before.in_lanes, entering)
        for shuffle in register.shuffles:
            # The search starts from the values, so for a load it runs each shuffle backwards.
            sources = [shuffle.bits.index(p) for p in range(len(old))] if loading else shuffle.bits
            *in_lanes, leaving = (old[source] for source in sources)
            if leaving in address:
                continue
            in_registers = (*before.in_registers[:bit], leaving, *before.in_registers[bit + 1 :])
            step = shuffle, bit
            shuffles = (step, *before.shuffles) if loading else (*before.shuffles, step)
            cost = before.cost + shuffle.cost * register.prices.shuffle
            yield _Arrangement(cost, tuple(in_lanes), in_registers, shuffles)

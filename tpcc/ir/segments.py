"""A pass cut into register-length segments, and the groups of loads and stores that it then has."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from functools import cache, cached_property
from math import ceil, prod
from typing import NamedTuple

import numpy as np

from tpcc.immutable import value_class
from tpcc.ir.index import Extents, Index, Integers
from tpcc.ir.passes import Access, Buffer
from tpcc.ir.sources import Factor
from tpcc.machine.registers import Register, on_samples
from tpcc.machine.transfers import LaneStrides, Transfer, plan_transfers


@value_class
class Segments:
    """Which iterations share a register.

    Where the lanes do not divide a loop, the last segment starts early and repeats some work, so that it
    needs no code of its own. A strided register shortens its vector length instead. A register with masks
    can take a whole loop that has fewer iterations than the register has lanes.
    """

    register: Register
    extents: Extents
    steps: tuple[int, ...]
    """How many iterations of each loop one segment takes."""
    bits: tuple[tuple[int, int], ...] = ()
    """For each bit of the lane number, a loop and what the bit adds to that loop's counter.

    With ((1, 1), (1, 2), (0, 1)), lanes 0 to 3 take four iterations of loop 1. Lanes 4 to 7 take the same
    in the next iteration of loop 0.
    """

    @property
    def lanes(self) -> int:
        return prod(self.steps)

    @cached_property
    def counts(self) -> Extents:
        """The segments of each loop."""
        return tuple(ceil(extent / step) for extent, step in zip(self.extents, self.steps, strict=True))

    @cached_property
    def total(self) -> int:
        """How often the body runs. A scalable register goes through a segment in several strips."""
        if not self.register.scalable:
            return prod(self.counts)
        extent = self.extents[self.lane_loop]
        strips = ceil(extent / self.register.lanes)
        return prod(self.extents) // extent * strips

    @property
    def lane_loop(self) -> int:
        """The one loop that a strided register's lanes run along."""
        return self.steps.index(max(self.steps))

    def split(self, loop: int, extents: Extents) -> Segments:
        """The segments once `Pass.split` on `loop` has given `extents`. The inner loop keeps the lanes."""
        steps = (*self.steps[:loop], 1, *self.steps[loop:])
        # The new outer loop takes the number `loop`, so the loops from there on move up by one.
        bits = tuple((old + 1 if old >= loop else old, weight) for old, weight in self.bits)
        return Segments(self.register, extents, steps, bits)

    def is_ragged(self, loop: int) -> bool:
        """Whether the loop is not a whole number of segments."""
        return self.extents[loop] % self.steps[loop] != 0

    @property
    def overlaps(self) -> bool:
        """Whether a last segment starts early, and so repeats some iterations."""
        return not self.register.strided and any(map(self.is_ragged, range(len(self.extents))))

    @property
    def is_masked(self) -> bool:
        """Whether a segment fills only a part of the register, as 6 iterations do in 8 lanes."""
        register_lanes = 1 << len(self.bits)
        return self.lanes < register_lanes

    @property
    def can_work_in_place(self) -> bool:
        """False if segments overlap, since the last would read what the one before has overwritten.

        It is False with masks too, which would be slow: a masked load waits for the stores beside it.
        """
        return not (self.overlaps or self.is_masked)

    def varies_by_lane(self, position: Index) -> bool:
        return any(step > 1 and position.varies_with(loop) for loop, step in enumerate(self.steps))

    def tables_signs(self, factors: Sequence[Factor]) -> bool:
        """Whether the factors' table should also hold the signs that a product by i needs.

        In a register of whole complex numbers, i·(a, b) = (−b, a) is a swap and the signs (−1, 1, −1, 1, …).
        A table with those signs saves an instruction, but needs an entry for each lane. It has those entries
        anyway if the factors differ by lane, and they are few if the register has only two lanes.

        Factors that are the same in every iteration have no table, and real ones need no product by i.
        """
        holds_several_numbers = self.lanes > 2
        if holds_several_numbers:
            has_room = any(self.varies_by_lane(factor.position) for factor in factors)
        else:
            has_room = not all(factor.position.is_fixed for factor in factors)
        return has_room and not all(factor.source.is_real for factor in factors)

    def lane_counters(self, loop: int) -> Integers:
        """What each lane adds to the loop's counter."""
        lanes = np.arange(self.lanes, dtype=np.int64)
        if self.register.strided and self.steps[loop] > 1:
            return lanes
        added = np.zeros_like(lanes)
        for bit, (own_loop, weight) in enumerate(self.bits):
            if own_loop == loop:
                added += (lanes >> bit & 1) * weight
        return added

    def lane_distance(self, strides: Sequence[int], lane: int) -> int:
        """From lane 0 to that lane, for a position with these strides."""
        set_bits = [self.bits[bit] for bit in range(len(self.bits)) if lane >> bit & 1]
        return sum(strides[loop] * weight for loop, weight in set_bits)

    def starts(self, loop: int) -> Integers:
        """The loop's counter in lane 0 of each segment. 6 on 4 lanes gives [0, 2], or [0, 4] if strided."""
        starts = np.arange(0, self.extents[loop], self.steps[loop], dtype=np.int64)
        return starts if self.register.strided else np.minimum(starts, self.extents[loop] - self.steps[loop])


@value_class
class Layout:
    """Where a buffer keeps its scalars. By default, in the formula's order."""

    block: tuple[int, ...] = ()
    """Reorders the scalars in each block: bit p of the address is bit block[p] of the position.

    With (1, 0), r0 i0 r1 i1 is stored as r0 r1 i0 i1.
    """
    plane: int = 0
    """If not 0, all real parts come first, and each imaginary part lies this far after its real part."""

    def address(self, position: int) -> int:
        if self.plane:
            element, part = divmod(position, 2)
            return element + part * self.plane
        moves = _moves_in_block(self.block)
        return position + moves[position % len(moves)]

    def distance(self, stride: int) -> int:
        """The distance in memory for a stride between positions. `_fits` must allow the stride."""
        return self.address(stride) if stride > 0 else -self.address(-stride)

    def size_of(self, buffer: Buffer) -> int:
        if self.plane:
            return self.plane + buffer.size // 2
        block_size = 1 << len(self.block)
        return ceil(buffer.size / block_size) * block_size


@cache
def _moves_in_block(bits: tuple[int, ...]) -> list[int]:
    """The distance from each position in a block to its address.

    The bits (1, 0) turn r0 i0 r1 i1 into r0 r1 i0 i1, so the distances are 0, 1, −1 and 0.
    """
    moves = []
    for position in range(1 << len(bits)):
        address = sum((position >> old & 1) << new for new, old in enumerate(bits))
        moves.append(address - position)
    return moves


NATURAL = Layout()


class AccessGroup(NamedTuple):
    """Accesses that move together: they differ by constant offsets from `position`."""

    buffer: Buffer
    position: Index
    lanes: LaneStrides
    offsets: dict[int, int]
    """For each access's offset in the pass, its distance in memory from `position`."""
    size: int
    """The scalars of the buffer, in its layout."""

    def transfers(self, segments: Segments, loading: bool) -> tuple[float, tuple[Transfer, ...]]:
        """The cycles for one segment, and the loads or stores with their shuffles.

        A strided register or a single lane has none to plan: each offset is one plain load or store.
        """
        offsets = tuple(sorted(self.offsets.values()))
        if segments.register.strided or segments.lanes == 1:
            prices = segments.register.prices
            each = prices.load if loading else prices.store
            return len(offsets) * each * self._slowness(segments), ()
        register = on_samples(segments.register, self.buffer.samples)
        return plan_transfers(register, self.lanes, offsets, loading, self._room(segments, offsets[-1]))

    def _room(self, segments: Segments, last_offset: int) -> tuple[int, int]:
        """The least and greatest offsets from `position` that stay inside the buffer in every segment."""
        if self.buffer.pitch:
            # An empty range, since what lies between the rows need not be memory at all.
            return 0, -1
        # First the bounds of lane 0, whose counter goes up to extent - step.
        loops = zip(segments.extents, segments.steps, strict=True)
        lane_0_extents = tuple(extent - step + 1 for extent, step in loops)
        low, high = self.position.bounds(lane_0_extents)
        # The other lanes lie before or after lane 0.
        low += sum(stride for stride in self.lanes.strides if stride < 0)
        high += sum(stride for stride in self.lanes.strides if stride > 0)
        to_buffer_start, to_buffer_end = -low, self.size - 1 - high
        # No load reaches more than one register's length past the group's own offsets.
        return max(to_buffer_start, -segments.lanes), min(to_buffer_end, last_offset + segments.lanes)

    def _slowness(self, segments: Segments) -> float:
        """How many times slower than a consecutive access it is: the stride, up to the cost of a gather."""
        gather = segments.register.gather
        if not gather:
            return 1
        stride = self.position.strides[segments.lane_loop]
        if stride <= 0 or self.position.is_irregular_in(segments.lane_loop):
            return gather
        return min(stride, gather)


def access_groups(
    accesses: Iterable[Access], segments: Segments, layout: Layout = NATURAL
) -> list[AccessGroup] | None:
    """A group for each buffer and `Index.path`. None if the layout does not leave the addresses regular."""
    by_path: defaultdict[tuple[Buffer, Hashable], list[Index]] = defaultdict(list)
    for buffer, position in accesses:
        # `position[1:]` is `position.path`: all the fields but the offset.
        by_path[buffer, position[1:]].append(position)
    groups = []
    for (buffer, _), positions in by_path.items():
        first = positions[0]
        _, strides, lookup, run_time = first
        offsets = {position.offset for position in positions}
        lane_strides = [strides[loop] * weight for loop, weight in segments.bits]
        if layout != NATURAL:
            if not _fits(layout, first, offsets, lane_strides, segments):
                return None
            lane_strides = [layout.distance(stride) for stride in lane_strides]
            if layout.plane:
                # A plane holds only every second scalar. With blocks the strides stay, since each segment
                # starts a whole number of blocks after the one before.
                strides = tuple(stride // 2 for stride in strides)
            addresses = list(map(layout.address, offsets))
        else:
            addresses = list(offsets)
        base = min(addresses)
        from_base = {offset: address - base for offset, address in zip(offsets, addresses, strict=True)}
        irregular = tuple(first.is_irregular_in(loop) for loop, _ in segments.bits)
        lanes = LaneStrides(tuple(lane_strides), irregular)
        position = Index(base, strides, lookup, run_time)
        groups.append(AccessGroup(buffer, position, lanes, from_base, layout.size_of(buffer)))
    return groups


def groups_in(
    buffer: Buffer, accesses: Iterable[Access], segments: Segments, layout: Layout
) -> list[AccessGroup]:
    """The groups of the accesses to one buffer, whose layout is known to suit them."""
    own = (access for access in accesses if access.buffer is buffer)
    return access_groups(own, segments, layout) or []


def _fits(
    layout: Layout, position: Index, offsets: set[int], lane_strides: list[int], segments: Segments
) -> bool:
    """Whether the addresses in the layout are still an offset plus strides."""
    if position.lookup is not None or segments.is_masked:
        return False
    if layout.plane:
        return all(stride % 2 == 0 for stride in position.strides)
    # From one segment to the next, a position must move by whole blocks. The last one may start early.
    size = 1 << len(layout.block)
    for stride, step, extent in zip(position.strides, segments.steps, segments.extents, strict=True):
        last_start = extent - step
        has_several_segments = last_start != 0
        if has_several_segments and (stride * step % size or stride * last_start % size):
            return False
    # Within a block, each bit of the lane number must flip one bit of the position, and a different one.
    within = [stride for stride in lane_strides if stride % size]
    bits = {abs(stride) for stride in within}
    are_single_bits = all(bit < size and bit.bit_count() == 1 for bit in bits)
    are_different = len(bits) == len(within)
    if not (are_single_bits and are_different):
        return False
    # No carry may follow: a bit that is added must be clear, and one that is subtracted must be set.
    for stride in within:
        bit = abs(stride)
        wanted = bit if stride < 0 else 0
        if any(offset & bit != wanted for offset in offsets):
            return False
    return True

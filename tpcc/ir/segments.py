"""A pass cut into register-length segments, and the streams of memory that it then moves."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from tpcc.ir.index import Extents, Index, Integers, Lookup
from tpcc.ir.passes import Access, Buffer
from tpcc.ir.sources import Factor
from tpcc.machine.registers import Register, on_samples
from tpcc.machine.transfers import LaneStrides, Transfer, plan_transfers


@dataclass(frozen=True)
class Segments:
    """Which iterations share a register.

    Where the register does not divide a loop, the last segment starts early and repeats some work, so that
    it needs no code of its own. A strided register shortens its vector length instead, and one with masks can
    take the whole of a loop that is shorter than it.
    """

    register: Register
    extents: Extents
    steps: tuple[int, ...]
    """How many iterations of each loop one segment takes."""
    bits: tuple[tuple[int, int], ...] = ()
    """For each bit of the lane number, its loop and its weight there."""

    @property
    def lanes(self) -> int:
        return prod(self.steps)

    @cached_property
    def counts(self) -> Extents:
        return tuple(-(-extent // step) for extent, step in zip(self.extents, self.steps, strict=True))

    @cached_property
    def total(self) -> int:
        """How often the body runs. A scalable register goes through a segment in several strips."""
        if not self.register.scalable:
            return prod(self.counts)
        extent = self.extents[self.lane_loop]
        return prod(self.extents) // extent * -(-extent // self.register.lanes)

    @property
    def lane_loop(self) -> int:
        """Of a strided register."""
        return self.steps.index(max(self.steps))

    def is_ragged(self, loop: int) -> bool:
        return self.extents[loop] % self.steps[loop] != 0

    @property
    def overlaps(self) -> bool:
        return not self.register.strided and any(map(self.is_ragged, range(len(self.extents))))

    @property
    def is_masked(self) -> bool:
        return self.lanes < 1 << len(self.bits)

    @property
    def can_work_in_place(self) -> bool:
        """A masked load would wait for the stores beside it, as if they overlapped."""
        return not (self.overlaps or self.is_masked)

    def varies_by_lane(self, position: Index) -> bool:
        return any(step > 1 and position.varies_with(loop) for loop, step in enumerate(self.steps))

    def tables_signs(self, factors: Sequence[Factor]) -> bool:
        """For whole complex numbers: whether the factors' table can hold the signs of a product by i too.

        It can if it has an entry for each lane anyway, or if a register is just one number.
        """
        moves = self.varies_by_lane if self.lanes > 2 else lambda position: not position.is_fixed
        return any(moves(f.position) for f in factors) and not all(f.source.is_real for f in factors)

    def lane_counters(self, loop: int) -> Integers:
        """What each lane adds to the loop's counter."""
        lanes = np.arange(self.lanes, dtype=np.int64)
        if self.register.strided:
            return lanes * (self.steps[loop] > 1)
        return sum(((lanes >> bit & 1) * w for bit, (at, w) in enumerate(self.bits) if at == loop), 0 * lanes)

    def starts(self, loop: int) -> Integers:
        starts = np.arange(0, self.extents[loop], self.steps[loop], dtype=np.int64)
        return starts if self.register.strided else np.minimum(starts, self.extents[loop] - self.steps[loop])


@dataclass(frozen=True)
class Layout:
    """Where a buffer keeps its scalars. By default, in the formula's order."""

    block: tuple[int, ...] = ()
    """Bit p of a scalar's address is bit block[p] of its position: v real parts, then v imaginary parts."""
    plane: int = 0
    """Or else, odd positions lie this far after the even ones: all real parts, then all imaginary parts."""

    def address(self, position: int) -> int:
        if self.plane:
            return position // 2 + position % 2 * self.plane
        moves = _moves_in_block(self.block)
        return position + moves[position % len(moves)]

    def size_of(self, buffer: Buffer) -> int:
        if self.plane:
            return self.plane + buffer.size // 2
        return buffer.size + -buffer.size % (1 << len(self.block))


@cache
def _moves_in_block(bits: tuple[int, ...]) -> list[int]:
    positions = range(1 << len(bits))
    return [sum((p >> old & 1) << new for new, old in enumerate(bits)) - p for p in positions]


NATURAL = Layout()


class Stream(NamedTuple):
    """Accesses that move together: they differ by constant offsets from `position`."""

    buffer: Buffer
    position: Index
    lanes: LaneStrides
    offsets: dict[int, int]
    """From the offset in the pass to the one in memory."""
    size: int

    def transfers(self, segments: Segments, loading: bool) -> tuple[float, tuple[Transfer, ...]]:
        offsets, pipes = tuple(sorted(self.offsets.values())), segments.register.pipes
        if segments.register.strided or segments.lanes == 1:
            return len(offsets) * (pipes.load if loading else pipes.store) * self._slowness(segments), ()
        reach = offsets[-1] + segments.lanes
        low, high = _reach(self, segments)
        room = max(-low, -segments.lanes), min(self.size - 1 - high, reach)
        # What lies between the rows need not be memory at all.
        room = (0, -1) if self.buffer.pitch else room
        return plan_transfers(
            on_samples(segments.register, self.buffer.samples), self.lanes, offsets, loading, room
        )

    def _slowness(self, segments: Segments) -> float:
        """Of a strided access, against a consecutive one. Near elements share their trips to memory."""
        if not (most := segments.register.pipes.gather):
            return 1
        stride = self.position.strides[segments.lane_loop]
        return min(stride, most) if stride > 0 and not self.position.looks_up(segments.lane_loop) else most


def _reach(stream: Stream, segments: Segments) -> tuple[int, int]:
    starts = tuple(extent - step + 1 for extent, step in zip(segments.extents, segments.steps, strict=True))
    low, high = stream.position.bounds(starts)
    strides = stream.lanes.strides
    return low + sum(s for s in strides if s < 0), high + sum(s for s in strides if s > 0)


def streams(accesses: Iterable[Access], segments: Segments, layout: Layout = NATURAL) -> list[Stream] | None:
    """None if the layout does not leave the addresses regular."""
    groups: defaultdict[tuple[Buffer, tuple[int, ...], Lookup | None], set[int]] = defaultdict(set)
    for buffer, (offset, strides, lookup) in accesses:
        groups[buffer, strides, lookup].add(offset)
    found = []
    for (buffer, strides, lookup), offsets in groups.items():
        position = Index(0, strides, lookup)
        lanes = [position.strides[loop] * weight for loop, weight in segments.bits]
        if layout != NATURAL:
            if not _fits(layout, position, offsets, lanes, segments):
                return None
            lanes = [layout.address(abs(stride)) * (1 if stride > 0 else -1) for stride in lanes]
            strides = tuple(stride // 2 for stride in strides) if layout.plane else strides
        addresses = {offset: layout.address(offset) for offset in offsets}
        base = min(addresses.values())
        looked_up = tuple(position.looks_up(loop) for loop, _ in segments.bits)
        found.append(
            Stream(
                buffer,
                Index(base, strides, position.lookup),
                LaneStrides(tuple(lanes), looked_up),
                {offset: address - base for offset, address in addresses.items()},
                layout.size_of(buffer),
            )
        )
    return found


def _fits(layout: Layout, position: Index, offsets: set[int], lanes: list[int], segments: Segments) -> bool:
    if position.lookup is not None or segments.is_masked:
        return False
    if layout.plane:
        return all(stride % 2 == 0 for stride in position.strides)
    size = 1 << len(layout.block)
    for loop, (stride, step) in enumerate(zip(position.strides, segments.steps, strict=True)):
        last_start = segments.extents[loop] - step
        if last_start and (stride * step % size or stride * last_start % size):
            return False
    within = [stride for stride in lanes if stride % size]
    if any(abs(s) > size or abs(s).bit_count() != 1 for s in within) or len({*map(abs, within)}) < len(
        within
    ):
        return False
    return all(bool(offset & abs(stride)) == (stride < 0) for offset in offsets for stride in within)

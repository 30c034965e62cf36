"""Tables of constants and of looked-up positions, in the order in which a pass's loops use them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from tpcc.ir.body import Coefficient
from tpcc.ir.index import Index, Integers, Lookup
from tpcc.ir.segments import Segments

Slot = Coefficient | Lookup


@dataclass(eq=False)
class ConstantTable:
    """A table that one pass reads. Its shape is (rows, slots, width).

    There is a row for each segment of `loops`, the loops that the entries depend on. A slot is one
    coefficient or lookup that the body reads. The width is the number of lanes, or 1 if they all agree.
    """

    segments: Segments
    loops: tuple[int, ...]
    width: int
    slots: list[Slot]
    spacing: int = 1
    """If above 1, the table has no memory of its own. Its row r is row r·spacing of a longer table."""

    @property
    def holds_positions(self) -> bool:
        return isinstance(self.slots[0], Lookup)

    @property
    def row_length(self) -> int:
        return len(self.slots) * self.width

    @property
    def size(self) -> int:
        return prod(self.segments.counts[loop] for loop in self.loops) * self.row_length

    def stride(self, loop: int) -> int:
        """The distance from one segment of the loop to the next."""
        if loop not in self.loops:
            return 0
        inside = self.loops[self.loops.index(loop) + 1 :]
        return prod(self.segments.counts[i] for i in inside) * self.row_length * self.spacing

    def counter(self, loop: int) -> Integers:
        """The loop's counter for each row and lane.

        The array broadcasts to a shape with one axis for each of `loops`, and a last axis for the lanes.
        A loop of 8 on 4 lanes gives [[0, 1, 2, 3], [4, 5, 6, 7]].
        """
        counters = self.segments.lane_counters(loop)[: self.width]
        if loop in self.loops:
            # There is one later axis for each loop inside this one, and one for the lanes.
            later_axes = len(self.loops) - self.loops.index(loop)
            counters = counters + self.segments.starts(loop).reshape(-1, *[1] * later_axes)
        # A lane past the end of the loop repeats the last iteration.
        return np.minimum(counters, self.segments.extents[loop] - 1)

    def identity(self, slot: Slot) -> Hashable:
        """Equal for slots with the same values, however their passes number the loops."""
        if isinstance(slot, Lookup):
            # The values of lookups are not compared. This key holds the table, so no other table has it.
            return self, slot
        paths = tuple((source, self._path(position)) for source, position in slot.factors)
        return slot.ring, slot.part, slot.column, paths

    def _path(self, position: Index) -> Hashable:
        """How the position moves from lane to lane and from row to row."""
        if position.lookup is not None:
            return self, position
        by_loop = zip(position.strides, self._lane_counters, strict=True)
        by_lane = sum(stride * counters for stride, counters in by_loop)
        extents, steps = self.segments.extents, self.segments.steps
        by_row = tuple((extents[loop], steps[loop], position.strides[loop]) for loop in self.loops)
        return position.offset, by_row, np.asarray(by_lane).tobytes()

    @cached_property
    def _lane_counters(self) -> list[Integers]:
        """For each loop of the pass, what each lane adds to its counter."""
        return [self.segments.lane_counters(loop)[: self.width] for loop in range(len(self.segments.extents))]


PassTables = Mapping[Slot, tuple[ConstantTable, int]]
"""Each slot's table, and its offset in a row."""

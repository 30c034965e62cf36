"""Finds the iteration of one pass that touches the position that another pass touches.

Strides that nest like the digits of a number make this a change of base, and loops are split until every
digit lines up. Where they never do, a table of iterations stands in.

For example, a copy writes b[4p + q] for p < 2 and q < 4, and its reader wants b[i] for i < 8. The counter i
runs over both digits, so `Misaligned` asks for it to be split into 4·i₁ + i₀. Then p = i₁ and q = i₀, and no
division reaches the C.
"""

from __future__ import annotations

from math import gcd, prod

import numpy as np

from tpcc.ir.index import Extents, Index, counter_grid, tabulated

Counters = tuple[Index, ...]
"""One pass's loop counters, as functions of another's."""

# The most iterations that a match by table goes through.
_LARGEST_TABLE = 1 << 21
# An `IterationTable` also has entries for the unused places between its positions. With those, it may be this
# many times as long as _LARGEST_TABLE.
_MOST_SPREAD = 4
# If a position has an index table already, a new table may have _SHORT_TABLE entries, or _MOST_TABLE_GROWTH
# times as many as the old one.
_SHORT_TABLE, _MOST_TABLE_GROWTH = 1 << 14, 64
# If neither position has an index table, a new table would make the pass load lane by lane. Past this
# length, a separate vector pass is faster.
_LARGEST_NEEDLESS_TABLE = 256


class Misaligned(Exception):
    """The match needs this loop to be split first."""

    def __init__(self, loop: int, inner: int) -> None:
        self.loop, self.inner = loop, inner


def reach(position: Index, extents: Extents) -> range:
    """A range that holds every value of the position. It rules out most matches at little cost."""
    low, high = position.bounds(extents)
    step = 1 if position.lookup else gcd(*position.strides)
    return range(low, high + 1, max(step, 1))


class Digits:
    """Finds a pass's counters from a position. With the strides (4, 1), position 6 has the digits (1, 2)."""

    def __init__(self, strides: tuple[int, ...], extents: Extents) -> None:
        self.strides, self.extents = strides, extents
        moving = (loop for loop, extent in enumerate(extents) if extent > 1)
        self.order = sorted(moving, key=lambda loop: -abs(strides[loop]))
        """The loops of more than one iteration, from the longest stride to the shortest."""
        self.lowest, _ = Index(0, strides).bounds(extents)
        """The least position, counted from the offset. It is 0 unless a stride is negative."""
        self._steps: dict[tuple[tuple[int, ...], Extents], list[tuple[int, ...]] | None] = {}
        self.nested = True
        """Whether each stride is longer than all that the shorter ones span."""
        span = 0
        for loop in reversed(self.order):
            self.nested &= abs(strides[loop]) > span
            span += abs(strides[loop]) * (extents[loop] - 1)

    def of(self, distance: int) -> list[int] | None:
        """How many of each stride make up the distance. None if something is left over."""
        digits = [0] * len(self.extents)
        for loop in self.order:
            digits[loop], distance = divmod(distance, abs(self.strides[loop]))
        return None if distance else digits

    def match(self, offset: int, wanted: Index, extents: Extents) -> Counters | None:
        """The counters at which `offset` plus the strides gives `wanted`, in every iteration of its loops."""
        # The first iteration gives each digit its start, and `_steps_of` says how it moves from there.
        distance = wanted.offset - offset - self.lowest
        first = self.of(distance) if self.nested and distance >= 0 else None
        if first is None or any(digit >= extent for digit, extent in zip(first, self.extents, strict=True)):
            return None
        if (wanted.strides, extents) not in self._steps:
            self._steps[wanted.strides, extents] = self._steps_of(wanted.strides, extents)
        if (steps := self._steps[wanted.strides, extents]) is None:
            return None
        counters = []
        for start, strides, stride, extent in zip(first, steps, self.strides, self.extents, strict=True):
            found = Index(start, strides)
            low, high = found.bounds(extents)
            if low < 0 or high >= extent:
                return None
            if stride < 0:
                # This digit counts from the loop's last iteration.
                found = Index(extent - 1 - start, tuple(-step for step in strides))
            counters.append(found)
        return tuple(counters)

    def _steps_of(self, strides: tuple[int, ...], extents: Extents) -> list[tuple[int, ...]] | None:
        """Entry [d][l] is how much digit d changes in one iteration of the other pass's loop l."""
        steps_by_loop = []
        for loop, (stride, extent) in enumerate(zip(strides, extents, strict=True)):
            digits = self.of(abs(stride) if extent > 1 else 0)
            if digits is None:
                return None
            for step, base in zip(digits, self.extents, strict=True):
                carries = step and step * (extent - 1) >= base
                if carries:
                    # In base 8, steps of 2 carry into the next digit after every 4 iterations. An inner loop
                    # of 4 never carries. Steps of 3 carry at uneven intervals, so no split helps.
                    interval, rest = divmod(base, step)
                    split_helps = rest == 0 and interval > 1 and extent % interval == 0
                    if not split_helps:
                        return None
                    raise Misaligned(loop, interval)
            steps_by_loop.append([step if stride > 0 else -step for step in digits])
        return [tuple(steps[digit] for steps in steps_by_loop) for digit in range(len(self.extents))]


class IterationTable:
    """Inverts any positions that are all different, at a cost that grows with their number."""

    def __init__(self, positions: Index, extents: Extents) -> None:
        self.extents = extents
        self.lowest, highest = positions.bounds(extents)
        everywhere = np.broadcast_to(positions.at(counter_grid(extents)), extents).reshape(-1)
        self.iterations = np.full(highest - self.lowest + 1, -1)
        self.iterations[everywhere - self.lowest] = np.arange(prod(extents))
        """For each place from `lowest` on, the number of the iteration that touches it, or −1 for none."""
        self.are_distinct = np.count_nonzero(self.iterations >= 0) == prod(extents)

    def match(self, offset: int, wanted: Index, extents: Extents) -> Counters | None:
        places = wanted.at(counter_grid(extents)) - offset - self.lowest
        if not self.are_distinct or places.min() < 0 or places.max() >= len(self.iterations):
            return None
        iterations = np.asarray(self.iterations[places])
        if iterations.min() < 0:
            return None
        counters = np.unravel_index(iterations, self.extents) if self.extents else ()
        return tuple(tabulated(np.asarray(c, dtype=np.int64), len(extents)) for c in counters)


class Matcher:
    """Matches by digits where it can, and by table where that is worth it."""

    def __init__(self) -> None:
        self._digits: dict[tuple[object, ...], Digits] = {}
        self._tables: dict[tuple[object, ...], IterationTable] = {}

    def match(self, given: Index, given_extents: Extents, wanted: Index, extents: Extents) -> Counters | None:
        """For each iteration of the pass of `wanted`, the counters at which `given` is the same position.

        `given` belongs to another pass, with the loops `given_extents`. None if some iteration has no match.
        """
        key = given.path, given_extents
        regular = given.lookup is None and wanted.lookup is None
        if regular:
            if key not in self._digits:
                self._digits[key] = Digits(given.strides, given_extents)
            if (counters := self._digits[key].match(given.offset, wanted, extents)) is not None:
                return counters
        # A match by table goes through every iteration, so first rule out what is too long or must fail.
        if max(prod(extents), prod(given_extents)) > _longest_table(given, wanted):
            return None
        low, high = given.bounds(given_extents)
        wanted_low, wanted_high = wanted.bounds(extents)
        is_too_spread = high - low > _MOST_SPREAD * _LARGEST_TABLE
        lie_apart = wanted_high < low or wanted_low > high
        if is_too_spread or lie_apart:
            return None
        if regular and self._digits[key].nested:
            # If `given` misses the first wanted position, no table can match. So 4i never gives 6 + j.
            distance = wanted.offset - low
            if distance < 0 or self._digits[key].of(distance) is None:
                return None
        if key not in self._tables:
            self._tables[key] = IterationTable(given.shifted(-given.offset), given_extents)
        return self._tables[key].match(given.offset, wanted, extents)


def _longest_table(given: Index, wanted: Index) -> int:
    """The most iterations for which a match by table is worth it."""
    sizes = [position.lookup.values.size for position in (given, wanted) if position.lookup]
    if not sizes:
        return _LARGEST_NEEDLESS_TABLE
    return min(_LARGEST_TABLE, max(_SHORT_TABLE, _MOST_TABLE_GROWTH * max(sizes)))

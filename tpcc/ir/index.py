"""Positions as functions of a pass's loop counters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tpcc.ir.symbols import Symbol, Values, View, typical_values

Integers = NDArray[np.int64]
Extents = tuple[int, ...]


class Lookup:
    """The part of a position that no stride describes: an array with an axis for each loop.

    An axis of length 1 means that the loop has no effect.
    """

    def __init__(self, values: Integers) -> None:
        self.values = values
        self._key = values.shape, values.tobytes()

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lookup) and self._key == other._key


class Index(NamedTuple):
    """offset + Σ strides[l]·counter[l] + lookup[counters] + Σ symbol·index"""

    offset: int
    strides: tuple[int, ...]
    lookup: Lookup | None = None
    run_time: tuple[tuple[Symbol, Index], ...] = ()
    """The multiples of symbols. In x[pitch·(2i + 1) + 3], the index 2i + 1 goes with the symbol `pitch`."""

    def shifted(self, distance: int) -> Index:
        if not distance:
            return self
        offset, strides, lookup, run_time = self
        # Planning makes very many of these, and the usual constructor would take twice as long.
        return tuple.__new__(Index, (offset + distance, strides, lookup, run_time))

    def looks_up(self, loop: int) -> bool:
        return self.lookup is not None and self.lookup.values.shape[loop] > 1

    def is_irregular_in(self, loop: int) -> bool:
        """Whether the loop moves it by more than `strides` says: through a table, or by a run-time stride."""
        if self.looks_up(loop):
            return True
        return bool(self.run_time) and any(index.varies_with(loop) for _, index in self.run_time)

    def varies_with(self, loop: int) -> bool:
        if self.strides[loop]:
            return True
        # Most positions have neither a lookup nor a symbol, and testing that first saves a call.
        return bool(self.lookup or self.run_time) and self.is_irregular_in(loop)

    @property
    def is_fixed(self) -> bool:
        """Whether it is just its offset."""
        return self.lookup is None and not any(self.strides) and not self.run_time

    @property
    def path(self) -> tuple[object, ...]:
        """All its fields but the offset. So x[2i] and x[2i + 1] have the same path."""
        return self[1:]

    @property
    def components(self) -> list[Index]:
        """The part with no symbol, then each symbol's index. pitch·(2i + 1) + 3 gives 3 and 2i + 1."""
        if not self.run_time:
            return [self]
        return [self._replace(run_time=()), *(index for _, index in self.run_time)]

    @property
    def lookups(self) -> list[Lookup]:
        return [component.lookup for component in self.components if component.lookup]

    def mapped(self, change: Callable[[Index], Index]) -> Index:
        """With each of its components changed. A symbol whose index becomes 0 is dropped."""
        if not self.run_time:
            return change(self)
        terms = [(symbol, change(index)) for symbol, index in self.run_time]
        nonzero = tuple((symbol, index) for symbol, index in terms if index.offset or not index.is_fixed)
        return change(self.components[0])._replace(run_time=nonzero)

    def given(self, values: Values) -> Index:
        """With numbers for its symbols."""
        offset, strides, lookup, run_time = self
        for symbol, index in run_time:
            value = values[symbol]
            offset += value * index.offset
            strides = tuple(own + value * added for own, added in zip(strides, index.strides, strict=True))
            if index.lookup:
                earlier = lookup.values if lookup else 0
                lookup = Lookup(earlier + value * index.lookup.values)
        return Index(offset, strides, lookup)

    @property
    def typical(self) -> Index:
        """With typical values for its symbols. It is for weighing choices, and proves nothing."""
        if not self.run_time:
            return self
        return self.given(typical_values(symbol for symbol, _ in self.run_time))

    def bounds(self, extents: Extents) -> tuple[int, int]:
        """Positions lie between these two, inclusive."""
        assert not self.run_time
        low = high = self.offset
        for stride, extent in zip(self.strides, extents, strict=True):
            if stride < 0:
                low += stride * (extent - 1)
            else:
                high += stride * (extent - 1)
        if self.lookup is not None:
            return low + int(self.lookup.values.min()), high + int(self.lookup.values.max())
        return low, high

    def at(self, counters: Sequence[int | Integers]) -> Integers:
        """The positions for arrays of counters that broadcast together."""
        assert not self.run_time
        positions = np.asarray(self.offset, dtype=np.int64)
        for stride, counter in zip(self.strides, counters, strict=True):
            if stride:
                positions = positions + stride * counter
        if self.lookup is not None:
            subscripts = tuple(c if self.looks_up(loop) else 0 for loop, c in enumerate(counters))
            positions = positions + self.lookup.values[subscripts]
        return positions

    def substituted(self, counters: Sequence[Index], extents: Extents) -> Index:
        """This position in new loops with these extents. `counters` has each old counter in terms of the new.

        With i = 4j + k, the position 2i + 1 becomes 8j + 2k + 1.
        """
        if self.run_time:
            return self.mapped(lambda component: component.substituted(counters, extents))
        offset, strides = self.offset, [0] * len(extents)
        # The terms that come from a lookup, as arrays over the new loops.
        irregular = []
        for stride, counter in zip(self.strides, counters, strict=True):
            if stride:
                offset += stride * counter.offset
                for loop, step in enumerate(counter.strides):
                    if step:
                        strides[loop] += stride * step
                if counter.lookup is not None:
                    irregular.append(stride * counter.lookup.values)
        if self.lookup is not None:
            grid = counter_grid(extents)
            subscripts = tuple(c.at(grid) if self.looks_up(loop) else 0 for loop, c in enumerate(counters))
            irregular.append(np.asarray(self.lookup.values[subscripts]))
        if not irregular:
            return Index(offset, tuple(strides))
        # In the new loops, the looked-up parts may turn out to have strides after all.
        rest = tabulated(reduce(np.add, irregular), len(extents))
        return Index(offset + rest.offset, tuple(map(add, strides, rest.strides)), rest.lookup)


def counter_grid(extents: Extents) -> list[Integers]:
    """Each loop's counter values, along an axis of its own. (2, 3) gives [[0], [1]] and [[0, 1, 2]]."""
    grid = []
    for loop, extent in enumerate(extents):
        shape = with_item((1,) * len(extents), loop, extent)
        grid.append(np.arange(extent, dtype=np.int64).reshape(shape))
    return grid


def with_item(numbers: Sequence[int], place: int, number: int) -> tuple[int, ...]:
    """The extents or strides with one of them replaced."""
    return (*numbers[:place], number, *numbers[place + 1 :])


def signed_remainder(distance: int, modulus: int) -> int:
    """The remainder, with the sign of the distance."""
    return distance % modulus if distance >= 0 else -(-distance % modulus)


def tabulated(positions: Integers, loops: int) -> Index:
    """The index that gives these positions. A loop with even steps gets a stride, and the rest a lookup.

    [[5, 8, 6], [15, 18, 16]] gives the offset 5, the strides (10, 0), and the lookup [[0, 3, 1]].
    """
    is_one_number = not positions.shape
    if is_one_number:
        positions = positions.reshape((1,) * loops)
    strides = [0] * loops
    for loop in range(loops):
        if positions.shape[loop] > 1:
            steps = np.diff(positions, axis=loop)
            if (steps == steps.flat[0]).all():
                strides[loop] = int(steps.flat[0])
                positions = positions.take([0], axis=loop)
    offset = int(positions.min())
    return Index(offset, tuple(strides), Lookup(positions - offset) if positions.size > 1 else None)


def counter(loop: int, loops: int, step: int = 1, start: int = 0) -> Index:
    """start + step·counter[loop], in a pass with that many loops."""
    return Index(start, tuple(step if other == loop else 0 for other in range(loops)))


def in_rows(view: View, unit: int) -> Index:
    """The position pitch·i + unit·j. Loop i goes over the rows of the view, and loop j along a row."""
    if not view.pitch:
        return Index(0, (0, unit))
    return Index(0, (0, unit), run_time=((view.pitch, counter(0, loops=2)),))

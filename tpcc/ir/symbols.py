"""Counts and strides that are known only at run time.

A pass has two kinds of loop. Its `extents` are numbers, and the stages split, reorder and vectorize them.
Around those it may have `RunTimeLoop`s, which the stages leave as they are. Take F(4) ⊗ I(m), where m is a
`Symbol` that is known to be a multiple of 8:

    for r0 < m / 8                                  a run-time loop, in steps of 8
      for i0 < 8                                    a number, so this loop can fill the lanes
        load x[16 * r0 + 2 * i0 + pitch * k + (0, 1)] for k < 4

One iteration of the run-time loops works on a `View` of x: here 4 rows of 16 scalars, `pitch` apart. So every
buffer has a fixed size, and a buffer between two passes in the same run-time loops serves each iteration in
turn. Within a view, a position may have a multiple of a symbol, such as `pitch * k`: see `Index.run_time`.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tpcc.immutable import value_class


class Symbol(NamedTuple):
    """An integer that the caller passes at run time, and what the compiler knows of it."""

    name: str
    typical: int
    """A value that it may have. The cost model prices it, and no result depends on it."""
    multiple_of: int = 1
    least: int | None = None
    """Its smallest value, if that is known. The checkers try it."""
    is_checked_as_typical: bool = False
    """The buffers are sized for the typical value, so the checkers try no larger one."""


Values = Mapping[Symbol, int]


def typical_values(symbols: Iterable[Symbol]) -> dict[Symbol, int]:
    return {symbol: symbol.typical for symbol in symbols}


def sample_values(symbols: Sequence[Symbol], in_place: bool) -> list[Values]:
    """Where the checkers try a program: at the typical values, at larger ones, and at the least.

    Each symbol grows by a different number of steps, so that using one symbol for another shows up. But if
    the call is in place, each grows by one step, since x and y must keep equal strides.
    """
    typical = typical_values(symbols)
    larger = {}
    for number, symbol in enumerate(symbols, 1):
        steps = 1 if in_place else number
        if symbol.is_checked_as_typical:
            steps = 0
        larger[symbol] = symbol.typical + steps * symbol.multiple_of
    least = {symbol: symbol.least for symbol in symbols if symbol.least is not None}
    samples: list[Values] = []
    for values in (typical, larger, typical | least):
        if values not in samples:
            samples.append(values)
    return samples


class Distance(NamedTuple):
    """A distance in scalars: the factor, times the symbol if there is one."""

    factor: int
    symbol: Symbol | None = None
    is_per_item: bool = False
    """As a view's step, it is the distance for each item of the loop, and not for each iteration."""

    def at(self, values: Values) -> int:
        return self.factor * values[self.symbol] if self.symbol else self.factor


@value_class
class RunTimeLoop:
    """Goes through `count` items, `step` at a time."""

    count: Symbol
    step: int = 1
    overlaps: bool = False
    """The count is any number from `step` up. The last iteration starts early, and repeats some items."""

    def __post_init__(self) -> None:
        if self.count.multiple_of % self.step and not self.overlaps:
            raise ValueError(f"{self.count.name} is not known to be a multiple of {self.step}")

    def first_item(self, values: Values, counter: int) -> int:
        """Of iteration number `counter`. For 10 items and a step of 4, these are 0, 4 and 6."""
        return min(self.step * counter, values[self.count] - self.step)

    @property
    def typical_iterations(self) -> int:
        return self.count.typical // self.step


def iterations_of(loops: Sequence[RunTimeLoop], values: Values) -> list[tuple[int, ...]]:
    """The counters of each iteration, in order. With no loops there is one iteration."""
    counters = [range(ceil(values[loop.count] / loop.step)) for loop in loops]
    return list(product(*counters))


class View(NamedTuple):
    """The part of the caller's array that one iteration of the run-time loops works on."""

    rows: int
    row_length: int
    pitch: Symbol | None = None
    """The scalars from the start of one row to that of the next. Without it, there is only one row."""
    loops: tuple[RunTimeLoop, ...] = ()
    steps: tuple[Distance, ...] = ()
    """How far each of those loops moves the view."""

    @property
    def symbols(self) -> list[Symbol]:
        counts = [loop.count for loop in self.loops]
        strides = [self.pitch, *(step.symbol for step in self.steps)]
        return counts + [stride for stride in strides if stride]

    def start(self, values: Values, counters: Sequence[int]) -> int:
        start = 0
        for loop, step, counter in zip(self.loops, self.steps, counters, strict=True):
            times = loop.first_item(values, counter) if step.is_per_item else counter
            start += step.at(values) * times
        return start

    def addresses(self, values: Values) -> NDArray[np.int64]:
        """The addresses of the view's scalars, row by row, in the first iteration."""
        pitch = values[self.pitch] if self.pitch else 0
        row_starts = pitch * np.arange(self.rows, dtype=np.int64)
        return np.add.outer(row_starts, np.arange(self.row_length)).reshape(-1)

    def all_addresses(self, values: Values) -> NDArray[np.int64]:
        """Like `addresses`, for every iteration. The shape is (iterations, scalars)."""
        starts = [self.start(values, counters) for counters in iterations_of(self.loops, values)]
        return np.add.outer(np.array(starts, np.int64), self.addresses(values))

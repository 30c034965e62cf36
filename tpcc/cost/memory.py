"""The cycles that a pass waits for lines from beyond the first cache.

Whether a line is still in a cache depends on its reuse distance: the bytes that were touched since its last
use. For the result of an earlier pass, that is one iteration of the loops which both passes share. For x, and
for memory that is written afresh, it is all that the last call touched.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from functools import lru_cache
from math import log2, prod
from typing import Literal

from tpcc.cost.conflicts import Walk, is_updated, walk_of
from tpcc.cost.footprints import table_bytes, touched_bytes
from tpcc.ir.passes import Buffer, Pass
from tpcc.ir.program import Program
from tpcc.machine.cpu import Caches
from tpcc.machine.lowering import Machine

Use = Literal["read", "write", "update", "scattered"]
_SharedLoops = tuple[int, ...]
_BytesByPlace = dict[Hashable, int]
"""The key of a buffer is its location, so shared memory counts once. The key of tables is their pass."""

# The reuse distances at which a cache starts to miss, and always misses, as multiples of its size. Misses
# start well before the cache is full, and some hits remain after that.
_FIRST_MISSES, _ALL_MISSES = 0.6, 1.5
# A core computes while it waits, so only these fractions of the waiting add to a pass's time.
# `benchmarks/cost_model.py` fits these.
_OF_SECOND_CACHE, _OF_FURTHER_LEVELS, _OF_SCATTERING, _OF_SPLITS = 0.35, 0.45, 0.3, 0.75
# A pass that works in place touches half as many lines, so each has twice the arithmetic to hide behind.
_OF_UPDATES = 0.4
# Prefetched lines that crowd a set are pushed out before their use. They then cost as much as scattered ones.
_OF_LOST_PREFETCHES = 1


def miss_fraction(distance: float, cache_bytes: int) -> float:
    fullness = distance / cache_bytes
    if fullness <= _FIRST_MISSES:
        return 0
    return min(1, log2(fullness / _FIRST_MISSES) / log2(_ALL_MISSES / _FIRST_MISSES))


@lru_cache(maxsize=1 << 12)
def line_cycles(use: Use, distance: float, caches: Caches) -> float:
    """What one line adds to a pass, at that reuse distance in bytes."""
    first, *further = caches.levels
    # Take each pair of neighbouring levels. A miss in the nearer one adds the difference of their prices.
    total, nearer_price = 0.0, 0.0
    for nearer, level in zip(caches.levels, further, strict=False):
        # Scattering is charged on top of the use itself.
        price = max(0, level.scattered - level.read) if use == "scattered" else getattr(level, use)
        weight = _OF_SECOND_CACHE if nearer is first else _OF_FURTHER_LEVELS
        total += weight * miss_fraction(distance, nearer.bytes) * max(0, price - nearer_price)
        nearer_price = price
    return total * _OF_UPDATES if use == "update" else total


def table_lines(pass_: Pass, machine: Machine) -> tuple[float, int]:
    """How many lines of tables the pass reads in all, and the depth of the loop that reuses them.

    If the tables do not depend on a shared loop, each of its iterations reads them again. The depth is that
    of the innermost such loop: 1 for the outermost shared loop, and 0 if there is none.
    """
    repeating = [loop for loop in range(len(pass_.shared)) if loop not in _table_loops(pass_)]
    repeats = prod(pass_.extents[loop] for loop in repeating)
    lines = repeats * table_bytes(pass_, machine) / machine.caches.line
    return lines, max(repeating, default=-1) + 1


def _table_loops(pass_: Pass) -> set[int]:
    return set[int]().union(*(step.loops for step in pass_.scalings))


class Traffic:
    """Prices the memory traffic of one program's passes."""

    def __init__(self, program: Program) -> None:
        self.program, self.machine, self.caches = program, program.machine, program.machine.caches
        self._touched_at: dict[tuple[Pass, int], _BytesByPlace] = {}
        places: defaultdict[_SharedLoops, _BytesByPlace] = defaultdict(dict)
        for pass_ in program.passes:
            if pass_.phase != "call":
                continue
            for depth in range(len(pass_.shared) + 1):
                sizes = places[pass_.shared[:depth]]
                for place, size in self._touched(pass_, depth).items():
                    sizes[place] = max(size, sizes.get(place, 0))
        self.footprints = {loops: sum(sizes.values()) for loops, sizes in places.items()}
        """For each nest of shared loops, the bytes that one iteration touches. The key () is the call."""

    def cycles(self, pass_: Pass) -> Iterator[tuple[str, float]]:
        """The cycles that the pass waits for memory, by cause. A cause may come several times."""
        fresh = self.program.fresh_outputs(pass_)
        works_in_place = len(fresh) < len(pass_.outputs)
        for buffer in pass_.inputs:
            is_overwritten = works_in_place and is_updated(buffer, pass_)
            yield from self._buffer_cycles(pass_, buffer, "update" if is_overwritten else "read")
        for buffer in fresh:
            yield from self._buffer_cycles(pass_, buffer, "write")
        lines, depth = table_lines(pass_, self.machine)
        yield "tables", lines * line_cycles("read", self.footprints[pass_.shared[:depth]], self.caches)

    def _buffer_cycles(self, pass_: Pass, buffer: Buffer, use: Use) -> Iterator[tuple[str, float]]:
        segments, depth = self.program.segments[pass_], len(pass_.shared)
        walk = walk_of(pass_, buffer, segments, self.program.nests[pass_].order, self.machine)
        calls = prod(pass_.extents[:depth])
        lines = calls * touched_bytes(pass_, buffer, depth, self.machine) / self.caches.line
        distance = self._distance(pass_, buffer)
        yield f"{use}s", lines * line_cycles(use, distance, self.caches)
        yield "scattering", lines * self._scattering(walk) * line_cycles("scattered", distance, self.caches)
        if not walk.is_aligned:
            prices = segments.register.prices
            loading = 0 if use == "write" else prices.split_load
            storing = 0 if use == "read" else prices.split_store
            crossed = lines
            if pass_.reduces and use == "read":
                # A sum reads the same lines again for each term, and crosses their ends each time.
                crossed = max(lines, segments.total * walk.lines)
            yield "splits", _OF_SPLITS * crossed * (loading + storing)

    def _scattering(self, walk: Walk) -> float:
        """The walk's factor on the price of scattering. That price is measured on runs of two lines."""
        # A run that is shorter than a line counts as a whole line.
        runs_in_two_lines = min(2, 2 * self.caches.line / walk.run_bytes)
        lost = max(0, 1 - self.caches.ways / walk.in_one_set)
        return _OF_SCATTERING * runs_in_two_lines + _OF_LOST_PREFETCHES * lost

    def _distance(self, pass_: Pass, buffer: Buffer) -> float:
        """The reuse distance of the buffer's lines, when the pass reaches them."""
        writer = self.program.writers.get(buffer)
        if writer is pass_ and buffer.private_to in pass_.shared:
            # The previous iteration of that shared loop used the same memory.
            depth = pass_.shared.index(buffer.private_to) + 1
            return self.footprints[pass_.shared[:depth]]
        if writer is None or writer is pass_ or writer.phase != "call":
            # The previous call was the last to use it.
            return self.footprints[()]
        depth = len(set(pass_.shared).intersection(writer.shared))
        return max(sum(self._touched(each, depth).values()) for each in (writer, pass_))

    def _touched(self, pass_: Pass, depth: int) -> _BytesByPlace:
        """What the pass touches in one iteration of its first `depth` loops."""
        if (pass_, depth) not in self._touched_at:
            sizes: _BytesByPlace = {}
            for buffer in pass_.buffers:
                place = self.program.locations.get(buffer, buffer)
                sizes[place] = max(sizes.get(place, 0), touched_bytes(pass_, buffer, depth, self.machine))
            # Where one of those loops indexes the tables, each of its iterations reads only its own piece.
            table_pieces = prod(pass_.extents[loop] for loop in _table_loops(pass_) if loop < depth)
            sizes[pass_] = table_bytes(pass_, self.machine) // table_pieces
            self._touched_at[pass_, depth] = sizes
        return self._touched_at[pass_, depth]

"""How a pass goes through a buffer: in runs of what length, and with how many lines in one cache set.

Addresses that are a multiple of 4 KiB apart fall into the same set of the first cache, which holds as many
lines as the cache has ways. A pass of radix 16 with such a stride needs 16 lines of one set at once. On 8
ways they push each other out. That costs most where a line is needed twice: by a load and its store, or by
two iterations that each take half of it. Stores also suffer, since they wait in order for their lines.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from tpcc.ir.index import Index
from tpcc.ir.passes import Buffer, Pass
from tpcc.ir.segments import Segments
from tpcc.machine.cpu import Caches
from tpcc.machine.lowering import Machine

# About how many lines a core's queue of stores covers.
_QUEUED_LINES = 48
# A real pass pays these fractions of the profile's `crowded_load` and `crowded_store`.
# `benchmarks/cost_model.py` fits them.
_OF_CROWDED_LOADS, _OF_CROWDED_STORES = 0.7, 0.8


class Walk(NamedTuple):
    """The loads, or the stores, of one pass in one buffer."""

    lines: int
    """How many cache lines one segment touches."""
    shares_lines: bool
    """Whether a segment leaves parts of its lines to other segments."""
    in_one_set: int
    """The most of a segment's lines that fall into one set."""
    queued_in_one_set: int
    """Likewise, but among the first lines of the whole pass: as many as the queue of stores covers."""
    run_bytes: int
    """How far the pass goes through consecutive memory, over all its loops, before it jumps."""
    is_aligned: bool
    """Whether every run of every segment starts on a multiple of the register's length."""


class _Repeat(NamedTuple):
    """What a loop does to an address."""

    stride: int
    """In bytes."""
    times: int


class _Stretches(NamedTuple):
    """Stretches of memory that all have one length. The starts and the length are in bytes."""

    starts: tuple[int, ...]
    length: int


def conflict_cycles(
    pass_: Pass, segments: Segments, order: Sequence[int], machine: Machine
) -> dict[Buffer, float]:
    """What the whole pass loses in each buffer to lines that push each other out."""
    caches = machine.core.caches
    if not caches:
        return {}
    # A buffer of at most this size has too few lines to crowd any set.
    least_scalars = (caches.ways - 1) * caches.way_bytes // machine.dtype.scalar_bytes
    found = {}
    for buffer in pass_.buffers:
        if buffer.typical_span > least_scalars:
            walk = walk_of(pass_, buffer, segments, order, machine)
            is_stored = buffer in pass_.outputs
            # A pass that works in place stores to lines that it has just loaded. Other lines are fresh.
            is_fresh = is_stored and not (segments.can_work_in_place and is_updated(buffer, pass_))
            found[buffer] = segments.total * walk.lines * _line_cycles(walk, is_stored, is_fresh, caches)
    return found


def _line_cycles(walk: Walk, is_stored: bool, is_fresh: bool, caches: Caches) -> float:
    """What each line of the walk loses."""
    # If a later segment needs the line again, other data such as a table may take one way in the meantime.
    ways = caches.ways - 1 if walk.shares_lines else caches.ways
    if not is_stored:
        return load_conflict_cycles(walk.in_one_set, ways, caches)
    queued = store_conflict_cycles(walk.queued_in_one_set, caches.ways, caches) if is_fresh else 0
    return max(queued, store_conflict_cycles(walk.in_one_set, ways, caches))


def load_conflict_cycles(lines: float, ways: int, caches: Caches) -> float:
    """The cycles that each line loses, if `lines` compete for one set. The second cache supplies it again."""
    return _crowding(lines, ways) * _OF_CROWDED_LOADS * (caches.crowded_load + caches.levels[1].read)


def store_conflict_cycles(lines: float, ways: int, caches: Caches) -> float:
    return _crowding(lines, ways) * _OF_CROWDED_STORES * caches.crowded_store


def _crowding(lines: float, ways: int) -> float:
    """0 if the lines fit the ways. 1 for twice as many lines as ways, the case that a profile measures."""
    return 2 * max(0, 1 - ways / lines)


def is_updated(buffer: Buffer, pass_: Pass) -> bool:
    """Whether each of the pass's positions in this buffer is both loaded and stored.

    The load and the store may be in different buffers, as in b[i] = 2·a[i], since those could share memory.
    """
    read = {access.position for access in pass_.loads.values()}
    written = {access.position for access in pass_.stored}
    return all(position in read and position in written for position in _positions(pass_, buffer))


def likely_order(pass_: Pass, segments: Segments) -> list[int]:
    """A guess at `Nest.order`, for the stages before `order_loops`: the longest stride is outermost."""
    strides = (pass_.first_read if pass_.loads else pass_.first_written).typical.strides
    loops = [loop for loop in pass_.free_loops if segments.counts[loop] > 1]
    return sorted(loops, key=lambda loop: abs(strides[loop]), reverse=True)


def _positions(pass_: Pass, buffer: Buffer) -> list[Index]:
    return [position for own, position in pass_.accesses() if own is buffer]


def walk_of(
    pass_: Pass,
    buffer: Buffer,
    segments: Segments,
    order: Sequence[int],
    machine: Machine,
    queued_lines: int = _QUEUED_LINES,
) -> Walk:
    """`order` has the free loops with more than one segment, the outermost first."""
    size, caches = machine.dtype.scalar_bytes, machine.caches
    positions = [position.typical for position in _positions(pass_, buffer)]
    offsets = frozenset(position.offset * size for position in positions)
    strides = [stride * size for stride in positions[0].strides]
    in_lanes = [_Repeat(strides[loop], step) for loop, step in enumerate(segments.steps) if step > 1]
    in_lanes.sort(key=lambda loop: abs(loop.stride))
    from_inside = [*pass_.summed_loops, *reversed(order)]
    around = [_Repeat(strides[loop] * segments.steps[loop], segments.counts[loop]) for loop in from_inside]
    register_bytes = segments.lanes * size
    return _walk(offsets, size, tuple(in_lanes), tuple(around), register_bytes, caches, queued_lines)


@lru_cache(maxsize=1 << 12)
def _walk(
    offsets: frozenset[int],
    scalar_bytes: int,
    in_lanes: tuple[_Repeat, ...],
    around: tuple[_Repeat, ...],
    register_bytes: int,
    caches: Caches,
    queued_lines: int,
) -> Walk:
    """All lengths are in bytes. `offsets` are the addresses of the first iteration.

    The loops `in_lanes` repeat those addresses within a segment, and the loops `around` repeat the segment.
    Both lists start with the innermost loop.
    """
    line, sets = caches.line, caches.sets
    runs = _joined(_Stretches(tuple(sorted(offsets)), scalar_bytes))
    for loop in in_lanes:
        runs = _repeated(runs, loop)
    own_lines = _lines(runs, line)
    # Every run of the pass begins at one of the starts, plus multiples of the strides.
    starts_and_strides = [*runs.starts, *(loop.stride for loop in around)]
    # Follow the loops outwards, until their runs fill the queue of stores.
    queued = runs
    for stride, times in around:
        copies_in_queue = queued_lines * line // (len(queued.starts) * queued.length)
        copies = max(1, min(times, copies_in_queue))
        queued = _repeated(queued, _Repeat(stride, copies))
    return Walk(
        lines=len(own_lines),
        shares_lines=any(distance % line for distance in (*starts_and_strides, runs.length)),
        in_one_set=_fullest_set(own_lines, sets),
        queued_in_one_set=_fullest_set(_lines(queued, line), sets),
        run_bytes=_longest_run(runs.length, around),
        is_aligned=not any(distance % min(register_bytes, line) for distance in starts_and_strides),
    )


def _repeated(runs: _Stretches, loop: _Repeat) -> _Stretches:
    stride, times = loop
    if abs(stride) <= runs.length:
        # The copies touch or overlap, so each run grows.
        reach = stride * (times - 1)
        return _Stretches(tuple(start + min(0, reach) for start in runs.starts), runs.length + abs(reach))
    starts = {start + stride * iteration for start in runs.starts for iteration in range(times)}
    return _joined(_Stretches(tuple(sorted(starts)), runs.length))


def _joined(runs: _Stretches) -> _Stretches:
    """Joins stretches that touch: starts (0, 8, 64, 72) of length 8 become (0, 64) of length 16.

    If the joined stretches differ in length, all get about the mean length.
    """
    ends = {start + runs.length for start in runs.starts}
    starts = tuple(start for start in runs.starts if start not in ends)
    return _Stretches(starts, runs.length * (len(runs.starts) // len(starts)))


def _longest_run(length: int, loops: Sequence[_Repeat]) -> int:
    for stride, times in loops:
        if abs(stride) <= length:
            length += abs(stride) * (times - 1)
        elif times > 2:
            # The prefetcher can follow two places that take turns. A loop over more places ends the run.
            break
    return length


def _lines(runs: _Stretches, line: int) -> set[int]:
    found: set[int] = set()
    for start in runs.starts:
        last_byte = start + runs.length - 1
        found.update(range(start // line, last_byte // line + 1))
    return found


def _fullest_set(lines: set[int], sets: int) -> int:
    return max(Counter(number % sets for number in lines).values())

"""What is timed: each probe is a loop, with the stretch of memory that it walks."""

from __future__ import annotations

from typing import NamedTuple

from tpcc.calibration.c_loop import TimedLoop, statements_of
from tpcc.calibration.cache_loops import BLOCK_LINES, FILLERS, RUN_LINES, cache_loops, crowded_rows
from tpcc.calibration.core_loops import clock_loop, core_loops
from tpcc.calibration.system_caches import whole_sets
from tpcc.machine.cpu import Caches
from tpcc.machine.target import Target

CLOCK = "clock"
SWEEPS = ("read", "write", "update", "scattered")
# The loops of the core stay within this many bytes.
_CORE_BYTES = 16 << 10
# A walk of this many times a cache's size finds next to nothing in it.
_BEYOND = 4
_LEAST_MEMORY_BYTES = 64 << 20
_MOST_MEMORY_BYTES = 512 << 20
# A longer round would seldom pass without an interrupt.
_LONGEST_ROUND_BYTES = 1 << 20
_ROUNDS_OF_A_LONG_WALK = 7
_ROUNDS_OF_MISSES = 3
# A cache needs a few passes to settle on the lines that it keeps.
_WARMING_PASSES = 3


class Probe(NamedTuple):
    loop: str
    bytes: int = _CORE_BYTES
    blocks: int = 1
    """The iterations of one pass through those bytes."""
    runs: int = 0
    """How many runs of lines the walk takes in a random order."""
    warming: int = 1
    """The iterations that come before the timed ones."""
    least_count: int = 1
    """The fewest iterations in a round."""
    rounds: int = 1
    """The rounds that are timed one after another. Their median counts."""


def all_loops(target: Target, caches: Caches) -> dict[str, TimedLoop]:
    widest = statements_of(target)[-1]
    return {CLOCK: clock_loop()} | core_loops(target, caches.line) | cache_loops(widest, caches)


def all_probes(target: Target, caches: Caches) -> dict[str, Probe]:
    probes = {name: Probe(name) for name in core_loops(target, caches.line)}
    sizes = _walked_bytes(caches)
    for level, size in enumerate(sizes):
        probes |= {f"{loop}_level_{level}": _sweep(loop, size, caches) for loop in SWEEPS}
    probes |= {f"share_{size}": _sweep("read", size, caches) for size in shares(caches)}
    columns = caches.way_bytes // statements_of(target)[-1].bytes
    rows_bytes = crowded_rows(caches) * (caches.way_bytes + caches.line)
    for name in ("crowded_load", "crowded_store", "spread_load", "spread_store"):
        probes[name] = Probe(
            name, rows_bytes, columns, warming=_WARMING_PASSES * columns, least_count=columns
        )
    runs = sizes[-1] // (RUN_LINES * caches.line)
    for filler in FILLERS:
        name = f"misses_{filler}"
        probes[name] = Probe(name, sizes[-1], blocks=runs, runs=runs, rounds=_ROUNDS_OF_MISSES)
    return probes


def shares(caches: Caches) -> list[int]:
    """The parts of the last cache that one core may be able to use: all, a half, and so on. They ascend."""
    *inner, last, _memory = caches.levels
    if not inner:
        return []
    *_, in_last_cache, in_memory = _walked_bytes(caches)
    sizes = [last.bytes >> halvings for halvings in reversed(range(last.bytes.bit_length()))]
    return [whole_sets(size, last.ways, caches.line) for size in sizes if in_last_cache < size < in_memory]


def _walked_bytes(caches: Caches) -> list[int]:
    """For each level, a size that fits in it with ease, but not in the level before."""
    first, *others = (level.bytes for level in caches.levels[:-1])
    walked, before = [first // 2], first
    for size in others:
        # Half of this cache, but between 1.5 and _BEYOND times the cache before.
        least, most = 3 * before // 2, _BEYOND * before
        walked.append(min(max(size // 2, least), most))
        before = size
    in_memory = min(max(_BEYOND * before, _LEAST_MEMORY_BYTES), _MOST_MEMORY_BYTES)
    return [*walked, in_memory]


def _sweep(loop: str, size: int, caches: Caches) -> Probe:
    block = BLOCK_LINES * caches.line
    blocks = max(1, size // block)
    last_cache = caches.levels[-2].bytes  # The last level is the memory.
    # A walk that fits in no cache is warm once it has filled the last cache with its own lines.
    warming = min(blocks, last_cache // block) if size > last_cache else _WARMING_PASSES * blocks
    return Probe(
        loop,
        blocks * block,
        blocks,
        runs=blocks * BLOCK_LINES // RUN_LINES if loop == "scattered" else 0,
        warming=warming,
        least_count=min(blocks, _LONGEST_ROUND_BYTES // block),
        rounds=_ROUNDS_OF_A_LONG_WALK if size > _LONGEST_ROUND_BYTES else 1,
    )

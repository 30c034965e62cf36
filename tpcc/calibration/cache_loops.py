"""Loops that walk through memory. An iteration takes one block, and the walk's size decides the cache."""

from __future__ import annotations

from tpcc.calibration.c_loop import DOUBLE_BYTES, Statements, TimedLoop
from tpcc.machine.cpu import Caches

BLOCK_LINES = 16
RUN_LINES = 2
"""`walk.order` lists the runs of this many lines in a random order."""
FILLERS = (*range(32, 641, 32), 704, 768)
"""The numbers of instructions that are tried between two misses. Reorder windows are multiples of 32."""
_RUNS = BLOCK_LINES // RUN_LINES


def cache_loops(c: Statements, caches: Caches) -> dict[str, TimedLoop]:
    loops = _sweeps(c, caches.line) | {"scattered": _scattered(c, caches.line)}
    # Crowded rows all fall into the same cache set. One more line between them spreads them over the sets.
    for name, pitch in (("crowded", caches.way_bytes), ("spread", caches.way_bytes + caches.line)):
        loops |= {f"{name}_{kind}": loop for kind, loop in _columns(c, caches, pitch).items()}
    return loops | {f"misses_{filler}": _two_misses(filler, caches.line) for filler in FILLERS}


def crowded_rows(caches: Caches) -> int:
    """Twice as many as one set of the first cache can hold."""
    return 2 * caches.ways


def _sweeps(c: Statements, line: int) -> dict[str, TimedLoop]:
    block = BLOCK_LINES * line
    start = f"p = walk.data + next_block(&walk) * {block // DOUBLE_BYTES};"
    offsets = range(0, block, c.bytes)
    bodies = {
        "read": [c.load(offset) for offset in offsets],
        "write": [c.store("a", offset) for offset in offsets],
        "update": [f"{c.assign('a', c.loaded(offset))} {c.store('a', offset)}" for offset in offsets],
    }
    return {name: TimedLoop(c.declare("a"), [start, *body], BLOCK_LINES) for name, body in bodies.items()}


def _scattered(c: Statements, line: int) -> TimedLoop:
    run = RUN_LINES * line
    body = [f"const uint32_t *runs = walk.order + next_block(&walk) * {_RUNS};"]
    for i in range(_RUNS):
        body.append(f"p = walk.data + (size_t)runs[{i}] * {run // DOUBLE_BYTES};")
        body += [c.load(offset) for offset in range(0, run, c.bytes)]
    return TimedLoop([], body, BLOCK_LINES)


def _columns(c: Statements, caches: Caches, pitch: int) -> dict[str, TimedLoop]:
    """An iteration moves one register in each row, as a butterfly does.

    Together the rows are about twice as large as the first cache.
    """
    rows = crowded_rows(caches)
    start = f"p = walk.data + next_block(&walk) * {c.register.lanes};"
    loads = [c.load(row * pitch) for row in range(rows)]
    stores = [c.store("a", row * pitch) for row in range(rows)]
    return {
        "load": TimedLoop([], [start, *loads], rows),
        "store": TimedLoop(c.declare("a"), [start, *stores], rows),
    }


def _two_misses(filler: int, line: int) -> TimedLoop:
    """Two chains of loads from memory, by turns. They overlap only if both fit in the reorder window."""
    before = ["size_t first = 0, second = 0, zero = 0; HIDE_INTEGER(zero);"]
    body = []
    for chain in ("first", "second"):
        run = f"(size_t)walk.order[next_block(&walk)] * {RUN_LINES * line}"
        # `chain` is always 0, but adding it makes each load wait for the last one of its chain.
        body += [
            f"{chain} = ((const unsigned char *)p)[{run} + {chain}] & zero; HIDE_INTEGER({chain});",
            f'__asm__ volatile(".rept {filler}\\n\\tnop\\n\\t.endr" : : : "memory");',
        ]
    return TimedLoop(before, body, 1)

"""Times a sweep's kernels once more, together.

Each point is first timed alone, so that its row is safe at once. But a machine's speed drifts from one point
to the next. In alternating rounds all the kernels meet the same spells of noise, so their times compare.
"""

from __future__ import annotations

import pickle
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from pathlib import Path

from tpcc.kernel.signature import Signature
from tpcc.pipeline import Translation
from tpcc.runtime.library import LoadedKernel, load
from tpcc.search.columns import Row
from tpcc.search.figures import Operations, Timing, probed_waiting, timings

# The limits on a group of kernels that are loaded and timed together.
_MOST_KERNELS = 100
_MOST_BYTES = 1 << 30


@dataclass(frozen=True)
class Entrant:
    """A kernel that has been verified and timed alone."""

    code: Path
    index: int
    """Its place among the kernels of that code, and so among the rows of its point."""
    signature: Signature
    operations: Operations
    alone: Timing

    @property
    def size(self) -> int:
        return max(self.signature.y.elements, self.signature.x.elements)

    @property
    def bytes(self) -> int:
        signature = self.signature
        return signature.work_bytes + sum(each.bytes for each in (*signature.sides, *signature.params))


def save_code(translation: Translation, path: Path) -> None:
    """Saves the C for the second timing.

    The cache may drop a library before a long sweep ends, and tuning would not give the same C again.
    """
    code = translation.signatures, translation.source, translation.header
    path.write_bytes(zlib.compress(pickle.dumps(code), zlib.Z_BEST_SPEED))


def groups(entrants: Sequence[Entrant]) -> Iterator[list[Entrant]]:
    """Groups as large as memory allows. Kernels of one size stay together, unless they alone are too many."""
    # Kernels on ranks are left out. Ranks keep their cores busy while they wait, and would slow the others.
    by_size = sorted((each for each in entrants if not each.signature.ranks), key=lambda each: each.size)
    group: list[Entrant] = []
    for _, run in groupby(by_size, key=lambda each: each.size):
        same_size = list(run)
        if group and not _fit([*group, *same_size]):
            yield group
            group = []
        for entrant in same_size:
            if group and not _fit([*group, entrant]):
                yield group
                group = []
            group.append(entrant)
    if group:
        yield group


def _fit(entrants: Sequence[Entrant]) -> bool:
    return len(entrants) <= _MOST_KERNELS and sum(each.bytes for each in entrants) <= _MOST_BYTES


def figures_together(entrants: Sequence[Entrant], seconds: float) -> list[Row]:
    """Each entrant's new cells. Their spread also covers the time that it had alone."""

    @cache
    def loaded(code: Path) -> list[LoadedKernel]:
        return load(*pickle.loads(zlib.decompress(code.read_bytes())))

    waiting = probed_waiting([each.signature for each in entrants])
    together = timings([loaded(each.code)[each.index] for each in entrants], seconds, waiting)
    return [
        each.operations.figures(timing.after(each.alone))
        for each, timing in zip(entrants, together, strict=True)
    ]

"""What the search for one tile of a batch may try, and the batch on which it is timed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil, lcm

from tpcc.ir.batches import Arrangement
from tpcc.kernel.signature import Signature
from tpcc.plan.decisions_json import MOST_VECTORS
from tpcc.plan.plan import Plan, TilePlan
from tpcc.plan.tiles import Tiler
from tpcc.runtime.entries import BatchLayout

ARRANGEMENT_WORDS: dict[Arrangement, str] = {
    "dense": "dense rows",
    "columns": "columns",
    "rows": "rows with gaps",
    "channels": "two channels",
}
# If a kernel has no tile for dense rows, its tile for rows with gaps takes them.
# Likewise, the tile for two channels stands in for the tile for columns.
_STAND_INS: dict[Arrangement, Arrangement] = {"dense": "rows", "columns": "channels"}
# A tile serves only batches of at least its size, so it grows by at most this factor over the usual size.
_MOST_GROWTH = 2
# The most scalars in a tile of an unusual size. The batch that `verify` runs might not fill a larger tile,
# which would then go untested.
_LARGEST_GROWN_TILE = 1 << 19
# The timed batch has at least this many vectors and bytes, unless that is more than _MOST_TIMED_BYTES.
_TIMED_VECTORS, _TIMED_BYTES = 64, 64 << 10
_MOST_TIMED_BYTES = 16 << 20
# In elements, between timed rows that are not dense. It keeps the rows as well aligned as dense ones.
_ROW_GAP = 16


@dataclass(frozen=True)
class TileSpace:
    arrangement: Arrangement
    sizes: tuple[int, ...]
    """The numbers of vectors that the tile may have."""
    kernel: Plan
    """The kernel's best plan so far, with its tiles."""

    @property
    def stand_in(self) -> Mapping[Arrangement, TilePlan]:
        """The kernel's tile that would take these vectors if this one were missing. It may have none."""
        other = _STAND_INS.get(self.arrangement)
        return {other: self._tiles[other]} if other and other in self._tiles else {}

    @property
    def sizes_to_try(self) -> tuple[int, ...]:
        """`sizes`, and 0, which means to drop the tile.

        A tile that also takes the vectors of a missing tile is never dropped. Only its own arrangement is
        timed, so the search would not see the other one get slower.
        """
        stands_in_for = [each for each, stand_in in _STAND_INS.items() if stand_in == self.arrangement]
        is_needed = any(each not in self._tiles for each in stands_in_for)
        return self.sizes if is_needed else (*self.sizes, 0)

    @property
    def _tiles(self) -> Mapping[Arrangement, TilePlan]:
        return self.kernel.tiles or {}

    def layout(self, signature: Signature) -> BatchLayout:
        """The timed batch. Tiles of each size cover it with nothing left over."""
        return timed_layout(signature, self.arrangement, lcm(*self.sizes))


def tile_sizes(tiler: Tiler, arrangement: Arrangement) -> tuple[int, ...]:
    """The usual size, and the powers of two from half a register's lanes up."""
    usual = tiler.usual_sizes()[arrangement]
    if arrangement == "channels":
        return (usual,)
    least = max(2, tiler.machine.lanes // 2)
    most = min(_MOST_GROWTH * usual, MOST_VECTORS, _LARGEST_GROWN_TILE // tiler.longest)
    powers = (1 << bit for bit in range(most.bit_length()))
    return tuple(sorted({usual, *(size for size in powers if size >= least)}))


def timed_layout(signature: Signature, arrangement: Arrangement, multiple: int = 1) -> BatchLayout:
    """A typical batch in that arrangement. Its number of vectors is a multiple of `multiple`."""
    if arrangement == "channels":
        return _side_by_side(signature, 2)
    vector_bytes = max(side.bytes for side in signature.sides)
    wanted = max(_TIMED_VECTORS, _TIMED_BYTES // vector_bytes)
    allowed = max(1, _MOST_TIMED_BYTES // vector_bytes)
    vectors = multiple * ceil(min(wanted, allowed) / multiple)
    if arrangement == "columns":
        return _side_by_side(signature, vectors)
    gap = _ROW_GAP if arrangement == "rows" else 0
    steps = [side.elements + gap for side in signature.sides]
    return BatchLayout.of(vectors, steps, strides=[1] * len(steps))


def _side_by_side(signature: Signature, vectors: int) -> BatchLayout:
    sides = len(signature.sides)
    return BatchLayout.of(vectors, steps=[1] * sides, strides=[vectors] * sides)

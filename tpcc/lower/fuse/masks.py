"""Sets of a buffer's scalars, and the iterations of a pass that touch them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from tpcc.formula.numbers import divisors
from tpcc.ir.index import Extents, Index, Integers, counter_grid
from tpcc.ir.passes import Pass

Mask = NDArray[np.bool_]
LARGEST_MASK = 1 << 23
"""A mask takes a byte for each scalar, so a larger buffer gets none."""
# A loop is cut only if at most this fraction of it is left. A smaller saving is not worth a loop that no
# longer fills its registers or works in place.
_MOST_KEPT = 3 / 4


class LoopRange(NamedTuple):
    loop: int
    start: int
    stop: int


def entries(mask: Mask, position: Index, extents: Extents) -> Mask:
    """The mask at the position, with an axis for each loop. Without an index table, it is a view.

    The axis of a loop that does not move the position has length 1.
    """
    if position.lookup is not None:
        return mask[position.at(counter_grid(extents))]
    low, high = position.bounds(extents)
    assert low >= 0 and high < len(mask)
    shape = tuple(extent if stride else 1 for extent, stride in zip(extents, position.strides, strict=True))
    # NumPy counts strides in bytes, and an entry of a mask is one byte.
    return as_strided(mask[position.offset :], shape, position.strides)


def mark(mask: Mask, position: Index, extents: Extents) -> None:
    if position.lookup is None:
        entries(mask, position, extents)[...] = True
    else:
        mask[position.at(counter_grid(extents))] = True


def needed_ranges(pass_: Pass, needed: Mask) -> tuple[Pass, list[LoopRange]]:
    """The pass, and the ranges to which its loops can be cut without losing a needed iteration.

    `needed` has an axis for each loop, like the result of `entries`.

    A loop is split first if that cuts more. If only i = 0, 1, 8, 9, 16, 17 of 24 are needed, i becomes
    8·i₁ + i₀, and i₀ gets the range from 0 to 2.
    """
    ranges: list[LoopRange] = []
    for loop in reversed(pass_.free_loops):
        if needed.shape[loop] == 1 or not needed.any():
            continue
        other_axes = tuple(axis for axis in range(needed.ndim) if axis != loop)
        used = np.flatnonzero(needed.any(axis=other_axes))
        used_by_loop = {loop: used}
        if inner := _best_split(used, pass_.extents[loop]):
            pass_ = pass_.split(loop, inner)
            used_by_loop = {loop: used // inner, loop + 1: used % inner}
            # The split has moved the later loops up by one.
            ranges = [later._replace(loop=later.loop + 1) for later in ranges]
        ranges += [
            LoopRange(at, int(counters.min()), int(counters.max()) + 1)
            for at, counters in used_by_loop.items()
            if _span(counters) <= _MOST_KEPT * pass_.extents[at]
        ]
    return pass_, ranges


def _best_split(used: Integers, extent: int) -> int | None:
    """The extent of the inner loop that leaves the fewest iterations. None unless it saves half of them."""
    # No split drops a used iteration. So if over half are used, none can save half.
    if 2 * len(used) > _span(used):
        return None
    iterations = {inner: _span(used // inner) * _span(used % inner) for inner in divisors(extent)[1:-1]}
    best = min(iterations, key=iterations.__getitem__, default=None)
    return best if best and 2 * iterations[best] <= _span(used) else None


def _span(counters: Integers) -> int:
    """The length of the shortest range that holds them all."""
    return int(np.ptp(counters)) + 1

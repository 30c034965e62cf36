"""Removes the stores, and the iterations, whose results nothing reads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from tpcc.lower.index import Extents, Index, counter_grid
from tpcc.lower.passes import Buffer, Pass

_LARGEST_MASK = 1 << 23


def pruned(writer: Pass, readers: Mapping[Buffer, Sequence[Pass]]) -> Pass:
    """The writer itself, if nothing can go."""
    masks = {buffer: _read_mask(buffer, found) for buffer, found in readers.items()}
    if all(mask is None for mask in masks.values()):
        return writer
    loops = len(writer.extents)
    stores = []
    needed = np.zeros((1,) * loops, dtype=bool)
    for store in writer.stores:
        buffer, position = store[1]
        mask = masks[buffer]
        read = np.True_ if mask is None else _entries(mask, position, writer.extents)
        if read.any():
            stores.append(store)
            needed = needed | read
    smaller = (
        writer if len(stores) == len(writer.stores) else replace(writer, stores=stores).without_dead_values()
    )
    for loop in writer.free_loops:
        if stores and needed.shape[loop] > 1:
            used = np.flatnonzero(needed.any(axis=tuple(axis for axis in range(loops) if axis != loop)))
            start, stop = int(used[0]), int(used[-1]) + 1
            # A small saving is not worth a loop that no longer fills its registers or works in place.
            if 4 * (stop - start) <= 3 * writer.extents[loop]:
                smaller = smaller.restricted(loop, start, stop)
    return smaller


def _read_mask(buffer: Buffer, readers: Sequence[Pass]) -> NDArray[np.bool_] | None:
    """Which scalars are read; None if that is all of them, or is too costly to learn."""
    reads = [(r, a.position) for r in readers for a in r.loads.values() if a.buffer is buffer]
    if buffer.argument or buffer.size > _LARGEST_MASK:
        return None
    if sum(reader.iterations for reader, _ in reads) == buffer.size and len(readers) == 1:
        return None
    mask = np.zeros(buffer.size, dtype=bool)
    for reader, position in reads:
        if reader.reduces:
            low, high = position.bounds(reader.extents)
            mask[max(low, 0) : high + 1] = True
        elif position.lookup is None:
            _entries(mask, position, reader.extents)[...] = True
        else:
            mask[position.at(counter_grid(reader.extents))] = True
    return None if mask.all() else mask


def _entries(mask: NDArray[np.bool_], position: Index, extents: Extents) -> NDArray[np.bool_]:
    """The mask at the position, with an axis for each loop. Without an index table, it is a view."""
    if position.lookup is not None:
        return mask[position.at(counter_grid(extents))]
    low, high = position.bounds(extents)
    assert low >= 0 and high < len(mask)
    return as_strided(mask[position.offset :], extents, position.strides)

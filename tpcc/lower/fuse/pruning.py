"""Removes the stores, and the iterations, whose results nothing reads.

before    for i < 64: b[2i], b[2i + 1] = F(2) of …      and then    for j < 16: y[j] = b[2j]
after     for i < 16: b[2i] = the first result of F(2)  and the same second pass
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from tpcc.ir.passes import Access, Buffer, Pass
from tpcc.ir.program import Program
from tpcc.lower.fuse.flow import Flow
from tpcc.lower.fuse.masks import LARGEST_MASK, Mask, entries, mark, needed_ranges


def prune(program: Program) -> Program:
    """Going backwards, drops the stores and the iterations that nothing reads."""
    flow = Flow(program.passes)
    for place in reversed(range(len(program.passes))):
        prune_pass(flow, place)
    return flow.applied_to(program)


def prune_pass(flow: Flow, place: int) -> None:
    if writer := flow.passes.get(place):
        readers = {buffer: [flow.passes[at] for at in flow.readers[buffer]] for buffer in writer.outputs}
        if (smaller := _without_unread(writer, readers)) is not writer:
            flow.put(place, smaller)


def _without_unread(writer: Pass, readers: Mapping[Buffer, Sequence[Pass]]) -> Pass:
    """The writer without the stores and iterations that nothing reads. The same object if there are none."""
    in_reach = [not _is_out_of_reach(store, writer, readers[store.buffer]) for store in writer.stored]
    writer = _keeping(writer, in_reach)
    masks = {buffer: _read_mask(buffer, readers[buffer]) for buffer in writer.outputs}
    if all(mask is None for mask in masks.values()):
        return writer
    # `is_read` has an entry for each store, and `needed` an axis for each loop.
    is_read = []
    needed = np.zeros((1,) * len(writer.extents), dtype=bool)
    for buffer, position in writer.stored:
        mask = masks[buffer]
        read = np.True_ if mask is None else entries(mask, position, writer.extents)
        is_read.append(bool(read.any()))
        if is_read[-1]:
            needed = needed | read
    smaller, ranges = needed_ranges(_keeping(writer, is_read), needed)
    for loop, start, stop in ranges:
        smaller = smaller.restricted(loop, start, stop)
    return smaller


def _keeping(writer: Pass, is_kept: list[bool]) -> Pass:
    """The writer with only the stores that `is_kept` marks."""
    if all(is_kept):
        return writer
    return replace(writer, stores=list(compress(writer.stores, is_kept))).without_dead_values()


def _is_out_of_reach(store: Access, writer: Pass, readers: Sequence[Pass]) -> bool:
    """For a buffer that is too large for a mask: whether the store lies apart from all that is read."""
    if store.buffer.argument or store.buffer.size <= LARGEST_MASK:
        return False
    low, high = store.position.bounds(writer.extents)
    reads = (read.bounds(reader.extents) for reader in readers for read in reader.reads_of(store.buffer))
    return all(last < low or high < first for first, last in reads)


def _read_mask(buffer: Buffer, readers: Sequence[Pass]) -> Mask | None:
    """Which scalars are read; None if that is all of them, or is too costly to learn."""
    if buffer.argument or buffer.size > LARGEST_MASK:
        return None
    reads = [(reader, position) for reader in readers for position in reader.reads_of(buffer)]
    # A lone reader with one load for each scalar is taken to read them all. A wrong guess only prunes less.
    scalars_loaded = sum(reader.iterations for reader, _ in reads)
    if scalars_loaded == buffer.size and len(readers) == 1:
        return None
    mask = np.zeros(buffer.size, dtype=bool)
    for reader, position in reads:
        if reader.reduces:
            # A sum may read each scalar many times, so it is quicker to mark all between its bounds.
            low, high = position.bounds(reader.extents)
            mask[max(low, 0) : high + 1] = True
        else:
            mark(mask, position, reader.extents)
    return None if mask.all() else mask

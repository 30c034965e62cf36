"""Follows zero padding through the passes, and takes out the loads and iterations that only meet zeros."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tpcc.lower.inlining import tidied
from tpcc.lower.masks import LARGEST_MASK, Mask, entries, mark, needed_ranges
from tpcc.lower.passes import ONE, ZERO, Buffer, Pass


def with_zeros_followed(passes: list[Pass]) -> list[Pass]:
    """Iterations that compute zeros become passes that store them, for pruning to remove."""
    zeros: defaultdict[Buffer, list[Pass]] = defaultdict(list)
    result = []
    for each in passes:
        masks = {buffer: _zero_mask(buffer, zeros[buffer]) for buffer in each.inputs if buffer in zeros}
        parts = _parts(each, masks) if masks else [each]
        for part in parts:
            for buffer in {access.buffer for value, access in part.stores if value == ZERO}:
                if buffer.size <= LARGEST_MASK:
                    zeros[buffer].append(part)
        result += parts
    return result


def _zero_mask(buffer: Buffer, writers: list[Pass]) -> Mask:
    mask = np.zeros(buffer.size, dtype=bool)
    for writer in writers:
        for value, access in writer.stores:
            if value == ZERO and access.buffer is buffer:
                mark(mask, access.position, writer.extents)
    return mask


def _parts(each: Pass, masks: Mapping[Buffer, Mask]) -> list[Pass]:
    """The pass without its zeros, and the passes that store those."""
    if each.reduces:
        return [each]
    each = _without_zero_loads(each, masks)
    used = [*(v for step in each.steps for v in step.inputs), *(value for value, _ in each.stores)]
    if ONE in used or not all(buffer in masks for buffer in each.inputs):
        return [each]
    needed = np.zeros((1,) * len(each.extents), dtype=bool)
    for buffer, position in each.loads.values():
        needed = needed | ~entries(masks[buffer], position, each.extents)
    each, ranges = needed_ranges(each, needed)
    fillings = []
    for loop, start, stop in ranges:
        filling = replace(each, loads={}, steps=[], stores=[(ZERO, access) for _, access in each.stores])
        outside = (0, start), (stop, each.extents[loop])
        fillings += [filling.restricted(loop, first, last) for first, last in outside if first < last]
        each = each.restricted(loop, start, stop)
    return [each, *fillings]


def _without_zero_loads(each: Pass, masks: Mapping[Buffer, Mask]) -> Pass:
    names = {
        value: ZERO
        for value, (buffer, position) in each.loads.items()
        if buffer in masks and entries(masks[buffer], position, each.extents).all()
    }
    return tidied(each.renamed(names)) if names else each

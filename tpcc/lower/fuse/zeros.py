"""Follows zero padding through the passes, and takes out the loads and iterations that only meet zeros.

Say that b[i] is zero from i = 16 on.

    before    for i < 32: c[2i], c[2i + 1] = F(2) of b[i], b[i + 32]
    after     for i < 16: c[2i], c[2i + 1] = F(2) of b[i], 0      and a pass that stores zeros from c[32] on
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tpcc.ir.passes import ONE, ZERO, Buffer, Pass
from tpcc.ir.program import Program
from tpcc.lower.fuse.inlining import simplify
from tpcc.lower.fuse.masks import LARGEST_MASK, Mask, entries, mark, needed_ranges


def follow_zeros(program: Program) -> Program:
    """Going forwards, drops the work on zeros. It leaves passes that store zeros, which `prune` may drop."""
    # For each buffer, the passes so far that store zeros in it.
    zeros: defaultdict[Buffer, list[Pass]] = defaultdict(list)
    result = []
    for pass_ in program.passes:
        masks = {buffer: _zero_mask(buffer, zeros[buffer]) for buffer in pass_.inputs if buffer in zeros}
        parts = _parts(pass_, masks) if masks and not pass_.reduces else [pass_]
        for part in parts:
            for buffer in {access.buffer for value, access in part.stores if value == ZERO}:
                if buffer.size <= LARGEST_MASK:
                    zeros[buffer].append(part)
        result += parts
    return program if result == program.passes else replace(program, passes=result)


def _zero_mask(buffer: Buffer, writers: list[Pass]) -> Mask:
    mask = np.zeros(buffer.size, dtype=bool)
    for writer in writers:
        for value, access in writer.stores:
            if value == ZERO and access.buffer is buffer:
                mark(mask, access.position, writer.extents)
    return mask


def _parts(pass_: Pass, masks: Mapping[Buffer, Mask]) -> list[Pass]:
    """The pass without the iterations that load only zeros, and then passes that store zeros for them."""
    pass_ = _without_zero_loads(pass_, masks)
    # With linear steps, an iteration that loads only zeros stores only zeros, unless it uses ONE.
    may_read_nonzero = ONE in pass_.used_values() or any(buffer not in masks for buffer in pass_.inputs)
    if may_read_nonzero or pass_.maps:
        return [pass_]
    needed = np.zeros((1,) * len(pass_.extents), dtype=bool)
    for buffer, position in pass_.loads.values():
        needed = needed | ~entries(masks[buffer], position, pass_.extents)
    pass_, ranges = needed_ranges(pass_, needed)
    fillings = []
    for loop, start, stop in ranges:
        filling = replace(pass_, loads={}, steps=[], stores=[(ZERO, access) for _, access in pass_.stores])
        outside = (0, start), (stop, pass_.extents[loop])
        fillings += [filling.restricted(loop, first, last) for first, last in outside if first < last]
        pass_ = pass_.restricted(loop, start, stop)
    return [pass_, *fillings]


def _without_zero_loads(pass_: Pass, masks: Mapping[Buffer, Mask]) -> Pass:
    names = {
        value: ZERO
        for value, (buffer, position) in pass_.loads.items()
        if buffer in masks and entries(masks[buffer], position, pass_.extents).all()
    }
    return simplify(pass_.renamed(names)) if names else pass_

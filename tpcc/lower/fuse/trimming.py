"""Cuts each scratch buffer down to the stretch that fusion and pruning have left in use.

If only b[96] to b[127] of 128 scalars are still used, b gets 32 scalars, and each b[p] becomes b[p − 96].
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from tpcc.ir.passes import Access, Buffer, Pass
from tpcc.ir.program import Program

# A buffer is trimmed only if at most this fraction of it is in use.
_MOST_KEPT = 3 / 4


def trim_buffers(program: Program) -> Program:
    """Shrinks each scratch buffer to the stretch that is still in use."""
    passes = program.passes
    spans: dict[Buffer, tuple[int, int]] = {}
    for pass_ in passes:
        for buffer, position in pass_.accesses():
            if buffer.argument is None and buffer.contents is None:
                low, high = position.bounds(pass_.extents)
                known_low, known_high = spans.get(buffer, (low, high))
                spans[buffer] = min(low, known_low), max(high, known_high)
    # For each buffer that shrinks: the new buffer, and where it starts in the old one.
    trimmed: dict[Buffer, tuple[Buffer, int]] = {}
    for buffer, (low, high) in spans.items():
        # Both ends are even, so that real parts stay at even positions. Positions 5 to 8 give range(4, 10).
        start, stop = low - low % 2, high + 2 - high % 2
        if stop - start <= _MOST_KEPT * buffer.size and not _suits_work_in_place(buffer, passes):
            trimmed[buffer] = replace(buffer, size=stop - start), start
    if not trimmed:
        return program

    def moved(access: Access) -> Access:
        if access.buffer not in trimmed:
            return access
        buffer, start = trimmed[access.buffer]
        return Access(buffer, access.position.shifted(-start))

    return replace(program, passes=[pass_.redirected(moved) for pass_ in passes])


def _suits_work_in_place(buffer: Buffer, passes: Sequence[Pass]) -> bool:
    """Whether a pass could work in place on the buffer. Trimming would shift its reads and prevent that."""
    # A pass with at most 2 stores works on single elements. As a rule of thumb, trimming ignores such a pass.
    return any(
        pass_.inputs == [buffer] and len(pass_.stores) > 2 and pass_.works_in_place for pass_ in passes
    )

"""Cuts each scratch buffer down to the stretch that fusion and pruning have left in use."""

from __future__ import annotations

from dataclasses import replace

from tpcc.lower.passes import Access, Buffer, Pass


def with_trimmed_buffers(passes: list[Pass]) -> list[Pass]:
    spans: dict[Buffer, tuple[int, int]] = {}
    for each in passes:
        for buffer, position in each.accesses():
            if buffer.argument is None and buffer.contents is None:
                low, high = position.bounds(each.extents)
                known = spans.get(buffer, (low, high))
                spans[buffer] = min(low, known[0]), max(high, known[1])
    trimmed: dict[Buffer, tuple[Buffer, int]] = {}
    for buffer, (low, high) in spans.items():
        # Real parts stay at even positions.
        start, stop = low - low % 2, high + 2 - high % 2
        if 4 * (stop - start) <= 3 * buffer.size and not _is_overwritten(buffer, passes):
            trimmed[buffer] = replace(buffer, size=stop - start), start
    if not trimmed:
        return passes

    def moved(access: Access) -> Access:
        buffer, start = trimmed.get(access.buffer, (access.buffer, 0))
        return Access(buffer, access.position.shifted(-start)) if buffer is not access.buffer else access

    return [
        replace(
            each,
            loads={value: moved(access) for value, access in each.loads.items()},
            stores=[(value, moved(access)) for value, access in each.stores],
        )
        for each in passes
    ]


def _is_overwritten(buffer: Buffer, passes: list[Pass]) -> bool:
    """A buffer that shares the memory of the next one must keep its positions."""
    return any(each.inputs == [buffer] and len(each.stores) > 2 and each.works_in_place for each in passes)

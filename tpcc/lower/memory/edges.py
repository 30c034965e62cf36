"""Lets a long pass work in place, although short passes beside it read and write the same two buffers.

A real transform ends by untangling the bins k and m − k. One long pass does that for most k, and short ones
take the bins 0 and m/2. The long pass stores just where it loads. Yet it cannot work in place while the
others still need its input, nor if its last segment overlaps the one before. So the few inputs of the short
passes and of that segment, the edges, are copied first:

    before    y[0] from b[0]; y[k] from b[k] for 1 <= k < 64
    after     e = b[0] and f = b[57:64]; y[k] from b[k] for 1 <= k < 57; y[0] from e; y[57:64] from f

Then b can lie in y, and the passes before it touch one buffer fewer.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from tpcc.ir.index import counter
from tpcc.ir.passes import Access, Buffer, Pass, new_values
from tpcc.ir.program import Program
from tpcc.machine.lowering import Machine

# The buffer must fill at least this part of the first cache. A smaller one fits there beside the output.
_LEAST_PART_OF_CACHE = 1 / 3
# The edges may be at most this part of the buffer.
_MOST_IN_EDGES = 1 / 16


def set_edges_aside(program: Program) -> Program:
    """Copies the edges of each large buffer whose long reader could then overwrite it."""
    machine = program.machine
    caches = machine.core.caches
    # A copy would hide the bounds that integer arithmetics pass on from one pass to the next.
    if not (caches and machine.lowering.overwrite and machine.dtype.scalar.is_floating):
        return program
    least_scalars = _LEAST_PART_OF_CACHE * caches.first_bytes / machine.dtype.scalar_bytes
    passes = list(program.passes)
    for buffer, writer in program.writers.items():
        if writer.phase == "call" and not buffer.argument and buffer.size >= least_scalars:
            places = [place for place, pass_ in enumerate(passes) if buffer in pass_.inputs]
            if _are_side_by_side(places, passes):
                readers = slice(places[0], places[-1] + 1)
                passes[readers] = _with_edges_aside(passes[readers], buffer, machine)
    return program if passes == list(program.passes) else replace(program, passes=passes)


def _are_side_by_side(places: Sequence[int], passes: Sequence[Pass]) -> bool:
    """Whether the passes at these places follow each other, and have plain loops.

    There must be at least two. They must all write the same buffer, and no other pass may write it.
    """
    if len(places) < 2:
        return False
    has_gaps = places[-1] - places[0] >= len(places)
    if has_gaps:
        return False
    outputs = {buffer for place in places for buffer in passes[place].outputs}
    writing = [place for place, pass_ in enumerate(passes) if not outputs.isdisjoint(pass_.outputs)]
    if len(outputs) > 1 or writing != places or not outputs.pop().is_plain:
        return False
    return all(_has_plain_loops(passes[place]) for place in places)


def _has_plain_loops(pass_: Pass) -> bool:
    is_regular = not any(position.lookups or position.run_time for _, position in pass_.accesses())
    return is_regular and not (pass_.reduces or pass_.shared or pass_.run_time_loops)


def _with_edges_aside(readers: list[Pass], buffer: Buffer, machine: Machine) -> list[Pass]:
    """Returns the copies, the long pass, and then the short passes.

    Returns `readers` if the long pass still could not work in place, or if the edges are too large.
    """
    long = max(readers, key=lambda pass_: pass_.iterations)
    short = [pass_ for pass_ in readers if pass_ is not long]
    written = {access.position for access in long.stored}
    if len(long.extents) != 1 or set(long.reads_of(buffer)) != written:
        return readers
    in_whole_segments = long.iterations - long.iterations % machine.lanes
    if not in_whole_segments:
        return readers
    if in_whole_segments < long.iterations:
        # The iterations that do not fill a segment become one more short pass.
        short.append(long.restricted(0, in_whole_segments, long.iterations))
        long = long.restricted(0, 0, in_whole_segments)
    spans = _joined(_span(access, pass_) for pass_ in short for access in _loads_of(buffer, pass_))
    if sum(map(len, spans)) > _MOST_IN_EDGES * buffer.size:
        return readers
    edges = {span: Buffer(len(span)) for span in spans}

    def from_edges(access: Access) -> Access:
        if access.buffer is not buffer:
            return access
        span = next(span for span in spans if access.position.offset in span)
        return Access(edges[span], access.position.shifted(-span.start))

    copies = [_copy(buffer, span, edge) for span, edge in edges.items()]
    return [*copies, long, *(pass_.redirected(from_edges) for pass_ in short)]


def _loads_of(buffer: Buffer, pass_: Pass) -> list[Access]:
    return [access for access in pass_.loads.values() if access.buffer is buffer]


def _span(access: Access, pass_: Pass) -> range:
    low, high = access.position.bounds(pass_.extents)
    return range(low, high + 1)


def _joined(spans: Iterable[range]) -> list[range]:
    """Sorts the spans, and joins those that touch or overlap."""
    joined: list[range] = []
    for span in sorted(spans, key=lambda span: span.start):
        if joined and span.start <= joined[-1].stop:
            joined[-1] = range(joined[-1].start, max(joined[-1].stop, span.stop))
        else:
            joined.append(span)
    return joined


def _copy(buffer: Buffer, span: range, edge: Buffer) -> Pass:
    (value,) = new_values(1)
    load = Access(buffer, counter(0, 1, start=span.start))
    store = Access(edge, counter(0, 1))
    return Pass((len(span),), {value: load}, [], [(value, store)], purpose="copy of an edge")

"""The cost model: the cycles of one prepared call, from the loops that will be emitted.

It prices each pass with its lanes, layouts, loop order, threads, storage and prefetches settled. All prices
are the target's: its registers' `Pipes`, and its `Caches`.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from math import prod

from tpcc.cost.core import core_cycles, longest_run
from tpcc.cost.footprints import bytes_since_written, data_level, part_bytes, table_bytes, table_level
from tpcc.ir.passes import Access, Buffer, Pass
from tpcc.ir.program import Program
from tpcc.ir.segments import Segments
from tpcc.machine.lowering import Machine

_LONGEST_TEXT = 1_500_000


def estimated_cycles(program: Program) -> float:
    # A plan whose tables would swell the C gives way to one that is a few times slower.
    is_short = sum(pass_.static_bytes for pass_ in program.passes) <= _LONGEST_TEXT
    return sum(cycles_by_cause(program).values()) * (1 if is_short else 8)


def cycles_by_cause(program: Program) -> dict[str, float]:
    machine = program.machine
    passes = [pass_ for pass_ in program.passes if pass_.phase == "call"]
    whole = data_level(passes, machine)
    totals: defaultdict[str, float] = defaultdict(float)
    for pass_ in passes:
        segments, calls = program.segments[pass_], prod(pass_.extents[: len(pass_.shared)])
        for cause, cycles in (
            *core_cycles(pass_, segments, machine, program.layouts).items(),
            *_memory_cycles(pass_, program, whole),
            ("prefetches", len(program.hints[pass_]) * segments.total * segments.register.pipes.load),
            ("calls", calls * machine.target.call_cycles),
            ("stalls", calls * machine.target.caches.stall * _stalls(pass_, program)),
        ):
            totals[cause] += cycles / program.nests[pass_].threads
    return totals


def _memory_cycles(pass_: Pass, program: Program, whole: int) -> Iterator[tuple[str, float]]:
    """`whole` is the level of the caches that holds the data of the whole call."""
    machine = program.machine
    caches, segments = machine.target.caches, program.segments[pass_]
    moved, tables = part_bytes(pass_, 0, machine), table_bytes(pass_, machine)

    def priced(kind: str, level: int, amount: float) -> tuple[str, float]:
        return f"{kind} bytes, level {level + 1}", amount * getattr(caches.levels[level], kind)

    since = (bytes_since_written(pass_, _writer(buffer, program), machine) for buffer in pass_.inputs)
    read_level = written_level = caches.level(max(since, default=moved))
    yield priced("read", read_level, moved)
    yield priced("table", table_level(tables, whole, caches), tables)
    if fresh := program.fresh_outputs(pass_):
        written = max(buffer.size for buffer in fresh) * machine.dtype.scalar_bytes
        # Scratch shares the cache with x and y.
        written_level = caches.level(written if any(b.is_x for b in pass_.inputs) else written * 3 // 2)
        yield priced("fresh", written_level, moved)
    for side, level in (([*pass_.loads.values()], read_level), ([a for _, a in pass_.stores], written_level)):
        if side:
            run_bytes = _run_length(side, pass_, program) * machine.dtype.scalar_bytes
            yield "crowded bytes", moved * _crowding(side, caches.ways - 1, machine) * caches.crowded
            yield priced("crowded", level, moved * _crowding(side, 2 * caches.ways, machine))
            yield priced("scattered", level, moved * caches.scattering(run_bytes))
            yield "unaligned bytes", moved * _is_unaligned(side, segments) * caches.unaligned


def _writer(buffer: Buffer, program: Program) -> Pass | None:
    writer = program.writers.get(buffer)
    return writer if writer and writer.phase == "call" else None


def _stalls(pass_: Pass, program: Program) -> bool:
    """A load that spans several recent stores waits until they have all reached the cache."""
    machine, segments, layouts = program.machine, program.segments, program.layouts
    return part_bytes(pass_, len(pass_.shared), machine) <= machine.target.caches.store_queue_bytes and any(
        longest_run(pass_, segments[pass_], buffer, layouts[buffer], loading=True)
        > longest_run(writer, segments[writer], buffer, layouts[buffer], loading=False)
        for buffer in pass_.inputs
        if (writer := _writer(buffer, program))
    )


def _crowding(side: list[Access], ways: int, machine: Machine) -> float:
    """The share of the streams that find no way in a cache, since they fall into the same set."""
    caches, size = machine.target.caches, machine.dtype.scalar_bytes
    lines = {access.position.offset * size // caches.line for access in side}
    most = max(Counter(line % caches.sets for line in lines).values())
    return max(0, most - ways) / most


def _run_length(side: list[Access], pass_: Pass, program: Program) -> int:
    """How many consecutive scalars the pass goes through before it jumps."""
    strides, order = side[0].position.strides, program.nests[pass_].order
    offsets = {access.position.offset for access in side}
    run = next(n for n in range(1, len(side) + 2) if min(offsets) + n not in offsets)
    in_lanes = sorted((loop for loop in pass_.free_loops if loop not in order), key=lambda i: abs(strides[i]))
    for loop in (loop for own in reversed(order) for loop in (*in_lanes, own)) if order else in_lanes:
        if abs(strides[loop]) == run:
            run *= pass_.extents[loop]
        elif loop in order:
            break
    return run


def _is_unaligned(side: list[Access], segments: Segments) -> bool:
    strides = side[0].position.strides
    moves = (
        stride * step
        for stride, step, count in zip(strides, segments.steps, segments.counts, strict=True)
        if count > 1
    )
    offsets = {access.position.offset for access in side}
    starts = (offset for offset in offsets if offset - 1 not in offsets)
    return any(distance % segments.lanes for distance in (*moves, *starts))

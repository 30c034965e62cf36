"""The cost model: the cycles of one prepared call, from the loops that will be emitted.

It prices each pass with its lanes, layouts, loop order, threads, storage and prefetches settled. All prices
are the target's: its registers' `Pipes`, and its `Caches`. Run-time counts and strides take their typical
values.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from math import prod

from tpcc.cost.core import core_cycles, longest_run
from tpcc.cost.footprints import bytes_since_written, data_level, part_bytes, table_bytes, table_level
from tpcc.ir.index import Index
from tpcc.ir.passes import Buffer, Pass
from tpcc.ir.program import Program
from tpcc.ir.segments import Segments
from tpcc.machine.lowering import Machine

# A plan whose static tables would swell the C past this gives way to one that is a few times slower.
_LONGEST_TEXT = 1_500_000
_LONG_TEXT_PENALTY = 8


def estimated_cycles(program: Program) -> float:
    cycles = sum(cycles_by_cause(program).values())
    is_short = sum(pass_.static_bytes for pass_ in program.passes) <= _LONGEST_TEXT
    return cycles if is_short else cycles * _LONG_TEXT_PENALTY


def cycles_by_cause(program: Program) -> dict[str, float]:
    machine = program.machine
    passes = [pass_ for pass_ in program.passes if pass_.phase == "call"]
    whole = data_level(passes, machine)
    totals: defaultdict[str, float] = defaultdict(float)
    for pass_ in passes:
        segments = program.segments[pass_]
        calls = prod(pass_.extents[: len(pass_.shared)])
        stalls = calls if _stalls(pass_, program) else 0
        repeats = prod(loop.typical_iterations for loop in pass_.run_time_loops)
        for cause, cycles in (
            *core_cycles(pass_, segments, machine, program.layouts).items(),
            *_memory_cycles(pass_, program, whole),
            ("prefetches", len(program.hints[pass_]) * segments.total * segments.register.pipes.load),
            ("calls", calls * machine.target.call_cycles),
            ("stalls", stalls * machine.target.caches.stall),
        ):
            totals[cause] += repeats * cycles / program.nests[pass_].threads
    return totals


def _memory_cycles(pass_: Pass, program: Program, whole: int) -> Iterator[tuple[str, float]]:
    """`whole` is the level of the caches that holds the data of the whole call."""
    machine = program.machine
    caches = machine.target.caches
    moved, tables = part_bytes(pass_, 0, machine), table_bytes(pass_, machine)

    def priced(kind: str, level: int, amount: float) -> tuple[str, float]:
        return f"{kind} bytes, level {level + 1}", amount * getattr(caches.levels[level], kind)

    since = (bytes_since_written(pass_, _writer(buffer, program), machine) for buffer in pass_.inputs)
    read_level = written_level = caches.level(max(since, default=moved))
    yield priced("read", read_level, moved)
    yield priced("table", table_level(tables, whole, caches), tables)
    if fresh := program.fresh_outputs(pass_):
        written = max(buffer.typical_span for buffer in fresh) * machine.dtype.scalar_bytes
        if not any(buffer.is_x for buffer in pass_.inputs):
            # Scratch competes for the cache with x and y.
            written = written * 3 // 2
        written_level = caches.level(written)
        yield priced("fresh", written_level, moved)
    for accesses, level in ((pass_.loads.values(), read_level), (pass_.stored, written_level)):
        positions = [access.position.typical for access in accesses]
        if not positions:
            continue
        run_bytes = _run_length(positions, pass_, program) * machine.dtype.scalar_bytes
        unaligned = moved if _is_unaligned(positions, program.segments[pass_]) else 0
        yield "crowded bytes", moved * _crowding(positions, caches.ways - 1, machine) * caches.crowded
        yield priced("crowded", level, moved * _crowding(positions, 2 * caches.ways, machine))
        yield priced("scattered", level, moved * caches.scattering(run_bytes))
        yield "unaligned bytes", unaligned * caches.unaligned


def _writer(buffer: Buffer, program: Program) -> Pass | None:
    writer = program.writers.get(buffer)
    return writer if writer and writer.phase == "call" else None


def _stalls(pass_: Pass, program: Program) -> bool:
    """A load that spans several recent stores waits until they have all reached the cache."""
    machine, segments = program.machine, program.segments
    if part_bytes(pass_, len(pass_.shared), machine) > machine.target.caches.store_queue_bytes:
        return False
    for buffer in pass_.inputs:
        if writer := _writer(buffer, program):
            layout = program.layouts[buffer]
            loaded = longest_run(pass_, segments[pass_], buffer, layout, loading=True)
            stored = longest_run(writer, segments[writer], buffer, layout, loading=False)
            if loaded > stored:
                return True
    return False


def _crowding(positions: list[Index], ways: int, machine: Machine) -> float:
    """Of the lines that fall into the fullest set of the first cache, the fraction beyond `ways` lines."""
    caches, size = machine.target.caches, machine.dtype.scalar_bytes
    lines = {position.offset * size // caches.line for position in positions}
    in_each_set = Counter(line % caches.sets for line in lines)
    most = max(in_each_set.values())
    return max(0, most - ways) / most


def _run_length(positions: list[Index], pass_: Pass, program: Program) -> int:
    """How many consecutive scalars the pass goes through before it jumps."""
    distances = [abs(stride) for stride in positions[0].strides]
    offsets = {position.offset for position in positions}
    first, run = min(offsets), 1
    while first + run in offsets:
        run += 1
    order = program.nests[pass_].order
    in_lanes = sorted((loop for loop in pass_.free_loops if loop not in order), key=distances.__getitem__)
    # A loop continues the run if its stride is the run's length so far. A loop that lies wholly in the lanes
    # has no place in the order, so it is tried again before each loop that has one.
    from_inside = list(in_lanes)
    for depth, loop in enumerate(reversed(order)):
        from_inside += [*in_lanes, loop] if depth else [loop]
    for loop in from_inside:
        if distances[loop] == run:
            run *= pass_.extents[loop]
        elif loop in order:
            break
    return run


def _is_unaligned(positions: list[Index], segments: Segments) -> bool:
    """Whether some run of consecutive scalars starts off a multiple of the lanes, in some segment."""
    loops = zip(positions[0].strides, segments.steps, segments.counts, strict=True)
    moves = [stride * step for stride, step, count in loops if count > 1]
    offsets = {position.offset for position in positions}
    starts = [offset for offset in offsets if offset - 1 not in offsets]
    return any(distance % segments.lanes for distance in moves + starts)

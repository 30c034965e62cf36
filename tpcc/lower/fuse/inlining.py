"""Moves the body of one pass into its neighbour, so that the data between them stays in registers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from tpcc.ir.passes import ZERO, Access, Buffer, Pass, Scale, Step
from tpcc.ir.sources import Listed
from tpcc.lower.fuse.matching import Counters, Matcher, Misaligned, reach

_SHORT_TEXT = 100_000
Found = TypeVar("Found")


def _align(target: Pass, search: Callable[[Pass], Found]) -> tuple[Pass, Found] | None:
    while True:
        try:
            return target, search(target)
        except Misaligned as needed:
            if needed.loop not in target.free_loops:
                return None
            target = target.split(needed.loop, needed.inner)


def into_reader(reader: Pass, writer: Pass, matcher: Matcher, whole: bool = False) -> Pass | None:
    """The reader computing for itself what it can of the writer's results, with no work done twice.

    With `whole`, each of its iterations must take exactly the results of one of the writer's.
    """
    if whole and len(reader.loads) < len(writer.stores):
        return None
    reaches = [reach(stored.position, writer.extents) for _, stored in writer.stores]

    def search(target: Pass) -> dict[Counters, dict[int, int]]:
        instances: dict[Counters, dict[int, int]] = {}
        for value, (buffer, wanted) in target.loads.items():
            for number, (_, stored) in enumerate(writer.stores):
                if stored.buffer is not buffer or (
                    not wanted.lookup and wanted.offset not in reaches[number]
                ):
                    continue
                counters = matcher.match(stored.position, writer.extents, wanted, target.extents)
                if counters is not None:
                    instances.setdefault(counters, {})[value] = number
                    break
            if whole and len(instances) > 1:
                break
        return instances

    if (result := _align(reader, search)) is None or not result[1]:
        return None
    reader, instances = result
    if writer.steps and len(instances) * reader.iterations > writer.iterations:
        return None
    if whole and [len(set(taken.values())) for taken in instances.values()] != [len(writer.stores)]:
        return None
    names: dict[int, int] = {}
    loads: dict[int, Access] = {}
    steps: list[Step] = []
    for counters, taken in instances.items():
        instance = writer.substituted(counters, reader.extents).renamed({})
        names |= {value: instance.stores[number][0] for value, number in taken.items()}
        loads |= instance.loads
        steps += instance.steps
    steps += [replace(step, inputs=tuple(names.get(v, v) for v in step.inputs)) for step in reader.steps]
    loads |= {value: access for value, access in reader.loads.items() if value not in names}
    stores = [(names.get(value, value), access) for value, access in reader.stores]
    fused = simplify(replace(reader, loads=loads, steps=steps, stores=stores))
    return fused if _stays_short([fused], [reader, writer]) else None


def into_writers(
    reader: Pass, buffer: Buffer, writers: Sequence[Pass], matcher: Matcher
) -> dict[Pass, Pass] | None:
    """The writers doing all of the reader's work as they go. They still store to the buffer."""
    taken = {value: access.position for value, access in reader.loads.items() if access.buffer is buffer}
    anchor = next(iter(taken.values()))

    def search(target: Pass) -> list[Counters]:
        found = (
            matcher.match(anchor, reader.extents, stored.position, target.extents)
            for _, stored in target.stores
            if stored.buffer is buffer
        )
        return [counters for counters in found if counters is not None]

    extended: dict[Pass, Pass] = {}
    covered = 0
    for original in writers:
        if (result := _align(original, search)) is None or not result[1]:
            continue
        writer, instances = result
        if writer.reduces and (reader.steps or len(taken) < len(reader.loads)):
            return None
        values = {access: value for value, access in writer.stores}
        loads, steps, stores = dict(writer.loads), list(writer.steps), list(writer.stores)
        for counters in instances:
            instance = reader.substituted(counters, writer.extents)
            if any(instance.loads[value] not in values for value in taken):
                return None
            instance = instance.renamed({value: values[instance.loads[value]] for value in taken})
            loads |= instance.loads
            steps += instance.steps
            stores += instance.stores
        covered += len(instances) * writer.iterations // (writer.extents[-1] if writer.reduces else 1)
        extended[original] = simplify(replace(writer, loads=loads, steps=steps, stores=stores))
    is_whole = covered == reader.iterations
    return extended if is_whole and _stays_short([*extended.values()], [reader, *extended]) else None


def simplify(fused: Pass) -> Pass:
    """Scalings in a row become one, with one table; and a scaled zero is zero."""
    fused = fused.without_dead_values()
    uses = Counter([*(v for step in fused.steps for v in step.inputs), *(value for value, _ in fused.stores)])
    scalings: dict[tuple[int, ...], Scale] = {}
    zeros: set[int] = set()
    steps: list[Step] = []
    for step in fused.steps:
        if not zeros.isdisjoint(step.inputs):
            step = replace(step, inputs=tuple(ZERO if value in zeros else value for value in step.inputs))
        if all(value == ZERO for value in step.inputs):
            zeros.update(step.outputs)
        elif isinstance(step, Scale):
            earlier = scalings.get(step.inputs)
            if earlier and all(uses[value] == 1 for value in step.inputs) and _worth_joining(earlier, step):
                step = replace(earlier, outputs=step.outputs, entries=(*earlier.entries, *step.entries))
            scalings[step.outputs] = step
        steps.append(step)
    stores = [(ZERO if value in zeros else value, access) for value, access in fused.stores]
    return replace(fused, steps=steps, stores=stores).without_dead_values()


def _worth_joining(first: Scale, second: Scale) -> bool:
    """Whether one table for both is no longer than the longer of theirs, and stays a short product."""
    one, other = first.loops, second.loops
    covered = (one <= other and (first.is_computable or not second.is_computable)) or (
        other <= one and (second.is_computable or not first.is_computable)
    )
    return (
        (covered or one == other)
        and len(first.entries) + len(second.entries) <= 4
        and _stays_in_range(first, second)
    )


def _stays_in_range(first: Scale, second: Scale) -> bool:
    """The longest list is taken on trust, since working out its entries may be slow."""
    lists = [source for source, _ in (*first.entries, *second.entries) if isinstance(source, Listed)]
    shorter = sorted(lists, key=lambda source: len(source.vector))[:-1]
    return bool(first.ring.modulus) or all(source.is_moderate for source in shorter)


def _stays_short(fused: Sequence[Pass], separate: Sequence[Pass]) -> bool:
    """A permutation that scrambles a table of roots would have it printed in full."""
    before, after = (sum(pass_.static_bytes for pass_ in passes) for passes in (separate, fused))
    return after <= 1.5 * before + _SHORT_TEXT

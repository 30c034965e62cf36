"""Moves the body of one pass into its neighbour, so that the data between them stays in registers.

    before            for i: b[i] = d[i]·x[i]       and then    for j: y[j] = b[2j] + b[2j + 1]
    into the reader   for j: y[j] = d[2j]·x[2j] + d[2j + 1]·x[2j + 1]

The reader has two instances of the writer's body, at i = 2j and at i = 2j + 1.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from tpcc.ir.passes import ZERO, Access, Buffer, Mapped, Pass, Scale, Step
from tpcc.ir.sources import Listed
from tpcc.lower.fuse.matching import Counters, Matcher, Misaligned, reach

# Fusion may grow the C of the static tables by this factor, plus _SHORT_TEXT bytes.
_MOST_TEXT_GROWTH = 1.5
_SHORT_TEXT = 100_000
# The most factors whose product one table holds.
_MOST_JOINED_FACTORS = 4
Found = TypeVar("Found")


def _align(target: Pass, search: Callable[[Pass], Found]) -> tuple[Pass, Found] | None:
    """Splits the target's loops until `search` runs through. Returns the split target and the result."""
    while True:
        try:
            return target, search(target)
        except Misaligned as needed:
            if needed.loop not in target.free_loops:
                return None
            target = target.split(needed.loop, needed.inner)


def into_reader(reader: Pass, writer: Pass, matcher: Matcher, whole: bool = False) -> Pass | None:
    """The reader, changed to compute the writer's results itself. None if that would repeat work.

    With `whole`, each iteration of the reader must take exactly the results of one iteration of the writer.
    """
    # With `whole` each store needs a load, so only this many loads may find no store.
    spare_loads = len(reader.loads) - len(writer.stores)
    if whole and spare_loads < 0:
        return None
    # Each store that the reader could load: its number, its access, and a range that holds its positions.
    stores_read = [
        (number, stored, reach(stored.position, writer.extents))
        for number, stored in enumerate(writer.stored)
        if stored.buffer in reader.inputs
    ]

    def search(target: Pass) -> dict[Counters, dict[int, int]]:
        """The instances of the writer's body that the target needs, each under its counters.

        An instance maps each value that the target loads from it to the number of the store that wrote it.
        """
        instances: dict[Counters, dict[int, int]] = {}
        unmatched = 0
        for value, (buffer, wanted) in target.loads.items():
            for number, stored, reached in stores_read:
                # Without a lookup, the offset is the first position loaded, so the store must reach it.
                if stored.buffer is not buffer or not (wanted.lookup or wanted.offset in reached):
                    continue
                counters = matcher.match(stored.position, writer.extents, wanted, target.extents)
                if counters is not None:
                    instances.setdefault(counters, {})[value] = number
                    break
            else:
                unmatched += 1
            if whole and (len(instances) > 1 or unmatched > spare_loads):
                break
        return instances

    reader, instances = _align(reader, search) or (reader, {})
    if not instances:
        return None
    # A writer with no steps only copies, so repeating it adds no work.
    repeats_work = writer.steps and len(instances) * reader.iterations > writer.iterations
    if repeats_work:
        return None
    if whole:
        taken, *other_instances = instances.values()
        takes_every_store = len(set(taken.values())) == len(writer.stores)
        if other_instances or not takes_every_store:
            return None
    names: dict[int, int] = {}
    loads: dict[int, Access] = {}
    steps: list[Step] = []
    for counters, taken in instances.items():
        # Each instance needs values of its own. With no names given, `renamed` makes them all fresh.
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
    """Moves the reader's work into the writers of `buffer`. Maps each writer that changes to its new pass.

    None unless the writers can do all of that work. The new passes still store to the buffer too.
    """
    taken = {value: access.position for value, access in reader.loads.items() if access.buffer is buffer}
    # Only the reader's first load is matched. Its other loads are then looked for among the writer's stores.
    anchor = next(iter(taken.values()))

    def search(target: Pass) -> list[Counters]:
        found = (
            matcher.match(anchor, reader.extents, stored.position, target.extents)
            for _, stored in target.stores
            if stored.buffer is buffer
        )
        return [counters for counters in found if counters is not None]

    extended: dict[Pass, Pass] = {}
    # The reader's iterations that have found a writer. A writer that sums stores once for all its terms.
    covered = 0
    for original in writers:
        writer, instances = _align(original, search) or (original, [])
        if not instances:
            continue
        only_copies_buffer = not reader.steps and len(taken) == len(reader.loads)
        if writer.reduces and not only_copies_buffer:
            # The reader's work would land inside the sum, and be done on each term.
            return None
        stored_at = {access: value for value, access in writer.stores}
        loads, steps, stores = dict(writer.loads), list(writer.steps), list(writer.stores)
        for counters in instances:
            instance = reader.substituted(counters, writer.extents)
            if any(instance.loads[value] not in stored_at for value in taken):
                return None
            instance = instance.renamed({value: stored_at[instance.loads[value]] for value in taken})
            loads |= instance.loads
            steps += instance.steps
            stores += instance.stores
        covered += len(instances) * writer.iterations // writer.term_count
        extended[original] = simplify(replace(writer, loads=loads, steps=steps, stores=stores))
    is_whole = covered == reader.iterations
    return extended if is_whole and _stays_short([*extended.values()], [reader, *extended]) else None


def simplify(fused: Pass) -> Pass:
    """Scalings in a row become one, with one table; and a scaled zero is zero."""
    fused = fused.without_dead_values()
    uses = Counter(fused.used_values())
    scalings: dict[tuple[int, ...], Scale] = {}
    zeros: set[int] = set()
    steps: list[Step] = []
    for step in fused.steps:
        if not zeros.isdisjoint(step.inputs):
            step = replace(step, inputs=tuple(ZERO if value in zeros else value for value in step.inputs))
        if all(value == ZERO for value in step.inputs) and not isinstance(step, Mapped):
            zeros.update(step.outputs)
        elif isinstance(step, Scale):
            # The scaling that made this step's inputs. It can join this one if nothing else uses them.
            earlier = scalings.get(step.inputs)
            if earlier and all(uses[value] == 1 for value in step.inputs) and _worth_joining(earlier, step):
                step = replace(earlier, outputs=step.outputs, entries=(*earlier.entries, *step.entries))
            scalings[step.outputs] = step
        steps.append(step)
    stores = [(ZERO if value in zeros else value, access) for value, access in fused.stores]
    return replace(fused, steps=steps, stores=stores).without_dead_values()


def _worth_joining(first: Scale, second: Scale) -> bool:
    """Whether a joint table has few factors, and is no longer than the longer of the two tables."""
    if len(first.entries) + len(second.entries) > _MOST_JOINED_FACTORS:
        return False
    is_no_longer = (
        first.loops == second.loops or _fits_table_of(first, second) or _fits_table_of(second, first)
    )
    return is_no_longer and _stays_in_range(first, second)


def _fits_table_of(step: Scale, host: Scale) -> bool:
    """Whether the host's table can take in the step's constants without growing.

    If `init` could work out the host's table from a rule, it must still be able to.
    """
    return step.loops <= host.loops and (step.is_computable or not host.is_computable)


def _stays_in_range(first: Scale, second: Scale) -> bool:
    """Whether the product of the two steps' constants is safe from overflow and underflow.

    The longest list is taken on trust, since working out its entries may be slow.
    """
    lists = [source for source, _ in (*first.entries, *second.entries) if isinstance(source, Listed)]
    shorter = sorted(lists, key=lambda source: len(source.vector))[:-1]
    return first.ring.arithmetic.is_exact or all(source.is_moderate for source in shorter)


def _stays_short(fused: Sequence[Pass], separate: Sequence[Pass]) -> bool:
    """Whether fusion keeps the C short. A table of roots that a permutation scrambles must be static."""
    before, after = (sum(pass_.static_bytes for pass_ in passes) for passes in (separate, fused))
    return after <= _MOST_TEXT_GROWTH * before + _SHORT_TEXT

"""Moves each pass of maps into the pass before it or the one after it, where the cost model expects a gain.

    before    for i: b[i], b[i + 4] = F(2) of …      and then    for j < 8: y[j] = exp(b[j])
    after     for i: y[i], y[i + 4] = exp of each result of F(2)

That saves a store and a load of each element. It is not always a gain. A pass with a map cannot keep whole
complex numbers in its registers, and its lanes may be emptier than those of the map alone.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from tpcc.cost.core import body_instructions
from tpcc.ir.passes import Buffer, Pass
from tpcc.ir.program import Program
from tpcc.lower.fuse.flow import Changes, Flow
from tpcc.lower.fuse.inlining import into_reader, into_writers
from tpcc.lower.fuse.matching import Matcher
from tpcc.lower.vector.pairs import least_cycles_paired_or_not
from tpcc.lower.vector.vectorize import likely_segments
from tpcc.machine.cycles import cheapest
from tpcc.machine.lowering import Machine

# In instructions. A longer body gains next to nothing from one store and load fewer, and its C is long.
_LONGEST_BODY = 1200
# A loop of up to this many iterations may be unrolled, so that a short vector stays in registers as a whole.
_MOST_UNROLLED = 16
_ROUNDS = 2


def fuse_maps(program: Program) -> Program:
    """Moves maps into their neighbours, where that is cheaper."""
    if program.machine.as_written or not any(pass_.maps for pass_ in program.passes):
        return program
    flow = _MapFuser(program.passes, program.machine)
    # One move may allow an earlier one, as when a map's two readers have become one pass.
    for _ in range(_ROUNDS):
        for place in flow.places():
            flow.move(place)
    return flow.applied_to(program)


def _only_maps(pass_: Pass) -> bool:
    return bool(pass_.maps) and not pass_.computes


def _forms(pass_: Pass) -> list[Pass]:
    """The pass itself, and the pass with one of its short loops unrolled.

    In I(100) ⊗ f with f(v[4]) = v / sum(v), the division can join the sum only once its loop of 4 is gone.
    """
    short = [loop for loop, extent in enumerate(pass_.extents) if extent <= _MOST_UNROLLED]
    return [pass_, *map(pass_.unrolled, short)] if len(pass_.extents) > 1 else [pass_]


class _MapFuser(Flow):
    def __init__(self, passes: Iterable[Pass], machine: Machine) -> None:
        super().__init__(passes)
        self.machine, self.matcher = machine, Matcher()

    def move(self, place: int) -> None:
        if not _only_maps(self.passes[place]):
            return
        asked = self.machine.lowering.maps
        found = []
        if asked in ("before", "cheapest") and not self._waits_for_fold(place):
            found += [self._backward(place, form) for form in _forms(self.passes[place])]
        if asked in ("after", "cheapest"):
            found.append(self._forward(place))
        moves = [changes for changes in found if changes and self._stays_short(changes)]
        if self.machine.wants_small_code:
            # Each pass that took the maps would hold a copy of their code.
            moves = [changes for changes in moves if sum(new is not None for new in changes.values()) == 1]
        touched = sorted({at for changes in moves for at in changes})
        # Staying comes last, so that a move wins a tie.
        choices = [*moves, {}] if asked == "cheapest" else moves
        if moves and (changes := cheapest(choices, lambda changes: self._cycles(touched, changes))):
            self.commit(changes, [])

    def _waits_for_fold(self, place: int) -> bool:
        """Whether the pass stands between other maps and a reduction.

        It then does better to move into the reduction's first fold, where its result needs no store.
        """
        pass_ = self.passes[place]
        writers = (self.passes[at] for buffer in pass_.inputs for at in self.writers[buffer])
        readers = [self.passes[at] for buffer in pass_.outputs for at in self.readers[buffer]]
        return len(readers) == 1 and readers[0].reduces and all(map(_only_maps, writers))

    def _backward(self, place: int, reader: Pass) -> Changes:
        """The changes that move the pass into the writers of its latest input, if they can take it.

        `reader` is one of the `_forms` of the pass at `place`.
        """
        last_writers = {buffer: max(self.writers[buffer], default=-1) for buffer in reader.inputs}
        buffer = max(last_writers, key=last_writers.__getitem__, default=None)
        if buffer is None or not self.writers[buffer]:
            return {}
        earlier = sorted(self.writers[buffer])
        writers = [self.passes[at] for at in earlier]
        others_are_ready = all(
            last < earlier[0] for other, last in last_writers.items() if other is not buffer
        )
        if not (others_are_ready and all(writer.runs_with(reader) for writer in writers)):
            return {}
        extended = into_writers(reader, buffer, writers, self.matcher)
        if not extended:
            return {}
        is_only_reader = self.readers[buffer] == {place}
        changes: Changes = {place: None}
        for at, writer in zip(earlier, writers, strict=True):
            fused = extended.get(writer, writer)
            changes[at] = _without_stores(fused, buffer) if is_only_reader else fused
        return changes

    def _forward(self, place: int) -> Changes:
        """The changes that move the pass into all its readers, if no element is then computed twice."""
        writer = self.passes[place]
        if any(buffer.argument for buffer in writer.outputs):
            return {}
        changes: Changes = {place: None}
        maps_computed = 0
        for later in sorted({later for buffer in writer.outputs for later in self.readers[buffer]}):
            reader = self.passes[later]
            if reader.reduces or not writer.runs_with(reader):
                return {}
            fused = into_reader(reader, writer, self.matcher)
            if not fused or self._still_reads(fused, place):
                return {}
            changes[later] = fused
            maps_computed += (len(fused.maps) - len(reader.maps)) * fused.iterations
        return changes if maps_computed <= len(writer.maps) * writer.iterations else {}

    def _still_reads(self, reader: Pass, place: int) -> bool:
        """Whether `reader` may load what the pass at `place` stores, which may be only part of a buffer."""
        writer = self.passes[place]
        for buffer, stored in writer.stored:
            low, high = stored.bounds(writer.extents)
            for read in reader.reads_of(buffer):
                first, last = read.bounds(reader.extents)
                if first <= high and low <= last:
                    return True
        return False

    def _stays_short(self, changes: Changes) -> bool:
        passes = filter(None, changes.values())
        return all(body_instructions(p, likely_segments(p, self.machine)) <= _LONGEST_BODY for p in passes)

    def _cycles(self, places: list[int], changes: Changes) -> float:
        """The cycles of the passes at these places, after the changes."""
        passes = (changes.get(place, self.passes[place]) for place in places)
        return sum(least_cycles_paired_or_not(pass_, self.machine) for pass_ in passes if pass_)


def _without_stores(pass_: Pass, buffer: Buffer) -> Pass | None:
    stores = [(value, access) for value, access in pass_.stores if access.buffer is not buffer]
    return replace(pass_, stores=stores).without_dead_values() if stores else None

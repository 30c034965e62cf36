"""Joins permutations, diagonals and passes over the same elements to the passes beside them.

(F(2) ⊗ I(4)) * T(8, 4) * (I(2) ⊗ F(4)) * L(8, 2) starts as four passes. Three steps go over them in turn:

1. `push_forward` moves each permutation into its readers. The pass of F(4) then loads x[i + 2k] in place of
   b[4i + k], and the copy is dropped since nothing reads it.
2. `join_neighbour` moves each diagonal into a reader or a writer. In the pass of F(2), half of T(8, 4) is
   known to be 1; in that of F(4), none of it is. So it goes forward.
3. `merge_with_reader` joins two passes whose iterations take the same elements, as in the middle of a
   convolution. These two do not, so two passes are left.

`inlining` does the moving, and `matching` finds the iteration that touches a position.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from tpcc.ir.passes import Buffer, Pass
from tpcc.ir.program import Program
from tpcc.lower.fuse.flow import Changes, Flow, may_fuse
from tpcc.lower.fuse.inlining import into_reader, into_writers
from tpcc.lower.fuse.matching import Matcher
from tpcc.lower.fuse.pruning import prune_pass
from tpcc.lower.fuse.sums import can_join, is_sum
from tpcc.machine.lowering import Machine

# `fuse_whole_runs` cuts a copy in two only if the writer's runs have at least this many iterations.
_SHORTEST_RUN = 16
# A body stops growing past _MOST_STEPS, plus _MOST_STEPS_A_STORE for each store. See `_has_room`.
_MOST_STEPS, _MOST_STEPS_A_STORE = 12, 4
# A light pass stores one complex number, and loads two: an element and its factor.
_MOST_LIGHT_STORES, _MOST_LIGHT_LOADS = 2, 4


def fuse(program: Program) -> Program:
    """Moves permutations and diagonals into their neighbours, and merges passes over the same elements."""
    flow = _Fuser([pass_.with_fewest_loops() for pass_ in program.passes], program.machine)
    for step in (flow.push_forward, flow.join_neighbour, flow.merge_with_reader):
        for place in flow.places():
            step(place)
    return flow.applied_to(program)


def fuse_whole_runs(program: Program) -> Program:
    """Fuses most of a truncation that ends inside a run of its writer's stores. Only that run is copied.

    Say that a pass has four stores, each of which fills a run of 16 results, and that a copy takes the first
    40 of the 64. Afterwards the first two stores go straight to the copy's destination. The copy moves only
    the 8 results that it needs from the third run.
    """
    flow = _Fuser(program.passes, program.machine)
    for place in flow.places():
        flow.join_whole_runs(place)
    return flow.applied_to(program)


def _is_light(candidate: Pass) -> bool:
    """Whether it works on one element at a time."""
    is_small = len(candidate.stores) <= _MOST_LIGHT_STORES and len(candidate.loads) <= _MOST_LIGHT_LOADS
    return is_small and not candidate.reduces


def _scales_and_moves(candidate: Pass) -> bool:
    """Whether it computes on single elements and also moves them, like a diagonal times a permutation."""
    return bool(candidate.steps) and _is_light(candidate) and not candidate.works_in_place


def _undoes_move(copy: Pass, fused: Pass) -> bool:
    """Whether `fused`, a writer that has taken in the copy, stores its elements where it loaded them."""
    # The writer still has its old stores too, until `commit` drops them.
    new_stores = [(value, access) for value, access in fused.stores if access.buffer in copy.outputs]
    return replace(fused, stores=new_stores).works_in_place


def _after_whole_runs(reader: Pass, writer: Pass) -> tuple[int, int] | None:
    """The reader's innermost loop, and how many of its iterations cover whole runs of the writer's stores."""
    strides = reader.first_read.strides
    ascending = [loop for loop in reader.free_loops if strides[loop] > 0]
    if not ascending:
        return None
    loop = min(ascending, key=strides.__getitem__)
    offsets = sorted(access.position.offset for access in writer.stored)
    # The first store's run ends where the next run begins. Complex stores at 0, 1, 32 and 33, read at
    # stride 2, are 0, 0, 16 and 16 iterations from the first, so a run has 16.
    iterations_apart = ((offset - offsets[0]) // strides[loop] for offset in offsets)
    run = next((apart for apart in iterations_apart if apart > 0), 0)
    extent = reader.extents[loop]
    ends_inside_a_run = _SHORTEST_RUN <= run < extent and extent % run != 0
    if ends_inside_a_run:
        return loop, extent - extent % run
    return None


def _has_room(candidate: Pass) -> bool:
    """Whether the body may grow. Each fusion copies the body.

    So without a limit, the time to fuse a long product would be quadratic in its length.
    """
    return len(candidate.steps) <= _MOST_STEPS + _MOST_STEPS_A_STORE * len(candidate.stores)


def _scaling_cost(candidate: Pass) -> int:
    """The number of multiplications by table entries, plus the number of those entries."""
    cost = 0
    for step in candidate.scalings:
        if factors := step.factors(candidate.extents):
            cost += candidate.iterations + candidate.table_entries(factors)
    return cost


class _Fuser(Flow):
    def __init__(self, passes: Iterable[Pass], machine: Machine) -> None:
        super().__init__(passes)
        self.machine, self.matcher = machine, Matcher()

    def forward(self, place: int, whole: bool = False) -> Changes:
        """The changes that move the pass into each of its readers that can take it."""
        writer = self.passes[place]
        changes: Changes = {}
        if writer.maps:
            # Moving a map may cost more than it saves, so `fuse_maps` decides that.
            return changes
        readers = sorted({later for buffer in writer.outputs for later in self.readers[buffer]})
        if writer.steps and len(readers) > 1 and not all(self.passes[later].is_linear for later in readers):
            # Each reader might round its copy differently, and then max(v) − v could be negative.
            return changes
        for later in readers:
            reader = self.passes[later]
            fits = may_fuse(writer, reader, self.machine) and _has_room(reader) and _has_room(writer)
            if fits and (fused := into_reader(reader, writer, self.matcher, whole)):
                changes[later] = fused
        return changes

    def backward(self, place: int, part: Pass | None = None) -> tuple[Changes, list[Buffer]]:
        """Tries to move the pass, or `part` of it, into the writers of one of its input buffers.

        It returns the changes, and a list with that buffer. Both are empty if no input's writers can take it.
        """
        reader = part or self.passes[place]
        if reader.maps:
            return {}, []
        for buffer in sorted(reader.inputs, key=self._last_writer, reverse=True):
            earlier = sorted(self.writers[buffer])
            writers = [self.passes[at] for at in earlier]
            all_fit = all(may_fuse(writer, reader, self.machine) and _has_room(writer) for writer in writers)
            if not (writers and all_fit):
                continue
            is_term_in_pieces = is_sum(reader) and len(writers) > 1
            if is_term_in_pieces and all(can_join(writer, reader, self.machine) for writer in writers):
                # Leave the sum to `fuse_sums`, which cuts it for all its terms at once.
                continue
            if any(self._last_writer(other) >= earlier[0] for other in reader.inputs if other is not buffer):
                # The reader's other inputs would not be ready yet.
                continue
            if extended := into_writers(reader, buffer, writers, self.matcher):
                changes: Changes = {
                    at: extended[self.passes[at]] for at in earlier if self.passes[at] in extended
                }
                return changes | {place: None}, [buffer]
        return {}, []

    def _last_writer(self, buffer: Buffer) -> int:
        return max(self.writers[buffer], default=-1)

    def push_forward(self, place: int) -> None:
        """Moves a permutation into its readers.

        In P⁻¹ * D * P, the diagonal D has already taken in P. There P⁻¹ goes back into D instead, so that the
        two permutations cancel.
        """
        copy = self.passes[place]
        if copy.steps:
            return
        before = [self.passes[at] for buffer in copy.inputs for at in self.writers[buffer]]
        if len(before) == 1 and _scales_and_moves(before[0]):
            behind, buffers = self.backward(place)
            if any(fused and _undoes_move(copy, fused) for fused in behind.values()):
                self.commit(behind, buffers)
                return
        self.commit(self.forward(place), copy.outputs)

    def join_neighbour(self, place: int) -> None:
        """A diagonal goes to the side where more of its entries are 1 and its table is shorter."""
        light = self.passes[place]
        if not _is_light(light):
            return
        ahead = self.forward(place)
        if change := self._better_behind(place, ahead):
            self.commit(*change)
        else:
            self.commit(ahead, light.outputs)

    def _better_behind(self, place: int, ahead: Changes) -> tuple[Changes, list[Buffer]] | None:
        """The result of `backward`, if that is better than `ahead`, which is the result of `forward`."""
        light = self.passes[place]
        still_read = {buffer for new in ahead.values() if new for buffer in new.inputs}
        # Moving forward helps only if no changed reader still needs the pass.
        goes_ahead = bool(ahead) and still_read.isdisjoint(light.outputs)
        own_cost, cost_ahead = _scaling_cost(light), self._added_cost(ahead)
        # A light reader will itself move into a neighbour later, so `cost_ahead` is then not the final cost.
        readers_are_light = all(_is_light(self.passes[later]) for later in ahead)
        # The writers are not even tried if moving forward saves some cost, or if the pass costs nothing.
        is_good_enough_ahead = own_cost == 0 or cost_ahead < own_cost
        if goes_ahead and is_good_enough_ahead and not readers_are_light:
            return None
        behind, buffers = self.backward(place)
        if not behind:
            return None
        # The changes in `behind` include removing the pass itself. Those in `ahead` do not.
        net_ahead, net_behind = cost_ahead - own_cost, self._added_cost(behind)
        behind_wins_tie = net_behind == net_ahead and readers_are_light
        if not goes_ahead or net_behind < net_ahead or behind_wins_tie:
            return behind, buffers
        return None

    def join_whole_runs(self, place: int) -> None:
        light = self.passes[place]
        earlier = [at for buffer in light.inputs for at in self.writers[buffer]]
        if not _is_light(light) or len(light.inputs) != 1 or len(earlier) != 1:
            return
        if cut := _after_whole_runs(light, self.passes[earlier[0]]):
            loop, length = cut
            behind, _ = self.backward(place, light.restricted(loop, 0, length))
            if behind:
                rest = light.restricted(loop, length, light.extents[loop])
                self.commit(behind | {place: rest}, [])
                # The buffer stays, since `rest` still reads it. The stores that `rest` skips can go.
                prune_pass(self, earlier[0])

    def _added_cost(self, changes: Changes) -> int:
        before = sum(_scaling_cost(self.passes[place]) for place in changes)
        after = sum(_scaling_cost(new) for new in changes.values() if new)
        return after - before

    def merge_with_reader(self, place: int) -> None:
        writer = self.passes[place]
        if writer.reduces or any(buffer.argument for buffer in writer.outputs):
            return
        readers = {later for buffer in writer.outputs for later in self.readers[buffer]}
        # A reader can take the same elements only if it has as many iterations. That is quick to test.
        if all(self.passes[later].iterations != writer.iterations for later in readers):
            return
        if changes := self.forward(place, whole=True):
            self.commit(changes, writer.outputs)
            prune_pass(self, place)

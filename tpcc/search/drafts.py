"""Follows a plan that may have gaps, and gives the whole plan that results, with the moves from there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from tpcc.backends.isa.targets import TARGETS
from tpcc.cost.model import estimated_cycles
from tpcc.ir.program import Program
from tpcc.ir.shared_passes import SharedPasses
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import Options
from tpcc.plan.by_site import Follower, SitePlan
from tpcc.plan.derivation import Derivation
from tpcc.plan.deriver import derive
from tpcc.plan.planner import Planner
from tpcc.plan.replay import replayed_tiles
from tpcc.plan.tiles import Tiler, as_batch
from tpcc.search.moves import Move, moves_from, shared_pass_moves, size_moves
from tpcc.search.tile_space import TileSpace


@dataclass(frozen=True)
class Draft:
    """A candidate before it is built."""

    derivation: Derivation
    plan: SitePlan
    follower: Follower
    programs: Sequence[Program]
    """The programs that the plan decides: the chain for a single vector, or one tile."""
    sizes: Sequence[int] = ()
    """For a tile, the numbers of vectors that it may have. 0 stands for no tile."""

    @property
    def cycles(self) -> float:
        return sum(map(estimated_cycles, self.programs))

    @property
    def moves(self) -> tuple[Move, ...]:
        if shared := self.derivation.routine.find(SharedPasses):
            return shared_pass_moves(self.plan, list(shared.programs.values()))
        return *moves_from(self.plan, self.follower, self.programs), *size_moves(self.plan, self.sizes)


def single_draft(definition: KernelDefinition, options: Options, plan: SitePlan, planner: Planner) -> Draft:
    """A draft of the code for one vector."""
    follower = Follower(plan.decisions, planner.decide)
    target = TARGETS[options.target]
    derivation = derive(definition, target, options, follower.decide, plan.lowering, passes=plan.passes)
    whole = _whole_plan(plan, follower, derivation.chain)
    if whole.passes != plan.passes:
        # The code that is timed must come from exactly the settings that are stored.
        return single_draft(definition, options, whole, planner)
    return Draft(derivation, whole, follower, derivation.chain)


def tile_draft(tiler: Tiler, space: TileSpace, plan: SitePlan, planner: Planner) -> Draft:
    """A draft of a batch with only this tile.

    If the plan gives no tile, or one whose code is too long, the batch has the tile that would take its
    vectors instead: `space.stand_in`.
    """
    follower = Follower(plan.decisions, planner.decide)
    tile = None
    if plan.vectors:
        tile = tiler.tile(space.arrangement, plan.vectors, follower.decide, plan.lowering, passes=plan.passes)
    if tile is None or not tile.has_short_bodies:
        without = as_batch(tiler.single, replayed_tiles(tiler, space.stand_in))
        return Draft(without, SitePlan(), follower, (), space.sizes_to_try)
    whole = _whole_plan(plan, follower, [tile.program])
    if whole.passes != plan.passes:
        return tile_draft(tiler, space, whole, planner)
    batch = as_batch(tiler.single, {space.arrangement: tile})
    return Draft(batch, whole, follower, [tile.program], space.sizes_to_try)


def _whole_plan(plan: SitePlan, follower: Follower, programs: Sequence[Program]) -> SitePlan:
    """The plan with every decision that was taken, and without the settings of passes that are gone."""
    names = {name for program in programs for name in program.names.values()}
    passes = {name: own for name, own in plan.passes.items() if name in names}
    return replace(plan, decisions=follower.taken, passes=passes)

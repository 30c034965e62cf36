"""A plan is plain data: a tree of rules with their choices, and the choices of lowering."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from tpcc.ir.batches import Arrangement, Batch
from tpcc.ir.program import Program
from tpcc.machine.lowering import Lowering, PassSettings
from tpcc.plan.derivation import Derivation
from tpcc.rules.choices import Decision
from tpcc.rules.engine import Visit
from tpcc.rules.paths import Path


@dataclass(frozen=True)
class Plan:
    decisions: Mapping[Path, Decision] = field(default_factory=dict)
    """The tree, parents first."""
    lowering: Lowering = field(default_factory=Lowering)
    passes: PassSettings = field(default_factory=dict)
    tiles: Mapping[Arrangement, TilePlan] | None = None
    """All the tiles of a batch. None leaves them to the planner."""

    @staticmethod
    def of(derivation: Derivation) -> Plan:
        plan = _plan_of(derivation.visits, derivation.program)
        batch = derivation.routine.find(Batch)
        if batch is None:
            return plan
        tiles = {
            arrangement: TilePlan(vectors, _plan_of(derivation.tile_visits[arrangement], program))
            for arrangement, (program, vectors) in batch.tiles.items()
        }
        return replace(plan, tiles=tiles)


class TilePlan(NamedTuple):
    vectors: int
    plan: Plan


def _plan_of(visits: Mapping[Path, Visit], program: Program) -> Plan:
    decisions = {path: visit.decision for path, visit in visits.items() if visit.decision}
    return Plan(decisions, program.machine.lowering, program.pass_settings)

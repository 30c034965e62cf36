"""A plan is plain data: a tree of rules with their choices, and the choices of lowering."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from tpcc.machine.lowering import Lowering
from tpcc.plan.derivation import Derivation
from tpcc.rules.choices import Decision
from tpcc.rules.paths import Path


@dataclass(frozen=True)
class Plan:
    decisions: Mapping[Path, Decision] = field(default_factory=dict)
    """The tree, parents first."""
    lowering: Lowering = field(default_factory=Lowering)

    @staticmethod
    def of(derivation: Derivation) -> Plan:
        decisions = {path: visit.decision for path, visit in derivation.visits.items() if visit.decision}
        return Plan(decisions, derivation.program.machine.lowering)

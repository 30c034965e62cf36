"""A kernel for one target, once its rules have been applied and its loops decided."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace

from tpcc.immutable import value_class
from tpcc.ir.batches import Arrangement
from tpcc.ir.program import Program
from tpcc.ir.routines import Change, Routine
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import Options
from tpcc.machine.target import Target
from tpcc.plan.planner import Weighing
from tpcc.rules.engine import RuleStep, Visit
from tpcc.rules.paths import Path


@value_class
class Derivation:
    steps: Sequence[RuleStep]
    """The rewrites that break the formula down to its leaves."""
    codelet_steps: Sequence[RuleStep]
    """The rewrites inside the codelets."""
    routine: Routine
    """Its programs, and how they work together."""
    visits: Mapping[Path, Visit]
    """The tree of rules, parents first."""
    weighed: Sequence[Weighing] = ()
    """The candidates that the planner compared. It is empty if a stored plan made the decisions."""
    tile_visits: Mapping[Arrangement, Mapping[Path, Visit]] = field(default_factory=dict)
    """The tree of each tile of a batch."""

    @property
    def chain(self) -> list[Program]:
        """The programs that take one x to y, in their order."""
        return self.routine.chain

    @property
    def program(self) -> Program:
        """The last program of the chain, which gives y. Most kernels have only this one."""
        return self.chain[-1]

    def mapped(self, change: Change) -> Derivation:
        return replace(self, routine=self.routine.mapped(change))


Derive = Callable[[KernelDefinition, Target, Options], Derivation]

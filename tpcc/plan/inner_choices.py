"""Chooses inside a written recursion, by the cost of the whole.

A built-in rule offers whole lists of radices, so the planner weighs whole kernels. A written rule makes one
step at a time. Its parts cannot be weighed alone, since the permutations around them will fuse into their
passes. So each part starts with its first guess, and then one part at a time tries its other candidates.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from tpcc.formula.nodes import Formula, Tensor
from tpcc.formula.transforms.defined import Defined
from tpcc.plan.candidates import candidates
from tpcc.rules.engine import Decide, Occurrence, Pin
from tpcc.rules.registry import Decision, Site

Key = Callable[[Formula, Site, Pin], Occurrence]
Decisions = Mapping[Occurrence, Decision]


@dataclass
class InnerChoices:
    """Decides the parts of a recursion for one estimate, without weighing them."""

    otherwise: Decide
    """Decides each node that is not such a part."""
    key: Key
    """Parts with equal keys share a decision."""
    fixed: Decisions
    """The decisions to use. A part that has none here takes its first candidate."""
    taken: dict[Occurrence, Decision] = field(default_factory=dict)
    """The decision for each part that `decide` has met, outermost first."""

    def decide(self, node: Formula, site: Site, pin: Pin) -> Decision | None:
        if not site.written.entered or site.in_codelet or site.fills_table:
            return self.otherwise(node, site, pin)
        found = candidates(node, site, pin)
        is_pinned = any(decision.rule in site.written.allowed for decision in found)
        # A built-in transform that is not pinned goes to the planner, as its own rules beat a guess.
        if not found or not (is_pinned or isinstance(node, Defined | Tensor)):
            return self.otherwise(node, site, pin)
        key = self.key(node, site, pin)
        self.taken[key] = self.fixed.get(key, found[0])
        return self.taken[key]

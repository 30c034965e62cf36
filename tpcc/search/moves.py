"""The space that the search walks. A move changes one decision of a plan, or one choice of lowering."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from math import log2, prod
from typing import Any

from tpcc.formula.nodes import Stream
from tpcc.formula.transforms import FastTransform
from tpcc.ir.program import Program
from tpcc.lower.fuse.layers import is_layer
from tpcc.machine.lowering import LOWERING_CHOICES
from tpcc.plan.by_site import Follower, SitePlan, site_name
from tpcc.plan.candidates import candidates
from tpcc.plan.planner import unsigned
from tpcc.rules.choices import numbers_in
from tpcc.rules.engine import Occurrence
from tpcc.rules.registry import Decision, decision_text, rules_by_name

# A move's distance says how long it should wait. One unit is about one candidate of the same family.
_EACH_RANK = 0.15
_UNUSUAL_RULE = 2.0
_REORDERING = 1.2
_LOWERING = 1.8
# Only the sub-formulas with the most work get moves.
_MOST_SITES = 16


@dataclass(frozen=True)
class Move:
    slot: str
    """What it changes: a field of `Lowering`, or the `site_name` of a sub-formula."""
    value: Any
    distance: float = field(default=0.0, compare=False)
    keys: tuple[str, ...] = field(default=(), compare=False)
    """The plan's decisions to change, or none for lowering. A transform and its inverse change together."""

    @property
    def families(self) -> tuple[object, ...]:
        """What it has in common with other moves, the broadest first."""
        if not self.keys:
            return (self.slot,)
        rule, choice = self.value
        # The ends of a list of radices are the passes that meet x and y, and they matter most.
        parts = numbers_in(rules_by_name()[rule].named(choice)) or [choice]
        return (self.slot, rule), (self.slot, rule, "start", parts[0]), (self.slot, rule, "end", parts[-1])

    def applied(self, plan: SitePlan) -> SitePlan:
        if self.keys:
            return replace(plan, decisions={**plan.decisions, **dict.fromkeys(self.keys, self.value)})
        return replace(plan, lowering=replace(plan.lowering, **{self.slot: self.value}))

    def __str__(self) -> str:
        if self.keys:
            return f"{self.slot.rpartition(' [')[0]} by {decision_text(self.value)}"
        return f"{self.slot} = {self.value}"


def moves_from(plan: SitePlan, follower: Follower, program: Program) -> tuple[Move, ...]:
    """`follower` has derived `program` by the plan."""
    twins: dict[Occurrence, list[str]] = defaultdict(list)
    for occurrence, name in follower.names.items():
        # A node that only fills a table gets no moves: a winner must speed up the prepared call too.
        if occurrence in follower.acting_on_x:
            twins[occurrence._replace(node=unsigned(occurrence.node))].append(name)
    offers = {place: candidates(*place, wide=True) for place in twins}
    heaviest = sorted((place for place in twins if offers[place]), key=_work, reverse=True)[:_MOST_SITES]
    moves = []
    for place in heaviest:
        names = tuple(twins[place])
        # A site with half the work of the heaviest waits one unit longer.
        lightness = log2(_work(heaviest[0]) / _work(place))
        for decision, distance in _alternatives(place, offers[place], plan.decisions.get(names[0])).items():
            moves.append(Move(site_name(*place), decision, distance + lightness, names))
    return (*moves, *_lowering_moves(plan, program))


def _work(occurrence: Occurrence) -> float:
    node, site, _pin = occurrence
    matrix = node.operand if isinstance(node, Stream) else node
    # At least 2, so that the logarithm is not 0.
    size = max(*matrix.shape, 2)
    return size * log2(size) * max(site.repeats, 1)


def _alternatives(
    occurrence: Occurrence, offered: list[Decision], current: Decision | None
) -> Mapping[Decision, float]:
    """The decisions other than `current`, each with its distance."""
    found: dict[Decision, float] = {}
    ranks: Counter[str] = Counter()
    for decision in offered:
        found[decision] = _EACH_RANK * ranks[decision.rule]
        ranks[decision.rule] += 1
        is_usual = rules_by_name()[decision.rule].use == "default" or decision.rule == occurrence.pin
        if occurrence.site.in_codelet or not is_usual:
            found[decision] += _UNUSUAL_RULE
    if current:
        for swapped in _reorderings(occurrence, current):
            found[swapped] = min(_REORDERING, found.get(swapped, _REORDERING))
        found.pop(current, None)
    return found


def _reorderings(occurrence: Occurrence, current: Decision) -> Iterator[Decision]:
    """A rule offers one order of each set of radices, as its rough count cannot tell them apart."""
    node, site, _pin = occurrence
    radices = rules_by_name()[current.rule].named(current.choice).get("radices")
    if not isinstance(node, FastTransform) or not isinstance(radices, tuple):
        return
    if site.in_codelet or site.radix or prod(radices) != node.rows:
        return
    for i in range(len(radices) - 1):
        yield current._replace(choice=(*radices[:i], radices[i + 1], radices[i], *radices[i + 2 :]))


def _lowering_moves(plan: SitePlan, program: Program) -> Iterator[Move]:
    has_sums = any(pass_.reduces for pass_ in program.passes)
    matters = {"sums": has_sums, "sums_across": has_sums, "layer_values": any(map(is_layer, program.passes))}
    for name, values in LOWERING_CHOICES.items():
        if matters.get(name, True):
            others = (value for value in values if value != getattr(plan.lowering, name))
            yield from (Move(name, value, _LOWERING) for value in others)

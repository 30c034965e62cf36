"""The space that the search walks. A move changes one decision of a plan, or one choice of lowering."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from math import log2, prod
from typing import Any

from tpcc.formula.transforms import DFT, IRDFT, RDFT, WHT
from tpcc.ir.program import Program
from tpcc.lower.fuse.layers import is_layer
from tpcc.machine.lowering import LOWERING_CHOICES
from tpcc.plan.plan import Follower, Occurrence, Plan, decision_text
from tpcc.plan.planner import candidates, site_key, unsigned
from tpcc.rules.registry import Decision, rules_by_name

# A move's distance says how long it should wait. One unit is about one candidate of the same family.
_EACH_RANK = 0.15
_UNUSUAL_RULE = 2.0
_REORDERING = 1.2
_LOWERING = 1.8
_MOST_SITES = 16
# Other nodes have lists too, whose numbers mean different things and cannot change places.
_SPLIT_BY_RADICES = (DFT, WHT, RDFT, IRDFT)


@dataclass(frozen=True)
class Move:
    slot: str
    """A field of `Lowering`, or the name of a node in its place."""
    value: Any
    distance: float = field(default=0.0, compare=False)
    keys: tuple[str, ...] = field(default=(), compare=False)
    """The decisions to change. A transform and its inverse change together."""

    @property
    def families(self) -> tuple[object, ...]:
        """What it shares with other moves, the broadest first."""
        if not self.keys:
            return (self.slot,)
        rule, choice = self.value
        # The ends of a list of radices are the passes that meet x and y, and they matter most.
        ends = (choice[0], choice[-1]) if isinstance(choice, tuple) and choice else (choice, choice)
        return (self.slot, rule), (self.slot, rule, "start", ends[0]), (self.slot, rule, "end", ends[1])

    def applied(self, plan: Plan) -> Plan:
        if self.keys:
            return replace(plan, decisions={**plan.decisions, **dict.fromkeys(self.keys, self.value)})
        return replace(plan, lowering=replace(plan.lowering, **{self.slot: self.value}))

    def __str__(self) -> str:
        if self.keys:
            return f"{self.slot.rpartition(' [')[0]} by {decision_text(self.value)}"
        return f"{self.slot} = {self.value}"


def moves_from(plan: Plan, follower: Follower, program: Program) -> tuple[Move, ...]:
    """`follower` has derived `program` by the plan."""
    twins: dict[Occurrence, list[str]] = defaultdict(list)
    for occurrence, key in follower.keys.items():
        # How a table is filled makes no difference to a prepared call, and that has to gain too.
        if occurrence in follower.acting_on_x:
            twins[occurrence._replace(node=unsigned(occurrence.node))].append(key)
    offers = {place: found for place in twins if (found := candidates(*place, wide=True))}
    heaviest = sorted(offers, key=_work, reverse=True)[:_MOST_SITES]
    moves = [
        Move(site_key(*place), decision, distance + log2(_work(heaviest[0]) / _work(place)), keys)
        for place in heaviest
        for keys in [tuple(twins[place])]
        for decision, distance in _alternatives(place, offers[place], plan.decisions.get(keys[0])).items()
    ]
    return (*moves, *_lowering_moves(plan, program))


def _work(occurrence: Occurrence) -> float:
    size = max(*occurrence.node.shape, 2)
    return size * log2(size) * max(occurrence.site.repeats, 1)


def _alternatives(
    occurrence: Occurrence, offered: list[Decision], current: Decision | None
) -> Mapping[Decision, float]:
    found: dict[Decision, float] = {}
    ranks: Counter[str] = Counter()
    for decision in offered:
        is_unusual = rules_by_name()[decision.rule].use != "default" and decision.rule != occurrence.pin
        found[decision] = _EACH_RANK * ranks[decision.rule] + _UNUSUAL_RULE * (
            is_unusual or occurrence.site.in_codelet
        )
        ranks[decision.rule] += 1
    # A rule offers one order of each set of radices, as its rough count cannot tell them apart.
    radices = current.choice if current and isinstance(current.choice, tuple) else ()
    if (
        current
        and isinstance(occurrence.node, _SPLIT_BY_RADICES)
        and not occurrence.site.in_codelet
        and prod(radices) == occurrence.node.rows
        and not occurrence.site.radix
    ):
        for i in range(len(radices) - 1):
            swapped = current._replace(choice=(*radices[:i], radices[i + 1], radices[i], *radices[i + 2 :]))
            found[swapped] = min(_REORDERING, found.get(swapped, _REORDERING))
    return {decision: distance for decision, distance in found.items() if decision != current}


def _lowering_moves(plan: Plan, program: Program) -> Iterator[Move]:
    has_sums = any(pass_.reduces for pass_ in program.passes)
    matters = {"sums": has_sums, "sums_across": has_sums, "layer_values": any(map(is_layer, program.passes))}
    for name, values in LOWERING_CHOICES.items():
        if matters.get(name, True):
            others = (value for value in values if value != getattr(plan.lowering, name))
            yield from (Move(name, value, _LOWERING) for value in others)

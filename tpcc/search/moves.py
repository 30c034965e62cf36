"""The space that the search walks. A move changes one decision of a plan, one setting, or a tile's size."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import log2, prod
from typing import Any

from tpcc.cost.core import core_cycles
from tpcc.formula.nodes import Stream
from tpcc.formula.transforms import FastTransform
from tpcc.ir.passes import Pass
from tpcc.ir.program import Program
from tpcc.json_values import LONGEST_TEXT
from tpcc.kernel.written_rules import Bindings
from tpcc.lower.fuse.layers import is_layer
from tpcc.machine.lowering import LOWERING_CHOICES, PASS_CHOICES, SHARED_PASS_SETTINGS, Lowering, PassSettings
from tpcc.plan.by_site import Follower, SitePlan, site_name
from tpcc.plan.candidates import candidates
from tpcc.plan.planner import unsigned
from tpcc.rules.choices import numbers_in
from tpcc.rules.engine import Occurrence
from tpcc.rules.registry import Decision, decision_text, named_choice, use_of
from tpcc.search.relevance import seems_to_matter, values_to_try

# A move's distance says how long it should wait. agenda.py adds to it as the search goes on.
_EACH_RANK = 0.15  # For each choice that its rule lists before it.
_UNUSUAL_RULE = 2.0  # For a rule that the planner never takes, and for any rule inside a codelet.
_REORDERING = 1.2  # For swapping two neighbouring radices.
_LOWERING = 1.8  # For a setting.
# A kernel's setting waits longer if it seems to change no pass.
_LIKELY_DUPLICATE = 2.0
# A pass's setting waits this much longer for each halving of its time, against that of the costliest pass.
_EACH_HALVING = 0.5
# A tile's size waits this long for each doubling or halving. Having no tile seldom wins, so it waits longer.
_EACH_DOUBLING = 0.5
_NO_TILE = 2.0
# Only the sub-formulas and the passes with the most work get moves.
_MOST_SITES = 16
_MOST_PASSES = 8
_VECTORS = "vectors"


@dataclass(frozen=True)
class Move:
    slot: str
    """What it changes: a field of `Lowering`, the `site_name` of a sub-formula, or a tile's vectors."""
    value: Any
    distance: float = field(default=0.0, compare=False)
    keys: tuple[str, ...] = field(default=(), compare=False)
    """The plan's decisions to change, or none for lowering. A transform and its inverse change together."""
    pass_name: str = ""
    """The pass whose setting it changes. Empty for all the passes."""

    @property
    def changes_a_rule(self) -> bool:
        """Whether it changes a rule or a rule's choice, and not a setting or a tile's size."""
        return bool(self.keys)

    @property
    def families(self) -> tuple[object, ...]:
        """Keys for the groups of similar moves that it belongs to, the broadest group first."""
        if self.pass_name:
            return self.slot, (self.slot, self.pass_name)
        if not self.changes_a_rule:
            return (self.slot,)
        rule, choice = self.value
        # The ends of a list of radices are the passes that meet x and y, and they matter most.
        parts = numbers_in(named_choice(self.value)) or [choice]
        return (self.slot, rule), (self.slot, rule, "start", parts[0]), (self.slot, rule, "end", parts[-1])

    def applied(self, plan: SitePlan) -> SitePlan:
        if self.changes_a_rule:
            return replace(plan, decisions={**plan.decisions, **dict.fromkeys(self.keys, self.value)})
        if self.slot == _VECTORS:
            return replace(plan, vectors=self.value)
        lowering, passes = plan.lowering, dict(plan.passes)
        if self.pass_name:
            passes[self.pass_name] = {**passes.get(self.pass_name, {}), self.slot: self.value}
        else:
            lowering = replace(lowering, **{self.slot: self.value})
        return replace(plan, lowering=lowering, passes=_differences(passes, lowering))

    def __str__(self) -> str:
        if self.changes_a_rule:
            # A site's name ends in brackets, as in "F(64) [64x64, complex]". They are left out.
            return f"{self.slot.rpartition(' [')[0]} by {decision_text(self.value)}"
        if self.slot == _VECTORS:
            return f"a tile of {self.value} vectors" if self.value else "no tile"
        place = f" in {self.pass_name}" if self.pass_name else ""
        return f"{self.slot} = {self.value}{place}"


class Together(Move):
    """Its value is a tuple of moves on different passes."""

    def applied(self, plan: SitePlan) -> SitePlan:
        for move in self.value:
            plan = move.applied(plan)
        return plan

    def __str__(self) -> str:
        return "; ".join(map(str, self.value))


def _differences(passes: PassSettings, lowering: Lowering) -> PassSettings:
    """The passes' settings that differ from the kernel's. Equal plans then compare as equal."""
    found = {}
    for name, own in passes.items():
        if differing := {each: value for each, value in own.items() if value != getattr(lowering, each)}:
            found[name] = differing
    return found


def moves_from(plan: SitePlan, follower: Follower, programs: Sequence[Program]) -> tuple[Move, ...]:
    """`follower` has derived `programs` by the plan."""
    if not programs:
        return ()
    return *_rule_moves(plan, follower), *_lowering_moves(plan, programs), *_pass_moves(programs)


def shared_pass_moves(plan: SitePlan, programs: Sequence[Program]) -> tuple[Move, ...]:
    """For a family over a range. It has no rules to choose, and its passes have no settings of their own."""
    return tuple(move for move in _lowering_moves(plan, programs) if move.slot in SHARED_PASS_SETTINGS)


def _rule_moves(plan: SitePlan, follower: Follower) -> list[Move]:
    # A transform and its inverse at the same site count as one place. This has their names for each place.
    twins: dict[Occurrence, list[str]] = defaultdict(list)
    for occurrence, name in follower.names.items():
        # A node that only fills a table gets no moves: a winner must speed up the prepared call too.
        if occurrence in follower.acting_on_x:
            place = occurrence._replace(node=unsigned(occurrence.node, occurrence.site))
            twins[place].append(name)
    offers = {place: candidates(*place, wide=True) for place in twins}
    heaviest = sorted((place for place in twins if offers[place]), key=_work, reverse=True)[:_MOST_SITES]
    moves = []
    for place in heaviest:
        names = tuple(twins[place])
        # A site with half the work of the heaviest waits one unit longer.
        lightness = log2(_work(heaviest[0]) / _work(place))
        for decision, distance in _alternatives(place, offers[place], plan.decisions.get(names[0])).items():
            moves.append(Move(site_name(*place), decision, distance + lightness, names))
    return moves


def size_moves(plan: SitePlan, sizes: Sequence[int]) -> Iterator[Move]:
    """The moves that give the tile another of these sizes. A size of 0 stands for no tile."""
    for size in sizes:
        if size == plan.vectors:
            continue
        if size == 0:
            yield Move(_VECTORS, 0, _NO_TILE)
        else:
            # With no tile yet, the larger sizes come first.
            doublings = abs(log2(size / (plan.vectors or max(sizes))))
            yield Move(_VECTORS, size, _EACH_DOUBLING * doublings)


def _work(occurrence: Occurrence) -> float:
    """A rough count, n·log n for each repeat, whatever the node is."""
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
        is_named = decision.rule == occurrence.pin or decision.rule in occurrence.site.written.allowed
        is_usual = use_of(decision) == "default" or is_named
        if occurrence.site.in_codelet or not is_usual:
            found[decision] += _UNUSUAL_RULE
    if current:
        for swapped in _reorderings(occurrence, current):
            found[swapped] = min(_REORDERING, found.get(swapped, _REORDERING))
        found.pop(current, None)
    return found


def _reorderings(occurrence: Occurrence, current: Decision) -> Iterator[Decision]:
    """`current` with two neighbouring radices swapped: 4, 8, 2 gives 8, 4, 2 and 4, 2, 8.

    A rule offers only one order of each set of radices, since its rough count is the same for every order.
    """
    node, site, _pin = occurrence
    if isinstance(current.choice, Bindings):
        return  # A written rule has only the choices that it lists.
    radices = named_choice(current).get("radices")
    if not isinstance(node, FastTransform) or not isinstance(radices, tuple):
        return
    is_whole_factorization = prod(radices) == node.rows
    if site.in_codelet or site.radix or not is_whole_factorization:
        return
    for i in range(len(radices) - 1):
        yield current._replace(choice=(*radices[:i], radices[i + 1], radices[i], *radices[i + 2 :]))


def _lowering_moves(plan: SitePlan, programs: Sequence[Program]) -> Iterator[Move]:
    passes = [pass_ for program in programs for pass_ in program.passes]
    has_sums = any(pass_.reduces for pass_ in passes)
    may_merge = any(map(is_layer, passes)) and not programs[0].machine.as_written
    matters = {"sums": has_sums, "sums_across": has_sums, "layer_values": may_merge}
    for setting, values in LOWERING_CHOICES.items():
        if matters.get(setting, True):
            distance = _LOWERING if seems_to_matter(setting, programs) else _LOWERING + _LIKELY_DUPLICATE
            others = (value for value in values if value != getattr(plan.lowering, setting))
            yield from (Move(setting, value, distance) for value in others)


def _pass_moves(programs: Sequence[Program]) -> Iterator[Move]:
    """For the passes that act on x. The costlier a pass, the sooner its moves come."""
    cycles: defaultdict[str, float] = defaultdict(float)
    # The first of the passes with one name stands for them all.
    firsts: dict[str, tuple[Pass, Program]] = {}
    for program in programs:
        for pass_, name in program.names.items():
            if pass_.phase == "call":
                cycles[name] += _cycles(pass_, program)
                firsts.setdefault(name, (pass_, program))
    if len(cycles) == 1:
        return  # With only one pass, the moves on the whole kernel's settings do the same.
    # A plan file limits the length of a name.
    storable = [name for name in cycles if len(name) <= LONGEST_TEXT]
    for name in sorted(storable, key=cycles.__getitem__, reverse=True)[:_MOST_PASSES]:
        distance = _LOWERING + _EACH_HALVING * log2(max(cycles.values()) / cycles[name])
        for setting in PASS_CHOICES:
            for value in values_to_try(setting, *firsts[name]):
                yield Move(setting, value, distance, pass_name=name)


def _cycles(pass_: Pass, program: Program) -> float:
    """The pass's estimated cycles. They are at least 1, since the caller takes the logarithm of a ratio."""
    once = sum(core_cycles(pass_, program.segments[pass_], program.machine, program.layouts).values())
    return max(1, once * prod(loop.typical_iterations for loop in pass_.run_time_loops))

"""Which plans to try next: changes to the fastest so far, the most promising first.

A move is one change to a plan, and a family is a group of similar moves (see moves.py). Each move has a
distance, and the move with the least distance goes next. The distance is greater if the move's rule ranks it
low, if the cost model finds it slow, or if its family has been tried often or has done badly.

The agenda sees no clock: its order follows from the seed and from the results that it is told.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import exp, inf, log
from random import Random
from statistics import median

from tpcc.plan.by_site import SitePlan
from tpcc.plan.plan import Plan
from tpcc.rules.registry import Decision
from tpcc.search.moves import Move, Together

CLEAR_GAIN = 0.99
"""A time must be under this fraction of another to count as less."""

# A move's distance grows with each try of a move in the same family, with each try of the move itself,
# and by a random amount up to the jitter.
_EACH_TRY_IN_FAMILY = 0.25
_EACH_REPEAT = 2.5
_JITTER = 0.4
# Distance for each unit of the logarithm of a measured, or an estimated, slowdown.
_MEASURED = 12.0
_ESTIMATED = 8.0
# A plan is postponed once if the logarithm of its estimated slowdown is above this.
_BENEFIT_OF_DOUBT = 0.12
# One pass takes only a part of the time. So even a gain this small is combined with gains on other passes.
_SLIGHT_GAIN = 0.997
# The slowdown that a failed plan counts as.
_FAILED = 2.0


@dataclass(eq=False)
class Candidate:
    plan: SitePlan
    tree: Plan
    """The same plan, as a file holds it."""
    cycles: float
    moves: Sequence[Move]
    change: str = "the default plan"
    ratios: list[float] = field(default_factory=list)
    """Its time over the default's, in each race that it has run."""

    @property
    def ratio(self) -> float:
        return median(self.ratios) if self.ratios else inf


@dataclass(frozen=True)
class Proposal:
    move: Move
    base: Candidate
    plan: SitePlan
    most_cycles: float
    """The plan is postponed, and not built, if its estimated cycles are above this."""


class Agenda:
    def __init__(self, default: Candidate, seed: int, learned: Mapping[str, Decision]) -> None:
        self.leader = default
        self.candidates = [default]
        self._seed = seed
        self._learned = learned
        """The best decisions from the searches for earlier kernels."""
        self._proposed: set[tuple[Candidate, Move]] = set()
        self._tries: Counter[object] = Counter()
        """For each move, and for each family of moves."""
        self._estimates: dict[Move, float] = {}
        """For a postponed move, the estimated cycles after it over those before it."""
        self._outcomes: dict[Move, float] = {}
        """For a timed move, the time after it over the time before it."""
        self._family_best: dict[object, float] = {}
        """The least ratio to the default that any move of the family has reached."""

    def ranked(self) -> list[Candidate]:
        return sorted((each for each in self.candidates if each.ratios), key=lambda each: each.ratio)

    def best_decisions(self) -> dict[str, Decision]:
        """For each sub-formula, its decision in the fastest plan that had it."""
        decisions = dict(self._learned)
        for candidate in reversed(self.ranked()):
            decisions.update(candidate.plan.decisions)
        return decisions

    def proposals(self, count: int) -> list[Proposal]:
        base = self.leader
        found: list[Proposal] = []
        # A move may bring in sub-formulas that the leader lacks. They start with their best decisions.
        start = replace(base.plan, decisions={**self.best_decisions(), **base.plan.decisions})
        moves = *base.moves, *self._gains_together(base)
        open_moves = [move for move in moves if (base, move) not in self._proposed]
        while open_moves and len(found) < count:
            move = min(open_moves, key=self._distance)
            open_moves.remove(move)
            self._proposed.add((base, move))
            plan = move.applied(start)
            if not any(_leads_to(plan, known.plan) for known in self.candidates):
                self._tries.update([move, *move.families])
                # A setting is there to overrule the cost model, so it is always built. So is a move that
                # has been postponed before.
                is_screened = move.changes_a_rule and move not in self._estimates
                ceiling = base.cycles * exp(_BENEFIT_OF_DOUBT) if is_screened else inf
                found.append(Proposal(move, base, plan, ceiling))
        return found

    def _gains_together(self, base: Candidate) -> list[Move]:
        """One move that gives each pass its best setting so far, if several passes have gained."""
        timed = [move for move in base.moves if move.pass_name and move in self._outcomes]
        gains = [move for move in timed if self._outcomes[move] < _SLIGHT_GAIN]
        # The best move of a pass is sorted last, so it replaces the others in the dict.
        best = {move.pass_name: move for move in sorted(gains, key=self._outcomes.__getitem__, reverse=True)}
        if len(best) < 2:
            return []
        return [Together("together", tuple(best[name] for name in sorted(best)))]

    def postpone(self, proposal: Proposal, cycles: float) -> None:
        move = proposal.move
        self._estimates[move] = cycles / max(proposal.base.cycles, 1)
        self._proposed.remove((proposal.base, move))
        # Takes back the try that `proposals` counted, except in the broadest family, which is the rule's.
        # So the other moves of a rule that the model dislikes wait too.
        self._tries[move] -= 1
        self._tries.subtract(move.families[1:])

    def record(self, proposal: Proposal, ratio: float | None) -> None:
        """`ratio` is the plan's time over the default's, or None for a plan that failed."""
        move = proposal.move
        self._outcomes[move] = _FAILED if ratio is None else ratio / proposal.base.ratio
        for family in move.families:
            self._family_best[family] = min(self._family_best.get(family, inf), ratio or _FAILED)

    def _distance(self, move: Move) -> float:
        if isinstance(move, Together) and not self._tries[move]:
            return -inf  # It only joins gains that have been measured, so it goes first.
        distance = move.distance + _JITTER * Random(f"{self._seed} {move}").random()
        if move in self._outcomes:
            # What helped another plan, or hurt it, will probably do the same to this one.
            helped_at_first_try = self._outcomes[move] < CLEAR_GAIN and self._tries[move] == 1
            if helped_at_first_try:
                return self._outcomes[move] - 1  # Negative, so it goes first.
            distance += _MEASURED * max(0, log(self._outcomes[move]))
        estimated_slowdown = max(1, self._estimates.get(move, 1))
        distance += _EACH_REPEAT * self._tries[move] + _ESTIMATED * log(estimated_slowdown)
        distance += _EACH_TRY_IN_FAMILY * sum(self._tries[family] for family in move.families)
        known = [self._family_best[family] for family in move.families if family in self._family_best]
        slowdowns = [max(0, log(best / self.leader.ratio)) for best in known]
        mean_slowdown = sum(slowdowns) / len(slowdowns) if slowdowns else 0
        return distance + _MEASURED * mean_slowdown


def _leads_to(proposed: SitePlan, known: SitePlan) -> bool:
    """Whether `proposed` has every decision of the whole plan `known`, and so would derive that again."""
    has_same_settings = replace(proposed, decisions={}) == replace(known, decisions={})
    return has_same_settings and known.decisions.items() <= proposed.decisions.items()

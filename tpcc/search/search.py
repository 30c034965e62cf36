"""One kernel's search: build some candidates in parallel, race them, and go on from the leader.

A race times several candidates in alternating rounds. The leader is the fastest candidate so far.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from math import inf
from time import monotonic

from tpcc.errors import Error
from tpcc.runtime.timing import duration_text
from tpcc.search import trials
from tpcc.search.agenda import CLEAR_GAIN, Agenda, Candidate, Proposal
from tpcc.search.outcome import Ending, Outcome
from tpcc.search.trials import Built, Postponed, Subject
from tpcc.search.workers import OUT_OF_TIME, Failure, Workers

# Each step of the search proposes this many plans for each worker, and one more: a rule of thumb.
_PROPOSALS_FOR_EACH_WORKER = 3
# The most candidates that race the leader a second time, and that are picked for the final race.
_CHALLENGERS = 2
_FINALISTS = 3
_SHORT_RACE = 0
"""A race of 0 seconds runs the fewest rounds that `best_times` allows."""
# The share of the time that is kept for the final race, and that race's limit in seconds.
_FINAL_FRACTION = 0.05
_LONGEST_FINAL = 3.0
# A finalist's time is at most this multiple of the leader's.
_CLOSE = 1.08
# A build or a race is stopped after its grace, in seconds, plus a multiple of what an earlier one took.
_BUILD_GRACE = 3
_RACE_GRACE = 5
# The earlier build is the default's, and the earlier race is the latest short one.
_BUILD_MULTIPLE = 4
_RACE_MULTIPLE = 20
# A candidate must stay accurate: its error, in ε, may be this much or twice the default's.
_HARMLESS_ERROR = 4.0


class Search:
    def __init__(
        self, name: str, subject: Subject, agenda: Agenda, workers: Workers, say: Callable[[str], None]
    ) -> None:
        self.agenda = agenda
        self._name = name
        self._subject = subject
        self._workers = workers
        self._say = say
        self._default = agenda.leader
        self._built: dict[Candidate, Built] = {}
        self._rejected: list[str] = []
        self._default_seconds: float | None = None
        self._entrant_seconds = 0.05
        """What each entrant adds to the time of a short race. It is a guess until one has run."""
        self._has_dropped_plans = False
        """Whether the deadline has cut off a build or a race. The agenda does not offer those plans again."""
        self._ending: Ending = "interrupted"
        """It changes only when the search comes to an end of its own."""

    @property
    def build_seconds(self) -> float:
        """A guess at the next build's time: that of the quickest so far.

        The default's build starts cold, so its time would be too high. A low guess does no harm.
        """
        return min((built.seconds for built in self._built.values()), default=0)

    @property
    def outcome(self) -> Outcome:
        # The default is ranked from the start, even if no race has run.
        timed = len(self.agenda.ranked()) if self._default_seconds else 0
        speedup = 1 / self.agenda.leader.ratio
        rejected = tuple(self._rejected)
        return Outcome(
            self._name, self._ending, timed, rejected, self._default_seconds, speedup, self.build_seconds
        )

    def run(
        self, deadline: float, preparations: Sequence[Callable[[], object]], spares_a_build: bool
    ) -> None:
        """Searches until the deadline. Whenever the search stops, the agenda's leader is its result.

        `preparations` run beside the default's build. With `spares_a_build`, the search ends early enough
        for the caller to build the winner.
        """
        final_seconds = min(_LONGEST_FINAL, _FINAL_FRACTION * (deadline - monotonic()))
        if not self._build_default(deadline, preparations):
            self._ending = "budget"
            return
        if spares_a_build:
            deadline -= self._built[self._default].seconds
        per_step = _PROPOSALS_FOR_EACH_WORKER * self._workers.count + 1
        while True:
            racers = per_step + 2  # The leader and the default run too.
            racing = self._entrant_seconds * racers
            building_ends = deadline - final_seconds - racing
            if monotonic() + self.build_seconds >= building_ends:
                self._ending = "budget"
                break
            if not (proposals := self.agenda.proposals(per_step)):
                self._ending = "budget" if self._has_dropped_plans else "exhausted"
                break
            self._try(proposals, building_ends, deadline)
        self._settle(min(_LONGEST_FINAL, deadline - monotonic()), deadline)

    def keep_default(self, cause: str) -> None:
        if self.agenda.leader is not self._default:
            self._rejected.append(f"{self.agenda.leader.change}: {cause}")
            self._say(f"rejected {self._rejected[-1]}")
            self.agenda.leader = self._default

    def _build_default(self, deadline: float, preparations: Sequence[Callable[[], object]]) -> bool:
        job: Callable[[], object] = partial(trials.build, self._subject, self._default.plan)
        result = self._workers.run([*preparations, job], inf, deadline)[-1]
        if isinstance(result, Failure) and result is not OUT_OF_TIME:
            raise Error(f"the default plan of {self._name} fails: {result.cause}")
        if not isinstance(result, Built):
            return False
        self._built[self._default] = result
        if self._race([], _SHORT_RACE, deadline) and self._default_seconds:
            self._say(f"the default plan takes {duration_text(self._default_seconds)}")
        return True

    def _try(self, proposals: Sequence[Proposal], building_ends: float, deadline: float) -> None:
        build = partial(trials.build, self._subject, default_bytes=self._built[self._default].code_bytes)
        jobs = [partial(build, each.plan, each.most_cycles) for each in proposals]
        patience = _BUILD_GRACE + _BUILD_MULTIPLE * self._built[self._default].seconds
        results = self._workers.run(jobs, patience, building_ends, self.build_seconds)
        allowed_error = max(_HARMLESS_ERROR, 2 * self._built[self._default].error)
        entrants: dict[Candidate, Proposal] = {}
        for proposal, result in zip(proposals, results, strict=True):
            if isinstance(result, Postponed):
                self.agenda.postpone(proposal, result.cycles)
            elif isinstance(result, Built) and result.error <= allowed_error:
                candidate = Candidate(
                    result.plan, result.tree, result.cycles, result.moves, str(proposal.move)
                )
                self._built[candidate] = result
                entrants[candidate] = proposal
            elif isinstance(result, Built):
                self._reject(proposal, f"its error is {result.error:.3g} eps")
            elif result is OUT_OF_TIME:
                self._has_dropped_plans = True
            elif isinstance(result, Failure):
                self._reject(proposal, result.cause)
        if entrants:
            self._enter(entrants, deadline)

    def _enter(self, entrants: dict[Candidate, Proposal], deadline: float) -> None:
        leader = self.agenda.leader
        if not self._race([leader, *entrants], _SHORT_RACE, deadline):
            # One of them crashed. Separate races tell which.
            for candidate, proposal in entrants.items():
                has_failed = not self._race([candidate], _SHORT_RACE, deadline)
                if has_failed and monotonic() < deadline:
                    self._reject(proposal, "it failed while it was timed")
                elif has_failed:
                    self._has_dropped_plans = True
        timed = [candidate for candidate in entrants if candidate.ratios]
        self.agenda.candidates += timed
        # The least of several noisy times may be mere luck, so a challenger must win a second race.
        quicker = [candidate for candidate in timed if candidate.ratio < leader.ratio]
        challengers = sorted(quicker, key=lambda candidate: candidate.ratio)[:_CHALLENGERS]
        if challengers:
            self._elect(self._race([leader, *challengers], _SHORT_RACE, deadline))
        for candidate in timed:
            self.agenda.record(entrants[candidate], candidate.ratio)
            mark = "  (best so far)" if candidate is self.agenda.leader else ""
            self._say(f"{1 / candidate.ratio:.2f}x  {candidate.change}{mark}")

    def _settle(self, seconds: float, deadline: float) -> None:
        """The final race: a longer one of the leader, its close rivals and the default."""
        leader = self.agenda.leader
        close = [c for c in self.agenda.ranked()[:_FINALISTS] if c.ratio <= _CLOSE * leader.ratio]
        finalists = [c for c in dict.fromkeys([leader, *close]) if c is not self._default]
        # A race runs longer than the time that it is asked for, so half of a short race is held back.
        racers = len(finalists) + 1  # The default runs too.
        seconds -= self._entrant_seconds * racers / 2
        if not finalists or seconds <= 0:
            return
        # As a further margin, the race may overrun the deadline by a quarter of its length.
        ratios = self._race(finalists, seconds, deadline + seconds / 4)
        if not ratios:
            return
        for candidate in finalists:
            # If the median of all its races beats the default, only the long race counts from now on.
            # Any other plan keeps its earlier ratios, so that it does not win by one lucky race.
            if candidate.ratio < 1:
                candidate.ratios = [ratios[candidate]]
        self._elect(ratios)
        winner = self.agenda.leader
        if winner is self._default:
            self._say("the final race confirms no gain")
        else:
            self._say(f"the final race confirms {1 / winner.ratio:.2f} times the default's speed")

    def _elect(self, ratios: dict[Candidate, float]) -> None:
        """A leader must clearly beat the default, both in this race and by the median of all its races."""
        if ratios:
            winners = [c for c, ratio in ratios.items() if max(ratio, c.ratio) < CLEAR_GAIN]
            self.agenda.leader = min(winners, key=lambda c: c.ratio, default=self._default)

    def _race(self, rivals: Sequence[Candidate], seconds: float, deadline: float) -> dict[Candidate, float]:
        """Each one's time divided by that of the default, which runs too. Empty if the race fails."""
        racers = list(dict.fromkeys([self._default, *rivals]))
        entrants = [(self._built[each].signature, self._built[each].library) for each in racers]
        start = monotonic()
        patience = _RACE_GRACE + seconds + _RACE_MULTIPLE * len(racers) * self._entrant_seconds
        job = partial(trials.race, self._subject, entrants, seconds)
        # The first race, of the default alone, gets no limit: `_entrant_seconds` is still a guess.
        (times,) = self._workers.run([job], patience if rivals else inf, deadline)
        if isinstance(times, Failure):
            return {}
        if seconds == _SHORT_RACE:
            self._entrant_seconds = (monotonic() - start) / len(racers)
        # Each racer has the time of a plain call, and then perhaps that of a prepared call.
        of_default = times[0]
        self._default_seconds = min(of_default[0], self._default_seconds or inf)
        ratios = {}
        for candidate, own in zip(racers, times, strict=True):
            # With a plain and a prepared call the worse one counts, so that neither gets slower.
            ratios[candidate] = max(time / default for time, default in zip(own, of_default, strict=True))
            candidate.ratios.append(ratios[candidate])
        return ratios

    def _reject(self, proposal: Proposal, cause: str) -> None:
        self.agenda.record(proposal, None)
        self._rejected.append(f"{proposal.move}: {cause.splitlines()[0]}")
        self._say(f"rejected {self._rejected[-1]}")

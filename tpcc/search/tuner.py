"""Tunes every kernel of a request within one budget, and turns the winners into a plan file and C."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from numbers import Integral, Real
from time import monotonic

from tpcc.backends.isa.host import usable_cores
from tpcc.backends.isa.targets import TARGETS, best_here, resolve_target, target_named
from tpcc.cost.model import estimated_cycles
from tpcc.errors import Error
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.machine.target import Target
from tpcc.pipeline import Translation, translate
from tpcc.plan.by_site import SitePlan
from tpcc.plan.derivation import Derivation
from tpcc.plan.plan import Plan
from tpcc.plan.plan_file import KernelPlan, PlanFile, fingerprint
from tpcc.plan.plan_json import parse_plan, plan_text
from tpcc.plan.planner import Planner
from tpcc.rules.registry import Decision
from tpcc.runtime.c_compiler import CCompiler
from tpcc.runtime.library import require_runnable
from tpcc.runtime.toolchains import toolchain_for
from tpcc.search import trials
from tpcc.search.agenda import Agenda, Candidate
from tpcc.search.moves import moves_from
from tpcc.search.search import Outcome, Search
from tpcc.search.workers import Workers

_MOST_JOBS_BY_DEFAULT = 8
# Replaying the winners does no planning, so it gets only this share of the default translation's time.
_REPLAY_SHARE = 0.7
_LEAST_USEFUL_SECONDS = 4


@dataclass(frozen=True)
class Settings:
    budget: float = 30
    seed: int = 0
    jobs: int | None = None
    plan_name: str = "plan.json"
    progress: Callable[[str], object] | None = None
    builds_result: bool = False
    """The caller builds the winner, and the budget covers that too."""

    def __post_init__(self) -> None:
        if not isinstance(self.budget, Real) or not 0 < float(self.budget) < inf:
            raise Error(f"the budget must be a positive number of seconds, not {self.budget!r}")
        if not isinstance(self.seed, Integral):
            raise Error(f"the seed must be a whole number, not {self.seed!r}")
        if self.jobs is not None and not (isinstance(self.jobs, Integral) and 1 <= self.jobs <= 256):
            raise Error(f"jobs must be a whole number from 1 to 256, not {self.jobs!r}")
        if not self.plan_name or not self.plan_name.isprintable():
            raise Error(f"{self.plan_name!r} cannot be the name of a plan")


@dataclass(frozen=True)
class Tuning:
    translation: Translation
    plan: str
    """The text of the plan file."""
    outcomes: tuple[Outcome, ...]
    """One for each kernel of the translation."""
    interrupted: bool


class _Defaults:
    """Records the cost model's plans while it derives them."""

    def __init__(self) -> None:
        self.candidates: dict[str, dict[str, Candidate]] = {}

    def derivation(self, definition: KernelDefinition, target: Target, options: Options) -> Derivation:
        options = replace(options, target=target.name)
        derivation, plan, follower = trials.planned(definition, options, SitePlan(), Planner())
        moves = moves_from(plan, follower, derivation.program)
        cycles = sum(map(estimated_cycles, derivation.chain))
        candidate = Candidate(plan, Plan.of(derivation), cycles, moves, ratios=[1.0])
        self.candidates.setdefault(definition.label, {})[target.name] = candidate
        return derivation


def tune_request(
    request: Request,
    settings: Settings,
    *,
    single: bool = False,
    started: float | None = None,
    check: Callable[[Translation], None] = lambda _: None,
    searched: Callable[[], None] = lambda: None,
) -> Tuning:
    """The budget runs from `started`.

    `check` sees the default's C, and may refuse before the search. `searched` is called when that ends.
    """
    started = monotonic() if started is None else started
    CCompiler.find()
    jobs = settings.jobs or min(usable_cores(), _MOST_JOBS_BY_DEFAULT)
    with closing(Workers(jobs, trials.__name__)) as workers:
        tuner = _Tuner(request, settings, started, single)
        check(tuner.default)
        interrupted = False
        try:
            tuner.search(workers)
            searched()
        except KeyboardInterrupt:
            interrupted = True
    return tuner.result(interrupted)


class _Tuner:
    def __init__(self, request: Request, settings: Settings, started: float, single: bool) -> None:
        self._settings = settings
        self._started = started
        self._defaults = _Defaults()
        before = monotonic()
        self.default = translate(request, single=single, derived=self._defaults.derivation)
        self._translation_seconds = monotonic() - before
        target = resolve_target(request.options.target)
        require_runnable(target, request.options.ranks)
        self._request = replace(request, options=replace(request.options, target=target))
        # Of the members of `portable`, only the one that this machine chooses can be timed.
        self._timed_target = best_here(target_named(target)).name
        self._definitions = [code.definition for code in self.default.codes]
        self._identities = [(fingerprint(each), each.dtype.name) for each in self._definitions]
        self._distinct = {identity: self._identities.index(identity) for identity in self._identities}
        self._searches: dict[tuple[str, str], Search] = {}

    def search(self, workers: Workers) -> None:
        folder = workers.folder
        settings = self._settings
        options = replace(self._request.options, target=self._timed_target, batch=False)
        trials.write_prelude(folder, self._timed_target)
        target = TARGETS[self._timed_target]
        is_usual_build = not (target.flags or toolchain_for(target.name, options.ranks))
        precompiles = target.includes and is_usual_build and settings.budget >= _LEAST_USEFUL_SECONDS
        preparations = [partial(trials.precompile_prelude, folder, options.threads)] if precompiles else []
        learned: dict[str, dict[str, Decision]] = {}
        # Leaves time to replay the winners.
        end = self._started + settings.budget - _REPLAY_SHARE * self._translation_seconds
        for done, (identity, index) in enumerate(self._distinct.items()):
            name, dtype = self._definitions[index].label, identity[1]
            default = self._defaults.candidates[name][self._timed_target]
            agenda = Agenda(default, int(settings.seed), learned.get(dtype, {}))
            subject = trials.Subject(replace(self._request, options=options), index, folder)
            search = Search(name, subject, agenda, workers, partial(self._say, name))
            self._searches[identity] = search
            # Where time is short, it is better to tune some of the kernels than to start on them all.
            left = end - monotonic()
            equal_share = left / (len(self._distinct) - done)
            seconds = max(equal_share, min(left, _LEAST_USEFUL_SECONDS))
            search.run(monotonic() + seconds, preparations, settings.builds_result)
            preparations = []
            learned[dtype] = agenda.best_decisions()

    def result(self, interrupted: bool) -> Tuning:
        try:
            translation, text = self._replayed()
        except Error as problem:
            # The winners may have left a pinned algorithm nowhere to apply.
            for search in self._searches.values():
                search.keep_default(problem.cause)
            translation, text = self._replayed()
        outcomes = map(self._outcome, self._definitions, self._identities)
        return Tuning(translation, text, tuple(outcomes), interrupted)

    def _outcome(self, definition: KernelDefinition, identity: tuple[str, str]) -> Outcome:
        if identity not in self._searches:
            return Outcome(definition.label, 0, (), None, 1.0)
        return replace(self._searches[identity].outcome, kernel=definition.label)

    def _replayed(self) -> tuple[Translation, str]:
        """The C comes from the plan's text, as it does for `compile --plan`, so the two cannot differ."""
        kernels = []
        for identity, index in self._distinct.items():
            definition = self._definitions[index]
            defaults = self._defaults.candidates[definition.label]
            plans = {target: candidate.tree for target, candidate in defaults.items()}
            if identity in self._searches:
                plans[self._timed_target] = self._searches[identity].agenda.leader.tree
            kernels.append(KernelPlan.of_definition(definition, plans))
        request = self._request
        text = plan_text(PlanFile(self._settings.plan_name, request.options, request.dtype, tuple(kernels)))
        return translate(parse_plan(text).applied_to(request)), text

    def _say(self, kernel: str, message: str) -> None:
        if self._settings.progress:
            self._settings.progress(f"[{monotonic() - self._started:5.1f} s] {kernel}: {message}")

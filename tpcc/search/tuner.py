"""Tunes every kernel of a request within one budget, and turns the winners into a plan file and C."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from numbers import Integral, Real
from pathlib import Path
from time import monotonic
from typing import NamedTuple

from tpcc.backends.isa.host import usable_cores
from tpcc.backends.isa.targets import TARGETS, best_here, resolve_options, resolve_target, target_named
from tpcc.errors import Error
from tpcc.ir.batches import Arrangement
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
from tpcc.plan.short_kernels import default_lowering
from tpcc.plan.tiles import Tiler
from tpcc.rules.registry import Decision
from tpcc.runtime.c_compiler import CCompiler
from tpcc.runtime.library import require_runnable
from tpcc.runtime.toolchains import toolchain_for
from tpcc.search import trials
from tpcc.search.agenda import Agenda, Candidate
from tpcc.search.drafts import Draft, single_draft, tile_draft
from tpcc.search.outcome import Outcome
from tpcc.search.search import Search
from tpcc.search.tile_space import ARRANGEMENT_WORDS, TileSpace, tile_sizes
from tpcc.search.workers import Workers

_MOST_JOBS_BY_DEFAULT = 8
# Replaying the winners does no planning, so it gets only this share of the default translation's time.
_REPLAY_SHARE = 0.7
# A search gets at least this long, while time is left. With a budget below it, no headers are precompiled.
_LEAST_USEFUL_SECONDS = 4
# A kernel's shares of the budget, in the order of the searches. None stands for the code for one vector.
# That code comes first, since a tile must beat it. The commoner arrangements come before the others.
_SHARES: dict[Arrangement | None, int] = {None: 2, "dense": 2, "columns": 2, "rows": 1, "channels": 1}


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
        """By kernel, and then by target."""
        self.tilers: dict[tuple[str, str], tuple[Tiler, Planner]] = {}
        """For a batch, by kernel and target. The planner remembers its decisions for the tiles."""

    def derivation(self, definition: KernelDefinition, target: Target, options: Options) -> Derivation:
        options = replace(options, target=target.name)
        plan = SitePlan(lowering=default_lowering(definition, target, options))
        draft = single_draft(definition, options, plan, Planner())
        if options.batch and not definition.any_size:  # Shared passes have no tiles.
            tiler, planner = Tiler(draft.derivation, definition, options), Planner()
            self.tilers[definition.label, target.name] = tiler, planner
            draft = replace(draft, derivation=tiler.default_batch(planner.decide))
        self.candidates.setdefault(definition.label, {})[target.name] = _default_candidate(draft)
        return draft.derivation


def _default_candidate(draft: Draft) -> Candidate:
    return Candidate(draft.plan, Plan.of(draft.derivation), draft.cycles, draft.moves, ratios=[1.0])


def _identity(definition: KernelDefinition) -> tuple[str, str]:
    if definition.any_size:  # All the ranges of one precision share their passes.
        return "any size", definition.dtype.c_scalar
    return fingerprint(definition), definition.dtype.name


class _TunedPart(NamedTuple):
    """What one search tunes: a kernel's code for one vector, or one of its tiles."""

    kernel: int
    """Its place among the kernels of the request."""
    arrangement: Arrangement | None = None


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

    With `single`, the request must come down to one kernel or one family. `check` sees the default's C, and
    may refuse it before the search. `searched` is called when the search ends without an interrupt.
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
        self._request = replace(request, options=resolve_options(request.options))
        # Of the members of `portable`, only the one that this machine chooses can be timed.
        self._timed_target = best_here(target_named(target)).name
        self._definitions = [code.definition for code in self.default.codes]
        identities = list(map(_identity, self._definitions))
        self._originals = [identities.index(identity) for identity in identities]
        """For each kernel, the first one that has the same code. Only that one is tuned."""
        self._distinct = list(dict.fromkeys(self._originals))
        self._searches: dict[_TunedPart, Search] = {}

    def search(self, workers: Workers) -> None:
        folder = workers.folder
        settings, options = self._settings, self._request.options
        trials.write_prelude(folder, self._timed_target)
        preparations = self._preparations(folder)
        # By dtype, the best decisions of the last search. The next one starts from them.
        learned: dict[str, dict[str, Decision]] = {}
        # Leaves time to replay the winners.
        end = self._started + settings.budget - _REPLAY_SHARE * self._translation_seconds
        parts = self._parts()
        for done, part in enumerate(parts):
            if monotonic() >= end:
                break
            dtype = self._definitions[part.kernel].dtype.name
            default, space = self._start_of(part)
            agenda = Agenda(default, int(settings.seed), learned.get(dtype, {}))
            # Only the search for a tile builds the functions for a batch.
            timed = replace(options, target=self._timed_target, batch=space is not None)
            subject = trials.Subject(replace(self._request, options=timed), part.kernel, folder, space)
            name = self._name_of(part)
            search = self._searches[part] = Search(name, subject, agenda, workers, partial(self._say, name))
            # Where time is short, it is better to tune some of the parts than to start on them all.
            left = end - monotonic()
            shares_left = sum(_SHARES[each.arrangement] for each in parts[done:])
            fair_seconds = left * _SHARES[part.arrangement] / shares_left
            seconds = max(fair_seconds, min(left, _LEAST_USEFUL_SECONDS))
            search.run(monotonic() + seconds, preparations, settings.builds_result)
            if settings.builds_result and options.batch:
                # The caller builds all the parts in one file.
                end -= search.build_seconds
            preparations = []
            learned[dtype] = agenda.best_decisions()

    def _preparations(self, folder: Path) -> list[Callable[[], object]]:
        """The jobs that run beside the first build."""
        options, target = self._request.options, TARGETS[self._timed_target]
        # `precompile_prelude` uses this machine's compiler, without any flags of the target's.
        is_usual_build = not (target.flags or toolchain_for(target.name, options.ranks))
        precompiles = target.includes and is_usual_build and self._settings.budget >= _LEAST_USEFUL_SECONDS
        return [partial(trials.precompile_prelude, folder, options.threads)] if precompiles else []

    def _parts(self) -> list[_TunedPart]:
        """In the order of their searches."""
        found = [_TunedPart(kernel) for kernel in self._distinct]
        if self._request.options.batch:
            for arrangement in (each for each in _SHARES if each is not None):
                for kernel in self._distinct:
                    if self._definitions[kernel].any_size:
                        continue
                    tiler, _ = self._tiler_of(kernel)
                    if arrangement in tiler.usual_sizes():
                        found.append(_TunedPart(kernel, arrangement))
        return found

    def _tiler_of(self, kernel: int) -> tuple[Tiler, Planner]:
        return self._defaults.tilers[self._definitions[kernel].label, self._timed_target]

    def _default_of(self, kernel: int) -> Candidate:
        return self._defaults.candidates[self._definitions[kernel].label][self._timed_target]

    def _label_of(self, definition: KernelDefinition) -> str:
        """The samples of a range are tuned together, under the family's name."""
        return definition.name if definition.name in self.default.ranges else definition.label

    def _name_of(self, part: _TunedPart) -> str:
        label = self._label_of(self._definitions[part.kernel])
        return f"{label} on {ARRANGEMENT_WORDS[part.arrangement]}" if part.arrangement else label

    def _start_of(self, part: _TunedPart) -> tuple[Candidate, TileSpace | None]:
        """The part's default candidate, and its `TileSpace`, which is None if the part is no tile."""
        if part.arrangement is None:
            return self._default_of(part.kernel), None
        tiler, planner = self._tiler_of(part.kernel)
        best = self._best_plan(part.kernel)
        space = TileSpace(part.arrangement, tile_sizes(tiler, part.arrangement), best)
        tile = (best.tiles or {}).get(part.arrangement)
        start = SitePlan(vectors=tile.vectors if tile else 0)
        return _default_candidate(tile_draft(tiler, space, start, planner)), space

    def _best_plan(self, kernel: int) -> Plan:
        """For the timed target: the winner of each part that has been searched, and else the default."""
        plan = self._default_of(kernel).tree
        tiles = dict(plan.tiles or {})
        for part, search in self._searches.items():
            if part.kernel != kernel:
                continue
            winner = search.agenda.leader.tree
            if part.arrangement is None:
                plan = winner
            elif winner.tiles and part.arrangement in winner.tiles:
                tiles[part.arrangement] = winner.tiles[part.arrangement]
            else:
                tiles.pop(part.arrangement, None)  # The winning plan drops this tile.
        has_tiles = self._request.options.batch and not self._definitions[kernel].any_size
        return replace(plan, tiles=tiles) if has_tiles else plan

    def result(self, interrupted: bool) -> Tuning:
        try:
            translation, text = self._replayed()
        except Error as problem:
            # The winners may have left a pinned algorithm nowhere to apply.
            for search in self._searches.values():
                search.keep_default(problem.cause)
            translation, text = self._replayed()
        outcomes = [
            self._outcome(interrupted, definition, original)
            for definition, original in zip(self._definitions, self._originals, strict=True)
        ]
        return Tuning(translation, text, tuple(outcomes), interrupted)

    def _outcome(self, interrupted: bool, definition: KernelDefinition, kernel: int) -> Outcome:
        found = {
            part.arrangement: each.outcome for part, each in self._searches.items() if part.kernel == kernel
        }
        single = found.get(None, Outcome(definition.label, "interrupted" if interrupted else "budget"))
        tiles = {arrangement: outcome for arrangement, outcome in found.items() if arrangement}
        if definition.any_size and definition.name != self._definitions[kernel].name:
            single = replace(single, follows=self._definitions[kernel].name)
        return replace(single, kernel=self._label_of(definition), tiles=tiles)

    def _replayed(self) -> tuple[Translation, str]:
        """The C comes from the plan's text, as it does for `compile --plan`, so the two cannot differ."""
        kernels: dict[tuple[str, str], KernelPlan] = {}
        for definition, kernel in zip(self._definitions, self._originals, strict=True):
            identity = fingerprint(definition), definition.dtype.name
            if identity in kernels:
                continue
            defaults = self._defaults.candidates[definition.label]
            plans = {target: candidate.tree for target, candidate in defaults.items()}
            plans[self._timed_target] = self._best_plan(kernel)
            kernels[identity] = KernelPlan.of_definition(definition, plans)
        request, name = self._request, self._settings.plan_name
        text = plan_text(PlanFile(name, request.options, request.dtype, tuple(kernels.values())))
        return translate(parse_plan(text).applied_to(request)), text

    def _say(self, kernel: str, message: str) -> None:
        if self._settings.progress:
            self._settings.progress(f"[{monotonic() - self._started:5.1f} s] {kernel}: {message}")

"""`tpcc.tune` and `tpcc.sweep`."""

from __future__ import annotations

import os
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import fields
from numbers import Real
from pathlib import Path
from time import monotonic
from typing import Any

from tpcc.api import as_request
from tpcc.errors import Error
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import Translation
from tpcc.report.output_files import check_paths, write_together
from tpcc.runtime.any_size_family import AnySizeFamily
from tpcc.runtime.kernel import Kernel, gathered
from tpcc.runtime.records import Member, Record, as_record, loaded_members
from tpcc.search.columns import Row
from tpcc.search.outcome import Outcome
from tpcc.search.plot.options import PlotOptions, parsed_baseline
from tpcc.search.sweeper import Sweep, run_sweep
from tpcc.search.tuner import Settings, Tuning, tune_request

FileName = str | os.PathLike[str]
Progress = Callable[[str], object]

# The options for which `sweep` takes a list of values.
_LISTED = ("dtype", *(field.name for field in fields(Options)))
# As on the command line, the word "default" leaves these out.
_OPTIONAL = ("dtype", *(field.name for field in fields(Options) if field.default is None))
_KEYWORDS = (*_LISTED, "kernel", "defines", "name", "prefix")


class _SearchResults:
    def _keep(self, tuning: Tuning, outcome: Outcome) -> None:
        self.plan = tuning.plan
        """The text of the plan file."""
        self.speedup = outcome.speedup
        self.batch_speedups = {arrangement: tile.speedup for arrangement, tile in outcome.tiles.items()}
        searches = outcome, *outcome.tiles.values()
        self.timed = sum(each.timed for each in searches)
        self.rejected = tuple(line for each in searches for line in each.rejected)
        self.interrupted = tuning.interrupted
        self.summary = outcome.summary


class TunedKernel(Kernel, _SearchResults):
    """A `Kernel` with the results of its search."""

    def __init__(self, member: Member, tuning: Tuning, outcome: Outcome) -> None:
        super().__init__(member)
        self._keep(tuning, outcome)


class _TunedFamily(AnySizeFamily, _SearchResults):
    """A family over a range has one search, so the results are its own and not its members'."""

    def __init__(self, record: Record, tuning: Tuning) -> None:
        super().__init__(record)
        self._keep(tuning, tuning.outcomes[0])


def tune(
    formula: FileName,
    *,
    budget: float = 30,
    plan: FileName | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> TunedKernel | Any:
    """Searches for `budget` seconds, and loads the fastest kernel found. Ctrl-C ends the search early.

    `plan` names a file to write, for `tpcc.compile(formula, plan=...)`. `progress`, such as `print`, is
    given a line for each candidate. The other keywords are those of `tpcc.compile`, and a family gives a
    `Family` as there.
    """
    started = monotonic()
    request, path = _request(formula, options), _path("plan", plan)
    plan_name = path.name if path else "plan.json"
    settings = Settings(budget, seed, jobs, plan_name, _reporter(progress), builds_result=True)

    def check(default: Translation) -> None:
        check_paths([path] if path else [], default.inputs)

    tuning = tune_request(request, settings, single=True, started=started, check=check)
    if path:
        write_together([(path, tuning.plan.encode())], tuning.translation.inputs)
    record = as_record(tuning.translation)
    if record.signatures[0].is_over_range:
        return _TunedFamily(record, tuning)
    members = zip(loaded_members(record), tuning.outcomes, strict=True)
    return gathered([TunedKernel(member, tuning, outcome) for member, outcome in members])


def sweep(
    formula: FileName,
    *,
    defines: Mapping[str, object] | None = None,
    budget: float | Iterable[float] = 0,
    output: FileName | None = None,
    keep: FileName | None = None,
    plot: FileName | None = None,
    x: str | None = None,
    y: str = "speed",
    color: str | None = None,
    colour: str | None = None,
    marker: str | None = None,
    panel: str | None = None,
    baseline: str | Mapping[str, object] | None = None,
    best: str | Iterable[str] | None = None,
    title: str | None = None,
    width: float | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    seconds: float = 0.3,
    timeout: float = 600,
    progress: Progress | None = None,
    **options: Any,
) -> list[Row]:
    """Times every combination of the listed values, and returns a dict for each row of the CSV.

    Each value in `defines`, `budget`, and each option of `tpcc.compile` that shapes the code, may be a list.
    A budget of 0 stands for the default plan. With `output`, rows go to that file as they come, and a second
    call goes on where the first stopped. `keep` names a folder for each point's plan and C.

    `plot` names a picture to draw. `x`, `color`, `marker` and `panel` each name a setting for it to follow.
    `baseline`, such as {"algorithm": None}, makes the speeds relative, and `best` shows only the fastest
    value of a setting. With `output`, a second call draws again and times nothing.
    """
    if defines is not None and not isinstance(defines, Mapping):
        raise Error("defines must map names to values", hint='for example: defines={"N": [64, 256]}')
    if scheduler is not None and not isinstance(scheduler, str):
        raise Error(f"scheduler must be an address, not {type(scheduler).__name__}")
    budgets = _listed(budget)
    if not all(isinstance(number, Real) for number in (*budgets, seconds, timeout)):
        raise Error("budget, seconds and timeout must be numbers")

    if color is not None and colour is not None:
        raise Error("give color or colour, not both")
    for_plot = {"x": x, "y": y, "color": color or colour, "marker": marker, "panel": panel, "title": title}

    def checked(name: str, value: object) -> object:
        if isinstance(value, str) and value == "default" and name in _OPTIONAL:
            return None
        request = _request(formula, {name: value})
        return request.dtype if name == "dtype" else getattr(request.options, name)

    def as_text(name: str, value: object) -> str:
        return _request(formula, {"defines": {name: value}}).defines[name]

    option_values = {}
    for name in _LISTED:
        if name in options:
            option_values[name] = [checked(name, value) for value in _listed(options.pop(name))]
    define_values = {
        str(name): [as_text(str(name), value) for value in _listed(values)]
        for name, values in (defines or {}).items()
    }
    plot_options = _plot_options(for_plot, _baseline(baseline, define_values, as_text), best, width)
    return run_sweep(
        Sweep(
            _request(formula, options),
            define_values,
            {**option_values, "budget": budgets},
            output=_path("output", output),
            keep=_path("keep", keep),
            plot=_path("plot", plot),
            plot_options=plot_options,
            scheduler=scheduler,
            seed=Settings(seed=seed).seed,  # `Settings` checks it.
            seconds=float(seconds),
            timeout=float(timeout),
            progress=_reporter(progress),
        )
    )


def _plot_options(
    texts: Mapping[str, Any], baseline: Mapping[str, str], best: object, width: object
) -> PlotOptions:
    settings = [] if best is None else _listed(best)
    for keyword, value in [*texts.items(), *(("best", name) for name in settings)]:
        if value is not None and not isinstance(value, str):
            raise Error(f"{keyword} must be text, not {type(value).__name__}")
    if width is not None and not isinstance(width, Real):
        raise Error(f"width must be a number of inches, not {type(width).__name__}")
    return PlotOptions(
        **texts, baseline=baseline, best=tuple(settings), width=None if width is None else float(width)
    )


def _baseline(
    given: object, defines: Container[str], as_text: Callable[[str, object], str]
) -> dict[str, str]:
    """The baseline's settings, with each value spelled as on the command line: True becomes "yes"."""
    if isinstance(given, str):
        return parsed_baseline([given])
    if given is not None and not isinstance(given, Mapping):
        raise Error("baseline must map settings to values", hint='for example: baseline={"algorithm": None}')
    found = {}
    for name, value in (given or {}).items():
        if name in defines:
            value = as_text(name, value)
        elif isinstance(value, bool):
            value = "yes" if value else "no"
        elif isinstance(value, type):
            value = value.__name__  # Such as numpy.complex64.
        found[str(name)] = "default" if value is None else str(value)
    return found


def _listed(values: Any) -> list[Any]:
    is_single = isinstance(values, str | bytes | type) or not isinstance(values, Iterable)
    # A NumPy array with no axes counts as Iterable, but cannot be iterated.
    return [values] if is_single or getattr(values, "ndim", 1) == 0 else list(values)


def _request(formula: FileName, options: Mapping[str, Any]) -> Request:
    for keyword in options:
        if keyword not in _KEYWORDS:
            raise Error(f"there is no option {keyword}", hint=f"choose from {', '.join(_KEYWORDS)}")
    return as_request(formula, **options)


def _path(keyword: str, name: object) -> Path | None:
    if name is not None and not isinstance(name, str | os.PathLike):
        raise Error(f"{keyword} must be the name of a file, not {type(name).__name__}")
    return None if name is None else Path(os.fsdecode(name))


def _reporter(progress: object) -> Progress:
    if progress is not None and not callable(progress):
        raise Error(
            "progress must be a function that takes a line of text", hint="for example: progress=print"
        )
    return progress or (lambda _: None)

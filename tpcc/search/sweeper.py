"""Times every combination of some settings, and goes on from where an earlier run stopped."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from itertools import product
from math import inf, prod
from pathlib import Path
from typing import Any

from tpcc.backends.isa.targets import resolve_target
from tpcc.errors import Error, UsageFault, choose_from
from tpcc.kernel.dtypes import parse_dtype
from tpcc.kernel.options import OPTIMIZE_CHOICES, SAMPLE_NAMES, Options
from tpcc.kernel.request import Request
from tpcc.pipeline import read
from tpcc.report.output_files import write_together
from tpcc.rules.pins import check_algorithm
from tpcc.runtime.c_compiler import CCompiler
from tpcc.search.cluster import measured_on_cluster, require_dask
from tpcc.search.columns import (
    BATCH_COLUMNS,
    COLUMNS,
    EXTRA_COLUMNS,
    KEPT_COLUMNS,
    LAST_COLUMNS,
    MATRIX,
    OPTIONAL_COLUMNS,
    RELEASE,
    RULES_USED,
    Row,
    as_stored,
    define_column,
)
from tpcc.search.conditions import Conditions
from tpcc.search.host import host_cells, host_lock
from tpcc.search.inputs import Inputs
from tpcc.search.kept_code import KeptFolder, file_stem
from tpcc.search.plot.options import PlotOptions, plot_format
from tpcc.search.plot.samples import settings_among
from tpcc.search.points import Measurement, Point, failed, measure
from tpcc.search.recovery import recovered_code
from tpcc.search.results_file import ANOTHER_NAME, ResultsFile
from tpcc.search.shared_rounds import Entrant, figures_together, groups
from tpcc.search.verdicts import noise_warning, row_label, row_summary
from tpcc.search.workers import Failure, Workers, in_child, require_posix
from tpcc.version import VERSION

_MOST_POINTS = 100_000
_FIT_WORKER = "add one that can, and run the sweep again"


@dataclass(frozen=True)
class Sweep:
    request: Request
    """The input, and the settings that do not vary."""
    defines: Mapping[str, Sequence[str]]
    lists: Mapping[str, Sequence[Any]]
    """The values of dtype, of budget, and of fields of `Options`."""
    output: Path | None = None
    plot: Path | None = None
    scheduler: str | None = None
    seed: int = 0
    seconds: float = 0.3
    timeout: float = 600
    progress: Callable[[str], object] = lambda _: None
    warn: Callable[[str], object] = lambda text: warnings.warn(text, RuntimeWarning, stacklevel=1)
    keep: Path | None = None
    """The folder for each point's plan and C."""
    plot_options: PlotOptions = field(default_factory=PlotOptions)

    @property
    def columns(self) -> list[str]:
        """An optional column is there only if some point sets its option."""
        used = (
            column
            for name, column in OPTIONAL_COLUMNS.items()
            if set(self.lists.get(name, [getattr(self.request.options, name)])) - {getattr(Options, name)}
        )
        columns = [*map(define_column, sorted(self.defines)), *COLUMNS, *used, *LAST_COLUMNS]
        if OPTIONAL_COLUMNS["batch"] in columns:
            columns += BATCH_COLUMNS
        if self.keep:
            columns += KEPT_COLUMNS
        if any(self.lists.get("algorithm", ())):
            columns.append(RULES_USED)
        # The extra columns move to the end, and the order stays otherwise.
        return sorted(columns, key=lambda column: column in EXTRA_COLUMNS)

    @property
    def varied(self) -> list[str]:
        """The columns of the -D names, and of the options that have several values."""
        listed = [OPTIONAL_COLUMNS.get(name, name) for name, values in self.lists.items() if len(values) > 1]
        return [*map(define_column, self.defines), *listed]

    def points(self) -> list[Point]:
        lists: dict[str, Sequence[Any]] = {"dtype": [None], "budget": [0], **self.lists}
        define_lists = []
        for name, texts in self.defines.items():
            define_lists.append([each for text in texts for each in self._values(name, text)])
        self._check(lists, define_lists)
        points = {}
        for define_values, setting_values in product(product(*define_lists), product(*lists.values())):
            settings: dict[str, Any] = dict(zip(lists, setting_values, strict=True))
            dtype, budget = settings.pop("dtype"), float(settings.pop("budget"))
            defines = dict(zip(self.defines, define_values, strict=True))
            options = replace(self.request.options, **settings)
            request = replace(self.request, options=options, dtype=dtype, defines=defines)
            point = Point(request, budget, self.seed, self.seconds, self.timeout, Path.cwd())
            points[point.identity] = point  # A value that is listed twice gives one point.
        return list(points.values())

    def _values(self, name: str, text: str) -> list[str]:
        """A range stands for each of its integers, unless the program takes it as a list."""
        if not (ends := re.fullmatch(r"\s*(-?\d{1,18})\s*\.\.\s*(-?\d{1,18})\s*", text)):
            return [text]
        if self._reads_as_list(name, text):
            return [text]
        integers = range(int(ends[1]), int(ends[2]) + 1)
        # One too many is enough for the sweep to be refused.
        return list(map(str, integers[: _MOST_POINTS + 1]))

    def _reads_as_list(self, name: str, text: str) -> bool:
        """Whether the program can be read when this name is the whole range `text`."""
        # The other names take their first values. A range there, such as 6..8, is tried whole and then as 6.
        whole = {other: texts[0] for other, texts in self.defines.items() if texts}
        starts = {other: re.sub(r"^(\s*-?\d+)\s*\.\..*", r"\1", value) for other, value in whole.items()}
        first_dtype = self.lists.get("dtype", [None])[0]
        for others in (whole, starts):
            with suppress(Error):
                read(replace(self.request, defines=others | {name: text}, dtype=first_dtype))
                return True
        return False

    def _check(self, lists: Mapping[str, Sequence[Any]], defined: Sequence[Sequence[str]]) -> None:
        """A misspelt value is a fault of the whole sweep, and not a failed point."""
        for name, values in [*zip(self.defines, defined, strict=True), *lists.items()]:
            if not values:
                raise Error(f"the list of values for {name} is empty")
        if prod(map(len, [*defined, *lists.values()])) > _MOST_POINTS:
            raise Error(f"the sweep has more than {_MOST_POINTS:,} points")
        for target in lists.get("target", ()):
            resolve_target(target)
        for dtype in filter(None, lists["dtype"]):
            parse_dtype(dtype)
        for algorithm in lists.get("algorithm", ()):
            check_algorithm(algorithm)
        known: dict[str, list[str | None]] = {"tables": ["auto", "const"], "layout": ["interleaved", "split"]}
        known["optimize"] = [*OPTIMIZE_CHOICES]
        known |= {name: [None, *SAMPLE_NAMES] for name in ("x_type", "y_type")}
        for name, choices in known.items():
            if unknown := [value for value in lists.get(name, ()) if value not in choices]:
                hint = choose_from(str(unknown[0]), [choice for choice in choices if choice])
                raise Error(f"{unknown[0]!r} is not a choice for {name}", hint=hint)
        if not all(0 <= value < inf for value in (*lists["budget"], self.seconds, self.timeout)):
            raise Error("a number of seconds must be finite, and not negative")


def run_sweep(sweep: Sweep) -> list[Row]:
    """The rows of all its points in their order, those of an earlier run included.

    A point that no worker of a cluster can measure has none.
    """
    require_posix()
    points = sweep.points()
    draw = _plotter(sweep, points)
    if sweep.scheduler:
        require_dask()
    else:
        CCompiler.find()
    inputs = Inputs(sweep.request, points)
    folder = KeptFolder(sweep.keep) if sweep.keep else None
    if folder:
        folder.make()  # The results and the plot may go there too.
        points = [_with_kept_stem(point, inputs) for point in points]
    _check_outputs([path for path in (sweep.output, sweep.plot) if path], inputs.paths)
    with ExitStack() as stack:
        file = (
            stack.enter_context(closing(ResultsFile(sweep.output, sweep.columns))) if sweep.output else None
        )
        run = _Collector(sweep, points, inputs, file, folder)
        run.resume()
        run.keep_earlier_points()
        if sweep.scheduler:
            run.measure_on_cluster(sweep.scheduler)
        else:
            run.measure_here()
    rows = [row for point in points for row in run.done.get(point.identity, ())]
    if not rows:
        raise Error("no worker can measure any of the points", hint=_FIT_WORKER)
    if unmeasured := len(run.waiting):
        sweep.warn(
            f"{unmeasured} of {len(points)} points have no row, as no worker can measure them; {_FIT_WORKER}"
        )
    if warning := noise_warning(rows):
        sweep.warn(warning)
    draw(rows)
    return rows


def _plotter(sweep: Sweep, points: Sequence[Point]) -> Callable[[Sequence[Row]], None]:
    """A function that draws the rows. A plot that could not be drawn is refused now, before the sweep."""
    if (path := sweep.plot) is None:
        if sweep.plot_options != PlotOptions():
            raise UsageFault(
                "the options of a plot need its file", hint='add --plot FILE, or plot="FILE" in Python'
            )
        return lambda _: None
    file_format = plot_format(path)
    defines = list(map(define_column, sweep.defines))
    settings = settings_among(sweep.columns, defines)
    options = sweep.plot_options.checked(settings, list(map(_settings, points)))

    def draw(rows: Sequence[Row]) -> None:
        from tpcc.search.plot.chart import chart_of
        from tpcc.search.plot.page import heading_of, picture

        heading = heading_of(rows, sweep.request.origin, defines)
        chart = chart_of(rows, settings, defines, options)
        write_together([(path, picture(chart, heading, options, file_format))])

    return draw


class _Collector:
    """Collects the rows of a sweep's points: first those of earlier runs, and then its own."""

    def __init__(
        self,
        sweep: Sweep,
        points: Sequence[Point],
        inputs: Inputs,
        file: ResultsFile | None,
        folder: KeptFolder | None,
    ) -> None:
        self.done: dict[str, list[Row]] = {}
        self._sweep = sweep
        self._points = {point.identity: point for point in points}
        self._inputs = inputs
        self._file = file
        self._folder = folder
        self._columns = file.columns if file else sweep.columns
        self._conditions = Conditions(sweep.warn)

    @property
    def waiting(self) -> list[Point]:
        return [point for identity, point in self._points.items() if identity not in self.done]

    def resume(self) -> None:
        stored = self._file.rows if self._file else []
        output = self._sweep.output
        for row in stored:
            if difference := self._inputs.difference(row):
                raise Error(f"{output} holds the results of {difference}", hint=ANOTHER_NAME)
        if self._file and (outdated := {row["point"] for row in stored if self._inputs.is_outdated(row)}):
            stored[:] = [row for row in stored if row["point"] not in outdated]
            self._file.rewrite()
        for row in stored:
            if point := self._points.get(str(row["point"])):
                self.done.setdefault(point.identity, []).append(row)
            if row["status"] == "ok":
                self._conditions.note(row)
                # A row of release 0.1.0 lacks this hash. It has just been shown to be for this input.
                if point and not row[MATRIX]:
                    row[MATRIX] = self._inputs.hashes(point)[MATRIX]
        if self.done:
            self._sweep.progress(f"{len(self.done)} of {len(self._points)} points are already in {output}")

    def keep_earlier_points(self) -> None:
        """Gives the rows of earlier runs their files, and times nothing."""
        if not self._folder:
            return
        if self.waiting:
            self._folder.check_writable()
        lost, has_changed = 0, False
        try:
            for identity, rows in self.done.items():
                if all(row["status"] != "ok" for row in rows):
                    continue
                cells = self._folder.cells_of(rows[0]) or self._recovered(self._folder, identity)
                if cells is None:
                    lost += 1
                    continue
                stored = as_stored(cells, KEPT_COLUMNS)
                for row in rows:
                    has_changed |= not stored.items() <= row.items()
                    row.update(stored)
        finally:
            if self._file and has_changed:
                self._file.rewrite()
        if lost:
            self._sweep.warn(
                f"the C of {lost} of the earlier points cannot be made again, as they were tuned, or timed "
                "with another release or CPU; to keep it, delete their rows and run the sweep again"
            )

    def _recovered(self, folder: KeptFolder, identity: str) -> Row | None:
        point, rows = self._points[identity], self.done[identity]
        assert point.kept_stem
        code = recovered_code(point, point.kept_stem, rows, folder.plan_of(rows[0]))
        if code is None:
            return None
        self._inputs.require_unchanged(point)
        cells = folder.store(point.kept_stem, code)
        self._sweep.progress(f"wrote {', '.join(map(str, cells.values()))}")
        return cells

    def measure_on_cluster(self, scheduler: str) -> None:
        readable = []
        for point in self.waiting:
            if not self._fail_if_unreadable(point):
                readable.append(replace(point, files=self._inputs.files(point)))
        if readable:
            results = measured_on_cluster(readable, scheduler, self._sweep.progress, self._sweep.warn)
            with closing(results):
                for point, measurement in results:
                    self._add(point, measurement)

    def measure_here(self) -> None:
        # This machine is compared with the stored rows even if nothing is left to measure. A user who has
        # changed CC must learn that the rows come from another compiler.
        one_for_each_options = {point.request.options: point for point in self._points.values()}
        for point in one_for_each_options.values():
            self._conditions.note(_settings(point) | host_cells(point.request.options))
        if not self.waiting:
            return
        rows: dict[Entrant, Row] = {}
        with closing(Workers(1, measure.__module__)) as workers:
            for point in self.waiting:
                if not self._fail_if_unreadable(point):
                    measurement = measure(point, workers)
                    self._inputs.require_unchanged(point)
                    self._add(point, measurement)
                    rows |= {each: self.done[point.identity][each.index] for each in measurement.entrants}
            for group in groups(list(rows)):
                if len(group) > 1:
                    self._time_together({entrant: rows[entrant] for entrant in group}, workers)

    def _fail_if_unreadable(self, point: Point) -> bool:
        """Gives the point a failed row if its input cannot be read, and says whether it did."""
        if problem := self._inputs.problems.get(point.identity):
            self._add(point, Measurement([failed(problem.cause)]))
        return problem is not None

    def _add(self, point: Point, measurement: Measurement) -> None:
        results = measurement.rows
        common: Row = {"kernels": len(results), RELEASE: VERSION}
        common |= _settings(point) | self._inputs.hashes(point)
        if self._folder and point.kept_stem and measurement.kept:
            common |= self._folder.store(point.kept_stem, measurement.kept)
        rows = [as_stored(common | each, self._columns) for each in results]
        self.done[point.identity] = rows
        if self._file:
            self._file.add(rows)
        for row in rows:
            summary = row_summary(row, self._sweep.varied)
            self._sweep.progress(f"[{len(self.done)}/{len(self._points)}] {summary}")
            if row["status"] == "ok":
                self._conditions.note(row)
            if row["kernel"] in measurement.untuned:
                self._sweep.warn(
                    f"{row_label(row, self._sweep.varied)} has the default plan, as {point.budget:g} s "
                    "left no time to compare it with another; give a larger budget"
                )

    def _time_together(self, rows: Mapping[Entrant, Row], workers: Workers) -> None:
        sweep = self._sweep
        sweep.progress(f"timing {len(rows)} kernels again, in alternating rounds")
        job = partial(figures_together, list(rows), sweep.seconds)
        with host_lock():
            (figures,) = workers.run([partial(in_child, job)], sweep.timeout * len(rows))
        if isinstance(figures, Failure):
            sweep.warn(
                f"{len(rows)} kernels keep separate times, as timing them together failed: {figures.cause}"
            )
            return
        for row, own in zip(rows.values(), figures, strict=True):
            row.update(own)  # `done` and the file hold these same dicts.
        if self._file:
            self._file.rewrite()
        for row in rows.values():
            sweep.progress(row_summary(row, sweep.varied))


def _with_kept_stem(point: Point, inputs: Inputs) -> Point:
    """The name depends on the kernels too, so that sweeps of several inputs can share a folder."""
    identity = f"{point.identity} {inputs.hashes(point)[MATRIX]}"
    return replace(point, kept_stem=file_stem(point.request, point.budget, identity))


def _check_outputs(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    taken = {os.path.realpath(path) for path in inputs}
    for path in outputs:
        if not path.parent.is_dir():
            raise Error(f"cannot write {path}: there is no folder {path.parent}")
        if os.path.realpath(path) in taken:
            raise Error(f"{path} would overwrite an input or another output", hint="give it another name")
        taken.add(os.path.realpath(path))


def _settings(point: Point) -> Row:
    """The cells that follow from the point alone. `as_stored` drops those that have no column."""
    request = point.request
    row: Row = {}
    for name, value in asdict(request.options).items():
        is_flag = isinstance(getattr(Options(), name), bool)
        row[OPTIONAL_COLUMNS.get(name, name)] = ("yes" if value else "no") if is_flag else value
    row |= {"kernel": request.kernel, "dtype": request.dtype, "point": point.identity}
    row |= {define_column(name): value for name, value in request.defines.items()}
    return row | {"tuned": "yes" if point.budget else "no", "budget": point.budget}

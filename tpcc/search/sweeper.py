"""Times every combination of some settings, and goes on from where an earlier run stopped."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, dataclass, replace
from itertools import product
from math import inf, prod
from pathlib import Path
from typing import Any

from tpcc.backends.isa.targets import resolve_target
from tpcc.errors import Error, choose_from
from tpcc.kernel.dtypes import parse_dtype
from tpcc.kernel.options import SAMPLE_NAMES
from tpcc.kernel.request import Request
from tpcc.pipeline import read
from tpcc.report.output_files import write_together
from tpcc.rules.registry import algorithms
from tpcc.runtime.c_compiler import CCompiler
from tpcc.runtime.timing import duration_text
from tpcc.search.cluster import measured_on_cluster, require_dask
from tpcc.search.points import Point, Row, digest, failed, measure
from tpcc.search.results_file import (
    ANOTHER_NAME,
    COLUMNS,
    OPTIONAL_COLUMNS,
    ResultsFile,
    cell_text,
    define_column,
    parsed_row,
)
from tpcc.search.speed_plot import plot_format, speed_plot
from tpcc.search.workers import Workers, require_posix
from tpcc.syntax.source import Source

_MOST_POINTS = 100_000
_FIT_WORKER = "add one that can, and run the sweep again"
Measured = Generator[tuple[Point, list[Row]], None, None]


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

    @property
    def columns(self) -> list[str]:
        used = (
            column
            for name, column in OPTIONAL_COLUMNS.items()
            if any(self.lists.get(name, [getattr(self.request.options, name)]))
        )
        return [*map(define_column, sorted(self.defines)), *COLUMNS, *used]

    def points(self) -> list[Point]:
        lists: dict[str, Sequence[Any]] = {"dtype": [None], "budget": [0], **self.lists}
        values = [
            [each for text in texts for each in self._values(name, text)]
            for name, texts in self.defines.items()
        ]
        self._check(lists, values)
        points = {}
        for defined, listed in product(product(*values), product(*lists.values())):
            settings: dict[str, Any] = dict(zip(lists, listed, strict=True))
            dtype, budget = settings.pop("dtype"), float(settings.pop("budget"))
            defines = dict(zip(self.defines, defined, strict=True))
            options = replace(self.request.options, **settings)
            request = replace(self.request, options=options, dtype=dtype, defines=defines)
            point = Point(request, budget, self.seed, self.seconds, self.timeout, Path.cwd())
            points[point.identity] = point
        return list(points.values())

    def _values(self, name: str, text: str) -> list[str]:
        """A range stands for each of its integers, unless the program takes it as a list."""
        if not (ends := re.fullmatch(r"\s*(-?\d{1,18})\s*\.\.\s*(-?\d{1,18})\s*", text)):
            return [text]
        ranges = {other: texts[0] for other, texts in self.defines.items() if texts} | {name: text}
        firsts = {other: re.sub(r"^(\s*-?\d+)\s*\.\..*", r"\1", first) for other, first in ranges.items()}
        for defines in (ranges, firsts | {name: text}):
            with suppress(Error):
                read(replace(self.request, defines=defines, dtype=self.lists.get("dtype", [None])[0]))
                return [text]
        return list(map(str, range(int(ends[1]), int(ends[2]) + 1)[: _MOST_POINTS + 1]))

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
        known = {"algorithm": [None, *(rule.name for rule in algorithms())]}
        known |= {"tables": ["auto", "const"], "layout": ["interleaved", "split"]}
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
    file_format = plot_format(sweep.plot) if sweep.plot else None
    if sweep.scheduler:
        require_dask()
    else:
        CCompiler.find()
    inputs = _Inputs(sweep.request, points)
    _check_outputs([path for path in (sweep.output, sweep.plot) if path], inputs.paths)
    done: dict[object, list[Row]] = {}
    with ExitStack() as stack:
        file = (
            stack.enter_context(closing(ResultsFile(sweep.output, sweep.columns))) if sweep.output else None
        )
        for row in file.rows if file else ():
            if not inputs.match(row):
                raise Error(f"{sweep.output} holds the results of another formula", hint=ANOTHER_NAME)
            done.setdefault(row["point"], []).append(row)
        waiting = [point for point in points if point.identity not in done]
        if finished := len(points) - len(waiting):
            sweep.progress(f"{finished} of {len(points)} points are already in {sweep.output}")
        measured = stack.enter_context(closing(_measured(sweep, waiting, inputs)))
        for number, (point, results) in enumerate(measured, finished + 1):
            known: Row = _settings(point) | {"input": inputs.digest(point), "kernels": len(results)}
            cells = [[cell_text((known | each).get(name)) for name in sweep.columns] for each in results]
            rows = done[point.identity] = [parsed_row(sweep.columns, each) for each in cells]
            if file:
                file.add(rows)
            for row in rows:
                sweep.progress(f"[{number}/{len(points)}] {_summary(sweep, row)}")
    rows = [row for point in points for row in done.get(point.identity, ())]
    if not rows:
        raise Error("no worker can measure any of the points", hint=_FIT_WORKER)
    if left := sum(point.identity not in done for point in points):
        sweep.warn(
            f"{left} of {len(points)} points have no row, as no worker can measure them; {_FIT_WORKER}"
        )
    if sweep.plot and file_format:
        picture = speed_plot(rows, list(map(define_column, sweep.defines)), file_format, sweep.request.origin)
        write_together([(sweep.plot, picture)])
    return rows


class _Inputs:
    """What each point reads. A sweep that none of its points can read is refused as a whole."""

    def __init__(self, request: Request, points: Sequence[Point]) -> None:
        origin = request.origin
        self._own = [origin] if isinstance(origin, Path) else []
        if isinstance(origin, Path):
            Source.from_path(origin)
        text = origin.read_bytes() if isinstance(origin, Path) else os.fsencode(origin)
        self._text_digest = digest(text)
        self._contents = dict.fromkeys(map(Path.absolute, self._own), text)
        self._loaded: dict[str, list[Path]] = {}
        self.problems: dict[str, Error] = {}
        readings: dict[object, list[Path] | Error] = {}
        for point in points:
            if (key := (point.request.dtype, *point.request.defines.values())) not in readings:
                readings[key] = self._read(point.request)
            if isinstance(reading := readings[key], Error):
                self.problems[point.identity] = reading
            else:
                self._loaded[point.identity] = reading
        if not self._loaded and len(set(map(str, self.problems.values()))) == 1:
            raise self.problems[points[0].identity]

    def _read(self, request: Request) -> list[Path] | Error:
        try:
            loaded = [path.absolute() for path in read(request).loaded]
        except Error as problem:
            return problem
        self._contents |= {path: path.read_bytes() for path in loaded if path not in self._contents}
        return loaded

    @property
    def paths(self) -> list[Path]:
        return list(self._contents)

    def files(self, point: Point) -> dict[Path, bytes]:
        paths = [*map(Path.absolute, self._own), *self._loaded[point.identity]]
        return {path: self._contents[path] for path in paths}

    def digest(self, point: Point) -> str:
        return self._digest(point.identity)

    def match(self, row: Row) -> bool:
        if (identity := str(row["point"])) in self._loaded and row["status"] == "ok":
            return row["input"] == self._digest(identity)
        return str(row["input"]).startswith(self._text_digest)

    def _digest(self, identity: str) -> str:
        data = b"".join(self._contents[path] for path in self._loaded.get(identity, ()))
        return self._text_digest + (digest(data) if data else "")


def _check_outputs(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    taken = {os.path.realpath(path) for path in inputs}
    for path in outputs:
        if not path.parent.is_dir():
            raise Error(f"cannot write {path}: there is no folder {path.parent}")
        if os.path.realpath(path) in taken:
            raise Error(f"{path} would overwrite an input or another output", hint="give it another name")
        taken.add(os.path.realpath(path))


def _measured(sweep: Sweep, points: Sequence[Point], inputs: _Inputs) -> Measured:
    def refused(point: Point) -> list[Row]:
        return [failed(inputs.problems[point.identity].cause)]

    readable = [point for point in points if point.identity not in inputs.problems]
    if sweep.scheduler or not readable:
        yield from ((point, refused(point)) for point in points if point.identity in inputs.problems)
        if sweep.scheduler and readable:
            with_files = [replace(point, files=inputs.files(point)) for point in readable]
            yield from measured_on_cluster(with_files, sweep.scheduler, sweep.progress, sweep.warn)
        return
    with closing(Workers(1, measure.__module__)) as workers:
        for point in points:
            yield point, refused(point) if point.identity in inputs.problems else measure(point, workers)


def _settings(point: Point) -> Row:
    request = point.request
    row: Row = asdict(request.options) | {"in_place": "yes" if request.options.in_place else "no"}
    row |= {column: row.pop(name) or None for name, column in OPTIONAL_COLUMNS.items() if name != "batch"}
    row[OPTIONAL_COLUMNS["batch"]] = "yes" if request.options.batch else "no"
    row |= {"kernel": request.kernel, "dtype": request.dtype, "point": point.identity}
    row |= {define_column(name): value for name, value in request.defines.items()}
    return row | {"tuned": "yes" if point.budget else "no", "budget": point.budget}


def _summary(sweep: Sweep, row: Row) -> str:
    names = [
        *map(define_column, sweep.defines),
        *(OPTIONAL_COLUMNS.get(n, n) for n, values in sweep.lists.items() if len(values) > 1),
    ]
    settings = [f"{name}={'default' if row.get(name) is None else row[name]}" for name in names]
    label = " ".join(filter(None, [str(row["kernel"] or ""), *settings]))
    if row["status"] != "ok":
        return f"{label}: failed: {row['cause']}"
    return f"{label}: {duration_text(float(row['seconds'] or 0))}, {row['gflops']} GFLOP/s"

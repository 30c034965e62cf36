"""A benchmark's command line, and its Markdown."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from statistics import geometric_mean

from harness.peers import cpu_name
from tpcc.backends.isa.targets import resolve_target
from tpcc.runtime.c_compiler import CCompiler
from tpcc.runtime.timing import duration_text
from tpcc.version import VERSION


class Report:
    """Reads the command line, and prints the title and the conditions of the measurement."""

    def __init__(
        self,
        title: str | None,
        peers: Sequence[str] = (),
        own_options: Sequence[argparse.ArgumentParser] = (),
    ) -> None:
        parser = argparse.ArgumentParser(description=title, parents=own_options)
        parser.add_argument(
            "filters", nargs="*", help="run the cases that match all these regular expressions"
        )
        parser.add_argument("--seconds", type=float, default=0.25, help="time for each contender of a case")
        self.arguments = arguments = parser.parse_args()
        self.seconds: float = arguments.seconds
        self._filters = [re.compile(pattern) for pattern in arguments.filters]
        compiler = CCompiler.find().version.partition("\n")[0]
        print(f"## {(title or '').splitlines()[0].rstrip('.')}\n")
        print(f"- CPU: {cpu_name()}; `native` is `{resolve_target('native')}`")
        print(f"- tpcc {VERSION}, built by {compiler} with `{' '.join(CCompiler.find().shared_flags)}`")
        self.note(*peers)

    def note(self, *conditions: str) -> None:
        for condition in conditions:
            print(f"- {condition}", flush=True)

    def wants(self, *labels: str) -> bool:
        return all(pattern.search(" ".join(labels)) for pattern in self._filters)


class Table:
    """Prints each row as soon as it is known, and the head with the first."""

    def __init__(self, *columns: str) -> None:
        self._columns = columns
        self._is_started = False

    def row(self, *cells: object) -> None:
        if not self._is_started:
            print(f"\n| {' | '.join(self._columns)} |\n|{'---|' * len(self._columns)}")
            self._is_started = True
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


class SpeedTable:
    """Two times for each case, and how many times faster the first is."""

    def __init__(self, ours: str, theirs: str, *extra_columns: str) -> None:
        self._table = Table("case", "dtype", ours, theirs, "speed", *extra_columns)
        self._ratios: dict[str, list[tuple[float, str]]] = {}

    def row(self, case: str, dtype: str, ours: float, theirs: float, *extra: object) -> None:
        self._ratios.setdefault(dtype, []).append((theirs / ours, case))
        self._table.row(
            case, dtype, duration_text(ours), duration_text(theirs), f"{theirs / ours:.2f}×", *extra
        )

    def summarize(self) -> None:
        groups = dict(self._ratios)
        if len(groups) > 1:
            groups["all"] = [ratio for ratios in self._ratios.values() for ratio in ratios]
        summary = Table("dtype", "cases", "geometric mean", "lowest")
        for dtype, ratios in groups.items():
            lowest, case = min(ratios)
            mean = geometric_mean(ratio for ratio, _ in ratios)
            summary.row(dtype, len(ratios), f"**{mean:.2f}×**", f"{lowest:.2f}× at {case}")
        if groups:
            print()

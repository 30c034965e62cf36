"""Draws a sweep's speed against size, with a line for each combination of the other settings."""

from __future__ import annotations

import io
import textwrap
from collections import defaultdict
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from math import inf
from pathlib import Path

from tpcc.errors import Error
from tpcc.search.columns import COMPILER, OPTIONAL_COLUMNS, RELEASE, SETTINGS, Cell, Row, size_of

_FORMATS = ("png", "svg", "pdf")
_MARKERS = "osD^v"
_LONGEST_TITLE = 70
_LEGEND_WIDTH = 45

Speed = Callable[[Row], float]


def plot_format(path: Path) -> str:
    """Refuses a plot that could not be drawn, before the sweep and not after it."""
    found = path.suffix[1:].lower()
    if found not in _FORMATS:
        raise Error(f"cannot draw {path}", hint=f"end its name with .{', .'.join(_FORMATS)}")
    if not find_spec("matplotlib"):
        raise Error("--plot needs matplotlib", hint="install it: pip install matplotlib")
    return found


def speed_axis(rows: Sequence[Row]) -> tuple[str, Speed]:
    """Its label, and a row's height. At one size, less time is always higher.

    Counting the emitted operations would reward a formula for doing more of them.
    """
    if all(row["fft_gflops"] for row in rows):
        return "GFLOP/s, as 5 n log2(n) / time", lambda row: float(row["fft_gflops"] or 0)
    return (
        "elements per microsecond, as size / time",
        lambda row: size_of(row) / float(row["seconds"] or inf) / 1e6,
    )


def curves(rows: Sequence[Row], defines: Sequence[str], speed: Speed) -> dict[str, list[tuple[int, float]]]:
    def moves_size(name: str) -> bool:
        """Whether this define can run along the x axis. It cannot if two of its values give one size, as
        two formulas for one matrix do: those need lines of their own."""
        # By the values of the other defines, and then by the value of this one.
        sizes: dict[object, dict[Cell, int]] = defaultdict(dict)
        for row in rows:
            others = tuple(row[other] for other in ("kernel", *defines) if other != name)
            sizes[others][row[name]] = size_of(row)
        has_ties = any(len(set(found.values())) < len(found) for found in sizes.values())
        has_several_values = any(len(found) > 1 for found in sizes.values())
        return has_several_values and not has_ties

    on_x_axis = next(filter(moves_size, defines), None)
    # The columns that can tell lines apart. "tuned" is left out, as it follows from "budget".
    names = [
        name
        for name in (*defines, *SETTINGS, *OPTIONAL_COLUMNS.values(), "cpu", COMPILER, RELEASE)
        if name in rows[0] and name not in (on_x_axis, "tuned")
    ]
    varying = [name for name in names if len({row[name] for row in rows}) > 1]
    varying = varying or ["kernel"]
    found = defaultdict(list)
    for row in rows:
        label = ", ".join(_setting(row, name) for name in varying)
        found[label].append((size_of(row), speed(row)))
    return {label: sorted(points) for label, points in found.items()}


def _setting(row: Row, name: str) -> str:
    blank = "unknown" if name == COMPILER else "default"
    return f"{name} {blank if row[name] is None else row[name]}"


def title(rows: Sequence[Row], origin: Path | str | bytes) -> str:
    """The formula or its file, and then the dtypes and the CPUs."""

    def values_of(column: str) -> str:
        return ", ".join(dict.fromkeys(str(row[column]) for row in rows))

    def shortened(line: str) -> str:
        return line if len(line) <= _LONGEST_TITLE else line[:_LONGEST_TITLE] + "..."

    text = origin.name if isinstance(origin, Path) else origin
    if isinstance(text, bytes):
        text = "standard input"
    printable = "".join(c if c.isprintable() else " " for c in text)
    facts = f"{values_of('dtype')} on {values_of('cpu')}"
    return f"{shortened(printable)}\n{shortened(facts)}"


def speed_plot(
    rows: Sequence[Row], defines: Sequence[str], file_format: str, origin: Path | str | bytes
) -> bytes:
    from matplotlib.figure import Figure

    rows = [row for row in rows if row["status"] == "ok"]
    if not rows:
        raise Error("no point succeeded, so there is nothing to plot")
    speed_label, speed = speed_axis(rows)
    figure = Figure(figsize=(9, 5), layout="constrained")
    axes = figure.subplots()
    for i, (label, points) in enumerate(curves(rows, defines, speed).items()):
        # The colours repeat after ten lines.
        marker = _MARKERS[i // 10 % len(_MARKERS)]
        # matplotlib would read the text between two $ signs as mathematics.
        legend = textwrap.fill(label, _LEGEND_WIDTH, break_on_hyphens=False).replace("$", r"\$")
        axes.plot(*zip(*points, strict=True), marker=marker, label=legend)
    axes.set_xscale("log", base=2)
    axes.set_ylim(bottom=0)
    axes.set(xlabel="size", ylabel=speed_label)
    axes.set_title(title(rows, origin), parse_math=False)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", fontsize="small")
    image = io.BytesIO()
    figure.savefig(image, format=file_format, dpi=130)
    return image.getvalue()

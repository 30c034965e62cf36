"""Draws a sweep's speed against size, with a line for each combination of the other settings."""

from __future__ import annotations

import io
from collections import defaultdict
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from tpcc.errors import Error
from tpcc.search.points import Row
from tpcc.search.results_file import OPTIONAL_COLUMNS, SETTINGS

_FORMATS = ("png", "svg", "pdf")
_MARKERS = "osD^v"
_LONGEST_TITLE = 70


def plot_format(path: Path) -> str:
    """Refuses a plot that could not be drawn, before the sweep and not after it."""
    if (found := path.suffix[1:].lower()) not in _FORMATS:
        raise Error(f"cannot draw {path}", hint=f"end its name with .{', .'.join(_FORMATS)}")
    if not find_spec("matplotlib"):
        raise Error("--plot needs matplotlib", hint="install it: pip install matplotlib")
    return found


def curves(rows: Sequence[Row], defines: Sequence[str], speed: str) -> dict[str, list[tuple[float, float]]]:
    def size(row: Row) -> float:
        return max(float(row["rows"] or 0), float(row["cols"] or 0))

    def moves_size(name: str) -> bool:
        sizes = defaultdict(set)
        for row in rows:
            sizes[tuple(row[other] for other in ("kernel", *defines) if other != name)].add(size(row))
        return any(len(found) > 1 for found in sizes.values())

    along = next(filter(moves_size, defines), None)
    names = [
        name
        for name in (*defines, *SETTINGS, *OPTIONAL_COLUMNS.values(), "cpu")
        if name in rows[0] and name not in (along, "tuned")
    ]
    varying = [name for name in names if len({row[name] for row in rows}) > 1] or ["kernel"]
    found = defaultdict(list)
    for row in rows:
        label = ", ".join(f"{name} {'default' if row[name] is None else row[name]}" for name in varying)
        found[label].append((size(row), float(row[speed] or 0)))
    return {label: sorted(points) for label, points in found.items()}


def title(rows: Sequence[Row], origin: Path | str | bytes) -> str:
    """The formula or its file, and then the dtypes and the CPUs."""
    text = (
        origin.name if isinstance(origin, Path) else origin if isinstance(origin, str) else "standard input"
    )
    facts = (", ".join(dict.fromkeys(str(row[name]) for row in rows)) for name in ("dtype", "cpu"))
    lines = "".join(c if c.isprintable() else " " for c in text), " on ".join(facts)
    return "\n".join(line if len(line) <= _LONGEST_TITLE else line[:_LONGEST_TITLE] + "..." for line in lines)


def speed_plot(
    rows: Sequence[Row], defines: Sequence[str], file_format: str, origin: Path | str | bytes
) -> bytes:
    from matplotlib.figure import Figure

    rows = [row for row in rows if row["status"] == "ok"]
    if not rows:
        raise Error("no point succeeded, so there is nothing to plot")
    # Counting the emitted operations would reward an algorithm for doing more of them.
    is_fft = all(row["fft_gflops"] is not None for row in rows)
    figure = Figure(figsize=(9, 5), layout="constrained")
    axes = figure.subplots()
    for i, (label, points) in enumerate(curves(rows, defines, "fft_gflops" if is_fft else "gflops").items()):
        marker = _MARKERS[i // 10 % len(_MARKERS)]
        axes.plot(*zip(*points, strict=True), marker=marker, label=label.replace("$", r"\$"))
    axes.set_xscale("log", base=2)
    axes.set_ylim(bottom=0)
    axes.set(xlabel="size", ylabel="GFLOP/s, as 5 n log2(n) / time" if is_fft else "GFLOP/s")
    axes.set_title(title(rows, origin), parse_math=False)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", fontsize="small")
    image = io.BytesIO()
    figure.savefig(image, format=file_format, dpi=130)
    return image.getvalue()

"""Draws each contender's speed against the size of the transform, with a panel for each precision."""

from __future__ import annotations

from collections.abc import Mapping
from math import log2
from pathlib import Path

Times = Mapping[tuple[int, str], Mapping[str, float]]
"""For a size and a dtype, each contender's seconds."""

_STYLES = {
    "tuned": ("tpcc, tuned", "#0072b2", "-"),
    "default": ("tpcc, default", "#56b4e9", "--"),
    "PATIENT": ("FFTW PATIENT", "#d55e00", "-"),
    "MEASURE": ("FFTW MEASURE", "#e69f00", "--"),
    "MKL": ("MKL", "#555555", "-"),
}


def draw(times: Times, title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    dtypes = list(dict.fromkeys(dtype for _, dtype in times))
    figure = Figure(figsize=(11, 6.8), layout="constrained")
    panels = figure.subplots(2, len(dtypes), squeeze=False, sharey="col", height_ratios=[3, 2])
    for column, dtype in enumerate(dtypes):
        for axes, is_power in zip(panels[:, column], (True, False), strict=True):
            sizes = sorted(n for n, own in times if own == dtype and (n.bit_count() == 1) == is_power)
            for contender, (label, colour, line) in _STYLES.items():
                if sizes and contender in times[sizes[0], dtype]:
                    speeds = [5 * n * log2(n) / times[n, dtype][contender] / 1e9 for n in sizes]
                    axes.plot(speeds, line, color=colour, marker="o", markersize=3, label=label)
            ticks = [f"$2^{{{n.bit_length() - 1}}}$" if is_power else str(n) for n in sizes]
            axes.set_xticks(range(len(sizes)), ticks, fontsize=8)
            axes.set_ylabel("GFLOP/s, as 5 n log2(n) / time")
            axes.grid(alpha=0.3)
        panels[0, column].set_title(dtype)
        panels[1, column].set_xlabel("n")
        panels[0, column].set_ylim(bottom=0)
    entries = max((axes.get_legend_handles_labels() for axes in panels.flat), key=lambda found: len(found[0]))
    figure.legend(*entries, loc="outside lower center", ncols=len(_STYLES), frameon=False)
    figure.suptitle(title)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)

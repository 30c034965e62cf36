"""Draws the panels of a chart as lines."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from math import ceil, floor, log2, nan

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from tpcc.search.plot.chart import Chart, PlotMark
from tpcc.search.plot.lettering import SMALL, inches
from tpcc.search.plot.looks import Looks
from tpcc.search.plot.whiskers import draw_on_point, has_whisker, reach

# An axis is logarithmic if its ends are at least this factor apart.
_WIDE_RANGE = 4
# From here on, powers of two are written as such.
_LONG_NUMBER = 10_000
_INCHES_BETWEEN_LABELS = 0.06


def draw_lines(axes: Axes, marks: Sequence[PlotMark], chart: Chart, looks: Looks) -> None:
    """A point without a value leaves a gap in its line."""
    lines = defaultdict(list)
    for mark in marks:
        if mark.position is not None:
            lines[mark.color, () if chart.marks_winners else mark.marker].append(mark)
    for line in lines.values():
        line.sort(key=lambda mark: mark.position or 0)
        axes.plot(*_coordinates(line), **looks.line(line[0]))
        for marker in dict.fromkeys(mark.marker for mark in line if mark.value):
            own = [mark for mark in line if mark.marker == marker]
            axes.plot(*_coordinates(own), **looks.point(own[0]), clip_on=False, zorder=3)
        for mark in filter(has_whisker, line):
            draw_on_point(axes, mark, looks.line(mark)["color"])
    if not any(mark.value for mark in marks):
        axes.text(0.5, 0.5, "no result", transform=axes.transAxes, ha="center", fontstyle="italic")
    axes.grid(axis="y")
    if chart.is_relative:
        axes.axhline(1, color="black", linewidth=0.5, zorder=1.8)


def _coordinates(marks: Sequence[PlotMark]) -> tuple[list[float], list[float]]:
    return [mark.position or 0 for mark in marks], [mark.value or nan for mark in marks]


def scale_lines(axes: Axes, chart: Chart, width: float) -> None:
    """Every panel gets the same axes. `width` is about that of one, in inches."""
    values = [end for mark in chart.marks if mark.value for end in reach(mark)]
    if chart.shows_times and max(values) > 10 * min(values):
        axes.set_yscale("log")
        axes.set_ylim(min(values) / 1.4, max(values) * 1.4)
        if max(values) < 100 * min(values):
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        if max(values) < 10 * _LONG_NUMBER:
            axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_locator(NullLocator())
    else:
        axes.set_ylim(0, 1.08 * max(values))
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    _scale_x(axes, sorted({mark.position for mark in chart.marks if mark.position is not None}), width)


def _scale_x(axes: Axes, positions: Sequence[float], width: float) -> None:
    """The ticks are at the measured positions, if their labels have room."""
    first, last = positions[0], positions[-1]
    is_evenly_spaced = len({b - a for a, b in pairwise(positions)}) <= 1
    is_logarithmic = first > 0 and last >= _WIDE_RANGE * first and not is_evenly_spaced
    if is_logarithmic:
        axes.set_xscale("log", base=2)
        axes.xaxis.set_minor_locator(NullLocator())
    scaled = log2 if is_logarithmic else float
    span = (scaled(last) - scaled(first)) or 1
    low, high = scaled(first) - span / 20, scaled(last) + span / 20
    axes.set_xlim((2**low, 2**high) if is_logarithmic else (low, high))

    def texts_of(ticks: Sequence[float]) -> list[str]:
        if is_logarithmic and last >= _LONG_NUMBER and all(log2(tick).is_integer() for tick in ticks):
            return [f"$2^{{{log2(tick):.0f}}}$" for tick in ticks]
        return [f"{tick:.12g}" for tick in ticks]

    def have_room(ticks: Sequence[float]) -> bool:
        # $2^{14}$ is measured as 214.
        plain = (text.strip("$}").replace("^{", "") for text in texts_of(ticks))
        widest = max(inches(text, SMALL) for text in plain)
        gaps = (scaled(b) - scaled(a) for a, b in pairwise(ticks))
        return all(gap / (high - low) * width >= widest + _INCHES_BETWEEN_LABELS for gap in gaps)

    ticks = list(positions)
    if not have_room(ticks):
        if not is_logarithmic:
            axes.xaxis.set_major_locator(MaxNLocator(int(2 * width), integer=span >= _WIDE_RANGE))
            axes.ticklabel_format(axis="x", useOffset=False)
            return
        powers = [2.0**k for k in range(ceil(low), floor(high) + 1)]
        ticks = next(powers[::step] for step in range(1, len(powers) + 1) if have_room(powers[::step]))
    axes.set_xticks(ticks, texts_of(ticks))

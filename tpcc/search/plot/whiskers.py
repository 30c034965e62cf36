"""Draws the spread of a time, as a line through its point or through the end of its bar."""

from __future__ import annotations

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from tpcc.search.plot.chart import PlotMark

# A smaller spread would hide behind the marker, and only blur it.
_LEAST_SPREAD = 0.05
# A longer whisker would squeeze the rest of the picture. It is cut here, and ends in arrowheads.
_MOST_SPREAD = 1.0
# In points.
_THICKNESS, _CAP = 0.6, 3.2

WHISKER_LABEL = f"spread of the time, where over {_LEAST_SPREAD:.0%}"


def has_whisker(mark: PlotMark) -> bool:
    return bool(mark.value) and mark.spread > _LEAST_SPREAD


def reach(mark: PlotMark) -> tuple[float, float]:
    """The least and the greatest value that the mark covers. A time may be off in either direction."""
    factor = 1 + min(mark.spread, _MOST_SPREAD) if has_whisker(mark) else 1
    value = mark.value or 0
    return value / factor, value * factor


def draw_on_point(axes: Axes, mark: PlotMark, color: str) -> None:
    caps = ("v", "^") if mark.spread > _MOST_SPREAD else ("_", "_")
    for end, cap in zip(reach(mark), caps, strict=True):
        axes.add_line(_half([mark.position or 0] * 2, [mark.value or 0, end], color, cap))


def draw_on_bar(axes: Axes, mark: PlotMark, place: float) -> None:
    caps = ("<", ">") if mark.spread > _MOST_SPREAD else ("|", "|")
    for end, cap in zip(reach(mark), caps, strict=True):
        line = _half([mark.value or 0, end], [place] * 2, "black", cap)
        # The white edge shows it on a dark bar.
        line.set_path_effects([withStroke(linewidth=2.5 * _THICKNESS, foreground="white")])
        axes.add_line(line)


def whisker_handle(has_bars: bool) -> Line2D:
    """Its sample in a legend."""
    if has_bars:
        return Line2D([], [], color="black", linewidth=_THICKNESS)
    return Line2D([], [], color="black", linestyle="none", marker="|", markersize=2 * _CAP)


def _half(xs: list[float], ys: list[float], color: str, cap: str) -> Line2D:
    """Half a whisker, from the value to one end. `cap` is the Matplotlib marker at that end."""
    line = Line2D(xs, ys, color=color, linewidth=_THICKNESS, solid_capstyle="butt", zorder=1.9)
    line.set(marker=cap, markevery=[1], markersize=_CAP, markeredgewidth=_THICKNESS)
    return line

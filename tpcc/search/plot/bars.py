"""Draws the panels of a chart as bars. They lie on their sides, which leaves room for long labels."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tpcc.search.plot.chart import Chart, PlotMark
from tpcc.search.plot.lettering import (
    LINE_SPACING,
    POINTS_IN_INCH,
    SMALL,
    TINY,
    fitted,
    height_of,
    inches,
    labels,
)
from tpcc.search.plot.looks import Looks
from tpcc.search.plot.samples import Key, shortened
from tpcc.search.plot.whiskers import draw_on_bar, has_whisker, reach

# In inches: a bar's thickness, and the gaps between groups of bars and before the caption at a bar's end.
_BAR = 0.125
_GAP = 0.07
_BEFORE_CAPTION = 0.035
_LONGEST_REMARK = 30


class Bars:
    """Gives each bar its place, which is the same in every panel. The unit of their axis is an inch."""

    def __init__(self, chart: Chart, label_width: float) -> None:
        self._chart = chart
        self._places: dict[tuple[Key, ...], float] = {}
        self._ticks: dict[float, str] = {}
        self.height = _GAP / 2
        for group, label in labels(mark.x for mark in chart.marks).items():
            text = fitted(label, label_width, SMALL)
            slots = dict.fromkeys(self._slot(mark) for mark in chart.marks if mark.x == group)
            height = max(len(slots) * _BAR, height_of(text, SMALL)) + _GAP
            middle = self.height + height / 2
            self._ticks[middle] = text
            for place, slot in enumerate(slots):
                self._places[slot] = middle + (place - (len(slots) - 1) / 2) * _BAR
            self.height += height
        self.height += _GAP / 2
        self.label_width = max(inches(text, SMALL) for text in self._ticks.values())

    def _slot(self, mark: PlotMark) -> tuple[Key, ...]:
        """Marks with equal slots get the same place. It ignores what only shows the panel or the winner."""
        channels = self._chart.channels
        color = () if channels.color == channels.panel else mark.color
        marker = () if self._chart.marks_winners or channels.marker == channels.panel else mark.marker
        return mark.x, color, marker

    def draw(self, axes: Axes, marks: Sequence[PlotMark], looks: Looks, width: float) -> None:
        """`width` is about that of the panel, in inches."""
        for mark in marks:
            place = self._places[self._slot(mark)]
            if mark.value:
                axes.barh(place, mark.value, _BAR, **looks.bar(mark))
            if has_whisker(mark):
                draw_on_bar(axes, mark, place)
            caption = axes.annotate(
                fitted(_caption(mark), width, TINY),
                (reach(mark)[1], place),
                (_BEFORE_CAPTION * POINTS_IN_INCH, -0.3),
                textcoords="offset points",
                fontsize=TINY,
                fontstyle="normal" if mark.value else "italic",
                verticalalignment="center",
                bbox={"facecolor": "white", "linewidth": 0, "pad": 0.3},
            )
            caption.set_in_layout(False)
        axes.set_yticks(list(self._ticks), list(self._ticks.values()), linespacing=LINE_SPACING)
        axes.tick_params(axis="y", length=0)
        axes.set_ylim(self.height, 0)
        # Speeds share one scale in all the panels. Times do not: the long times of a larger size would make
        # this panel's bars too short to read.
        has_own_scale = self._chart.shows_times and any(mark.value for mark in marks)
        scaled = marks if has_own_scale else self._chart.marks
        axes.set_xlim(0, max(_axis_end(mark, width) for mark in scaled))
        axes.xaxis.set_major_locator(MaxNLocator(max(2, min(6, int(2.5 * width))), steps=[1, 2, 2.5, 5, 10]))
        axes.grid(axis="x")
        if self._chart.is_relative:
            axes.axvline(1, color="black", linewidth=0.5, zorder=0.8)


def _caption(mark: PlotMark) -> str:
    if not mark.value:
        return mark.remark
    number = f"{mark.value:.0f}" if mark.value >= 99.95 else f"{mark.value:#.3g}"
    return f"{number} ({shortened(mark.remark, _LONGEST_REMARK)})" if mark.remark else number


def _axis_end(mark: PlotMark, width: float) -> float:
    """The least value at the end of the axis that leaves room for this bar's caption."""
    share = (inches(_caption(mark), TINY) + 2 * _BEFORE_CAPTION) / width
    return reach(mark)[1] / max(1 - share, 0.1)

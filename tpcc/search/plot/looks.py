"""The colours, markers, dashes and hatching of a chart's marks, and the legends that explain them."""

from __future__ import annotations

from typing import Any, NamedTuple

from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.colors import to_hex, to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from tpcc.search.plot.chart import Chart, PlotMark, names_text
from tpcc.search.plot.lettering import labels
from tpcc.search.plot.samples import Key
from tpcc.search.plot.whiskers import WHISKER_LABEL, has_whisker, whisker_handle

# Each has a lightness of its own, so they differ in grey and to every eye. All but the black and the green
# are from Paul Tol's contrast schemes.
PALETTE = ("#004488", "#DDAA33", "#BB5566", "#000000", "#6699CC", "#1B6B50")
_NEUTRAL = "#555555"
# The light end of the scale for many colours is too faint on white.
_SCALE_END = 0.92
# The numbers of markers and of dashes have no common factor, so their pairs repeat late.
_MARKERS = "os^Dv<>PX"
_DASHES = ("solid", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.3, 1, 1.3)))
_HATCHES = ("", "/////", ".....", "\\\\\\\\\\", "xxxxx", "|||||", "-----", "+++++", "ooo")

Style = dict[str, Any]


class Legend(NamedTuple):
    title: str
    handles: list[Artist]
    labels: list[str]


class Looks:
    """If the markers show no setting of their own, they follow the colours, so the plot reads in grey."""

    def __init__(self, chart: Chart) -> None:
        self._chart = chart
        self._colors = labels(mark.color for mark in chart.marks)
        shown = [mark for mark in chart.marks if mark.value or not chart.marks_winners]
        self._markers = labels(mark.marker for mark in shown)
        self._has_own_markers = chart.channels.marker not in ((), chart.channels.color)

    def line(self, mark: PlotMark) -> Style:
        shape = self._place(mark.color, self._colors) if self._chart.marks_winners else self._shape(mark)
        return {"color": self._color(mark.color), "linestyle": _DASHES[shape % len(_DASHES)]}

    def point(self, mark: PlotMark) -> Style:
        return _point(self._color(mark.color), self._shape(mark))

    def bar(self, mark: PlotMark) -> Style:
        return _bar(self._color(mark.color), self._shape(mark) if self._has_own_markers else 0)

    def legends(self) -> list[Legend]:
        chart, found = self._chart, []
        if self._needs_legend("color"):
            marks = {mark.color: mark for mark in chart.marks}
            drawn = {mark.color for mark in chart.marks if mark.value}
            texts = [text if key in drawn else f"{text} (no result)" for key, text in self._colors.items()]
            handles = [self._color_handle(mark) for mark in marks.values()]
            found.append(Legend(names_text(chart.channels.color), handles, texts))
        if self._has_own_markers and self._needs_legend("marker"):
            title = ("best " if chart.marks_winners else "") + names_text(chart.channels.marker)
            handles = list(map(self._marker_handle, range(len(self._markers))))
            found.append(Legend(title, handles, list(self._markers.values())))
        if any(map(has_whisker, chart.marks)):
            found.append(Legend("", [whisker_handle(chart.has_bars)], [WHISKER_LABEL]))
        return found

    def _needs_legend(self, channel: str) -> bool:
        """A channel needs no legend if the labels of the bars or of the panels say the same."""
        channels = self._chart.channels
        labelled = (*channels.panel, *(channels.x if self._chart.has_bars else ()))
        return not set(getattr(channels, channel)) <= set(labelled)

    def _color_handle(self, mark: PlotMark) -> Artist:
        color = self._color(mark.color)
        if self._chart.has_bars:
            return Patch(**_bar(color, 0))
        if not self._has_own_markers:
            return Line2D([], [], **(self.point(mark) | self.line(mark)))
        if self._chart.marks_winners:
            return Line2D([], [], **self.line(mark))
        return Line2D([], [], color=color, linewidth=3)

    def _marker_handle(self, shape: int) -> Artist:
        if self._chart.has_bars:
            return Patch(**_bar("#FFFFFF", shape))
        dashes = "none" if self._chart.marks_winners else _DASHES[shape % len(_DASHES)]
        style: Style = _point(_NEUTRAL, shape) | {"linestyle": dashes}
        return Line2D([], [], **style)

    def _color(self, key: Key) -> str:
        place, count = self._place(key, self._colors), len(self._colors)
        if count <= len(PALETTE):
            return PALETTE[place]
        return to_hex(colormaps["viridis"](_SCALE_END * place / (count - 1)))

    def _shape(self, mark: PlotMark) -> int:
        if self._has_own_markers:
            return self._place(mark.marker, self._markers)
        return self._place(mark.color, self._colors)

    @staticmethod
    def _place(key: Key, keys: dict[Key, str]) -> int:
        return list(keys).index(key)


def _point(color: str, shape: int) -> Style:
    cycle, marker = divmod(shape, len(_MARKERS))
    # Once the markers are used up, they come again without their filling.
    filling = "white" if cycle % 2 else color
    return {"color": color, "marker": _MARKERS[marker], "markerfacecolor": filling, "linestyle": "none"}


def _bar(color: str, shape: int) -> Style:
    # Hatching has the colour of the edge.
    is_dark = sum(to_rgb(color)) < 1.1
    edge = "#BBBBBB" if is_dark and shape else "black"
    return {"facecolor": color, "edgecolor": edge, "linewidth": 0.4, "hatch": _HATCHES[shape % len(_HATCHES)]}

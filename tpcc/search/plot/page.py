"""Lays out a plot at its printed size: the title, the panels below it, and the legends below those."""

from __future__ import annotations

import io
from collections.abc import Sequence
from math import ceil, sqrt
from pathlib import Path
from typing import Any

from matplotlib import style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend as DrawnLegend

from tpcc.search.columns import Row
from tpcc.search.plot.bars import Bars
from tpcc.search.plot.chart import Chart
from tpcc.search.plot.lettering import (
    FONTS,
    LARGE,
    LINE_SPACING,
    SMALL,
    TINY,
    fitted,
    height_of,
    inches,
    labels,
)
from tpcc.search.plot.lines import draw_lines, scale_lines
from tpcc.search.plot.looks import Legend, Looks
from tpcc.search.plot.options import PlotOptions, shown_name
from tpcc.search.plot.samples import Key, setting_text, shortened

# In inches: the widths of a column and of a page in a two-column paper.
_COLUMN, _PAGE = 3.4, 7.0
_NARROWEST_PANEL = 1.6
_MARGIN = 0.03
# In inches, about the room that the ticks of an axis need, and the gap between two panels.
_TICKS, _BETWEEN_PANELS = 0.2, 0.1
# A panel of lines has this height for its width, within these limits in inches.
_ASPECT, _LOWEST_PANEL, _HIGHEST_PANEL = 0.65, 1.4, 3.0
# The labels of bars get this share of the width, up to this many inches.
_LABELS_SHARE, _WIDEST_LABELS = 0.4, 1.8
# In inches: the label of an axis is not wrapped to less, and a legend's entry needs this for its sample.
_SHORTEST_LABEL, _SAMPLE = 0.8, 0.5
_LONGEST_TITLE = 300
_MOST_DOTS_IN_INCH = 300
_MOST_DOTS = 30_000
_STYLE: dict[str, Any] = {
    "font.family": FONTS,
    "font.size": SMALL,
    "mathtext.fontset": "stix",
    "axes.labelsize": LARGE,
    "axes.titlesize": SMALL,
    "axes.titlepad": 3,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#DDDDDD",
    "grid.linewidth": 0.4,
    "hatch.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.6,
    "lines.markeredgewidth": 0.7,
    "legend.frameon": False,
    "legend.borderpad": 0.2,
    "legend.borderaxespad": 0,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 2.4,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.25,
    **{f"{axis}tick.major.{name}": value for axis in "xy" for name, value in [("width", 0.6), ("size", 2.5)]},
    # Publishers refuse the Type 3 fonts that are the default.
    "pdf.fonttype": 42,
    "svg.hashsalt": "tpcc",
}
# Without dates, the same rows give the same bytes.
_METADATA = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def picture(chart: Chart, heading: Sequence[str], options: PlotOptions, file_format: str) -> bytes:
    """The user's title, if there is one, takes the place of `heading`."""
    if options.title is not None:
        heading = [shortened(options.title, _LONGEST_TITLE)] if options.title.strip() else []
    image = io.BytesIO()
    # The user's own settings of matplotlib, such as text.usetex, could undo the layout.
    with style.context(["default", _STYLE]):
        figure = laid_out(chart, heading, options.width)
        dots = min(_MOST_DOTS_IN_INCH, _MOST_DOTS / figure.get_figheight())
        figure.savefig(image, format=file_format, dpi=dots, metadata=_METADATA.get(file_format))
    return image.getvalue()


def heading_of(rows: Sequence[Row], origin: Path | str | bytes, defines: Sequence[str]) -> list[str]:
    """The formula or its file, with the settings that all the rows share. Then a line of facts."""
    measured = [row for row in rows if row["status"] == "ok"]

    def values_of(column: str, among: Sequence[Row] = measured) -> list[str]:
        return list(dict.fromkeys(setting_text(row[column]) for row in among))

    text = origin.name if isinstance(origin, Path) else origin
    parts = ["standard input" if isinstance(text, bytes) else text]
    for column in (*defines, "algorithm", "radix"):
        value, *others = values_of(column, rows)
        if not others and rows[0][column] is not None:
            parts.append(f"{shown_name(column)} = {value}")
    targets, dtypes, cpus = (", ".join(values_of(column)) for column in ("target", "dtype", "cpu"))
    facts = shortened(f"{targets}; {dtypes} on {cpus}")
    if failures := len(rows) - len(measured):
        facts += f"; {failures} of {len(rows)} failed"
    return [shortened(", ".join(parts)), facts]


def laid_out(chart: Chart, heading: Sequence[str], width: float | None) -> Figure:
    """The figure grows in height until everything has a place of its own."""
    looks, panels = Looks(chart), len({mark.panel for mark in chart.marks})
    width = width or (_COLUMN if panels == 1 else _PAGE)
    figure = Figure(figsize=(width, 1), dpi=_MOST_DOTS_IN_INCH)
    FigureCanvasAgg(figure)
    legends = [_add_legend(figure, legend) for legend in reversed(looks.legends())]
    titles = [
        figure.text(
            0.5,
            0,
            fitted(text, width - 4 * _MARGIN, size),
            fontsize=size,
            linespacing=LINE_SPACING,
            ha="center",
            va="bottom",
        )
        for text, size in zip(heading, (LARGE, TINY), strict=False)
    ]
    panels_height = _add_panels(figure, chart, looks)

    # Stacks the parts from the bottom up, in inches. None stands for the panels.
    height, bottoms = _MARGIN, {}
    for part in (*legends, None, *reversed(titles)):
        bottoms[part] = height
        height += (part.get_window_extent().height / figure.dpi if part else panels_height) + _MARGIN
    height += _MARGIN
    figure.set_figheight(height)
    for legend in legends:
        legend.set_bbox_to_anchor((0.5, bottoms[legend] / height))
    for title in titles:
        title.set_y(bottoms[title] / height)
    figure.set_layout_engine("constrained", rect=(0, bottoms[None] / height, 1, panels_height / height))
    return figure


def _add_legend(figure: Figure, legend: Legend) -> DrawnLegend:
    """Draws the legend in as few lines as the width allows."""
    room = figure.get_figwidth() - 2 * _MARGIN
    texts = [fitted(label, room - _SAMPLE, SMALL) for label in legend.labels]
    title = fitted(legend.title, room, SMALL)
    count = len(texts)
    for columns in sorted({ceil(count / lines) for lines in range(1, count + 1)}, reverse=True):
        # matplotlib would leave out a label that starts with an underscore, so the texts are set afterwards.
        drawn = figure.legend(legend.handles, ["x"] * count, ncols=columns, loc="lower center", title=title)
        for label, text in zip(drawn.get_texts(), texts, strict=True):
            label.set(text=text, linespacing=LINE_SPACING)
        drawn.get_title().set_fontstyle("italic")
        if columns == 1 or drawn.get_window_extent().width / figure.dpi <= room:
            break
        drawn.remove()
    return drawn


def _add_panels(figure: Figure, chart: Chart, looks: Looks) -> float:
    """Draws the panels, and returns the height that they need, in inches."""
    width = figure.get_figwidth()
    panels = list(dict.fromkeys(mark.panel for mark in chart.marks))
    bars = Bars(chart, min(_LABELS_SHARE * width, _WIDEST_LABELS)) if chart.has_bars else None
    text_below, text_beside = (chart.y_label, chart.x_label) if bars else (chart.x_label, chart.y_label)
    room = width - (bars.label_width if bars else _TICKS) - _TICKS
    lines, columns = _grid(len(panels), room)
    panel_height = bars.height if bars else min(max(_ASPECT * room / columns, _LOWEST_PANEL), _HIGHEST_PANEL)
    beside = fitted(text_beside, max(panel_height, _SHORTEST_LABEL), LARGE)
    panel_height = max(panel_height, inches(beside, LARGE))
    panel_width = (room - height_of(beside, LARGE)) / columns - _BETWEEN_PANELS
    below = fitted(text_below, panel_width, LARGE)
    titles = [fitted(title, panel_width, SMALL) for title in _panel_titles(chart, panels)]
    for place, (panel, title) in enumerate(zip(panels, titles, strict=True)):
        axes = figure.add_subplot(lines, columns, place + 1)
        marks = [mark for mark in chart.marks if mark.panel == panel]
        if bars:
            bars.draw(axes, marks, looks, panel_width)
        else:
            draw_lines(axes, marks, chart, looks)
            scale_lines(axes, chart, panel_width)
        is_at_left, is_at_bottom = place % columns == 0, place + columns >= len(panels)
        axes.tick_params(labelleft=is_at_left)
        axes.set_title(title, linespacing=LINE_SPACING)
        axes.set_xlabel(below if is_at_bottom else "", linespacing=LINE_SPACING)
        axes.set_ylabel(beside if is_at_left else "", linespacing=LINE_SPACING)
    title_height = max(height_of(title, SMALL) for title in titles)
    return lines * (panel_height + title_height + _TICKS + _BETWEEN_PANELS) + height_of(below, LARGE)


def _panel_titles(chart: Chart, panels: Sequence[Key]) -> list[str]:
    names = list(map(shown_name, chart.channels.panel))
    keys = [tuple(f"{name} = {value}" for name, value in zip(names, panel, strict=True)) for panel in panels]
    return list(labels(keys).values())


def _grid(panels: int, room: float) -> tuple[int, int]:
    """The numbers of lines and columns of panels, for this width in inches."""
    most_columns = max(1, min(int(room / _NARROWEST_PANEL), max(3, ceil(sqrt(panels)))))
    lines = ceil(panels / most_columns)
    return lines, ceil(panels / lines)

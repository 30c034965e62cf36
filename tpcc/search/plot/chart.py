"""Chooses lines or bars, and the settings that the axis, colours, markers and panels follow."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tpcc.search.columns import Row
from tpcc.search.plot.options import SIZE, PlotOptions, shown_name
from tpcc.search.plot.samples import (
    MEMBER,
    Key,
    Sample,
    best_over,
    counts_flops,
    fastest,
    followers,
    grouped,
    samples_of,
    shortened,
    with_baseline,
)

# Unless the user chooses, a further setting gets panels where markers would make more lines than this.
_MOST_LINES = 10
_MOST_PANELS = 12
# A setting with more values than this reads better as the labels of bars than as their colours.
_MOST_BAR_COLORS = 6
_LONGEST_BASELINE = 40
# A line does not break at these spaces.
_EQUALS = "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"
_TIME_UNITS = (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))


class Channels(NamedTuple):
    """The settings that each part of the picture follows. A part gets several only when parts run out."""

    x: Key
    color: Key
    marker: Key
    panel: Key


class PlotMark(NamedTuple):
    """A point of a line, or a bar."""

    x: Key
    color: Key
    marker: Key
    panel: Key
    position: float | None
    """On the x axis of lines. None if it is unknown, as no point of that size succeeded."""
    value: float | None
    remark: str
    """Why it has no value, which setting won, or which of its rules it used."""
    spread: float


@dataclass(frozen=True)
class Chart:
    channels: Channels
    marks: Sequence[PlotMark]
    has_bars: bool
    x_label: str
    y_label: str
    is_relative: bool
    shows_times: bool
    """Whether the values are plain times, which may be powers of ten apart."""
    marks_winners: bool
    """Whether the marker changes along a line, to show which setting was the best."""


def chart_of(
    rows: Sequence[Row], settings: Sequence[str], defines: Sequence[str], options: PlotOptions
) -> Chart:
    """`options` must have been checked."""
    samples = samples_of(rows, settings)
    if options.baseline:
        samples = with_baseline(samples, options.baseline, options.best)
    x, is_size = _x_axis(samples, defines, options)
    # A setting that has a place in the plot keeps its values, and "best" becomes one more of them.
    best_has_a_place = any(name in options.best for name in (options.x, options.color, options.panel))
    shows_only_best = bool(options.best) and not best_has_a_place
    # The kernel's name says enough, if each kernel has a dtype of its own.
    hidden = ["dtype"] if "dtype" in followers(samples, ["kernel"]) else []
    if shows_only_best:
        hidden += followers(samples, options.best)
        samples = best_over(samples, options.best)
    elif options.best:
        samples += best_over(samples, options.best)
    marks_winners = shows_only_best and options.marker in options.best
    has_numbers = bool(x) and all(_is_number(*key) for key in grouped(samples, x))
    has_bars = not (is_size or has_numbers)
    varying = [name for name in settings if name not in hidden and len(grouped(samples, [name])) > 1]
    channels = _channels(samples, varying, x, has_bars, options)
    y_label, unit = _y_axis(rows, samples, options)
    if shows_only_best:
        y_label += f"\nwith the best {' and '.join(map(shown_name, options.best))}"

    def mark_of(sample: Sample) -> PlotMark:
        along, color, marker, panel = map(sample.key, channels)
        if marks_winners:
            marker = (sample.winner[options.best.index(channels.marker[0])],)
        position: float | None = sample.size or None
        if has_numbers and not is_size:
            position = float(along[0])
        value, remark = _value(sample, options, unit), _remark(sample, options)
        return PlotMark(along, color, marker, panel, position, value, remark, sample.spread)

    # Two rows have the same settings if, for instance, both native and avx2 were listed.
    marks = [mark_of(fastest(group)) for group in grouped(samples, settings).values()]
    return Chart(
        channels,
        _with_failures_placed(marks),
        has_bars,
        "Size (elements)" if is_size else names_text(channels.x),
        y_label,
        is_relative=bool(options.baseline),
        shows_times=options.y == "time" and not options.baseline,
        marks_winners=marks_winners,
    )


def names_text(names: Sequence[str]) -> str:
    return ", ".join("budget (s)" if name == "budget" else shown_name(name) for name in names)


def _x_axis(samples: Sequence[Sample], defines: Sequence[str], options: PlotOptions) -> tuple[Key, bool]:
    """The setting along the x axis, if any, and whether the axis shows the size that this setting gives."""
    if options.x not in (None, SIZE):
        return (str(options.x),), False
    measured = [sample for sample in samples if sample.seconds]
    taken = (options.color, options.marker, options.panel, *options.best)
    for name in (*defines, MEMBER):
        # Formulas, such as F(64) and DCT(100), are different things and not one thing at two sizes.
        has_words = any(
            re.search("[A-Za-z]", value) for (value,) in grouped(measured, [name]) if value != "none"
        )
        may_be_size = options.x == SIZE or not has_words
        if name not in taken and may_be_size and _moves_size(measured, name, defines):
            return (name,), True
    return (), options.x == SIZE


def _moves_size(samples: Sequence[Sample], name: str, defines: Sequence[str]) -> bool:
    """Whether the setting `name` changes the size, and each of its values gives a different size.

    Two values with the same size would share a place on the x axis, so they need lines of their own.
    """
    others = [other for other in ("kernel", MEMBER, *defines) if other != name]
    sizes = [
        {each.settings[name]: each.size for each in group} for group in grouped(samples, others).values()
    ]
    # A kernel that ignores the setting has one size for all of its values.
    moving = [found for found in sizes if len(set(found.values())) > 1]
    return bool(moving) and all(len(set(found.values())) == len(found) for found in moving)


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"-?\d{1,18}(\.\d*)?(e-?\d\d?)?", text))


def _key(name: str | None) -> Key:
    return (name,) if name else ()


def _channels(
    samples: Sequence[Sample], varying: Sequence[str], x: Key, has_bars: bool, options: PlotOptions
) -> Channels:
    """Each setting that varies goes somewhere, so that no two marks look the same."""

    def count(*names: str) -> int:
        return len(grouped(samples, names))

    color, marker, panel = map(_key, (options.color, options.marker, options.panel))
    free = [name for name in varying if name not in (*x, *color, *marker, *panel)]
    if has_bars and free and not x:
        longest = max(free, key=count)
        x = (longest if count(longest) > _MOST_BAR_COLORS else free[0],)
        free.remove(x[0])
    for name in free:
        has_room_for_panels = count(*panel, name) <= _MOST_PANELS
        is_crowded = has_bars or count(*color, name) > _MOST_LINES
        if not color:
            color = (name,)
        elif not marker and not (is_crowded and has_room_for_panels):
            marker = (name,)
        elif has_room_for_panels and not options.panel:
            panel += (name,)
        elif has_bars:
            x += (name,)
        else:
            color += (name,)
    if has_bars and not x:
        x = color or marker or ("kernel",)
    return Channels(x, color, marker, panel)


def _y_axis(rows: Sequence[Row], samples: Sequence[Sample], options: PlotOptions) -> tuple[str, float]:
    """The label of the y axis, and the seconds in its unit of time."""
    unit = 1.0
    if options.baseline:
        baseline = ", ".join(
            f"{shown_name(name)}{_EQUALS}{shortened(value, _LONGEST_BASELINE)}"
            for name, value in options.baseline.items()
        )
        label = f"{options.y.capitalize()} relative to {baseline}"
    elif options.y == "time":
        shortest = min(sample.seconds for sample in samples if sample.seconds)
        symbol, unit = next((each for each in _TIME_UNITS if each[1] <= shortest), _TIME_UNITS[-1])
        label = f"Time ({symbol})"
    else:
        label = "Speed (GFLOP/s)\nas 5 n log2(n) / time" if counts_flops(rows) else "Speed (elements/µs)"
    return label, unit


def _value(sample: Sample, options: PlotOptions, unit: float) -> float | None:
    if not sample.seconds or (options.baseline and not sample.baseline_seconds):
        return None
    if options.y == "time":
        return sample.seconds / (sample.baseline_seconds if options.baseline else unit)
    return sample.baseline_seconds / sample.seconds if options.baseline else sample.speed


def _remark(sample: Sample, options: PlotOptions) -> str:
    if not sample.seconds:
        return "failed"
    if options.baseline and not sample.baseline_seconds:
        return "no baseline"
    parts = [f"{shown_name(name)} {value}" for name, value in zip(options.best, sample.winner, strict=False)]
    if sample.only_rules:
        parts.append(f"only {'+'.join(sample.only_rules)}")
    return ", ".join(parts)


def _with_failures_placed(marks: Sequence[PlotMark]) -> list[PlotMark]:
    """A failed point has no size. It takes the position of a mark with the same x, so its line has a gap."""
    sizes = {mark.x: mark.position for mark in marks if mark.position}
    return [mark._replace(position=sizes.get(mark.x)) if mark.position is None else mark for mark in marks]

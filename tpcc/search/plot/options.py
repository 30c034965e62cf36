"""What the user asks of a plot. It is checked before the sweep, and not after it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path

from tpcc.errors import Error, UsageFault, choose_from
from tpcc.search.columns import OPTIONAL_COLUMNS, Row
from tpcc.search.plot.samples import CONDITIONS, MEMBER, setting_text, target_text

SIZE = "size"
"""As the x axis, the size of the matrix."""
QUANTITIES = ("speed", "time")
_FORMATS = ("png", "svg", "pdf")
_NARROWEST, _WIDEST = 2, 30
# A comma separates two settings only if a name and a single = follow it.
_SEPARATOR = re.compile(r",(?=\s*[\w:-]+\s*=(?!=))")


@dataclass(frozen=True)
class PlotOptions:
    """`x`, `color`, `marker`, `panel`, `best` and the keys of `baseline` name settings of the sweep."""

    x: str | None = None
    y: str = "speed"
    color: str | None = None
    marker: str | None = None
    panel: str | None = None
    baseline: Mapping[str, str] = field(default_factory=dict)
    best: tuple[str, ...] = ()
    title: str | None = None
    """None for the formula, the dtype and the CPU."""
    width: float | None = None
    """In inches."""

    def checked(self, settings: Sequence[str], points: Sequence[Row]) -> PlotOptions:
        """These options, with each name replaced by its column, which is one of `settings`.

        `points` has a row of settings for each point of the sweep.
        """
        if self.y not in QUANTITIES:
            raise UsageFault(f"a plot cannot show {self.y!r}", hint=choose_from(self.y, QUANTITIES))
        if self.width is not None and not _NARROWEST <= self.width <= _WIDEST:
            raise UsageFault(f"the width of a plot must be from {_NARROWEST} to {_WIDEST} inches")
        x = _column(self.x, settings) if self.x and self.x != SIZE else self.x
        color, marker, panel = (
            name and _column(name, settings) for name in (self.color, self.marker, self.panel)
        )
        baseline = {}
        for name, value in self.baseline.items():
            column = _column(name, settings)
            baseline[column] = _listed_value(column, value, points)
        best = tuple(dict.fromkeys(_column(name, settings) for name in self.best))
        return replace(self, x=x, color=color, marker=marker, panel=panel, baseline=baseline, best=best)


def parsed_baseline(texts: Sequence[str]) -> dict[str, str]:
    """Each text is one SETTING=VALUE, or several between commas."""
    found = {}
    for text in texts:
        for pair in _settings_in(text):
            name, _, value = (part.strip() for part in pair.partition("="))
            if not name or not value:
                hint = "for example: algorithm=default"
                raise UsageFault(f"the baseline {pair!r} does not have the form SETTING=VALUE", hint=hint)
            found[name] = value
    return found


def _settings_in(text: str) -> list[str]:
    settings: list[str] = []
    for piece in _SEPARATOR.split(text):
        # A comma inside brackets belongs to a value, as in A=F(8, k=1).
        if settings and _has_open_bracket(settings[-1]):
            settings[-1] += f",{piece}"
        else:
            settings.append(piece)
    return settings


def _has_open_bracket(text: str) -> bool:
    return text.count("(") + text.count("[") > text.count(")") + text.count("]")


def plot_format(path: Path) -> str:
    found = path.suffix[1:].lower()
    if found not in _FORMATS:
        raise Error(f"cannot draw {path}", hint=f"end its name with .{', .'.join(_FORMATS)}")
    if not find_spec("matplotlib"):
        raise Error("--plot needs matplotlib", hint="install it: pip install matplotlib")
    return found


def shown_name(column: str) -> str:
    """What the user calls this column's setting."""
    return "member" if column == MEMBER else column.removeprefix("D:")


def _column(name: str, settings: Sequence[str]) -> str:
    """A name may be that of a -D value, an option or a column, and they are tried in this order."""
    keyword = name.replace("-", "_")
    # "cpu" is both an option and one of the `CONDITIONS`. The option comes first.
    as_define = [f"D:{name}"] if name in CONDITIONS else [f"D:{name}", name]
    as_column = [name, keyword, f"family-{name}"]
    for column in (*as_define, OPTIONAL_COLUMNS.get(keyword), *as_column):
        if column and column in settings:
            return column
    hint = choose_from(name, dict.fromkeys(map(shown_name, settings)))
    raise UsageFault(f"the sweep has no setting {name!r} to plot", hint=hint)


def _listed_value(column: str, given: str, points: Sequence[Row]) -> str:
    """The baseline's value `given`, spelled as in a `Sample`. A value that no point has is refused."""
    listed = list(dict.fromkeys(setting_text(point.get(column)) for point in points))
    # The values of these settings are known only after measuring, so they cannot be checked yet.
    if column in ("kernel", MEMBER, *CONDITIONS) or (column == "dtype" and "default" in listed):
        return setting_text(given)
    spelling = target_text if column == "target" else _plain_spelling
    for value in listed:
        if spelling(value) == spelling(given):
            return target_text(value) if column == "target" else value
    cause = f"the baseline {shown_name(column)}={given} is not a point of the sweep"
    raise UsageFault(cause, hint=choose_from(given, listed))


def _plain_spelling(text: str) -> str:
    return "".join(text.split()).removesuffix(".0")

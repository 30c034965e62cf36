"""The fonts of a plot, and users' text made to fit it."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from tpcc.search.plot.samples import Key, shortened

# Both come with matplotlib. The first is like Times, and the second has the characters that it lacks.
FONTS = ["STIXGeneral", "DejaVu Sans"]
# In points.
LARGE, SMALL, TINY = 9, 8, 7
POINTS_IN_INCH = 72
LINE_SPACING = 1.15


def inches(text: str, size: float) -> float:
    """The width of its longest line."""
    font = FontProperties(family=FONTS, size=size)
    widths = (text_to_path.get_text_width_height_descent(line, font, False)[0] for line in text.split("\n"))
    return float(max(widths)) / POINTS_IN_INCH


def height_of(text: str, size: float) -> float:
    """In inches."""
    return len(text.splitlines()) * LINE_SPACING * size / POINTS_IN_INCH


def fitted(text: str, width: float, size: float) -> str:
    """The text, wrapped to lines of at most `width` inches, and escaped for matplotlib."""
    if "\n" in text:
        return "\n".join(fitted(line, width, size) for line in text.split("\n"))
    wrapped, characters = text, len(text)
    while (found := inches(wrapped, size)) > width and characters > 1:
        # Guesses a little too many characters for a line, but always fewer than in the last try.
        guess = int(characters * width / found * 1.1)
        characters = max(1, min(characters - 1, guess))
        wrapped = textwrap.fill(text, characters, break_on_hyphens=False)
    # matplotlib would read the text between two $ signs as mathematics.
    return wrapped.replace("$", r"\$")


def labels(keys: Iterable[Key]) -> dict[Key, str]:
    """A label for each different key, in their order. Labels that shortening makes equal get numbers."""
    short = {key: shortened(", ".join(key)) for key in keys}
    texts = list(short.values())
    return {
        key: text if texts.count(text) == 1 else f"{text} #{texts[: place + 1].count(text)}"
        for place, (key, text) in enumerate(short.items())
    }

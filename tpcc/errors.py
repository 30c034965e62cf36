"""The one exception that tpcc raises, and the places that it points at."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_EXCERPT_WIDTH = 120
QUOTED_CHARACTERS = 40
"""A message quotes at most this much of a word, since the user's word may have any length."""
# Comparing names takes longer as they grow, so only the start of a very long one is compared.
_COMPARED_CHARACTERS = 100


@dataclass(frozen=True)
class Place:
    """A position in the user's text. Lines and columns start at 1."""

    file: str
    line: int
    column: int
    source_line: str = ""

    def __str__(self) -> str:
        return f"{self.file}:{self.line}:{self.column}"

    def excerpt(self) -> list[str]:
        """The source line, cut to a window if it is long, and a caret under the column."""
        is_long = len(self.source_line) > _EXCERPT_WIDTH
        start = max(0, self.column - _EXCERPT_WIDTH // 2) if is_long else 0
        end = start + _EXCERPT_WIDTH
        # Control characters would move the caret, or be obeyed by the terminal.
        shown = "".join(c if c.isprintable() else " " for c in self.source_line[start:end])
        lead = "..." if start else ""
        tail = "..." if end < len(self.source_line) else ""
        before_caret = len(lead) + self.column - 1 - start
        return [f"    {lead}{shown}{tail}", f"    {' ' * before_caret}^"]


class Error(Exception):
    """A refusal. It has a cause, and may have a place and a hint that suggests a fix."""

    def __init__(
        self, cause: str, place: Place | None = None, hint: str | None = None, *, mend: str | None = None
    ) -> None:
        hint = mend if hint is None else hint
        super().__init__(cause, place, hint)
        self.cause = cause
        self.place = place
        self.hint = hint
        self.trace: tuple[str, ...] = ()
        """The calls that led to the place, innermost first."""

    @property
    def mend(self) -> str | None:
        """Another name for `hint`."""
        return self.hint

    @mend.setter
    def mend(self, hint: str | None) -> None:
        self.hint = hint

    def __str__(self) -> str:
        lines = [f"error: {self.cause}"]
        if place := self.place:
            lines = [f"{place}: {lines[0]}", *place.excerpt()]
        if self.hint:
            lines.append(f"  {self.hint}")
        return "\n".join(lines + [f"  {call}" for call in self.trace])


class UsageFault(Error):
    """A wrong option, which shows only once the input has been read."""


@contextmanager
def located(place: Place | None) -> Iterator[None]:
    """Gives this place to an Error that has none."""
    try:
        yield
    except Error as error:
        error.place = error.place or place
        raise


def did_you_mean(name: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    """A hint that names the nearest of the known names, if one is near. Equal names have the likeness 1."""
    from difflib import get_close_matches

    by_lower_case = {candidate.lower(): candidate for candidate in sorted(known)}
    nearest = get_close_matches(name.lower()[:_COMPARED_CHARACTERS], by_lower_case, n=1, cutoff=likeness)
    return f"did you mean {by_lower_case[nearest[0]]}?" if nearest else None


def choose_from(given: object, known: Iterable[str]) -> str:
    """A hint that names the nearest of the known names, or else all of them."""
    choices = list(known)
    return did_you_mean(str(given), choices) or f"choose from {', '.join(choices)}"

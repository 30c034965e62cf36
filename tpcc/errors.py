"""The one exception that tpcc raises, and the places that it points at."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Place:
    """A position in the user's text. Lines and columns start at 1."""

    file: str
    line: int
    column: int
    source_line: str = ""


class Error(Exception):
    """A refusal: its cause, and where known its place and the likely mend."""

    def __init__(self, cause: str, place: Place | None = None, mend: str | None = None) -> None:
        super().__init__(cause, place, mend)
        self.cause = cause
        self.place = place
        self.mend = mend

    def __str__(self) -> str:
        lines = [f"error: {self.cause}"]
        if place := self.place:
            lines[0] = f"{place.file}:{place.line}:{place.column}: {lines[0]}"
            lines += [f"    {place.source_line}", " " * (3 + place.column) + "^"]
        if self.mend:
            lines.append(f"  {self.mend}")
        return "\n".join(lines)

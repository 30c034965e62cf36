"""The mend for a name that is not among the known ones."""

from __future__ import annotations

from collections.abc import Iterable

from tpcc.errors import did_you_mean


def choose_from(given: object, known: Iterable[str]) -> str:
    choices = list(known)
    return did_you_mean(str(given), choices) or f"choose from {', '.join(choices)}"

"""The mend for a name that is not among the known ones."""

from __future__ import annotations

from collections.abc import Iterable
from difflib import get_close_matches


def choose_from(given: object, known: Iterable[str]) -> str:
    choices = list(known)
    nearest = get_close_matches(str(given), choices, n=1)
    listed = f"Choose from: {', '.join(choices)}."
    return f"Did you mean {nearest[0]}? {listed}" if nearest else listed

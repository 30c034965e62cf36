"""The templates write a static name as @name, as a target's description does."""

from __future__ import annotations

import re

from tpcc.backends.c.any_size.long_lines import with_short_lines
from tpcc.backends.c.statics import Statics


def with_prefix(text: str, statics: Statics) -> str:
    """The text with each @name in full. The names are recorded, so that a clash with a kernel's is found."""

    def in_full(found: re.Match[str]) -> str:
        prefix = statics.prefix.upper() if found[1].isupper() else statics.prefix
        statics.names[f"{prefix}_{found[1]}"] = None
        return f"{prefix}_{found[1]}"

    return with_short_lines(re.sub(r"@(\w+)", in_full, text))


def as_cold(text: str) -> str:
    """Marks each static function of a template as seldom run. steps.c.j2 defines the macro."""
    return re.sub(r"^static (?!const )", "@ONCE\nstatic ", text, flags=re.MULTILINE)

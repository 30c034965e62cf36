"""Breaks the lines of C that a kernel's name has made too long."""

from __future__ import annotations

import re
from itertools import pairwise

_WIDTH = 110
_COMMENT_OR_DIRECTIVE = re.compile(r"^#|^ *\*[ /]|/\*")
# A space after a comma, after one of these operators, or between `if (...)` and its statement.
_BREAK = re.compile(r"(?:,|&&|\|\|| [+?:=]|\)(?= \w)) ")


def with_short_lines(text: str) -> str:
    lines = text.split("\n")
    broken = []
    for previous, line in pairwise(["", *lines]):
        indent = len(line) - len(line.lstrip())
        is_continuation = previous.endswith(("(", ","))
        broken.append(_broken(line, indent if is_continuation else indent + 4))
    return "\n".join(broken)


def _broken(line: str, indent: int) -> str:
    """Breaks inside as few brackets as it can, and then as late as it can. The new lines get the indent."""
    if len(line) <= _WIDTH or _COMMENT_OR_DIRECTIVE.search(line):
        return line
    heads = [line[: found.end()] for found in _BREAK.finditer(line, endpos=_WIDTH + 1)]
    if not heads:
        return line
    head = min(reversed(heads), key=_open_brackets)
    rest = " " * indent + line.removeprefix(head)
    return f"{head.rstrip()}\n{_broken(rest, indent)}"


def _open_brackets(text: str) -> int:
    return sum(map(text.count, "([{")) - sum(map(text.count, ")]}"))

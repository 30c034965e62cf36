"""Keeps a user's text as text inside a C block comment."""

from __future__ import annotations

import re
import shlex

# Matches the gap inside */, /* and ??. The last starts a trigraph, which could splice two lines.
_HAZARD = re.compile(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)")


def comment_line(text: str) -> str:
    visible = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    line = _HAZARD.sub(" ", visible).rstrip()
    # A backslash at the end would join the next line to this one.
    return line + "." if line.endswith("\\") else line


def shell_word(text: str) -> str:
    """One word of a shell command that `comment_line` leaves as it is."""
    if text.isprintable():
        # shlex puts any word with * or ? in single quotes. There '' closes and reopens them, adding nothing.
        return _HAZARD.sub("''", shlex.quote(text))
    # The shell reads escapes such as \n inside $'…'. There '$' closes and reopens the quotes.
    escaped = "".join(map(_escaped, text))
    return "$'" + _HAZARD.sub("'$'", escaped) + "'"


def _escaped(character: str) -> str:
    if character == "\n":
        return "\\n"
    if character.isprintable() and character not in "'\\":
        return character
    return "".join(f"\\x{byte:02x}" for byte in character.encode("utf-8", "surrogatepass"))

"""What is no part of a table: empty lines, comments, remarks, and the header above a line `Data start`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import chain, compress, islice, starmap

from tpcc.data.file import DataFile
from tpcc.data.lines import Lines
from tpcc.data.table import MISSING, Line, starts_as_data

# The backticks are the fence around a table that was pasted from Markdown.
_COMMENT_STARTS = ("#", "%", "```", "*")
# The group takes a line that is a # or % comment, so that a /* in it opens nothing.
# Here and below, `(?<![^\s,;])` holds at the start of the text, or after a space, comma or semicolon.
_C_COMMENT = re.compile(r"(?m)(^[ \t]*[#%].*)|(?<![^\s,;])/\*(?s:.*?)\*/")
# The end of a line, as in `0.5 // gain` or `0.5 # gain`.
_REMARK = re.compile(r"(?<![^\s,;])//.*|(?<=[0-9,] ) *# .*")
# Two letters in a row. One alone may belong to a number, as in 1e3 or 2j.
_WORD = re.compile(r"[^\W\d_]{2}")
_DATA_START = re.compile(
    r"(?i)\W*(?:data[ _]+(?:starts?|begins?)|(?:start|begin|beginning)[ _]+(?:of +)?(?:the +)?data)"
    r"(?: +here| +below)?\W*"
)


def _is_comment(text: str) -> bool:
    # A star without words may be a bullet, or stand for a missing value.
    if text.startswith("*"):
        return bool(_WORD.search(text))
    return text.startswith(_COMMENT_STARTS) and not MISSING.match(text)  # #N/A is a cell.


def _without_c_comments(text: str) -> str:
    """Removes each /* */ comment but keeps its newlines, so that the lines keep their numbers."""
    if "*/" not in text:
        return text

    def blanked(found: re.Match[str]) -> str:
        other_comment = found[1]
        return other_comment or "\n" * found[0].count("\n")

    # Nothing after the last */ is searched, as each /* there would scan to the end of the text in vain.
    head, end, tail = text.rpartition("*/")
    return _C_COMMENT.sub(blanked, head + end) + tail


def _data_starts(file: DataFile) -> Iterator[int]:
    for first, block in file.lines.blocks():
        if "data" in block.lower():
            for number, line in enumerate(block.split("\n"), first):
                if _DATA_START.fullmatch(line):
                    yield number


class ContentLines:
    """The lines that belong to the table, with their line numbers. Each loop over them finds them anew."""

    def __init__(self, file: DataFile) -> None:
        self._lines = Lines(_without_c_comments(file.text))
        self._header: set[int] = set()
        starts = list(islice(_data_starts(file), 2))
        if starts:
            self._header = self._header_above(file, starts[0])
        if len(starts) > 1:
            file.warn(
                "the data starts a second time, and the numbers above this line are data too", starts[1]
            )

    def __iter__(self) -> Iterator[Line]:
        return chain.from_iterable(starmap(self._content_of, self._lines.blocks()))

    def _content_of(self, first: int, block: str) -> Iterable[Line]:
        if "//" in block or " # " in block:
            block = _REMARK.sub("", block)
        texts = block.split("\n")
        # The lines that are not blank. This form is quick for millions of them.
        lines: Iterable[Line] = compress(enumerate(texts, first), map(str.strip, texts))
        if any(start in block for start in _COMMENT_STARTS):
            lines = [(number, text) for number, text in lines if not _is_comment(text.strip())]
        if self._header:
            lines = [(number, text) for number, text in lines if number not in self._header]
        return lines

    def _header_above(self, file: DataFile, start: int) -> set[int]:
        """The lines above `Data start` that start like data, and if there are any, that line itself.

        A number with words beside it describes the data. A bare number may be data, so it gets a warning.
        """
        header = set()
        for number, line in self:
            if number >= start:
                break
            if starts_as_data(line):
                header.add(number)
        if not header:
            return set()
        for number, line_with_remarks in enumerate(islice(file.lines, start), 1):
            if number in header and not _WORD.search(line_with_remarks):
                file.warn(f"the numbers above line {start}, where the data starts, are not read", number)
                break
        return header | {start}


def comment_above(file: DataFile, line: int) -> str:
    """The text of the last comment before a line. It may name the columns."""
    comment = ""
    for text in map(str.strip, islice(file.lines, line - 1)):
        if text.startswith(("#", "%", "*", "//")) and not _DATA_START.fullmatch(text):
            words = text.lstrip("#%*/ \t")
            if words:
                comment = words
    return comment

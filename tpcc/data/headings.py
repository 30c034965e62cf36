"""Checks that what is skipped above a table is no data, and that the table is in decimal.

`Filter 1` above a column could be a title, or a label and the first number. Such a line is skipped with a
warning. One that looks more like data than like a title is refused.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from tpcc.data.file import DataFile

_SUBSCRIPT = re.compile(r"(?<=\w)(?:\[\d+\]|\(\d+\))")
# A digit that starts a word, or nan or inf after = or :.
_NUMBER = re.compile(r"(?<!\w)\d|[=:] *[-+]?(?i:nan|inf)\b")
_ENDS_IN_DECIMAL = re.compile(r"[0-9]\.[0-9]+$")
_ASSIGNS_A_LIST = re.compile(r"[=:][ \t]*[-+.]*[0-9][-+.0-9eE]*[ \t]*,$")  # h = 7,
_OPENS_A_LIST = re.compile(r"[\[{][ \t]*[-+.]*[0-9][-+.,0-9eE \t]*$")  # h = [1, 2,
_HEXADECIMAL = re.compile(r"[0-9a-fA-F]+")
_NAMES_A_BASE = re.compile(
    r"(?i)\b(?:hex|hexadecimal|binary|octal|readmem[hb]|(?:radix|base)\W*(?:2|8|16))\b"
)
_IF_HEADING = "start the line with # if it is a heading"


class Row(NamedTuple):
    line: int
    cells: list[str]


def has_number(text: str) -> bool:
    """The digits in names such as ch1 and h[0] do not count."""
    return bool(_NUMBER.search(_SUBSCRIPT.sub("", text)))


def check_heading(file: DataFile, row: Row, text: str, numbers: int, width: int) -> None:
    """`numbers` counts the cells of this row that are numbers. A row of data has `width` cells."""
    # If a heading's only cell is also a number, it is a letter such as `i` or `j`.
    if len(row.cells) == 1 and numbers:
        raise file.error("this row could be a heading or the imaginary unit", row.line, hint="write 1j")
    if not has_number(text):
        return
    is_labelled_row = len(row.cells) == width and _ENDS_IN_DECIMAL.search(text)  # Such as `gain 0.5`.
    has_a_row_of_numbers = width > 1 and numbers == width
    starts_a_list = (width == 1 and _ASSIGNS_A_LIST.search(text)) or _OPENS_A_LIST.search(text)
    if is_labelled_row or has_a_row_of_numbers or starts_a_list:
        raise file.error(
            "this row could be a heading or a number with a word before it", row.line, hint=_IF_HEADING
        )
    file.warn(f"{text[:60]!r} is taken for a heading, so no number in it is read; {_IF_HEADING}", row.line)


def check_base(file: DataFile, headings: Sequence[Row], rows: Sequence[Row]) -> None:
    """Hexadecimal or binary values mislead: 0010 passes for a decimal number, and ff0a for a heading."""
    words = [(cell, row.line) for row in rows for cell in row.cells if cell]
    if not all(_HEXADECIMAL.fullmatch(word) for word, _ in words):
        return
    widths = {len(word) for word, _ in words}
    # Leading zeros count as padding only if all the words have one width.
    padded = [(word, line) for word, line in words if len(word) > 1 and word[0] == "0" and len(widths) == 1]
    for line, cells in headings:
        is_hexadecimal = all(_HEXADECIMAL.fullmatch(cell) and len(cell) > 1 for cell in cells)
        has_their_width = {len(cell) for cell in cells} == widths
        is_like_negative = cells[0].lower().startswith("ff")  # Such as ffea, which is −22 in 16 bits.
        if is_hexadecimal and (has_their_width or is_like_negative):
            cause = f"{cells[0][:40]!r} could be a heading or a hexadecimal number"
            if padded:
                raise file.error(cause, line, hint=f"write the numbers in decimal, or {_IF_HEADING}")
            file.warn(f"{cause}, and is skipped; {_IF_HEADING}", line)
    if padded:
        word, line = padded[0]
        file.warn(f"{word[:40]} and the other numbers are read as decimal, despite their leading zeros", line)
    elif any(len(word) > 1 for word, _ in words):  # A single digit means the same in every base.
        lines_above = max(rows[0].line - 1, 0)  # In a binary file, a row's line is 0.
        above_table = islice(file.lines, lines_above)
        for line, text in enumerate(above_table, 1):
            if found := _NAMES_A_BASE.search(text):
                file.warn(f"this line says {found[0]!r}, but the numbers are read as decimal", line)

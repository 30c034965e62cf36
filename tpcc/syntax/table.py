"""Tables of numbers in text, as people, spreadsheets and NumPy write them.

The dialect is inferred from the rows that hold numbers. Where two readings are possible and neither is
plainly the usual one, the file is refused.
"""

from __future__ import annotations

import csv
import re
from typing import NamedTuple

from tpcc.errors import Error, Place
from tpcc.syntax.text import with_plain_characters, with_plain_line_ends

_UNSIGNED = r"(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf(?:inity)?|nan)"
_REAL = re.compile(rf"[-+]?{_UNSIGNED}")
_COMPLEX = re.compile(rf"(?:([-+]?{_UNSIGNED})(?=[-+]))?([-+]?)({_UNSIGNED})?\*?[ij]")
_STARTS_AS_NUMBER = re.compile(r"""[\s"'(,;|]*[-+]?(?:[.,]?[0-9]|(?:nan|inf|infinity)\b)""", re.IGNORECASE)
_MISSING = re.compile(
    r"#(?:n/a|div/0!|value!|ref!|num!|name\?|null!|#+$)|(?:n/?a|null|none)\b", re.IGNORECASE
)
_DECLARATION = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_PAIR = re.compile(r"[-+]?[0-9]+(?:,[0-9]+(?:e[-+]?[0-9]+)?)?", re.IGNORECASE)
_NO_INTEGER = re.compile(r"^-0,|,0[0-9]")
_ENDS_IN_DECIMAL = re.compile(r"[0-9]\.[0-9]+$")
_SPACED_SIGN = re.compile(r"(?<=[0-9.]) ([-+]) (?=[0-9.][^\s,;]*[ij]|[ij]\b)")
_SPACE_BETWEEN_NUMBERS = re.compile(r"""[0-9.ij)"] +[-+.0-9("]""")


class Cell(NamedTuple):
    """A number's parts as decimal literals. `im` is None where none was written."""

    re: str
    im: str | None
    line: int


class _Row(NamedTuple):
    line: int
    cells: list[str]


def _parts(text: str) -> tuple[str, str | None] | None:
    text = text.lower().replace(",", ".")
    if _REAL.fullmatch(text):
        return text, None
    # Brackets belong to complex numbers only: to an accountant, (5) is −5.
    if text[:1] == "(" and text[-1:] == ")":
        text = text[1:-1].strip()
    # Older NumPy writes a negative imaginary part as +-.
    if found := _COMPLEX.fullmatch(text.replace("+-", "-")):
        return found[1] or "0", found[2] + (found[3] or "1")
    return None


def _delimiter(lines: list[str]) -> str:
    for delimiter in ";|":
        if any(delimiter in line.rstrip(";") for line in lines):
            return delimiter
    if any("\t" in line and not re.search(r",\s|\s,", line) for line in lines):
        return "\t"
    if all(map(_PAIR.fullmatch, lines)) and any(map(_NO_INTEGER.search, lines)):
        return " "
    if any(re.search(r",\s|\s,|\",", line) for line in lines):
        return ","
    if any(map(_SPACE_BETWEEN_NUMBERS.search, lines)):
        return " "
    return ";" if all(line.endswith(";") for line in lines) and len(lines) > 1 else ","


class Table:
    def __init__(self, text: str, label: str) -> None:
        self._label = label
        self._lines = with_plain_characters(with_plain_line_ends(text)).split("\n")

    def error(self, cause: str, line: int, cell: str = "", mend: str | None = None) -> Error:
        text = self._lines[line - 1]
        return Error(cause, Place(self._label, line, max(text.find(cell), 0) + 1, text), mend)

    def rows(self, limit: int | None = None) -> list[list[Cell]]:
        """Rows of one length, with at least one number, and at most `limit` in all."""
        rows = self._split()
        if limit is not None and sum(len(row.cells) for row in rows) > limit:
            raise Error(f"{self._label} holds more than the limit of {limit:,} numbers")
        rows = self._without_headings(rows)
        if not rows:
            raise Error(f"{self._label} holds no numbers")
        # A table may start in any column of a spreadsheet.
        indent = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
        cells = [[self._cell(text, row.line) for text in row.cells[indent:]] for row in rows]
        self._check_commas(rows)
        self._check_lengths(rows)
        return cells

    def _split(self) -> list[_Row]:
        numbered = [(number, _SPACED_SIGN.sub(r"\1", line)) for number, line in enumerate(self._lines, 1)]
        numbered = [(n, line) for n, line in numbered if line.strip() and not self._is_comment(line.strip())]
        if numbered and (declared := _DECLARATION.fullmatch(numbered[0][1].strip(" "))):
            delimiter, numbered = declared[1], numbered[1:]
        else:
            delimiter = _delimiter([line.strip() for _, line in numbered if _STARTS_AS_NUMBER.match(line)])
        rows = []
        for number, line in numbered:
            cells = [cell.strip().strip("'") for cell in self._fields(line.rstrip("; \t"), delimiter, number)]
            while cells and not cells[-1]:
                cells.pop()
            if line == '""':
                raise self.error("a cell in this row is empty", number, mend="write 0 for a zero")
            if any(cell.strip(",") for cell in cells):
                rows.append(_Row(number, cells))
        return rows

    @staticmethod
    def _is_comment(line: str) -> bool:
        return line.startswith(("#", "%", "```")) and not _MISSING.match(line)

    def _fields(self, line: str, delimiter: str, number: int) -> list[str]:
        if delimiter == " ":
            return [cell.strip('"') for cell in line.split()]
        if '"' not in line:
            return line.split(delimiter)
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except (csv.Error, ValueError):
            raise self.error("the quotes in this row cannot be read", number, '"') from None

    def _without_headings(self, rows: list[_Row]) -> list[_Row]:
        for i, row in enumerate(rows):
            line = self._lines[row.line - 1].strip()
            has_numbers = any(_parts(cell) and cell.lower() not in ("i", "j") for cell in row.cells)
            # Words with a number among them are a title, unless they are as many as a row of data.
            is_title = not has_numbers or len(row.cells) != len(rows[-1].cells)
            if _STARTS_AS_NUMBER.match(line) or _MISSING.match(line) or not is_title:
                return rows[i:]
            if len(row.cells) == len(rows[-1].cells) and _ENDS_IN_DECIMAL.search(line):
                mend = "start the line with # if it is a heading"
                raise self.error(
                    "this row could be a heading or a number with a word before it", row.line, mend=mend
                )
            if len(row.cells) == 1 and _parts(row.cells[0]):
                raise self.error(
                    "this row could be a heading or the imaginary unit", row.line, mend="write 1j"
                )
        return []

    def _cell(self, text: str, line: int) -> Cell:
        if not text:
            raise self.error("a cell in this row is empty", line, mend="write 0 for a zero")
        if (parts := _parts(text)) is None:
            mend = (
                "below its headings, the file must hold only numbers, with no units or thousands separators"
            )
            if text[0] == "(":
                mend = "write a negative number as -5, and a complex one as 1+2j"
            raise self.error(f"{text[:40]!r} is not a number", line, text, mend)
        return Cell(*parts, line)

    def _check_commas(self, rows: list[_Row]) -> None:
        commas = [(cell, row.line) for row in rows for cell in row.cells if "," in cell]
        if not commas:
            return
        cell, line = commas[0]
        mend = "write decimals with a point, and no thousands separators"
        if any("." in other for row in rows for other in row.cells):
            raise self.error(f"{cell[:40]!r} has a comma, while other numbers have a point", line, cell, mend)
        if all(_THOUSANDS.fullmatch(other) for other, _ in commas) and ";" not in self._lines[line - 1]:
            raise self.error(f"the comma in {cell!r} could mark decimals or thousands", line, cell, mend)

    def _check_lengths(self, rows: list[_Row]) -> None:
        first = rows[0]
        for row in rows:
            if len(row.cells) != len(first.cells):
                mend = None
                if any("," in self._lines[r.line - 1] for r in (first, row)):
                    mend = "if the commas mark decimals, use points, or make the first line sep=;"
                counts = f"{len(row.cells)} here and {len(first.cells)} on line {first.line}"
                raise self.error(f"the rows differ in length: {counts}", row.line, mend=mend)

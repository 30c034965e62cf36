"""The cells of a table: which texts are numbers, and a compact store for millions of them.

Cells that differ only in their digits, such as 1.25 and 7.31, have the same *form*. A table has few forms,
so the checks look only at the first cell of each.
"""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterator, Sequence
from itertools import chain, repeat
from typing import NamedTuple

from tpcc.data.contents import Cell, CellArray
from tpcc.data.file import DataFile
from tpcc.data.headings import Row, check_base
from tpcc.data.literals import REAL, UNSIGNED

# The real part, the sign and the imaginary part, as in 1+2j. Each may be left out, as in -j.
_COMPLEX = re.compile(rf"(?:([-+]?{UNSIGNED})(?=[-+]))?([-+]?)({UNSIGNED})?\*?[ij]")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
# Turns every digit into 1, and NUL into 0. `form_of` first hides each 0 that is to stay as a NUL.
_DIGITS_AS_ONES = str.maketrans("\0" + "023456789", "0" + "111111111")


def number_parts(text: str) -> tuple[str, str | None] | None:
    """The real and the imaginary part, if the text is a number."""
    text = text.lower().replace(",", ".")
    if REAL.fullmatch(text):
        return text, None
    # Brackets belong to complex numbers only: to an accountant, (5) is −5.
    if text[:1] == "(" and text[-1:] == ")":
        text = text[1:-1].strip()
    # Older NumPy writes a negative imaginary part as +-.
    if found := _COMPLEX.fullmatch(text.replace("+-", "-")):
        real, sign, imaginary = found.groups()
        return real or "0", sign + (imaginary or "1")
    return None


def form_of(text: str) -> str:
    """Replaces the digits by 1, so 7.31 has the form 1.11.

    A 0 stays if it starts a line, or follows a sign or a comma. Such a zero suggests hexadecimal in 0012,
    and a decimal comma in 1,05.
    """
    text = "\n" + text
    for before in "\n+-,":
        text = text.replace(before + "0", before + "\0")
    return text[1:].translate(_DIGITS_AS_ONES)


def _seems_in_another_base(text: str) -> bool:
    """True for 0x1f, 8'h1f, 1f and ffff. False for a word such as `face`."""
    return bool(re.fullmatch(r"(?i)(?:0x|\d+'[hb])?[0-9a-f]+", text) and re.search("[0-9]|^[fF]{2}", text))


class _StoredCells(NamedTuple):
    text: str
    """A cell on each line."""
    lines: Sequence[int]
    is_real: bool


class TableCells:
    def __init__(self, file: DataFile) -> None:
        self._file = file
        self._batches: list[_StoredCells] = []
        self._first_of_form: dict[str, Row] = {}
        self.count = 0

    def add(self, texts: list[str], lines: list[int]) -> None:
        """Refuses a text that is no number. `lines` has the line of each."""
        self.count += len(texts)
        self._file.check_size([self.count])
        joined = "\n".join(texts)
        forms = form_of(joined).split("\n")
        # A dict keeps the last value for each key. So the lists are reversed, to get each form's first place.
        first_places = dict(zip(reversed(forms), reversed(range(len(forms))), strict=True))
        for i in sorted(first_places.values()):
            if forms[i] not in self._first_of_form:
                self._check_number(texts[i], lines[i])
                self._first_of_form[forms[i]] = Row(lines[i], [texts[i]])
        is_real = all(REAL.fullmatch(form.lower().replace(",", ".")) for form in first_places)
        self._batches.append(_StoredCells(joined.lower().replace(",", "."), array("i", lines), is_real))

    def with_shape(self, shape: tuple[int, ...]) -> CellArray:
        is_real = all(batch.is_real for batch in self._batches)
        return CellArray(shape, self, literals=self._literals if is_real else None)

    def _literals(self) -> Iterator[str]:
        return chain.from_iterable(batch.text.split("\n") for batch in self._batches)

    def __iter__(self) -> Iterator[Cell]:
        for text, lines, is_real in self._batches:
            if is_real:
                yield from map(Cell._make, zip(text.split("\n"), repeat(None), lines))
                continue
            for parts, line in zip(map(number_parts, text.split("\n")), lines, strict=True):
                assert parts is not None
                yield Cell(*parts, line)

    def check_base(self, headings: Sequence[Row]) -> None:
        check_base(self._file, headings, list(self._first_of_form.values()))

    def check_commas(self) -> None:
        cells = [(row.cells[0], row.line) for row in self._first_of_form.values()]
        commas = [(cell, line) for cell, line in cells if "," in cell]
        if not commas:
            return
        cell, line = commas[0]
        hint = "write decimals with a point, and no thousands separators"
        if any("." in other for other, _ in cells):
            raise self._file.error(
                f"{cell[:40]!r} has a comma, while other numbers have a point", line, cell, hint
            )
        may_mark_thousands = all(_THOUSANDS.fullmatch(other) for other, _ in commas)
        # Spreadsheets separate cells with semicolons where the comma marks decimals.
        if may_mark_thousands and ";" not in self._file.lines[line - 1]:
            raise self._file.error(
                f"the comma in {cell!r} could mark decimals or thousands", line, cell, hint
            )

    def _check_number(self, text: str, line: int) -> None:
        if not text:
            raise self._file.error("a cell in this row is empty", line, hint="write 0 for a zero")
        if number_parts(text):
            return
        hint = "below its headings, the file must hold only numbers, with no units or thousands separators"
        if "dB," in text:  # The polar form of a circuit simulator, such as (-3dB,45°).
            hint = "export complex numbers in Cartesian form, as re,im"
        elif text[0] == "(":
            hint = "write a negative number as -5, and a complex one as 1+2j"
        elif _seems_in_another_base(text):
            hint = "a table is in decimal; a .coe file or a C header can state another base"
        raise self._file.error(f"{text[:40]!r} is not a number", line, text, hint)

"""Tables of numbers in text, as people, spreadsheets and NumPy write them.

The dialect is inferred from the rows that hold numbers. Where two readings are possible and neither is
plainly the usual one, the file is refused.
"""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import dropwhile, islice, takewhile
from typing import TypeAlias

import numpy as np

from tpcc.data.contents import CellArray, FileVariable, without_unit_axis
from tpcc.data.file import DataFile
from tpcc.data.headings import Row, check_heading, has_number
from tpcc.data.table_cells import TableCells, form_of, number_parts
from tpcc.errors import Error

Line: TypeAlias = tuple[int, str]
"""Its number and its text."""

_STARTS_AS_NUMBER = re.compile(r"""[\s"'(,;|]*[-+]?(?:[.,]?[0-9]|(?:nan|inf|infinity)\b)""", re.IGNORECASE)
# What spreadsheets and programs write for a missing value. Such a cell is data, and no comment or heading.
MISSING = re.compile(r"#(?:n/a|div/0!|value!|ref!|num!|name\?|null!|#+$)|(?:n/?a|null|none)\b", re.IGNORECASE)
_DECLARATION = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
# 1,5 could be two integers or one number with a decimal comma.
_PAIR = re.compile(r"[-+]?[0-9]+(?:,[0-9]+(?:e[-+]?[0-9]+)?)?", re.IGNORECASE)
# -0,5 and 1,05 cannot be two integers.
_NO_INTEGER = re.compile(r"^-0,|,0[0-9]")
# The sign in 1 + 2i or 1 - j.
_SPACED_SIGN = re.compile(r"(?<=[0-9.]) ([-+]) (?=[0-9.][^\s,;]*[ij]|[ij]\b)")
_SPACE_BETWEEN_NUMBERS = re.compile(r"""[0-9.ij)"] +[-+.0-9("]""")
_WITH_POINT = r"[0-9]*\.[0-9]+(?:[eE][-+]?[0-9]+)?"
# Such as 1.5,-2.5.
_RE_AND_IM = re.compile(rf"([-+]?{_WITH_POINT}),\+?(-?{_WITH_POINT})")
_BATCH_LINES = 512
_BATCH_CELLS = 2048


def starts_as_data(line: str) -> bool:
    return bool(_STARTS_AS_NUMBER.match(line) or MISSING.match(line.strip()))


def _as_complex(text: str) -> str:
    found = _RE_AND_IM.fullmatch(text)
    return f"{found[1]}+{found[2]}j" if found else text


def _batches(lines: Iterable[Line], size: int) -> Iterator[list[Line]]:
    rest = iter(lines)
    while batch := list(islice(rest, size)):
        yield batch


def without_spaced_signs(text: str) -> str:
    """1 + 2i becomes 1+2i."""
    return _SPACED_SIGN.sub(r"\1", text) if " + " in text or " - " in text else text


def _forms_of_rows(batch: list[Line]) -> Counter[str]:
    """Counts the lines that start with a number, by `form_of`. A run of digits counts as one digit."""
    text = form_of("\n".join([line.strip() for _, line in batch]))
    while "11" in text:
        # The first `replace` is only for speed: it shortens long runs in fewer rounds.
        text = text.replace("1111", "1").replace("11", "1")
    forms = Counter(without_spaced_signs(text).split("\n"))
    return Counter({form: count for form, count in forms.items() if _STARTS_AS_NUMBER.match(form)})


def _delimiter(forms: Counter[str]) -> str:
    """The likeliest delimiter, given the counts from `_forms_of_rows`. A space stands for a run of spaces."""
    for delimiter in ";|":
        # A semicolon at the end may only close the row, as in MATLAB.
        if any(delimiter in form.rstrip(";") for form in forms):
            return delimiter
    # A comma beside a space or a tab is no decimal comma, so there it is the comma that separates.
    if any("\t" in form and not re.search(r",\s|\s,", form) for form in forms):
        return "\t"
    # The table is one column with decimal commas, as in 1,05. Splitting at spaces keeps each row whole.
    if all(map(_PAIR.fullmatch, forms)) and any(map(_NO_INTEGER.search, forms)):
        return " "
    # A comma beside a space, or just after a quote, separates cells.
    if any(re.search(r',\s|\s,|",', form) for form in forms):
        return ","
    if any(map(_SPACE_BETWEEN_NUMBERS.search, forms)):
        return " "
    # Several rows such as `1,5;` are one column with decimal commas. One such row alone is a list.
    rows_end_in_semicolons = forms.total() > 1 and all(form.endswith(";") for form in forms)
    return ";" if rows_end_in_semicolons else ","


class TextTable:
    """A table that is read from `lines` on demand. It stores only the headings, so it reads `lines` again."""

    def __init__(self, file: DataFile, lines: Iterable[Line], delimiter: str | None = None) -> None:
        self._file, self._lines = file, lines
        self._start = 0
        """The first line that may be a row. Only a declaration such as `sep=;` comes before it."""
        for number, line in islice(lines, 1):  # The first line, if there is one.
            if declared := _DECLARATION.fullmatch(line.strip(" ")):
                delimiter, self._start = declared[1], number + 1

        forms = Counter[str]()
        last: list[Line] = []  # The last line that is not blank, if there is one.
        blank = f" \t,;|\"'{delimiter or ''}"
        for batch in _batches(lines, _BATCH_LINES):
            forms.update(_forms_of_rows(batch))
            filled = [(number, text) for number, text in batch if text.strip(blank)]
            if filled:
                last = [filled[-1]]
        self._fewest_rows = forms.total()
        """The table has at least this many rows, so one that is too large is refused before it is read."""
        self._delimiter = delimiter or _delimiter(forms)
        last_row = self._split((number, text) for number, text in last if number >= self._start)
        self._width = len(last_row[0].cells) if last_row else 0
        """Taken from the last row, since the first ones may be headings."""

        self._headings: list[Row] = []
        self._heading_texts: list[str] = []
        self._first: Row | None = None
        self._empty_columns = 0
        """How many empty cells end the first row of numbers, as under a heading for remarks."""
        for row, text in self._rows_with_text():
            if not self._is_heading(row, text):
                self._first = row
                end_of_content = len(text.rstrip(blank))
                self._empty_columns = text[end_of_content:].count(self._delimiter)
                break
            self._headings.append(row)
            self._heading_texts.append(text.strip())

    def numbers(self) -> CellArray:
        """Rows of one length, with at least one number."""
        if self.skip_if_only_headings():
            raise Error(f"{self._file.label} holds no numbers")
        assert self._first is not None
        # A table may start in any column of a spreadsheet.
        indent = len(list(takewhile(lambda cell: not cell, self._first.cells)))
        width = len(self._first.cells) - indent
        self._file.check_size([max(self._fewest_rows, 1), width])
        self._check_headings(self._width)
        cells, odd_rows = TableCells(self._file), []
        for batch in self._body():
            if not indent and (texts := self._plain_cells(batch, width)):
                self._add(cells, texts, np.repeat([line for line, _ in batch], width).tolist())
                continue
            rows = self._split(batch)
            if indent and any(any(row.cells[:indent]) for row in rows):
                # A later row starts further left, so the first row lacks a value there.
                raise self._empty_cell(self._first.line)
            texts, lines = [], []
            for row in rows:
                filled = row.cells[indent:]
                texts += filled
                lines += [row.line] * len(filled)
            self._add(cells, texts, lines)
            # These are refused only after the loop, so that a fault in a cell is reported first.
            odd_rows += self._of_another_length(rows)[:1]
        cells.check_commas()
        self._refuse_lengths(odd_rows)
        cells.check_base(self._headings)
        return cells.with_shape(without_unit_axis((cells.count // width, width)))

    def row(self, name: str) -> CellArray:
        """The numbers that follow a name on a single line."""
        cells = TableCells(self._file)
        rows = self._split(self._lines_from(self._start))
        self._file.check_size([len(rows)])  # Refuses a line with no cells.
        line, texts = rows[0]
        cells.add(texts, [line] * len(texts))
        cells.check_commas()
        cells.check_base([Row(line, [name])])
        return cells.with_shape((cells.count,))

    def columns(self) -> list[FileVariable]:
        """The columns by name.

        Every heading that is as wide as the table gives names, since the last heading may hold only units.
        """
        if not self._first:
            return []
        # A heading may also name empty columns at the end. If spaces separate the cells, none can be counted.
        spare = 0 if self._delimiter == " " else self._empty_columns
        fitting = [row for row in reversed(self._headings) if 0 <= len(row.cells) - self._width <= spare]
        # The heading nearest to the data always gives names. Those above it do so only if they lack numbers.
        headings = fitting[:1] + [row for row in fitting[1:] if not has_number(" ".join(row.cells))]
        variables: list[FileVariable] = []
        for heading in headings:
            taken = {variable.name for variable in variables}
            variables += [
                FileVariable(name, partial(self._named_column, i, name, headings))
                for i, name in enumerate(heading.cells[: self._width])
                if name and name not in taken
            ]
        return variables

    def columns_named_in(self, comment: str) -> list[FileVariable]:
        """The columns by name, if the comment has a word for each. `numpy.savetxt` writes such comments."""
        for delimiter in (self._delimiter, ",", None):
            names = [name.strip(" \t\"'") for name in comment.split(delimiter)]
            if self._first and len(names) == self._width and not any(map(starts_as_data, names)):
                return [FileVariable(name, partial(self._column, i)) for i, name in enumerate(names) if name]
        return []

    def skip_if_only_headings(self) -> bool:
        """Whether there is no row of numbers. The headings are then checked, as for any table."""
        if self._first is not None:
            return False
        self._check_headings(width=0)
        return True

    def _named_column(self, index: int, name: str, headings: list[Row]) -> CellArray:
        for line, names in headings:
            if name in names and names[index] != name:
                self._file.warn(
                    f"this line calls another column {name[:40]!r}; column {index + 1} is read", line
                )
        return self._column(index)

    def _column(self, index: int) -> CellArray:
        self._file.check_size([max(self._fewest_rows, 1)])
        self._check_headings(self._width)
        cells = TableCells(self._file)
        # If the first row is not as wide as the last, the loop only finds the row to refuse.
        widths_agree = self._first is not None and len(self._first.cells) == self._width
        for batch in self._body():
            if widths_agree and (texts := self._plain_cells(batch, self._width)):
                self._add(cells, texts[index :: self._width], [line for line, _ in batch])
                continue
            rows = self._split(batch)
            self._refuse_lengths(self._of_another_length(rows))
            if widths_agree:
                self._add(cells, [row.cells[index] for row in rows], [row.line for row in rows])
        cells.check_commas()
        cells.check_base([])
        return cells.with_shape((cells.count,))

    def _add(self, cells: TableCells, texts: list[str], lines: list[int]) -> None:
        if not texts:
            return
        # Circuit simulators write a complex number as re,im. Such a cell could also be two numbers, so it
        # counts as one only if the heading has one name for it.
        has_name_for_each_cell = self._headings and len(self._headings[-1].cells) == self._width
        if has_name_for_each_cell:
            texts = [_as_complex(text) if "," in text else text for text in texts]
        cells.add(texts, lines)

    def _rows_with_text(self) -> Iterator[tuple[Row, str]]:
        for number, text in self._lines_from(self._start):
            for row in self._split([(number, text)]):
                yield row, text

    def _lines_from(self, start: int) -> Iterator[Line]:
        return dropwhile(lambda line: line[0] < start, self._lines)

    def _body(self) -> Iterator[list[Line]]:
        """The lines below the headings, in batches."""
        assert self._first is not None
        return _batches(self._lines_from(self._first.line), _BATCH_CELLS // len(self._first.cells) + 1)

    def _plain_cells(self, batch: list[Line], width: int) -> list[str]:
        """A quick way to get the cells that `_split` would find.

        Every row must have `width` cells, with no quotes or spaces in them. Otherwise the result is empty.
        """
        # The pattern takes memory for each cell, and long rows are cheap to split anyway.
        if width > _BATCH_CELLS:
            return []
        text = without_spaced_signs("\n".join([line for _, line in batch])) + "\n"
        delimiter = re.escape(self._delimiter)
        # `(?!,)` leaves a row of nothing but commas to `_split`, which drops it.
        cell = rf"""(?!,)[^\s"';{delimiter}]+"""
        gap = " +" if self._delimiter == " " else f" *{delimiter} *"
        row = rf" *{cell}(?:{gap}{cell}){{{width - 1}}} *\n"
        other_rows = re.sub(rf"(?m)^{row}", "", text)
        if other_rows:
            return []
        return text.replace(self._delimiter, " ").split()

    def _split(self, lines: Iterable[Line]) -> list[Row]:
        rows = []
        separator = None if self._delimiter == " " else self._delimiter
        for number, line in lines:
            # This is how a CSV writer marks a row of one empty cell.
            if line == '""':
                raise self._empty_cell(number)
            line = without_spaced_signs(line).rstrip("; \t")
            if '"' in line or "'" in line:
                cells = [field.strip().strip("'") for field in self._quoted_fields(line, number)]
            else:
                cells = list(map(str.strip, line.split(separator)))
            while cells and not cells[-1]:
                cells.pop()
            has_content = "".join(cells).strip(",") != ""
            if has_content:
                rows.append(Row(number, cells))
        return rows

    def _quoted_fields(self, line: str, number: int) -> list[str]:
        if self._delimiter == " ":
            return [cell.strip('"') for cell in line.split()]
        try:
            return next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True))
        except (csv.Error, ValueError):
            raise self._file.error("the quotes in this row cannot be read", number, '"') from None

    def _is_heading(self, row: Row, text: str) -> bool:
        if starts_as_data(text):
            return False
        # Alone, i and j are more likely to name columns than to be the imaginary unit.
        has_numbers = any(number_parts(cell) and cell.lower() not in ("i", "j") for cell in row.cells)
        # A row of words and numbers is a title, unless it has as many cells as a row of data.
        return not has_numbers or len(row.cells) != self._width

    def _check_headings(self, width: int) -> None:
        for row, text in zip(self._headings, self._heading_texts, strict=True):
            numbers = sum(number_parts(cell) is not None for cell in row.cells)
            check_heading(self._file, row, text, numbers, width)

    def _empty_cell(self, line: int) -> Error:
        return self._file.error("a cell in this row is empty", line, hint="write 0 for a zero")

    def _of_another_length(self, rows: list[Row]) -> list[Row]:
        assert self._first is not None
        length = len(self._first.cells)
        return [row for row in rows if len(row.cells) != length]

    def _refuse_lengths(self, odd_rows: list[Row]) -> None:
        if not odd_rows:
            return
        first, row = self._first, odd_rows[0]
        assert first is not None
        hint = None
        if any("," in self._file.lines[each.line - 1] for each in (first, row)):
            hint = "if the commas mark decimals, use points, or make the first line sep=;"
        counts = f"{len(row.cells)} here and {len(first.cells)} on line {first.line}"
        raise self._file.error(f"the rows differ in length: {counts}", row.line, hint=hint)

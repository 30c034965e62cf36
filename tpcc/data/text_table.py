"""Text in no other format: a table whose headings name its columns, or rows that each start with a name."""

from __future__ import annotations

import re
from functools import partial
from typing import NamedTuple, NoReturn

from tpcc.data.comments import ContentLines, comment_above
from tpcc.data.contents import CellArray, Contents, FileVariable, Numbers
from tpcc.data.file import DataFile
from tpcc.data.headings import has_number
from tpcc.data.table import Line, TextTable, starts_as_data

# Both patterns have the three groups of a `_NamedRow`. A name starts with a letter or an underscore.
# Such as `taps = 1, 2` or `"low pass";1;2`. The name may follow empty cells, and may be in quotes.
_NAMED = re.compile(r"""[\s,;|]*["']?([^\W\d][^,;|\t=:"']*)["']? *([,;|\t=:])(.*)""")
# Such as `taps 1 2`. The name is one word, and the group for the mark is empty.
_NAMED_WITH_SPACE = re.compile(r"\s*([^\W\d]\w*) +()([-+.(]*[0-9].*)")


class _NamedRow(NamedTuple):
    name: str
    mark: str
    """What ends the name. It is empty for a space."""
    values: str


def read(file: DataFile) -> Contents:
    lines = ContentLines(file)
    above: list[Line] = []
    table_start = 0  # The line where a table of numbers starts, or 0 if there is none.
    for line, text in lines:
        if starts_as_data(text):
            table_start = line
            break
        above.append((line, text))
    named_rows = {line: found for line, text in above if (found := _named_row(text))}
    variables = [FileVariable(row.name, partial(_row, file, line, *row)) for line, row in named_rows.items()]
    # One word and one number, such as `Filter 1`, may be just a heading. Data has a mark or more numbers.
    has_named_data = any(row.mark or len(row.values.split()) > 1 for row in named_rows.values())
    if has_named_data and not table_start:
        for line, text in above:
            if line not in named_rows and has_number(text):
                file.warn(f"{text[:60]!r} is not a name with numbers after it, and is not read", line)
        # In a lone `taps 1, 2`, the 1 may belong to the name or to the data, so the user must pick the row.
        if len(variables) == 1 and has_number(variables[0].name):
            (its_line,) = named_rows
            return Contents(variables, partial(_refuse_name, file, its_line, variables[0].name))
        return Contents(variables)
    last_line_above = above[-1][0] if above else 0
    # The table may be meant to continue a named row just above it, so reading that row gives a warning.
    if table_start and last_line_above in named_rows:
        last = variables[-1]
        variables[-1] = FileVariable(last.name, partial(_row_above_table, file, last, table_start))
    table = TextTable(file, lines)
    columns = table.columns()
    if table_start:
        taken = {variable.name.lower() for variable in columns + variables}
        commented = table.columns_named_in(comment_above(file, table_start))
        columns += [column for column in commented if column.name.lower() not in taken]
    return Contents([*columns, *variables], table.numbers)


def _row_above_table(file: DataFile, row: FileVariable, line: int) -> Numbers:
    file.warn(f"the numbers from here on have no name, and are not read as part of {row.name[:40]!r}", line)
    return row.read()


def _refuse_name(file: DataFile, line: int, name: str) -> NoReturn:
    hint = "put a separator after the name, or pick the row by its name"
    raise file.error(f"{name[:40]!r} could be a name, or a name and the first number", line, hint=hint)


def _named_row(text: str) -> _NamedRow | None:
    found = _NAMED_WITH_SPACE.fullmatch(text)
    # In `stage 1,0.5,0.25` the name is `stage 1`: it ends at the comma, and not at the space.
    name_ends_in_digits = found and re.match(r"[0-9]+[,;|\t=:]\s*\S", found[3])
    if not found or name_ends_in_digits:
        found = _NAMED.fullmatch(text)
    if not found:
        return None
    row = _NamedRow(found[1].strip(), found[2], found[3])
    is_imaginary_unit = row.name.lower() in ("i", "j")
    return row if has_number(row.values) and not is_imaginary_unit else None


def _row(file: DataFile, line: int, name: str, mark: str, values: str) -> CellArray:
    is_delimiter = mark not in ("", "=", ":")
    if is_delimiter:
        return TextTable(file, [(line, values)], mark).row(name)
    bracketed = re.fullmatch(r"[\[{]([^;]*)[\]}];?", values.strip())
    numbers = bracketed[1] if bracketed else values.lstrip(",;|\t")
    return TextTable(file, [(line, numbers)]).row(name)

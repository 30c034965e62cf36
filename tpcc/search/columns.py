"""The columns of a sweep's results, and the text of a cell."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Sequence

Cell = str | int | float | None
Row = dict[str, Cell]

SETTINGS = (
    *("kernel", "target", "dtype", "algorithm", "radix", "threads", "in_place", "tables", "layout"),
    *("tuned", "budget"),
)
_COUNTS = ("radix", "threads", "rows", "cols", "adds", "muls", "kernels", "mpi-ranks")
ROWS_SECONDS, COLUMNS_SECONDS = "batch-rows-seconds", "batch-columns-seconds"
BATCH_COLUMNS = (ROWS_SECONDS, COLUMNS_SECONDS)
"""They end the columns of a sweep with --batch. The files of earlier releases lack them."""
_FIGURES = ("budget", "seconds", "spread", "gflops", "fft_gflops", "error", *BATCH_COLUMNS)
COLUMNS = (
    *SETTINGS,
    *("rows", "cols", "seconds", "spread", "gflops", "fft_gflops", "error", "adds", "muls"),
    *("cpu", "host", "status", "cause", "input", "point", "kernels"),
)
# The columns from here on have hyphens, so that they cannot clash with a name that -D defines.
OPTIONAL_COLUMNS = {
    "x_type": "x-type",
    "y_type": "y-type",
    "batch": "with-batch",
    "push": "with-push",
    "ranks": "mpi-ranks",
    "cpu": "cpu-profile",
    "as_written": "as-written",
    "optimize": "optimize-for",
}
"""From an option to its column. A sweep has only those that it uses, so older files still resume."""
RELEASE, COMPILER, MATRIX = "tpcc-release", "c-compiler", "matrix-hash"
LAST_COLUMNS = (RELEASE, COMPILER, MATRIX)
"""The files of release 0.1.0 lack these."""
C_FILE = "c-file"
KEPT_COLUMNS = ("plan-file", C_FILE, "h-file")
RULES_USED = "rules-used"
EXTRA_COLUMNS = (OPTIONAL_COLUMNS["as_written"], *KEPT_COLUMNS, RULES_USED, OPTIONAL_COLUMNS["optimize"])
"""They come last. A file gains them from the first run that needs them, and then they stay."""

_NUMBER = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d+)?")
# A spreadsheet takes a cell that starts with a sign for a formula. An apostrophe guards against that: '=A1.
# Some spreadsheets split cells at semicolons, and some read the full-width signs as the usual ones.
_AT_CELL_START = r"(?:^|(?<=;))"
_BEFORE_SIGN = r"(?=[ \"]*[-=+@－＝＋＠])"
_UNGUARDED = re.compile(_AT_CELL_START + _BEFORE_SIGN)
_GUARD = re.compile(_AT_CELL_START + "'" + _BEFORE_SIGN)


def define_column(name: str) -> str:
    """The column for a name that -D defines. A prefix keeps it apart from a fixed column of that name."""
    return f"D:{name}" if name in COLUMNS else name


def cell_text(value: Cell) -> str:
    """One line, which no spreadsheet takes for a formula."""
    text = "" if value is None else str(value)
    text = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return text if _NUMBER.fullmatch(text) else _UNGUARDED.sub("'", text)


def unguarded(cell: Cell) -> str:
    """Without the apostrophes that `cell_text` adds."""
    return _GUARD.sub("", str(cell))


def parsed_row(columns: Sequence[str], cells: Sequence[str]) -> Row:
    def value(column: str, text: str) -> Cell:
        if not text:
            return None
        if column in _COUNTS:
            return int(text)
        return float(text) if column in _FIGURES else text

    return {column: value(column, text) for column, text in zip(columns, cells, strict=True)}


def as_stored(row: Row, columns: Sequence[str]) -> Row:
    """As it would be read back from a file."""
    return parsed_row(columns, [cell_text(row.get(column)) for column in columns])


def size_of(row: Row) -> int:
    return max(int(row["rows"] or 0), int(row["cols"] or 0))


def digest(data: bytes) -> str:
    # The letter keeps a spreadsheet from reading 12e34 as a number.
    return "h" + hashlib.sha256(data).hexdigest()[:12]

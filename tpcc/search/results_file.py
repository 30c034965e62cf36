"""A sweep's CSV file, which is also its memory: a point that has its rows there is done."""

from __future__ import annotations

import csv
import io
import os
import re
from collections.abc import Sequence
from pathlib import Path

from tpcc.errors import Error
from tpcc.search.points import Cell, Row

SETTINGS = (
    *("kernel", "target", "dtype", "algorithm", "radix", "threads", "in_place", "tables", "layout"),
    *("tuned", "budget"),
)
_COUNTS = ("radix", "threads", "rows", "cols", "adds", "muls", "kernels", "mpi-ranks")
_FIGURES = ("budget", "seconds", "spread", "gflops", "fft_gflops", "error")
COLUMNS = (
    *SETTINGS,
    *("rows", "cols", "seconds", "spread", "gflops", "fft_gflops", "error", "adds", "muls"),
    *("cpu", "host", "status", "cause", "input", "point", "kernels"),
)
OPTIONAL_COLUMNS = {"x_type": "x-type", "y_type": "y-type", "batch": "with-batch", "ranks": "mpi-ranks"}
"""By option. A sweep has only those that it uses, so older files still resume."""
ANOTHER_NAME = "give the output another name, or delete the file to start again"

_NUMBER = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d+)?")
# Some spreadsheets split cells at semicolons, and some read the full-width signs as the usual ones.
_FORMULA_START = re.compile(r"(?:^|(?<=;))(?=[ \"]*[-=+@－＝＋＠])")


def define_column(name: str) -> str:
    return f"D:{name}" if name in COLUMNS else name


def cell_text(value: Cell) -> str:
    """One line, which no spreadsheet takes for a formula."""
    text = "" if value is None else str(value)
    text = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return text if _NUMBER.fullmatch(text) else _FORMULA_START.sub("'", text)


class ResultsFile:
    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        import fcntl

        self.rows: list[Row] = []
        self._path = path
        self._columns = columns
        if path.exists() and not path.is_file():
            raise Error(f"cannot write {path}: it is not a regular file", hint="give the name of a file")
        try:
            self._file = path.open("a+b", buffering=0)
        except OSError as problem:
            raise Error(f"cannot write {path}: {problem.strerror}") from None
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._resume()
        except BlockingIOError:
            self.close()
            raise Error(f"another sweep is writing {path}") from None
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def add(self, rows: Sequence[Row]) -> None:
        self._append(b"".join(_line([row.get(column) for column in self._columns]) for row in rows))

    def _append(self, data: bytes) -> None:
        try:
            while data:
                data = data[self._file.write(data) :]
            os.fsync(self._file.fileno())
        except OSError as problem:
            raise Error(f"cannot write {self._path}: {problem.strerror}") from None

    def _resume(self) -> None:
        self._file.seek(0)
        data, head = self._file.read(), _line(self._columns)
        if head.startswith(data):
            self._append(head[len(data) :])
            return
        # What follows the last line break is a row that a kill cut short.
        first, *lines = [line + b"\n" for line in data.split(b"\n")[:-1]] or [b""]
        if first.removeprefix(b"\xef\xbb\xbf").rstrip() != head.rstrip():
            raise Error(f"{self._path} exists, and its columns are not this sweep's", hint=ANOTHER_NAME)
        self.rows = [self._row(line, number) for number, line in enumerate(lines, 2)]
        if self.rows:
            last = [row for row in self.rows if row["point"] == self.rows[-1]["point"]]
            if len(last) != last[0]["kernels"] and last == self.rows[-len(last) :]:
                del self.rows[-len(last) :], lines[-len(last) :]
        self._file.truncate(len(first) + sum(map(len, lines)))

    def _row(self, line: bytes, number: int) -> Row:
        try:
            (cells,) = csv.reader([line.decode()])
            return parsed_row(self._columns, cells)
        except (ValueError, csv.Error):
            raise Error(f"line {number} of {self._path} is damaged", hint="delete the line") from None


def parsed_row(columns: Sequence[str], cells: Sequence[str]) -> Row:
    def value(column: str, text: str) -> Cell:
        if not text:
            return None
        return int(text) if column in _COUNTS else float(text) if column in _FIGURES else text

    return {column: value(column, text) for column, text in zip(columns, cells, strict=True)}


def _line(cells: Sequence[Cell]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(cell_text, cells))
    return text.getvalue().encode()

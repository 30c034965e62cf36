"""A sweep's CSV file, which is also its memory: a point that has its rows there is done."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from tpcc.errors import Error
from tpcc.report.output_files import write_together
from tpcc.search.columns import (
    BATCH_COLUMNS,
    EXTRA_COLUMNS,
    LAST_COLUMNS,
    OPTIONAL_COLUMNS,
    RELEASE,
    Cell,
    Row,
    cell_text,
    parsed_row,
)
from tpcc.version import FIRST_VERSION

ANOTHER_NAME = "give the output another name, or delete the file to start again"
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


class ResultsFile:
    """The open, locked file and its rows.

    A file from an earlier release lacks some columns. It gains them only when its rows change.
    """

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self.rows: list[Row] = []
        self._path = path
        self._columns = columns
        self._stored_columns = columns
        self._byte_order_mark = b""
        if path.exists() and not path.is_file():
            raise Error(f"cannot write {path}: it is not a regular file", hint="give the name of a file")
        self._file = _locked(path)
        try:
            self._resume()
        except BaseException:
            self.close()
            raise

    @property
    def columns(self) -> Sequence[str]:
        """The sweep's columns, and any extra ones that an earlier run has given the file."""
        return self._columns

    def close(self) -> None:
        self._file.close()

    def add(self, rows: Sequence[Row]) -> None:
        if self._stored_columns != self._columns:
            self.rewrite()
        self._append(self._lines(rows))
        self.rows += rows

    def rewrite(self) -> None:
        """Stores what has changed in `rows`. A kill leaves the old file or the new one."""
        data = self._byte_order_mark + _line(self._columns) + self._lines(self.rows)
        target = Path(os.path.realpath(self._path))
        if os.access(target.parent, os.W_OK) and target.stat().st_dev == target.parent.stat().st_dev:
            write_together([(self._path, data)])
            # The lock is on the old file, so the new one needs its own.
            replaced, self._file = self._file, _locked(self._path)
            replaced.close()
        else:
            # No other file can take its place: the folder is read-only, or the file is mounted by itself.
            self._file.truncate(0)
            self._append(data)
        self._stored_columns = self._columns

    def _lines(self, rows: Sequence[Row]) -> bytes:
        return b"".join(_line([row.get(column) for column in self._columns]) for row in rows)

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
        has_no_more_than_head = head.startswith(data)  # The file is new, or a kill cut its first line short.
        if has_no_more_than_head:
            self._append(head[len(data) :])
            return
        # What follows the last line break is a row that a kill cut short.
        whole_lines = [line + b"\n" for line in data.split(b"\n")[:-1]]
        first, *lines = whole_lines or [b""]
        self._byte_order_mark = _BYTE_ORDER_MARK if first.startswith(_BYTE_ORDER_MARK) else b""
        self._stored_columns = self._columns_named(first.removeprefix(self._byte_order_mark))
        needed = {*self._columns, *self._stored_columns}
        self._columns = [*self._usual_columns(), *(name for name in EXTRA_COLUMNS if name in needed)]
        # Line 1 holds the names of the columns.
        self.rows = [self._row(line, number) for number, line in enumerate(lines, 2)]
        if self.rows:
            # The kill may also have come between two rows of the last point.
            last_point = self.rows[-1]["point"]
            its_rows = [row for row in self.rows if row["point"] == last_point]
            count = len(its_rows)
            is_incomplete = count != its_rows[0]["kernels"]  # A point has a row for each kernel.
            are_all_at_the_end = its_rows == self.rows[-count:]
            if is_incomplete and are_all_at_the_end:
                del self.rows[-count:], lines[-count:]
        self._file.truncate(len(first) + sum(map(len, lines)))

    def _columns_named(self, head: bytes) -> Sequence[str]:
        """The columns of this first line: all of the sweep's, or those that an earlier release wrote."""
        extra = [name for name in EXTRA_COLUMNS if name.encode() in head.rstrip().split(b",")]
        for lacking in ((), BATCH_COLUMNS, (*LAST_COLUMNS, *BATCH_COLUMNS)):
            columns = [name for name in self._usual_columns() if name not in lacking] + extra
            if head.rstrip() == _line(columns).rstrip():
                return columns
        raise Error(f"{self._path} exists, and its columns are not this sweep's", hint=ANOTHER_NAME)

    def _usual_columns(self) -> list[str]:
        return [name for name in self._columns if name not in EXTRA_COLUMNS]

    def _row(self, line: bytes, number: int) -> Row:
        try:
            (cells,) = csv.reader([line.decode()])
            row = parsed_row(self._stored_columns, cells)
        except (ValueError, csv.Error):
            raise Error(f"line {number} of {self._path} is damaged", hint="delete the line") from None
        row.setdefault(RELEASE, FIRST_VERSION)
        row.setdefault(OPTIONAL_COLUMNS["as_written"], "no")
        row.setdefault(OPTIONAL_COLUMNS["optimize"], "speed")
        return {column: row.get(column) for column in self._columns}


def _locked(path: Path) -> BinaryIO:
    import fcntl  # Windows lacks it, and must still import this module.

    try:
        file = path.open("a+b", buffering=0)
    except OSError as problem:
        raise Error(f"cannot write {path}: {problem.strerror}") from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # Another sweep may have replaced the file since it was opened.
        if not os.path.samestat(os.fstat(file.fileno()), path.stat()):
            raise BlockingIOError
    except BlockingIOError:
        file.close()
        raise Error(f"another sweep is writing {path}") from None
    except OSError as problem:
        file.close()
        raise Error(f"cannot lock {path}: {problem.strerror}") from None
    return file


def _line(cells: Sequence[Cell]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(cell_text, cells))
    return text.getvalue().encode()

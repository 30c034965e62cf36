"""Reads data files: as arrays for a kernel's input, and as exact numbers for `load`."""

from __future__ import annotations

import os
import warnings
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from tpcc.errors import Error
from tpcc.formula import scalars
from tpcc.formula.scalars import Scalar
from tpcc.syntax import limits
from tpcc.syntax.parsing import decimal_value
from tpcc.syntax.table import Cell, Table
from tpcc.syntax.text import decode, read_bytes

_NPY_MAGIC = b"\x93NUMPY"
_LARGEST_EXPONENT_DIGITS = 3
Item = TypeVar("Item")


def _is_npy(path: Path) -> bool:
    try:
        # Looking into a pipe would consume it.
        if not path.is_file():
            return False
        with path.open("rb") as file:
            start = file.read(len(_NPY_MAGIC))
    except OSError as error:
        raise Error(f"cannot read {path}: {error.strerror}") from None
    if start.startswith(b"PK\x03\x04"):
        raise Error(f"{path} is an archive or a workbook", mend="save the numbers as .npy or .csv")
    if start != _NPY_MAGIC and path.suffix.lower() == ".npy":
        raise Error(f"{path} is not in NumPy's .npy format", mend="write it with numpy.save")
    return start == _NPY_MAGIC


def _mapped_npy(path: Path) -> NDArray[Any]:
    """Mapping checks the header against the file's size before anything is allocated."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            array: NDArray[Any] = np.load(path, mmap_mode="r", allow_pickle=False)
    # The header is a Python literal, and NumPy passes on whatever its parsers raise.
    except Exception as error:
        raise Error(f"{path} is damaged, or holds no array of numbers: {str(error)[:100]}") from None
    if array.dtype.kind not in "biufc":
        raise Error(f"{path} holds {array.dtype}, not numbers")
    if array.size == 0:
        raise Error(f"{path} holds no numbers")
    return array


def _table(path: Path) -> Table:
    return Table(decode(read_bytes(path, limits.DATA_TEXT_BYTES), str(path)), str(path))


def _is_vector(rows: list[list[Item]]) -> bool:
    return len(rows) == 1 or len(rows[0]) == 1


def read_array(path: str | os.PathLike[str]) -> NDArray[Any]:
    """A .npy file as it is. Text as int64, float64 or complex128; a single row or column has one axis."""
    path = Path(path)
    if _is_npy(path):
        mapped = _mapped_npy(path)
        return np.array(mapped, dtype=mapped.dtype.newbyteorder("="), order="C")
    rows = _table(path).rows()
    cells = [cell for row in rows for cell in row]
    array: NDArray[Any]
    if any(cell.im for cell in cells):
        array = np.array([complex(float(cell.re), float(cell.im or 0)) for cell in cells])
    elif all(len(digits := cell.re.lstrip("+-")) < 19 and digits.isdigit() for cell in cells):
        array = np.array([int(cell.re) for cell in cells], np.int64)
    else:
        array = np.array([float(cell.re) for cell in cells])
    return array if _is_vector(rows) else array.reshape(len(rows), -1)


def _exact_cell(table: Table, cell: Cell) -> Scalar:
    parts = []
    for text in (cell.re, cell.im or "0"):
        if "n" in text:
            raise table.error(f"a constant must be finite, not {text}", cell.line)
        if len(text) > 1000 or len(text.partition("e")[2].lstrip("+-0")) > _LARGEST_EXPONENT_DIGITS:
            raise table.error("a number in this row has too many digits, or too large an exponent", cell.line)
        try:
            parts.append(decimal_value(text))
        except Error as error:
            raise table.error(error.cause, cell.line) from None
    return scalars.from_parts(*parts)


def _exact_npy(path: Path) -> list[list[Scalar]]:
    array = _mapped_npy(path)
    if array.ndim > 2:
        raise Error(f"{path} has {array.ndim} axes, but load takes a list or a matrix")
    if array.size > limits.LIST_LENGTH:
        raise Error(f"{path} holds more than the limit of {limits.LIST_LENGTH:,} numbers")
    if not (finite := np.isfinite(array)).all():
        where = ", ".join(map(str, np.argwhere(np.atleast_1d(~finite))[0]))
        raise Error(f"a constant must be finite, but entry [{where}] of {path} is not")

    def exact(z: Any) -> Scalar:
        im = Fraction(*z.imag.as_integer_ratio()) if z.imag else 0
        return scalars.from_parts(Fraction(*z.real.as_integer_ratio()), im)

    return [[exact(z) for z in row] for row in np.atleast_2d(array).tolist()]


def read_numbers(path: Path) -> tuple[Scalar, ...] | tuple[tuple[Scalar, ...], ...]:
    """A list, or a list of rows. Decimals and floats keep their exact values."""
    if _is_npy(path):
        rows = _exact_npy(path)
    elif os.path.exists(path) and not path.is_file():
        raise Error(f"{path} is not a regular file")
    else:
        table = _table(path)
        rows = [[_exact_cell(table, cell) for cell in row] for row in table.rows(limits.LIST_LENGTH)]
    return tuple(value for row in rows for value in row) if _is_vector(rows) else tuple(map(tuple, rows))

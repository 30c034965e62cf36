"""Reads data files: as arrays for a kernel's input, and as exact numbers for `load`."""

from __future__ import annotations

import os
from fractions import Fraction
from math import inf, prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tpcc import limits
from tpcc.data import formats, literals
from tpcc.data.contents import Cells, Layout, Part
from tpcc.data.file import DataFile
from tpcc.errors import Error
from tpcc.formula import scalars
from tpcc.formula.scalars import Scalar


def read_array(path: str | os.PathLike[str], name: str = "") -> NDArray[Any]:
    """Binary data as it is. Text as 64-bit integers, float64 or complex128; a single row or column has one
    axis."""
    return read_with_layout(Path(path), name)[0]


def read_with_layout(path: Path, name: str) -> tuple[NDArray[Any], Layout]:
    file = DataFile(path, limits.DATA_NUMBERS)
    contents = formats.contents(file)
    found = contents.pick(name, file.label)
    if isinstance(found, Cells):
        return _rounded(found), contents.layout
    return np.array(found, dtype=found.dtype.newbyteorder("="), order="C"), contents.layout


def read_numbers(path: Path, name: str = "") -> tuple[Scalar, ...] | tuple[tuple[Scalar, ...], ...]:
    """A list, or a list of rows. Decimals and floats keep their exact values."""
    if os.path.exists(path) and not path.is_file():
        raise Error(f"{path} is not a regular file")
    file = DataFile(path, limits.LIST_LENGTH)
    found = formats.contents(file).pick(name, file.label)
    shape = found.shape
    if len(shape) > 2:
        raise Error(f"{path} has {len(shape)} axes, but load takes a list or a matrix")
    file.check_size(shape)
    values = _exact_cells(file, found) if isinstance(found, Cells) else _exact_array(file, found)
    if len(shape) < 2 or 1 in shape:
        return tuple(values)
    return tuple(tuple(values[start : start + shape[1]]) for start in range(0, len(values), shape[1]))


def _is_short_integer(part: Part) -> bool:
    if isinstance(part, str):
        return len(digits := part.lstrip("+-")) <= 20 and digits.isdigit()
    return part.denominator == 1 and abs(part.numerator) < 10**20


def _integers(found: Cells) -> NDArray[Any] | None:
    """As int64 if they fit, or else as uint64."""
    if not all(_is_short_integer(cell.re) for cell in found.cells):
        return None
    values = [int(cell.re) for cell in found.cells]
    least, most = min(values, default=0), max(values, default=0)
    ranges = (np.iinfo(name) for name in ("int64", "uint64"))
    return next(
        (np.array(values, each.dtype) for each in ranges if each.min <= least and most <= each.max), None
    )


def _double(part: Part) -> float:
    try:
        return float(part)
    except OverflowError:
        return -inf if Fraction(part) < 0 else inf


def _rounded(found: Cells) -> NDArray[Any]:
    values: NDArray[Any]
    if any(cell.im for cell in found.cells):
        values = np.array([complex(_double(cell.re), _double(cell.im or 0)) for cell in found.cells])
    elif (whole := _integers(found)) is not None:
        values = whole
    else:
        values = np.array([_double(cell.re) for cell in found.cells])
    if found.positions is None:
        return values.reshape(found.shape)
    array = np.zeros(found.shape, values.dtype)
    array.put(found.positions, values)
    return array


def _exact_cells(file: DataFile, found: Cells) -> list[Scalar]:
    values: list[Scalar] = [0] * prod(found.shape)
    for position, (re, im, line) in zip(found.positions or range(len(found.cells)), found.cells, strict=True):
        values[position] = scalars.from_parts(
            literals.exact(file, re, line), literals.exact(file, im or 0, line)
        )
    return values


def _exact_array(file: DataFile, array: NDArray[Any]) -> list[Scalar]:
    if not (finite := np.isfinite(array)).all():
        where = ", ".join(map(str, np.argwhere(np.atleast_1d(~finite))[0]))
        raise Error(f"a constant must be finite, but entry [{where}] of {file.label} is not")

    def exact(z: Any) -> Scalar:
        im = Fraction(*z.imag.as_integer_ratio()) if z.imag else 0
        return scalars.from_parts(Fraction(*z.real.as_integer_ratio()), im)

    return [exact(z) for z in array.ravel().tolist()]

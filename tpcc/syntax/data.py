"""Reads data files: as arrays for a kernel's input, and as exact numbers for `load`."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from fractions import Fraction
from itertools import count
from math import inf, prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tpcc import limits
from tpcc.data import formats, literals
from tpcc.data.contents import Cell, CellArray, Layout, Part
from tpcc.data.file import DataFile
from tpcc.errors import Error
from tpcc.formula import scalars
from tpcc.formula.scalars import Scalar
from tpcc.kernel.dtypes import ScalarType

_DIGITS_OF_UINT64 = 20
_PAIRS_OF_INTEGERS = "the kernel takes complex integers, so the samples of a channel are read in pairs re, im"
_PAIRS_OF_SHORT_FLOATS = "the kernel takes complex samples, so those of a channel are read in pairs re, im"


def read_array(path: str | os.PathLike[str], name: str = "") -> NDArray[Any]:
    """Binary data keeps its type. Text becomes 64-bit integers, float64 or complex128, and a single row or
    column of text has one axis."""
    return read_with_layout(Path(path), name)[0]


def read_with_layout(path: Path, name: str, raw_type: str = "") -> tuple[NDArray[Any], Layout]:
    file = DataFile(path, limits.DATA_NUMBERS, raw_type)
    contents = formats.contents(file)
    found = contents.pick(name, file.label)
    array = _rounded(found) if isinstance(found, CellArray) else _native(found)
    return array, contents.layout


def read_integers(path: Path, name: str, raw_type: str, is_complex: bool) -> tuple[NDArray[Any], Layout]:
    """For an operand that holds integers. Nothing is rounded or scaled, and complex numbers become pairs
    re, im along the last axis. If a number is not whole, the array holds floats, for the caller to refuse."""
    file = DataFile(path, limits.DATA_NUMBERS, raw_type, wants_integers=True)
    contents = formats.contents(file)
    found = contents.pick(name, file.label)
    if isinstance(found, CellArray):
        return _whole_cells(file, found, is_complex), contents.layout
    if is_complex and contents.layout == "channels":
        file.warn(_PAIRS_OF_INTEGERS)
    return _as_integers(_in_pairs(_native(found), is_complex)), contents.layout


def _in_pairs(array: NDArray[Any], wants_pairs: bool) -> NDArray[Any]:
    # Seen as real numbers, the last axis holds re, im, re, im, …
    return np.atleast_1d(array).view(array.real.dtype) if wants_pairs and array.dtype.kind == "c" else array


def _as_integers(array: NDArray[Any]) -> NDArray[Any]:
    # From 2^53 on, a float may be the rounded form of another integer.
    is_whole = array.dtype.kind == "f" and ((array == array.round()) & (abs(array) < 2**53)).all()
    return array.astype(np.int64) if is_whole else array


def read_short_floats(
    path: Path, name: str, raw_type: str, is_complex: bool, is_bfloat16: bool
) -> tuple[NDArray[Any], Layout]:
    """For an operand of float16 or bfloat16. Complex numbers become pairs re, im along the last axis."""
    file = DataFile(path, limits.DATA_NUMBERS, raw_type, wants_bfloat16=is_bfloat16)
    contents = formats.contents(file)
    found = contents.pick(name, file.label)
    array = _rounded(found) if isinstance(found, CellArray) else _native(found)
    if is_complex and contents.layout == "channels":
        file.warn(_PAIRS_OF_SHORT_FLOATS)
    return _in_pairs(array, is_complex), contents.layout


def read_in_pieces(
    path: Path, name: str, raw_type: str, scalar: ScalarType, is_complex: bool
) -> tuple[tuple[int, ...], Callable[[int, int, int], NDArray[Any]]] | None:
    """As the three functions above, for the signals of a long file. None if the file must be read whole.

    Returns their shape, and a function of a signal's number and of the start and the end of a piece.
    """
    from tpcc.data.long_files import long_file

    wants_integers = not (scalar.is_floating or scalar.is_short_float)
    file = DataFile(path, limits.DATA_NUMBERS, raw_type, wants_integers, scalar.numpy_name == "bfloat16")
    if (found := long_file(file, name)) is None:
        return None
    wants_pairs = is_complex and not scalar.is_floating
    if wants_pairs and found.layout == "channels":
        file.warn(_PAIRS_OF_INTEGERS if wants_integers else _PAIRS_OF_SHORT_FLOATS)
    parts = len(_in_pairs(_native(found.piece(0, 0, 1)), wants_pairs))

    def piece(signal: int, start: int, end: int) -> NDArray[Any]:
        array = _in_pairs(_native(found.piece(signal, start // parts, (end - start) // parts)), wants_pairs)
        return _as_integers(array) if wants_integers else array

    return (*found.shape[:-1], parts * found.shape[-1]), piece


def read_numbers(
    path: Path, name: str = "", raw_type: str = ""
) -> tuple[Scalar, ...] | tuple[tuple[Scalar, ...], ...]:
    """A list, or a list of rows. Decimals and floats keep their exact values."""
    if os.path.exists(path) and not path.is_file():
        raise Error(f"{path} is not a regular file")
    file = DataFile(path, limits.LIST_LENGTH, raw_type)
    found = formats.contents(file).pick(name, file.label)
    shape = found.shape
    if len(shape) > 2:
        raise Error(f"{path} has {len(shape)} axes, but load takes a list or a matrix")
    file.check_size(shape)
    file.forget_text()
    values = _exact_cells(file, found) if isinstance(found, CellArray) else _exact_array(file, found)
    is_list = len(shape) < 2 or 1 in shape
    if is_list:
        return tuple(values)
    cols = shape[1]
    return tuple(tuple(values[start : start + cols]) for start in range(0, len(values), cols))


def _native(array: NDArray[Any]) -> NDArray[Any]:
    """A row-major copy, in this machine's byte order."""
    return np.array(array, dtype=array.dtype.newbyteorder("="), order="C")


def _is_short_integer(part: Part) -> bool:
    if isinstance(part, str):
        digits = part.lstrip("+-")
        return len(digits) <= _DIGITS_OF_UINT64 and digits.isdigit()
    return part.denominator == 1 and abs(part.numerator) < 10**_DIGITS_OF_UINT64


def _double(part: Part) -> float:
    try:
        return float(part)
    except OverflowError:
        return -inf if Fraction(part) < 0 else inf


def _filled(found: CellArray, numbers: Iterable[Any], dtype: str) -> NDArray[Any]:
    values = np.fromiter(numbers, dtype)
    if found.positions is None:
        return values.reshape(found.shape)
    array = np.zeros(found.shape, dtype)
    array.put(found.positions, values)
    return array


def _is_complex(found: CellArray) -> bool:
    # A reader gives `literals` only if every cell is real.
    return not found.literals and any(cell.im for cell in found.cells)


def _real_parts(found: CellArray) -> Iterable[Part]:
    return found.literals() if found.literals else (cell.re for cell in found.cells)


def _rounded(found: CellArray) -> NDArray[Any]:
    if _is_complex(found):
        numbers = (complex(_double(re), _double(im or 0)) for re, im, _ in found.cells)
        return _filled(found, numbers, "complex128")
    if all(map(_is_short_integer, _real_parts(found))):
        for dtype in ("int64", "uint64"):
            with suppress(OverflowError):
                return _filled(found, map(int, _real_parts(found)), dtype)
    return _filled(found, map(_double, _real_parts(found)), "float64")


class _NotWhole(Exception):
    pass


def _whole_cells(file: DataFile, found: CellArray, wants_pairs: bool) -> NDArray[Any]:
    """Exact integers. The array holds floats if a cell is not whole, or is complex without `wants_pairs`."""

    def whole(part: Part, line: int) -> int:
        value = literals.exact(file, part, line)
        if value.denominator != 1:
            raise _NotWhole
        return value.numerator

    def integers(value: Callable[[Cell], int]) -> NDArray[Any]:
        try:
            return _filled(found, map(value, found.cells), "int64")
        except OverflowError:
            return _filled(found, map(value, found.cells), "object")

    with suppress(_NotWhole):
        re = integers(lambda cell: whole(cell.re, cell.line))
        if not _is_complex(found):
            return re
        if wants_pairs:
            im = integers(lambda cell: whole(cell.im or 0, cell.line))
            return np.stack([re, im], axis=-1).reshape(*found.shape[:-1], -1)
    return _rounded(found)


def _exact_cells(file: DataFile, found: CellArray) -> list[Scalar]:
    values: list[Scalar] = [0] * prod(found.shape)
    positions = found.positions or count()  # Without positions, the cells fill the shape in order.
    for position, (re, im, line) in zip(positions, found.cells, strict=False):
        real = literals.exact(file, re, line)
        values[position] = scalars.from_parts(real, literals.exact(file, im, line)) if im else real
    return values


def _exact_array(file: DataFile, array: NDArray[Any]) -> list[Scalar]:
    finite = np.atleast_1d(np.isfinite(array))
    if not finite.all():
        first = np.argwhere(~finite)[0]
        where = ", ".join(map(str, first))
        raise Error(f"a constant must be finite, but entry [{where}] of {file.label} is not")

    def exact(z: Any) -> Scalar:
        im = Fraction(*z.imag.as_integer_ratio()) if z.imag else 0
        return scalars.from_parts(Fraction(*z.real.as_integer_ratio()), im)

    return [exact(z) for z in array.ravel().tolist()]

"""Turns an array into the bytes of a .npy, text or raw file. The text reads back to the same values."""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.lib import format as npy

from tpcc.errors import Error
from tpcc.formula.fields import Array
from tpcc.kernel.dtypes import BFLOAT16, ScalarType
from tpcc.kernel.short_floats import widened

_SEPARATORS = {".csv": ",", ".txt": " "}


def encoded(array: Array, suffix: str, scalar: ScalarType | None = None) -> bytes:
    """As text, a vector is one column, and a batch has one vector in each row.

    A .npy file cannot name bfloat16, so it gets the bits if that is the array's `scalar`.
    """
    if suffix in (".f16", ".bf16"):
        return array.view(np.uint16).astype("<u2").tobytes()
    if scalar == BFLOAT16:
        array = array.view(np.uint16) if suffix == ".npy" else widened(array, BFLOAT16)
    if suffix == ".npy":
        file = io.BytesIO()
        np.save(file, array)
        return file.getvalue()
    _check_fits_text(array.shape)
    rows = array if array.ndim == 2 else array[:, None]
    lines = (_SEPARATORS[suffix].join(map(_number_text, row)) for row in rows)
    return "".join(f"{line}\n" for line in lines).encode()


def encoded_in_pieces(
    pieces: Iterable[Array], shape: tuple[int, ...], dtype: np.dtype[Any], suffix: str, scalar: ScalarType
) -> Iterator[bytes]:
    """As `encoded`, for an array that comes row by row, in flat pieces of any length."""
    if suffix == ".npy":
        stored = np.dtype(np.uint16) if scalar == BFLOAT16 else dtype
        file = io.BytesIO()
        npy.write_array_header_1_0(file, {"descr": stored.str, "fortran_order": False, "shape": shape})
        yield file.getvalue()
        yield from (piece.tobytes() for piece in pieces)
    elif suffix in _SEPARATORS:
        _check_fits_text(shape)
        width, done = shape[1] if len(shape) == 2 else 1, 0
        for piece in pieces:
            numbers = enumerate(widened(piece, BFLOAT16) if scalar == BFLOAT16 else piece, done + 1)
            texts = (
                _number_text(number) + (_SEPARATORS[suffix] if i % width else "\n") for i, number in numbers
            )
            yield "".join(texts).encode()
            done += len(piece)
    else:
        yield from (encoded(piece, suffix) for piece in pieces)


def _check_fits_text(shape: tuple[int, ...]) -> None:
    if len(shape) > 2:
        raise Error(f"y has the shape {shape}, which text cannot hold", hint="write a .npy file")


def _number_text(number: Any) -> str:
    if not isinstance(number, np.complexfloating):
        return str(number)
    imaginary = str(number.imag)
    plus = "" if imaginary.startswith("-") else "+"
    return f"{number.real!s}{plus}{imaginary}j"

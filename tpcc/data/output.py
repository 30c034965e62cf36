"""Turns an array into the bytes of a .npy, text or raw file. The text reads back to the same values."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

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
    if array.ndim > 2:
        raise Error(f"y has the shape {array.shape}, which text cannot hold", hint="write a .npy file")
    rows = array if array.ndim == 2 else array[:, None]
    lines = (_SEPARATORS[suffix].join(map(_number_text, row)) for row in rows)
    return "".join(f"{line}\n" for line in lines).encode()


def _number_text(number: Any) -> str:
    if not isinstance(number, np.complexfloating):
        return str(number)
    imaginary = str(number.imag)
    plus = "" if imaginary.startswith("-") else "+"
    return f"{number.real!s}{plus}{imaginary}j"

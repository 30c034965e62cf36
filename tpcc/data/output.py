"""Turns an array into the bytes of a .npy, .csv or .txt file. The text reads back to the same values."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from tpcc.errors import Error
from tpcc.formula.fields import Array

_SEPARATORS = {".csv": ",", ".txt": " "}


def encoded(array: Array, suffix: str) -> bytes:
    """As text, a vector is one column, and a batch has one vector in each row."""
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

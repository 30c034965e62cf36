"""Turns the Python values of `defines` into .tp text."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from numbers import Number
from typing import Any

import numpy as np

from tpcc.errors import Error


class RoundedText(str):
    """Text in which a float with a fraction, such as 0.1, is written as its shortest decimal."""

    def __repr__(self) -> str:
        # A request's key in the cache is its repr. Under a modulus this text gives a warning that the same
        # plain text does not, so their keys must differ.
        return f"RoundedText({super().__repr__()})"


def as_texts(defines: object) -> dict[str, str]:
    if defines is None:
        return {}
    if not isinstance(defines, Mapping):
        raise Error("defines must map names to values", hint='for example: defines={"N": 1024}')
    return {str(name): _text(str(name), value) for name, value in defines.items()}


def _text(name: str, value: object) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str):
        return value
    if isinstance(value, list | tuple | range):
        items = [_text(name, item) for item in value]
        text = f"[{', '.join(items)}]"
        return RoundedText(text) if any(isinstance(item, RoundedText) for item in items) else text
    if isinstance(value, float | complex | np.inexact):
        if not np.isfinite(value):
            raise Error(f"the value of {name} is not finite")
        return _float_text(value)
    if isinstance(value, Number):
        return str(int(value) if isinstance(value, bool) else value)
    raise Error(f"{name} must be a number, a list or .tp text, not {type(value).__name__}")


def _float_text(value: Any) -> str:
    """As `str` writes it, unless `_part_text` writes one of its parts in full."""
    real, imaginary = _part_text(value.real), _part_text(value.imag)
    is_usual_spelling = real == str(value.real) and imaginary == str(value.imag)
    if is_usual_spelling:
        text = str(value)
    elif value.imag:
        text = f"({real} + {imaginary}j)"
    else:
        text = real
    has_fraction = value.real % 1 != 0 or value.imag % 1 != 0
    return RoundedText(text) if has_fraction else text


def _part_text(x: Any) -> str:
    """A whole float is written in full where its shortest decimal, such as 1e+23, is another integer."""
    if x % 1 == 0 and Fraction(str(x)) != int(x):
        return str(int(x))
    return str(x)

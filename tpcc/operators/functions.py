"""The functions that a `Map` may apply, with their meaning in NumPy."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np


class MapFunction(NamedTuple):
    meaning: Callable[..., Any]
    operands: int = 1
    takes_complex: bool = True
    gives: Literal["alike", "real", "complex"] = "alike"
    """With "alike", the result is complex if any operand is."""
    is_exact: bool = False
    """It is made of sums and products, so it also has a meaning for residues."""
    sign: str = ""
    """What stands between its operands, if it is not written as a call."""


def _comparison(meaning: Callable[..., Any], sign: str) -> MapFunction:
    """A comparison gives 1 where it holds, and 0 elsewhere."""
    return MapFunction(meaning, operands=2, takes_complex=sign in ("==", "!="), gives="real", sign=sign)


def _where(condition: Any, chosen: Any, other: Any) -> Any:
    return np.where(condition != 0, chosen, other)


FUNCTIONS = {
    "add": MapFunction(np.add, operands=2, is_exact=True, sign="+"),
    "sub": MapFunction(np.subtract, operands=2, is_exact=True, sign="-"),
    "mul": MapFunction(np.multiply, operands=2, is_exact=True, sign="*"),
    "div": MapFunction(np.divide, operands=2, sign="/"),
    "pow": MapFunction(np.power, operands=2, sign="^"),
    "neg": MapFunction(np.negative, is_exact=True),
    "less": _comparison(np.less, "<"),
    "less_equal": _comparison(np.less_equal, "<="),
    "greater": _comparison(np.greater, ">"),
    "greater_equal": _comparison(np.greater_equal, ">="),
    "equal": _comparison(np.equal, "=="),
    "not_equal": _comparison(np.not_equal, "!="),
    "where": MapFunction(_where, operands=3),
    "abs": MapFunction(np.abs, gives="real"),
    "sqrt": MapFunction(np.sqrt),
    "exp": MapFunction(np.exp),
    "log": MapFunction(np.log),
    "log2": MapFunction(np.log2),
    "log10": MapFunction(np.log10),
    "sin": MapFunction(np.sin),
    "cos": MapFunction(np.cos),
    "tanh": MapFunction(np.tanh),
    "atan2": MapFunction(np.arctan2, operands=2, takes_complex=False),
    "floor": MapFunction(np.floor, takes_complex=False),
    "round": MapFunction(np.rint),
    "min": MapFunction(np.minimum, operands=2, takes_complex=False),
    "max": MapFunction(np.maximum, operands=2, takes_complex=False),
    "conj": MapFunction(np.conjugate),
    "real": MapFunction(np.real, gives="real"),
    "imag": MapFunction(np.imag, gives="real"),
    "angle": MapFunction(np.angle, gives="real"),
    # The language has no name for the next two. They stand where a vector is given to an argument that is
    # declared real or complex: the first refuses a complex vector, and the second makes a real one complex.
    "declared_real": MapFunction(np.positive, takes_complex=False, is_exact=True),
    "declared_complex": MapFunction(np.positive, gives="complex"),
}

"""The functions that a `Map` may apply, with their meaning in NumPy."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np


class Function(NamedTuple):
    meaning: Callable[..., Any]
    operands: int = 1
    takes_complex: bool = True
    gives: Literal["alike", "real", "complex"] = "alike"
    """With "alike", the result is complex if any operand is."""
    is_exact: bool = False
    """It is made of sums and products, so it also has a meaning for residues."""
    sign: str = ""
    """What stands between its operands, if it is not written as a call."""


def _comparison(meaning: Callable[..., Any], sign: str) -> Function:
    """It gives 1 where it holds, and 0 elsewhere."""
    return Function(meaning, operands=2, takes_complex=sign in ("==", "!="), gives="real", sign=sign)


def _where(condition: Any, chosen: Any, other: Any) -> Any:
    return np.where(condition != 0, chosen, other)


FUNCTIONS = {
    "add": Function(np.add, operands=2, is_exact=True, sign="+"),
    "sub": Function(np.subtract, operands=2, is_exact=True, sign="-"),
    "mul": Function(np.multiply, operands=2, is_exact=True, sign="*"),
    "div": Function(np.divide, operands=2, sign="/"),
    "pow": Function(np.power, operands=2, sign="^"),
    "neg": Function(np.negative, is_exact=True),
    "less": _comparison(np.less, "<"),
    "less_equal": _comparison(np.less_equal, "<="),
    "greater": _comparison(np.greater, ">"),
    "greater_equal": _comparison(np.greater_equal, ">="),
    "equal": _comparison(np.equal, "=="),
    "not_equal": _comparison(np.not_equal, "!="),
    "where": Function(_where, operands=3),
    "abs": Function(np.abs, gives="real"),
    "sqrt": Function(np.sqrt),
    "exp": Function(np.exp),
    "log": Function(np.log),
    "log2": Function(np.log2),
    "log10": Function(np.log10),
    "sin": Function(np.sin),
    "cos": Function(np.cos),
    "tanh": Function(np.tanh),
    "atan2": Function(np.arctan2, operands=2, takes_complex=False),
    "floor": Function(np.floor, takes_complex=False),
    "round": Function(np.rint),
    "min": Function(np.minimum, operands=2, takes_complex=False),
    "max": Function(np.maximum, operands=2, takes_complex=False),
    "conj": Function(np.conjugate),
    "real": Function(np.real, gives="real"),
    "imag": Function(np.imag, gives="real"),
    "angle": Function(np.angle, gives="real"),
    # The language has no name for the next two. They stand where a vector is given to an argument that is
    # declared real or complex: the first refuses a complex vector, and the second makes a real one complex.
    "declared_real": Function(np.positive, takes_complex=False, is_exact=True),
    "declared_complex": Function(np.positive, gives="complex"),
}

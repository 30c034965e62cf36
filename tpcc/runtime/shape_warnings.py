"""Warns of an array that has the right number of values, but not the shape that the kernel is for."""

from __future__ import annotations

import sys
import warnings
from math import prod
from types import FrameType

from tpcc.kernel.axes import Axis, suited_shape, suits
from tpcc.kernel.signature import Operand, Signature
from tpcc.runtime.arrays import array_shape

_FLATTEN = "If that is meant, flatten them"


def check_axes(
    label: str, signature: Signature, operand: Operand, shape: tuple[int, ...], first: int = 0
) -> None:
    """For x or a param, whose axes from `first` on are taken as one vector."""
    axes = _axes(signature, operand)
    if not suits(shape[first:], axes):
        size = prod(shape[first:])
        _warn(
            f"{operand.label} has the shape {shape}, but {label} is for {suited_shape(size, axes)}; "
            f"its last {len(shape) - first} axes were taken as one vector of {size}. {_FLATTEN}"
        )


def check_left_factor(shape: tuple[int, ...], transposed: Signature) -> None:
    """Warns if `array @ kernel` has joined several axes into one vector, which NumPy's @ never does.

    The formula's own shape gets no warning, such as 4 × 6 for F([4, 6]).
    """
    (rows,) = array_shape(transposed.x)
    axes = _axes(transposed, transposed.x)
    own = suited_shape(rows, axes)
    ends_in_own_shape = shape[-len(own) :] == own
    if shape[-1] == rows or ends_in_own_shape:
        return
    first = max(i for i in range(len(shape)) if prod(shape[i:]) == rows)
    if suits(shape[first:], axes):  # Otherwise the call has warned already.
        _warn(
            f"x has the shape {shape}, but x @ kernel is for {own}; "
            f"its last {len(shape) - first} axes were taken as one vector of {rows}. {_FLATTEN}"
        )


def _axes(signature: Signature, operand: Operand) -> list[Axis]:
    # Complex integers are pairs along the last axis.
    parts = operand.dtype.parts if operand.samples else 1
    return [(stride * parts, length) for stride, length in signature.x_grid]


def _warn(text: str) -> None:
    """Warns at the first line outside tpcc in the call stack, since Python warns only once for each line."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith("tpcc."):
        level, frame = level + 1, frame.f_back
    warnings.warn(text, stacklevel=level)

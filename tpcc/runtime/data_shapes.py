"""Fits the array in a file to the operand of a kernel. No value is left over, and none is made up.

A file with no shape, such as raw samples, has the layout "stream". That is unrelated to a kernel's streams.
"""

from __future__ import annotations

import warnings
from itertools import accumulate
from math import prod
from operator import mul

from tpcc.data.contents import Layout
from tpcc.errors import Error
from tpcc.formula.inspection import input_axes
from tpcc.formula.nodes import Formula
from tpcc.kernel.axes import suited_shape, suits
from tpcc.kernel.grid import grid_of
from tpcc.kernel.signature import Operand
from tpcc.runtime.arrays import Array, array_shape


def _fits_but_for_unit_axes(array: Array, operand: Operand) -> bool:
    """A single row or column stands for a list, and the reverse."""
    return array.squeeze().shape == tuple(n for n in array_shape(operand) if n > 1)


def as_param(array: Array, layout: Layout, param: Operand, label: str) -> Array:
    shape = array_shape(param)
    is_stream_of_right_size = layout == "stream" and array.size == prod(shape)
    if _fits_but_for_unit_axes(array, param) or is_stream_of_right_size:
        return array.reshape(shape)
    hint = f"pick one channel, as in {label}:ch1" if layout == "channels" and array.ndim > 1 else None
    raise Error(
        f"{label} holds data of shape {array.shape}, but {param.name} needs the shape {shape}",
        hint=hint,
    )


def as_vectors(array: Array, layout: Layout, x: Operand, label: str) -> Array:
    """The last axis of the result is x, and those before it are a batch."""
    (length,) = array_shape(x)
    if array.shape[-1:] == (length,):
        return array
    if _fits_but_for_unit_axes(array, x):
        return array.reshape(length)
    is_whole_blocks = layout == "stream" and array.size % length == 0
    each_value_is_a_vector = length == 1
    if array.ndim == 1 and (each_value_is_a_vector or is_whole_blocks):
        return array.reshape(-1, length)
    if layout == "stream":
        raise Error(f"{label} has {array.size} samples, but {x.label} needs a multiple of {length}")
    if layout == "channels":
        raise Error(f"each channel of {label} has {array.shape[-1]} samples, but {x.label} needs {length}")
    # Several last axes may make up one vector, as (4, 6) does for a length of 24.
    for axis in reversed(range(array.ndim)):
        if prod(array.shape[axis:]) == length:
            return array.reshape(*array.shape[:axis], length)
    wanted = f"rows of {length} values, or {length} in all"
    raise Error(f"{label} holds data of shape {array.shape}, but {x.label} needs {wanted}")


def as_signals(array: Array, layout: Layout) -> Array:
    """For a kernel that is a stream: one signal, or one in each row or channel."""
    # If one axis holds all the values, the array is a list, a row or a column.
    is_one_signal = layout != "channels" and array.size in (1, *array.shape)
    return array.ravel() if is_one_signal else array


def check_orientation(shape: tuple[int, ...], formula: Formula, label: str) -> None:
    """Warns of an image that has the right number of values, but is transposed or has another shape."""
    if len(shape) > 1 and shape[-2] * shape[-1] == formula.cols:
        # The heights that suit the factors: for the axes (2, 3, 4), an image may be 2×12 or 6×4.
        heights = set(accumulate(input_axes(formula)[:-1], mul))
        height, width = shape[-2:]
        suits_only_on_its_side = width in heights and height not in heights
        is_row_or_column = min(height, width) <= 1
        if suits_only_on_its_side and not is_row_or_column:
            cause = f"it is {height}×{width}, but the kernel's factors suit {width}×{height}"
            warnings.warn(f"{label}: {cause}", stacklevel=2)
            return
    axes = grid_of(formula).axes
    suited = suited_shape(formula.cols, axes)
    # A file may break a plain list into lines of any length.
    if len(suited) < 2:
        return
    for first in reversed(range(len(shape))):
        last_axes = shape[first:]
        if prod(last_axes) == formula.cols and not suits(last_axes, axes):
            given, wanted = "×".join(map(str, last_axes)), "×".join(map(str, suited))
            warnings.warn(f"{label}: it is {given}, but the kernel's factors suit {wanted}", stacklevel=2)
            return

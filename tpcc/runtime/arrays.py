"""Turns what a caller gives into the arrays that the C expects, or refuses it."""

from __future__ import annotations

from ctypes import addressof, c_char
from itertools import accumulate
from math import log2, prod
from operator import mul
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tpcc.errors import Error
from tpcc.kernel.arithmetic import Modular
from tpcc.kernel.dtypes import BFLOAT16, DType
from tpcc.kernel.short_floats import rounded, short_dtype, widened
from tpcc.kernel.signature import Operand

Array = NDArray[Any]
CACHE_LINE = 64
# The length of the guard on each side of a buffer, which shows a write outside it.
GUARD_BYTES = 256
# All ones is a NaN and is above almost every modulus, so memory that is read before it is written spoils y.
FILL = 0xFF


class ContractBroken(Exception):
    """A kernel has misused memory. The message follows the word "it", as in "it writes outside y"."""


def numpy_dtype(dtype: DType) -> np.dtype[Any]:
    """NumPy has no complex integers, so a complex integer type gives the type of one of its parts."""
    is_numpy_complex = dtype.is_complex and dtype.scalar.is_floating
    return np.dtype(dtype.name if is_numpy_complex else dtype.scalar.numpy_name)


def array_dtype(operand: Operand) -> np.dtype[Any]:
    if operand.scalar.is_short_float:
        return short_dtype(operand.scalar)
    return np.dtype(operand.samples.numpy_name) if operand.samples else numpy_dtype(operand.dtype)


def array_shape(operand: Operand) -> tuple[int, ...]:
    """NumPy has no complex integers or short floats, so such samples are re, im pairs along the axis.

    A param that is one number is held as a list of one.
    """
    *rows, length = operand.shape or (1,)
    return (*rows, length * operand.dtype.parts if operand.samples else length)


def aligned_empty(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    raw = np.empty(prod(shape) * dtype.itemsize + CACHE_LINE, np.uint8)
    # Several times quicker than asking the array for its address.
    address = addressof(c_char.from_buffer(raw.data))
    return np.ndarray(shape, dtype, raw, offset=-address % CACHE_LINE)


def empty_y(operand: Operand) -> Array:
    return aligned_empty(array_shape(operand), array_dtype(operand))


def empty_result(shape: tuple[int, ...], dtype: np.dtype[Any], x: Array, axis: int) -> Array:
    """Row-major if the vectors lie along the last axis. Otherwise its axes lie in memory as those of x do."""
    if axis == x.ndim - 1:
        return aligned_empty(shape, dtype)
    outermost_first = sorted(range(x.ndim), key=lambda i: -abs(x.strides[i]))
    as_in_memory = aligned_empty(tuple(shape[i] for i in outermost_first), dtype)
    inverse_order = np.argsort(outermost_first)
    return as_in_memory.transpose(inverse_order)


def converted(value: object, operand: Operand, keeps_strides: bool = False) -> Array:
    """An aligned array of the operand's type, contiguous by default. A `value` that is one is not copied."""
    name, arithmetic = operand.label, operand.dtype.arithmetic
    array = _as_array(value, name, arithmetic.is_exact)
    if array.itemsize == 2 and array.dtype.name == "bfloat16" and operand.samples != BFLOAT16:
        array = widened(array, BFLOAT16)
    if isinstance(arithmetic, Modular):
        residues = arithmetic.reduced(array)
        if residues is None:
            raise Error(f"{name} must hold integers, as the kernel works modulo {arithmetic.modulus}")
        array = residues
    elif operand.scalar.is_short_float:
        array = _as_short_floats(array, operand)
    elif operand.samples:
        _check_samples(array, operand)
    else:
        _check_numbers(array, operand)
    array = np.asarray(array, dtype=array_dtype(operand), order="K" if keeps_strides else "C")
    return array if array.flags.aligned else array.copy()


def _as_array(value: object, name: str, is_exact: bool) -> Array:
    if isinstance(value, np.ma.MaskedArray) and value.mask.any():
        raise Error(f"{name} has masked entries", hint="give them values with its filled method")
    try:
        if is_exact and not isinstance(value, np.ndarray):
            # NumPy would round a list that mixes huge and negative integers to floats.
            return np.asarray(value, dtype=object)
        array = np.asarray(value)
        if array.dtype.kind == "O" and not is_exact:
            return _from_objects(array)
    except (TypeError, ValueError, OverflowError):
        raise Error(f"{name} is not a rectangular array of numbers") from None
    return array


def _check_numbers(array: Array, operand: Operand) -> None:
    name, dtype = operand.label, operand.dtype
    if array.dtype.kind not in "biufc":  # Boolean, signed, unsigned, floating or complex.
        raise Error(f"{name} holds {array.dtype.name}, not numbers")
    if array.dtype.kind == "c" and not dtype.is_complex:
        hint = "compile it with a complex dtype, or pass the real part"
        # The count of real numbers in an element, along the last axis, in the last two axes, and so on.
        # For the shape (3, 4) these are 2, 8 and 24.
        counts_as_pairs = accumulate(reversed(array.shape), mul, initial=2)
        if operand.elements in counts_as_pairs:
            is_double = array.itemsize == np.dtype(np.complex128).itemsize
            part = "float" if is_double else f"np.{array.real.dtype}"
            hint = f"it takes pairs re, im: pass {name}.view({part})"
        raise Error(f"{name} is complex, but the kernel takes {dtype.name} there", hint=hint)


def _check_samples(array: Array, operand: Operand) -> None:
    name, samples = operand.label, array_dtype(operand)
    if not array.size or np.can_cast(array.dtype, samples):
        return
    holds_integers = array.dtype.kind in "iu"
    if not holds_integers:
        hint = "round it first; complex samples are re, im pairs along the axis"
        unit = operand.dtype.arithmetic.unit
        if unit != 1:
            hint = f"multiply it by 2^{-log2(unit):.0f} and {hint}"
        raise Error(f"{name} holds {array.dtype.name}, but the kernel takes {samples} there", hint=hint)
    limits = np.iinfo(samples)
    if int(array.min()) < limits.min or int(array.max()) > limits.max:
        raise Error(f"{name} holds values from {array.min()} to {array.max()}, which do not fit {samples}")


def _as_short_floats(array: Array, operand: Operand) -> Array:
    """An array of uint16 holds their bits. Other real numbers are rounded."""
    samples = operand.scalar
    if array.dtype.name in (samples.numpy_name, "uint16"):
        native = array.astype(array.dtype.newbyteorder("="), copy=False)
        return native.view(short_dtype(samples))
    if array.dtype.kind not in "biuf":
        hint = "complex samples are re, im pairs along the axis" if array.dtype.kind == "c" else None
        cause = f"{operand.label} holds {array.dtype.name}, but the kernel takes {samples.numpy_name} there"
        raise Error(cause, hint=hint)
    return rounded(array, samples)


def _from_objects(array: Array) -> Array:
    # Adding 0 rejects None and text, which a cast would turn into NaN or parse.
    numbers = np.asarray(array + 0, dtype=np.complex128)
    return numbers if numbers.imag.any() else numbers.real


def to_c_layout(array: Array, operand: Operand) -> Array:
    """In the split layout, each vector or matrix becomes its re plane and then its im plane.

    So a batch of 5 vectors of 8 elements gets the shape (5, 2, 8).
    """
    if not operand.is_split:
        return array
    parts = (array[..., ::2], array[..., 1::2]) if operand.samples else (array.real, array.imag)
    return np.stack(parts, axis=-1 - len(array_shape(operand)))


def from_c_layout(array: Array, operand: Operand) -> Array:
    """Undoes `to_c_layout`, for an array of vectors whose memory the kernel has filled."""
    if not operand.is_split:
        return array
    scalars = array if operand.samples else array.view(operand.scalar.numpy_name)
    planes = scalars.reshape(*array.shape[:-1], 2, operand.elements)
    return np.ascontiguousarray(planes.swapaxes(-1, -2)).view(array.dtype).reshape(array.shape)


def as_numbers(array: Array, operand: Operand) -> Array:
    """Samples and fixed point as the real or complex numbers that they stand for."""
    arithmetic = operand.dtype.arithmetic
    if not (operand.samples and arithmetic.has_complex_numbers):
        return array
    if operand.samples.is_short_float:
        array = widened(array, operand.samples).astype(np.float64, order="C")
    scalars = array * arithmetic.unit
    return np.asarray(scalars).view(np.complex128 if operand.dtype.is_complex else np.float64)


def random_values(operand: Operand, generator: np.random.Generator, batch: tuple[int, ...] = ()) -> Array:
    shape, dtype = batch + array_shape(operand), operand.dtype
    if isinstance(dtype.arithmetic, Modular):
        allowed = dtype.arithmetic.values
        residues = generator.integers(allowed.start, allowed.stop, shape, dtype.scalar.numpy_name)
        return residues.astype(array_dtype(operand))
    if operand.scalar.is_short_float:
        return rounded(generator.standard_normal(shape), operand.scalar)
    if operand.samples:
        limits = np.iinfo(array_dtype(operand))
        return generator.integers(limits.min, limits.max, shape, endpoint=True).astype(limits.dtype)
    values: Array = generator.standard_normal(shape)
    if dtype.is_complex:
        values = values + 1j * generator.standard_normal(shape)
    return values.astype(numpy_dtype(dtype))

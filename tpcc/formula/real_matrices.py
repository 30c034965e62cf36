"""How the interpreter applies a real matrix, whose algorithm needs data with no imaginary part."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tpcc.errors import Error
from tpcc.formula.fields import Array, ComplexNumbers, Field


def on_both_parts(
    name: str, matrix: Callable[[ComplexNumbers, Array], Array], field: Field, x: Array
) -> Array:
    """Applies a real matrix to complex x: to the real parts and to the imaginary parts, separately."""
    if not isinstance(field, ComplexNumbers):
        raise Error(f"{name} has no meaning under a modulus")
    if not field.has_imaginary_part(x):
        return matrix(field, x)
    y = matrix(field, np.concatenate((field.real(x), field.imaginary(x)), axis=2))
    return field.combine(*np.split(y, 2, axis=2))


def interleaved(field: ComplexNumbers, z: Array) -> Array:
    """Complex numbers as re, im pairs."""
    outer, n, inner = z.shape
    return np.stack((field.real(z), field.imaginary(z)), axis=2).reshape(outer, 2 * n, inner)


def paired(field: ComplexNumbers, x: Array) -> Array:
    """re, im pairs as complex numbers."""
    return field.combine(x[:, 0::2], x[:, 1::2])

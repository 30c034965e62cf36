"""SciPy's transforms along one axis of an array, each as one formula.

`scale` says what divides the result: "none" of the transform's length, its square root ("half"), or the
"whole" of it.
"""

from __future__ import annotations

from functools import lru_cache
from math import sqrt

import numpy as np

from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.runtime.arrays import Array
from tpcc.runtime.kernel import Kernel, load_kernel

# The ends that SciPy's `orthogonalize` multiplies by sqrt(2) in x, and divides by it in y.
_ORTHOGONAL_ENDS: dict[tuple[str, int], tuple[list[int], list[int]]] = {
    ("DCT", 1): ([0, -1], [0, -1]),
    ("DCT", 2): ([], [0]),
    ("DCT", 3): ([0], []),
    ("DST", 2): ([], [-1]),
    ("DST", 3): ([-1], []),
}


def complex_dft(x: Array, axis: int, n: int, sign: int, scale: str) -> Array:
    return _along(axis, f"{_factor(n, scale)} * F({n}, {sign})", _complex_type(x), _resized(x, axis, n))


def to_half_spectrum(x: Array, axis: int, n: int, sign: int, scale: str) -> Array:
    parts = _along(axis, f"{_factor(n, scale)} * RDFT({n})", _real_type(x), _resized(x, axis, n))
    if axis == x.ndim - 1:
        y = parts.view(_complex_type(x))
    else:
        real, imaginary = (parts[_at(axis, slice(part, None, 2))] for part in (0, 1))
        y = np.empty_like(real, _complex_type(x))
        y.real, y.imag = real, imaginary
    return y.conj() if sign > 0 else y


def from_half_spectrum(x: Array, axis: int, n: int, sign: int, scale: str) -> Array:
    bins = _resized(x, axis, n // 2 + 1)
    bins = bins.conj() if sign < 0 else bins
    if axis == x.ndim - 1:
        parts = np.ascontiguousarray(bins, _complex_type(x)).view(_real_type(x))
    else:
        parts = np.stack([bins.real, bins.imag], axis + 1).reshape(*x.shape[:axis], -1, *x.shape[axis + 1 :])
    return _along(axis, f"({n} * {_factor(n, scale)}) * IRDFT({n})", _real_type(x), parts)


def trigonometric(x: Array, axis: int, n: int, symbol: str, kind: int, scale: str, orthogonal: bool) -> Array:
    period = 2 * n if kind > 1 else 2 * (n - 1) if symbol == "DCT" else 2 * (n + 1)
    dtype = _complex_type(x) if x.dtype.kind == "c" else _real_type(x)
    x_ends, y_ends = _ORTHOGONAL_ENDS.get((symbol, kind), ([], [])) if orthogonal else ([], [])
    x = _resized(x, axis, n)
    if x_ends:
        x = x.astype(dtype)
        x[_at(axis, x_ends)] *= sqrt(2)
    y = _along(axis, f"{_factor(period, scale)} * {symbol}({n}, {kind})", dtype, x)
    if y_ends:
        y[_at(axis, y_ends)] /= sqrt(2)
    return y


def _along(axis: int, formula: str, dtype: str, x: Array) -> Array:
    return _kernel(formula, dtype, batch=axis < x.ndim - 1)(x, axis=axis - x.ndim)


@lru_cache(maxsize=64)
def _kernel(formula: str, dtype: str, batch: bool) -> Kernel:
    return load_kernel(translate(Request(formula, Options(batch=batch), dtype)))


def _factor(length: int, scale: str) -> str:
    return {"none": "1", "half": f"(1/sqrt({length}))", "whole": f"(1/{length})"}[scale]


def _real_type(x: Array) -> str:
    return "float32" if x.dtype.char in "efF" else "float64"


def _complex_type(x: Array) -> str:
    return "complex64" if x.dtype.char in "efF" else "complex128"


def _at(axis: int, index: slice | list[int]) -> tuple[slice | list[int], ...]:
    return (*[slice(None)] * axis, index)


def _resized(x: Array, axis: int, n: int) -> Array:
    """Truncates the axis or pads it with zeros, to n elements."""
    missing = n - x.shape[axis]
    return (
        np.pad(x, [(0, missing * (i == axis)) for i in range(x.ndim)])
        if missing > 0
        else x[_at(axis, slice(n))]
    )

"""Arrays of float16 and bfloat16. NumPy lacks bfloat16, so that comes from ml_dtypes, or stays bits."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tpcc.kernel.dtypes import FLOAT16, ScalarType

Array = NDArray[Any]
_SIGN = 0x8000


@cache
def short_dtype(samples: ScalarType) -> np.dtype[Any]:
    if samples == FLOAT16:
        return np.dtype(np.float16)
    try:
        from ml_dtypes import bfloat16
    except ImportError:
        return np.dtype(np.uint16)
    dtype: np.dtype[Any] = np.dtype(bfloat16)
    return dtype


def widened(array: Array, samples: ScalarType) -> Array:
    """The exact values as float32. The array holds short floats or their bits."""
    bits = array.view(np.uint16)
    if samples == FLOAT16:
        return bits.view(np.float16).astype(np.float32)
    return np.asarray(bits.astype(np.uint32) << np.uint32(16)).view(np.float32)


def rounded(values: Array, samples: ScalarType) -> Array:
    """The short floats nearest to real numbers, with ties to even."""
    with np.errstate(all="ignore"):
        if samples == FLOAT16:
            return values.astype(np.float16)
        # ml_dtypes would round twice, by way of float32.
        doubles = values.astype(np.float64)
        # A bfloat16 has 8 significant bits, and its last place is never below 2^−133.
        last_place = np.maximum(np.frexp(doubles)[1] - 8, -133)
        nearest = np.ldexp(np.rint(np.ldexp(doubles, -last_place)), last_place).astype(np.float32)
    high_halves = np.asarray(np.asarray(nearest).view(np.uint32) >> np.uint32(16))
    return high_halves.astype(np.uint16).view(short_dtype(samples))


def past_rounding(y: Array, exact: Array, samples: ScalarType) -> Array:
    """How far each exact value is from the numbers that round to its y. It is NaN where y is."""
    bits = y.view(np.uint16)
    size_bits = bits & ~np.uint16(_SIGN)
    # For rounding, infinity counts as the first power of two that is too large for the type.
    beyond = 2.0 ** (16 if samples == FLOAT16 else 128)

    def size_of(own_bits: Array) -> Array:
        return np.minimum(widened(own_bits, samples).astype(np.float64), beyond)

    with np.errstate(invalid="ignore"):
        size, above = size_of(size_bits), size_of(size_bits + np.uint16(1))
        below = np.where(size_bits == 0, -above, size_of(size_bits - np.uint16(1)))
        most = np.where(size == beyond, np.inf, (size + above) / 2)
        # The sizes are for a positive y, so the exact value changes its sign along with a negative y.
        toward_y = np.where(bits >= _SIGN, -exact, exact)
        nearest = np.clip(toward_y, (below + size) / 2, most)
        return np.where(nearest == toward_y, 0, np.abs(nearest - toward_y))

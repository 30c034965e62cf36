"""Arrays of roots of unity."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_QUARTER_PI = np.arctan(np.longdouble(1))


def roots_of_unity(order: int, exponents: ArrayLike, real_type: type[Any] = np.longdouble) -> NDArray[Any]:
    """w(order, e) = exp(−2πi·e/order) for each e, exact at ±1 and ±i and symmetric to the last bit."""
    octant, rest = np.divmod(np.asarray(exponents, dtype=np.int64) % order * 8, order)
    rest = np.where(octant & 1, order - rest, rest)
    angle = real_type(_QUARTER_PI) * (rest.astype(real_type) / real_type(order))
    near = np.cos(angle)
    far = np.where(rest == order, near, np.sin(angle))
    is_steep = (octant + 1) & 2
    cosine, sine = np.where(is_steep, far, near), np.where(is_steep, near, far)
    result = np.empty(octant.shape, np.result_type(real_type, np.complex64))
    # Subtracting from zero, unlike negating, never gives −0.
    result.real = np.where((octant + 2) & 4, 0 - cosine, cosine)
    result.imag = np.where(octant & 4, sine, 0 - sine)
    return result

"""Arrays of roots of unity, w(order, e) = exp(−2πi·e/order).

Exponents are reduced to the first octant as integers, so the roots are exact at ±1 and ±i, and symmetric to
the last bit.
"""

from __future__ import annotations

from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tpcc.formula import double_double as dd
from tpcc.formula.double_double import Pair

_QUARTER_PI = Fraction("0.78539816339744830961566084581987572104929234984377645524373614807695")
# A table holds the cosines and sines of this many equal steps through the first octant: the anchors.
_ANCHORS = 512
# That table is worked out in fixed point, with more bits than the 106 of a pair of doubles.
_FIXED_BITS = 160
# Below this, a product of two exponents fits in int64. Larger orders take Python's integers.
_LEAST_LONG_ORDER = 1 << 31


def as_exponents(order: int, exponents: ArrayLike) -> NDArray[Any]:
    """The exponents modulo the order, in a type that can hold the product of two of them."""
    if order < _LEAST_LONG_ORDER:
        return np.asarray(np.asarray(exponents) % order, np.int64)
    return np.asarray(np.asarray(exponents, object) % order, object)


def quadratic_exponents(order: int, constant: int, linear: int, quadratic: int, j: ArrayLike) -> NDArray[Any]:
    """constant + linear·j + quadratic·j², modulo the order."""
    j = as_exponents(order, j)
    slope = (quadratic % order * j + linear % order) % order
    return as_exponents(order, slope * j + constant % order)


def roots_of_unity(order: int, exponents: ArrayLike, real_type: type[Any] = np.float64) -> NDArray[Any]:
    """From the system's sine and cosine, which is quick. The last bit depends on the system."""
    octant, fraction = _in_first_octant(order, exponents)
    high, low = dd.from_fraction(_QUARTER_PI)
    angle = (real_type(high) + real_type(low)) * (fraction.high.astype(real_type) + fraction.low)
    result = np.empty(octant.shape, np.result_type(real_type, np.complex64))
    result.real, result.imag = _unfolded(octant, fraction, np.cos(angle), np.sin(angle))
    return result


def wide_roots_of_unity(order: int, exponents: ArrayLike) -> tuple[Pair, Pair]:
    """The real and imaginary parts to about 85 bits, the same on every machine.

    The angle is the nearest anchor plus a small rest. The cosine and sine of the rest come from their Taylor
    series, whose later terms are small enough for plain doubles. The angle-sum formulas join the two.
    """
    octant, fraction = _in_first_octant(order, exponents)
    nearest = np.rint(fraction.high * _ANCHORS)
    past_anchor = dd.add(fraction, Pair(-nearest / _ANCHORS, 0.0))
    rest = dd.multiply(past_anchor, dd.from_fraction(_QUARTER_PI))  # In radians.
    square = dd.multiply(rest, rest)
    s = square.high
    sine = dd.add(rest, Pair(rest.high * s * (-1 / 6 + s * (1 / 120 - s / 5040)), 0.0))
    cosine = dd.add(Pair(1.0, s * s * (1 / 24 - s / 720)), Pair(-s / 2, -square.low / 2))
    cosines, sines = _anchors()
    anchor = nearest.astype(np.int64)
    anchor_cosine, anchor_sine = Pair(*cosines[:, anchor]), Pair(*sines[:, anchor])
    whole_cosine = dd.add(dd.multiply(anchor_cosine, cosine), dd.negate(dd.multiply(anchor_sine, sine)))
    whole_sine = dd.add(dd.multiply(anchor_sine, cosine), dd.multiply(anchor_cosine, sine))
    real_high, imaginary_high = _unfolded(octant, fraction, whole_cosine.high, whole_sine.high)
    real_low, imaginary_low = _unfolded(octant, fraction, whole_cosine.low, whole_sine.low)
    return Pair(real_high, real_low), Pair(imaginary_high, imaginary_low)


def _in_first_octant(order: int, exponents: ArrayLike) -> tuple[NDArray[np.int64], Pair]:
    """Each root's octant, and its angle from the nearest axis as a fraction of π/4."""
    eighths = as_exponents(order, exponents) * 8
    octant, past = np.asarray(eighths // order, np.int64), eighths % order
    # In an odd octant, the nearest axis lies ahead.
    rest = np.where(octant & 1, order - past, past)
    if order < _LEAST_LONG_ORDER:
        return octant, dd.divide(Pair(rest.astype(np.float64), 0.0), Pair(float(order), 0.0))
    fractions = np.array([dd.from_fraction(Fraction(r, order)) for r in rest.flat]).reshape(*rest.shape, 2)
    return octant, Pair(fractions[..., 0], fractions[..., 1])


def _unfolded(octant: NDArray[np.int64], fraction: Pair, cosine: Any, sine: Any) -> tuple[Any, Any]:
    """The real and imaginary parts, from the cosine and the sine in the first octant."""
    # At exactly π/4, the two must have the same bits.
    sine = np.where((fraction.high == 1) & (fraction.low == 0), cosine, sine)
    # The octants 1, 2, 5 and 6 are steep, 2 to 5 are on the left, and 4 to 7 are in the second half turn.
    is_steep, is_left, is_late = (octant + 1) & 2, (octant + 2) & 4, octant & 4
    cosine, sine = np.where(is_steep, sine, cosine), np.where(is_steep, cosine, sine)
    # The imaginary part is −sin, so it is positive in the second half turn.
    # Subtracting from zero, unlike negating, never gives −0.
    return np.where(is_left, 0 - cosine, cosine), np.where(is_late, sine, 0 - sine)


@cache
def _anchors() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The anchors' cosines and sines. Each array has a row of high parts and a row of low parts."""
    one = 1 << _FIXED_BITS
    step = int(_QUARTER_PI * one / _ANCHORS)
    # The terms step^k / k! of the series for the cosine and the sine.
    terms = [one]
    while terms[-1]:
        terms.append((terms[-1] * step // len(terms)) >> _FIXED_BITS)
    c = sum(terms[0::4]) - sum(terms[2::4])
    s = sum(terms[1::4]) - sum(terms[3::4])
    # Each point is the one before it, turned by one step.
    points = [(one, 0)]
    for _ in range(_ANCHORS):
        x, y = points[-1]
        points.append(((x * c - y * s) >> _FIXED_BITS, (x * s + y * c) >> _FIXED_BITS))
    cosines = np.array([dd.from_fraction(x) for x, _ in points]).T / float(one)
    sines = np.array([dd.from_fraction(y) for _, y in points]).T / float(one)
    return cosines, sines

"""Arithmetic on arrays of numbers that are each the sum of two doubles, which gives about 100 bits.

Only +, −, × and ÷ of real doubles are used, one at a time. IEEE 754 fixes those, so the results have the same
bits on every machine. NumPy's complex products, its sines and `long double` do not.
"""

from __future__ import annotations

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]
# A double has 53 bits. Rounding 27 of them away leaves a half of 26 bits, and a product of halves is exact.
_DROPPED_BITS = 27


class Pair(NamedTuple):
    """high + low, where high is the nearest double to the sum."""

    high: Any
    low: Any


def from_fraction(x: Fraction | int) -> Pair:
    high = x.numerator / x.denominator
    high_numerator, high_denominator = high.as_integer_ratio()
    # x − high, over their common denominator.
    low_numerator = x.numerator * high_denominator - high_numerator * x.denominator
    return Pair(high, low_numerator / (x.denominator * high_denominator))


def negate(a: Pair) -> Pair:
    return Pair(-a.high, -a.low)


def add(a: Pair, b: Pair) -> Pair:
    """By Knuth's exact sum of the high parts. If they cancel, it is accurate only relative to |a| + |b|."""
    total = a.high + b.high
    from_b = total - a.high
    error = (a.high - (total - from_b)) + (b.high - from_b)
    return normalized(total, error + (a.low + b.low))


def multiply(a: Pair, b: Pair) -> Pair:
    """Dekker's exact product of the high parts."""
    product = a.high * b.high
    (a1, a2), (b1, b2) = _halves(a.high), _halves(b.high)
    error = a1 * b1 - product + a1 * b2 + a2 * b1 + a2 * b2
    return normalized(product, error + (a.high * b.low + a.low * b.high))


def divide(a: Pair, b: Pair) -> Pair:
    first = a.high / b.high
    rest = add(a, multiply(Pair(-first, 0.0), b))
    return normalized(first, rest.high / b.high)


def normalized(large: Any, small: Any) -> Pair:
    """large + small as a pair: the rounded sum, and its rounding error."""
    high = large + small
    return Pair(high, small - (high - large))


def _halves(x: Any) -> tuple[Doubles, Doubles]:
    """Splits x into two halves of 26 bits. The usual way, a product with 2^27 + 1, overflows for large x."""
    bits = np.asarray(x, np.float64).view(np.int64)
    unit = 1 << _DROPPED_BITS
    # This rounds the mantissa to a multiple of the unit.
    upper = ((bits + unit // 2) & -unit).view(np.float64)
    return upper, x - upper

"""The root, the logarithms and the angle of z = x + iy. Each has a cut along the negative real axis.

On the cut, the sign of the zero y tells the side.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache

from tpcc.formula import reals
from tpcc.rules.operators.conditions import equal, greater, is_infinite, less
from tpcc.rules.operators.scalar_code import Complex, Value

# For each width: a number beyond 2^±limit is divided by 2^±step, which brings its square into range.
_LIMIT_AND_STEP = {32: (50, 88), 64: (400, 716)}

_BASES = {"log2": 2, "log10": 10}


class _Normalized:
    """z divided by a power of two, its unit. For an ordinary z the unit is 1."""

    def __init__(self, z: Complex) -> None:
        across, up = map(abs, z.parts)
        limit, self._step = _LIMIT_AND_STEP[z.re.code.bits]
        self._is_huge, self._is_tiny = greater(across + up, 2.0**limit), less(across + up, 2.0**-limit)
        factor = self.of_unit(lambda unit: 1 / unit)
        self.across, self.up = across * factor, up * factor
        squares = self.across * self.across + self.up * self.up
        # An infinity wins even over a NaN.
        self.squared_modulus = (is_infinite(across) | is_infinite(up)).select(math.inf, squares)

    def of_unit(self, function: Callable[[float], float]) -> Value:
        """function(unit). The unit has only three values, so the C selects one of three constants."""
        if_huge, if_tiny, otherwise = (function(2.0**k) for k in (self._step, -self._step, 0))
        return self._is_huge.select(if_huge, self._is_tiny.select(if_tiny, otherwise))


def angle(z: Complex) -> Value:
    x, y = z.parts
    return x.code.apply("atan2", y, x)


def sqrt(z: Complex) -> Complex:
    """The root's larger part is √((|z| + |x|)/2), and the product of its parts is y/2."""
    apply = z.re.code.apply
    (x, y), scaled = z.parts, _Normalized(z)
    modulus = apply("sqrt", scaled.squared_modulus)
    larger = apply("sqrt", (modulus + scaled.across) * 0.5) * scaled.of_unit(math.sqrt)
    smaller = equal(larger, 0).select(0, abs(y) / (larger + larger))
    larger, smaller = (is_infinite(y).select(math.inf, part) for part in (larger, smaller))
    is_left = less(x, 0)
    return Complex(is_left.select(smaller, larger), apply("copysign", is_left.select(larger, smaller), y))


def logarithm(name: str, z: Complex) -> Complex:
    """log(|z|²)/2 + i·angle(z). `name` is log, log2 or log10."""
    # The constants are computed exactly, since math.log might give different C on another machine.
    divisor = _natural_log(_BASES[name]) if name in _BASES else Fraction(1)
    scaled, log_of_e = _Normalized(z), float(1 / divisor)
    twice = z.re.code.apply(name, scaled.squared_modulus) + _lost_near_1(scaled) * log_of_e
    of_unit = scaled.of_unit(lambda unit: float(_natural_log(unit) / divisor))
    return Complex(twice * 0.5 + of_unit, angle(z) * log_of_e)


@cache
def _natural_log(number: float) -> Fraction:
    return reals.log(Fraction(number), Fraction(0))[0]


def _lost_near_1(scaled: _Normalized) -> Value:
    """The part of log(|z|²) that is lost when |z|² is rounded. Near |z| = 1, that may be all of it."""
    rounded = scaled.squared_modulus
    larger = rounded.code.apply("at_least", scaled.across, scaled.up)
    smaller = rounded.code.apply("at_most", scaled.across, scaled.up)
    # |z|² − 1 = 2d + d² + smaller². The largest terms cancel first, which is exact or nearly so.
    d = larger - 1
    lost = (d + d - (rounded - 1)) + d * d + smaller * smaller
    is_near = greater(rounded, 0.5) & less(rounded, 2)
    return is_near.select(lost / rounded, 0)

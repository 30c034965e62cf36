"""x^y, as exp(y·log(x)).

An error in the exponent y·log(x) is a relative error of the result, and that exponent may be 745. So the
logarithm needs ten more bits than a number has. It is carried in pairs: a high part, and a small low part.
"""

from __future__ import annotations

from math import inf, nan

from tpcc.elementary.basic import clamped, flipped, magnitude, nearest
from tpcc.elementary.coefficients import ATANH_TAIL, LN2_PIECES, THIRD_PIECES
from tpcc.elementary.exponentials import exp_near_0, finite_limit, normal_limit, reduced, scaled
from tpcc.elementary.logarithms import is_positive_and_normal, split_normal, split_positive
from tpcc.elementary.values import Real, fma, fnma, polynomial, settled, unless_all, where

Pair = tuple[Real, Real]

# About 1/√2, which makes the largest |log(m)| least.
_LEAST_MANTISSA = 0.70703125


def _upper_half(a: Real) -> Real:
    """The leading bits of a. They are so few that a product of two such numbers is exact."""
    dropped = a.trace.fraction_bits // 2 + 1
    return (a.bits() & (-1 << dropped)).as_real()


def _product(a: Real, b: Real) -> Pair:
    """a·b as high − excess. Neither part changes if the C compiler fuses it with a later sum."""
    if a.trace.has("fma"):
        high = settled(fma(a, b, 0))
        return high, fnma(a, b, high)
    a_upper, b_upper = _upper_half(a), _upper_half(b)
    return a_upper * b_upper, fma(a_upper, b_upper - b, (a_upper - a) * b)


def _sum(larger: Real, smaller: Real) -> Pair:
    """The rounded sum, and what it has lost."""
    high = settled(larger + smaller)
    return high, smaller - settled(high - larger)


def _half_log(exponent: Real, m: Real) -> Pair:
    """Half of log(2^exponent·m), as high + low. Half of log(m) is atanh(s), with s = (m − 1)/(m + 1)."""
    trace = m.trace
    f = settled(m - 1)
    inverse = 1 / (m + 1)
    s = settled(f * inverse)
    # The remainder of the division is f − s·(2 + f).
    sf, sf_excess = _product(s, f)
    s_low = (settled(fnma(s, 2, f) - sf) + sf_excess) * inverse

    # The second term of the series, s³/3, also needs a pair.
    third, third_low = THIRD_PIECES[trace.width]
    square, square_excess = _product(s, s)
    cube, cube_excess = _product(square, s)
    cube_excess = fma(square_excess, s, cube_excess)
    term, term_excess = _product(cube, trace.real(third))
    term_excess = fma(cube_excess, third, term_excess)

    z = s * s
    later_terms = fma(polynomial(z, ATANH_TAIL[trace.width]), z, third_low) * (z * s)
    # The slope of atanh is 1 + z + z² + …
    small = fma(fma(z, z, z), s_low, s_low) - term_excess

    ln2, ln2_low = LN2_PIECES[trace.width]
    high, first_lost = _sum(exponent * (ln2 / 2), s)
    high, second_lost = _sum(high, term)
    return high, fma(exponent, ln2_low / 2, first_lost + second_lost + small) + later_terms


def _log_of_power(exponent_and_mantissa: Pair, y: Real) -> Pair:
    """y·log(x) as high + low, from the exponent and the mantissa of x."""
    log_high, log_low = _half_log(*exponent_and_mantissa)
    high, excess = _product(log_high, y + y)
    return high, log_low * (y + y) - excess


def power(x: Real, y: Real) -> Real:
    high, low = _log_of_power(split_normal(x, _LEAST_MANTISSA), y)
    unless_all(is_positive_and_normal(x) & (magnitude(high + low) < normal_limit(x.trace)), pow_of_any)
    n, r = reduced(high, low)
    return exp_near_0(r) * n.power


def _power_of_positive(x: Real, y: Real) -> Real:
    trace = x.trace
    # With a larger y, every x but 1 gives 0 or infinity anyway.
    y = clamped(y, 2.0 ** (trace.fraction_bits + 16))
    high, low = _log_of_power(split_positive(x, _LEAST_MANTISSA), y)
    limit = finite_limit(trace) + 1
    n, r = reduced(clamped(high, limit), where(magnitude(high) < limit, low, 0))
    return scaled(exp_near_0(r), n.value)


def pow_of_any(x: Real, y: Real) -> Real:
    size = magnitude(x)
    is_finite = size <= x.trace.largest
    # This has the sign of y·log|x|.
    direction = (size - 1) * y
    at_0_or_infinity = where(direction > 0, inf, where(direction < 0, 0, nan))
    result = where((size > 0) & is_finite, _power_of_positive(size, y), at_0_or_infinity)

    is_whole = nearest(y).equals(y)
    half = y * 0.5
    if_whole = where(nearest(half).equals(half), result, flipped(result, x.bits()))
    result = where(is_whole, if_whole, where((x < 0) & is_finite, nan, result))
    return where(x.equals(1) | y.equals(0), 1, result)

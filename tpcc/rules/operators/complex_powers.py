"""z^w for complex elements, by NumPy's methods: products for a small whole w, and else exp(w·log(z))."""

from __future__ import annotations

from fractions import Fraction
from math import nan

from tpcc.rules.operators.complex_arithmetic import product, quotient
from tpcc.rules.operators.complex_exponentials import exp
from tpcc.rules.operators.complex_logarithms import logarithm, sqrt
from tpcc.rules.operators.conditions import equal, greater, is_zero, less
from tpcc.rules.operators.scalar_code import Number, Value

_LARGEST_COUNT = 99
EXPONENTS_BY_PRODUCTS = range(-_LARGEST_COUNT, _LARGEST_COUNT + 1)


def power(z: Number, w: Number) -> Number:
    known = w.re.constant if w.im is None else None
    if known == Fraction(1, 2):
        return sqrt(z)
    count = next((count for count in EXPONENTS_BY_PRODUCTS if count == known), None)
    if count is not None:
        result = _by_products(z, abs(count))
        return result if count >= 0 else _with_powers_of_zero(_reciprocal(result), z, w)
    result = exp(product(Number(*w.parts), logarithm("log", z)))
    if w.re.constant is not None:
        return _with_powers_of_zero(result, z, w)
    result = _with_powers_of_zero(_with_whole_powers(result, z, w), z, w)
    return is_zero(w).select_number(_one(z), result)


def _one(like: Number) -> Number:
    return Number(like.re.code.value(1))


def _reciprocal(z: Number) -> Number:
    return quotient(_one(z), z)


def _by_products(z: Number, count: int) -> Number:
    result = _one(z)
    for bit in f"{count:b}":
        result = product(result, result)
        if bit == "1":
            result = product(result, z)
    return result


def _with_powers_of_zero(result: Number, z: Number, w: Number) -> Number:
    """0^w is 0 if w has a positive real part, and else NaN."""
    part = greater(w.re, 0).select(0, nan)
    return is_zero(z).select_number(Number(part, part), result)


def _with_whole_powers(result: Number, z: Number, w: Number) -> Number:
    """Takes products where w, which is known only at run time, turns out to be small and whole."""
    re, im = w.parts
    is_whole = equal(re.code.apply("floor", re), re) & equal(im, 0) & less(abs(re), _LARGEST_COUNT + 1)
    whole = _by_selected_products(z, is_whole.select(abs(re), 1))
    return is_whole.select_number(less(re, 0).select_number(_reciprocal(whole), whole), result)


def _by_selected_products(z: Number, count: Value) -> Number:
    """As `_by_products`, for a count from 1. After each step, the result is z to the count's leading bits."""
    result = z
    for place in reversed(range(_LARGEST_COUNT.bit_length() - 1)):
        earlier, leading = (count.code.apply("floor", count * 0.5**bits) for bits in (place + 1, place))
        square = product(result, result)
        stepped = equal(leading, earlier + earlier).select_number(square, product(square, z))
        result = equal(earlier, 0).select_number(z, stepped)
    return result

"""z^w for complex elements, by NumPy's methods: products for a small whole w, and else exp(w·log(z))."""

from __future__ import annotations

from fractions import Fraction
from math import nan

from tpcc.rules.operators.complex_arithmetic import product, quotient
from tpcc.rules.operators.complex_exponentials import exp
from tpcc.rules.operators.complex_logarithms import logarithm, sqrt
from tpcc.rules.operators.conditions import equal, greater, is_zero, less
from tpcc.rules.operators.scalar_code import Complex, Value

_LARGEST_COUNT = 99
EXPONENTS_BY_PRODUCTS = range(-_LARGEST_COUNT, _LARGEST_COUNT + 1)


def power(z: Complex, w: Complex) -> Complex:
    known = w.re.constant if w.im is None else None
    if known == Fraction(1, 2):
        return sqrt(z)
    count = next((count for count in EXPONENTS_BY_PRODUCTS if count == known), None)
    if count is not None:
        result = _by_products(z, abs(count))
        return result if count >= 0 else _with_powers_of_zero(_reciprocal(result), z, w)
    result = exp(product(Complex(*w.parts), logarithm("log", z)))
    if w.re.constant is not None:
        return _with_powers_of_zero(result, z, w)
    result = _with_powers_of_zero(_with_whole_powers(result, z, w), z, w)
    return is_zero(w).select_complex(_one(z), result)


def _one(like: Complex) -> Complex:
    return Complex(like.re.code.value(1))


def _reciprocal(z: Complex) -> Complex:
    return quotient(_one(z), z)


def _by_products(z: Complex, count: int) -> Complex:
    result = _one(z)
    for bit in f"{count:b}":
        result = product(result, result)
        if bit == "1":
            result = product(result, z)
    return result


def _with_powers_of_zero(result: Complex, z: Complex, w: Complex) -> Complex:
    """0^w is 0 if w has a positive real part, and else NaN."""
    part = greater(w.re, 0).select(0, nan)
    return is_zero(z).select_complex(Complex(part, part), result)


def _with_whole_powers(result: Complex, z: Complex, w: Complex) -> Complex:
    """For a w known only at run time: `result`, but a product of z's where w is small and whole."""
    re, im = w.parts
    is_whole = equal(re.code.apply("floor", re), re) & equal(im, 0) & less(abs(re), _LARGEST_COUNT + 1)
    whole = _by_selected_products(z, is_whole.select(abs(re), 1))
    return is_whole.select_complex(less(re, 0).select_complex(_reciprocal(whole), whole), result)


def _by_selected_products(z: Complex, count: Value) -> Complex:
    """As `_by_products`, for a run-time count of at least 1.

    Each step takes in one more bit of the count. For 0b1101 the result goes through z, z³, z⁶ and z¹³.
    """
    result = z
    for place in reversed(range(_LARGEST_COUNT.bit_length() - 1)):
        earlier, leading = (count.code.apply("floor", count * 0.5**bits) for bits in (place + 1, place))
        square = product(result, result)
        stepped = equal(leading, earlier + earlier).select_complex(square, product(square, z))
        result = equal(earlier, 0).select_complex(z, stepped)
    return result

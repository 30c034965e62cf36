"""Sums, products and quotients of complex elements. A missing imaginary part costs no operation."""

from __future__ import annotations

from tpcc.rules.operators.conditions import is_finite, is_zero, less
from tpcc.rules.operators.scalar_code import Complex, Value


def negated(a: Complex) -> Complex:
    return Complex(-a.re, a.im and -a.im)


def conjugate(a: Complex) -> Complex:
    return Complex(a.re, a.im and -a.im)


def added(a: Complex, b: Complex) -> Complex:
    if a.im and b.im:
        return Complex(a.re + b.re, a.im + b.im)
    return Complex(a.re + b.re, a.im or b.im)


def scaled(a: Complex, factor: Value) -> Complex:
    return Complex(a.re * factor, a.im and a.im * factor)


def product(a: Complex, b: Complex) -> Complex:
    if a.im is None:
        return scaled(b, a.re)
    if b.im is None:
        return scaled(a, b.re)
    # A purely imaginary factor, such as 1j, needs only two products. It is moved into b.
    if a.re.constant == 0:
        a, b = b, a
    (p, q), (r, s) = a.parts, b.parts
    if r.constant == 0:
        return Complex(-(q * s), p * s)
    is_times_conjugate = p == r and q == -s
    if is_times_conjugate:
        return Complex(p * p + q * q)
    return Complex(p * r - q * s, p * s + q * r)


def quotient(a: Complex, b: Complex) -> Complex:
    """Smith's method, as in NumPy. It divides by the larger part of b first, so it needs no squares."""
    if b.im is None:
        return Complex(a.re / b.re, a.im and a.im / b.re)
    factor = _common_factor(a, b)
    (p, q), (r, s) = scaled(a, factor).parts, b.parts
    # Where s is the larger part, both numbers are first multiplied by −i.
    is_steep = less(abs(r), abs(s))
    re, im = is_steep.select(q, p), is_steep.select(-p, q)
    large, small = is_steep.select(s, r), is_steep.select(-r, s)
    ratio = small / large
    divisor = large * factor + small * factor * ratio
    # NumPy divides each part by +0, whatever the signs of a zero b.
    dividend = is_zero(b).select_complex(a, Complex(re + im * ratio, im - re * ratio))
    return quotient(dividend, Complex(is_zero(b).select(0, divisor)))


def _common_factor(a: Complex, b: Complex) -> Value:
    """A power of two for both numbers. It lifts subnormal ones, and keeps sums of huge ones finite.

    The factor need not suit a huge number and a tiny one at once, since their quotient is out of range. But a
    small b is never halved, as it might become 0.
    """
    size_of_a, size_of_b = (abs(re) + abs(im) for re, im in (a.parts, b.parts))
    total, step = size_of_a + size_of_b, 2.0**a.re.code.bits
    needs_no_halving = is_finite(total) | less(size_of_b, 0.5)
    return less(total, step).select(step, needs_no_halving.select(1, 0.5))

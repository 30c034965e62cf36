"""Irrational real numbers, as fractions that are right to about 150 digits.

The first 120 digits are trusted, which is enough to recognize exact results. A sum whose first 120 digits
cancel is taken to be 0. A value that matches a simple fraction to 120 digits is taken to be that fraction.
"""

from __future__ import annotations

from fractions import Fraction
from functools import cache, lru_cache
from math import isqrt
from typing import Any

from tpcc.errors import Error

BITS = 512
_TRUSTED_BITS = 400
# The most bits in the denominator of a simple fraction.
_SIMPLE_BITS = 48
# `_may_be_simple` reads 160 bits after the point, and stops when a remainder has at most 100 bits.
_QUICK_TEST_BITS, _QUICK_STOP_BITS = 160, 100
# Extra bits, which take up the rounding errors inside mpmath.
_GUARD_BITS = 16
# Generous limits on the argument of a sine or cosine, and of an exponential.
_LARGEST_ANGLE = 2**64
_LARGEST_EXPONENT = 20_000
# I0(700) is about 10^302, which a double can still hold.
LARGEST_BESSEL = 700
ZERO = Fraction(0)


def magnitude(x: Fraction) -> int:
    """log2 |x|, to within 1."""
    return x.numerator.bit_length() - x.denominator.bit_length()


def _from_binary(mantissa: int, exponent: int) -> Fraction:
    return Fraction(mantissa << exponent) if exponent >= 0 else Fraction(mantissa, 1 << -exponent)


def rounded(x: Fraction, bits: int = BITS) -> Fraction:
    """x to about `bits` significant bits."""
    n, d = x.numerator, x.denominator
    shift = bits - magnitude(x)
    n, d = (n << shift, d) if shift >= 0 else (n, d << -shift)
    nearest_integer = (2 * n + d) // (2 * d)
    return _from_binary(nearest_integer, -shift)


def cancelling_sum(a: Fraction, b: Fraction) -> Fraction:
    """a + b, or 0 if all the trusted bits cancel."""
    total = a + b
    is_only_rounding = a and total and magnitude(total) < magnitude(a) - _TRUSTED_BITS
    return ZERO if is_only_rounding else total


def _may_be_simple(x: Fraction) -> bool:
    """A quick test that rejects most numbers. It runs Euclid's algorithm on the first bits after the point.

    The remainders usually shrink by a few bits a step. If x is a simple fraction p/q, they stay above about
    2^160 / q, which is more than _QUICK_STOP_BITS bits. Then they drop in one step to less than q.
    """
    # b/a is the part of x after the point.
    a = 1 << _QUICK_TEST_BITS
    b = (x.numerator << _QUICK_TEST_BITS) // x.denominator % a
    while b.bit_length() > _QUICK_STOP_BITS:
        a, b = b, a % b
    return b.bit_length() <= _SIMPLE_BITS + 1  # One bit is a margin.


def simple_fraction(x: Fraction) -> Fraction | None:
    """The fraction with few digits that x stands for, if there is one."""
    if not x:
        return x
    # Any huge x agrees with some integer n in all its trusted bits, and any tiny x with some 1/n.
    # Such a match means nothing, so these sizes are left out, with a wide margin.
    is_huge_or_tiny = abs(magnitude(x)) > 2 * _SIMPLE_BITS
    if is_huge_or_tiny or not _may_be_simple(x):
        return None
    n, d = x.numerator, x.denominator
    # p/q runs through the convergents of x's continued fraction.
    p, q = 1, 0
    earlier_p, earlier_q = 0, 1
    while q.bit_length() <= _SIMPLE_BITS:
        quotient, rest = divmod(n, d)
        p, earlier_p = quotient * p + earlier_p, p
        q, earlier_q = quotient * q + earlier_q, q
        # p/q differs from x by rest / (q · x.denominator), so by at most rest / |x.numerator| relative to x.
        matches_trusted_bits = rest << _TRUSTED_BITS <= abs(x.numerator)
        if matches_trusted_bits:
            return Fraction(p, q)
        n, d = d, rest
    return None


def square_root(x: Fraction) -> Fraction:
    # √x · 2^shift is an integer of about BITS bits, or more.
    shift = max(0, BITS - magnitude(x) // 2)
    return _from_binary(isqrt((x.numerator << 2 * shift) // x.denominator), -shift)


@cache
def _mpmath() -> Any:
    import mpmath

    # A context of our own leaves the caller's precision alone.
    context = mpmath.mp.clone()
    context.prec = BITS + _GUARD_BITS
    return context


def _evaluate(function: str, *arguments: Fraction) -> Fraction:
    context = _mpmath()
    value = getattr(context, function)(*(context.mpf(x.numerator) / x.denominator for x in arguments))
    sign, mantissa, exponent, _ = value._mpf_
    return _from_binary(-int(mantissa) if sign else int(mantissa), int(exponent))


@cache
def pi() -> Fraction:
    return 4 * _evaluate("atan", Fraction(1))


def exp(x: Fraction) -> Fraction:
    if abs(x) > _LARGEST_EXPONENT:
        raise Error(f"an exponential's argument must lie within ±{_LARGEST_EXPONENT:,}")
    return _evaluate("exp", x) if x else Fraction(1)


def log(re: Fraction, im: Fraction) -> tuple[Fraction, Fraction]:
    return _evaluate("log", re * re + im * im) / 2, _evaluate("atan2", im, re)


def bessel_i0(x: Fraction) -> Fraction:
    if abs(x) > LARGEST_BESSEL:
        raise Error(f"the argument of i0 must lie within ±{LARGEST_BESSEL}")
    return _evaluate("besseli", ZERO, x)


def cosh_sinh(x: Fraction) -> tuple[Fraction, Fraction]:
    return (exp(x) + exp(-x)) / 2, _evaluate("sinh", x)


def _circular(function: str, x: Fraction) -> Fraction:
    if abs(x) > _LARGEST_ANGLE:
        raise Error("an angle must lie within ±2^64")
    value = _evaluate(function, x)
    # π is rounded, so sin(π) comes out tiny instead of 0.
    is_only_rounding = magnitude(value) < magnitude(x) - _TRUSTED_BITS
    return ZERO if is_only_rounding else value


def cos(x: Fraction) -> Fraction:
    return _circular("cos", x)


def sin(x: Fraction) -> Fraction:
    return _circular("sin", x)


@lru_cache(maxsize=4096)
def _first_octant(rest: int, order: int) -> tuple[Fraction, Fraction]:
    """The cosine and the sine of rest/order times π/4."""
    angle = Fraction(rest, 4 * order)
    cosine = _evaluate("cospi", angle)
    sine = cosine if rest == order else _evaluate("sinpi", angle)
    # sin(π/6) is made exact. By Niven's theorem, no other value strictly between 0 and 1 is rational.
    if angle == Fraction(1, 6):
        sine = Fraction(1, 2)
    return cosine, sine


def cos_sin_of_turn(k: int, order: int) -> tuple[Fraction, Fraction]:
    """The cosine and sine of 2π·k/order."""
    octant, rest = divmod(k % order * 8, order)
    # The angle is measured from the nearest axis, which in an odd octant lies ahead.
    cosine, sine = _first_octant(order - rest if octant & 1 else rest, order)
    is_steep = octant in (1, 2, 5, 6)
    if is_steep:
        cosine, sine = sine, cosine
    if octant in (2, 3, 4, 5):
        cosine = -cosine
    if octant >= 4:
        sine = -sine
    return cosine, sine

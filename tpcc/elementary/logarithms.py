"""The logarithms. With x = 2^e·m and m near 1, log(x) = e·log(2) + log(m)."""

from __future__ import annotations

from collections.abc import Callable
from math import inf, nan

from tpcc.elementary.basic import copysign
from tpcc.elementary.coefficients import ATANH, LN2, LOG, LOG2_E, LOG10_2, LOG10_E
from tpcc.elementary.values import Algorithm, Mask, Real, fma, fnma, polynomial, settled, unless_all, where

_LEAST_MANTISSA = 0.75


def is_positive_and_normal(x: Real) -> Mask:
    return (x >= x.trace.least_normal) & (x <= x.trace.largest)


def split_normal(x: Real, least: float) -> tuple[Real, Real]:
    """e and m, with least ≤ m < 2·least. x is positive and normal."""
    trace = x.trace
    places = trace.fraction_bits
    # The exponent field of this sum steps up where that of x / least does.
    moved = x.bits() + (trace.bits_of(1) - trace.bits_of(least))
    mantissa = ((moved & (2**places - 1)) + trace.bits_of(least)).as_real()
    # The field becomes the low bits of a number whose last place is 1.
    field = ((moved >> places) | trace.bits_of(2.0**places)).as_real()
    return settled(field - (2.0**places + trace.bias)), mantissa


def split_positive(x: Real, least: float) -> tuple[Real, Real]:
    """As `split_normal`, but x may be subnormal."""
    places = x.trace.fraction_bits
    is_subnormal = x < x.trace.least_normal
    exponent, mantissa = split_normal(where(is_subnormal, x * 2.0**places, x), least)
    return where(is_subnormal, exponent - places, exponent), mantissa


def _split_any(x: Real) -> tuple[Real, Real]:
    """e and m for any x. If log(x) is infinite or NaN, then e·log(2) + log(m) is the same."""
    trace = x.trace
    if trace.has("mantissa"):
        mantissa = trace.step(Real, "mantissa", x)
        return trace.step(Real, "exponent", x) - trace.step(Real, "exponent", mantissa), mantissa
    exponent, mantissa = split_positive(x, _LEAST_MANTISSA)
    not_positive = where(x.equals(0), -inf, nan)
    return where(x > 0, where(x <= trace.largest, exponent, x), not_positive), mantissa


def _log_near_1(m: Real) -> Real:
    width = m.trace.width
    f = settled(m - 1)
    if width in LOG:
        return fma(polynomial(f, LOG[width]), f * f, f)
    # A division saves a dozen terms: log(m) = 2·atanh(s). And 2s = f − s·f, whose larger part is exact.
    s = f / (m + 1)
    return fnma(s, fnma(s * s, polynomial(s * s, ATANH[width]), f), f)


def _logarithm(name: str, joined: Callable[[Real, Real], Real]) -> tuple[Algorithm, Algorithm]:
    """The function, and its careful form. `joined` makes the result from e and log(m)."""

    def of_any(x: Real) -> Real:
        exponent, mantissa = _split_any(x)
        return joined(exponent, _log_near_1(mantissa))

    def usual(x: Real) -> Real:
        if x.trace.has("mantissa"):
            return of_any(x)
        unless_all(is_positive_and_normal(x), of_any)
        exponent, mantissa = split_normal(x, _LEAST_MANTISSA)
        return joined(exponent, _log_near_1(mantissa))

    of_any.__name__ = f"{name}_of_any"
    return usual, of_any


log, _log_of_any = _logarithm("log", lambda e, rest: fma(e, LN2, rest))
log2, _ = _logarithm("log2", lambda e, rest: fma(rest, LOG2_E, e))
log10, _ = _logarithm("log10", lambda e, rest: fma(e, LOG10_2, rest * LOG10_E))


def log1p(x: Real) -> Real:
    """log(1 + x) is log(u) + d/u, where u is the rounded sum and d is what it has lost."""
    u = settled(x + 1)
    lost = x - settled(u - 1)
    return copysign(_log_of_any(u) + where(is_positive_and_normal(u), lost / u, 0), x)

"""exp and the hyperbolic functions.

With x = n·log(2) + r and a whole n, exp(x) = 2^n·exp(r). As |r| ≤ log(2)/2, a polynomial gives exp(r).
"""

from __future__ import annotations

from typing import NamedTuple

from tpcc.elementary.basic import at_most, clamped, flipped, magnitude
from tpcc.elementary.coefficients import EXP, LN2, LN2_PIECES, LOG2_E
from tpcc.elementary.values import (
    Real,
    Trace,
    fma,
    fnma,
    polynomial,
    primitive_if_any,
    settled,
    unless_all,
    where,
)


class Whole(NamedTuple):
    """A whole number n."""

    value: Real
    power: Real
    """2^n, if that is a normal number."""


def _rounded(x: Real, factor: float) -> Whole:
    """The whole number nearest to x·factor."""
    trace = x.trace
    # The last place of the sum is 1, and its low bits are the exponent field of 2^n.
    shifter = 1.5 * 2**trace.fraction_bits + trace.bias
    shifted = settled(fma(x, factor, shifter))
    return Whole(settled(shifted - shifter), (shifted.bits() << trace.fraction_bits).as_real())


def reduced(x: Real, low: Real | None = None) -> tuple[Whole, Real]:
    """The n and r with x + low = n·log(2) + r. `low` holds further bits of x, if there are any."""
    first, second = LN2_PIECES[x.trace.width]
    n = _rounded(x + low if low else x, LOG2_E)
    exact = settled(fnma(n.value, first, x))
    if low:
        return n, exact + fnma(n.value, second, low)
    return n, fnma(n.value, second, exact)


def exp_near_0(r: Real) -> Real:
    return fma(fma(polynomial(r, EXP[r.trace.width]), r, 1), r, 1)


@primitive_if_any("scale")
def scaled(a: Real, n: Real) -> Real:
    """a·2^n, in two steps. 2^n itself may be out of range, but 2^(n/2) is not."""
    half = _rounded(n, 0.5)
    return settled(a * half.power) * _rounded(n - half.value, 1).power


def normal_limit(trace: Trace) -> float:
    """Up to this |x|, 2^n is a normal number."""
    return (trace.bias - 1) * LN2


def finite_limit(trace: Trace) -> float:
    """Beyond this |x|, exp(x) is 0 or infinite."""
    return (trace.bias + trace.fraction_bits + 2) * LN2


def exp(x: Real) -> Real:
    if x.trace.has("scale"):
        return exp_of_any(x)
    unless_all(magnitude(x) < normal_limit(x.trace), exp_of_any)
    n, r = reduced(x)
    return exp_near_0(r) * n.power


def exp_of_any(x: Real) -> Real:
    n, r = reduced(clamped(x, finite_limit(x.trace)))
    return scaled(exp_near_0(r), n.value)


def _expm1(x: Real) -> Real:
    """exp(x) − 1, for x from 0 to `normal_limit`."""
    n, r = reduced(x)
    near_0 = fma(polynomial(r, EXP[x.trace.width]), r * r, r)
    return fma(near_0, n.power, settled(n.power - 1))


def _half_exp(x: Real) -> Real:
    """exp(x)/2, for any x ≥ 0. It may be finite where exp(x) is not."""
    n, r = reduced(at_most(x, finite_limit(x.trace)))
    return scaled(exp_near_0(r), n.value - 1)


def _one_sided_limit(trace: Trace) -> float:
    """Beyond this x, exp(−x) is lost in a sum with exp(x)."""
    return (trace.fraction_bits + 4) * LN2 / 2


def tanh(x: Real) -> Real:
    size = at_most(magnitude(x), _one_sided_limit(x.trace))
    grown = _expm1(size + size)
    return flipped(grown / (grown + 2), x.bits())


def sinh(x: Real) -> Real:
    unless_all(magnitude(x) < normal_limit(x.trace), sinh_of_any)
    return flipped(_sinh_of_size(magnitude(x)), x.bits())


def _sinh_of_size(size: Real) -> Real:
    grown = _expm1(size)
    return (grown + grown / (grown + 1)) * 0.5


def sinh_of_any(x: Real) -> Real:
    size = magnitude(x)
    return flipped(where(size < normal_limit(x.trace), _sinh_of_size(size), _half_exp(size)), x.bits())


def cosh(x: Real) -> Real:
    half = _half_exp(magnitude(x))
    return half + 0.25 / half

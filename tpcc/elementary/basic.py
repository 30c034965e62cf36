"""The functions whose results are exact, or rounded only once."""

from __future__ import annotations

from tpcc.elementary.values import Bits, Real, primitive_if_any, settled, where


def divide(a: Real, b: Real) -> Real:
    return a / b


def sqrt(a: Real) -> Real:
    return a.trace.step(Real, "sqrt", a)


@primitive_if_any("abs")
def magnitude(a: Real) -> Real:
    return (a.bits() & ~a.trace.sign_bit).as_real()


def flipped(a: Real, signs: Bits) -> Real:
    """−a in the lanes whose top bit is set in `signs`, and else a."""
    return (a.bits() ^ (signs & a.trace.sign_bit)).as_real()


@primitive_if_any("copysign")
def copysign(a: Real, b: Real) -> Real:
    return flipped(magnitude(a), b.bits())


@primitive_if_any("round")
def nearest(a: Real) -> Real:
    # From this number on, the last place is 1 or more. So a sum with it rounds to a whole number.
    whole = 2.0**a.trace.fraction_bits
    size = magnitude(a)
    return where(size < whole, copysign(settled(size + whole) - whole, a), a)


@primitive_if_any("floor")
def floor(a: Real) -> Real:
    rounded = nearest(a)
    return where(a < rounded, rounded - 1, rounded)


@primitive_if_any("at_least")
def at_least(a: Real, b: Real) -> Real:
    return where(a < b, b, a)


@primitive_if_any("at_most")
def at_most(a: Real, b: Real) -> Real:
    return where(b < a, b, a)


def clamped(a: Real, limit: float) -> Real:
    return at_most(at_least(a, -limit), limit)


@primitive_if_any("max")
def maximum(a: Real, b: Real) -> Real:
    return where(b.equals(b), at_least(a, b), b)


@primitive_if_any("max_size")
def max_size(a: Real, b: Real) -> Real:
    return maximum(a, b)


@primitive_if_any("min")
def minimum(a: Real, b: Real) -> Real:
    return where(b.equals(b), at_most(a, b), b)


def _as_stored(a: Real) -> Real:
    """`a`, rounded as it would be in memory.

    In plain C, the x87 holds more bits until it spills a value. So max(v) might equal no element of v.
    """
    primitives = a.trace.primitives
    is_plain_c = primitives.real_type == primitives.scalar.c_name
    return settled(a) if is_plain_c else a


def if_less(a: Real, b: Real, c: Real, d: Real) -> Real:
    return where(_as_stored(a) < _as_stored(b), c, d)


def if_at_most(a: Real, b: Real, c: Real, d: Real) -> Real:
    return where(_as_stored(a) <= _as_stored(b), c, d)


def if_equal(a: Real, b: Real, c: Real, d: Real) -> Real:
    return where(_as_stored(a).equals(_as_stored(b)), c, d)

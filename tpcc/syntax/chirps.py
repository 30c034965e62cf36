"""The lists of powers that the prelude builds CZT from.

Entry j of a chirp is a product of powers, each with an exponent that is quadratic in j. The language's own
arithmetic would be too slow for these, and an exact base such as 0.999 would give numbers of a million bits.
"""

from __future__ import annotations

import decimal
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache, reduce
from math import isqrt, lcm
from typing import NamedTuple, TypeVar

from tpcc import limits
from tpcc.errors import Error
from tpcc.formula import reals, scalars
from tpcc.formula.scalars import Root, Scalar
from tpcc.formula.vectors import Roots
from tpcc.syntax import arithmetic
from tpcc.syntax.values import Numeric, Residue

# `Roots` holds twice the order, in a 32-bit integer.
_LARGEST_ORDER = 2**30
# Exponents reach about 2^56, and such a power loses 17 of the 50 working digits. That leaves the 24 kept.
_WORKING = decimal.Context(prec=50, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN, traps=[])
_KEPT = decimal.Context(prec=24, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN, traps=[])
_SMALLEST_DOUBLE, _LARGEST_DOUBLE = Decimal("1e-324"), Decimal("1e308")

_Complex = tuple[Decimal, Decimal]
_Number = TypeVar("_Number")


class Power(NamedTuple):
    """At entry j, the base to the power constant + linear·j + quadratic·j(j − 1)/2."""

    base: Numeric
    constant: int
    linear: int
    quadratic: int


@lru_cache(maxsize=16)
def as_root(number: Numeric) -> tuple[int, int] | None:
    """(n, k) in lowest terms if the number is w(n, k), even if it was written as exp(-2j*pi*k/n)."""
    if isinstance(number, Residue):
        return None
    if isinstance(number, Root):
        return number.order, number.k
    re, im = scalars.to_fractions(number)
    if reals.simple_fraction(re * re + im * im) != 1:
        return None
    _, angle = reals.log(re, im)
    turns = reals.simple_fraction(-angle / (2 * reals.pi()))
    return None if turns is None else (turns.denominator, turns.numerator)


def as_roots(length: int, powers: Sequence[Power]) -> Roots | None:
    """The chirp as a formula, which `init` can work out. None unless every base is a root of unity."""
    roots = [root for power in powers if (root := as_root(power.base))]
    order = lcm(*(own_order for own_order, _ in roots))
    if len(roots) < len(powers) or order > _LARGEST_ORDER:
        return None
    constant = linear = quadratic = 0
    for power, (own_order, k) in zip(powers, roots, strict=True):
        # `Roots` needs whole coefficients of j and j². So the order and every exponent are doubled, which
        # turns j(j − 1)/2 into j² − j.
        unit = k * (order // own_order)
        constant += unit * 2 * power.constant
        linear += unit * (2 * power.linear - power.quadratic)
        quadratic += unit * power.quadratic
    return Roots(length, 2 * order, *(term % (2 * order) for term in (constant, linear, quadratic)))


def entries(length: int, powers: Sequence[Power], modulus: int | None) -> tuple[Numeric, ...]:
    if modulus:

        def residue_power(base: Numeric, exponent: int) -> int:
            return pow(arithmetic.residue(base, modulus), exponent, modulus)

        return tuple(map(Residue, _products(length, powers, residue_power, lambda a, b: a * b % modulus)))
    if roots := as_roots(length, powers):
        exponents = (roots.constant + roots.linear * j + roots.quadratic * j * j for j in range(length))
        return tuple(scalars.root(roots.order, exponent) for exponent in exponents)
    with decimal.localcontext(_WORKING):
        return tuple(map(_rounded, _products(length, powers, _power, _multiply)))


def _products(
    length: int,
    powers: Sequence[Power],
    raised: Callable[[Numeric, int], _Number],
    multiply: Callable[[_Number, _Number], _Number],
) -> Iterator[_Number]:
    """Each entry is the previous one times a ratio, and each ratio is the previous one times a constant."""
    entry = reduce(multiply, (raised(power.base, power.constant) for power in powers))
    ratio = reduce(multiply, (raised(power.base, power.linear) for power in powers))
    growth = reduce(multiply, (raised(power.base, power.quadratic) for power in powers))
    for _ in range(length):
        yield entry
        entry, ratio = multiply(entry, ratio), multiply(ratio, growth)


def _multiply(a: _Complex, b: _Complex) -> _Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@lru_cache(maxsize=16)
def _as_decimals(number: Numeric) -> _Complex:
    assert not isinstance(number, Residue), "there is no modulus"
    re, im = (_WORKING.divide(part.numerator, part.denominator) for part in scalars.to_fractions(number))
    return re, im


def _power(base: Numeric, exponent: int) -> _Complex:
    re, im = _as_decimals(base)
    if exponent < 0:
        norm = re * re + im * im
        re, im = re / norm, -im / norm
    result = Decimal(1), Decimal(0)
    for bit in f"{abs(exponent):b}":
        result = _multiply(result, result)
        if bit == "1":
            result = _multiply(result, (re, im))
    return result


def _rounded(number: _Complex) -> Scalar:
    if not all(part.is_finite() and abs(part) < _LARGEST_DOUBLE for part in number):
        raise Error(
            "CZT has entries that overflow floating point",
            hint="they are a^-j * w^(j*k), so take |w| and |a| nearer to 1, or fewer points",
        )
    re, im = (Fraction(0 if abs(part) < _SMALLEST_DOUBLE else _KEPT.plus(part)) for part in number)
    is_zero_or_sign = im == 0 and re in (0, 1, -1)
    return int(re) if is_zero_or_sign else scalars.approximately(re, im)


def longest_accurate(w: Numeric) -> int:
    """The most points b for which |w|^(b²/2) lies between 1/e and e.

    A convolution's rounding error is in proportion to its largest tap, and the taps reach that size.
    """
    with decimal.localcontext(_WORKING):
        re, im = _as_decimals(w)
        growth = abs((re * re + im * im).ln()) / 2
        return max(1, isqrt(int(2 / growth))) if growth else limits.matrix_size()

"""The numbers in a formula. Each has a value in the complex plane and, where it exists, modulo M.

A rational is always an int or a Fraction, so `a == 0` and `a == -1` are exact tests. Anything else is a
`Number`. Numbers of different classes never compare equal; `subtract(a, b) == 0` compares values.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import gcd, isqrt
from typing import TypeAlias

from tpcc.errors import Error
from tpcc.formula import reals
from tpcc.formula.numbers import is_prime, primitive_root, square_root_modulo
from tpcc.formula.reals import ZERO, cancelling_sum

Parts: TypeAlias = tuple[Fraction, Fraction]
# Computed numbers are equal if the first half of their bits agree. The last bits hold rounding errors.
_COMPARED_BITS = reals.BITS // 2


@dataclass(frozen=True, slots=True)
class Gaussian:
    """re + im·i, both exact, with im ≠ 0."""

    re: Fraction
    im: Fraction


@dataclass(frozen=True, slots=True)
class Root:
    """w(order, k) in lowest terms, and none of ±1 and ±i."""

    order: int
    k: int


@dataclass(frozen=True, eq=False)
class Computed:
    """An approximate value, such as sqrt(2).

    It records the operation that gave it. That is used to print it, and to work out its value modulo M.
    """

    parts: Parts
    operation: str
    operands: tuple[Scalar, ...]

    @cached_property
    def _key(self) -> Parts:
        return reals.rounded(self.parts[0], _COMPARED_BITS), reals.rounded(self.parts[1], _COMPARED_BITS)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Computed) and self._key == other._key

    def __repr__(self) -> str:
        return f"Computed({to_complex(self)})"


Number: TypeAlias = Gaussian | Root | Computed
Scalar: TypeAlias = int | Fraction | Number

RATIONAL = (int, Fraction)
IMAGINARY_UNIT = Gaussian(ZERO, Fraction(1))
# w(4, k) for k = 0, 1, 2, 3.
_QUARTER_TURNS: tuple[Scalar, ...] = (1, Gaussian(ZERO, Fraction(-1)), -1, IMAGINARY_UNIT)


def rational(a: int | Fraction) -> int | Fraction:
    return a.numerator if a.denominator == 1 else a


def from_parts(re: int | Fraction, im: int | Fraction) -> Scalar:
    return Gaussian(Fraction(re), Fraction(im)) if im else rational(re)


def approximately(re: float | Fraction, im: float | Fraction) -> Computed:
    """A number that records no operation, and so prints as a decimal."""
    return Computed((Fraction(re), Fraction(im)), "", ())


def root(n: int, k: int = 1) -> Scalar:
    """w(n, k) = exp(−2πi·k/n)"""
    common = gcd(n, k)
    n, k = n // common, (k % n) // common
    is_whole_quarter_turns = 4 % n == 0
    return _QUARTER_TURNS[4 * k // n] if is_whole_quarter_turns else Root(n, k)


def as_root(a: Scalar) -> tuple[int, int] | None:
    """(n, k) if a is w(n, k). A `Computed` is never recognized as a root."""
    if isinstance(a, Root):
        return a.order, a.k
    return (4, _QUARTER_TURNS.index(a)) if a in _QUARTER_TURNS else None


def to_fractions(a: Scalar) -> Parts:
    """The real and imaginary parts: exact when rational, else right to well over 40 digits."""
    if isinstance(a, Computed):
        return a.parts
    if isinstance(a, Gaussian):
        return a.re, a.im
    if isinstance(a, Root):
        return reals.cos_sin_of_turn(-a.k, a.order)
    return Fraction(a), ZERO


def to_complex(a: Scalar) -> complex:
    try:
        if isinstance(a, RATIONAL):
            return complex(a.numerator / a.denominator)
        re, im = to_fractions(a)
        return complex(float(re), float(im))
    except OverflowError:
        raise Error("a constant is too large for floating point") from None


def is_real(a: Scalar) -> bool:
    return isinstance(a, RATIONAL) or (isinstance(a, Computed) and not a.parts[1])


def _is_approximate(a: Scalar) -> bool:
    """Whether `to_fractions` has to round."""
    return isinstance(a, Root | Computed)


def _result(re: Fraction, im: Fraction, operation: str, *operands: Scalar) -> Scalar:
    """The value re + im·i of an operation: exact where possible, and else a `Computed`."""
    if operation in ("+", "*", "/") and not any(map(_is_approximate, operands)):
        return from_parts(re, im)
    simple_re, simple_im = reals.simple_fraction(re), reals.simple_fraction(im)
    if simple_re is not None and simple_im is not None:
        return from_parts(simple_re, simple_im)
    re = reals.rounded(re) if simple_re is None else simple_re
    im = reals.rounded(im) if simple_im is None else simple_im
    return Computed((re, im), operation, operands)


def _product(a: Scalar, factor: Parts, is_factor_approximate: bool) -> Parts:
    re, im = to_fractions(a)
    c, d = factor
    if _is_approximate(a) or is_factor_approximate:
        return cancelling_sum(re * c, -im * d), cancelling_sum(re * d, im * c)
    return re * c - im * d, re * d + im * c


def add(a: Scalar, b: Scalar) -> Scalar:
    if isinstance(a, RATIONAL) and isinstance(b, RATIONAL):
        return rational(a + b)
    if a == 0 or b == 0:
        return b if a == 0 else a
    (a_re, a_im), (b_re, b_im) = to_fractions(a), to_fractions(b)
    if _is_approximate(a) or _is_approximate(b):
        return _result(cancelling_sum(a_re, b_re), cancelling_sum(a_im, b_im), "+", a, b)
    return from_parts(a_re + b_re, a_im + b_im)


def negate(a: Scalar) -> Scalar:
    if isinstance(a, RATIONAL):
        return -a
    if isinstance(a, Gaussian):
        return Gaussian(-a.re, -a.im)
    if isinstance(a, Root):
        # Half a turn further on.
        return root(2 * a.order, 2 * a.k + a.order)
    if a.operation == "-":  # −(−b) is b.
        return a.operands[0]
    return Computed((-a.parts[0], -a.parts[1]), "-", (a,))


def subtract(a: Scalar, b: Scalar) -> Scalar:
    return add(a, negate(b))


def multiply(a: Scalar, b: Scalar) -> Scalar:
    if isinstance(a, RATIONAL) and isinstance(b, RATIONAL):
        return rational(a * b)
    for factor, other in ((a, b), (b, a)):
        if factor == 0:
            return 0
        if factor in (1, -1):
            return other if factor == 1 else negate(other)
    if (first := as_root(a)) and (second := as_root(b)):
        (m, j), (n, k) = first, second
        return root(m * n, j * n + k * m)
    if is_real(a) and is_real(b):
        return _result(to_fractions(a)[0] * to_fractions(b)[0], ZERO, "*", a, b)
    return _result(*_product(a, to_fractions(b), _is_approximate(b)), "*", a, b)


def divide(a: Scalar, b: Scalar) -> Scalar:
    if b == 0:
        raise Error("division by zero")
    if isinstance(a, RATIONAL) and isinstance(b, RATIONAL):
        return rational(Fraction(a, b))
    if unit := as_root(b):
        order, k = unit
        return multiply(a, root(order, -k))
    re, im = to_fractions(b)
    if not im and is_real(a):
        return _result(to_fractions(a)[0] / re, ZERO, "/", a, b)
    norm = re * re + im * im
    reciprocal = re / norm, -im / norm
    return _result(*_product(a, reciprocal, _is_approximate(b)), "/", a, b)


def power(a: Scalar, exponent: int) -> Scalar:
    if unit := as_root(a):
        order, k = unit
        return root(order, k * exponent)
    if exponent < 0:
        return divide(1, power(a, -exponent))
    if isinstance(a, RATIONAL):
        return rational(a**exponent)
    result: Scalar = 1
    for bit in f"{exponent:b}":
        result = multiply(result, result)
        if bit == "1":
            result = multiply(result, a)
    return result


def conjugate(a: Scalar) -> Scalar:
    if isinstance(a, Root):
        return Root(a.order, a.order - a.k)
    if isinstance(a, Gaussian):
        return Gaussian(a.re, -a.im)
    if isinstance(a, Computed) and a.parts[1]:
        return Computed((a.parts[0], -a.parts[1]), "conj", (a,))
    return a


def rational_sqrt(a: Scalar) -> int | Fraction | None:
    """The square root, if it is rational; otherwise None."""
    if not isinstance(a, RATIONAL) or a < 0:
        return None
    candidate = Fraction(isqrt(a.numerator), isqrt(a.denominator))
    return rational(candidate) if candidate * candidate == a else None


def sqrt(a: Scalar) -> Scalar:
    """The principal root. A root of unity gives a root of unity, so sqrt(−1) is i in a prime field too."""
    if (exact := rational_sqrt(a)) is not None:
        return exact
    if unit := as_root(a):
        order, k = unit
        # The principal root halves an angle in (−π, π], and w(order, k) has the angle −2π·k/order.
        return root(2 * order, k if 2 * k < order else k - order)
    re, im = to_fractions(a)
    # The root's parts have the sizes √((|a| ± |re|)/2). The difference could cancel digits, so the smaller
    # part comes from 2·larger·smaller = |im|.
    larger = reals.square_root((reals.square_root(re * re + im * im) + abs(re)) / 2)
    smaller = abs(im) / (2 * larger)
    x, y = (larger, smaller) if re >= 0 else (smaller, larger)
    return _result(x, -y if im < 0 else y, "sqrt", a)


def pi() -> Scalar:
    return Computed((reals.pi(), ZERO), "pi", ())


def exp(a: Scalar) -> Scalar:
    re, im = to_fractions(a)
    radius = reals.exp(re)
    return _result(radius * reals.cos(im), radius * reals.sin(im), "exp", a)


def log(a: Scalar) -> Scalar:
    if a == 0:
        raise Error("0 has no logarithm")
    return _result(*reals.log(*to_fractions(a)), "log", a)


def i0(a: Scalar) -> Scalar:
    """The modified Bessel function of order 0."""
    if not is_real(a):
        raise Error("i0 takes a real number")
    return _result(reals.bessel_i0(to_fractions(a)[0]), ZERO, "i0", a)


def principal_power(a: Scalar, exponent: Scalar) -> Scalar:
    """exp(exponent · log a), for an exponent that is no integer."""
    if a == 0:
        if to_fractions(exponent)[0] <= 0:
            raise Error("division by zero")
        return 0
    # Unlike `log(a)`, this is not rounded again, nor matched to a simple fraction.
    logarithm = Computed(reals.log(*to_fractions(a)), "log", (a,))
    return _result(*to_fractions(exp(multiply(exponent, logarithm))), "^", a, exponent)


def cos(a: Scalar) -> Scalar:
    re, im = to_fractions(a)
    if not im:
        return _result(reals.cos(re), ZERO, "cos", a)
    cosh, sinh = reals.cosh_sinh(im)
    return _result(reals.cos(re) * cosh, -reals.sin(re) * sinh, "cos", a)


def sin(a: Scalar) -> Scalar:
    re, im = to_fractions(a)
    if not im:
        return _result(reals.sin(re), ZERO, "sin", a)
    cosh, sinh = reals.cosh_sinh(im)
    return _result(reals.sin(re) * cosh, reals.cos(re) * sinh, "sin", a)


def tanh(a: Scalar) -> Scalar:
    re, _ = to_fractions(a)
    if abs(re) > reals.BITS:  # The difference from ±1 is then below the last bit.
        return 1 if re > 0 else -1
    # tanh(a) = sin(ia) / (i·cos(ia))
    turned = multiply(a, IMAGINARY_UNIT)
    quotient = divide(sin(turned), multiply(cos(turned), IMAGINARY_UNIT))
    return _result(*to_fractions(quotient), "tanh", a)


def real_part(a: Scalar) -> Scalar:
    return _part(a, to_fractions(a)[0], "real")


def imaginary_part(a: Scalar) -> Scalar:
    return _part(a, to_fractions(a)[1], "imag")


def _part(a: Scalar, value: Fraction, operation: str) -> Scalar:
    return _result(value, ZERO, operation, a) if _is_approximate(a) else rational(value)


def angle(a: Scalar) -> Scalar:
    """In (−π, π]. The angle of 0 is 0."""
    return 0 if a == 0 else _result(reals.log(*to_fractions(a))[1], ZERO, "angle", a)


def root_residue(order: int, k: int, modulus: int) -> int:
    """w(order, k) in a prime field. Any other ring only has ±1."""
    common = gcd(order, k)
    order, k = order // common, k // common
    if not is_prime(modulus):
        if order > 2:
            raise Error(
                f"the modulus {modulus} is not prime, so it has no w({order}) of its own",
                hint="give F, IF and T their root, as in F(n, root=g)",
            )
        return 1 if order == 1 else modulus - 1
    if (modulus - 1) % order:
        raise Error(
            f"there is no root of unity of order {order} modulo {modulus}",
            hint=f"choose a prime P for which {order} divides P - 1",
        )
    return pow(primitive_root(modulus), (modulus - 1) // order * (k % order), modulus)


def inverse_residue(a: int, modulus: int) -> int:
    if a % modulus == 0:
        raise Error(f"division by a multiple of {modulus}, which is zero modulo {modulus}")
    if (common := gcd(a, modulus)) > 1:
        raise Error(f"division by a multiple of {common}, which has no inverse modulo {modulus}")
    return pow(a, -1, modulus)


def sqrt_residue(a: int, modulus: int) -> int:
    if not is_prime(modulus):
        raise Error(f"sqrt({a}) needs a prime modulus, and {modulus} is not prime")
    result = square_root_modulo(a, modulus)
    if result is None:
        raise Error(f"{a} has no square root modulo {modulus}")
    return result


def _operation_residue(operation: str, operands: list[int], modulus: int) -> int:
    match operation, operands:
        case "+", [a, b]:
            return (a + b) % modulus
        case "*", [a, b]:
            return a * b % modulus
        case "/", [a, b]:
            return a * inverse_residue(b, modulus) % modulus
        case "-", [a]:
            return -a % modulus
        case "sqrt", [a]:
            return sqrt_residue(a, modulus)
    raise Error(
        f"{operation} has no value modulo {modulus}",
        hint="use integers, fractions, w and sqrt; a window needs a floating-point or fixed-point dtype",
    )


def to_residue(a: Scalar, modulus: int) -> int:
    """The value in [0, modulus). An Error says why there is none."""
    if isinstance(a, int):
        return a % modulus
    if isinstance(a, Fraction):
        return a.numerator * inverse_residue(a.denominator, modulus) % modulus
    if isinstance(a, Gaussian):
        re, im = to_residue(a.re, modulus), to_residue(a.im, modulus)
        i = root_residue(4, -1, modulus)
        return (re + im * i) % modulus
    if isinstance(a, Root):
        return root_residue(a.order, a.k, modulus)
    # A long sum is too deep for recursion, so this keeps a stack. `known` holds the operands that are done.
    known: dict[int, int] = {}
    pending = [a]
    while pending:
        number = pending[-1]
        missing = [b for b in number.operands if isinstance(b, Computed) and id(b) not in known]
        if missing:
            pending += missing
            continue
        operands = [known[id(b)] if id(b) in known else to_residue(b, modulus) for b in number.operands]
        known[id(pending.pop())] = _operation_residue(number.operation, operands, modulus)
    return known[id(a)]

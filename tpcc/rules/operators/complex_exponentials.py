"""exp, sin, cos and tanh of z = x + iy, from the real functions of x and of y.

The selections give the results of C and NumPy where a part is 0, infinite or NaN.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

from tpcc.formula import reals
from tpcc.rules.operators.complex_arithmetic import scaled
from tpcc.rules.operators.conditions import Condition, equal, greater, is_finite, is_infinite
from tpcc.rules.operators.scalar_code import Complex, Value

# For each width: exp is finite up to this whole number.
_LIMIT = {32: 88, 64: 709}
# For each width: beyond the limit, exp(x) is computed as exp(x − shift)·exp(shift). The shift leaves so much
# of x that cosh(x − shift) is still exp(x − shift)/2. It is also one whose exp loses little in rounding.
_SHIFT = {32: 78, 64: 688}


class _Polar(NamedTuple):
    """exp(growth)·(cos + i·sin)."""

    growth: Value
    cos: Value
    sin: Value


def _polar(growth: Value, angle: Value) -> _Polar:
    """exp(growth + i·angle).

    exp(growth) may overflow where its product with a cosine does not. So for a large growth, the factor
    exp(shift) moves into the cosine and the sine.
    """
    code = growth.code
    is_large, shift = greater(growth, _LIMIT[code.bits]), _SHIFT[code.bits]
    factor = is_large.select(float(reals.exp(Fraction(shift))), 1)
    # An infinite result keeps one infinite part, even if it has no direction.
    cos = (is_infinite(growth) & ~is_finite(angle)).select(1, code.apply("cos", angle))
    return _Polar(growth - is_large.select(shift, 0), cos * factor, code.apply("sin", angle) * factor)


def exp(z: Complex) -> Complex:
    apply = z.re.code.apply
    x, y = z
    if y is None:
        return Complex(apply("exp", x))
    if _is_zero_or_nan(x):
        # As in exp(1j * phase), which needs no real exp.
        return scaled(Complex(apply("cos", y), apply("sin", y)), x + 1)
    # A result of 0 needs no direction.
    y = _zero_unless_finite(y, equal(x, -math.inf))
    polar = _polar(x, y)
    size = apply("exp", polar.growth)
    return Complex(size * polar.cos, equal(y, 0).select(y, size * polar.sin))


def _zero_unless_finite(angle: Value, where: Condition) -> Value:
    return (where & ~is_finite(angle)).select(angle.code.apply("copysign", 0, angle), angle)


def _is_zero_or_nan(value: Value) -> bool:
    """Whether the value can only be 0 or NaN, whatever the inputs are. 0·a + 0·b is such a value."""
    found: list[bool] = []
    for name, operands, number in value.code.operations[: value.index + 1]:
        zeros = [found[operand] for operand in operands]
        match name:
            case "mul" | "neg":
                found.append(any(zeros))
            case "add" | "sub":
                found.append(all(zeros))
            case "div":
                found.append(zeros[0])
            case _:
                found.append(name == "number" and number == 0)
    return found[-1]


def sin(z: Complex) -> Complex:
    """sin(x)·cosh(y) + i·cos(x)·sinh(y)."""
    polar, cosh, sinh = _factors(z)
    return Complex(_product_or_zero(polar.sin, cosh), _product_or_zero(polar.cos, sinh))


def cos(z: Complex) -> Complex:
    """cos(x)·cosh(y) − i·sin(x)·sinh(y)."""
    polar, cosh, sinh = _factors(z)
    return Complex(polar.cos * cosh, -_product_or_zero(polar.sin, sinh))


def _factors(z: Complex) -> tuple[_Polar, Value, Value]:
    """The cosine and the sine of x, and then cosh(y) and sinh(y)."""
    apply = z.re.code.apply
    x, y = z.parts
    polar = _polar(abs(y), x)
    return polar, apply("cosh", polar.growth), apply("sinh", apply("copysign", polar.growth, y))


def _product_or_zero(a: Value, b: Value) -> Value:
    """a·b, where a zero wins over an infinity or a NaN."""
    apply = a.code.apply
    zero = apply("copysign", 0, a) * apply("copysign", 0, b)
    return (equal(a, 0) | equal(b, 0)).select(zero, a * b)


def tanh(z: Complex) -> Complex:
    """(sinh(x)·cosh(x) + i·sin(y)·cos(y)) / (sinh²(x) + cos²(y)). Nothing cancels, even at a pole."""
    code = z.re.code
    x, y = z.parts
    # The result for an infinite x is ±1 in any direction.
    y = _zero_unless_finite(y, is_infinite(x))
    # Beyond this, the square would overflow. The result is then ±1, but for a tiny imaginary part.
    limit = _LIMIT[code.bits] / 2
    is_far = greater(abs(x), limit)
    sinh = code.apply("sinh", is_far.select(code.apply("copysign", limit, x), x))
    sin, cos = code.apply("sin", y), code.apply("cos", y)
    # This cosh has the same error as sinh, and the errors cancel in the quotient.
    cosh = code.apply("sqrt", sinh * sinh + 1)
    divisor = sinh * sinh + cos * cos
    re, im = sinh * cosh / divisor, sin * cos / divisor
    return Complex(equal(x, 0).select(x, re), equal(y, 0).select(y, im * is_far.select(0, 1)))

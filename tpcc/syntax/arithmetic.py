"""The language's arithmetic on numbers, within the limits, and in the prime field where there is one.

Rationals stay rationals under a modulus, because they are also sizes and indices. Any other number becomes a
residue as soon as it arises: identities such as sqrt(2)·sqrt(3) = sqrt(6) may not hold for the field's roots.
A rational that grows too long to keep, such as 31^16383, becomes a `LongRational`.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from operator import add, mod, mul, sub

from tpcc import limits
from tpcc.errors import Error
from tpcc.formula import scalars
from tpcc.formula.scalars import RATIONAL, Computed, Gaussian, Root, Scalar
from tpcc.syntax.values import Context, LongRational, Numeric, Residue, number_text, too_long

_OPERATIONS = {"+": scalars.add, "-": scalars.subtract, "*": scalars.multiply, "/": scalars.divide}
_ON_INTEGERS: dict[str, Callable[[int, int], int]] = {"+": add, "-": sub, "*": mul, "%": mod}

# Prices in steps of `limits.Budget`. They are rough, and aim to make every step take about the same time.
_INTEGER_STEPS = 2
_RESIDUE_STEPS = 3
_FRACTION_STEPS = 5
_COMPLEX_STEPS = 25
_IRRATIONAL_STEPS = 25
FUNCTION_STEPS = 80
# Long numbers cost more. The price grows with the length, or for gcds and remainders with its square.
INTEGER_BITS_PER_STEP = 128
_ROOT_BITS_PER_STEP = 64
_FREE_ROOT_BITS = 128
"""w(n, k) pays nothing for its length if n and k together have at most this many bits."""
_DIVISION_BLOCK_BITS = 512
_EXPONENT_WORD_BITS, _EXPONENT_WORD_STEPS = 32, 4

SMALL_INTEGER = 2**62
"""An integer below this fits a machine word, so its length adds nothing to a price."""
# Each squaring of an approximate number doubles its error, and of an exact one its digits.
_LARGEST_EXPONENT = 2**64
_SHORT_BITS = 1024
"""A rational of up to this many bits never becomes a `LongRational`."""


def _too_large() -> Error:
    return Error(f"a number needs more than the limit of {limits.NUMBER_BITS:,} bits")


def _order_bits(order: int) -> int:
    if order.bit_length() > limits.ROOT_ORDER_BITS:
        raise Error(f"the order of a root of unity is limited to 2^{limits.ROOT_ORDER_BITS}")
    return order.bit_length()


def _bits(a: Scalar) -> int:
    """The length of the longest integer in the number. `x | y` is as long as the longer of x and y."""
    if isinstance(a, Root):
        return _order_bits(a.order)
    if isinstance(a, Computed | Gaussian):
        re, im = scalars.to_fractions(a)
        return (abs(re.numerator) | re.denominator | abs(im.numerator) | im.denominator).bit_length()
    return (abs(a.numerator) | a.denominator).bit_length()


def gcd_steps(bits: int) -> int:
    return (bits // _DIVISION_BLOCK_BITS) ** 2


def charged(context: Context, result: Scalar, *operands: Scalar) -> Scalar:
    """The result, once its size is checked and its work paid for."""
    bits = max(map(_bits, (result, *operands)))
    if bits > limits.NUMBER_BITS:
        raise _too_large()
    kinds = {type(result), *map(type, operands)}
    if kinds == {int}:
        steps = _INTEGER_STEPS + bits // INTEGER_BITS_PER_STEP
    else:
        # Most of the time goes into the gcd that reduces the fraction.
        steps = _FRACTION_STEPS + gcd_steps(bits)
    if Computed in kinds:
        # Each root of unity is first worked out as a cosine and a sine.
        steps += _IRRATIONAL_STEPS + FUNCTION_STEPS * sum(isinstance(a, Root) for a in operands)
    is_complex = Gaussian in kinds or (Computed in kinds and not all(map(scalars.is_real, operands)))
    if is_complex:
        steps = 2 * steps + _COMPLEX_STEPS  # For the two parts.
    if context.modulus and bits > _SHORT_BITS:
        _pay_for_long(context, steps)
    else:
        context.budget.spend(steps)
    return result


def _pay_for_long(context: Context, steps: int) -> None:
    """Under a modulus, long rationals draw on `long_steps` first, and then on the main budget.

    It is no error to use up `long_steps`. From then on, a new long rational keeps only its residue.
    """
    if context.long_steps > 0:
        context.long_steps -= steps
    else:
        context.budget.spend(steps)


def _only_residue_is_kept(context: Context, bits: int) -> bool:
    """Whether a rational of this many bits becomes a `LongRational`."""
    if not context.modulus or bits <= _SHORT_BITS:
        return False
    return bits > limits.NUMBER_BITS or context.long_steps <= 0


def _charged_or_residue(context: Context, result: Scalar, *operands: Scalar) -> Numeric:
    """As `charged`, but under a modulus a rational that is too long is kept only as its residue."""
    if context.modulus and isinstance(result, RATIONAL) and _only_residue_is_kept(context, _bits(result)):
        _pay_for_long(context, _bits(result) // INTEGER_BITS_PER_STEP)
        return LongRational(residue(result, context.modulus), isinstance(result, int))
    return charged(context, result, *operands)


def _is_rational(a: Numeric) -> bool:
    """Unlike RATIONAL, this includes a `LongRational`."""
    return isinstance(a, int | Fraction | LongRational)


def _is_integer(a: Numeric) -> bool:
    return isinstance(a, int) or (isinstance(a, LongRational) and a.is_integer)


def residue(a: Numeric, modulus: int) -> int:
    return a.value if isinstance(a, Residue) else scalars.to_residue(a, modulus)


def _field_of(context: Context, *operands: Numeric) -> int | None:
    """The modulus, if these numbers must be combined as residues."""
    if context.modulus and any(isinstance(a, Residue | Gaussian | Root) for a in operands):
        return context.modulus
    return None


def _scalar(a: Numeric) -> Scalar:
    return a.value if isinstance(a, Residue) else a


def constant(context: Context, a: Numeric) -> Scalar:
    """The number as a matrix holds it. A residue takes the sign that brings it nearest to 0."""
    if not (modulus := context.modulus):
        return _scalar(a)
    value = residue(a, modulus)  # For a rational too: this refuses a denominator that has no inverse.
    if isinstance(a, RATIONAL):
        return a
    return value - modulus if 2 * value > modulus else value


def negate(context: Context, a: Numeric) -> Numeric:
    if isinstance(a, LongRational):
        return combine(context, "-", 0, a)
    if modulus := _field_of(context, a):
        return Residue(-residue(a, modulus) % modulus)
    return charged(context, scalars.negate(_scalar(a)))


def combine(context: Context, operator: str, a: Numeric, b: Numeric) -> Numeric:
    # Most arithmetic is on sizes and indices, which need none of the checks below.
    if type(a) is int and type(b) is int and operator in _ON_INTEGERS:
        # b > 0 leaves a remainder by zero to `_remainder`, which refuses it.
        are_small = abs(a) < SMALL_INTEGER and 0 < b < SMALL_INTEGER
        if are_small:
            return _ON_INTEGERS[operator](a, b)
    if operator == "//":
        for operand in (a, b):
            real_value(operand, operator)  # Refuses an operand that is not real.
        return real_value(combine(context, "/", a, b), operator) // 1
    if operator == "%":
        return _remainder(context, a, b)
    if modulus := _field_of(context, a, b):
        context.budget.spend(_RESIDUE_STEPS)
        return _combine_modulo(operator, a, b, modulus)
    a, b = _scalar(a), _scalar(b)
    return _charged_or_residue(context, _OPERATIONS[operator](a, b), a, b)


def _combine_modulo(operator: str, a: Numeric, b: Numeric, modulus: int) -> Residue:
    x, y = residue(a, modulus), residue(b, modulus)
    if operator == "/" and y != 0:
        # The fraction x/y would hide a divisor that has no inverse: 4/2 is 2, but modulo 6 it is also 5.
        value = x * scalars.inverse_residue(y, modulus) % modulus
    else:
        # A division by zero comes here too, and `scalars.divide` refuses it.
        value = residue(_OPERATIONS[operator](x, y), modulus)
    if _is_rational(a) and _is_rational(b):
        is_integer = operator != "/" and _is_integer(a) and _is_integer(b)
        return LongRational(value, is_integer)
    return Residue(value)


def real_value(a: Numeric, operator: str) -> int | Fraction:
    if isinstance(a, RATIONAL):
        return a
    if isinstance(a, LongRational):
        raise too_long(f"an operand of {operator}")
    if isinstance(a, Residue) or not scalars.is_real(a):
        raise Error(f"{operator} takes real numbers, not {number_text(a)}")
    return scalars.to_fractions(a)[0]


def _remainder(context: Context, a: Numeric, b: Numeric) -> Numeric:
    # If b divides the modulus, a % b can be found from the residue of a alone.
    divides_modulus = context.modulus and isinstance(b, int) and b > 0 and context.modulus % b == 0
    if isinstance(a, LongRational) and a.is_integer and divides_modulus:
        return combine(context, "%", a.value, b)
    x, y = real_value(a, "%"), real_value(b, "%")
    if y == 0:
        raise Error("division by zero")
    if isinstance(a, RATIONAL) and isinstance(b, RATIONAL):
        context.budget.spend(_bits(a) * _bits(b) // _DIVISION_BLOCK_BITS**2)
        return charged(context, scalars.rational(x % y), a, b)
    whole = real_value(combine(context, "/", a, b), "%") // 1
    return combine(context, "-", a, combine(context, "*", whole, b))


def power(context: Context, a: Numeric, exponent: Numeric) -> Numeric:
    if isinstance(exponent, Fraction) and exponent.denominator == 2:
        return power(context, sqrt(context, a), exponent.numerator)
    if isinstance(exponent, LongRational):
        raise too_long("the exponent")
    if not isinstance(exponent, int):
        if _field_of(context, a, exponent):
            raise Error(f"an exponent modulo {context.modulus} must be an integer")
        # exp(exponent · log a) is priced as three functions.
        context.budget.spend(3 * FUNCTION_STEPS)
        return charged(context, scalars.principal_power(_scalar(a), _scalar(exponent)))
    if modulus := _field_of(context, a):
        context.budget.spend(_RESIDUE_STEPS)
        return _power_modulo(context, a, exponent, modulus)
    a = _scalar(a)
    if a == 0:
        # Only the exponent's sign matters.
        return charged(context, scalars.power(a, _sign(exponent)), exponent)
    if scalars.as_root(a):
        # A power of a root of unity does not grow, however large the exponent.
        return charged(context, scalars.power(a, exponent), exponent)
    if isinstance(a, RATIONAL):
        # An integer of b bits is at least 2^(b − 1). This bound is known before the power is worked out.
        least_bits = (_bits(a) - 1) * abs(exponent)
        if context.modulus and _only_residue_is_kept(context, least_bits):
            return _power_modulo(context, a, exponent, context.modulus)
        if least_bits > limits.NUMBER_BITS:
            raise _too_large()
        return _charged_or_residue(context, scalars.power(a, exponent))
    if abs(exponent) > _LARGEST_EXPONENT:
        raise _too_large()
    # Square and multiply, so that each step is checked against the limits.
    result: Numeric = 1
    for bit in f"{abs(exponent):b}":
        result = combine(context, "*", result, result)
        if bit == "1":
            result = combine(context, "*", result, a)
    return result if exponent >= 0 else combine(context, "/", 1, result)


def _power_modulo(context: Context, a: Numeric, exponent: int, modulus: int) -> Residue:
    context.budget.spend(exponent.bit_length() // _EXPONENT_WORD_BITS * _EXPONENT_WORD_STEPS)
    base = residue(a, modulus)
    if exponent < 0:
        base = scalars.inverse_residue(base, modulus)
    value = pow(base, abs(exponent), modulus)
    if _is_rational(a):
        return LongRational(value, is_integer=_is_integer(a) and exponent >= 0)
    return Residue(value)


def sqrt(context: Context, a: Numeric) -> Numeric:
    if isinstance(a, LongRational):
        raise too_long("the argument of sqrt")
    context.budget.spend(FUNCTION_STEPS)
    modulus = context.modulus
    if modulus and (isinstance(a, Residue) or scalars.rational_sqrt(a) is None):
        return Residue(scalars.sqrt_residue(residue(a, modulus), modulus))
    return charged(context, scalars.sqrt(_scalar(a)), _scalar(a))


def root(context: Context, n: int, k: int) -> Numeric:
    bits = _order_bits(n) + k.bit_length()
    if bits > _FREE_ROOT_BITS:
        context.budget.spend(bits // _ROOT_BITS_PER_STEP)
    if modulus := context.modulus:
        context.budget.spend(_RESIDUE_STEPS)
        return Residue(pow(scalars.root_residue(n, 1, modulus), k % n, modulus))
    return scalars.root(n, k)


def transcendental(context: Context, function: Callable[[Scalar], Scalar], a: Numeric) -> Numeric:
    if _field_of(context, a):
        raise Error(f"{function.__name__} has no value modulo {context.modulus}", hint="w(n, k) has one")
    context.budget.spend(FUNCTION_STEPS)
    return charged(context, function(_scalar(a)), _scalar(a))


def are_equal(context: Context, a: Numeric, b: Numeric) -> bool:
    if isinstance(a, RATIONAL) and isinstance(b, RATIONAL):
        return a == b
    if _is_rational(a) and _is_rational(b):
        # One of them is a `LongRational`, and equal residues would not show that the numbers are equal.
        raise too_long("a side of the comparison")
    return combine(context, "-", a, b) in (0, Residue(0))


def sign_of_difference(context: Context, operator: str, a: Numeric, b: Numeric) -> int:
    x, y = real_value(a, operator), real_value(b, operator)
    if isinstance(a, int) and isinstance(b, int):
        return _sign(x - y)
    return _sign(real_value(combine(context, "-", a, b), operator))


def _sign(x: int | Fraction) -> int:
    if x == 0:
        return 0
    return 1 if x > 0 else -1

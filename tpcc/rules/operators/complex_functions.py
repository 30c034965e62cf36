"""The functions of a `Map` on complex elements, in terms of real operations."""

from __future__ import annotations

from fractions import Fraction

from tpcc.rules.operators.real_functions import of_reals, where
from tpcc.rules.operators.scalar_code import Number, Value

# NumPy too multiplies out the integer powers below this.
_LEAST_GENERAL_EXPONENT = 100

_LOG2_OF_E, _LOG10_OF_E = 1.4426950408889634, 0.4342944819032518


def of_complex(function: str, operands: list[Number]) -> Number:
    """At least one operand belongs to a complex vector, even if its `im` is None."""
    code = operands[0].re.code
    match function, operands:
        case "add", [a, b]:
            return _sum(a, b)
        case "sub", [a, b]:
            return _sum(a, _negated(b))
        case "mul", [a, b]:
            return _product(a, b)
        case "div", [a, b]:
            return _quotient(a, b)
        case "pow", [a, b]:
            return _power(a, b)
        case "neg", [a]:
            return _negated(a)
        case "conj", [a]:
            return Number(a.re, a.im and -a.im)
        case "real", [a]:
            return Number(a.re)
        case "imag", [a]:
            return Number(a.parts[1])
        case "abs", [a]:
            return Number(_modulus(a))
        case "angle", [a]:
            return Number(_angle(a))
        case "round", [a]:
            return Number(code.apply("round", a.re), a.im and code.apply("round", a.im))
        case (("equal" | "not_equal"), [a, b]):
            return Number(_compared(function, a, b))
        case "where", [condition, chosen, other]:
            return _where(condition, chosen, other)
        case "declared_complex", [a]:
            return a
    return _TRANSCENDENTAL[function](*operands)


def _negated(a: Number) -> Number:
    return Number(-a.re, a.im and -a.im)


def _sum(a: Number, b: Number) -> Number:
    return Number(a.re + b.re, a.im + b.im if a.im and b.im else a.im or b.im)


def _scaled(a: Number, factor: Value | float) -> Number:
    return Number(a.re * factor, a.im and a.im * factor)


def _product(a: Number, b: Number) -> Number:
    if a.im is None:
        return _scaled(b, a.re)
    if b.im is None:
        return _scaled(a, b.re)
    if a.re.constant == 0:
        a, b = b, a
    (p, q), (r, s) = a.parts, b.parts
    if r.constant == 0:
        return Number(-(q * s), p * s)
    is_times_conjugate = p == r and q == -s
    if is_times_conjugate:
        return Number(p * p + q * q)
    return Number(p * r - q * s, p * s + q * r)


def _quotient(a: Number, b: Number) -> Number:
    """Smith's method: it divides by the larger part of b first, so that no square can overflow."""
    if b.im is None:
        return Number(a.re / b.re, a.im and a.im / b.re)
    code = a.re.code
    (p, q), (r, s) = a.parts, b.parts

    def by_larger_part(if_real: Value, if_imaginary: Value) -> Value:
        return code.apply("if_less", code.apply("abs", r), code.apply("abs", s), if_imaginary, if_real)

    # Where s is the larger, both numbers are first multiplied by −i.
    large, small = by_larger_part(r, s), by_larger_part(s, -r)
    re, im = by_larger_part(p, q), by_larger_part(q, -p)
    ratio = code.apply("if_equal", small, 0, 0, small / large)
    divisor = large + small * ratio
    return Number((re + im * ratio) / divisor, (im - re * ratio) / divisor)


def _power(base: Number, exponent: Number) -> Number:
    code = base.re.code
    known = exponent.re.constant if exponent.im is None else None
    if known == Fraction(1, 2):
        return _sqrt(base)
    exponents = range(1 - _LEAST_GENERAL_EXPONENT, _LEAST_GENERAL_EXPONENT)
    count = next((count for count in exponents if count == known), None)
    if count is None:
        return _general_power(base, exponent)
    result = one = Number(code.value(1))
    for bit in f"{abs(count):b}":
        result = _product(result, result)
        if bit == "1":
            result = _product(result, base)
    return _quotient(one, result) if count < 0 else result


def _general_power(base: Number, exponent: Number) -> Number:
    """exp(b·log(a)) is NaN at a = 0, where NumPy has 1 for b = 0, and 0 if the real part of b is positive."""
    code = base.re.code
    re, im = (
        code.apply("if_equal", _modulus(base), 0, code.apply("if_less", 0, exponent.re, 0, part), part)
        for part in _exp(_product(exponent, _log(base))).parts
    )
    return _where(exponent, Number(re, im), Number(code.value(1)))


def _modulus(a: Number) -> Value:
    code = a.re.code
    return code.apply("hypot", a.re, a.im) if a.im else code.apply("abs", a.re)


def _angle(a: Number) -> Value:
    re, im = a.parts
    return re.code.apply("atan2", im, re)


def _compared(function: str, a: Number, b: Number) -> Value:
    (p, q), (r, s) = a.parts, b.parts
    if_real_parts_differ = 0 if function == "equal" else 1
    return p.code.apply("if_equal", p, r, of_reals(function, [q, s]), if_real_parts_differ)


def _where(condition: Number, chosen: Number, other: Number) -> Number:
    holds = condition.re
    if condition.im:
        holds = _compared("not_equal", condition, Number(holds.code.value(0)))
    re = where(holds, chosen.re, other.re)
    if not (chosen.im or other.im):
        return Number(re)
    return Number(re, where(holds, chosen.parts[1], other.parts[1]))


def _sqrt(a: Number) -> Number:
    code = a.re.code
    re, im = a.parts
    larger = code.apply("sqrt", (_modulus(a) + code.apply("abs", re)) * 0.5)
    smaller = code.apply("if_equal", larger, 0, 0, code.apply("abs", im) / (larger + larger))
    imaginary_size = code.apply("if_less", re, 0, larger, smaller)
    return Number(code.apply("if_less", re, 0, smaller, larger), code.apply("copysign", imaginary_size, im))


def _exp(a: Number) -> Number:
    code = a.re.code
    size = code.apply("exp", a.re)
    if a.im is None:
        return Number(size)
    return Number(size * code.apply("cos", a.im), size * code.apply("sin", a.im))


def _log(a: Number) -> Number:
    return Number(a.re.code.apply("log", _modulus(a)), _angle(a))


def _sin(a: Number) -> Number:
    apply = a.re.code.apply
    re, im = a.parts
    return Number(apply("sin", re) * apply("cosh", im), apply("cos", re) * apply("sinh", im))


def _cos(a: Number) -> Number:
    apply = a.re.code.apply
    re, im = a.parts
    return Number(apply("cos", re) * apply("cosh", im), -(apply("sin", re) * apply("sinh", im)))


def _tanh(a: Number) -> Number:
    apply = a.re.code.apply
    re, im = a.parts
    tanh, tan = apply("tanh", re), apply("sin", im) / apply("cos", im)
    return _quotient(Number(tanh, tan), Number(re.code.value(1), tanh * tan))


_TRANSCENDENTAL = {
    "sqrt": _sqrt,
    "exp": _exp,
    "log": _log,
    "log2": lambda a: _scaled(_log(a), _LOG2_OF_E),
    "log10": lambda a: _scaled(_log(a), _LOG10_OF_E),
    "sin": _sin,
    "cos": _cos,
    "tanh": _tanh,
}

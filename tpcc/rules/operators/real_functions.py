"""The functions of a `Map` on real elements, in terms of a register's operations."""

from __future__ import annotations

from fractions import Fraction

from tpcc.rules.operators.scalar_code import Value, ValueLike

# Each product adds a rounding, so a higher power that is multiplied out could be over 4 ulp off.
_EXPONENTS_BY_PRODUCTS = (-2, -1, 1, 2, 3, 4)

_SELECTIONS = ("if_less", "if_at_most", "if_equal")


def of_reals(function: str, operands: list[Value]) -> Value:
    code = operands[0].code
    match function, operands:
        case "add", [a, b]:
            return a + b
        case "sub", [a, b]:
            return a - b
        case "mul", [a, b]:
            return a * b
        case "neg", [a]:
            return -a
        case "pow", [a, b]:
            return _power(a, b)
        case (("conj" | "real" | "declared_real" | "declared_complex"), [a]):
            return a
        case "imag", _:
            return code.value(0)
        case "angle", [a]:
            return code.apply("atan2", 0, a)
        case (("max" | "min"), [a, b]):
            return _extreme(function, a, b)
        case "where", [condition, chosen, other]:
            return where(condition, chosen, other)
        case ("less", [a, b]) | ("greater", [b, a]):
            return code.apply("if_less", a, b, 1, 0)
        case ("less_equal", [a, b]) | ("greater_equal", [b, a]):
            return code.apply("if_at_most", a, b, 1, 0)
        case "equal", [a, b]:
            return code.apply("if_equal", a, b, 1, 0)
        case "not_equal", [a, b]:
            return code.apply("if_equal", a, b, 0, 1)
    # The others have the name of their operation.
    return code.apply(function, *operands)


def _extreme(function: str, a: Value, b: Value) -> Value:
    """max or min. A constant is never NaN, so only the other operand needs a test for that."""
    if a.constant is not None:
        a, b = b, a
    if b.constant is None:
        return a.code.apply(function, a, b)
    return a.code.apply("at_least" if function == "max" else "at_most", a, b)


def where(condition: Value, chosen: ValueLike, other: ValueLike) -> Value:
    """`chosen` where the condition is not 0, and else `other`."""
    code, name = condition.code, condition.operation.name
    # A comparison selects between 1 and 0, so it can select between `chosen` and `other` instead.
    if name in _SELECTIONS:
        a, b, if_so, if_not = condition.operands
        if (if_so.constant, if_not.constant) == (1, 0):
            return code.apply(name, a, b, chosen, other)
        if (if_so.constant, if_not.constant) == (0, 1):
            return code.apply(name, a, b, other, chosen)
    return code.apply("if_equal", condition, 0, other, chosen)


def _power(base: Value, exponent: Value) -> Value:
    code, known = base.code, exponent.constant
    if known == 0:
        return code.value(1)
    if known == Fraction(1, 2):
        # NumPy does so too. It differs from pow only at −0 and −infinity.
        return code.apply("sqrt", base)
    count = next((count for count in _EXPONENTS_BY_PRODUCTS if count == known), None)
    if count is None:
        return code.apply("pow", base, exponent)
    if count < 0:
        base = code.value(1) / base
    square = base * base
    powers = {1: base, 2: square, 3: square * base, 4: square * square}
    return powers[abs(count)]

"""The functions of a `Map` on complex elements, in terms of real operations."""

from __future__ import annotations

from collections.abc import Sequence

from tpcc.formula.operators import Map
from tpcc.formula.vectors import Constants, Vector
from tpcc.operators.kinds import is_complex
from tpcc.rules.operators.complex_arithmetic import added, conjugate, negated, product, quotient
from tpcc.rules.operators.complex_exponentials import cos, exp, sin, tanh
from tpcc.rules.operators.complex_logarithms import angle, logarithm, sqrt
from tpcc.rules.operators.complex_powers import EXPONENTS_BY_PRODUCTS, power
from tpcc.rules.operators.real_functions import of_reals, where
from tpcc.rules.operators.scalar_code import Complex, Value

_BY_NAME = {"sqrt": sqrt, "exp": exp, "sin": sin, "cos": cos, "tanh": tanh}
_ARITHMETIC = ("add", "sub", "mul", "neg", "conj")


def of_complex(function: str, operands: list[Complex]) -> Complex:
    """At least one operand belongs to a complex vector, even if its `im` is None."""
    code = operands[0].re.code
    match function, operands:
        case "add", [a, b]:
            return added(a, b)
        case "sub", [a, b]:
            return added(a, negated(b))
        case "mul", [a, b]:
            return product(a, b)
        case "div", [a, b]:
            return quotient(a, b)
        case "pow", [a, b]:
            return power(a, b)
        case "neg", [a]:
            return negated(a)
        case "conj", [a]:
            return conjugate(a)
        case "mirror", [a]:
            # The conjugate that `symmetry.py` asks for. Unlike −im, 0 − im keeps a zero positive.
            return Complex(a.re, a.im and code.value(0) - a.im)
        case "real", [a]:
            return Complex(a.re)
        case "imag", [a]:
            return Complex(a.parts[1])
        case "abs", [a]:
            return Complex(code.apply("hypot", a.re, a.im) if a.im else abs(a.re))
        case "angle", [a]:
            return Complex(angle(a))
        case (("log" | "log2" | "log10"), [a]):
            return logarithm(function, a)
        case "round", [a]:
            return Complex(code.apply("round", a.re), a.im and code.apply("round", a.im))
        case (("equal" | "not_equal"), [a, b]):
            return Complex(_compared(function, a, b))
        case "where", [condition, chosen, other]:
            return _where(condition, chosen, other)
        case "declared_complex", [a]:
            return a
    return _BY_NAME[function](*operands)


def _compared(function: str, a: Complex, b: Complex) -> Value:
    (p, q), (r, s) = a.parts, b.parts
    if_real_parts_differ = 0 if function == "equal" else 1
    return p.code.apply("if_equal", p, r, of_reals(function, [q, s]), if_real_parts_differ)


def _where(condition: Complex, chosen: Complex, other: Complex) -> Complex:
    holds = condition.re
    if condition.im:
        holds = _compared("not_equal", condition, Complex(holds.code.value(0)))
    re = where(holds, chosen.re, other.re)
    if not (chosen.im or other.im):
        return Complex(re)
    return Complex(re, where(holds, chosen.parts[1], other.parts[1]))


def maps_before_branch_cuts(group: Sequence[Map]) -> set[Vector]:
    """The sums, products and changes of sign that lead to a function with a branch cut.

    NumPy gives a real operand the imaginary part +0. Leaving that out is cheaper, but it may change the
    sign of a zero, and so the side of the cut: sqrt(1 − z) for z = 2 must be i, and not −i.
    """
    leading: set[Vector] = set()
    for each in reversed(group):
        if each in leading or _has_cut(each):
            leading.update(filter(is_complex, each.operands))
    return {each for each in group if each in leading and each.function in _ARITHMETIC}


def _has_cut(vector: Map) -> bool:
    match vector:
        case Map("pow", (_, Constants((exponent,)))):
            return exponent not in EXPONENTS_BY_PRODUCTS
    return vector.function in ("sqrt", "log", "log2", "log10", "angle", "pow")

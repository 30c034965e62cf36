"""What the built-in functions do with vectors. `builtins.py` has their meaning for numbers."""

from __future__ import annotations

from collections.abc import Sequence

from tpcc.errors import Error, Place
from tpcc.formula.operators import AsComplex, AsPairs, Reduction, ReductionName
from tpcc.operators.functions import FUNCTIONS
from tpcc.syntax import arithmetic, vectors
from tpcc.syntax.values import (
    Context,
    LongWindow,
    OpaqueList,
    ParamNumber,
    Value,
    VectorValue,
    as_integer,
)

_REDUCTIONS: tuple[ReductionName, ...] = ("sum", "max", "min", "argmax")


def vector_call(context: Context, name: str, arguments: Sequence[Value], place: Place) -> Value | None:
    """The value of a call of a built-in. None if the call has its usual meaning, as it has for numbers."""
    first = arguments[0]
    name = "log" if name == "ln" else name  # As the papers write it.
    if name in ("conj", "concat") and not any(isinstance(each, VectorValue) for each in arguments):
        return None  # These have a meaning for lists already.
    if name == "concat":
        return vectors.joined(context, arguments, place)
    if name in _REDUCTIONS and len(arguments) == 1:
        return _reduced(context, name, first, place)
    if not any(isinstance(each, OpaqueList | LongWindow | tuple | range) for each in arguments):
        return None
    if name in ("as_complex", "as_pairs"):
        return _regrouped(context, name, first, place)
    return _map(context, name, arguments, place) if name in FUNCTIONS or name == "ceil" else None


def _map(context: Context, name: str, arguments: Sequence[Value], place: Place) -> Value:
    def mapped(function: str, *operands: Value) -> Value:
        return vectors.mapped(context, function, operands, place)

    vectors.refuse_modulus(context, name)
    match name, arguments:
        case "min" | "max", _:
            return vectors.folded(context, name, arguments, [place] * (len(arguments) - 1))
        case "where", (condition, chosen, other):
            return mapped(name, vectors.as_condition(condition), chosen, other)
        case "ceil", (x,):
            return mapped("neg", mapped("floor", mapped("neg", x)))
        case "log", (x, base):
            return mapped("div", mapped("log", x), mapped("log", base))
        case "round", (x, 0):
            return mapped(name, x)
        case "round", (x, digits):
            scale = arithmetic.power(context, 10, as_integer(digits, "the digits of round"))
            return mapped("div", mapped(name, mapped("mul", x, scale)), scale)
    return mapped(name, *arguments)


def _reduced(context: Context, name: ReductionName, value: Value, place: Place) -> Value | None:
    # A list of constants has its usual meaning, and so has sum([s, t]) of param numbers.
    items = value if isinstance(value, tuple) else (value,)
    unknown = [item for item in items if isinstance(item, OpaqueList)]
    is_list_of_numbers = isinstance(value, tuple) and all(isinstance(item, ParamNumber) for item in unknown)
    if not unknown or (name == "sum" and is_list_of_numbers):
        return None
    if name != "sum":
        vectors.refuse_modulus(context, name)
    given = vectors.operand(context, value, f"the argument of {name}", place)
    return vectors.made(context, Reduction(given.vector, name, place=place), [given])


def _regrouped(context: Context, name: str, value: Value, place: Place) -> Value:
    vectors.refuse_modulus(context, name)
    given = vectors.operand(context, value, f"the argument of {name}", place)
    length = len(given.vector)
    if name == "as_pairs":
        return vectors.made(context, AsPairs(given.vector, 2 * length, place=place), [given])
    if length % 2:
        raise Error(f"as_complex takes pairs re, im, but this vector has {length} elements")
    return vectors.made(context, AsComplex(given.vector, length // 2, place=place), [given])

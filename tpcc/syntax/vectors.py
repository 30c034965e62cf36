"""Operations on vectors: each checks that the sizes fit and that the result is within the limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

from tpcc import limits
from tpcc.errors import Error, Place
from tpcc.formula import nodes, scalars
from tpcc.formula.operators import Map
from tpcc.formula.vectors import Constants, Vector
from tpcc.operators import build
from tpcc.operators.functions import FUNCTIONS
from tpcc.syntax import algebra, arithmetic
from tpcc.syntax.values import (
    NUMERIC,
    Context,
    LongWindow,
    Matrix,
    OpaqueList,
    Origin,
    Truth,
    Value,
    VectorValue,
    as_integer,
    checked_size,
    describe,
    matrix_hint,
    wrong_kind,
)

# The price of a vector, in steps of `limits.Budget`. Every later phase visits it too.
NODE_STEPS = 60
# A longer run of one operation is done by halves, which keeps the graph shallow.
LONGEST_RUN = 8
_BY_SIGN = {function.sign: name for name, function in FUNCTIONS.items() if function.sign}


def made(context: Context, vector: Vector, parts: Sequence[Matrix | OpaqueList]) -> VectorValue:
    """The value of a vector that is computed from the parts."""
    context.budget.spend(NODE_STEPS + len(parts))
    checked_size(len(vector))
    return VectorValue(vector, replace(algebra.origin_of(parts), has_operator=False, has_vector=True))


def operand(context: Context, value: Value, role: str, place: Place) -> OpaqueList:
    """A vector, or a number or list that stands for one."""
    if isinstance(value, OpaqueList):
        return value
    if isinstance(value, LongWindow):
        return OpaqueList(value.vector, Origin())
    if isinstance(value, NUMERIC):
        return _constants(context, [value], place)
    if not isinstance(value, tuple | range) or not value:
        raise wrong_kind(role, "a vector", value)
    if all(isinstance(item, NUMERIC) for item in value):
        return _constants(context, value, place)
    if not any(isinstance(item, OpaqueList) for item in value):
        raise Error(
            f"{role} must be a vector, and this list holds more than numbers", hint=matrix_hint(value)
        )
    return joined(context, value, place)


def _constants(context: Context, numbers: Sequence[Value], place: Place) -> OpaqueList:
    context.budget.spend(len(numbers))
    values = tuple([arithmetic.constant(context, a) for a in numbers if isinstance(a, NUMERIC)])
    origin = Origin(is_complex=not all(map(scalars.is_real, values)))
    return OpaqueList(Constants(values, place=place), origin, len(values) // limits.NUMBERS_PER_NODE)


def joined(context: Context, items: Sequence[Value], place: Place) -> VectorValue:
    """[u, v, …]: the vectors, lists and numbers one after another."""
    role, parts = "each item of a list that holds a vector", []
    for are_numbers, run in groupby(items, key=lambda item: isinstance(item, NUMERIC)):
        if are_numbers:
            parts.append(_constants(context, list(run), place))
            continue
        for item in run:
            if isinstance(item, tuple) and not all(isinstance(each, NUMERIC) for each in item):
                raise Error(f"{role} must be a vector, a number or a list of numbers")
            if not (isinstance(item, tuple | range) and len(item) == 0):
                parts.append(operand(context, item, role, place))
    if not parts:
        raise Error("a vector needs at least one element")
    return made(context, build.concatenated([part.vector for part in parts]), parts)


def refuse_modulus(context: Context, name: str) -> None:
    if context.modulus:
        raise Error(
            f"{name} of a vector has no meaning under a modulus",
            hint="residues have sums, products, constant powers and division by a constant",
        )


def mapped(context: Context, name: str, values: Sequence[Value], place: Place) -> VectorValue:
    """A function of `FUNCTIONS`, element by element."""
    function = FUNCTIONS[name]
    written = function.sign or name
    if not function.is_exact:
        refuse_modulus(context, written)
    role = f"each side of {written}" if function.sign else f"each argument of {written}"
    operands = [operand(context, value, role, place) for value in values]
    lengths = list(dict.fromkeys(len(each.vector) for each in operands if len(each.vector) > 1))
    if len(lengths) > 1:
        raise Error(
            f"{written} cannot take vectors of {lengths[0]} and {lengths[1]} elements",
            hint="it acts element by element, so the sizes must be the same, or 1",
        )
    return made(context, build.mapped(name, *[each.vector for each in operands], place=place), operands)


def folded(context: Context, name: str, values: Sequence[Value], places: Sequence[Place]) -> Value:
    """a + b + c, or the like for another associative function. `places` are those between the values."""
    if len(values) == 1:
        return values[0]
    cut = len(values) // 2 if len(values) > LONGEST_RUN else len(values) - 1
    left = folded(context, name, values[:cut], places[: cut - 1])
    right = folded(context, name, values[cut:], places[cut:])
    try:
        return mapped(context, name, [left, right], places[cut - 1])
    except Error as error:
        error.place = error.place or places[cut - 1]
        raise


def combined(context: Context, sign: str, left: Value, right: Value, place: Place) -> Value:
    """An arithmetic sign or a comparison, element by element."""
    if sign not in _BY_SIGN:
        raise Error(f"{sign} cannot take a vector", hint="floor(a / b) rounds a quotient down")
    if isinstance(left, Matrix) or isinstance(right, Matrix):
        hint = "a matrix or an operator is applied to the vector on its right, as in A * v"
        raise Error(f"{sign} cannot take {describe(left)} and {describe(right)}", hint=hint)
    if context.modulus and sign == "/":
        return mapped(context, "mul", [left, _reciprocals(context, right, place)], place)
    if context.modulus and sign == "^":
        return _power_by_products(context, left, right, place)
    return mapped(context, _BY_SIGN[sign], [left, right], place)


def _reciprocals(context: Context, divisor: Value, place: Place) -> Value:
    vector = operand(context, divisor, "a divisor", place).vector
    if not isinstance(vector, Constants):
        raise Error(f"under a modulus a divisor must be constant, and this is {describe(divisor)}")
    return tuple([arithmetic.combine(context, "/", 1, value) for value in vector.values])


def _power_by_products(context: Context, base: Value, exponent: Value, place: Place) -> Value:
    count = as_integer(exponent, "under a modulus, the exponent of a vector")
    if count < 0:
        raise Error("under a modulus, the exponent of a vector cannot be negative")
    if count == 0:
        # 0 * v + 1 is as long as v.
        return mapped(context, "add", [mapped(context, "mul", [0, base], place), 1], place)
    result: Value | None = None
    for bit in range(count.bit_length()):
        if bit:
            base = mapped(context, "mul", [base, base], place)
        if count >> bit & 1:
            result = base if result is None else mapped(context, "mul", [result, base], place)
    assert result is not None
    return result


def as_condition(value: Value) -> Value:
    """A comparison of numbers becomes 1 or 0, as one of vectors does."""
    return int(value.value) if isinstance(value, Truth) else value


def logical(context: Context, word: str, left: Value, right: Value, place: Place) -> VectorValue:
    """`and` or `or`, element by element."""
    refuse_modulus(context, word)
    left, right = as_condition(left), as_condition(right)
    if isinstance(right, VectorValue) and not _is_zero_or_one(right.vector):
        right = mapped(context, "where", [right, 1, 0], place)
    return mapped(context, "where", [left, right, 0] if word == "and" else [left, 1, right], place)


def _is_zero_or_one(vector: Vector) -> bool:
    return isinstance(vector, Map) and FUNCTIONS[vector.function].sign in ("<", "<=", ">", ">=", "==", "!=")


def denied(context: Context, value: Value, place: Place) -> VectorValue:
    refuse_modulus(context, "not")
    return mapped(context, "where", [value, 0, 1], place)


def applied(context: Context, matrix: Matrix, value: Value, place: Place) -> OpaqueList:
    """A * v. The matrix may hold operators."""
    given, formula = operand(context, value, "what a matrix is applied to", place), matrix.formula
    if formula.cols != len(given.vector):
        hint = f"it takes {formula.cols} elements"
        if formula.cols == 2 * len(given.vector) and not matrix.origin.is_complex:
            hint += "; if they are the pairs re, im of a complex v, write as_pairs(v)"
        raise Error(f"cannot apply {describe(matrix)} to a vector of {len(given.vector)}", hint=hint)
    if (matrix.origin | given.origin).is_plain:
        return algebra.applied_list(matrix, given, place)  # `init` or `prepare` works it out.
    context.budget.spend(matrix.nodes * (NODE_STEPS if matrix.origin.has_operator else 1))
    return made(context, build.applied(formula, given.vector, place), [matrix, given])


def elements(context: Context, whole: OpaqueList, indices: Sequence[int], place: Place) -> VectorValue:
    """v[indices]. The indices lie inside the vector."""
    step = indices[1] - indices[0] if len(indices) > 1 else 1
    if step and (isinstance(indices, range) or all(b - a == step for a, b in pairwise(indices))):
        evenly_spaced = range(indices[0], indices[-1] + step, step)
        return made(context, build.part(whole.vector, evenly_spaced), [whole])
    pick = nodes.Pick(len(whole.vector), tuple(indices), place=place)
    return made(context, build.applied(pick, whole.vector), [whole])

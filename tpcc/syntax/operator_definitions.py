"""Defines operators and calls them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from tpcc.errors import Error, Place, located
from tpcc.formula.operators import Input, Operator
from tpcc.operators import build
from tpcc.operators.extent import depth_of, size_of
from tpcc.syntax import algebra, tree, vectors
from tpcc.syntax.arguments import bound
from tpcc.syntax.values import Context, Matrix, Origin, SeveralArguments, Value, VectorValue, as_size


def argument(context: Context, declared: tree.SizedArgument, size: Value) -> VectorValue:
    with located(declared.size.place):
        length = as_size(size, f"the size of {declared.name}")
    if context.modulus and declared.kind == "complex":
        hint = f"write: {declared.name}[{length}]"
        raise Error("a complex argument has no meaning under a modulus", declared.place, hint)
    vector = Input(declared.name, length, "plain" if context.modulus else declared.kind, place=declared.place)
    return VectorValue(vector, Origin(is_complex=declared.kind == "complex", has_vector=True))


def defined(
    context: Context, definition: tree.OperatorBody, arguments: Sequence[VectorValue], value: Value
) -> Matrix | SeveralArguments:
    with located(definition.body.place):
        if isinstance(value, Matrix):
            hint = f"apply it to a vector, as in A * {definition.arguments[0].name}"
            raise Error(f"the result of {definition.name} must be a vector, not a matrix", hint=hint)
        result = vectors.operand(context, value, f"the result of {definition.name}", definition.body.place)
    inputs = tuple(each.vector for each in arguments if isinstance(each.vector, Input))
    operator = Operator(inputs, result.vector, definition.name, place=definition.place)
    origin = replace(algebra.origin_of([result, *arguments]), has_operator=True, has_vector=False)
    matrix = algebra.checked(context, operator, origin, size_of(operator), depth_of(operator))
    return matrix if len(inputs) == 1 else SeveralArguments(matrix)


def constant_operator(context: Context, value: Value, place: Place) -> Matrix:
    """An operator that ignores its argument, so that an assert can compare f([1, 2]) with a list."""
    result = vectors.operand(context, value, "each side of the comparison", place)
    operator = Operator((Input("x", 1),), result.vector, place=place)
    return Matrix(operator, replace(result.origin, has_operator=True, has_vector=False))


def called(
    context: Context,
    name: str,
    function: Matrix | SeveralArguments,
    arguments: Sequence[Value],
    keywords: Mapping[str, Value],
    place: Place,
) -> Value:
    matrix = function if isinstance(function, Matrix) else function.matrix
    operator = matrix.formula
    names = [each.name for each in operator.inputs] if isinstance(operator, Operator) else ["x"]
    values = bound(tree.FunctionDefinition(place, name, names, tree.Name(place, name)), arguments, keywords)
    if not isinstance(operator, Operator):
        return vectors.applied(context, matrix, values["x"], place)
    given = [
        vectors.operand(context, values[each], f"the argument {each} of {name}", place) for each in names
    ]
    for declared, each in zip(operator.inputs, given, strict=True):
        if len(declared) != len(each.vector):
            raise Error(
                f"the argument {declared.name} of {name} has {len(declared)} elements, "
                f"but it is given {len(each.vector)}"
            )
    context.budget.spend(vectors.NODE_STEPS * matrix.nodes)
    result = build.called(operator, [each.vector for each in given], place)
    return vectors.made(context, result, [matrix, *given])

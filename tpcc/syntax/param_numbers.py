"""Numbers that are known only at run time: `param t`, and what +, -, * and ^ make of it.

Such a number is held as a list of one, so the formula needs no node of its own for it. t * A is
(I(n) ⊗ Diag(t)) * A, and 1 − t is apply(I(1) − Diag(t), [1]), which `prepare` works out.
"""

from __future__ import annotations

from collections.abc import Sequence

from tpcc.errors import Error, Place
from tpcc.formula import nodes
from tpcc.formula.vectors import Applied, Constants
from tpcc.syntax import algebra, arithmetic
from tpcc.syntax.values import NUMERIC, Context, Matrix, Numeric, OpaqueList, ParamNumber


def _as_matrix(context: Context, number: Numeric | ParamNumber, place: Place) -> Matrix:
    """A 1×1 matrix."""
    if isinstance(number, NUMERIC):
        return algebra.scale(context, number, Matrix(nodes.Identity(1)), place)
    diagonal = nodes.Diag(number.vector, place=place)
    return algebra.checked(context, diagonal, number.origin, number.nodes + 1, number.depth + 1)


def _entries(column: Matrix) -> OpaqueList:
    algebra.check_tree(column.nodes + 1, column.depth + 1)
    vector = Applied(column.formula, Constants((1,)))
    return OpaqueList(vector, column.origin, column.nodes + 1, column.depth + 1)


def _as_number(matrix: Matrix) -> ParamNumber:
    entry = _entries(matrix)
    return ParamNumber(entry.vector, entry.origin, entry.nodes, entry.depth)


def combine(
    context: Context, operator: str, a: Numeric | ParamNumber, b: Numeric | ParamNumber, place: Place
) -> ParamNumber:
    if operator in ("//", "%"):
        raise Error(f"{operator} cannot take a param", hint="work the result out yourself, and pass that")
    if operator == "/":
        b = reciprocal(context, b)
    left, right = _as_matrix(context, a, place), _as_matrix(context, b, place)
    if operator in ("*", "/"):
        return _as_number(algebra.product(context, [left, right]))
    if operator == "-":
        right = algebra.scale(context, -1, right, place)
    return _as_number(algebra.join(context, nodes.Sum, [left, right]))


def reciprocal(context: Context, number: Numeric | ParamNumber) -> Numeric:
    if isinstance(number, ParamNumber):
        raise Error("cannot divide by a param", hint="pass its reciprocal as the param, and multiply by that")
    return arithmetic.combine(context, "/", 1, number)


def power(context: Context, number: ParamNumber, exponent: int, place: Place) -> ParamNumber:
    return _as_number(algebra.power(context, _as_matrix(context, number, place), exponent))


def scale(context: Context, number: Numeric | ParamNumber, matrix: Matrix, place: Place) -> Matrix:
    """The matrix times the number. A param scales the matrix's input or its output, whichever is shorter."""
    if isinstance(number, NUMERIC):
        return algebra.scale(context, number, matrix, place)
    rows, cols = matrix.formula.shape
    # An operator need not be linear, so there the param must scale the output.
    scales_output = rows <= cols or matrix.origin.has_operator
    identity = Matrix(nodes.Identity(rows if scales_output else cols))
    gain = algebra.join(context, nodes.Tensor, [identity, _as_matrix(context, number, place)])
    return algebra.product(context, [gain, matrix] if scales_output else [matrix, gain])


def as_list(context: Context, numbers: Sequence[Numeric | ParamNumber], place: Place) -> OpaqueList:
    """A list such as [1, t]."""
    column = [_as_matrix(context, number, place) for number in numbers]
    return _entries(algebra.join(context, nodes.VStack, column))

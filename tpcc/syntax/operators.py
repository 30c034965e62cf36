"""The binary operators, on whatever kinds of value each takes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

from tpcc import limits
from tpcc.errors import Error, Place, located
from tpcc.formula import nodes
from tpcc.formula.vectors import Applied
from tpcc.syntax import algebra, arithmetic, param_numbers
from tpcc.syntax.values import (
    NUMERIC,
    Builtin,
    Context,
    Items,
    LongWindow,
    Matrix,
    OpaqueList,
    ParamNumber,
    Truth,
    Value,
    VectorValue,
    as_integer,
    as_items,
    as_matrix,
    as_number,
    describe,
    matrix_hint,
    meets_vectors,
    number_text,
    wrong_kind,
)

Operators = Sequence[tuple[str, Place]]

# The signs of left − right for which each comparison holds.
_ORDERINGS = {"<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (0, 1)}
_ANY_NUMBER = (*NUMERIC, ParamNumber)
_ANY_LIST = (OpaqueList, LongWindow, tuple, range)


def _usage_hint(value: Value) -> str | None:
    """How such a value is used. Only the error's hint is kept, so its wording is left empty."""
    return wrong_kind(role="", wanted="", value=value).hint


def _unfit(operator: str, *operands: Value) -> Error:
    hint = None
    if any(isinstance(a, tuple | range | LongWindow) for a in operands):
        for_lists = (
            "lists have no arithmetic outside an operator; "
            "write [... for i in list], and list[i][j] for a table"
        )
        for_tables = [found for a in operands if (found := matrix_hint(a))]
        hint = for_tables[0] if for_tables else for_lists
    elif others := [a for a in operands if not isinstance(a, (*_ANY_NUMBER, Matrix))]:
        hint = _usage_hint(others[0])
    elif operator in ("+", "-"):
        hint = "for a multiple of the identity, write c * I(n)"
    elif operator == "/":
        hint = "multiply by inverse(A)"
    return Error(f"{operator} cannot take {' and '.join(map(describe, operands))}", hint=hint)


def negate(context: Context, value: Value, place: Place) -> Value:
    if isinstance(value, NUMERIC):
        return arithmetic.negate(context, value)
    if isinstance(value, ParamNumber):
        return param_numbers.combine(context, "*", -1, value, place)
    if isinstance(value, Matrix):
        return algebra.scale(context, -1, value, place)
    if _acts_on_elements(context, value):
        from tpcc.syntax import vectors

        return vectors.mapped(context, "neg", [value], place)
    raise _unfit("-", value)


def _acts_on_elements(context: Context, *operands: Value) -> bool:
    """Whether an operand is a vector, or a list or a param that counts as one."""
    return meets_vectors(context, operands) and any(isinstance(a, _ANY_LIST) for a in operands)


def apply_chain(context: Context, operands: list[Value], operators: Operators) -> Value:
    operator, place = operators[0]
    if operator in ("+", "-", "*", "/", "//", "%"):
        if context.has_operators and meets_vectors(context, operands):
            from tpcc.syntax.vector_chains import vector_chain

            return vector_chain(context, operands, operators, _sum_or_product)
        return _sum_or_product(context, operands, operators)
    try:
        if operator in "⊗⊕":
            return _join(context, operands, operators)
        return _binary(context, operator, place, *operands)
    except Error as error:
        error.place = error.place or place
        raise


def _sum_or_product(context: Context, operands: list[Value], operators: Operators) -> Value:
    """Combines numbers from the left. At the first operand that is no number, the rest becomes one matrix.

    So 2 * 3 * A * B is first 6 * A * B, which `_product` then builds.
    """
    value = operands[0]
    for i, (operator, place) in enumerate(operators):
        right = operands[i + 1]
        if not (isinstance(value, _ANY_NUMBER) and isinstance(right, _ANY_NUMBER)):
            matrix_chain = _sum if operator in "+-" else _product
            return matrix_chain(context, [value, *operands[i + 1 :]], operators[i:])
        try:
            if isinstance(value, ParamNumber) or isinstance(right, ParamNumber):
                value = param_numbers.combine(context, operator, value, right, place)
            else:
                value = arithmetic.combine(context, operator, value, right)
        except Error as error:
            error.place = place
            raise
    return value


def repeated(context: Context, operator: str, items: Items, place: Place) -> Value:
    """Joins the items with the operator: + on [a, b, c] gives a + b + c."""
    if not items:
        raise Error("this operator's range is empty", place)
    context.budget.spend(len(items))
    if len(items) == 1:
        return items[0]
    return apply_chain(context, list(items), [(operator, place)] * (len(items) - 1))


def _join(context: Context, operands: list[Value], operators: Operators) -> Matrix:
    matrices = []
    # An error points at the sign before its operand. The first operand has none, and takes the one after it.
    for value, (operator, place) in zip(operands, [operators[0], *operators], strict=True):
        with located(place):
            matrices.append(as_matrix(value, f"each side of {operator}"))
    return algebra.join(context, nodes.Tensor if operator == "⊗" else nodes.DirectSum, matrices)


def _sum(context: Context, operands: list[Value], operators: Operators) -> Matrix:
    first, terms = operands[0], []
    for value, (operator, place) in zip(operands[1:], operators, strict=True):
        with located(place):
            if not (isinstance(first, Matrix) and isinstance(value, Matrix)):
                raise _unfit(operator, first, value)
            terms.append(value if operator == "+" else algebra.scale(context, -1, value, place))
    places = [place for _, place in operators]
    return algebra.join(context, nodes.Sum, [as_matrix(first, "a term"), *terms], places)


def _product(context: Context, operands: list[Value], operators: Operators) -> Matrix:
    """A number scales only the factor beside it, so 2 * A * B is one product of the factors 2·A and B."""
    left, factors, places = operands[0], [], []
    for right, (operator, place) in zip(operands[1:], operators, strict=True):
        with located(place):
            if operator == "*" and isinstance(left, Matrix) and isinstance(right, Matrix):
                factors.append(left)
                places.append(place)
                left = right
            elif operator == "*" and isinstance(left, _ANY_NUMBER) and isinstance(right, Matrix):
                left = param_numbers.scale(context, left, right, place)
            elif operator in ("*", "/") and isinstance(left, Matrix) and isinstance(right, _ANY_NUMBER):
                if any(each.origin.has_operator for each in factors):
                    # f * A * 2 is 2 * (f * A), which differs from f * (2 * A).
                    left, factors, places = algebra.product(context, [*factors, left], places), [], []
                factor = right if operator == "*" else param_numbers.reciprocal(context, right)
                left = param_numbers.scale(context, factor, left, place)
            else:
                raise _unfit(operator, left, right)
    return algebra.product(context, [*factors, as_matrix(left, "a factor")], places)


def _binary(context: Context, operator: str, place: Place, left: Value, right: Value) -> Value:
    if operator == "[":
        if isinstance(left, OpaqueList) and meets_vectors(context, [left]):
            return _part_of_vector(context, left, right, place)
        return _elements(context, left, right) if isinstance(right, tuple | range) else _element(left, right)
    if operator == "..":
        return _range(context, left, right)
    if operator == "^":
        is_power_of_param = isinstance(left, ParamNumber) and isinstance(right, int) and right >= 0
        if _acts_on_elements(context, left, right) and not is_power_of_param:
            from tpcc.syntax import vectors

            return vectors.combined(context, operator, left, right, place)
        if isinstance(left, Matrix) and isinstance(right, Builtin) and right.name == "T":
            raise Error("^T does not transpose here", hint="write transpose(A), or $A^T$")
        if isinstance(left, Matrix):
            return algebra.power(context, left, as_integer(right, "the exponent of a matrix"))
        if isinstance(left, NUMERIC):
            return arithmetic.power(context, left, as_number(right, "an exponent"))
        if isinstance(left, ParamNumber):
            exponent = as_integer(right, "the exponent of a param")
            return param_numbers.power(context, left, exponent, place)
        raise _unfit(operator, left, right)
    return compared(context, operator, left, right, place)


def compared(context: Context, operator: str, left: Value, right: Value, place: Place) -> Value:
    """A `Truth`, or for vectors a vector of 1 and 0."""
    may_be_by_elements = _acts_on_elements(context, left, right)
    if may_be_by_elements and (operator in _ORDERINGS or not _compare_as_wholes(left, right)):
        from tpcc.syntax import vectors

        return vectors.combined(context, operator, left, right, place)
    return Truth.TRUE if compare(context, operator, left, right) else Truth.FALSE


def _compare_as_wholes(*sides: Value) -> bool:
    """== compares two lists of constants as wholes, and `h == []` asks whether h was left out."""
    return () in sides or all(isinstance(side, tuple | range | LongWindow) for side in sides)


def _range(context: Context, start: Value, end: Value) -> range:
    first, last = as_integer(start, "the start of a range"), as_integer(end, "the end of a range")
    if last - first >= limits.LIST_LENGTH:
        raise limits.TooLarge(
            f"this range is longer than the limit of {limits.LIST_LENGTH:,} items",
            hint="only a family may have a longer one, written in its place: for n in first..last",
        )
    # Items cost steps only if they are long integers.
    if max(abs(first), abs(last)) > arithmetic.SMALL_INTEGER:
        steps_per_item = first.bit_length() // arithmetic.INTEGER_BITS_PER_STEP
        context.budget.spend(max(last - first, 1) * steps_per_item)
    return range(first, last + 1)


def _elements(context: Context, items: Value, indices: Items) -> Value:
    context.budget.spend(len(indices))
    if not isinstance(items, OpaqueList):
        as_items(items, "what is indexed")  # Refuses what is no list, even if there are no indices.
        return tuple([_element(items, index) for index in indices])
    if not indices:
        return ()
    # Indexing a range of the same length checks each index.
    positions = range(len(items.vector))
    checked = tuple([as_integer(_element(positions, index), "an index") for index in indices])
    picked = nodes.Pick(len(positions), checked)
    count = items.nodes + 1 + len(indices) // limits.NUMBERS_PER_NODE
    depth = items.depth + 2  # For the Applied and the Pick.
    algebra.check_tree(count, depth)
    return OpaqueList(Applied(picked, items.vector), items.origin, count, depth)


def _part_of_vector(context: Context, whole: OpaqueList, index: Value, place: Place) -> Value:
    """whole[index], where lists count as vectors. A part of a param is no vector, but stays a param list."""
    indices = index if isinstance(index, tuple | range) else (index,)
    is_one_index = indices is not index
    if not indices:
        return ()
    # A range lies inside the vector if its ends do.
    for each in (indices[0], indices[-1]) if isinstance(indices, range) else indices:
        context.budget.spend(1)
        position = as_integer(each, "an index")
        if not 0 <= position < len(whole.vector):
            cause = f"the index {number_text(position)} is outside {describe(whole)}"
            raise Error(cause, hint=f"its indices are 0 to {len(whole.vector) - 1}")
    if isinstance(whole, VectorValue):
        from tpcc.syntax import vectors

        return vectors.elements(context, whole, cast("Sequence[int]", indices), place)
    part = _elements(context, whole, indices)
    assert isinstance(part, OpaqueList)
    return ParamNumber(part.vector, part.origin, part.nodes, part.depth) if is_one_index else part


def _element(items: Value, index: Value) -> Value:
    if isinstance(items, OpaqueList):
        raise Error(f"{describe(items)} cannot be indexed", hint=_usage_hint(items))
    items, index = as_items(items, "what is indexed"), as_integer(index, "an index")
    if not 0 <= index < len(items):
        hint = f"its indices are 0 to {len(items) - 1}" if items else None
        raise Error(f"the index {number_text(index)} is outside {describe(items)}", hint=hint)
    return items[index]


def compare(context: Context, operator: str, left: Value, right: Value) -> bool:
    if operator == "divides":
        multiple, divisor = as_integer(right, "a multiple"), as_integer(left, "a divisor")
        return arithmetic.combine(context, "%", multiple, divisor) == 0
    if operator not in _ORDERINGS:
        are_equal = _are_equal(context, operator, left, right)
        return are_equal if operator == "==" else not are_equal
    role = f"each side of {operator}"
    sign = arithmetic.sign_of_difference(context, operator, as_number(left, role), as_number(right, role))
    return sign in _ORDERINGS[operator]


def _are_equal_matrices(context: Context, a: Matrix, b: Matrix) -> bool:
    origin = a.origin | b.origin
    if not origin.is_plain:
        hint = "an operator can be compared only by assert f == g"
        raise Error(f"cannot compare {describe(a)} with {describe(b)} here", hint=hint)
    from tpcc.syntax.equality import difference

    return difference(a.formula, b.formula, context.modulus, budget=context.budget) is None


def _are_equal(context: Context, operator: str, left: Value, right: Value) -> bool:
    pending = [(left, right)]
    while pending:
        a, b = pending.pop()
        if isinstance(a, NUMERIC) and isinstance(b, NUMERIC):
            equal = arithmetic.are_equal(context, a, b)
        elif isinstance(a, tuple | range | LongWindow) and isinstance(b, tuple | range | LongWindow):
            a, b = as_items(a, "a list"), as_items(b, "a list")
            equal = len(a) == len(b)
            if equal:
                context.budget.spend(len(a))
                pending += zip(a, b, strict=True)
        elif isinstance(a, Truth | str) and type(a) is type(b):
            equal = a == b
        elif () in (a, b):
            # [] stands for an argument that was left out, so `root == []` must work for any root.
            equal = False
        elif isinstance(a, Matrix) and isinstance(b, Matrix):
            equal = _are_equal_matrices(context, a, b)
        else:
            raise Error(f"{operator} cannot compare {describe(a)} with {describe(b)}")
        if not equal:
            return False
    return True

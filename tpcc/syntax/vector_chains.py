"""Runs of + and −, or of * and /, that have a vector among their operands."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

from tpcc.errors import Error, Place, located
from tpcc.syntax import vectors
from tpcc.syntax.values import Context, LongWindow, Matrix, OpaqueList, ParamNumber, Value, describe

Signs: TypeAlias = Sequence[tuple[str, Place]]
UsualChain: TypeAlias = Callable[[Context, list[Value], Signs], Value]
"""Evaluates a run of numbers and matrices."""
_APPLY_FIRST = "apply the matrix first, as in (A * u) / v"


def _is_vector(value: Value) -> bool:
    """Lists count too. A param that is one number does not, since it can scale a matrix."""
    return isinstance(value, OpaqueList | LongWindow | tuple | range) and not isinstance(value, ParamNumber)


def vector_chain(context: Context, operands: list[Value], signs: Signs, usual: UsualChain) -> Value:
    if signs[0][0] not in "+-":
        return _product(context, operands, signs, usual)
    first_vector = next((i for i, each in enumerate(operands) if _is_vector(each)), None)
    if first_vector is None:
        return usual(context, operands, signs)
    if first_vector > 1:
        # The numbers at the start are added exactly.
        start = usual(context, operands[:first_vector], signs[: first_vector - 1])
        operands, signs = [start, *operands[first_vector:]], signs[first_vector - 1 :]
    return _sum(context, operands, signs)


def _sum(context: Context, operands: list[Value], signs: Signs) -> Value:
    is_long = len(operands) > vectors.LONGEST_RUN
    if is_long and not any(isinstance(each, Matrix) for each in operands):
        terms = operands[:1]
        for term, (sign, place) in zip(operands[1:], signs, strict=True):
            with located(place):
                terms.append(term if sign == "+" else vectors.mapped(context, "neg", [term], place))
        return vectors.folded(context, "add", terms, [place for _, place in signs])
    total = operands[0]
    for term, (sign, place) in zip(operands[1:], signs, strict=True):
        with located(place):
            total = vectors.combined(context, sign, total, term, place)
    return total


def _product(context: Context, operands: list[Value], signs: Signs, usual: UsualChain) -> Value:
    """From the left. So in 2 * A * B * v * u, the matrix 2 * A * B is applied to v, and then u multiplies."""
    result: Value | None = None
    start = 0
    while start < len(operands):
        end = _end_of_factor(operands, signs, start, is_first=result is None)
        factor = _factor(context, operands[start:end], signs[start : end - 1], usual)
        if result is None:
            result = factor
        else:
            sign, place = signs[start - 1]
            with located(place):
                if isinstance(operands[start], Matrix):
                    _check_scale(result, sign, operands[start], is_applied=not isinstance(factor, Matrix))
                result = vectors.combined(context, sign, result, factor, place)
        start = end
    assert result is not None
    return result


def _end_of_factor(operands: list[Value], signs: Signs, start: int, is_first: bool) -> int:
    """The index after the factor that begins at `start`.

    A factor is one operand, or else a run of matrices and numbers. A run with a matrix in it also takes the
    vector that follows. So 2 * A * v * u has the factors 2 * A * v and u, while 2 * 3 * v has 2 * 3 and v.
    """
    if not (is_first or isinstance(operands[start], Matrix)):
        return start + 1
    has_matrix = False
    for end in range(start, len(operands)):
        # Outside an operator 1 / t is an error, so here t must count as a vector.
        divides_by_param = end > start and signs[end - 1][0] == "/" and isinstance(operands[end], ParamNumber)
        if _is_vector(operands[end]) or (divides_by_param and not has_matrix):
            takes_vector = has_matrix or end == start
            return end + 1 if takes_vector else end
        has_matrix = has_matrix or isinstance(operands[end], Matrix)
    return len(operands)


def _factor(context: Context, operands: list[Value], signs: Signs, usual: UsualChain) -> Value:
    if len(operands) == 1:
        return operands[0]
    if not _is_vector(operands[-1]):
        return usual(context, operands, signs)
    matrix = usual(context, operands[:-1], signs[:-1]) if len(operands) > 2 else operands[0]
    assert isinstance(matrix, Matrix), "there is one among the factors"
    sign, place = signs[-1]
    with located(place):
        if sign != "*":
            raise Error(
                f"{sign} cannot take {describe(matrix)} and {describe(operands[-1])}", hint=_APPLY_FIRST
            )
        return vectors.applied(context, matrix, operands[-1], place)


def _check_scale(left: Value, sign: str, matrix: Value, is_applied: bool) -> None:
    """In s * A * v, an s of one element scales the result, as a number would. Any other vector is refused."""
    is_one_element = isinstance(left, OpaqueList) and len(left.vector) == 1
    if not (is_one_element and is_applied and sign == "*"):
        raise Error(
            f"{sign} cannot take {describe(left)} and {describe(matrix)}",
            hint=f"a matrix is applied to the vector on its right: write u {sign} (A * v), or Diag(u) * A",
        )

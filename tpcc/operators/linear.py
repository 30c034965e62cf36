"""Finds the matrix of an operator that is linear. Only its form counts: abs(x) − abs(x) is not linear."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import accumulate

from tpcc import limits
from tpcc.errors import Error
from tpcc.formula import build, nodes, scalars, structure
from tpcc.formula.inspection import holds_operator, vectors_in, walk
from tpcc.formula.nodes import Formula
from tpcc.formula.operators import (
    AsComplex,
    AsPairs,
    Concatenation,
    Input,
    Map,
    MatrixProduct,
    Operator,
    OperatorVector,
    Part,
    Reduction,
    Repeated,
)
from tpcc.formula.vectors import Applied, Constants, Vector
from tpcc.operators.graph import in_order, operands_of, rebuilt

_WHAT_IS_LINEAR = "it may have only sums, parts, matrices, and products with numbers, lists or params"
# Arithmetic on a list is not worked out if one of its numbers has more bits, or its formula more symbols.
_MOST_BITS, _MOST_SYMBOLS = 4096, 48
_ON_NUMBERS: dict[str, Callable[..., scalars.Scalar]] = {
    "add": scalars.add,
    "sub": scalars.subtract,
    "mul": scalars.multiply,
    "div": scalars.divide,
    "neg": scalars.negate,
}


def as_linear(operator: Operator, plain_is_real: bool = False) -> Formula | None:
    """The matrix that acts on the operator's inputs, one after another. None if there is none.

    real(v) and its like are linear only over the real numbers, so they need every input to be real.
    """
    are_real = all(
        each.kind == "real" or (each.kind == "plain" and plain_is_real) for each in operator.inputs
    )
    matrices: dict[Vector, Formula] = {
        each: build.part(operator.cols, end - len(each), len(each))
        for each, end in zip(operator.inputs, accumulate(map(len, operator.inputs)), strict=True)
    }
    result = rebuilt(operator.result, _worked_out)
    # The size and the depth of each vector's matrix. That is a tree, so a vector used twice counts twice.
    symbols: dict[Vector, int] = {}
    steps: dict[Vector, int] = {}
    for vector in in_order(result):
        steps[vector] = 1 + max((steps[operand] for operand in operands_of(vector)), default=0)
        symbols[vector] = 1 + sum(symbols[operand] for operand in operands_of(vector))
        if isinstance(vector, Input):
            continue
        if isinstance(vector, Constants) and not any(vector.values):
            matrices[vector] = nodes.Zero(len(vector), operator.cols)
        elif isinstance(vector, OperatorVector):
            if symbols[vector] > limits.FORMULA_NODES:
                cause = f"as a matrix, this has more than the limit of {limits.FORMULA_NODES:,} symbols"
                raise limits.TooLarge(cause, vector.place)
            if steps[vector] > limits.FORMULA_DEPTH:
                cause = f"as a matrix, this nests deeper than the limit of {limits.FORMULA_DEPTH}"
                raise limits.TooLarge(cause, vector.place)
            if (matrix := _matrix_of(vector, matrices, are_real)) is None:
                return None
            matrices[vector] = matrix
    return matrices.get(result)


def linear_formula(formula: Formula, purpose: str, plain_is_real: bool = False) -> Formula:
    """The formula with a matrix in place of each operator. `purpose` names what refuses any other."""
    if isinstance(formula, Operator):
        if (matrix := as_linear(formula, plain_is_real)) is None:
            subject = formula.name or "this operator"
            raise Error(f"{purpose} needs a matrix, and {subject} is not linear", hint=_WHAT_IS_LINEAR)
        return matrix
    if not holds_operator(formula):
        return formula
    children = [linear_formula(child, purpose) for child in formula.children]
    return build.compose(*children) if isinstance(formula, nodes.Compose) else formula.with_children(children)


def _worked_out(vector: Vector) -> Vector:
    """Arithmetic on lists, such as 1 − h, becomes a list, which a matrix can hold."""
    if not (isinstance(vector, Map) and vector.function in _ON_NUMBERS):
        return vector
    operands, n = vector.operands, len(vector)
    if any(isinstance(each, OperatorVector) or _is_long(each) for each in operands):
        return vector
    lists = [each.values * (n // len(each)) for each in operands if isinstance(each, Constants)]
    if len(lists) == len(operands) and not (vector.function == "div" and 0 in lists[1]):
        return Constants(tuple(map(_ON_NUMBERS[vector.function], *lists)), place=vector.place)
    # Write each list as a matrix of one column. `_matrix_of` can then apply the operation to those.
    columns = {each: build.compose(nodes.Diag(each), nodes.Ones(len(each), 1)) for each in operands}
    column = _matrix_of(vector, columns, are_real=False)
    return vector if column is None else Applied(column, Constants((1,)))


def _is_long(operand: Vector) -> bool:
    """Repeated squaring would make a list's numbers, or its formula, grow without end."""
    if isinstance(operand, Constants):
        parts = (part for number in operand.values for part in scalars.to_fractions(number))
        return any(max(abs(part.numerator), part.denominator).bit_length() > _MOST_BITS for part in parts)
    return len(list(walk(operand))) > _MOST_SYMBOLS


def _matrix_of(vector: OperatorVector, known: Mapping[Vector, Formula], are_real: bool) -> Formula | None:
    """`known` has the matrices of the vectors before it. A list has none, unless it is all zeros."""
    if isinstance(vector, Map) and vector.function in ("mul", "div", "pow"):
        return _weighed(vector, known)
    operands = operands_of(vector)
    if not all(operand in known for operand in operands):
        return None
    matrices = [known[operand] for operand in operands]
    a, n = matrices[0], len(operands[0])
    match vector:
        case MatrixProduct() if not vectors_in(vector.matrix):
            return build.compose(vector.matrix, a)
        case Reduction(function="sum"):
            return build.compose(nodes.Ones(1, n), a)
        case Part(indices=indices) if indices.step == 1:
            return build.compose(build.part(n, indices.start, len(indices)), a)
        case Part(indices=indices):
            return build.compose(nodes.Pick(n, tuple(indices)), a)
        case Concatenation():
            return build.vstack(*matrices)
        case Repeated() if len(operands) == 1 and (core := as_linear(vector.operator)) is not None:
            return build.compose(build.between(vector.outer, core, vector.inner), a)
        case Map("add"):
            return build.add(_spread(a, len(vector)), _spread(matrices[1], len(vector)))
        case Map("sub"):
            return build.add(_spread(a, len(vector)), build.rescaled(-1, _spread(matrices[1], len(vector))))
        case Map("neg"):
            return build.rescaled(-1, a)
        case Map("declared_real" | "declared_complex"):
            return a
        case AsComplex():
            return _on_each(nodes.Mat(((1, scalars.IMAGINARY_UNIT),)), a)
    return _over_the_reals(vector, a) if are_real else None


def _over_the_reals(vector: OperatorVector, a: Formula) -> Formula | None:
    """The matrix of as_pairs, real, imag or conj. `a` is the operand's matrix, and acts on real numbers."""
    pairs = build.compose(nodes.RC(a), build.between(a.cols, nodes.Pad(2, 1), 1))
    match vector:
        case AsPairs():
            return pairs
        case Map("real"):
            return _on_each(nodes.Pad(1, 2), pairs)
        case Map("imag"):
            return _on_each(nodes.Pick(2, (1,)), pairs)
        case Map("conj"):
            return structure.conj(a)
    return None


def _on_each(block: Formula, a: Formula) -> Formula:
    return build.compose(build.between(a.rows // block.cols, block, 1), a)


def _spread(a: Formula, rows: int) -> Formula:
    """Repeats the row of a vector of one element, to fit a longer vector."""
    return a if a.rows == rows else build.compose(nodes.Ones(rows, 1), a)


def _weighed(product: Map, known: Mapping[Vector, Formula]) -> Formula | None:
    """The matrix of v * list, v / constants or v^1. None for any other product, quotient or power."""
    vector, weights = product.operands
    if product.function == "mul" and isinstance(weights, OperatorVector):
        vector, weights = weights, vector
    if isinstance(weights, OperatorVector) or vector not in known:
        return None
    a = _spread(known[vector], len(product))
    if product.function == "pow":
        return a if weights == Constants((1,)) else None
    if product.function == "div":
        if not isinstance(weights, Constants) or 0 in weights.values:
            return None
        weights = Constants(tuple(scalars.divide(1, value) for value in weights.values))
    if isinstance(weights, Constants) and len(weights) == 1:
        return build.rescaled(weights.values[0], a)
    return _on_each(nodes.Diag(weights), a)

"""Operations on matrix values: each checks that the sizes fit and that the result is within the limits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from operator import or_

from tpcc import limits
from tpcc.errors import Error, Place
from tpcc.formula import build, nodes, scalars, structure
from tpcc.formula.inspection import own_scalars, subterms
from tpcc.formula.nodes import Formula
from tpcc.formula.operators import Operator, OperatorVector
from tpcc.formula.term import Term
from tpcc.formula.transforms.defined import Defined
from tpcc.formula.vectors import Applied
from tpcc.syntax import arithmetic
from tpcc.syntax.values import Context, Matrix, Numeric, OpaqueList, Origin, checked_size, size_text

# Prices in steps of `limits.Budget`. They are rough, and aim to make every step take about the same time.
_NODE_STEPS = 18
_JOINED_PART_STEPS = 3
_COPIED_FACTORS_PER_STEP = 64
_INTERPRETER_OPERATIONS_PER_STEP = 20
_INVERSE_ENTRY_STEPS = 25
_EXACT_UPDATE_STEPS = 3
"""Exact elimination updates each of n² fractions n times."""

_JOINS: dict[type[Formula], Callable[..., Formula]] = {
    nodes.Tensor: build.tensor,
    nodes.DirectSum: build.direct_sum,
    nodes.Sum: build.add,
    nodes.HStack: build.hstack,
    nodes.VStack: build.vstack,
}


def check_tree(count: int, depth: int) -> None:
    if count > limits.FORMULA_NODES:
        raise limits.TooLarge(
            f"written out in full, the formula has more than the limit of {limits.FORMULA_NODES:,} symbols",
            hint="write repeated blocks as I(m) ⊗ A",
        )
    if depth > limits.FORMULA_DEPTH:
        raise limits.TooLarge(f"the formula's matrices nest deeper than the limit of {limits.FORMULA_DEPTH}")


def checked(context: Context, formula: Formula, origin: Origin, count: int = 1, depth: int = 1) -> Matrix:
    context.budget.spend(_NODE_STEPS)
    check_tree(count, depth)
    checked_size(max(formula.shape))
    return Matrix(formula, origin, count, depth)


def origin_of(parts: Sequence[Matrix | OpaqueList]) -> Origin:
    return reduce(or_, (part.origin for part in parts))


def _extent(kind: type[Formula], parts: Sequence[Matrix]) -> tuple[int, int]:
    """The node count and the depth of `kind` over the parts. A part of the same kind merges into it."""
    count, depth = 1, 0
    for part in parts:
        is_merged = isinstance(part.formula, kind)
        count += part.nodes - 1 if is_merged else part.nodes
        depth = max(depth, part.depth if is_merged else part.depth + 1)
    check_tree(count, depth=0)  # The depth is checked later, once identities have dropped out.
    return count, depth


def _result(context: Context, formula: Formula, parts: Sequence[Matrix], extent: tuple[int, int]) -> Matrix:
    # In I * A or I(1) ⊗ A the identity drops out. The result is then A, with A's node count and depth.
    for part in parts:
        if part.formula is formula:
            return replace(part, origin=origin_of(parts))
    count, depth = extent if formula.children else (1, 1)
    return checked(context, formula, origin_of(parts), count, depth)


def _misfit(verb: str, a: Formula, b: Formula, reason: str, places: Sequence[Place], i: int) -> Error:
    """a and b are operands i and i + 1, counted from 0. `verb` has a {} for the size of each."""
    cause = f"cannot {verb.format(size_text(a), size_text(b))}"
    if places:
        return Error(cause, places[i], reason)
    return Error(f"{cause} (operands {i + 1} and {i + 2})", hint=reason)


def product(context: Context, factors: Sequence[Matrix], places: Sequence[Place] = ()) -> Matrix:
    """`places` are those of the signs between the factors."""
    extent = _extent(nodes.Compose, factors)
    formulas = [factor.formula for factor in factors]
    for i, (left, right) in enumerate(pairwise(formulas)):
        if left.cols != right.rows:
            reason = f"the left factor has {left.cols} columns, and the right one has {right.rows} rows"
            one_size_divides_other = left.cols % right.rows == 0 or right.rows % left.cols == 0
            if places and one_size_divides_other:
                reason += "; * binds tighter than ⊗, so brackets may be missing"
            raise _misfit("multiply a {} matrix by a {} matrix", left, right, reason, places, i)
    # build.compose would look at every factor again, which makes a recursive product quadratic.
    flat: list[Formula] = []
    for a in formulas:
        if isinstance(a, nodes.Compose):
            flat += a.operands
        elif not isinstance(a, nodes.Identity):
            flat.append(a)
    context.budget.spend(len(factors) + len(flat) // _COPIED_FACTORS_PER_STEP)
    if not flat:
        flat = formulas[:1]  # Every factor is an identity.
    formula = nodes.Compose(tuple(flat)) if len(flat) > 1 else flat[0]
    return _result(context, formula, factors, extent)


def join(
    context: Context, kind: type[Formula], parts: Sequence[Matrix], places: Sequence[Place] = ()
) -> Matrix:
    """A tensor product, sum, direct sum or stack."""
    extent = _extent(kind, parts)
    formulas = [part.formula for part in parts]
    context.budget.spend(sum(_JOINED_PART_STEPS + len(a.children) for a in formulas))
    rows, cols = formulas[0].shape
    for i, (a, b) in enumerate(pairwise(formulas)):
        if kind is nodes.Tensor:
            # The size so far is kept only to refuse a product as soon as it is too large.
            rows, cols = checked_size(rows * b.rows), checked_size(cols * b.cols)
        elif kind is nodes.Sum and a.shape != b.shape:
            raise _misfit("add a {} matrix and a {} matrix", a, b, "their sizes must be the same", places, i)
        elif kind is nodes.HStack and a.rows != b.rows:
            raise _misfit("put a {} matrix beside a {} matrix", a, b, "they need as many rows", places, i)
        elif kind is nodes.VStack and a.cols != b.cols:
            raise _misfit("put a {} matrix above a {} matrix", a, b, "they need as many columns", places, i)
    joined = _result(context, _JOINS[kind](*formulas), parts, extent)
    if joined.origin.has_operator and isinstance(joined.formula, nodes.Tensor):
        from tpcc.operators.build import repeated_core

        repeated_core(joined.formula)  # Refuses A ⊗ f here, where the place is known.
    return joined


def as_one_operator(formula: Formula) -> Operator:
    from tpcc.operators.build import as_operator
    from tpcc.operators.extent import depth_of

    operator = as_operator(formula)
    check_tree(count=1, depth=depth_of(operator))
    return operator


def linear(context: Context, matrix: Matrix, purpose: str) -> Matrix:
    """Replaces each operator by its matrix. If one is not linear, the error names the `purpose`."""
    if not matrix.origin.has_operator:
        return matrix
    from tpcc.operators.linear import linear_formula

    origin = replace(matrix.origin, has_operator=False)
    return measured(context, linear_formula(matrix.formula, purpose), origin)


def scale(context: Context, number: Numeric, matrix: Matrix, place: Place) -> Matrix:
    scalar = arithmetic.constant(context, number)
    origin = matrix.origin | Origin(is_complex=not scalars.is_real(scalar))
    operand, count, depth = matrix.formula, matrix.nodes, matrix.depth
    # c * (d * A) becomes (c·d) * A, so the inner node drops out.
    if isinstance(operand, nodes.Scaled):
        scalar = arithmetic.constant(context, arithmetic.combine(context, "*", scalar, operand.scalar))
        operand, count, depth = operand.operand, count - 1, depth - 1
    if scalar == 1:
        return checked(context, operand, origin, count, depth)
    return checked(context, nodes.Scaled(operand, scalar, place=place), origin, count + 1, depth + 1)


def applied_list(matrix: Matrix, operand: OpaqueList, place: Place) -> OpaqueList:
    """apply(A, list). The sizes must already fit."""
    count, depth = matrix.nodes + operand.nodes + 1, max(matrix.depth, operand.depth) + 1
    check_tree(count, depth)
    vector = Applied(matrix.formula, operand.vector, place=place)
    return OpaqueList(vector, matrix.origin | operand.origin, count, depth)


def measured(context: Context, formula: Formula, origin: Origin) -> Matrix:
    """A value for a tree that was rebuilt, and so must be measured anew."""
    known: dict[int, tuple[int, int]] = {}

    def extent(term: Term) -> tuple[int, int]:
        """The node count and the depth. A long list of numbers counts as several nodes."""
        if isinstance(term, OperatorVector):
            return 0, 0  # It was measured when it was made, and is computed only once.
        if id(term) not in known:
            numbers = len(term.indices if isinstance(term, nodes.Pick) else own_scalars(term))
            context.budget.spend(_NODE_STEPS + numbers)
            inner = [extent(part) for part in subterms(term)]
            own = 1 if isinstance(term, Formula) else 0  # A list is no node of its own.
            count = own + numbers // limits.NUMBERS_PER_NODE + sum(count for count, _ in inner)
            depth = own + max((depth for _, depth in inner), default=0)
            # A `Defined` node counts as one symbol, whatever is inside. Its own level is taken off the depth.
            known[id(term)] = (1, depth - 1) if isinstance(term, Defined) else (count, depth)
        return known[id(term)]

    return checked(context, formula, origin, *extent(formula))


def inverse(context: Context, matrix: Matrix) -> Matrix:
    matrix = linear(context, matrix, "inverse")
    if matrix.origin.has_vector:
        raise Error(
            "this matrix is made from a vector, which is known only at run time, so it cannot be inverted",
            hint="for inverse(Diag(v)) * u, write u / v",
        )

    def pay_for_elimination(a: Formula) -> None:
        from tpcc.formula.dense_inverse import EXACT_LIMIT
        from tpcc.syntax.equality import affordable_operations

        n = a.rows
        interpreter_steps = affordable_operations(a, n, "invert") // _INTERPRETER_OPERATIONS_PER_STEP
        exact_steps = _EXACT_UPDATE_STEPS * n**3 if n <= EXACT_LIMIT and not context.modulus else 0
        context.budget.spend(interpreter_steps + exact_steps + _INVERSE_ENTRY_STEPS * n * n)

    # A stored plan may date from before `context.inverses`. It then fits only inverses found by elimination.
    known = {} if context.dense_inverses else context.inverses
    formula = structure.inverse(
        matrix.formula, context.modulus, before_dense=pay_for_elimination, known=known
    )
    return measured(context, formula, matrix.origin)


def power(context: Context, matrix: Matrix, exponent: int) -> Matrix:
    a = matrix.formula
    if a.rows != a.cols:
        if exponent == -1:
            return inverse(context, matrix)  # `inverse` refuses too, and with a better message.
        raise Error(f"a {size_text(a)} matrix has no powers: it is not square")
    if exponent == 0 or isinstance(a, nodes.Identity):
        return Matrix(nodes.Identity(a.rows), matrix.origin)
    if isinstance(a, nodes.Shift):
        return replace(matrix, formula=replace(a, k=a.k * exponent % a.n))
    base = inverse(context, matrix) if exponent < 0 else matrix
    check_tree(count=abs(exponent), depth=0)  # Before the list of factors is built.
    return product(context, [base] * abs(exponent))

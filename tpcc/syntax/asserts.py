"""Checks a script's asserts. Two matrices are compared last, once it is known which params are complex."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from typing import NamedTuple

from tpcc import limits
from tpcc.errors import Error, Place, located
from tpcc.formula.vectors import Param
from tpcc.kernel.dtypes import DType
from tpcc.syntax import operators, tree
from tpcc.syntax.evaluator import Evaluator, Scope, argument_text
from tpcc.syntax.values import Matrix, Truth, Value, VectorValue, describe, unwrapped, wrong_kind

_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_FALSE = "the assert is false"


class _MatrixClaim(NamedTuple):
    left: Matrix
    right: Matrix
    are_equal: bool
    place: Place
    scope: Scope


@contextmanager
def _naming(scope: Scope) -> Iterator[None]:
    """Adds the values of the assert's loop variables to an error, as in "the assert is false for n = 3"."""
    try:
        yield
    except Error as error:
        if scope:
            values = ", ".join(f"{name} = {argument_text(value)}" for name, value in scope.items())
            if error.cause.startswith(_FALSE):
                error.cause = error.cause.replace(_FALSE, f"{_FALSE} for {values}", 1)
                error.args = (error.cause, *error.args[1:])
            else:
                error.trace += (f"in the assert for {values}",)
        raise


class Asserts:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._context = evaluator, evaluator.context
        self._claims: list[_MatrixClaim] = []
        self.count = 0

    def run(self, assertion: tree.Assertion) -> None:
        for scope in self._evaluator.bindings(assertion.clauses, {}):
            self.count += 1
            with _naming(scope):
                self._assert(assertion.claim, assertion.place, scope)

    def _assert(self, claim: tree.Expression, place: Place, scope: Scope) -> None:
        match claim:
            case tree.Logical(operator="and"):
                for operand in claim.operands:
                    with located(operand.place):
                        self._assert(operand, operand.place, scope)
            case tree.Equations():
                self._chain(claim.sides, ["=="] * (len(claim.sides) - 1), place, scope)
            case tree.Relation():
                self._chain(claim.sides, claim.operators, place, scope)
            case tree.OperatorChain(operators=[(sign, _)]) if sign in _COMPARISONS:
                self._chain(claim.operands, [sign], place, scope)
            case _:
                value = self._evaluator.evaluate(claim, scope)
                if not isinstance(value, Truth):
                    raise wrong_kind("what follows assert", "a comparison", value)
                if value is Truth.FALSE:
                    raise Error(_FALSE)

    def _chain(self, sides: list[tree.Expression], signs: list[str], place: Place, scope: Scope) -> None:
        values = [self._evaluator.evaluate(side, scope) for side in sides]
        for (left, right), sign, side in zip(pairwise(values), signs, sides[1:], strict=True):
            # In a chain A = B = C, an error points at the side that differs from the one before.
            own_place = side.place if len(values) > 2 else place
            with located(own_place):
                self._claim(sign, left, right, own_place, scope)

    def _claim(self, sign: str, left: Value, right: Value, place: Place, scope: Scope) -> None:
        if isinstance(left, VectorValue) or isinstance(right, VectorValue):
            sign, left, right = self._as_operators(sign, left, right, place)
        left, right = unwrapped(left), unwrapped(right)
        if isinstance(left, Matrix) and isinstance(right, Matrix) and sign in ("==", "!="):
            self._claims.append(_MatrixClaim(left, right, sign == "==", place, scope))
        elif not operators.compare(self._context, sign, left, right):
            raise Error(f"{_FALSE}: it compares {describe(left)} with {describe(right)}")

    def _as_operators(self, sign: str, left: Value, right: Value, place: Place) -> tuple[str, Matrix, Matrix]:
        """Turns a claim about vectors, such as f([1, 2]) == [3, 4], into one about two constant operators.

        An ordering must hold for each element, so u < v becomes (u < v) == [1, 1, …].
        """
        from tpcc.syntax.operator_definitions import constant_operator

        if sign not in ("==", "!="):
            holds = operators.compared(self._context, sign, left, right, place)
            assert isinstance(holds, VectorValue)
            sign, left, right = "==", holds, (1,) * len(holds.vector)
        return (
            sign,
            constant_operator(self._context, left, place),
            constant_operator(self._context, right, place),
        )

    def compare_matrices(
        self, params: Mapping[str, Param], dtype: DType | None, in_complex_kernels: Collection[str]
    ) -> None:
        # A short text can have a loop of millions of asserts, so the claims from loops share a budget.
        for_loops = limits.Budget()
        for claim in self._claims:
            origin = claim.left.origin | claim.right.origin
            is_complex = dtype.is_complex if dtype else origin.is_complex
            plain = {name for name in origin.params if params[name].kind == "plain"}
            # A plain param is real unless the claim, or a kernel that uses the param, is complex.
            real_params = set() if is_complex else plain.difference(in_complex_kernels)
            with located(claim.place), _naming(claim.scope):
                self._compare(claim, is_complex, real_params, for_loops if claim.scope else None)

    def _compare(
        self, claim: _MatrixClaim, is_complex: bool, real_params: set[str], budget: limits.Budget | None
    ) -> None:
        from tpcc.syntax.equality import difference

        left, right, modulus = claim.left.formula, claim.right.formula, self._context.modulus
        if (claim.left.origin | claim.right.origin).is_plain:
            found = difference(left, right, modulus, real_params, budget)
        else:
            from tpcc.syntax.operator_equality import operator_difference

            found = operator_difference(left, right, modulus, is_complex, real_params, budget)
        if found and claim.are_equal:
            raise Error(f"{_FALSE}: {found.summary}", hint=found.details())
        if not found and not claim.are_equal:
            raise Error(f"{_FALSE}: the sides are equal")

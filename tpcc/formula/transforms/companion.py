"""The companion matrix. It has no rule of its own, so the planner expands its definition."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from tpcc.formula import scalars
from tpcc.formula.build import add, compose, direct_sum, pad, part, vstack
from tpcc.formula.nodes import Diag, Formula, Mat, Ones, Reverse, Shift, Zero
from tpcc.formula.scalars import Scalar
from tpcc.formula.transforms.base import ChangeList, Transform, WrittenCall
from tpcc.formula.vectors import Constants
from tpcc.immutable import immutable


@immutable
class Companion(Transform):
    """Multiplies a polynomial by s, modulo s^n + … + c[1]·s + c[0], where c holds the coefficients."""

    coefficients: tuple[Scalar, ...]

    def _shape(self) -> tuple[int, int]:
        return len(self.coefficients), len(self.coefficients)

    @property
    def _negated(self) -> tuple[Scalar, ...]:
        return tuple(map(scalars.negate, self.coefficients))

    def define(self) -> Formula:
        """y = (0, x[0], …, x[n − 2]) − c·x[n − 1]"""
        n = self.rows
        shift_down = direct_sum(Zero(1, 0), part(n, 0, n - 1))
        feedback = compose(Diag(Constants(self._negated)), Ones(n, 1), part(n, n - 1, 1))
        return add(shift_down, feedback)

    def as_call(self) -> WrittenCall:
        return WrittenCall(self.symbol, (Constants(self.coefficients),))

    @property
    def numbers(self) -> tuple[Scalar, ...]:
        return self.coefficients

    def transposed(self) -> Formula:
        n = self.rows
        shift_up = compose(pad(n - 1, n), Shift(n, -1))
        return vstack(shift_up, Mat((self._negated,), place=self.place))

    def conjugated(self, conjugate: ChangeList) -> Formula:
        return replace(self, coefficients=tuple(map(scalars.conjugate, self.coefficients)))

    def inverted(self, reciprocal: Callable[[Scalar], Scalar]) -> Formula:
        """J · C · J, where C is the companion matrix of the reversed polynomial divided by c[0]."""
        constant, *others = self.coefficients
        scale = reciprocal(constant)
        mirrored = (scale, *(scalars.multiply(c, scale) for c in reversed(others)))
        return compose(Reverse(self.rows), replace(self, coefficients=mirrored), Reverse(self.rows))

    def operations(self) -> float:
        return self.cols

"""Says how the two sides of a false assert differ: by a scale, a conjugate or a transpose, and in which
entries."""

from __future__ import annotations

from collections.abc import Iterator
from math import gcd

import numpy as np

from tpcc.formula import scalars
from tpcc.formula.entries import columns, recognized
from tpcc.formula.fields import Array
from tpcc.formula.interpreter import Params, apply, norm
from tpcc.formula.nodes import Formula
from tpcc.formula.printing import scalar_text
from tpcc.formula.scalars import Scalar
from tpcc.formula.structure import conj, transpose

_SHOWN_ENTRIES = 3
# A random test vector holds integers below this.
_PROBE_BOUND = 1 << 30
_TOLERANCE = 1e-9
# Under a smaller modulus, two vectors could have the same values by chance.
_SMALL_MODULUS = 1 << 10
# Exact entries take long beyond this size.
_LONGEST_EXACT = 1 << 14


def comparison(left: Formula, right: Formula, x: Array, params: Params, modulus: int | None) -> str | None:
    """Lines for a hint. `x` has the shape (vectors, cols), and the two sides give different results on it."""
    sides = _Sides(left, right, x, params, modulus)
    with np.errstate(all="ignore"):
        lines = list(sides.multiple()) or list(sides.reordering())
        lines += sides.entries()
    return "\n  ".join(lines) or None


class _Sides:
    def __init__(self, left: Formula, right: Formula, x: Array, params: Params, modulus: int | None) -> None:
        self.left, self.right, self.x, self.params, self.modulus = left, right, x, params, modulus

    def _applied(self, formula: Formula, x: Array) -> Array:
        return apply(formula, x, self.params, self.modulus)

    def _differ(self, a: Array, b: Array) -> Array:
        """True at each element where a and b differ."""
        if self.modulus:
            return np.asarray(a != b)
        # The tolerance is for one element, and norm / size is a low estimate of their mean magnitude.
        tolerance = _TOLERANCE * max(norm(a), norm(b)) / a.size
        return np.asarray(np.abs(a - b) > tolerance)

    def _row(self, formula: Formula, row: int) -> Array:
        unit_vector = np.eye(1, formula.rows, row, dtype=int)[0]
        return self._applied(transpose(formula), unit_vector)

    def _entry(self, formula: Formula, row: int, column: int) -> Scalar:
        if max(formula.shape) <= _LONGEST_EXACT or self.modulus:
            return columns(formula, [column], [row], self.params, self.modulus)[0][0]
        value = complex(self._row(formula, row)[column])
        return scalars.approximately(value.real, value.imag)

    def _forms(self) -> dict[str, Formula]:
        """The matrices that the left side may be a multiple of, keyed by how the hint names them."""
        right = self.right
        forms = {"": right}
        if not self.modulus:
            forms["the conjugate of "] = conj(right)
        if right.rows == right.cols:
            forms["the transpose of "] = transpose(right)
            if not self.modulus:
                forms["the conjugate transpose of "] = conj(transpose(right))
        return forms

    def multiple(self) -> Iterator[str]:
        """One line, if the left side is a multiple of the right side, or of its conjugate or transpose."""
        modulus, forms = self.modulus, self._forms()
        y = self._applied(self.left, self.x)
        for words, form in forms.items():
            other = self._applied(form, self.x)
            if not (other.any() and y.any()):
                continue
            # Guess the ratio from the largest element, and then try it on all the others.
            largest = np.unravel_index(np.abs(other).argmax(), other.shape)  # (vector, row)
            if modulus:
                if gcd(int(other[largest]), modulus) > 1:
                    continue  # That element has no inverse.
                ratio = int(y[largest]) * pow(int(other[largest]), -1, modulus) % modulus
                multiple = ratio * other % modulus
            else:
                ratio = y[largest] / other[largest]
                multiple = ratio * other
            # With a single row, some ratio always fits.
            if self.left.rows > 1 and not self._differ(y, multiple).any():
                scale = ratio if modulus else self._scale(form, row=int(largest[-1]))
                times = "" if scale == 1 else f"{_text(scale)} times "
                yield f"the left side is {times}{words}the right side"
                return

    def _sorted(self, y: Array) -> Array:
        """Sorts y. A complex number first becomes re + π·im, which two different numbers seldom share."""
        return np.sort(y if self.modulus else y.real + np.pi * y.imag)

    def reordering(self) -> Iterator[str]:
        """One line, if the sides have the same rows, or the same columns, in another order.

        Permuted rows give the same values of y in another order. Transposing finds permuted columns.
        """
        probe = np.random.default_rng(0).integers(1, _PROBE_BOUND, self.left.rows)
        pairs = {
            "rows": (self.left, self.right, self.x),
            "columns": (transpose(self.left), transpose(self.right), probe),
        }
        for name, (left, right, x) in pairs.items():
            a, b = (self._sorted(self._applied(side, x)) for side in (left, right))
            is_telling = not self.modulus or self.modulus > _SMALL_MODULUS
            if is_telling and not self._differ(a, b).any():
                yield f"the sides have the same {name} in another order, so look at the permutations"
                return

    def _scale(self, form: Formula, row: int) -> Scalar:
        """The ratio of the left side to `form`, exact if it can be, from the largest entry of this row."""
        column = int(np.abs(self._row(form, row)).argmax())
        # `or 1` guards against an entry that is exactly 0, since a hint must not fail.
        ratio = scalars.divide(self._entry(self.left, row, column), self._entry(form, row, column) or 1)
        return recognized(*scalars.to_fractions(ratio))

    def entries(self) -> Iterator[str]:
        differs = self._differ(self._applied(self.left, self.x), self._applied(self.right, self.x))
        note = ", for random params" if self.params else ""
        differing_rows = np.flatnonzero(differs.any(axis=0))
        for row in map(int, differing_rows[:_SHOWN_ENTRIES]):
            differing = np.flatnonzero(self._differ(self._row(self.left, row), self._row(self.right, row)))
            if len(differing):
                column = int(differing[0])
                a, b = (_text(self._entry(side, row, column)) for side in (self.left, self.right))
                yield f"entry [{row}, {column}] is {a} on the left, and {b} on the right{note}"


def _text(value: Scalar) -> str:
    return scalar_text(value, brief=True)

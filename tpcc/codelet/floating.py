"""The simplifier for floating point.

With fused multiply-adds, a·x + b·y becomes a·(x + (b/a)·y), where |b| ≤ |a|. That is one instruction, and the
coefficient a is carried on to the next addition.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from decimal import Context, Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from tpcc.codelet.arithmetic import Constant, FactorTable, Real, Storage, SymbolicArithmetic
from tpcc.formula import scalars
from tpcc.formula.dataflow import ScalarOperation
from tpcc.formula.wide_field import WIDE
from tpcc.ir.sources import LARGEST_CARRIED, SMALLEST_CARRIED

# Coefficients keep twice the digits of a double, so that only their last conversion rounds noticeably.
_DIGITS = Context(prec=34)
_ONE = Decimal(1)
_CANCELLED = Decimal("1e-18")
"""Coefficients a and b cancel if |a + b| is below this times |a|. A double could not tell a from −b."""


def _decimal(value: Fraction) -> Decimal:
    return _DIGITS.divide(Decimal(value.numerator), Decimal(value.denominator))


@lru_cache(maxsize=1 << 14)
def _constant(scalar: scalars.Scalar) -> Constant:
    real, imaginary = scalars.to_fractions(scalar)
    return _decimal(real), _decimal(imaginary)


def _size(coefficient: Decimal) -> float:
    return abs(float(coefficient))


def _sign(coefficient: Decimal) -> Decimal:
    return _ONE.copy_sign(coefficient)


class FloatingArithmetic(SymbolicArithmetic):
    def product_instructions(self, products: int, additions: int, is_tabled: bool) -> float:
        return products + (0 if self.fused else additions)

    def constant(self, scalar: scalars.Scalar) -> Constant:
        return _constant(scalar)

    def measured(self, value: Any) -> Constant:
        real, imaginary = map(_decimal, WIDE.fractions(value))
        return real, imaginary

    def loaded(self, node: int, storage: Storage) -> Real:
        return _ONE, node

    def one(self) -> Real:
        return _ONE, self._literal(1.0)

    def stored(self, value: Real, storage: Storage) -> int:
        if not storage.samples or storage.samples.is_short_float:
            return self._multiplied_out(value)
        # Memory holds integer samples, so the value is clamped to their range.
        limits = np.iinfo(storage.samples.numpy_name)
        node = self._multiplied_out(value)
        low, high = self._literal(float(limits.min)), self._literal(float(limits.max))
        return self.graph.add("saturate", node, low, high)

    def _multiplied_out(self, value: Real) -> int:
        if value is None:
            return self._literal(0.0)
        coefficient, node = value
        if float(coefficient) == -1:
            return self._negated(node) or self.graph.add("neg", node)
        return self._product(float(coefficient), node)

    def negate(self, value: Real) -> Real:
        return None if value is None else (value[0].copy_negate(), value[1])

    def scale(self, value: Real, factor: Decimal) -> Real:
        if value is None or not factor:
            return None
        coefficient = _DIGITS.multiply(value[0], factor)
        if SMALLEST_CARRIED < _size(coefficient) < LARGEST_CARRIED:
            return coefficient, value[1]
        # The joint coefficient might overflow or underflow, so the two are multiplied in one after the other.
        return _sign(factor), self._product(_size(factor), self._multiplied_out(value))

    def add(self, left: Real, right: Real) -> Real:
        if left is None or right is None:
            return left or right
        (a, x), (b, y) = left, right
        if x == y:
            total = _DIGITS.add(a, b)
            cancels = total.copy_abs() < _DIGITS.multiply(a.copy_abs(), _CANCELLED)
            return None if cancels else (total, x)
        # Weights that are equal as doubles count as equal. The exact test comes first only for speed.
        if a.copy_abs() == b.copy_abs() or _size(a) == _size(b):
            return self._equal_weights(a, x, b, y)
        both_need_a_product = _size(a) != 1 and _size(b) != 1
        if self.fused and both_need_a_product:
            # With the larger weight taken out, one product is left, and it fuses with the sum:
            # 4·x + 2·y is 4·(x + 0.5·y).
            outer = max(a.copy_abs(), b.copy_abs())
            inner = self.add((_DIGITS.divide(a, outer), x), (_DIGITS.divide(b, outer), y))
            return self.scale(inner, outer)
        x, y = self._product(_size(a), x), self._product(_size(b), y)
        return self.add((_sign(a), x), (_sign(b), y))

    def multiply(self, left: Real, right: Real) -> Real:
        if left is None or right is None:
            return None
        (a, x), (b, y) = left, right
        one = self._literal(1.0)
        if x == one:
            product = y
        elif y == one:
            product = x
        else:
            # Sorted, so that x·y and y·x are one node.
            product = self.graph.add("mul", *sorted((x, y)))
        return self.scale((a, product), b)

    def tabled(self, value: Real, table: Callable[[int], int]) -> Real:
        if value is None:
            return None
        return self.multiply(value, (_ONE, table(0)))

    def operate(self, operation: ScalarOperation, operands: Sequence[Real]) -> Real:
        """A map keeps its operations as written. Even x − x stays, since it is NaN for an infinite x."""
        name, _, number = operation
        if name == "number":
            return _ONE, self._literal(number if isinstance(number, float) else float(_constant(number)[0]))
        return _ONE, self.graph.add(name, *map(self._multiplied_out, operands))

    def add_turned(self, left: Real, right: Real) -> Real:
        if right is None:
            return left
        b, y = right
        # A missing left term is written as b·0. The weights are then equal, so nothing is scaled.
        a, x = left or (b, self._literal(0.0))
        if _size(a) != _size(b):
            # The larger weight is carried on, unless one of them is 1 already.
            outer = _ONE if 1 in (_size(a), _size(b)) else max(a.copy_abs(), b.copy_abs())
            x = self._product(_size(_DIGITS.divide(a, outer)), x)
            y = self._product(_size(_DIGITS.divide(b, outer)), y)
            a, b = outer.copy_sign(a), outer.copy_sign(b)
        # Now |a| = |b|, so the result is a·(x ± i·y).
        operation = "add_turned" if a.is_signed() == b.is_signed() else "sub_turned"
        return a, self.graph.add(operation, x, y)

    def complex_multiply(self, value: Real, table: FactorTable) -> Real:
        if value is None:
            return None
        coefficient, node = value
        operation = "conjugate_mul" if table.is_conjugated else "complex_mul"
        return coefficient, self.graph.add(operation, node, table.node(0, 0))

    def accumulated(self, total: int, term: Real, storage: Storage) -> tuple[int, Real]:
        new_total = self._plus_products(total, term)
        # `total` reads the loop's variable, which holds the whole sum once the loop has ended.
        after_loop = _ONE, total
        return new_total, after_loop

    def _plus_products(self, total: int, term: Real) -> int:
        """Adds the products in a term one by one, so that each can fuse with its addition."""
        if term is None:
            return total
        coefficient, node = term
        operation, operands, _ = self.graph.nodes[node]
        if operation not in ("add", "sub"):
            return self._multiplied_out(self.add((_ONE, total), term))
        total = self._plus_products(total, (coefficient, operands[0]))
        if operation == "sub":
            coefficient = coefficient.copy_negate()
        return self._plus_products(total, (coefficient, operands[1]))

    def _equal_weights(self, a: Decimal, x: int, b: Decimal, y: int) -> Real:
        """a·x + b·y where |a| = |b|. It reuses y + x or y − x if the graph has that already."""
        if a.is_signed() == b.is_signed():
            if self.graph.find("add", y, x) is not None:
                x, y = y, x
            return a, self.graph.add("add", x, y)
        if a.is_signed():  # Put the positive term first.
            a, x, y = b, y, x
        opposite = self.graph.find("sub", y, x)
        if opposite is not None:
            return a.copy_negate(), opposite
        return a, self.graph.add("sub", x, y)

    def _literal(self, number: float) -> int:
        return self.graph.add("literal", detail=number)

    def _product(self, factor: float, node: int) -> int:
        if factor == 1:
            return node
        if self.graph.nodes[node].operation == "literal":
            return self._literal(factor * self.graph.nodes[node].detail)
        return self.graph.add("mul", self._literal(factor), node)

    def _negated(self, node: int) -> int | None:
        """The node's negation, if that takes no more instructions than the node itself. Otherwise None."""
        operation, operands, detail = self.graph.nodes[node]
        if operation == "literal":
            return self._literal(-detail)
        if operation == "sub":
            return self.graph.add("sub", *reversed(operands))
        if operation == "mul" and self.graph.nodes[operands[0]].operation == "literal":
            return self._product(-self.graph.nodes[operands[0]].detail, operands[1])
        if operation == "add":
            # −(c·x + y) is (−c)·x − y, and either term may be the product.
            for one, other in (operands, operands[::-1]):
                if self.graph.nodes[one].operation == "mul" and (negated := self._negated(one)):
                    return self.graph.add("sub", negated, other)
        return None

"""The simplifier: arithmetic on symbolic values that leaves out the trivial work.

A value is a constant times a node. The constant is carried along until something needs it, so signs fold
into additions, factors of 0, ±1 and ±i vanish, and a common factor is paid for once. With fused
multiply-adds, a·x + b·y becomes a·(x + (b/a)·y) with |b| ≤ |a|, and a joins the next addition.
"""

from __future__ import annotations

from decimal import Context, Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any

from tpcc.codelet.graph import Graph
from tpcc.formula import scalars

Real = tuple[Decimal, int] | None
"""A coefficient and a node, or None for zero."""
Element = tuple[Real, Real]
Constant = tuple[Decimal, Decimal]

_DIGITS = Context(prec=34)
_ONE = Decimal(1)
_CANCELLED = Decimal("1e-18")
# Coefficients outside this range are not carried: a ratio or product of them could leave float's range.
_SMALLEST, _LARGEST = 1e-9, 1e9


def _decimal(value: Fraction) -> Decimal:
    return _DIGITS.divide(Decimal(value.numerator), Decimal(value.denominator))


@lru_cache(maxsize=1 << 14)
def constant(scalar: scalars.Scalar) -> Constant:
    real, imaginary = scalars.to_fractions(scalar)
    return _decimal(real), _decimal(imaginary)


def measured_constant(value: Any) -> Constant:
    """From a NumPy complex number of any precision."""
    real, imaginary = (_decimal(Fraction(*part.as_integer_ratio())) for part in (value.real, value.imag))
    return real, imaginary


def _size(coefficient: Decimal) -> float:
    return abs(float(coefficient))


def _sign(coefficient: Decimal) -> Decimal:
    return _ONE.copy_sign(coefficient)


class Arithmetic:
    def __init__(self, graph: Graph, fused: bool) -> None:
        self.graph = graph
        self.fused = fused

    def value(self, node: int) -> Real:
        return _ONE, node

    def literal(self, number: Decimal = _ONE) -> Real:
        return (number, self._literal(1.0)) if number else None

    def node(self, value: Real) -> int:
        """The value with its coefficient paid."""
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
        if _SMALLEST < _size(coefficient) < _LARGEST:
            return coefficient, value[1]
        return _sign(factor), self._product(_size(factor), self.node(value))

    def add(self, left: Real, right: Real) -> Real:
        if left is None or right is None:
            return left or right
        (a, x), (b, y) = left, right
        if x == y:
            total = _DIGITS.add(a, b)
            return None if total.copy_abs() < _DIGITS.multiply(a.copy_abs(), _CANCELLED) else (total, x)
        if _size(a) == _size(b):
            return self._equal_weights(a, x, b, y)
        if self.fused and 1 not in (_size(a), _size(b)):
            outer = max(a.copy_abs(), b.copy_abs())
            inner = self.add((_DIGITS.divide(a, outer), x), (_DIGITS.divide(b, outer), y))
            return self.scale(inner, outer)
        return self.add((_sign(a), self._product(_size(a), x)), (_sign(b), self._product(_size(b), y)))

    def multiply(self, left: Real, right: Real) -> Real:
        if left is None or right is None:
            return None
        (a, x), (b, y) = left, right
        one = self._literal(1.0)
        product = y if x == one else x if y == one else self.graph.add("mul", *sorted((x, y)))
        return self.scale((a, product), b)

    def sum(self, left: Element, right: Element) -> Element:
        return self.add(left[0], right[0]), self.add(left[1], right[1])

    def times(self, element: Element, factor: Constant) -> Element:
        (re, im), (c, s) = element, factor
        return (
            self.add(self.scale(re, c), self.scale(im, s.copy_negate())),
            self.add(self.scale(im, c), self.scale(re, s)),
        )

    def product(self, element: Element, factor: Element) -> Element:
        (re, im), (c, s) = element, factor
        return (
            self.add(self.multiply(re, c), self.negate(self.multiply(im, s))),
            self.add(self.multiply(im, c), self.multiply(re, s)),
        )

    def _equal_weights(self, a: Decimal, x: int, b: Decimal, y: int) -> Real:
        if a.is_signed() == b.is_signed():
            if self.graph.find("add", y, x) is not None:
                x, y = y, x
            return a, self.graph.add("add", x, y)
        if a.is_signed():
            a, x, y = b, y, x
        opposite = self.graph.find("sub", y, x)
        return (a, self.graph.add("sub", x, y)) if opposite is None else (a.copy_negate(), opposite)

    def _literal(self, number: float) -> int:
        return self.graph.add("literal", detail=number)

    def _product(self, factor: float, node: int) -> int:
        if factor == 1:
            return node
        if self.graph.nodes[node].operation == "literal":
            return self._literal(factor * self.graph.nodes[node].detail)
        return self.graph.add("mul", self._literal(factor), node)

    def _negated(self, node: int, depth: int = 2) -> int | None:
        """The negation, where it costs no more than the node itself."""
        operation, operands, detail = self.graph.nodes[node]
        if operation == "literal":
            return self._literal(-detail)
        if operation == "sub":
            return self.graph.add("sub", *reversed(operands))
        if operation == "mul" and self.graph.nodes[operands[0]].operation == "literal":
            return self._product(-self.graph.nodes[operands[0]].detail, operands[1])
        if operation == "add" and depth:
            for one, other in (operands, operands[::-1]):
                if self.graph.nodes[one].operation == "mul" and (negated := self._negated(one, depth - 1)):
                    return self.graph.add("sub", negated, other)
        return None

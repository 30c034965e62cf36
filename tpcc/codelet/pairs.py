"""Arithmetic on registers of whole complex numbers, each real part beside its imaginary part.

Real constants treat both parts alike, so a formula is applied to such values as if they were real. A result
(a, b) then stands for a + i·b.
"""

from __future__ import annotations

from decimal import Decimal

from tpcc.codelet.arithmetic import Element, Real, SymbolicArithmetic
from tpcc.immutable import value_class


@value_class
class Pairs:
    arithmetic: SymbolicArithmetic
    lanes: int
    is_native: bool = False
    """The register has instructions for complex numbers, so nothing is swapped."""

    def joined(self, element: Element) -> Real:
        """a + i·b. The product by i swaps the parts and negates one, which also pays b's coefficient."""
        a, b = element
        if b is None:
            return a
        if self.is_native:
            return self.arithmetic.add_turned(a, b)
        arithmetic = self.arithmetic
        coefficient, node = b
        # For b = c·(re, im), i·b is (−c, c) times (im, re). The sign of c stays in the coefficient.
        weights = arithmetic.graph.add("alternating", detail=abs(float(coefficient)))
        sign = Decimal(1).copy_sign(coefficient)  # In floating point, a coefficient is a Decimal.
        swapped = self._swapped((sign, node))
        # `tabled` multiplies by any node, which here is no entry of a table.
        return arithmetic.add(a, arithmetic.tabled(swapped, lambda _: weights))

    def product(self, value: Real, real: int, imaginary: int, conjugated: bool) -> Real:
        """The value times c + i·s, or c − i·s. The node `real` holds (c, c), and `imaginary` (−s, s)."""
        arithmetic = self.arithmetic
        turned = arithmetic.tabled(self._swapped(value), lambda _: imaginary)
        plain = arithmetic.tabled(value, lambda _: real)
        return arithmetic.add(plain, arithmetic.negate(turned) if conjugated else turned)

    def _swapped(self, value: Real) -> Real:
        if value is None:
            return None
        coefficient, node = value
        order = tuple(lane ^ 1 for lane in range(self.lanes))
        return coefficient, self.arithmetic.graph.add("permute", node, detail=order)

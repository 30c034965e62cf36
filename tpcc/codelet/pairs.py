"""Arithmetic on registers of whole complex numbers, each real part beside its imaginary part.

Real constants treat both parts alike, so a formula is applied to such values as if they were real. A result
(a, b) then stands for a + i·b.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from decimal import Decimal

from tpcc.codelet.arithmetic import Element, Real, SymbolicArithmetic
from tpcc.immutable import value_class


@value_class
class Pairs:
    arithmetic: SymbolicArithmetic
    lanes: int
    is_native: bool = False
    """The register has instructions for complex numbers, so nothing is swapped."""
    has_fmaddsub: bool = False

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

    def times(self, value: Real, factor: Sequence[Real], is_whole: bool) -> Real:
        """The product with a factor from memory.

        `factor` is one real number, or a real and an imaginary part. If `is_whole`, it is one value that
        holds whole complex numbers.
        """
        arithmetic, graph = self.arithmetic, self.arithmetic.graph
        if value is None:
            return None
        if len(factor) == 1 and not is_whole:
            return arithmetic.multiply(value, factor[0])
        coefficient, node = value
        # The factor has just been loaded, so its coefficients are 1.
        nodes = [loaded for _, loaded in filter(None, factor)]
        if self.is_native and is_whole:
            return coefficient, graph.add("complex_mul", node, *nodes)
        if self.is_native:
            return self.joined((arithmetic.multiply(value, factor[0]), arithmetic.multiply(value, factor[1])))
        if is_whole:
            # (c, s) becomes (c, c) and (s, s).
            nodes = [self._permuted(nodes[0], _real_part), self._permuted(nodes[0], _imaginary_part)]
        real, imaginary = nodes
        if self.has_fmaddsub:
            turned = graph.add("mul", self._permuted(node, _other_part), imaginary)
            return coefficient, graph.add("fmaddsub", node, real, turned)
        signed = graph.add("mul", graph.add("alternating", detail=1.0), imaginary)
        return self.product(value, real, signed, conjugated=False)

    def _swapped(self, value: Real) -> Real:
        if value is None:
            return None
        coefficient, node = value
        return coefficient, self._permuted(node, _other_part)

    def _permuted(self, node: int, source: Callable[[int], int]) -> int:
        """`source` gives the lane that each lane takes."""
        return self.arithmetic.graph.add("permute", node, detail=tuple(map(source, range(self.lanes))))


def _real_part(lane: int) -> int:
    return lane & ~1


def _imaginary_part(lane: int) -> int:
    return lane | 1


def _other_part(lane: int) -> int:
    return lane ^ 1

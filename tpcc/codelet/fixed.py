"""The simplifier for fixed point. A value is a real coefficient times an integer with a known interval.

The powers of two in the coefficients are the binary points. Registers are twice as wide as memory, so
products and sums keep their low bits, and a pass rounds only once, when it stores. No register overflows, for
any x. Only a store to y has to saturate, since every other buffer is scaled to hold its `Range`.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from math import ceil, copysign, frexp, hypot, ldexp, sqrt
from typing import Any

import numpy as np

from tpcc.codelet.arithmetic import Constant, Element, Real, Storage, SymbolicArithmetic, Table
from tpcc.formula import scalars
from tpcc.formula.fields import Array
from tpcc.formula.wide_field import WIDE
from tpcc.ir.graph import Graph
from tpcc.ir.ranges import digits, last_place
from tpcc.ir.rings import Ring

_CANCELLED = 1e-14
_SPARE_BITS = 4
"""So many of a full register's low bits are far below the last place."""


class ScaledIntegers(SymbolicArithmetic):
    """Its coefficients are doubles."""

    def constant(self, scalar: scalars.Scalar) -> Constant:
        value = scalars.to_complex(scalar)
        return value.real, value.imag

    def measured(self, value: Any) -> Constant:
        real, imaginary = map(float, WIDE.fractions(value))
        return real, imaginary

    def negate(self, value: Real) -> Real:
        return self.scale(value, -1)

    def scale(self, value: Real, factor: float) -> Real:
        return (value[0] * factor, value[1]) if value and value[0] * factor else None

    def add(self, left: Real, right: Real) -> Real:
        if left is None or right is None:
            return left or right
        (a, x), (b, y) = left, right
        if x == y:
            return None if abs(a + b) < abs(a) * _CANCELLED else (a + b, x)
        return self._add_nodes(left, right)

    @abstractmethod
    def _add_nodes(self, left: tuple[float, int], right: tuple[float, int]) -> Real:
        """Two that differ."""


class FixedArithmetic(ScaledIntegers):
    def __init__(self, graph: Graph, ring: Ring, fused: bool = False) -> None:
        super().__init__(graph, ring, fused)
        self._digits, self._width = digits(ring.scalar), ring.scalar.register_bits
        self._largest = 15 << self._width - 5
        """Of a sum. The rest of the register is for the half that rounds it."""
        self._entry_bits, self._largest_entry = self._digits - 2, 1.0
        """The fraction bits and the bound of the table in hand."""

    def product_instructions(self, products: int, additions: int, is_tabled: bool) -> float:
        return products * (1 if 2 * self._digits <= self._width else 9) + additions

    def table_column(self, values: Array, column: int) -> Array:
        """A column's number is its fraction bits."""
        return np.asarray(np.rint(np.ldexp(values, column)), np.int64)

    def loaded(self, node: int, storage: Storage) -> Real:
        (low, high), range_ = self._limits(storage), storage.range
        exponent = range_.exponent(self.ring.scalar) if range_ else 0
        size = ceil(ldexp(range_.peak, -exponent) if range_ else ldexp(sqrt(0.5), self._digits - 1))
        return ldexp(1, exponent), self._bounded(node, max(low, -size), min(high, size))

    def one(self) -> Real:
        return 1.0, self._literal(1)

    def stored(self, value: Real, storage: Storage) -> int:
        if value is None:
            return self._literal(0)
        (coefficient, node), range_ = self._paid(value), storage.range
        own = frexp(coefficient)[1] - 1
        exponent = (
            range_.exponent(self.ring.scalar) if range_ else own + max(0, self._bits(node) - self._digits)
        )
        node, (low, high) = (
            self._rounded(node, coefficient < 0, max(0, exponent - own)),
            self._limits(storage),
        )
        bits = max(0, own - exponent)
        if range_ is None:
            return node
        if range_.unit is None or (low < 0 and ldexp(range_.peak, -exponent) + 1 <= high):
            # The range is the better bound. What the interval has beyond it would not fit once shifted.
            size = 1 << self._digits - 1 >> bits or 1
            return self._shifted(self._bounded(node, -size, size), min(bits, self._digits - 1))
        # Past the type's own bits, any value but 0 saturates.
        bits = min(bits, high.bit_length() + 1)
        while bits:
            step = min(bits, self._width // 2 - 2)
            node, bits = (
                self._shifted(self._saturated(node, low >> step, (high >> step) + 1), step),
                bits - step,
            )
        return self._saturated(node, low, high)

    def _add_nodes(self, left: tuple[float, int], right: tuple[float, int]) -> Real:
        (a, x), (b, y) = left, right
        if abs(frexp(a)[0]) != abs(frexp(b)[0]):
            (a, x), (b, y) = self._paid(left), self._paid(right)
        unit = min(abs(a), abs(b))
        if (excess := (abs(a) * self._size(x) + abs(b) * self._size(y)) / unit / self._largest) > 1:
            # One more bit than it must, or the next sum would shift again.
            unit = ldexp(unit, frexp(excess)[1] + 1)
        x, y = (self._shifted(node, frexp(abs(c) / unit)[1] - 1) for c, node in ((a, x), (b, y)))
        if (a < 0) == (b < 0):
            return copysign(unit, a), self._sum(x, y)
        return unit, self._difference(x, y) if a > 0 else self._difference(y, x)

    def multiply(self, left: Real, right: Real) -> Real:
        if left is None or right is None:
            return None
        dropped, node = self._product(left[1], right[1])
        return self.scale((left[0], node), ldexp(right[0], dropped))

    def tabled(self, value: Real, table: Callable[[int], int]) -> Real:
        size = round(ldexp(self._largest_entry, self._entry_bits))
        return value and self.multiply(
            value, (ldexp(1, -self._entry_bits), self._bounded(table(self._entry_bits), -size, size))
        )

    def table_product(self, element: Element, table: Table) -> Element:
        if (values := table.values()) is not None:
            self._largest_entry = float(np.hypot(*values).max())
            bits = -last_place(self._largest_entry, self.ring.scalar)
            # Entries that are exact with fewer bits leave more room for a sum.
            used = int(np.bitwise_or.reduce(self.table_column(np.stack(values), bits), axis=None)) or 1
            self._entry_bits = bits - (used & -used).bit_length() + 1
        product = super().table_product(element, table)
        # A rotation cannot make a part larger than the modulus, which the parts' own intervals do not show.
        radius = hypot(*(abs(value[0]) * self._size(value[1]) for value in element if value))
        for coefficient, node in filter(None, product):
            size = (
                ceil(radius * (self._largest_entry + ldexp(1, -self._entry_bits)) * 1.001 / abs(coefficient))
                + 8
            )
            self._bounded(node, -size, size)
        return product

    def accumulated(self, total: int, term: Real, storage: Storage) -> tuple[int, Real]:
        assert storage.range
        if term is None:
            return total, (ldexp(1, storage.range.exponent(self.ring.scalar)), self._bounded(total, -1, 1))
        # The bound of a whole sum is one of its terms' moduli, so it holds for a part of it too.
        coefficient, node = term
        size = storage.range.peak / abs(coefficient)
        dropped = max(0, frexp(max(size, self._size(node)) / self._largest)[1])
        self._bounded(total, -ceil(ldexp(size, -dropped)), ceil(ldexp(size, -dropped)))
        following = self.graph.add("add", total, self._rounded(node, False, dropped))
        return following, (ldexp(coefficient, dropped), total)

    def _limits(self, storage: Storage) -> tuple[int, int]:
        limits = np.iinfo((storage.samples or self.ring.scalar).numpy_name)
        return int(limits.min), int(limits.max)

    def _paid(self, value: tuple[float, int]) -> tuple[float, int]:
        """With a power of two as its coefficient, up to the sign."""
        mantissa, exponent = frexp(value[0])
        factor = round(ldexp(abs(mantissa), self._digits - 1))
        zeros = (factor & -factor).bit_length() - 1
        dropped, node = self._product(value[1], self._literal(factor >> zeros))
        return copysign(ldexp(1, exponent + 1 - self._digits + zeros + dropped), mantissa), node

    def _product(self, x: int, y: int) -> tuple[int, int]:
        """How many low bits it drops, and the node. An operand that is too wide goes in two parts."""
        if self._literal(1) in (x, y):
            return 0, y if x == self._literal(1) else x
        half = self._width // 2
        # A multiplier has 32 bits, of which 32-bit registers keep only the low ones.
        rooms = [half if half == 32 else max(half, self._width - self._bits(other)) for other in (y, x)]
        (x_high, x_low, x_bits), (y_high, y_low, y_bits) = map(self._split, (x, y), rooms)
        total = self._whole_product(x_high, y_high)
        # A short factor leaves room for more of the other's low bits.
        kept = max(
            0, min(self._width - 2 - self._bits(total), *(b for b in (x_bits, y_bits) if b), x_bits + y_bits)
        )
        total = self._shifted(total, kept)
        for high, low, bits, room in ((y_high, x_low, x_bits, rooms[0]), (x_high, y_low, y_bits, rooms[1])):
            if low is not None:
                total = self._sum(
                    total, self._shifted(self._whole_product(low, high), kept - min(bits, room - 1))
                )
        return x_bits + y_bits - kept, total

    def _split(self, node: int, room: int) -> tuple[int, int | None, int]:
        """The top `room` bits, the next ones as a positive number of at most that size, and the bits
        below."""
        if (below := self._bits(node) - room) <= 0:
            return node, None, 0
        if room >= self._width - _SPARE_BITS:
            return self._shifted(node, -below), None, below
        kept = min(below, room - 1)
        rest, mask = self._shifted(node, kept - below), (1 << kept) - 1
        if self.graph.nodes[rest].operation == "literal":
            low = self._literal(self.graph.nodes[rest].detail & mask)
        else:
            low = self._bounded(self.graph.add("and", rest, self._literal(mask)), 0, mask)
        return self._shifted(node, -below), low, below

    def _rounded(self, node: int, negated: bool, bits: int) -> int:
        """±node/2^bits, to the nearest integer."""
        coarse = max(0, bits - (self._width - 5))
        node, bits = self._shifted(node, -coarse), bits - coarse
        operation, operands, _ = self.graph.nodes[node]
        if negated and operation == "sub":
            low, high = self._interval(node)
            node = self._bounded(self._difference(*reversed(operands)), -high, -low)
        elif negated:
            return self._shifted(self._difference(self._literal(1 << bits >> 1), node), -bits)
        return self._shifted(self._plus(node, 1 << bits >> 1), -bits)

    def _plus(self, node: int, number: int, depth: int = 6) -> int:
        """The number goes to the first term of a sum, which all the results of a butterfly have in common."""
        (operation, operands, _), (low, high) = self.graph.nodes[node], self._interval(node)
        if not number:
            return node
        if operation in ("add", "sub") and depth and self._size(operands[0]) <= self._largest:
            node = self.graph.add(operation, self._plus(operands[0], number, depth - 1), operands[1])
            return self._bounded(node, low + number, high + number)
        return self._sum(node, self._literal(number))

    def _saturated(self, node: int, low: int, high: int) -> int:
        least, most = self._interval(node)
        if low <= least and most <= high:
            return node
        node = self.graph.add("saturate", node, self._literal(low), self._literal(high))
        return self._bounded(node, min(max(low, least), high), max(min(high, most), low))

    def _shifted(self, node: int, bits: int) -> int:
        """To the left, or for negative bits to the right, rounding down."""
        if not bits:
            return node
        bits = max(bits, 1 - self._width)
        low, high = (end << bits if bits > 0 else end >> -bits for end in self._interval(node))
        if low == high:
            return self._literal(low)
        return self._bounded(
            self.graph.add("shift_left" if bits > 0 else "shift_right", node, detail=abs(bits)), low, high
        )

    def _sum(self, x: int, y: int) -> int:
        (a, b), (c, d) = self._interval(x), self._interval(y)
        return self._bounded(self.graph.add("add", x, y), a + c, b + d)

    def _difference(self, x: int, y: int) -> int:
        (a, b), (c, d) = self._interval(x), self._interval(y)
        return self._bounded(self.graph.add("sub", x, y), a - d, b - c)

    def _whole_product(self, x: int, y: int) -> int:
        ends = [a * b for a in self._interval(x) for b in self._interval(y)]
        return self._bounded(self.graph.add("mul", x, y), min(ends), max(ends))

    def _literal(self, number: int) -> int:
        return self._bounded(self.graph.add("literal", detail=number), number, number)

    def _bounded(self, node: int, low: int, high: int) -> int:
        known = self.graph.intervals.get(node, (low, high))
        low, high = max(low, int(known[0])), min(high, int(known[1]))
        assert -(1 << self._width - 1) <= low and high < 1 << self._width - 1
        self.graph.intervals[node] = low, high
        return node

    def _interval(self, node: int) -> tuple[int, int]:
        low, high = self.graph.intervals[node]
        return int(low), int(high)

    def _size(self, node: int) -> int:
        return max(map(abs, self._interval(node)))

    def _bits(self, node: int) -> int:
        """With the sign."""
        low, high = self._interval(node)
        return 1 + max(~low, high, 0).bit_length()

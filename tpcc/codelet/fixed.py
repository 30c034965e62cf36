"""The simplifier for fixed point. A value is a real coefficient times an integer with a known interval.

The powers of two in the coefficients are the binary points. A register is wider than a stored value: 32 bits
for 16, and 64 for 32 or 58. A pass rounds when it stores. Before that, products and sums drop only low bits
that they have no room for. No register overflows, for any x. Only a store to y has to saturate, since every
other buffer is scaled to hold its `Range`.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from math import ceil, copysign, frexp, hypot, ldexp, sqrt
from typing import Any, NamedTuple

import numpy as np

from tpcc.codelet.arithmetic import Constant, Element, FactorTable, Real, Storage, SymbolicArithmetic
from tpcc.formula import scalars
from tpcc.formula.fields import Array
from tpcc.formula.wide_field import WIDE
from tpcc.ir.graph import Graph
from tpcc.ir.ranges import digits, last_place
from tpcc.ir.rings import Ring

_CANCELLED = 1e-14
"""A sum of two coefficients counts as 0 if it is below this fraction of them."""
_SPLIT_PRODUCT_INSTRUCTIONS = 9
"""About what a product takes if its operands must go in two parts; see `_product`."""
BOUND_MARGIN = 1.001
"""Widens a bound that is worked out in doubles, so that rounding cannot make it too small."""
_PRODUCT_SLACK = 8
"""In units of the last place. It covers the low bits that products and their sum drop."""
_NEGLIGIBLE_BITS = 4
"""An operand that keeps all but this many of a register's bits needs no low part: 28 bits are far more than
the 16 that are stored."""


def floor_log2(size: float) -> int:
    return frexp(size)[1] - 1


def _trailing_zeros(number: int) -> int:
    return (number & -number).bit_length() - 1


def _half(bits: int) -> int:
    """What to add before dropping that many bits, to round to the nearest."""
    return (1 << bits) // 2


class _Halves(NamedTuple):
    """An integer in two parts, each narrow enough for a multiplier."""

    high: int
    low: int | None
    """The node of the bits just below `high`, as a positive number. None if no such bits matter."""
    bits_below: int
    """How many bits of the integer lie below `high`."""
    low_bits: int = 0
    """How many of those `low` holds. The rest are dropped."""


class ScaledIntegers(SymbolicArithmetic):
    """What both kinds of fixed point have in common: a node is an integer, and its coefficient a double."""

    def constant(self, scalar: scalars.Scalar) -> Constant:
        value = scalars.to_complex(scalar)
        return value.real, value.imag

    def measured(self, value: Any) -> Constant:
        real, imaginary = map(float, WIDE.fractions(value))
        return real, imaginary

    def negate(self, value: Real) -> Real:
        return self.scale(value, -1)

    def scale(self, value: Real, factor: float) -> Real:
        if value is None:
            return None
        coefficient = value[0] * factor
        return (coefficient, value[1]) if coefficient else None

    def add(self, left: Real, right: Real) -> Real:
        if left is None or right is None:
            return left or right
        (a, x), (b, y) = left, right
        if x == y:
            return None if abs(a + b) < abs(a) * _CANCELLED else (a + b, x)
        return self._add_nodes(left, right)

    @abstractmethod
    def _add_nodes(self, left: tuple[float, int], right: tuple[float, int]) -> Real:
        """The sum of two values whose nodes differ."""


class FixedArithmetic(ScaledIntegers):
    def __init__(self, graph: Graph, ring: Ring, fused: bool = False) -> None:
        super().__init__(graph, ring, fused)
        self._stored_bits, self._width = digits(ring.scalar), ring.scalar.register_bits
        register_limit = 1 << (self._width - 1)
        rounding_room = register_limit // 16
        self._rounding_bits = floor_log2(rounding_room)
        self._largest = register_limit - rounding_room
        """The most that a sum may be: 15/16 of a register. The rest is room for adding `_half`, to round."""
        # The fraction bits and the largest modulus of the entries, for the table that is being multiplied in.
        # For roots of unity, one bit is the sign and one more holds the 1.
        self._entry_bits = self._stored_bits - 2
        self._largest_entry = 1.0

    def product_instructions(self, products: int, additions: int, is_tabled: bool) -> float:
        fits_register = 2 * self._stored_bits <= self._width
        return products * (1 if fits_register else _SPLIT_PRODUCT_INSTRUCTIONS) + additions

    def table_column(self, values: Array, column: int) -> Array:
        """Here `column` is the number of fraction bits: with 14, the table holds 0.5 as 8192."""
        return np.asarray(np.rint(np.ldexp(values, column)), np.int64)

    def loaded(self, node: int, storage: Storage) -> Real:
        low, high = self._limits(storage)
        if storage.range:
            exponent = storage.range.exponent(self.ring.scalar)
            size = ceil(ldexp(storage.range.peak, -exponent))
        else:
            exponent = 0
            # With no range, assume √½ of the full size: each part of a full complex number at 45 degrees.
            size = ceil(ldexp(sqrt(0.5), self._stored_bits - 1))
        return ldexp(1, exponent), self._bounded(node, max(low, -size), min(high, size))

    def one(self) -> Real:
        return 1.0, self._literal(1)

    def stored(self, value: Real, storage: Storage) -> int:
        if value is None:
            return self._literal(0)
        coefficient, node = self._mantissa_applied(value)
        is_negative = coefficient < 0
        range_ = storage.range
        if range_ is None:
            return self._rounded(node, is_negative, max(0, self._bits(node) - self._stored_bits))
        exponent = range_.exponent(self.ring.scalar)
        # Shift from the value's binary point to the memory's. A negative shift is to the right, and rounds.
        shift = floor_log2(coefficient) - exponent
        node = self._rounded(node, is_negative, max(0, -shift))
        left_shift = max(0, shift)
        low, high = self._limits(storage)
        # The caller's type fixes the binary point of y. A buffer with no `unit` is scaled to hold its peak.
        is_scaled_to_fit = range_.unit is None
        is_signed = low < 0  # The peak does not rule out negative values, which an unsigned y must saturate.
        largest_rounded = ldexp(range_.peak, -exponent) + 1
        if is_scaled_to_fit or (is_signed and largest_rounded <= high):
            # The range proves that the result fits, so nothing saturates. If the shift is longer than the
            # stored bits, the node can only be 0, and a shorter shift does as well.
            left_shift = min(left_shift, self._stored_bits - 1)
            # The node's own interval may be looser, and would then seem to overflow in the shift.
            size = 1 << (self._stored_bits - 1 - left_shift)
            return self._shifted(self._bounded(node, -size, size), left_shift)
        return self._shifted_and_saturated(node, left_shift, low, high)

    def _shifted_and_saturated(self, node: int, bits: int, low: int, high: int) -> int:
        """node·2^bits within the limits. It saturates before each shift, so that no register overflows."""
        # Past the type's own bits, any value but 0 saturates.
        bits = min(bits, high.bit_length() + 1)
        while bits:
            # The shifted value may pass the limits by 2^step. A short step keeps that within the register.
            step = min(bits, self._width // 2 - 2)
            # The upper limit is one more than `high` allows, so a value that is too large stays too large.
            node = self._saturated(node, low >> step, (high >> step) + 1)
            node = self._shifted(node, step)
            bits -= step
        return self._saturated(node, low, high)

    def _add_nodes(self, left: tuple[float, int], right: tuple[float, int]) -> Real:
        (a, x), (b, y) = left, right
        differ_by_a_shift = abs(frexp(a)[0]) == abs(frexp(b)[0])
        if not differ_by_a_shift:
            (a, x), (b, y) = self._mantissa_applied(left), self._mantissa_applied(right)
        unit = min(abs(a), abs(b))
        # The sum counts in the finer of the two units, unless it would then be too large for a register.
        size = (abs(a) * self._size(x) + abs(b) * self._size(y)) / unit
        excess = size / self._largest
        if excess > 1:
            excess_bits = floor_log2(excess) + 1
            # Drop one more bit than this sum needs, or the next sum would shift again.
            unit = ldexp(unit, excess_bits + 1)
        x = self._shifted(x, floor_log2(abs(a) / unit))
        y = self._shifted(y, floor_log2(abs(b) / unit))
        if (a < 0) == (b < 0):
            return copysign(unit, a), self._sum(x, y)
        positive, negative = (x, y) if a > 0 else (y, x)
        return unit, self._difference(positive, negative)

    def multiply(self, left: Real, right: Real) -> Real:
        if left is None or right is None:
            return None
        dropped, node = self._product(left[1], right[1])
        return self.scale((left[0], node), ldexp(right[0], dropped))

    def tabled(self, value: Real, table: Callable[[int], int]) -> Real:
        if value is None:
            return None
        size = round(ldexp(self._largest_entry, self._entry_bits))
        entry = self._bounded(table(self._entry_bits), -size, size)
        return self.multiply(value, (ldexp(1, -self._entry_bits), entry))

    def table_product(self, element: Element, table: FactorTable) -> Element:
        if (values := table.values()) is not None:
            self._largest_entry = float(np.hypot(*values).max())
            bits = -last_place(self._largest_entry, self.ring.scalar)
            # Entries that are exact with fewer bits leave more room for a sum.
            entries = self.table_column(np.stack(values), bits)
            used_bits = int(np.bitwise_or.reduce(entries, axis=None))
            always_zero = _trailing_zeros(used_bits) if used_bits else 0
            self._entry_bits = bits - always_zero
        product = super().table_product(element, table)
        # Neither part of the product can exceed |element|·|entry|. The intervals of the separate real
        # products do not show that, so we tighten the bounds here.
        radius = hypot(*(abs(c) * self._size(node) for c, node in filter(None, element)))
        largest_rounded_entry = self._largest_entry + ldexp(1, -self._entry_bits)
        for coefficient, node in filter(None, product):
            size = ceil(radius * largest_rounded_entry * BOUND_MARGIN / abs(coefficient)) + _PRODUCT_SLACK
            self._bounded(node, -size, size)
        return product

    def accumulated(self, total: int, term: Real, storage: Storage) -> tuple[int, Real]:
        """Gives the node of total + term, and the value to store after the loop.

        The node `total` is the accumulator, a variable that each iteration sets to total + term. So after
        the loop it is `total` that holds the whole sum.
        """
        assert storage.range
        if term is None:
            # The accumulator stays 0. It needs some interval, and ±1 is only a margin.
            unit = ldexp(1, storage.range.exponent(self.ring.scalar))
            return total, (unit, self._bounded(total, -1, 1))
        # The range bounds the sum of the terms' absolute values, so it holds for each partial sum too.
        coefficient, node = term
        size = storage.range.peak / abs(coefficient)
        excess = max(size, self._size(node)) / self._largest
        dropped = max(0, floor_log2(excess) + 1)
        largest_total = ceil(ldexp(size, -dropped))
        self._bounded(total, -largest_total, largest_total)
        updated = self.graph.add("add", total, self._rounded(node, is_negated=False, bits=dropped))
        return updated, (ldexp(coefficient, dropped), total)

    def _limits(self, storage: Storage) -> tuple[int, int]:
        limits = np.iinfo((storage.samples or self.ring.scalar).numpy_name)
        return int(limits.min), int(limits.max)

    def _mantissa_applied(self, value: tuple[float, int]) -> tuple[float, int]:
        """The same value, with a coefficient of ± a power of two. The node is multiplied by the rest."""
        mantissa, exponent = frexp(value[0])
        # The mantissa becomes an odd integer: a coefficient of 0.75 gives the node times 3, in units of 1/4.
        fraction_bits = self._stored_bits - 1
        factor = round(ldexp(abs(mantissa), fraction_bits))
        zeros = _trailing_zeros(factor)
        dropped, node = self._product(value[1], self._literal(factor >> zeros))
        unit = ldexp(1, exponent - fraction_bits + zeros + dropped)
        return copysign(unit, mantissa), node

    def _product(self, x: int, y: int) -> tuple[int, int]:
        """x·y, as the number of low bits that were dropped, and the node of the rest.

        An operand that is too wide goes in two parts: x ≈ (a.high + a.low / 2^a.low_bits) · 2^a.bits_below,
        and likewise y with b. In units of 2^(a.bits_below + b.bits_below), and without low times low,

            x·y ≈ a.high·b.high + a.low·b.high / 2^a.low_bits + b.low·a.high / 2^b.low_bits

        The result is that sum, with `fraction_bits` bits below its binary point.
        """
        one = self._literal(1)
        if x == one:
            return 0, y
        if y == one:
            return 0, x
        x_room, y_room = self._room_beside(y), self._room_beside(x)
        a, b = self._split(x, x_room), self._split(y, y_room)
        total = self._whole_product(a.high, b.high)
        # A short factor leaves room for more of the other's low bits. Two bits stay free for the sums.
        free_bits = max(0, self._width - 2 - self._bits(total))
        # The fraction comes from the bits that a split cut off, so any further bits of it would be 0.
        cut_bits = min((part.bits_below for part in (a, b) if part.bits_below), default=0)
        fraction_bits = min(free_bits, cut_bits)
        total = self._shifted(total, fraction_bits)
        for own, other in ((a, b), (b, a)):
            if own.low is not None:
                cross_term = self._whole_product(own.low, other.high)
                total = self._sum(total, self._shifted(cross_term, fraction_bits - own.low_bits))
        return a.bits_below + b.bits_below - fraction_bits, total

    def _room_beside(self, factor: int) -> int:
        """The most bits that the other factor of a product may have."""
        if self._width == 64:
            # The multiplication in 64-bit lanes reads only 32 bits of each operand.
            return 32
        # The product must fit the register. If both factors are long, each gets half of it.
        return max(self._width // 2, self._width - self._bits(factor))

    def _split(self, node: int, room: int) -> _Halves:
        """Splits the node into parts of at most `room` bits each, counting the sign."""
        below = self._bits(node) - room
        if below <= 0:
            return _Halves(node, None, 0)
        if room >= self._width - _NEGLIGIBLE_BITS:
            return _Halves(self._shifted(node, -below), None, below)
        low_bits = min(below, room - 1)  # The low part is positive, so its sign bit is 0.
        rest = self._shifted(node, low_bits - below)
        mask = (1 << low_bits) - 1
        if self.graph.nodes[rest].operation == "literal":
            low = self._literal(self.graph.nodes[rest].detail & mask)
        else:
            low = self._bounded(self.graph.add("and", rest, self._literal(mask)), 0, mask)
        return _Halves(self._shifted(node, -below), low, below, low_bits)

    def _rounded(self, node: int, is_negated: bool, bits: int) -> int:
        """±node/2^bits, to the nearest integer."""
        # Rounding adds 2^(bits−1), which must fit the register. If it would not, drop the lowest bits first.
        truncated = max(0, bits - self._rounding_bits)
        node = self._shifted(node, -truncated)
        bits -= truncated
        operation, operands, _ = self.graph.nodes[node]
        # A negation costs nothing: −(x − y) is y − x, and otherwise −x + half is half − x.
        if is_negated and operation == "sub":
            low, high = self._interval(node)
            node = self._bounded(self._difference(*reversed(operands)), -high, -low)
        elif is_negated:
            return self._shifted(self._difference(self._literal(_half(bits)), node), -bits)
        return self._shifted(self._plus(node, _half(bits)), -bits)

    def _plus(self, node: int, number: int, depth: int = 6) -> int:
        """node + number. If the node is a sum or a difference, the number is added to its first term.

        A butterfly's results then share that addition: (a + n) + b and (a + n) − b both use a + n.
        The number goes down through at most `depth` nested sums.
        """
        operation, operands, _ = self.graph.nodes[node]
        low, high = self._interval(node)
        if not number:
            return node
        first_term_has_room = operation in ("add", "sub") and self._size(operands[0]) <= self._largest
        if depth and first_term_has_room:
            first = self._plus(operands[0], number, depth - 1)
            node = self.graph.add(operation, first, operands[1])
            return self._bounded(node, low + number, high + number)
        return self._sum(node, self._literal(number))

    def _saturated(self, node: int, low: int, high: int) -> int:
        least, most = self._interval(node)
        if low <= least and most <= high:
            return node
        node = self.graph.add("saturate", node, self._literal(low), self._literal(high))
        least, most = (min(max(end, low), high) for end in (least, most))
        return self._bounded(node, least, most)

    def _shifted(self, node: int, bits: int) -> int:
        """To the left, or for negative bits to the right, rounding down."""
        if not bits:
            return node
        # C allows no shift by the whole width. One bit less already leaves only the sign.
        bits = max(bits, 1 - self._width)
        low, high = (end << bits if bits > 0 else end >> -bits for end in self._interval(node))
        if low == high:
            return self._literal(low)
        operation = "shift_left" if bits > 0 else "shift_right"
        return self._bounded(self.graph.add(operation, node, detail=abs(bits)), low, high)

    def _sum(self, x: int, y: int) -> int:
        (x_low, x_high), (y_low, y_high) = self._interval(x), self._interval(y)
        return self._bounded(self.graph.add("add", x, y), x_low + y_low, x_high + y_high)

    def _difference(self, x: int, y: int) -> int:
        (x_low, x_high), (y_low, y_high) = self._interval(x), self._interval(y)
        return self._bounded(self.graph.add("sub", x, y), x_low - y_high, x_high - y_low)

    def _whole_product(self, x: int, y: int) -> int:
        ends = [a * b for a in self._interval(x) for b in self._interval(y)]
        return self._bounded(self.graph.add("mul", x, y), min(ends), max(ends))

    def _literal(self, number: int) -> int:
        return self._bounded(self.graph.add("literal", detail=number), number, number)

    def _bounded(self, node: int, low: int, high: int) -> int:
        """Records that the node lies within that interval, and returns the node."""
        known = self.graph.intervals.get(node, (low, high))
        low, high = max(low, int(known[0])), min(high, int(known[1]))
        limit = 1 << (self._width - 1)
        assert -limit <= low and high < limit
        self.graph.intervals[node] = low, high
        return node

    def _interval(self, node: int) -> tuple[int, int]:
        low, high = self.graph.intervals[node]
        return int(low), int(high)

    def _size(self, node: int) -> int:
        return max(map(abs, self._interval(node)))

    def _bits(self, node: int) -> int:
        """How many bits the node needs, counting the sign."""
        low, high = self._interval(node)
        # ~low is −low − 1, since −2^k fits in as few bits as 2^k − 1.
        return 1 + max(~low, high, 0).bit_length()

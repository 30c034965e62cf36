"""Residues as whole doubles of either sign, in 64-bit lanes. x, y and params stay integers.

A product is a·b − M·round(a·b/M), where fused multiply-adds give both parts exactly. It takes six
instructions, and a high product of 64-bit integers takes over a dozen on vectors. Every node has a bound, and
is reduced only when it could pass 2^53.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from statistics import median_low
from typing import ClassVar

import numpy as np

from tpcc.codelet.arithmetic import Real, Storage
from tpcc.codelet.modular import ModularArithmetic
from tpcc.formula.fields import Array

_EXACT = 2.0**53
# The double 2^52 + n has the integer n in its low bits.
_OFFSET = 2.0**52
# Its bit pattern: the exponent 52, with the bias 1023, above 52 bits of mantissa.
_OFFSET_BITS = (1023 + 52) << 52
# Widens a bound, for the products of rounding errors that it leaves out.
_MARGIN = 1.001


class ResiduesInDoubles(ModularArithmetic):
    HOLDS_DOUBLES = True
    INSTRUCTIONS: ClassVar = {
        **ModularArithmetic.INSTRUCTIONS,
        "double": 0,
        "mul_doubles": 6,
        "reduce_doubles": 3,
    }

    def product_instructions(self, products: int, additions: int, is_tabled: bool) -> float:
        return self.instructions("mul_doubles") * products + additions

    def table_column(self, values: Array, column: int) -> Array:
        """The bits of doubles from −M/2 to M/2. Centring halves the bound on a product."""
        residues = values.astype(np.int64)
        centred = np.where(2 * residues > self.modulus, residues - self.modulus, residues)
        return centred.astype(np.float64).view(np.uint64)

    def _resting_bound(self, storage: Storage) -> float:
        # By default 2M, unless the sum of two such values could pass 2^53.
        return storage.handed_on or min(2.0 * self.modulus, _EXACT / 2)

    def handed_on(self, values: Sequence[Real]) -> float:
        """A bound, as in `LazyResidues`."""
        bounds = (self._size(self._double(self._paid(*value))) if value else 0 for value in values)
        return max(self._resting_bound(Storage()), median_low(bounds))

    def loaded(self, node: int, storage: Storage) -> Real:
        if storage.is_given:
            self.graph.bounds[node] = self.modulus
            return 1, node
        # Scratch holds doubles, while the memory in the case above holds integers.
        return 1, self._bounded(node, self._resting_bound(storage))

    def _at_rest(self, node: int, storage: Storage) -> int:
        if not storage.is_given:
            return self._within(self._double(node), self._resting_bound(storage))
        # A double has no entry in `bounds`, so it fails this test.
        is_integer_below_modulus = self.graph.bounds.get(node, self._word) <= self.modulus
        if is_integer_below_modulus:
            return node
        # Adding M moves (−M, M) to (0, 2M), and adding the offset puts that integer into the double's low
        # bits. `reduce` then takes M off if it can.
        small = self._within(self._double(node), self.modulus - 1)
        shifted = self.graph.add("add_doubles", small, self._constant(_OFFSET + self.modulus))
        integer = self._node("sub", shifted, self._literal(_OFFSET_BITS))
        return self._node("reduce", integer, self._literal(self.modulus), below=self.modulus)

    def _combined(self, operation: str, x: int, y: int) -> int:
        x, y = self._fitting(x, y, lambda a, b: a + b)
        return self._bounded(self.graph.add(f"{operation}_doubles", x, y), self._size(x) + self._size(y))

    def _negated(self, node: int) -> int:
        return self._combined("sub", self._constant(0), node)

    def _by_constant(self, node: int, factor: int) -> int:
        centred = factor - self.modulus if 2 * factor > self.modulus else factor
        return self._remainder_of_product(node, self._constant(centred))

    def _entry(self, table: Callable[[int], int]) -> int:
        return self._bounded(table(0), self.modulus / 2)

    def _by_entry(self, node: int, table: Callable[[int], int]) -> int:
        return self._remainder_of_product(node, self._entry(table))

    def _product(self, x: int, y: int) -> tuple[int, int]:
        return 1, self._remainder_of_product(x, y)

    def _remainder_of_product(self, x: int, y: int) -> int:
        """x·y − q·M. The quotient q has 3 rounding errors: of x·y, of 1/M, and of their product."""
        # The C first takes q·M from the rounded x·y, which brings in a 4th error. That difference is exact
        # only below 2^53.
        x, y = self._fitting(x, y, lambda a, b: self._remainder_bound(4 * a * b))
        product = self.graph.add("mul_doubles", x, y, *self._divisor())
        return self._bounded(product, self._remainder_bound(3 * self._size(x) * self._size(y)))

    def _remainder_bound(self, roundings: float) -> float:
        """A bound on a·b − M·round(a·b/M). `roundings` is |a·b| times the number of rounding errors."""
        return self.modulus / 2 + _MARGIN * roundings / _EXACT

    def _divisor(self) -> tuple[int, int]:
        return self._constant(self.modulus), self._constant(1 / self.modulus)

    def _fitting(self, x: int, y: int, result: Callable[[float, float], float]) -> tuple[int, int]:
        """x and y as doubles, reduced until the bound that `result` gives for their sizes is below 2^53."""
        x, y = self._double(x), self._double(y)
        while result(self._size(x), self._size(y)) >= _EXACT:
            if self._size(x) >= self._size(y):
                x = self._reduced(x)
            else:
                y = self._reduced(y)
        return x, y

    def _within(self, node: int, bound: float) -> int:
        while self._size(node) > bound:
            node = self._reduced(node)
        return node

    def _reduced(self, node: int) -> int:
        reduced = self.graph.add("reduce_doubles", node, *self._divisor())
        # The quotient has 2 rounding errors: of 1/M, and of the product with it.
        return self._bounded(reduced, self._remainder_bound(2 * self._size(node)))

    def _double(self, node: int) -> int:
        """The node, converted if it is an integer."""
        # Doubles have their bounds in `intervals`, and integers in `bounds`.
        if node in self.graph.intervals:
            return node
        if self.graph.nodes[node].operation == "literal":
            return self._constant(self.graph.nodes[node].detail % self.modulus)
        # An integer with no known bound, such as an entry of a table, may fill the word.
        if (bound := self.graph.bounds.get(node, self._word)) <= _OFFSET:
            shifted = self._node("add", node, self._literal(_OFFSET_BITS))
            return self._bounded(self.graph.add("sub_doubles", shifted, self._constant(_OFFSET)), bound)
        # Too large for the offset, so it is converted in two halves.
        high = self.graph.add("shift_right", node, detail=32)
        low = self.graph.add("and", node, self._literal(2**32 - 1))
        self.graph.bounds |= {high: 2**32, low: 2**32}
        return self._combined("add", self._by_constant(high, 2**32 % self.modulus), low)

    def _constant(self, number: float) -> int:
        return self._bounded(self.graph.add("double", detail=float(number)), abs(number))

    def _bounded(self, node: int, size: float) -> int:
        self.graph.intervals[node] = -size, size
        return node

    def _size(self, node: int) -> float:
        return self.graph.intervals[node][1]

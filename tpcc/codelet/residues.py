"""Residues in unsigned lanes: modulo a power of two, a number below half of the word, or one above that.

As a number, "word" means 2^bits of a lane. Beside the plain operations there are three:

    mulhi(x, y)     ⌊x·y/word⌋, the high word of the product
    reduce(x, m)    x − m if x ≥ m, else x
    below(x, y, m)  m if x < y, else 0

Storage that `is_given` is the caller's memory or a static table, where every residue is below M.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from statistics import median_low
from typing import ClassVar

import numpy as np

from tpcc.codelet.arithmetic import Real, Storage
from tpcc.codelet.modular import ModularArithmetic
from tpcc.formula.fields import Array

# The instructions for the high half of a product, by the bits of a lane. In wide lanes, a vector builds it
# from narrower products and shuffles.
_HIGH_PRODUCT = {16: 1, 32: 5, 64: 13}
# A run-time value has no stored quotient, so a product with it takes about this many times as long.
_UNTABLED_COST = 1.8


class WrappingResidues(ModularArithmetic):
    """M is a power of two, so an overflow keeps the residue. Only `is_given` storage needs values below M."""

    def product_instructions(self, products: int, additions: int, is_tabled: bool) -> float:
        return products + additions

    def loaded(self, node: int, storage: Storage) -> Real:
        self.graph.bounds[node] = self.modulus if storage.is_given else self._word
        return 1, node

    def _at_rest(self, node: int, storage: Storage) -> int:
        # A node with no recorded bound is an entry of a table, which is below M.
        if not storage.is_given or self.graph.bounds.get(node, 0) <= self.modulus:
            return node
        return self._node("and", node, self._literal(self.modulus - 1), below=self.modulus)

    def _combined(self, operation: str, x: int, y: int) -> int:
        return self._node(operation, x, y)

    def _negated(self, node: int) -> int:
        return self._node("sub", self._literal(0), node)

    def _by_constant(self, node: int, factor: int) -> int:
        return self._node("mul", node, self._literal(factor))

    def _by_entry(self, node: int, table: Callable[[int], int]) -> int:
        return self._node("mul", node, table(0))

    def _product(self, x: int, y: int) -> tuple[int, int]:
        return 1, self._node("mul", x, y)


class _ShoupResidues(ModularArithmetic):
    """A constant comes with its quotient ⌊constant·word/M⌋, which gives the multiple of M to take off."""

    TABLE_COLUMNS = 2
    INSTRUCTIONS: ClassVar = {**ModularArithmetic.INSTRUCTIONS, "reduce": 2, "below": 2}

    def instructions(self, operation: str) -> float:
        if operation == "mulhi":
            return _HIGH_PRODUCT[self.ring.scalar.bits]
        return super().instructions(operation)

    def product_instructions(self, products: int, additions: int, is_tabled: bool) -> float:
        # Beside the high product, Shoup's takes two low ones and a subtraction. A sum takes 3 with its
        # reduction.
        with_quotients = (3 + self.instructions("mulhi")) * products + 3 * additions
        return with_quotients if is_tabled else _UNTABLED_COST * with_quotients

    def table_column(self, values: Array, column: int) -> Array:
        """Column 0 holds the constants, and column 1 their quotients."""
        if column == 0:
            return values
        # A constant times the word is then below 2^63.
        fits_int64 = self.modulus <= 2**31 and self.ring.scalar.bits <= 32
        wide = values if fits_int64 else values.astype(object)
        return np.asarray(wide * self._word // self.modulus)

    def _shoup(self, node: int, factor: int, quotient: int) -> int:
        """node·factor less a multiple of M, which leaves under 2M for any node. Gives the low word."""
        multiple = self._node("mul", self._node("mulhi", node, quotient), self._literal(self.modulus))
        product = node if factor == self._literal(1) else self._node("mul", node, factor)
        return self._node("sub", product, multiple)

    def _by_constant(self, node: int, factor: int) -> int:
        quotient = factor * self._word // self.modulus
        return self._shoup(node, self._literal(factor), self._literal(quotient))

    def _by_entry(self, node: int, table: Callable[[int], int]) -> int:
        return self._shoup(node, table(0), table(1))

    def _montgomery(self, x: int, y: int) -> tuple[int, int]:
        """Returns two nodes whose difference is x·y/word modulo M. M must be odd, and x·y < M·word.

        Let q·M be the multiple of M with the same low word as x·y. The nodes are the high words of x·y and
        of q·M. The low words cancel, so the nodes differ by exactly (x·y − q·M)/word.
        """
        inverse = self._literal(pow(self.modulus, -1, self._word))
        multiple = self._node("mul", self._node("mul", x, y), inverse)
        modulus = self._literal(self.modulus)
        of_product = self._node("mulhi", x, y, below=self.modulus)
        of_multiple = self._node("mulhi", multiple, modulus, below=self.modulus)
        return of_product, of_multiple

    def _by_words(self, x: int, y: int) -> int:
        """x·y for any M, as high word·(word mod M) + low word."""
        high = self._by_constant(self._node("mulhi", x, y), self._word % self.modulus)
        return self._combined("add", high, self._node("mul", x, y))

    def _bound(self, node: int) -> int:
        """The node is below this multiple of M. An entry of a table has no record, and is below M."""
        below = self.graph.bounds.get(node, self.modulus)
        return (below + self.modulus - 1) // self.modulus


class LazyResidues(_ShoupResidues):
    """Every node has a bound, counted in multiples of M, and is reduced only when a sum could overflow.

    A bound of 3 says that the node is below 3M. `graph.bounds` and `below=` hold the number 3M itself.
    A product with run-time data is Montgomery's, and the coefficient makes up for its factor 1/word.
    """

    @property
    def _room(self) -> int:
        """The largest bound that fits in a lane."""
        return self._word // self.modulus

    def _resting_bound(self, storage: Storage) -> int:
        """The bound of the values in that memory, in multiples of M."""
        if storage.is_given:
            return 1
        if storage.handed_on:
            return int(storage.handed_on)
        # A product leaves a bound of 2. Scratch keeps that, if the sum of two such values fits a lane.
        return 2 if self._room >= 4 else 1

    def handed_on(self, values: Sequence[Real]) -> float:
        """The median of the values' bounds. A value with a larger bound is reduced when it is stored."""
        # A value is None for 0, or else a coefficient and a node, which `_paid` multiplies out.
        bounds = (self._bound(self._paid(*value)) if value else 0 for value in values)
        usual = min(self._room, median_low(bounds))
        return max(self._resting_bound(Storage()), usual)

    def loaded(self, node: int, storage: Storage) -> Real:
        self.graph.bounds[node] = self._resting_bound(storage) * self.modulus
        return 1, node

    def _at_rest(self, node: int, storage: Storage) -> int:
        return self._within(node, self._resting_bound(storage))

    def _shoup(self, node: int, factor: int, quotient: int) -> int:
        product = super()._shoup(node, factor, quotient)
        self.graph.bounds[product] = 2 * self.modulus
        return product

    def _product(self, x: int, y: int) -> tuple[int, int]:
        if self.modulus % 2 == 0:
            return 1, self._by_words(x, y)
        # With bounds whose product fits, x·y is below M·word, as `_montgomery` needs.
        x, y = self._fitting(x, y, lambda one, other: one * other <= self._room)
        product_over_word = self._combined("sub", *self._montgomery(x, y))
        return self._word, product_over_word

    def _negated(self, node: int) -> int:
        # For a node below k·M, the result is k·M − node. That equals k·M if the node is 0, so the bound
        # grows by one.
        node = self._within(node, self._room - 1)
        multiple = self._bound(node) * self.modulus
        return self._node("sub", self._literal(multiple), node, below=multiple + 1)

    def _combined(self, operation: str, x: int, y: int) -> int:
        x, y = self._fitting(x, y, lambda one, other: one + other <= self._room)
        below = (self._bound(x) + self._bound(y)) * self.modulus
        if operation == "add":
            return self._node("add", x, y, below=below)
        # A multiple of M keeps the difference positive.
        difference = self._node("sub", x, y)
        multiple = self._literal(self._bound(y) * self.modulus)
        return self._node("add", difference, multiple, below=below)

    def _fitting(self, x: int, y: int, fits: Callable[[int, int], bool]) -> tuple[int, int]:
        """Reduces the larger of the two until their bounds fit."""
        while not fits(self._bound(x), self._bound(y)):
            if self._bound(x) >= self._bound(y):
                x = self._lowered(x)
            else:
                y = self._lowered(y)
        return x, y

    def _within(self, node: int, bound: int) -> int:
        while self._bound(node) > bound:
            node = self._lowered(node)
        return node

    def _lowered(self, node: int) -> int:
        """The same residue with a smaller bound.

        `reduce` halves the bound. Shoup's product by 1 takes any bound down to 2, which may be quicker.
        """
        bound = self._bound(node)
        halved = (bound + 1) // 2 * self.modulus
        halvings_to_two = (bound - 1).bit_length() - 1  # ⌈log2(bound)⌉ − 1
        by_halving = halvings_to_two * self.instructions("reduce")
        # A product by 1 is a high product, a low one and a subtraction.
        by_product = self.instructions("mulhi") + 2
        product_is_quicker = by_halving > by_product
        # `reduce` can take off at most half of the word.
        if product_is_quicker or halved > self._word // 2:
            return self._by_constant(node, 1)
        return self._node("reduce", node, self._literal(halved), below=halved)


class FullWordResidues(_ShoupResidues):
    """A sum of two residues may overflow a lane, so each is kept below M, and comparisons find carries."""

    def product_instructions(self, products: int, additions: int, is_tabled: bool) -> float:
        # The comparisons and corrections in `_shoup` and `_combined`.
        corrections = 5 * products + 2 * additions
        return super().product_instructions(products, additions, is_tabled) + corrections

    def loaded(self, node: int, storage: Storage) -> Real:
        self.graph.bounds[node] = self.modulus
        return 1, node

    def _at_rest(self, node: int, storage: Storage) -> int:
        return self._least(node)

    def _least(self, node: int) -> int:
        """The same residue, below M. M is over half of the word, so one subtraction is enough."""
        return node if self._bound(node) == 1 else self._difference(node, self._literal(self.modulus))

    def _difference(self, x: int, y: int) -> int:
        """x − y modulo M, for −M ≤ x − y < M."""
        borrow = self._node("below", x, y, self._literal(self.modulus))
        return self._node("add", self._node("sub", x, y), borrow, below=self.modulus)

    def _combined(self, operation: str, x: int, y: int) -> int:
        x, y = self._least(x), self._least(y)
        if operation == "add":
            # x + y might overflow, and x − (M − y) cannot.
            y = self._node("sub", self._literal(self.modulus), y)
        return self._difference(x, y)

    def _negated(self, node: int) -> int:
        return self._combined("sub", self._literal(0), node)

    def _shoup(self, node: int, factor: int, quotient: int) -> int:
        """Shoup's remainder is below 2M, so it may overflow the lane, and cannot be compared with M.

        Let f be the low word of node·quotient. To round node·quotient/word down leaves f·M/word in the
        remainder r, and the quotient's own rounding leaves less than M more. So r − M, in a lane, is

            below f if r ≥ M, since r − M < f·M/word;
            above f if r < M, since it wraps round to at least word − M + f·M/word.
        """
        product = super()._shoup(node, factor, quotient)
        modulus = self._literal(self.modulus)
        lowered = self._node("sub", product, modulus)
        excess = self._node("below", lowered, self._node("mul", node, quotient), modulus)
        return self._node("sub", product, excess, below=self.modulus)

    def _product(self, x: int, y: int) -> tuple[int, int]:
        if self.modulus % 2 == 0:
            return 1, self._by_words(x, y)
        return self._word, self._difference(*self._montgomery(self._least(x), y))

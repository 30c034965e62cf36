"""The simplifier for integers modulo M: what all the ways to hold a residue have in common.

It carries coefficients, and leaves sums, products and reductions to `residues` and `residues_in_doubles`.
None of their operations branches, or takes an address from the data.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

from tpcc.codelet.arithmetic import Constant, Real, Storage, SymbolicArithmetic
from tpcc.formula import extension, scalars
from tpcc.ir.graph import Graph
from tpcc.ir.rings import Ring


class ModularArithmetic(SymbolicArithmetic):
    def __init__(self, graph: Graph, ring: Ring, fused: bool = False) -> None:
        super().__init__(graph, ring, fused)
        assert ring.modulus
        self.modulus = ring.modulus
        self._word = 1 << ring.scalar.bits

    @abstractmethod
    def _combined(self, operation: str, x: int, y: int) -> int:
        """The operation is add or sub."""

    @abstractmethod
    def _negated(self, node: int) -> int: ...

    @abstractmethod
    def _by_constant(self, node: int, factor: int) -> int: ...

    @abstractmethod
    def _by_entry(self, node: int, table: Callable[[int], int]) -> int: ...

    @abstractmethod
    def _product(self, x: int, y: int) -> tuple[int, int]:
        """x·y as a coefficient and a node. The coefficient undoes Montgomery's division by the word."""

    @abstractmethod
    def _at_rest(self, node: int, storage: Storage) -> int:
        """The same residue, ready to store: in the form and within the bounds that the memory holds."""

    def _entry(self, table: Callable[[int], int]) -> int:
        """The node of the table's entry itself."""
        return table(0)

    def constant(self, scalar: scalars.Scalar) -> Constant:
        if self.ring.extended:
            return self.measured(extension.to_pair(scalar, self.modulus))
        return scalars.to_residue(scalar, self.modulus), 0

    def measured(self, value: Any) -> Constant:
        return int(value.real), int(value.imag)

    def one(self) -> Real:
        return 1, self._literal(1)

    def stored(self, value: Real, storage: Storage) -> int:
        return self._literal(0) if value is None else self._at_rest(self._paid(*value), storage)

    def negate(self, value: Real) -> Real:
        return self.scale(value, -1)

    def scale(self, value: Real, factor: int) -> Real:
        if value is None:
            return None
        coefficient = value[0] * factor % self.modulus
        return (coefficient, value[1]) if coefficient else None

    def add(self, left: Real, right: Real) -> Real:
        if left is None or right is None:
            return left or right
        (a, x), (b, y) = left, right
        if x == y:
            return self.scale((1, x), a + b)
        if a == b:
            return a, self._combined("add", *sorted((x, y)))
        if a + b == self.modulus:
            # a = −b, so this is a difference. Its order leaves a coefficient of 1 where it can.
            if b == 1:
                return b, self._combined("sub", y, x)
            return a, self._combined("sub", x, y)
        return self.add(self._with_sign_only(a, x), self._with_sign_only(b, y))

    def multiply(self, left: Real, right: Real) -> Real:
        if left is None or right is None:
            return None
        (a, x), (b, y) = left, right
        one = self._literal(1)
        if x == one:
            return self.scale((a, y), b)
        if y == one:
            return self.scale((a, x), b)
        return self.scale(self._product(x, y), a * b)

    def tabled(self, value: Real, table: Callable[[int], int]) -> Real:
        if value is None:
            return None
        coefficient, node = value
        if node == self._literal(1):
            return coefficient, self._entry(table)
        return coefficient, self._by_entry(node, table)

    def accumulated(self, total: int, term: Real, storage: Storage) -> tuple[int, Real]:
        # Between iterations, the total is kept within the same bound as a value in scratch memory.
        # `loaded` records that bound.
        self.loaded(total, Storage())
        if term is None:
            return total, (1, total)
        coefficient, node = term
        new_total = self._at_rest(self._combined("add", total, node), Storage())
        # Every term has the same coefficient, so it is applied once. After the loop, `total` reads the sum.
        return new_total, (coefficient, total)

    def _node(self, operation: str, *operands: int, below: int | None = None) -> int:
        """Adds an integer node and records its bound. Without `below`, it may take any value of a lane."""
        node = self.graph.add(operation, *operands)
        # The graph may have this node already, and then the tighter bound stays.
        self.graph.bounds[node] = min(below or self._word, self.graph.bounds.get(node, self._word))
        return node

    def _literal(self, number: int) -> int:
        node = self.graph.add("literal", detail=number)
        self.graph.bounds[node] = number + 1
        return node

    def _with_sign_only(self, coefficient: int, node: int) -> Real:
        """Pays the coefficient up to its sign, so that c·x and −c·x share a product."""
        if 2 * coefficient <= self.modulus:
            return 1, self._paid(coefficient, node)
        return self.modulus - 1, self._paid(self.modulus - coefficient, node)

    def _paid(self, coefficient: int, node: int) -> int:
        """The node of coefficient·node, with the multiplication put into the graph."""
        if coefficient == 1:
            return node
        if self.graph.nodes[node].operation == "literal":
            return self._literal(coefficient * self.graph.nodes[node].detail % self.modulus)
        if coefficient == self.modulus - 1:
            return self._negated(node)
        return self._by_constant(node, coefficient)

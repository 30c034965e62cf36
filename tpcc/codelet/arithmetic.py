"""Arithmetic on symbolic values that leaves out the trivial work.

A value is a constant times a node. The constant is carried along until something needs it, so signs fold
into additions, factors of 0, ±1 and ±i vanish, and a common factor is paid for once. To "pay" a coefficient
is to put its multiplication into the graph. For example, 3·x + 3·y is one addition and stays (3, x + y), and
the product by 3 appears only when that value is stored.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import inf
from typing import Any, ClassVar, NamedTuple

from tpcc.formula.dataflow import ScalarOperation
from tpcc.formula.fields import Array
from tpcc.formula.scalars import Scalar
from tpcc.ir.graph import Graph
from tpcc.ir.ranges import Range
from tpcc.ir.rings import Ring
from tpcc.kernel.dtypes import ScalarType

Real = tuple[Any, int] | None
"""A coefficient and a node, or None for zero."""
Element = tuple[Real, Real]
"""The real and imaginary parts of one element of a vector."""
Constant = tuple[Any, Any]
"""The real and imaginary parts of a constant, each as a coefficient."""


class Storage(NamedTuple):
    """How memory holds its values."""

    is_given: bool = False
    """Whether it is the caller's memory or a static table. A residue there lies from 0 to M − 1."""
    samples: ScalarType | None = None
    handed_on: float = 0
    """What the passes that wrote this memory tell its readers: a bound on residues, or a bias.

    It is the largest of their `SymbolicArithmetic.handed_on`. 0 says nothing.
    """
    range: Range | None = None


class FactorTable(NamedTuple):
    """The entries that an element is multiplied by, one in each iteration."""

    node: Callable[[int, int], int]
    """Gives the node that reads one part of the entry (0 or 1) from one column of the table."""
    is_real: bool
    is_conjugated: bool
    values: Callable[[], tuple[Array, Array] | None]
    """Gives the real and imaginary parts of all the entries, or None if they are roots of unity."""
    radius: float = inf
    """In fixed point, a bound on the modulus of the element that is multiplied."""


class SymbolicArithmetic(ABC):
    """One kind of scalar: how to compute with it, what that costs, and what its tables hold."""

    INSTRUCTIONS: ClassVar[Mapping[str, int]] = {"load": 0, "store": 0, "literal": 0, "alternating": 0}
    """How many instructions an operation takes, where that is not 1."""
    TABLE_COLUMNS: ClassVar[int] = 1
    """How many numbers a table holds for each part of a constant, such as a residue and its quotient."""
    HOLDS_DOUBLES: ClassVar[bool] = False
    """Its integer lanes and its tables hold the bits of doubles."""

    def __init__(self, graph: Graph, ring: Ring, fused: bool) -> None:
        self.graph, self.ring, self.fused = graph, ring, fused

    def instructions(self, operation: str) -> float:
        return self.INSTRUCTIONS.get(operation, 1)

    @abstractmethod
    def product_instructions(self, products: int, additions: int, is_tabled: bool) -> float:
        """The instructions for one element times a factor, which takes that many real products and additions.

        The factor is a table's entry if `is_tabled`, and else a run-time value.
        """

    def table_column(self, values: Array, column: int) -> Array:
        """What a table holds for these values of one part of a constant."""
        return values

    @abstractmethod
    def constant(self, scalar: Scalar) -> Constant: ...

    @abstractmethod
    def measured(self, value: Any) -> Constant:
        """The constant for a value that the interpreter has worked out."""

    @abstractmethod
    def loaded(self, node: int, storage: Storage) -> Real: ...

    def handed_on(self, values: Sequence[Real]) -> float:
        """A number for the pass that will load these values, such as a bound on residues. 0 says nothing."""
        return 0

    @abstractmethod
    def stored(self, value: Real, storage: Storage) -> int:
        """The value's node, with its coefficient paid."""

    @abstractmethod
    def one(self) -> Real: ...

    @abstractmethod
    def negate(self, value: Real) -> Real: ...

    @abstractmethod
    def scale(self, value: Real, factor: Any) -> Real: ...

    @abstractmethod
    def add(self, left: Real, right: Real) -> Real: ...

    @abstractmethod
    def multiply(self, left: Real, right: Real) -> Real: ...

    @abstractmethod
    def tabled(self, value: Real, table: Callable[[int], int]) -> Real:
        """The value times one part of a table's entry. `table` gives each column's node."""

    @abstractmethod
    def accumulated(self, total: int, term: Real, storage: Storage) -> tuple[int, Real]:
        """Adds a term to a loop's running total. Gives the new total's node, and the value after the loop.

        The node `total` reads the loop's variable. After the loop that holds the whole sum, so the value is
        built on `total`, and not on the new node.
        """

    def operate(self, operation: ScalarOperation, operands: Sequence[Real]) -> Real:
        """One operation of a map. Only floating point has more than these constants, sums and products."""
        match operation.name, operands:
            case "number", _:
                assert not isinstance(operation.number, float)
                return self.scale(self.one(), self.constant(operation.number)[0])
            case "neg", [a]:
                return self.negate(a)
            case "add", [a, b]:
                return self.add(a, b)
            case "sub", [a, b]:
                return self.add(a, self.negate(b))
        assert operation.name == "mul"
        return self.multiply(*operands)

    def add_turned(self, left: Real, right: Real) -> Real:
        """left + i·right, where the register has instructions for whole complex numbers."""
        raise NotImplementedError

    def complex_multiply(self, value: Real, table: FactorTable) -> Real:
        """The product with a table's entry, on such a register. The node of part 0 holds the whole entry."""
        raise NotImplementedError

    def canonical(self, value: Real) -> Real:
        """A residue as an integer from 0 to M − 1."""
        if value is None:
            return None
        return 1, self.stored(value, Storage(is_given=True))

    def masked(self, value: Real, mask: Real) -> Real:
        """The value where the mask is 1, and 0 where it is 0. A product would turn an infinity into NaN."""
        if value is None or mask is None:
            return None
        coefficient, node = value
        return coefficient, self.graph.add("keep", node, mask[1])

    def sum(self, left: Element, right: Element) -> Element:
        if left == (None, None):
            return right
        return self.add(left[0], right[0]), self.add(left[1], right[1])

    def times(self, element: Element, factor: Constant) -> Element:
        return self.complex_product(element, lambda value, part: self.scale(value, factor[part]))

    def table_product(self, element: Element, table: FactorTable) -> Element:
        def by(value: Real, part: int) -> Real:
            is_imaginary = part == 1
            if is_imaginary and table.is_real:
                return None
            product = self.tabled(value, partial(table.node, part))
            return self.negate(product) if is_imaginary and table.is_conjugated else product

        return self.complex_product(element, by)

    def complex_product(self, element: Element, by: Callable[[Real, int], Real]) -> Element:
        """`by` multiplies a value by the factor's real (0) or imaginary (1) part."""
        re, im = element
        real = self.add(by(re, 0), self.negate(by(im, 1)))
        imaginary = self.add(by(im, 0), by(re, 1))
        return real, imaginary

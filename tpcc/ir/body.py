"""The body of a pass as one graph: loads, shuffles, arithmetic and stores, in the order to emit them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import field
from typing import Any, NamedTuple

from tpcc.immutable import value_class
from tpcc.ir.graph import Graph
from tpcc.ir.passes import Access
from tpcc.ir.rings import Ring
from tpcc.ir.segments import AccessGroup
from tpcc.ir.sources import Factor
from tpcc.machine.transfers import Run


class LoadOrStore(NamedTuple):
    """The `Node.detail` of a load or a store."""

    group: int
    """Its place in `Body.groups`."""
    run_length: int
    """The scalars in each run. It is 0 for a load of one scalar into every lane."""
    runs: tuple[Run, ...]


class Coefficient(NamedTuple):
    """The `Node.detail` of a read from a table. Each entry of the table is the product of the factors."""

    factors: tuple[Factor, ...]
    ring: Ring
    part: int
    """0 for the entry's real part, and 1 for its imaginary part."""
    column: int
    """The form in which the arithmetic wants it, such as a residue or its quotient. See `table_column`."""


@value_class
class Body:
    graph: Graph
    groups: list[AccessGroup]
    order: list[int]
    """The numbers of the nodes that run in each iteration."""
    closing: list[int]
    """In a pass that sums over its last loop, the nodes that come after that loop."""
    errors: Mapping[Access, float] = field(default_factory=dict)
    """The rounding error of each stored value, if the arithmetic tracks that in `Graph.errors`."""
    held: frozenset[int] = frozenset()
    """The loads that should stay in a register, and not be repeated for each use."""

    def details(self, *operations: str) -> list[Any]:
        """The `detail` of each node that has one of these operations, in the order of emitting."""
        nodes = (self.graph.nodes[number] for number in (*self.order, *self.closing))
        return [node.detail for node in nodes if node.operation in operations]

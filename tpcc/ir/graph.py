"""A graph of operations on registers, in which equal operations are one node."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

ADDITIONS = frozenset({"add", "sub", "fma", "fms", "fnma", "reduce", "add_doubles", "sub_doubles"})
"""They count as one addition each. "reduce" of a and b is a − b if that is not negative, and otherwise a.
If all the users of a product are in this set, it may be fused: see `fuse_multiplications`."""
MULTIPLICATIONS = frozenset({"mul", "mulhi", "fma", "fms", "fnma", "fmaddsub", "mul_doubles"})
OTHER_SUMS = frozenset(
    {"add_turned", "sub_turned", "fmaddsub"}
    | {"half_add", "half_add_up", "half_sub", "half_add_turned", "half_sub_turned"}
)
"""They count as additions, but no product fuses with them."""
COMPLEX_PRODUCTS = frozenset({"complex_mul", "conjugate_mul"})
"""On whole complex numbers. For each scalar, such a product has two multiplications and an addition."""
CONSTANTS = frozenset({"literal", "alternating", "double"})
"""For a number c: "literal" is c in every lane, "alternating" is −c and c by turns, and "double" is the bits
of the double c in lanes of integers."""
ON_MULTIPLIER = "an addition"
"""The `detail` of an addition that runs as a fused multiply-add by 1. It counts as no multiplication."""


class Node(NamedTuple):
    operation: str
    operands: tuple[int, ...] = ()
    """The numbers of other nodes."""
    detail: Any = None
    """What else the operation needs, such as a literal's number or the place of a load."""


class Graph:
    """A node's number is its place in `nodes`. Until the graph is scheduled, operands come before users."""

    def __init__(self, nodes: Iterable[Node] = ()) -> None:
        self.nodes = list(nodes)
        self.bounds: dict[int, int] = {}
        """For unsigned integers: a node's value is below its bound."""
        self.intervals: dict[int, tuple[float, float]] = {}
        """For whole numbers with a sign: the least value and the greatest."""
        self.errors: dict[int, float] = {}
        """For fixed point that halves: a node's estimated mean square error, in units of its last place."""
        self.biases: dict[int, float] = {}
        """Likewise the mean of the error."""
        self._numbers: dict[Node, int] = {}

    def add(self, operation: str, *operands: int, detail: Hashable = None) -> int:
        """Returns the node's number. If the graph has an equal node already, that one serves."""
        node = Node(operation, operands, detail)
        number = self._numbers.setdefault(node, len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
        return number

    def find(self, operation: str, *operands: int) -> int | None:
        return self._numbers.get(Node(operation, operands))

    def users(self, roots: Iterable[int]) -> dict[int, list[int]]:
        """The users of every node that the roots need."""
        users: dict[int, list[int]] = {root: [] for root in roots}
        for number in range(len(self.nodes) - 1, -1, -1):
            if number in users:
                for operand in dict.fromkeys(self.nodes[number].operands):
                    users.setdefault(operand, []).append(number)
        return users

    def is_in_order(self, numbers: Sequence[int]) -> bool:
        """Whether each of these nodes comes after its operands."""
        places = {number: place for place, number in enumerate(numbers)}
        for number in numbers:
            for operand in self.nodes[number].operands:
                if operand not in places or places[operand] >= places[number]:
                    return False
        return True

    def count(self, numbers: Iterable[int]) -> tuple[int, int]:
        """Additions and multiplications; a fused operation is one of each."""
        nodes = [self.nodes[number] for number in numbers]
        # A multiplication with a detail is really an addition (see ON_MULTIPLIER), so it is left out here.
        products = sum(node.operation in MULTIPLICATIONS and node.detail is None for node in nodes)
        complex_products = sum(node.operation in COMPLEX_PRODUCTS for node in nodes)
        sums = sum(node.operation in ADDITIONS or node.operation in OTHER_SUMS for node in nodes)
        return sums + complex_products, products + 2 * complex_products

    def fuse_multiplications(self, roots: Iterable[int], with_fms: bool) -> None:
        """If only additions use a product, those additions become fused multiply-adds.

        c + a·b becomes fma, c − a·b becomes fnma, and a·b − c becomes fms if `with_fms` allows it.
        """
        users = self.users(roots)

        def foldable(number: int) -> bool:
            return self.nodes[number].operation == "mul" and all(
                self.nodes[user].operation in ADDITIONS for user in users[number]
            )

        for number in sorted(users):
            operation, operands, _ = self.nodes[number]
            if operation not in ("add", "sub"):
                continue
            left, right = operands
            if left == right:
                # Fused, v − v would give the rounding error of the product v, and not 0.
                continue
            if foldable(right):
                fused = "fma" if operation == "add" else "fnma"
                self.nodes[number] = Node(fused, (*self.nodes[right].operands, left))
            elif foldable(left) and (operation == "add" or with_fms):
                fused = "fma" if operation == "add" else "fms"
                self.nodes[number] = Node(fused, (*self.nodes[left].operands, right))

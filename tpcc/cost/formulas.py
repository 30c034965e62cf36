"""Counts of operations, from a formula alone. Rules use them to order the factors of a tensor product."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from math import inf, prod

from tpcc.formula import nodes
from tpcc.formula.nodes import Formula, Identity, Tensor
from tpcc.formula.transforms import Transform
from tpcc.machine.cycles import by_cost


@lru_cache(maxsize=1 << 12)
def operations(formula: Formula) -> float:
    """About how many multiplications and additions one application takes."""
    match formula:
        case Tensor(factors):
            return order_cost(factors, cheapest_order(factors))
        case nodes.Sum(terms) | nodes.HStack(terms):
            return sum(map(operations, terms)) + formula.rows * (len(terms) - 1)
        case nodes.Mat(rows):
            nonzero = [entry for row in rows for entry in row if entry != 0]
            # An addition for each entry, and a multiplication unless the entry is ±1.
            return len(nonzero) + sum(entry not in (1, -1) for entry in nonzero)
        case nodes.ParamMatrix():
            return 2 * formula.rows * formula.cols
        case Transform():
            estimate = formula.operations()
            return operations(formula.definition) if estimate is None else estimate
        case nodes.Diag() | nodes.Twiddle() | nodes.Ones():
            return formula.cols
        case nodes.Scaled(operand):
            return operations(operand) + formula.rows
    return sum(map(operations, formula.children))


def order_cost(factors: Sequence[Formula], order: Sequence[int]) -> float:
    """The operations of a tensor product whose factors are applied in that order.

    The data has one axis for each factor. Applying a factor changes that axis's length from cols to rows.
    """
    sizes, total = [factor.cols for factor in factors], 0.0
    for i in order:
        total += operations(factors[i]) * prod(sizes[:i]) * prod(sizes[i + 1 :])
        sizes[i] = factors[i].rows
    return total


def growth_ratio(factor: Formula) -> float:
    """The elements that the factor adds to the data, for each operation. A free pad gets ∞, and a crop −∞."""
    growth, cost = factor.rows - factor.cols, operations(factor)
    if cost:
        return growth / cost
    return growth * inf if growth else 0


def cheapest_order(factors: Sequence[Formula]) -> tuple[int, ...]:
    """The order in which to apply a tensor product's factors: by rising (rows − columns)/cost.

    Among factors with equal ratios, the rightmost fills the lanes worst, since its inner loop is shortest.
    So it runs when there is least data: last if those factors shrink the data, and otherwise first.
    """
    ratios = {i: growth_ratio(factor) for i, factor in enumerate(factors) if not isinstance(factor, Identity)}
    among_equals = sorted(ratios, key=lambda i: i if ratios[i] < 0 else -i)
    return tuple(by_cost(among_equals, ratios.__getitem__))

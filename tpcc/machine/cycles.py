"""Compares estimated costs so that rounding cannot decide.

Sums and logarithms differ in their last bits between releases of Python and between C libraries. So costs
that agree to nine digits are equal here, and the earlier of two equal items wins.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from math import isclose
from typing import TypeVar

Item = TypeVar("Item")


def is_cheaper(cost: float, other: float) -> bool:
    return cost < other and not isclose(cost, other, rel_tol=1e-9)


def cheapest(items: Iterable[Item], cost: Callable[[Item], float]) -> Item:
    items = list(items)
    if len(items) == 1:
        return items[0]
    costs = [cost(item) for item in items]
    least = min(costs)
    return next(item for item, price in zip(items, costs, strict=True) if not is_cheaper(least, price))


def by_cost(items: Iterable[Item], cost: Callable[[Item], float]) -> list[Item]:
    """The cheapest first."""
    items = list(items)
    costs = [cost(item) for item in items]
    # Costs that count as equal all get the least of them as their level. The sort is stable.
    levels: dict[float, float] = {}
    level = None
    for value in sorted(set(costs)):
        if level is None or is_cheaper(level, value):
            level = value
        levels[value] = level
    item_levels = [levels[value] for value in costs]
    order = sorted(range(len(items)), key=item_levels.__getitem__)
    return [items[i] for i in order]

"""Finds the filter banks in a formula that a user has written, and marks each as a `FilterBank`.

A bank is one layer of short filters, with the shifts, stacks and changes of rate around it. So
F(8) · Down(16, 2) · Circulant(h) becomes F(8) · FilterBank(Down(16, 2) · Circulant(h)).

A mark changes nothing by itself. Where a plan has no decision for it, the engine expands the factors inside
as if it were not there. So the plans of releases that knew no banks still fit.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from math import inf

from tpcc.formula import nodes
from tpcc.formula.build import compose, hstack, vstack
from tpcc.formula.nodes import FilterBank, Formula
from tpcc.rules.banks.bands import groups_of
from tpcc.rules.banks.strands import Filter, holds_filter, strands_of

# A smaller matrix is a few instructions in any case.
_SMALLEST_BANK = 16
# A bank must save at least this share of its filters' multiplications, through zeros or dropped results.
_LEAST_SAVING = 0.3

# The leaves that a bank may hold besides its filters.
_WITHOUT_FILTERS = (
    *(nodes.Identity, nodes.Pad, nodes.Zero, nodes.Reverse, nodes.Shift, nodes.Stride),
    *(nodes.Ones, nodes.Diag),
)


def with_banks_marked(formula: Formula) -> Formula:
    done: dict[int, Formula] = {}

    def marked(node: Formula) -> Formula:
        if not holds_filter(node) or isinstance(node, nodes.Stream):
            return node
        if id(node) not in done:
            done[id(node)] = newly_marked(node)
        return done[id(node)]

    def newly_marked(node: Formula) -> Formula:
        if isinstance(node, nodes.Compose):
            grouped = _grouped_into_banks(node.operands)
            factors = [each if isinstance(each, FilterBank) else marked(each) for each in grouped]
            return factors[0] if len(factors) == 1 else _with_children(node, factors)
        if is_bank(node):
            return FilterBank(node, place=node.place)
        node = _with_children(node, [marked(child) for child in node.children])
        # Now that its blocks are marked, a stack may turn out to hold banks that can be joined.
        return FilterBank(node, place=node.place) if stacked_banks(node) else node

    return marked(formula)


def _with_children(node: Formula, children: Sequence[Formula]) -> Formula:
    return node if tuple(children) == node.children else node.with_children(children)


def is_bank(formula: Formula) -> bool:
    # In ⊗ and ⊕, each operand becomes a bank of its own, so that equal blocks share their code.
    if isinstance(formula, nodes.Tensor | nodes.DirectSum):
        return False
    if max(formula.shape) < _SMALLEST_BANK or _layers(formula) != 1:
        return False
    strands = strands_of(formula)
    if strands is None:
        return False
    products_in_bank = sum(strand.length for strand in strands)
    saves_enough = products_in_bank <= (1 - _LEAST_SAVING) * _written_products(formula)
    return saves_enough and bool(groups_of(formula))


@lru_cache(maxsize=1 << 10)
def _layers(formula: Formula) -> float:
    """The most filters that an element goes through. Infinite if the matrix cannot be part of a bank."""
    if isinstance(formula, Filter):
        return 1
    inside = [_layers(child) for child in formula.children]
    match formula:
        case nodes.Compose() | nodes.Tensor() | nodes.Scaled():
            return sum(inside)
        case nodes.Sum() | nodes.HStack():
            return max(inside)
        case nodes.VStack() | nodes.DirectSum():
            # All the blocks must have equally many filters. A block with none only copies, and is better left
            # to fusion, which needs no pass for it.
            return max(inside) if len(set(inside)) == 1 else inf
    return 0 if isinstance(formula, _WITHOUT_FILTERS) else inf


def _written_products(formula: Formula) -> int:
    """The number of multiplications, if each filter in the formula were computed by its definition."""
    if isinstance(formula, Filter):
        return min(formula.shape) * formula.terms
    if isinstance(formula, nodes.Tensor):
        # Each operand is applied formula.cols / a.cols times.
        return sum(_written_products(a) * formula.cols // a.cols for a in formula.operands if a.cols)
    return sum(map(_written_products, formula.children))


def _grouped_into_banks(factors: Sequence[Formula]) -> list[Formula]:
    """The factors, with each filter and its neighbours replaced by a bank where they make one."""
    found = list(factors)
    i = len(found)
    while i > 0:
        i -= 1
        factor = found[i]
        if _layers(factor) != 1:
            continue
        left_reach = _reach([(each, each.rows) for each in reversed(found[:i])], factor.rows)
        right_reach = _reach([(each, each.cols) for each in found[i + 1 :]], factor.cols)
        # Try the neighbours on both sides, then only those on the left, then only those on the right.
        for left, right in dict.fromkeys([(left_reach, right_reach), (left_reach, 0), (0, right_reach)]):
            run = compose(*found[i - left : i + right + 1])
            if is_bank(run):
                found[i - left : i + right + 1] = [FilterBank(run, place=factor.place)]
                i -= left
                break
    return found


def _reach(neighbours: Sequence[tuple[Formula, int]], length: int) -> int:
    """How many of the factors on one side of a filter join its bank.

    The bank ends where the vector between two factors is shortest, since that vector goes through memory.
    Each neighbour comes with the length of the vector on its far side. `length` is that of the vector between
    the filter and its first neighbour.
    """
    taken = 0
    for number, (neighbour, beyond) in enumerate(neighbours, 1):
        if _layers(neighbour) != 0 or strands_of(neighbour) is None:
            break
        if beyond <= length:
            taken, length = number, beyond
    return taken


def stacked_banks(formula: Formula) -> tuple[list[Formula], Formula] | None:
    """For vstack(A·B₁, B₂) with banks B₁ and B₂: the other factors [A, I], and the bank vstack(B₁, B₂).

    Likewise for hstack(B₁·A, B₂).
    """
    if not isinstance(formula, nodes.VStack | nodes.HStack):
        return None
    is_vertical = isinstance(formula, nodes.VStack)
    banks, others = [], []
    for block in formula.operands:
        factors = list(block.operands) if isinstance(block, nodes.Compose) else [block]
        bank = factors.pop(-1 if is_vertical else 0)
        if not isinstance(bank, FilterBank):
            return None
        banks.append(bank.operand)
        others.append(
            compose(*factors) if factors else nodes.Identity(bank.rows if is_vertical else bank.cols)
        )
    joint = vstack(*banks) if is_vertical else hstack(*banks)
    return (others, joint) if is_bank(joint) else None

"""Puts the rewrites by written rules in order, from a rough count of their operations and passes.

A built-in rule lists its choices best guess first, and the planner lowers only the first few. A written rule
lists them in any order. The count here needs no lowering, so it can follow every choice down to the leaves.
"""

from __future__ import annotations

from functools import lru_cache
from math import ceil, log2

from tpcc.cost.formulas import operations
from tpcc.formula import nodes
from tpcc.formula.nodes import Formula
from tpcc.formula.transforms import FastTransform
from tpcc.formula.transforms.defined import Defined
from tpcc.kernel.written_rules import Rewrite, RuleBook
from tpcc.machine.cycles import by_cost

# A formula of up to 2^4 elements becomes straight-line code, so all its factors share one pass.
_BITS_IN_A_PASS = 4
# A trip through memory takes as long as this many operations on each element.
_TRIP = 6
# A pass of radix 2^b costs `_CROWDING` · b² more for each element. So the radices 8, 8 come before 4, 16.
_CROWDING = 0.05


def ranked(book: RuleBook, node: Formula, registers: int = 0) -> list[Rewrite]:
    """The node's surveyed rewrites, with the lowest guessed cost first."""
    return by_cost(book.surveyed(node), lambda rewrite: guess(book, rewrite.result, registers))


@lru_cache(maxsize=1 << 15)
def guess(book: RuleBook, formula: Formula, registers: int, is_in_a_pass: bool = False) -> float:
    """The rough cost of applying the formula once, in operations.

    A built-in transform of up to `registers` elements counts as one pass. `is_in_a_pass` says that the
    formula is inside straight-line code, whose trip through memory is counted already.
    """

    def of_part(part: Formula) -> float:
        return guess(book, part, registers, is_in_a_pass)

    size = max(formula.shape)
    only_scales = isinstance(formula, nodes.Diag | nodes.Twiddle)
    if not is_in_a_pass and size <= 1 << _BITS_IN_A_PASS:
        inside = guess(book, formula, registers, True)
        # A formula that only scales, or only moves data (`inside` is 0), joins another pass.
        return inside if only_scales or not inside else inside + _trips(size, count=1)
    match formula:
        case Defined():
            results = [rewrite.result for rewrite in book.surveyed(formula)]
            return min(map(of_part, results or [formula.meaning]))
        case nodes.Tensor(factors):
            return sum(size / max(factor.shape) * of_part(factor) for factor in factors)
        case nodes.Sum(terms) | nodes.HStack(terms):
            return formula.rows * (len(terms) - 1) + sum(map(of_part, terms))
        case _ if formula.children:
            return sum(map(of_part, formula.children))
    own = operations(formula)
    if is_in_a_pass or only_scales or not own:
        return own
    if isinstance(formula, FastTransform):
        count = 1 if size <= registers else ceil(log2(size) / _BITS_IN_A_PASS)
        # Each pass but the first has a twiddle factor for each element.
        return own + _trips(size, count) + (count - 1) * size
    return own + _TRIP * size


def _trips(size: int, count: int) -> float:
    """The cost of the trips through memory, when `count` passes of equal radix transform `size` elements."""
    bits = log2(size) / count
    return count * size * (_TRIP + _CROWDING * bits**2)

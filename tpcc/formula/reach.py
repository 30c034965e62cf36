"""How far the first elements of x reach into y, judged by a formula's structure."""

from __future__ import annotations

from functools import lru_cache
from math import prod

from tpcc.formula import nodes
from tpcc.formula.transforms import Conv
from tpcc.formula.transforms.defined import Defined


# A compile asks again for each signature that it makes, and a recursive formula shares its subtrees.
@lru_cache(maxsize=1024)
def rows_reached(formula: nodes.Formula, columns: int) -> int:
    """The first `columns` elements of x affect only this many elements at the start of y.

    It is exact for filters, delays and changes of rate. For most other matrices it is all the rows.
    """
    if columns <= 0:
        return 0
    columns = min(columns, formula.cols)
    match formula:
        case nodes.Zero():
            return 0
        case nodes.Identity() | nodes.Pad() | nodes.Diag():
            return min(columns, formula.rows)
        case Conv(taps):
            return columns + len(taps) - 1
        case nodes.Pick(_, indices, False):
            return max((row + 1 for row, index in enumerate(indices) if index < columns), default=0)
        case nodes.Scaled(operand):
            return rows_reached(operand, columns)
        case Defined():
            return rows_reached(formula.meaning, columns)
        case nodes.Compose(factors):
            for factor in reversed(factors):
                columns = rows_reached(factor, columns)
            return columns
        case nodes.Tensor(factors):
            return _in_tensor(factors, columns)
        case nodes.Sum() | nodes.VStack() | nodes.HStack() | nodes.DirectSum():
            return _in_blocks(formula, columns)
    return formula.rows


def _in_tensor(factors: tuple[nodes.Formula, ...], columns: int) -> int:
    """In A ⊗ B, the columns touch some blocks of x. A says which block of y is the last that those reach."""
    first, *rest = factors
    if not rest:
        return rows_reached(first, columns)
    block_rows, block_cols = prod(each.rows for each in rest), prod(each.cols for each in rest)
    blocks = rows_reached(first, -(-columns // block_cols))
    in_last_block = _in_tensor(tuple(rest), block_cols)
    return (blocks - 1) * block_rows + in_last_block if blocks and in_last_block else 0


def _in_blocks(formula: nodes.Formula, columns: int) -> int:
    has_own_rows = isinstance(formula, nodes.DirectSum | nodes.VStack)
    has_own_columns = isinstance(formula, nodes.DirectSum | nodes.HStack)
    furthest = row = column = 0
    for block in formula.children:
        if own := rows_reached(block, columns - column):
            furthest = max(furthest, row + own)
        if has_own_rows:
            row += block.rows
        if has_own_columns:
            column += block.cols
    return furthest

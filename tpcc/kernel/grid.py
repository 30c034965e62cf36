"""Finds the axes that a formula takes x to have, from the factors that act before x is reordered."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from tpcc.formula import nodes
from tpcc.formula.inspection import matrices_on_input
from tpcc.formula.nodes import Formula
from tpcc.formula.operators import Operator
from tpcc.formula.transforms import Transform
from tpcc.formula.transforms.defined import Defined
from tpcc.formula.vectors import Param
from tpcc.kernel.axes import Axis

# These make sense for an array of any shape, so they suggest no axes and leave the grid as it is.
_FOR_ANY_SHAPE = (nodes.Identity, nodes.Diag, nodes.Twiddle, nodes.Reverse, nodes.Shift)


class Grid(NamedTuple):
    axes: frozenset[Axis] = frozenset()
    weights: frozenset[str] = frozenset()
    """The params that have an entry for each point of the grid."""
    is_kept: bool = False
    """Whether the result lies on the same grid, so that the next factor's axes are those of x too."""


def grid_of(formula: Formula, stride: int = 1) -> Grid:
    """The axes of x, if the kernel is formula ⊗ I(stride)."""
    match formula:
        case nodes.Compose():
            return _of_product(formula, stride)
        case nodes.Sum() | nodes.VStack() | nodes.Scaled():
            return _joined([grid_of(child, stride) for child in formula.children], formula)
        case nodes.RC(operand):
            # The operand takes two elements of x as one complex number. So its params have only half as
            # many entries as x has points, and are not weights.
            return grid_of(operand, 2 * stride)._replace(weights=frozenset())
        case nodes.Tensor((nodes.Identity(), nodes.Diag(entries))) if len(entries) == 1:
            # I(n) ⊗ diag(a) multiplies all of x by the one number a, so it suits any shape.
            return Grid(is_kept=True)
        case nodes.Tensor():
            return _of_tensor(formula, stride)
        case nodes.Diag(Param(name)):
            return Grid(weights=frozenset([name]), is_kept=True)
        case Defined():
            return grid_of(formula.meaning, stride)
        case Operator():
            return _joined([grid_of(matrix, stride) for matrix in matrices_on_input(formula)], formula)
        case Transform():
            own = formula.input_grid()
            axes = frozenset((stride * step, length) for step, length in own.axes)
            return Grid(axes, is_kept=own.is_kept)
        case nodes.Stride():
            # L(n, s) transposes a matrix whose rows have s elements, so a border lies between its rows.
            return Grid(frozenset([_border(stride * formula.s)]))
    return Grid(is_kept=isinstance(formula, _FOR_ANY_SHAPE))


def _border(stride: int) -> tuple[int, int]:
    """Says that one axis ends and the next starts at this stride, but not how long either is."""
    return stride, 1


def _of_product(formula: nodes.Compose, stride: int) -> Grid:
    """Follows the factors in the order in which they act, up to the first that leaves the grid of x."""
    factors = formula.operands[::-1]
    grids = []
    for place, factor in enumerate(factors):
        grid = grid_of(factor, stride)
        grids.append(grid)
        if not grid.is_kept:
            if place + 1 < len(factors):
                grids.append(_across_blocks(factors[place + 1], factor, stride))
            break
    return _joined(grids, formula)


def _across_blocks(later: Formula, first: Formula, stride: int) -> Grid:
    """I(m) ⊗ A keeps m blocks in place, so the axes that a later factor finds among them are axes of x.

    In (F(4) ⊗ I(10)) · (I(4) ⊗ RDFT(8)), the axis of 4 has the stride 10 after RDFT, and the stride 8 in x.
    """
    if not (isinstance(first, nodes.Tensor) and isinstance(first.operands[0], nodes.Identity)):
        return Grid()
    blocks = first.operands[0].n
    x_block, y_block = stride * first.cols // blocks, stride * first.rows // blocks
    axes = [(step, length) for step, length in grid_of(later, stride).axes if step % y_block == 0]
    # An axis whose stride is k blocks of the first factor's result has a stride of k blocks in x.
    return Grid(frozenset((step // y_block * x_block, length) for step, length in axes))


def _of_tensor(formula: nodes.Tensor, stride: int) -> Grid:
    # Say that A has no axes of its own. In A ⊗ B, it counts as acting along one axis. In A ⊗ I it does not,
    # since that may be a batch in which A takes several axes as one vector.
    is_separable = sum(not isinstance(factor, nodes.Identity) for factor in formula.operands) > 1
    grids = []
    for factor in reversed(formula.operands):
        grid = grid_of(factor, stride)
        axes = {*grid.axes, _border(stride * factor.cols)}
        acts_as_a_whole = not grid.axes and not isinstance(factor, nodes.Identity)
        if is_separable and acts_as_a_whole:
            axes.add((stride, factor.cols))
        grids.append(Grid(frozenset(axes), is_kept=grid.is_kept))
        stride *= factor.cols
    return _joined(grids, formula)


def _joined(grids: Sequence[Grid], formula: Formula) -> Grid:
    axes = frozenset(axis for grid in grids for axis in grid.axes)
    weights = frozenset(name for grid in grids for name in grid.weights)
    is_kept = formula.rows == formula.cols and all(grid.is_kept for grid in grids)
    return Grid(axes, weights, is_kept)

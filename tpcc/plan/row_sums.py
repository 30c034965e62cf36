"""The largest sum of absolute values in a row of a matrix. That is its gain: max |y[i]| if all |x[j]| ≤ 1.

The formula gives it exactly for most transforms and filters, and for their tensor products and direct sums.
Any other matrix is applied to vectors in a search for its largest row, which is slow if it is large.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil, inf, prod, sqrt
from typing import NamedTuple

import numpy as np

from tpcc.errors import Error
from tpcc.formula import nodes, scalars
from tpcc.formula.fields import Array
from tpcc.formula.interpreter import apply, entries
from tpcc.formula.nodes import Formula
from tpcc.formula.structure import transpose
from tpcc.formula.transforms import Transform
from tpcc.formula.transforms.convolution import Conv
from tpcc.formula.transforms.defined import Defined
from tpcc.formula.vectors import Roots, Vector
from tpcc.syntax.equality import affordable_operations

# In a large matrix, the search starts from this many rows, and takes this many rounds.
_ROWS_TRIED = 16
_CLIMBS = 3
# The most elements in all the rows that are tried at once.
_MOST_ELEMENTS = 1 << 21
# A matrix with at most this many elements has every row tried.
_SMALL_ELEMENTS = 1 << 17
# Each has one entry of size 1 in every row and every column, so it changes no neighbour's gain.
_NEUTRAL = (nodes.Identity, nodes.Reverse, nodes.Shift, nodes.Stride, nodes.Radices, nodes.Twiddle)


class Bounds(NamedTuple):
    """The largest sum lies between these two."""

    reached: float
    """Some row has at least this sum. It is 0 if no row was tried."""
    most: float


def largest_row_sum(formula: Formula) -> Bounds:
    if (exact := _of_leaf(formula)) is not None:
        return Bounds(exact, exact)
    if _follows_from_children(formula):
        reached, most = zip(*map(largest_row_sum, formula.children), strict=True)
        # If no row of a nonzero child was tried, the whole formula also gets only an upper bound.
        has_untried_child = any(low == 0 and high != 0 for low, high in zip(reached, most, strict=True))
        return Bounds(0 if has_untried_child else _combined(formula, reached), _combined(formula, most))
    if max(formula.shape) <= _MOST_ELEMENTS and _is_affordable(formula):
        return _searched(formula)
    return Bounds(0, row_sum_bound(formula))


def row_sum_bound(formula: Formula) -> float:
    """A quick upper bound on the largest row sum. It is infinite if the formula's structure gives none."""
    if (exact := _of_leaf(formula)) is not None:
        return exact
    if isinstance(formula, Defined):
        return row_sum_bound(formula.meaning)
    if formula.children:
        return _combined(formula, [row_sum_bound(child) for child in formula.children])
    if isinstance(formula, Transform) and (bound := formula.row_sum(_total)):
        return bound.value
    return inf


def stream_row_sum(formula: Formula, gives: int, takes: int) -> Bounds:
    """The largest row sum of a stream with a carry. Each output adds one row from each of several calls."""
    calls = ceil(formula.rows / gives)
    elements_per_output = calls * max(formula.shape)
    if elements_per_output > _MOST_ELEMENTS or not _is_affordable(formula):
        return Bounds(0, inf)
    # Neighbouring outputs of a resampler use different taps. In a large stream only a few are tried:
    # the first ones, the middle one and the last.
    is_small = gives * elements_per_output <= _SMALL_ELEMENTS
    count = gives if is_small else min(gives, _ROWS_TRIED, _MOST_ELEMENTS // elements_per_output)
    tried = {*range(count), gives // 2, gives - 1}
    sums = []
    for output in tried:
        # The output's weight for each input. The row of an older call meets inputs that are further back.
        weights = np.zeros(formula.cols + calls * takes, complex)
        for age, row in enumerate(_rows(formula, range(output, formula.rows, gives))):
            start = (calls - age) * takes
            weights[start : start + formula.cols] += row
        sums.append(float(np.abs(weights).sum()))
    keeps_rate = gives == takes == formula.cols
    # All the outputs of a filter that keeps the rate have the same sum, so one is enough.
    if len(tried) == gives or (keeps_rate and _is_filter(formula)):
        return Bounds(max(sums), max(sums))
    return Bounds(max(sums), calls * row_sum_bound(formula))


def _is_filter(formula: Formula) -> bool:
    """Whether it is one convolution, on one or more channels. Each output then meets all the taps."""
    formula = _unscaled(formula)
    factors = formula.children if isinstance(formula, nodes.Tensor) else (formula,)
    first, *others = map(_unscaled, factors)
    return isinstance(first, Conv) and all(isinstance(other, nodes.Identity) for other in others)


def _unscaled(formula: Formula) -> Formula:
    return _unscaled(formula.children[0]) if isinstance(formula, nodes.Scaled) else formula


def _of_leaf(formula: Formula) -> float | None:
    """The exact largest row sum, if the kind of node gives it directly. Otherwise None."""
    match formula:
        case nodes.Zero():
            return 0
        case nodes.Pad() | nodes.Windows() | nodes.Pick(transposed=False) | nodes.Diag(Roots()):
            return 1
        case _ if isinstance(formula, _NEUTRAL):
            return 1
        case nodes.Ones():
            return formula.cols
        case nodes.Diag(diagonal):
            return float(np.abs(entries(diagonal)).max())
        case nodes.Mat(rows):
            return max(sum(abs(scalars.to_complex(entry)) for entry in row) for row in rows)
        case Transform() if (found := formula.row_sum(_total)) and found.is_reached:
            return found.value
    return None


def _total(vector: Vector) -> float:
    return float(np.abs(entries(vector)).sum())


def _follows_from_children(formula: Formula) -> bool:
    """Whether `_combined` is exact here, and not only a bound. In a product, two factors' sums may cancel."""
    if isinstance(formula, nodes.Compose):
        mixing = [factor for factor in formula.operands if not _only_moves_or_scales(factor)]
        return len(mixing) <= 1
    return isinstance(formula, nodes.Scaled | nodes.Tensor | nodes.DirectSum | nodes.VStack)


def _only_moves_or_scales(formula: Formula) -> bool:
    if isinstance(formula, nodes.Scaled | nodes.Tensor | nodes.Compose):
        return all(map(_only_moves_or_scales, formula.children))
    return isinstance(formula, _NEUTRAL)


def _combined(formula: Formula, parts: Sequence[float]) -> float:
    """The bound on an operator's gain, from those of its operands."""
    match formula:
        case nodes.Scaled(_, factor):
            return abs(scalars.to_complex(factor)) * parts[0]
        case nodes.Compose() | nodes.Tensor():
            # A factor of 0 outweighs one that has no bound.
            return prod(parts) if all(parts) else 0
        case nodes.DirectSum() | nodes.VStack():
            return max(parts)
        case nodes.Sum() | nodes.HStack():
            return sum(parts)
        case nodes.RC():
            # An entry a + ib puts a and b into one row, and |a| + |b| is at most √2·|a + ib|.
            return sqrt(2) * parts[0]
    return inf


def _is_affordable(formula: Formula) -> bool:
    try:
        affordable_operations(formula, 1, "check")
    except Error:
        return False
    return True


def _rows(formula: Formula, numbers: Sequence[int]) -> Array:
    """The matrix's rows with these numbers. Row i is the transpose times the i-th unit vector."""
    units = np.zeros((len(numbers), formula.rows))
    units[range(len(numbers)), numbers] = 1
    return apply(transpose(formula), units)


def _searched(formula: Formula) -> Bounds:
    """Searches for the row with the largest sum. In a large matrix it tries only some, and may miss it."""
    if 0 in formula.shape:
        return Bounds(0, 0)
    longest = max(formula.shape)
    is_small = formula.rows * longest <= _SMALL_ELEMENTS
    count = formula.rows if is_small else min(_MOST_ELEMENTS // longest, _ROWS_TRIED)
    # The first rows to try are evenly spaced.
    numbers = sorted({i * (formula.rows - 1) // max(1, count - 1) for i in range(count)})
    best = 0.0
    # Hager's method: the x that suits one row best shows which row may be larger still.
    for _ in range(_CLIMBS):
        rows = _rows(formula, numbers)
        best = max(best, float(np.abs(rows).sum(axis=1).max()))
        # Each x has entries of size 1, whose phases make all the terms of its row positive.
        results = apply(formula, np.exp(-1j * np.angle(rows)))
        numbers = sorted(set(np.abs(results).argmax(axis=1).tolist()))
    return Bounds(best, best if count == formula.rows else row_sum_bound(formula))

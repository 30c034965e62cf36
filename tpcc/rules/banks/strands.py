"""Writes a product of short filters, shifts and changes of rate as a few lines of equal entries.

Such a line is a strand. Circulant([a, b, 0, 0, 0, 0]) has three: a on the diagonal, b below it, and b in the
top right corner. Down(6, 2) has one, which moves two columns for each row. Their product has three again:

    y[i] += a·x[2i] for i < 3        y[1 + i] += b·x[1 + 2i] for i < 2        y[0] += b·x[5]

The number of strands depends on the taps and not on the size. So multiplying strands does the work of every
polyphase identity, however the matrix is written.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import lru_cache, reduce
from itertools import islice
from math import gcd
from typing import NamedTuple

from tpcc.formula import nodes, scalars, windows
from tpcc.formula.build import tensor
from tpcc.formula.nodes import Formula
from tpcc.formula.transforms import Circulant, Conv, ValidConv
from tpcc.formula.transforms.filter_loops import Weight
from tpcc.formula.vectors import Applied, Constants, Param, Vector, Window

Filter = Circulant | Conv | ValidConv

MOST_TAPS = 128
"""The most taps in one filter, not counting its zeros."""
_MOST_STRANDS = 1024
# In A ⊗ B, each entry of one operand makes a copy of the other's strands. These limit the number of copies.
# The limit is lower if there is a filter, since each copy repeats the filter's code.
_MOST_COPIES, _MOST_COPIES_OF_A_FILTER = 16, 4


class Strand(NamedTuple):
    """y[row + row_step·i] += weight · x[col + col_step·i] for i < length. `row_step` is positive."""

    row: int
    col: int
    length: int = 1
    row_step: int = 1
    col_step: int = 1
    weight: Weight = Weight()
    label: tuple[int, ...] = ()
    """Which tap of which filter it is. The two pieces of a tap that wraps around have the same label."""

    def entries(self) -> Iterator[Strand]:
        for i in range(self.length):
            yield self._replace(row=self.row + self.row_step * i, col=self.col + self.col_step * i, length=1)


class _NoStrands(Exception):
    """The matrix has too many strands, or a factor of another kind."""


@lru_cache(maxsize=256)
def strands_of(formula: Formula) -> tuple[Strand, ...] | None:
    """None if the matrix has too many strands, or a factor that cannot be written as strands."""
    try:
        return tuple(_strands(formula))
    except _NoStrands:
        return None


@lru_cache(maxsize=1 << 10)
def holds_filter(formula: Formula) -> bool:
    return isinstance(formula, Filter) or any(map(holds_filter, formula.children))


def _at_most(limit: int, strands: Iterable[Strand]) -> list[Strand]:
    found = list(islice((strand for strand in strands if strand.length > 0), limit + 1))
    if len(found) > limit:
        raise _NoStrands
    return found


def _strands(formula: Formula) -> list[Strand]:
    return _at_most(_MOST_STRANDS, _of_operator(formula) if formula.children else _of_leaf(formula))


def _of_leaf(leaf: Formula) -> Iterable[Strand]:
    rows, cols = leaf.shape
    match leaf:
        case nodes.Zero():
            return []
        case nodes.Identity() | nodes.Pad():
            return [Strand(0, 0, min(rows, cols))]
        case nodes.Reverse(n):
            return [Strand(0, n - 1, n, col_step=-1)]
        case nodes.Shift(n, k):
            return [Strand(k % n, 0, n - k % n), Strand(0, n - k % n, k % n)]
        # L(n, s) can be written as s strands or as n/s strands. Take whichever are fewer.
        case nodes.Stride(n, s) if s * s <= n:
            return _at_most(_MOST_COPIES, (Strand(i * n // s, i, n // s, col_step=s) for i in range(s)))
        case nodes.Stride(n, s):
            return _at_most(_MOST_COPIES, (Strand(j, j * s, s, row_step=n // s) for j in range(n // s)))
        case Circulant() | Conv() | ValidConv():
            return _of_filter(leaf)
    return _at_most(MOST_TAPS, _entries(leaf))


def _entries(leaf: Formula) -> Iterable[Strand]:
    match leaf:
        case nodes.Ones(rows, cols):
            return (Strand(i, j, label=(j,)) for i in range(rows) for j in range(cols))
        case nodes.Pick(_, indices, False):
            return (Strand(i, j) for i, j in enumerate(indices))
        case nodes.Diag(entries):
            return (tap._replace(col=tap.row) for tap in _taps(entries))
        case nodes.Mat(entries):
            places = ((i, j, a) for i, row in enumerate(entries) for j, a in enumerate(row))
            return (Strand(i, j, weight=Weight(a), label=(j,)) for i, j, a in places if a != 0)
    raise _NoStrands


def _of_filter(node: Filter) -> Iterator[Strand]:
    rows, cols = node.shape
    # A ValidConv lacks the first rows of the whole product.
    skipped = cols - rows if isinstance(node, ValidConv) else 0
    for number, tap in enumerate(_taps(node.taps)):
        tap = tap._replace(label=(number,))
        lag = tap.row - skipped
        first, stop = max(lag, 0), min(rows, cols + lag)
        yield tap._replace(row=first, col=first - lag, length=stop - first)
        if isinstance(node, Circulant) and node.f != 0:
            # The part of the tap that wraps around, in the top right corner.
            yield tap._replace(row=0, col=cols - lag, length=lag, weight=_times(Weight(node.f), tap.weight))


def _taps(vector: Vector) -> list[Strand]:
    """The entries other than 0, as a matrix of one column."""
    taps: Iterable[Strand]
    match vector:
        case Constants(values):
            taps = (Strand(i, 0, weight=Weight(a)) for i, a in enumerate(values) if a != 0)
        case Window() if len(vector) <= MOST_TAPS:
            taps = _taps(Constants(windows.rounded_values(vector)))
        case Param():
            taps = (Strand(i, 0, weight=Weight(1, vector, i)) for i in range(len(vector)))
        case Applied(matrix, operand):
            taps = _added_up(_product(_strands(matrix), _taps(operand)))
        case _:
            raise _NoStrands
    return _at_most(MOST_TAPS, taps)


def _added_up(column: Iterable[Strand]) -> list[Strand]:
    """Adds up the entries of a column that are in the same row, and whose weights differ only by a scalar."""
    totals: dict[tuple[int, Weight], scalars.Scalar] = {}
    for strand in column:
        key = strand.row, strand.weight._replace(scalar=1)
        totals[key] = scalars.add(totals.get(key, 0), strand.weight.scalar)
    return [Strand(row, 0, weight=unit._replace(scalar=a)) for (row, unit), a in totals.items() if a != 0]


def _of_operator(formula: Formula) -> Iterable[Strand]:
    match formula:
        case nodes.Compose(factors):
            return reduce(_product, map(_strands, factors))
        case nodes.Tensor(factors):
            return _of_tensor(factors[0], tensor(*factors[1:]))
        case nodes.Scaled(operand, scalar):
            return (each._replace(weight=_times(Weight(scalar), each.weight)) for each in _strands(operand))
        case nodes.Sum() | nodes.HStack() | nodes.VStack() | nodes.DirectSum():
            return _of_blocks(formula)
    raise _NoStrands


def _of_blocks(formula: Formula) -> Iterator[Strand]:
    moves_down = isinstance(formula, nodes.VStack | nodes.DirectSum)
    moves_right = isinstance(formula, nodes.HStack | nodes.DirectSum)
    top = left = 0
    for number, block in enumerate(formula.children):
        # The block's number joins the label, except in stacked blocks without a filter. Those may be pieces
        # of an extended signal, such as x between its mirror images. A tap keeps one label in all of them.
        own = () if moves_down and not holds_filter(block) else (number,)
        for each in _strands(block):
            yield each._replace(row=top + each.row, col=left + each.col, label=own + each.label)
        top += block.rows if moves_down else 0
        left += block.cols if moves_right else 0


def _of_tensor(outer: Formula, inner: Formula) -> Iterator[Strand]:
    outside, inside = _strands(outer), _strands(inner)
    outer_is_small = sum(each.length for each in outside) <= sum(each.length for each in inside)
    small, large = (outside, inside) if outer_is_small else (inside, outside)
    limit = _MOST_COPIES_OF_A_FILTER if holds_filter(outer) or holds_filter(inner) else _MOST_COPIES
    entries = _at_most(limit, (entry for each in small for entry in each.entries()))
    for number, entry in enumerate(entries):
        for strand in large:
            a, b = (entry, strand) if outer_is_small else (strand, entry)
            if not outer_is_small:
                strand = strand._replace(row_step=a.row_step * inner.rows, col_step=a.col_step * inner.cols)
            yield strand._replace(
                row=a.row * inner.rows + b.row,
                col=a.col * inner.cols + b.col,
                weight=_times(a.weight, b.weight),
                label=(number, *strand.label),
            )


def _times(a: Weight, b: Weight) -> Weight:
    if a.param is not None and b.param is not None:
        raise _NoStrands
    return (b if a.param is None else a)._replace(scalar=scalars.multiply(a.scalar, b.scalar))


def _product(left: list[Strand], right: list[Strand]) -> list[Strand]:
    met = (_met(a, b) for a in left for b in right)
    return _at_most(_MOST_STRANDS, filter(None, met))


def _met(a: Strand, b: Strand) -> Strand | None:
    """The product a·b. Entry i of a meets entry j of b where a's column is b's row."""
    # So the entries meet where a.col_step·i − b.row_step·j = gap.
    gap, common = b.row - a.col, gcd(a.col_step, b.row_step)
    if gap % common:
        return None
    # The solutions are (i + i_step·t, j + j_step·t). Keep the t for which they lie within both strands.
    i_step, j_step = b.row_step // common, a.col_step // common
    i = gap // common * pow(j_step, -1, i_step) % i_step
    j = (a.col_step * i - gap) // b.row_step
    within_a, within_b = _steps_within(i, i_step, a.length), _steps_within(j, j_step, b.length)
    first, stop = max(within_a.start, within_b.start), min(within_a.stop, within_b.stop)
    if first >= stop:
        return None
    return Strand(
        row=a.row + a.row_step * (i + i_step * first),
        col=b.col + b.col_step * (j + j_step * first),
        length=stop - first,
        row_step=a.row_step * i_step,
        col_step=b.col_step * j_step,
        weight=_times(a.weight, b.weight),
        label=a.label + b.label,
    )


def _steps_within(start: int, step: int, length: int) -> range:
    """The t for which 0 ≤ start + step·t < length."""
    if step < 0:
        return _steps_within(length - 1 - start, -step, length)
    return range(-(start // step), (length - 1 - start) // step + 1)

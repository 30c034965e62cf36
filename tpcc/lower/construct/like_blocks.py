"""Turns a direct sum of blocks that differ only in their constants into loops that read tables.

The constants move into diagonals, and what is left is the same in every block:

    [[1, a], [1, −a]] ⊕ [[1, b], [1, −b]] = (I(2) ⊗ [[1, 1], [1, −1]]) · Diag([1, a, 1, b])

Fusion then puts the diagonal into the loop, and leaves out its ones.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from fractions import Fraction
from functools import partial
from itertools import groupby
from typing import NamedTuple

from tpcc.formula import scalars
from tpcc.formula.build import between, compose, direct_sum, tensor
from tpcc.formula.nodes import Compose, Diag, Formula, Identity, Mat, Scaled, Tensor, Unary
from tpcc.formula.scalars import Scalar
from tpcc.formula.vectors import Constants
from tpcc.ir.sources import LARGEST_CARRIED, SMALLEST_CARRIED
from tpcc.kernel.arithmetic import Arithmetic, Modular

GROUPED_WIDTH = 16
"""The most rows or columns that small blocks, or the terms of a sum, take together in one pass."""
# A matrix with more nonzero entries than this shares a loop only with equal matrices.
_MOST_ENTRIES = 64
# A direct sum of up to this many blocks keeps a pass for each.
_MOST_UNGROUPED = 4
# To fill the lanes, a loop needs _FEWEST_ROLLED blocks, or else blocks with _SHORTEST_ROLLED columns.
_FEWEST_ROLLED, _SHORTEST_ROLLED = 8, 32
# In A ⊗ B, the table repeats B's constants for each column of A. So blocks above this size share a loop
# only if they all have the same B.
_LARGEST_REPEATING = 64

_OPERATORS = (Scaled, Compose, Tensor)
_Rows = Sequence[Sequence[Scalar]]


class Rolled(Unary):
    """Its operand's products, tensor products and diagonals stay loops, however short they are."""

    def _shape(self) -> tuple[int, int]:
        return self.operand.shape


def group_blocks(blocks: Sequence[Formula], arithmetic: Arithmetic, as_written: bool) -> list[Formula]:
    """Joins neighbouring blocks: into a loop if they are alike, and else into one pass if they are small."""
    looped: list[Formula] = []
    for _, alike in groupby(blocks, key=lambda block: _skeleton(block, arithmetic)):
        run = list(alike)
        fills_lanes = len(run) >= _FEWEST_ROLLED or run[0].cols >= _SHORTEST_ROLLED
        fits_one_group = len(run) * max(run[0].shape) <= GROUPED_WIDTH
        if fills_lanes and not fits_one_group and len(set(run)) > 1:
            looped.append(Rolled(_as_loop(run, arithmetic, as_written)))
        else:
            # Only equal neighbours share a loop: A ⊕ A = I(2) ⊗ A.
            looped += [between(len(list(equal)), block, 1) for block, equal in groupby(run)]
    if as_written or len(looped) <= _MOST_UNGROUPED:
        return looped
    groups = [looped[0]]
    for block in looped[1:]:
        joined = direct_sum(groups[-1], block)
        # A group must not be the whole direct sum, which would come back here without end.
        fits = max(joined.shape) <= GROUPED_WIDTH and len(joined.children) < len(looped)
        if fits:
            groups[-1] = joined
        else:
            groups.append(block)
    return groups


def _skeleton(block: Formula, arithmetic: Arithmetic) -> Hashable:
    """Equal for blocks that differ only in constants that a table can take."""
    children = block.children if isinstance(block, _OPERATORS) else ()
    inside = tuple(_skeleton(child, arithmetic) for child in children)
    match block:
        case Mat(rows) if sum(entry != 0 for row in rows for entry in row) <= _MOST_ENTRIES:
            if all(_are_moderate(row, arithmetic) for row in rows):
                return tuple(tuple(entry != 0 for entry in row) for row in rows)
        case Diag(Constants(values)) if _are_moderate(values, arithmetic):
            return Diag, block.rows
        case Scaled(_, scalar) if _are_moderate([scalar], arithmetic):
            return Scaled, inside
        case Compose():
            return Compose, inside
        case Tensor() if max(block.shape) <= _LARGEST_REPEATING:
            return Tensor, inside
        case Tensor(factors):
            return Tensor, (inside[0], factors[1:])
    return block


def _are_moderate(values: Sequence[Scalar], arithmetic: Arithmetic) -> bool:
    """Whether they can be multiplied by other constants without overflow or underflow."""
    if arithmetic.is_exact:
        return True
    sizes = (max(map(abs, scalars.to_fractions(value))) for value in values if value != 0)
    return all(SMALLEST_CARRIED < size < LARGEST_CARRIED for size in sizes)


def _as_loop(blocks: Sequence[Formula], arithmetic: Arithmetic, as_written: bool) -> Formula:
    """The direct sum of blocks that have the same skeleton."""
    first = blocks[0]
    if all(block == first for block in blocks):
        return between(len(blocks), first, 1)
    as_loop = partial(_as_loop, arithmetic=arithmetic, as_written=as_written)
    # Entry k lists child k of every block.
    children = list(zip(*(block.children for block in blocks), strict=True))
    if isinstance(first, Compose):
        return compose(*map(as_loop, children))
    if isinstance(first, Scaled):
        scales = Diag(Constants(tuple(block.scalar for block in blocks if isinstance(block, Scaled))))
        return compose(between(1, scales, first.rows), as_loop(children[0]))
    if isinstance(first, Tensor):
        # A ⊗ B = (A ⊗ I) · (I ⊗ B), where `head` has each block's A, and `rest` its B.
        head = children[0]
        rest = [tensor(*block.children[1:]) for block in blocks]
        heads = between(1, as_loop(head), rest[0].rows)
        if isinstance(rest[0], Identity):
            return heads
        rest_for_each_column = [block for block in rest for _ in range(head[0].cols)]
        return compose(heads, as_loop(rest_for_each_column))
    if isinstance(first, Mat):
        matrices = [block.entries for block in blocks if isinstance(block, Mat)]
        return _matrices_as_loop(matrices, arithmetic, as_written)
    values: list[Scalar] = []
    for block in blocks:
        assert isinstance(block, Diag) and isinstance(block.entries, Constants)
        values += block.entries.values
    return Diag(Constants(tuple(values)))


class _Factors(NamedTuple):
    """Matrix m is `after` · Diag(entry m of each series) · `before`.

    A series lists the values of one constant, from the first matrix to the last.
    """

    after: _Rows
    series: _Rows
    before: _Rows

    @property
    def multiplications(self) -> int:
        """A series of ones takes none."""
        return sum(set(each) != {1} for each in self.series)

    def transposed(self) -> _Factors:
        return _Factors(_transposed(self.before), self.series, _transposed(self.after))


def _matrices_as_loop(matrices: Sequence[_Rows], arithmetic: Arithmetic, as_written: bool) -> Formula:
    """Their entries are multiplied before the sums or after them, whichever takes fewer products."""
    by_columns = _factors(matrices, arithmetic)
    by_rows = _factors([_transposed(rows) for rows in matrices], arithmetic).transposed()
    # By rows, there may be sums on both sides of the diagonal. With --as-written, those take two passes.
    forms = [by_columns] if as_written else [by_columns, by_rows]
    after, series, before = min(forms, key=lambda factors: factors.multiplications)
    diagonal = Diag(Constants(tuple(entry for row in _transposed(series) for entry in row)))
    count = len(matrices)
    return compose(between(count, _matrix(after), 1), diagonal, between(count, _matrix(before), 1))


class _VaryingTerm(NamedTuple):
    """An element of x times a constant that differs from one matrix to the next."""

    column: int
    series: Sequence[Scalar]
    weights: list[Scalar]
    """For each row of the matrix, the weight of this term in the row's sum."""


def _factors(matrices: Sequence[_Rows], arithmetic: Arithmetic) -> _Factors:
    """Factors the matrices so that the constants that vary multiply x before the sums.

    Two entries of a column share one product if they are equal in every matrix, or opposite in every one.
    """
    height, width = len(matrices[0]), len(matrices[0][0])
    products: dict[tuple[int, tuple[Scalar, ...]], _VaryingTerm] = {}
    for column in range(width):
        for row in range(height):
            series: Sequence[Scalar] = [rows[row][column] for rows in matrices]
            weight: Scalar = 1
            if len(set(series)) == 1:
                # The same in every matrix, so it needs no table and stays in `after`.
                weight, series = series[0], [1] * len(matrices)
            else:
                opposite = _signed(series, -1, arithmetic)
                if (column, opposite) in products:
                    weight, series = -1, opposite
            key = column, _signed(series, 1, arithmetic)
            product = products.setdefault(key, _VaryingTerm(column, series, [0] * height))
            product.weights[row] = weight
    used = [product for product in products.values() if any(weight != 0 for weight in product.weights)]
    after = _transposed([product.weights for product in used])
    before = [_unit_row(product.column, width) for product in used]
    return _Factors(after, [product.series for product in used], before)


def _signed(values: Sequence[Scalar], sign: int, arithmetic: Arithmetic) -> tuple[Scalar, ...]:
    """The values times the sign. Under a modulus they are reduced, so that equal residues compare equal."""
    signed = [scalars.multiply(sign, value) for value in values]
    if not isinstance(arithmetic, Modular):
        return tuple(signed)
    modulus = arithmetic.modulus
    return tuple(scalars.to_residue(v, modulus) if isinstance(v, int | Fraction) else v for v in signed)


def _unit_row(place: int, width: int) -> list[Scalar]:
    return [1 if column == place else 0 for column in range(width)]


def _transposed(rows: _Rows) -> _Rows:
    return list(zip(*rows, strict=True))


def _matrix(rows: _Rows) -> Formula:
    is_identity = all(list(row) == _unit_row(place, len(rows)) for place, row in enumerate(rows))
    return Identity(len(rows)) if is_identity else Mat(tuple(map(tuple, rows)))

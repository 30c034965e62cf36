"""Turns a direct sum of blocks that differ only in their constants into loops with tables of those.

The constants move into diagonals, and what is left is the same in every block:

    [[1, a], [1, −a]] ⊕ [[1, b], [1, −b]] = (I(2) ⊗ [[1, 1], [1, −1]]) · Diag([1, a, 1, b])

Fusion then puts the diagonal into the loop, and leaves out its ones.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from fractions import Fraction
from itertools import groupby

from tpcc.formula import scalars
from tpcc.formula.build import between, compose, direct_sum, tensor
from tpcc.formula.nodes import Compose, Diag, Formula, Identity, Mat, Scaled, Tensor, Unary
from tpcc.formula.scalars import Scalar
from tpcc.formula.vectors import Constants
from tpcc.ir.sources import LARGEST_CARRIED, SMALLEST_CARRIED

GROUPED_WIDTH = 16
_MOST_ENTRIES = 64
# The lanes come from the blocks, or else from a loop inside each.
_FEWEST_ROLLED, _SHORTEST_ROLLED = 8, 32
# A later factor's constants are listed again for each column of the earlier ones.
_LARGEST_REPEATING = 64

_OPERATORS = (Scaled, Compose, Tensor)
_Rows = Sequence[Sequence[Scalar]]


class Rolled(Unary):
    """Its operand's products, tensor products and diagonals stay loops, however short they are."""

    def _shape(self) -> tuple[int, int]:
        return self.operand.shape


def group_blocks(blocks: Sequence[Formula], modulus: int | None) -> list[Formula]:
    """Like neighbours share a loop, and other small ones share a pass."""
    repeated: list[Formula] = []
    for _, alike in groupby(blocks, key=lambda block: _skeleton(block, modulus)):
        run = list(alike)
        fills_lanes = len(run) >= _FEWEST_ROLLED or run[0].cols >= _SHORTEST_ROLLED
        if fills_lanes and len(set(run)) > 1 and len(run) * max(run[0].shape) > GROUPED_WIDTH:
            repeated.append(Rolled(_as_loop(run, modulus)))
        else:
            repeated += [between(len(list(equal)), block, 1) for block, equal in groupby(run)]
    if len(repeated) <= 4:
        return repeated
    groups = [repeated[0]]
    for block in repeated[1:]:
        joined = direct_sum(groups[-1], block)
        fits = max(joined.shape) <= GROUPED_WIDTH and len(joined.children) < len(repeated)
        groups[-1:] = [joined] if fits else [groups[-1], block]
    return groups


def _skeleton(block: Formula, modulus: int | None) -> Hashable:
    """Equal for blocks that differ only in constants that a table can take."""
    inside = tuple(_skeleton(child, modulus) for child in block.children if isinstance(block, _OPERATORS))
    match block:
        case Mat(rows) if sum(entry != 0 for row in rows for entry in row) <= _MOST_ENTRIES:
            if modulus or all(map(_are_moderate, rows)):
                return tuple(tuple(entry != 0 for entry in row) for row in rows)
        case Diag(Constants(values)) if modulus or _are_moderate(values):
            return Diag, block.rows
        case Scaled(_, scalar) if modulus or _are_moderate([scalar]):
            return Scaled, inside
        case Compose():
            return Compose, inside
        case Tensor(factors):
            return Tensor, inside if max(block.shape) <= _LARGEST_REPEATING else (inside[0], factors[1:])
    return block


def _are_moderate(values: Sequence[Scalar]) -> bool:
    sizes = (max(map(abs, scalars.to_fractions(value))) for value in values if value != 0)
    return all(SMALLEST_CARRIED < size < LARGEST_CARRIED for size in sizes)


def _as_loop(blocks: Sequence[Formula], modulus: int | None) -> Formula:
    """The direct sum of blocks that have the same skeleton."""
    first = blocks[0]
    if all(block == first for block in blocks):
        return between(len(blocks), first, 1)
    columns = list(zip(*(block.children for block in blocks), strict=True))
    if isinstance(first, Compose):
        return compose(*(_as_loop(factors, modulus) for factors in columns))
    if isinstance(first, Scaled):
        scales = Diag(Constants(tuple(block.scalar for block in blocks if isinstance(block, Scaled))))
        return compose(between(1, scales, first.rows), _as_loop(columns[0], modulus))
    if isinstance(first, Tensor):
        head, rest = columns[0], [tensor(*block.children[1:]) for block in blocks]
        heads = between(1, _as_loop(head, modulus), rest[0].rows)
        if isinstance(rest[0], Identity):
            return heads
        return compose(heads, _as_loop([block for block in rest for _ in range(head[0].cols)], modulus))
    if isinstance(first, Mat):
        return _matrices_as_loop([block.entries for block in blocks if isinstance(block, Mat)], modulus)
    lists = (block.entries for block in blocks if isinstance(block, Diag))
    return Diag(Constants(tuple(v for each in lists if isinstance(each, Constants) for v in each.values)))


def _matrices_as_loop(matrices: Sequence[_Rows], modulus: int | None) -> Formula:
    """Each is P · Diag · Q. Its entries are multiplied before the sums or after them, whichever is fewer."""
    after, series, before = _factors(matrices, modulus)
    other_before, other_series, other_after = _factors([_transposed(rows) for rows in matrices], modulus)
    if sum(set(each) != {1} for each in other_series) < sum(set(each) != {1} for each in series):
        after, series, before = _transposed(other_after), other_series, _transposed(other_before)
    diagonal = Diag(Constants(tuple(entry for row in _transposed(series) for entry in row)))
    left, right = (between(len(matrices), _matrix(rows), 1) for rows in (after, before))
    return compose(left, diagonal, right)


def _factors(matrices: Sequence[_Rows], modulus: int | None) -> tuple[_Rows, _Rows, _Rows]:
    """P, each diagonal entry's series of values, and Q. A column's entries share a product up to its sign."""

    def key(values: Sequence[Scalar], sign: int = 1) -> tuple[Scalar, ...]:
        signed = (scalars.multiply(sign, value) for value in values)
        return tuple(
            scalars.to_residue(v, modulus) if modulus and isinstance(v, int | Fraction) else v for v in signed
        )

    height, width = len(matrices[0]), len(matrices[0][0])
    products: dict[tuple[int, tuple[Scalar, ...]], tuple[Sequence[Scalar], list[Scalar]]] = {}
    for column in range(width):
        for row in range(height):
            series: Sequence[Scalar] = [rows[row][column] for rows in matrices]
            weight: Scalar = 1
            if len(set(series)) == 1:
                weight, series = series[0], [1] * len(matrices)
            elif (column, key(series, -1)) in products:
                weight, series = -1, key(series, -1)
            products.setdefault((column, key(series)), (series, [0] * height))[1][row] = weight
    used = {place: product for place, product in products.items() if any(w != 0 for w in product[1])}
    gather = [[int(column == other) for other in range(width)] for column, _ in used]
    return _transposed([weights for _, weights in used.values()]), [s for s, _ in used.values()], gather


def _transposed(rows: _Rows) -> _Rows:
    return list(zip(*rows, strict=True))


def _matrix(rows: _Rows) -> Formula:
    is_identity = all(entry == (i == j) for i, row in enumerate(rows) for j, entry in enumerate(row))
    return Identity(len(rows)) if is_identity and len(rows) == len(rows[0]) else Mat(tuple(map(tuple, rows)))

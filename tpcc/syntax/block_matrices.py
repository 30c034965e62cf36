"""A matrix that is written out in blocks. A 0 or a bare I takes its size from its row and its column."""

from __future__ import annotations

from collections.abc import Sequence

from tpcc.errors import Error, Place
from tpcc.formula import nodes
from tpcc.syntax import algebra
from tpcc.syntax.values import Context, Items, Matrix, Value, as_number, size_text

_Cell = tuple[int, int]


def block_matrix(
    context: Context, place: Place, rows: Sequence[Sequence[Value]], identities: Items
) -> Matrix:
    """`identities` lists the (row, column) of each cell with an I of no size. For 2I, `rows` holds the 2."""
    cells = {(r, c): value for r, row in enumerate(rows) for c, value in enumerate(row)}
    unsized = cells.keys() & set(identities)

    def multiple_of_identity(cell: _Cell, n: int) -> Matrix:
        number = as_number(cells[cell], "each cell that is no matrix")
        return algebra.scale(context, number, Matrix(nodes.Identity(n)), place)

    blocks: dict[_Cell, Matrix] = {}
    for cell, value in cells.items():
        if isinstance(value, Matrix) and cell not in unsized:
            blocks[cell] = value
        elif cell not in unsized and value != 0:
            blocks[cell] = multiple_of_identity(cell, 1)  # A number other than 0 is a 1×1 block.
    heights, widths = _sizes(blocks, sorted(unsized), len(rows), len(rows[0]))
    for r, c in sorted(unsized):
        blocks[r, c] = multiple_of_identity((r, c), heights[r])
    diagonal = {(i, i) for i in range(len(heights))}
    if len(heights) == len(widths) and blocks.keys() == diagonal:
        return algebra.join(context, nodes.DirectSum, [blocks[cell] for cell in sorted(blocks)])
    bands = []
    for r, height in enumerate(heights):
        zeros = [Matrix(nodes.Zero(height, width)) for width in widths]
        band = [blocks.get((r, c), zero) for c, zero in enumerate(zeros)]
        bands.append(algebra.join(context, nodes.HStack, band))
    return algebra.join(context, nodes.VStack, bands)


def _sizes(
    blocks: dict[_Cell, Matrix], unsized: list[_Cell], rows: int, cols: int
) -> tuple[list[int], list[int]]:
    """The height of each row of blocks, and the width of each column."""
    heights: dict[int, int] = {}
    widths: dict[int, int] = {}
    for (r, c), block in blocks.items():
        room = heights.setdefault(r, block.formula.rows), widths.setdefault(c, block.formula.cols)
        if room != block.formula.shape:
            raise _misfit(r, c, f"is {size_text(block.formula)}", room)
    # An identity is square, so it hands a size on from its row to its column, or back.
    waiting = unsized
    while ready := [(r, c) for r, c in waiting if r in heights or c in widths]:
        waiting = [(r, c) for r, c in waiting if r not in heights and c not in widths]
        for r, c in ready:
            n = heights[r] if r in heights else widths[c]
            room = heights.setdefault(r, n), widths.setdefault(c, n)
            if room != (n, n):
                raise _misfit(r, c, "is square", room)
    for kind, count, known in (("row", rows, heights), ("column", cols, widths)):
        if missing := set(range(count)) - known.keys():
            raise Error(
                f"no block gives the size of {kind} {min(missing)} of this matrix",
                hint=r"give one of its blocks a size, as in I_2 or 0_{2 \times 3}",
            )
    return [heights[r] for r in range(rows)], [widths[c] for c in range(cols)]


def _misfit(r: int, c: int, fact: str, room: tuple[int, int]) -> Error:
    return Error(
        f"the block in row {r} and column {c} {fact}, but the others leave it {room[0]}×{room[1]}",
        hint="rows and columns count from 0, and a number other than 0 is a 1×1 block",
    )

"""Passes that combine or scale whole rows: F(p) as sums, and the products of Bluestein's algorithm."""

from __future__ import annotations

from tpcc.formula.build import between, compose, hstack
from tpcc.formula.nodes import Identity, Mat, ParamMatrix
from tpcc.formula.scalars import negate, root
from tpcc.formula.vectors import Param
from tpcc.ir.ports import Port, PortPiece, Ports
from tpcc.ir.symbols import Distance, RunTimeLoop, Symbol
from tpcc.rules.pieces import conjugation, on_pairs
from tpcc.rules.shared_passes.tiles import (
    ROWS,
    STILL,
    T_STEP,
    X_PITCH,
    X_STEP,
    Y_PITCH,
    Y_STEP,
    SharedTile,
    along_rows,
    diagonal,
    each_column,
    in_rows,
    over_columns,
)

SUMS_A_TILE = 4
"""The rows of y in a tile of the kind "sums"."""


def sums(width: int) -> SharedTile:
    """M ⊗ I(w) for a real matrix M, whose four rows have `terms` entries. t holds it column by column.

    Each of the `rows` has another such matrix, and gives four more rows of y from the same x.
    """
    terms = Symbol("terms", typical=24, is_checked_as_typical=True)
    matrix = ParamMatrix(Param("t", (terms.typical, SUMS_A_TILE), "real"), transposed=True)
    x = Port(pieces=(in_rows(terms.typical, width, X_PITCH, "x", STILL, each_column(1)),))
    next_tile = Distance(SUMS_A_TILE, Y_PITCH)
    y = Port(pieces=(in_rows(SUMS_A_TILE, width, Y_PITCH, "y", next_tile, each_column(1)),))
    table = Port(steps=(Distance(1, T_STEP), STILL))
    loops = RunTimeLoop(ROWS), over_columns(width)
    ports = Ports(x, y, loops=loops, params={"t": table}, terms=terms)
    return SharedTile(between(1, matrix, width), 1, ports)


def more_sums(width: int) -> SharedTile:
    """As `sums`, plus the earlier sums in the piece x1, which lie like y"""
    product, parts, ports, _ = sums(width)
    (y,) = ports.y.pieces
    earlier = y._replace(port=y.port._replace(pointer="x1"))
    x = Port(pieces=(*ports.x.pieces, earlier))
    return SharedTile(hstack(product, Identity(product.rows)), parts, ports._replace(x=x))


def pairing(width: int) -> SharedTile:
    """x[j] + x[p − j] and x[j] − x[p − j], from the two ends of x"""
    return _on_mirrored_rows(Mat(((1, 1), (1, -1))), is_x_mirrored=True, width=width)


def unpairing(width: int) -> SharedTile:
    """a + i·b and a − i·b, to the two ends of y"""
    i = root(4, -1)
    return _on_mirrored_rows(Mat(((1, i), (1, negate(i)))), is_x_mirrored=False, width=width)


def _on_mirrored_rows(matrix: Mat, is_x_mirrored: bool, width: int) -> SharedTile:
    """A complex 2 × 2 matrix on each two rows. On the mirrored side, the second piece runs backwards."""

    def port(side: str, step: Symbol, is_mirrored: bool) -> Port:
        direction = -1 if is_mirrored else 1
        first = Port(steps=along_rows(step), pointer=side)
        second = Port(steps=(Distance(direction, step), each_column(2)), pointer=f"{side}1")
        return Port(pieces=(PortPiece(width, first), PortPiece(width, second)))

    x, y = port("x", X_STEP, is_x_mirrored), port("y", Y_STEP, not is_x_mirrored)
    loops = RunTimeLoop(ROWS), over_columns(width)
    return SharedTile(between(1, matrix, width), 2, Ports(x, y, loops=loops))


def row_product(conjugates: bool, width: int) -> SharedTile:
    """Each row, or its conjugate, times the next entry of t"""
    formula = on_pairs(between(1, diagonal("t", 1), width))
    if conjugates:
        formula = compose(formula, conjugation(width))
    x = Port(pieces=(PortPiece(2 * width, Port(steps=along_rows(X_STEP))),))
    y = Port(steps=along_rows(Y_STEP))
    table = Port(steps=(Distance(1, T_STEP), STILL))
    loops = RunTimeLoop(ROWS), over_columns(width)
    return SharedTile(formula, 1, Ports(x, y, loops=loops, params={"t": table}))

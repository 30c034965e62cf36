"""Passes on one row that do the same to each column, such as those around a real or cosine transform."""

from __future__ import annotations

from fractions import Fraction

from tpcc.formula.build import between, compose, direct_sum, stride
from tpcc.formula.nodes import Formula, Identity, Mat, Zero
from tpcc.formula.scalars import Scalar
from tpcc.formula.structure import transpose
from tpcc.immutable import value_class
from tpcc.ir.ports import Port, PortPiece, Ports
from tpcc.rules.pieces import on_pairs, reverse
from tpcc.rules.shared_passes.tiles import (
    SharedTile,
    diagonal,
    each_column,
    gain,
    over_columns,
    together,
)

_Matrix = tuple[tuple[Scalar, ...], ...]


@value_class
class _Columnwise:
    """A pass that does the same to each column: a small real matrix, complex products, and another matrix.

    With x = (2, −2), a column's values are the two parts of x[j], and then those of x1[−j].
    """

    x: tuple[int, ...]
    """For each piece, its scalars in one column. The number is negative if the piece runs backwards."""
    y: tuple[int, ...]
    before: _Matrix = ()
    """An empty matrix stands for the identity."""
    factors: tuple[str, ...] = ()
    """t and t1 each multiply the next two values, as a complex number. `gain` multiplies the next one."""
    after: _Matrix = ()

    def __call__(self, width: int) -> SharedTile:
        """In between, the tile is a row of w columns for each value."""
        formula = _as_rows(self.x, width)
        before = Mat(self.before) if self.before else together(formula.rows // width)
        formula = compose(between(1, before, width), formula)
        products = [_times(factor, width) for factor in self.factors]
        others = Identity(formula.rows - sum(product.rows for product in products))
        formula = compose(direct_sum(*products, others), formula)
        if self.after:
            formula = compose(between(1, Mat(self.after), width), formula)
        formula = compose(transpose(_as_rows(self.y, width)), formula)
        tables = {name: Port(steps=(each_column(2),)) for name in self.factors if name != "gain"}
        x, y = _in_pieces("x", self.x, width), _in_pieces("y", self.y, width)
        ports = Ports(x, y, loops=(over_columns(width),), params=tables)
        moves = zip((*x.pieces, *y.pieces), (*self.x, *self.y), strict=True)
        leads = {piece.port.pointer: -scalars * (width - 1) for piece, scalars in moves if scalars < 0}
        return SharedTile(formula, 1, ports, leads)


def _as_rows(pieces: tuple[int, ...], width: int) -> Formula:
    """From the tile as it lies in memory to a row for each value."""
    blocks = []
    for scalars in pieces:
        count = abs(scalars)
        order = reverse(width) if scalars < 0 else Identity(width)
        blocks.append(compose(between(count, order, 1), stride(count * width, count)))
    return direct_sum(*blocks)


def _times(factor: str, width: int) -> Formula:
    """The gain on one row, or a table on a row of real parts and a row of imaginary ones."""
    if factor == "gain":
        return gain(width)
    return compose(stride(2 * width, 2), on_pairs(diagonal(factor, width)), stride(2 * width, width))


def _in_pieces(side: str, pieces: tuple[int, ...], width: int) -> Port:
    found = []
    for pointer, scalars in zip((side, f"{side}1"), pieces, strict=False):
        found.append(PortPiece(abs(scalars) * width, Port(steps=(each_column(scalars),), pointer=pointer)))
    return Port(pieces=tuple(found))


def zeros(width: int) -> SharedTile:
    """Writes zeros, and does not read x"""
    ports = Ports(_in_pieces("x", (1,), width), _in_pieces("y", (1,), width), loops=(over_columns(width),))
    return SharedTile(Zero(width, width), 1, ports)


def _picking(*places: int, signs: tuple[int, ...] = (1, 1, 1, 1)) -> _Matrix:
    """The matrix whose row i takes value number places[i] of four, times signs[i]."""
    rows = zip(places, signs, strict=False)
    return tuple(tuple(sign if column == place else 0 for column in range(4)) for place, sign in rows)


_HALF = Fraction(1, 2)
_NEGATE_SECOND: _Matrix = ((1, 0), (0, -1))
_AS_COMPLEX: _Matrix = ((1,), (0,))

_GENERAL = {
    # t·x and t·conj(x)
    "product": _Columnwise((2,), (2,), factors=("t",)),
    "conjugate_product": _Columnwise((2,), (2,), _NEGATE_SECOND, ("t",)),
    # gain·x for real numbers, read forwards or backwards
    "copy": _Columnwise((1,), (1,), factors=("gain",)),
    "reversal": _Columnwise((-1,), (1,), factors=("gain",)),
    # From real numbers to complex ones, and back
    "as_complex": _Columnwise((1,), (2,), _AS_COMPLEX),
    "real_parts": _Columnwise((2,), (1,), ((1, 0),)),
    # The real parts to y and the imaginary ones to y1, and back
    "splitting": _Columnwise((2,), (1, 1)),
    "joining": _Columnwise((1, 1), (2,)),
}

_AROUND_REAL = {
    # For an even n. a is bin k of F(n/2), and b is the conjugate of bin n/2 − k. With d = t·(a − b) and
    # s = (a + b)/2, the results are s + d and conj(s − d).
    "untangling": _Columnwise(
        (2, -2),
        (2, -2),
        before=((1, 0, -1, 0), (0, 1, 0, 1), (1, 0, 1, 0), (0, 1, 0, -1)),
        factors=("t",),
        after=((1, 0, _HALF, 0), (0, 1, 0, _HALF), (-1, 0, _HALF, 0), (0, 1, 0, -_HALF)),
    ),
    # Bin 0 of F(n/2) gives the real bins 0 and n/2 as re + im and re − im. The second kind undoes that.
    "real_ends": _Columnwise((2,), (2, 2), ((1, 1), (0, 0), (1, -1), (0, 0))),
    "inverse_real_ends": _Columnwise((1, 1), (2,), ((_HALF, _HALF), (_HALF, -_HALF))),
    # For an odd n. The mean of bin k and of the conjugate of bin n − k has less rounding error than either.
    "unmirroring": _Columnwise((2, -2), (2,), ((_HALF, 0, _HALF, 0), (0, _HALF, 0, -_HALF))),
    # Bin k stays, and its conjugate becomes bin n − k.
    "mirroring": _Columnwise((2,), (2, -2), ((1, 0), (0, 1), (1, 0), (0, -1))),
    # Bin k gives the outputs k and n − k as re − im and re + im.
    "hartley": _Columnwise((2,), (1, -1), ((1, -1), (1, 1))),
}

_AROUND_COSINE = {
    # Type 2 starts with the even elements forwards and the odd ones backwards. A DST negates the odd ones.
    "cosine_folding": _Columnwise((2,), (1, -1)),
    "sine_folding": _Columnwise((2,), (1, -1), _NEGATE_SECOND),
    # It ends with t times a bin, whose two parts go to the two ends of y.
    "after_cosine2": _Columnwise((2,), (1, -1), factors=("t",), after=_NEGATE_SECOND),
    "after_sine2": _Columnwise((2,), (1, -1), factors=("t",)),
    # Type 3 takes the same steps backwards.
    "before_cosine3": _Columnwise((1, -1), (2,), _NEGATE_SECOND, ("t",)),
    "before_sine3": _Columnwise((1, -1), (2,), factors=("t",)),
    "cosine_unfolding": _Columnwise((1, -1), (2,)),
    "sine_unfolding": _Columnwise((1, -1), (2,), _NEGATE_SECOND),
    # For an even n, type 4 makes a complex number of x[2j] and x[n − 1 − 2j]. A DST trades the two parts.
    # A column is two such numbers, from the two ends of x. So it reads and writes whole pairs.
    "before_cosine4": _Columnwise((2, -2), (2, -2), _picking(0, 3, 2, 1), ("t", "t1")),
    "before_sine4": _Columnwise((2, -2), (2, -2), _picking(3, 0, 1, 2), ("t", "t1")),
    # The parts of each product go back to y[2j] and y[n − 1 − 2j]. A DCT negates the imaginary ones.
    "after_cosine4": _Columnwise(
        (2, -2), (2, -2), factors=("t", "t1"), after=_picking(0, 3, 2, 1, signs=(1, -1, 1, -1))
    ),
    "after_sine4": _Columnwise((2, -2), (2, -2), factors=("t", "t1"), after=_picking(0, 3, 2, 1)),
    # For an odd n, it starts with t·x. It ends with the real parts of two products, from the two ends.
    "before_odd4": _Columnwise((1,), (2,), _AS_COMPLEX, ("t",)),
    "after_odd4": _Columnwise((2, -2), (2,), factors=("t", "t1"), after=_picking(0, 2)),
}

COLUMNWISE = _GENERAL | _AROUND_REAL | _AROUND_COSINE

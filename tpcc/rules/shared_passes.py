"""The formulas of the passes that serve every size. Each is written for one tile of w columns.

A call runs a tile in two run-time loops: over `rows`, and inside that over `columns`, w at a time. Its
pointers are x and y, the second pieces x1 and y1, the tables t and t1, and the real number `gain`.
The symbols count scalars. templates/any_size/ has the planner that gives them their values.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from tpcc.formula.build import between, compose, direct_sum, scaled, stride
from tpcc.formula.nodes import Diag, Formula, Identity, Mat, ParamMatrix, Zero
from tpcc.formula.scalars import Scalar, negate, root
from tpcc.formula.structure import transpose
from tpcc.formula.transforms import DCT, DST, IRDFT, RDFT
from tpcc.formula.vectors import Param
from tpcc.immutable import value_class
from tpcc.ir.ports import Port, PortPiece, Ports, Rows
from tpcc.ir.symbols import Distance, RunTimeLoop, Symbol
from tpcc.rules.pieces import conjugation, dft, on_pairs, reverse

# The typical values keep the rows of a tile apart, and out of each other's cache sets.
_ROWS = Symbol("rows", typical=1)
_X_PITCH, _Y_PITCH = (Symbol(f"{side}_pitch", typical=272) for side in "xy")
_X_STEP, _Y_STEP, _T_STEP = (Symbol(f"{side}_step", typical=1 << 14) for side in "xyt")
_STILL = Distance(0)
SUMS = 4
"""The rows of y in a tile of the kind "sums"."""


class SharedTile(NamedTuple):
    formula: Formula
    parts: int
    """1 if the formula takes real elements, and 2 if it takes complex ones."""
    ports: Ports
    shifts: Mapping[str, int] = {}
    """As in `SharedPass`."""


def _columns(width: int) -> RunTimeLoop:
    return RunTimeLoop(Symbol("columns", typical=width), width, overlaps=True)


def _each_column(scalars: int) -> Distance:
    return Distance(scalars, is_per_item=True)


def _table(name: str, length: int) -> Diag:
    return Diag(Param(name, (length,), "complex"))


def _gain(length: int) -> Formula:
    return between(1, Diag(Param("gain", (1,), "real")), length)


def _together(count: int) -> Mat:
    """The identity as a codelet. It brings that many values into one iteration, for shuffles to move."""
    return Mat.of((count, count), lambda row, column: int(row == column))


def _in_rows(count: int, width: int, pitch: Symbol, pointer: str, *steps: Distance) -> PortPiece:
    rows = Rows(width, pitch) if count > 1 else None
    return PortPiece(count * width, Port(rows=rows, steps=steps, pointer=pointer))


def _butterfly_inputs(radix: int, width: int, *steps: Distance) -> Port:
    """Row 0 is at x, and the others start at x1.

    F(r, 1) is F(r) with those other inputs in reverse. So with a negative pitch, a pass runs backwards.
    """
    first = _in_rows(1, width, _X_PITCH, "x", *steps)
    others = _in_rows(radix - 1, width, _X_PITCH, "x1", *steps)
    return Port(pieces=(first, others))


def _along_rows(step: Symbol) -> tuple[Distance, Distance]:
    """How the two loops move a pointer to complex numbers."""
    return Distance(1, step), _each_column(2)


def plain(radix: int, width: int) -> SharedTile:
    """F(r) ⊗ I(w)"""
    x = _butterfly_inputs(radix, width, *_along_rows(_X_STEP))
    y = Port(pieces=(_in_rows(radix, width, _Y_PITCH, "y", *_along_rows(_Y_STEP)),))
    loops = RunTimeLoop(_ROWS), _columns(width)
    return SharedTile(between(1, dft(radix), width), 2, Ports(x, y, loops=loops))


def twiddled(radix: int, width: int) -> SharedTile:
    """((1 ⊕ Diag(t)) · F(r)) ⊗ I(w), with the next r − 1 entries of t in each row"""
    butterflies, _, ports, _ = plain(radix, width)
    twiddles = direct_sum(Identity(width), between(1, _table("t", radix - 1), width))
    table = Port(steps=(Distance(2 * (radix - 1)), _STILL))
    return SharedTile(compose(twiddles, butterflies), 2, ports._replace(params={"t": table}))


def turning(radix: int, width: int) -> SharedTile:
    """L(rw, w) · (gain·I(w) ⊕ Diag(t)) · (F(r) ⊗ I(w)), with the next (r − 1)·w entries of t in each tile"""
    entries = (radix - 1) * width
    twiddles = direct_sum(_gain(width), _table("t", entries))
    formula = compose(stride(radix * width, width), twiddles, between(1, dft(radix), width))
    x = _butterfly_inputs(radix, width, _each_column(2))
    y = Port(steps=(_each_column(2 * radix),))
    table = Port(steps=(Distance(2 * entries),))
    return SharedTile(formula, 2, Ports(x, y, loops=(_columns(width),), params={"t": table}))


def long_turning(radix: int, width: int) -> SharedTile:
    """As `turning`, times (1 ⊕ Diag(t1)) ⊗ I(w). Each row has the same t, and r − 1 new entries of t1."""
    entries = (radix - 1) * width
    both_tables = compose(_table("t", entries), between(1, _table("t1", radix - 1), width))
    twiddles = direct_sum(_gain(width), both_tables)
    formula = compose(stride(radix * width, width), twiddles, between(1, dft(radix), width))
    x = _butterfly_inputs(radix, width, *_along_rows(_X_STEP))
    y = Port(steps=(Distance(1, _Y_STEP), _each_column(2 * radix)))
    fine = Port(steps=(_STILL, Distance(2 * entries)))
    coarse = Port(steps=(Distance(2 * (radix - 1)), _STILL))
    loops = RunTimeLoop(_ROWS), _columns(width)
    return SharedTile(formula, 2, Ports(x, y, loops=loops, params={"t": fine, "t1": coarse}))


def _transposition(parts: int, width: int) -> SharedTile:
    """L(w², w), which turns w rows of x into w columns of y. The rows and the columns are those of y."""
    formula = compose(stride(width * width, width), between(1, _together(width), width))
    down_x, down_y = (Distance(1, pitch, is_per_item=True) for pitch in (_X_PITCH, _Y_PITCH))
    x = Port(pieces=(_in_rows(width, width, _X_PITCH, "x", _each_column(parts), down_x),))
    y = Port(pieces=(_in_rows(width, width, _Y_PITCH, "y", down_y, _each_column(parts)),))
    loops = RunTimeLoop(Symbol("rows", typical=width), width, overlaps=True), _columns(width)
    return SharedTile(formula, parts, Ports(x, y, loops=loops))


def transposing(width: int) -> SharedTile:
    """L(w², w) · Diag(t) · (Diag(t1) ⊗ I(w))

    t has the next w² entries in each tile, and t1 has one entry for each column of y.
    """
    size = width * width
    twiddles = compose(_table("t", size), between(1, _table("t1", width), width))
    formula = compose(stride(size, width), twiddles, between(1, _together(width), width))
    fine = Port(steps=(Distance(1, _T_STEP), Distance(2 * size)))
    coarse = Port(steps=(_STILL, _each_column(2)))
    ports = _transposition(2, width).ports
    return SharedTile(formula, 2, ports._replace(params={"t": fine, "t1": coarse}))


def _sums(width: int) -> SharedTile:
    """M ⊗ I(w) for a real matrix M, whose four rows have `terms` entries. t holds it column by column.

    Each of the `rows` has another such matrix, and gives four more rows of y from the same x.
    """
    terms = Symbol("terms", typical=24, is_checked_as_typical=True)
    matrix = ParamMatrix(Param("t", (terms.typical, SUMS), "real"), transposed=True)
    x = Port(pieces=(_in_rows(terms.typical, width, _X_PITCH, "x", _STILL, _each_column(1)),))
    y = Port(pieces=(_in_rows(SUMS, width, _Y_PITCH, "y", Distance(SUMS, _Y_PITCH), _each_column(1)),))
    table = Port(steps=(Distance(SUMS, terms), _STILL))
    ports = Ports(x, y, loops=(RunTimeLoop(_ROWS), _columns(width)), params={"t": table}, terms=terms)
    return SharedTile(between(1, matrix, width), 1, ports)


def _on_mirrored_rows(matrix: Mat, is_x_mirrored: bool, width: int) -> SharedTile:
    """A complex 2 × 2 matrix on each two rows. On the mirrored side, the second piece runs backwards."""

    def port(side: str, step: Symbol, is_mirrored: bool) -> Port:
        second = Distance(-1 if is_mirrored else 1, step), _each_column(2)
        first_piece = PortPiece(width, Port(steps=_along_rows(step), pointer=side))
        return Port(pieces=(first_piece, PortPiece(width, Port(steps=second, pointer=f"{side}1"))))

    x, y = port("x", _X_STEP, is_x_mirrored), port("y", _Y_STEP, not is_x_mirrored)
    return SharedTile(between(1, matrix, width), 2, Ports(x, y, loops=(RunTimeLoop(_ROWS), _columns(width))))


def _row_product(conjugates: bool, width: int) -> SharedTile:
    """Each row, or its conjugate, times the next entry of t"""
    formula = on_pairs(between(1, _table("t", 1), width))
    if conjugates:
        formula = compose(formula, conjugation(width))
    x = Port(pieces=(PortPiece(2 * width, Port(steps=_along_rows(_X_STEP))),))
    y = Port(steps=_along_rows(_Y_STEP))
    table = Port(steps=(Distance(1, _T_STEP), _STILL))
    loops = RunTimeLoop(_ROWS), _columns(width)
    return SharedTile(formula, 1, Ports(x, y, loops=loops, params={"t": table}))


def _whole(matrix: Formula, parts: int) -> SharedTile:
    """The gain times a whole transform, on one vector"""
    x = Port(pieces=(PortPiece(matrix.cols, Port()),))
    return SharedTile(compose(_gain(matrix.rows), matrix), parts, Ports(x))


def _whole_wave(transform: type[DCT] | type[DST], type_: int, n: int) -> SharedTile:
    return _whole(transform(n, type_), parts=1)


_Rows = tuple[tuple[Scalar, ...], ...]


@value_class
class _Columnwise:
    """A pass that does the same to each column: a small real matrix, complex products, and another matrix."""

    x: tuple[int, ...]
    """For each piece, its scalars in one column. The number is negative if the piece runs backwards."""
    y: tuple[int, ...]
    before: _Rows = ()
    factors: tuple[str, ...] = ()
    """t and t1 each multiply the next two values, as a complex number. `gain` multiplies the next one."""
    after: _Rows = ()

    def __call__(self, width: int) -> SharedTile:
        """In between, the tile is a row of w columns for each value."""
        formula = _as_rows(self.x, width)
        before = Mat(self.before) if self.before else _together(formula.rows // width)
        formula = compose(between(1, before, width), formula)
        products = [_times(factor, width) for factor in self.factors]
        others = Identity(formula.rows - sum(product.rows for product in products))
        formula = compose(direct_sum(*products, others), formula)
        if self.after:
            formula = compose(between(1, Mat(self.after), width), formula)
        formula = compose(transpose(_as_rows(self.y, width)), formula)
        tables = {name: Port(steps=(_each_column(2),)) for name in self.factors if name != "gain"}
        x, y = _in_pieces("x", self.x, width), _in_pieces("y", self.y, width)
        ports = Ports(x, y, loops=(_columns(width),), params=tables)
        moves = zip((*x.pieces, *y.pieces), (*self.x, *self.y), strict=True)
        shifts = {piece.port.pointer: scalars * (width - 1) for piece, scalars in moves if scalars < 0}
        return SharedTile(formula, 1, ports, shifts)


def _as_rows(pieces: tuple[int, ...], width: int) -> Formula:
    blocks = []
    for scalars in pieces:
        count = abs(scalars)
        order = reverse(width) if scalars < 0 else Identity(width)
        blocks.append(compose(between(count, order, 1), stride(count * width, count)))
    return direct_sum(*blocks)


def _times(factor: str, width: int) -> Formula:
    if factor == "gain":
        return _gain(width)
    return compose(stride(2 * width, 2), on_pairs(_table(factor, width)), stride(2 * width, width))


def _in_pieces(side: str, pieces: tuple[int, ...], width: int) -> Port:
    found = []
    for pointer, scalars in zip((side, f"{side}1"), pieces, strict=False):
        found.append(PortPiece(abs(scalars) * width, Port(steps=(_each_column(scalars),), pointer=pointer)))
    return Port(pieces=tuple(found))


def _zeros(width: int) -> SharedTile:
    """Writes zeros, and does not read x"""
    ports = Ports(_in_pieces("x", (1,), width), _in_pieces("y", (1,), width), loops=(_columns(width),))
    return SharedTile(Zero(width, width), 1, ports)


def _picking(*places: int, of: int = 4, signs: tuple[int, ...] = (1, 1, 1, 1)) -> _Rows:
    """The matrix whose row i takes the value places[i], times signs[i]."""
    rows = zip(places, signs, strict=False)
    return tuple(tuple(sign if column == place else 0 for column in range(of)) for place, sign in rows)


_I = root(4, -1)
_HALF = Fraction(1, 2)
_CONJUGATE: _Rows = ((1, 0), (0, -1))
_AS_COMPLEX: _Rows = ((1,), (0,))

WITH_RADIX: dict[str, Callable[[int, int], SharedTile]] = {
    "plain": plain,
    "twiddled": twiddled,
    "turning": turning,
    "long_turning": long_turning,
}
"""Each takes a radix and a width."""

WHOLE: dict[str, Callable[[int], SharedTile]] = {
    "whole": lambda n: _whole(dft(n), parts=2),
    "inverse_whole": lambda n: _whole(dft(n, 1), parts=2),
    "real": lambda n: _whole(RDFT(n), parts=1),
    "inverse_real": lambda n: _whole(scaled(n, IRDFT(n)), parts=1),
    **{f"whole_cosine{type_}": partial(_whole_wave, DCT, type_) for type_ in (1, 2, 3, 4)},
    **{f"whole_sine{type_}": partial(_whole_wave, DST, type_) for type_ in (1, 2, 3, 4)},
}
"""Each takes a size. They have no run-time loops, and are planned like any kernel."""

WITHOUT_RADIX: dict[str, Callable[[int], SharedTile]] = {
    "transposing": transposing,
    "real_transposition": partial(_transposition, 1),
    # F(p) for an odd p, by conjugate pairs: x[j] ± x[p − j], their sums with cosines and sines, and a ∓ i·b.
    "pairing": partial(_on_mirrored_rows, Mat(((1, 1), (1, -1))), True),
    "sums": _sums,
    "unpairing": partial(_on_mirrored_rows, Mat(((1, _I), (1, negate(_I)))), False),
    "zeros": _zeros,
    "row_product": partial(_row_product, False),
    "row_conjugate_product": partial(_row_product, True),
    "product": _Columnwise((2,), (2,), factors=("t",)),
    "conjugate_product": _Columnwise((2,), (2,), _CONJUGATE, ("t",)),
    "copy": _Columnwise((1,), (1,), factors=("gain",)),
    "reversal": _Columnwise((-1,), (1,), factors=("gain",)),
    "as_complex": _Columnwise((1,), (2,), _AS_COMPLEX),
    "real_parts": _Columnwise((2,), (1,), ((1, 0),)),
    "splitting": _Columnwise((2,), (1, 1)),
    "joining": _Columnwise((1, 1), (2,)),
    # From the bins a and z, with b = conj(z): t·(a − b) + (a + b)/2, and the conjugate of their difference.
    "untangling": _Columnwise(
        (2, -2),
        (2, -2),
        before=((1, 0, -1, 0), (0, 1, 0, 1), (1, 0, 1, 0), (0, 1, 0, -1)),
        factors=("t",),
        after=((1, 0, _HALF, 0), (0, 1, 0, _HALF), (-1, 0, _HALF, 0), (0, 1, 0, -_HALF)),
    ),
    # The first bin and the last one are real.
    "real_ends": _Columnwise((2,), (2, 2), ((1, 1), (0, 0), (1, -1), (0, 0))),
    "inverse_real_ends": _Columnwise((1, 1), (2,), ((_HALF, _HALF), (_HALF, -_HALF))),
    # The mean of a bin and of its mirror image's conjugate has less rounding error than either.
    "unmirroring": _Columnwise((2, -2), (2,), ((_HALF, 0, _HALF, 0), (0, _HALF, 0, -_HALF))),
    "mirroring": _Columnwise((2,), (2, -2), ((1, 0), (0, 1), (1, 0), (0, -1))),
    "hartley": _Columnwise((2,), (1, -1), ((1, -1), (1, 1))),
    # The even elements forwards and the odd ones backwards, and the way back.
    "cosine_folding": _Columnwise((2,), (1, -1)),
    "sine_folding": _Columnwise((2,), (1, -1), _CONJUGATE),
    "cosine_unfolding": _Columnwise((1, -1), (2,)),
    "sine_unfolding": _Columnwise((1, -1), (2,), _CONJUGATE),
    "after_cosine2": _Columnwise((2,), (1, -1), factors=("t",), after=_CONJUGATE),
    "after_sine2": _Columnwise((2,), (1, -1), factors=("t",)),
    "before_cosine3": _Columnwise((1, -1), (2,), _CONJUGATE, ("t",)),
    "before_sine3": _Columnwise((1, -1), (2,), factors=("t",)),
    # Type 4 pairs x[2j] with x[n − 1 − 2j]. A column is two such pairs, from the two ends of x.
    "before_cosine4": _Columnwise((2, -2), (2, -2), _picking(0, 3, 2, 1), ("t", "t1")),
    "before_sine4": _Columnwise((2, -2), (2, -2), _picking(3, 0, 1, 2), ("t", "t1")),
    "after_cosine4": _Columnwise(
        (2, -2), (2, -2), (), ("t", "t1"), _picking(0, 3, 2, 1, signs=(1, -1, 1, -1))
    ),
    "after_sine4": _Columnwise((2, -2), (2, -2), (), ("t", "t1"), _picking(0, 3, 2, 1)),
    "before_odd4": _Columnwise((1,), (2,), _AS_COMPLEX, ("t",)),
    "after_odd4": _Columnwise((2, -2), (2,), (), ("t", "t1"), _picking(0, 2)),
}
"""Each takes a width."""

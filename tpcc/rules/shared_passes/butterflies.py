"""The passes of Cooley and Tukey's algorithm: butterflies on columns, twiddle factors and transpositions."""

from __future__ import annotations

from tpcc.formula.build import between, compose, direct_sum, stride
from tpcc.formula.nodes import Identity
from tpcc.ir.ports import Port, Ports
from tpcc.ir.symbols import Distance, RunTimeLoop, Symbol
from tpcc.rules.pieces import dft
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
    gain,
    in_rows,
    over_columns,
    together,
)


def _butterfly_inputs(radix: int, width: int, *steps: Distance) -> Port:
    """Row 0 is at x, and the others start at x1.

    F(r, 1) is F(r) with those other inputs in reverse. So with a negative pitch, a pass runs backwards.
    """
    first = in_rows(1, width, X_PITCH, "x", *steps)
    others = in_rows(radix - 1, width, X_PITCH, "x1", *steps)
    return Port(pieces=(first, others))


def plain(radix: int, width: int) -> SharedTile:
    """F(r) ⊗ I(w)"""
    x = _butterfly_inputs(radix, width, *along_rows(X_STEP))
    y = Port(pieces=(in_rows(radix, width, Y_PITCH, "y", *along_rows(Y_STEP)),))
    loops = RunTimeLoop(ROWS), over_columns(width)
    return SharedTile(between(1, dft(radix), width), 2, Ports(x, y, loops=loops))


def twiddled(radix: int, width: int) -> SharedTile:
    """((1 ⊕ Diag(t)) · F(r)) ⊗ I(w), with the next r − 1 entries of t in each row"""
    butterflies = plain(radix, width)
    twiddles = direct_sum(Identity(width), between(1, diagonal("t", radix - 1), width))
    table = Port(steps=(Distance(2 * (radix - 1)), STILL))
    ports = butterflies.ports._replace(params={"t": table})
    return SharedTile(compose(twiddles, butterflies.formula), 2, ports)


def turning(radix: int, width: int) -> SharedTile:
    """L(rw, w) · (gain·I(w) ⊕ Diag(t)) · (F(r) ⊗ I(w)), with the next (r − 1)·w entries of t in each tile"""
    entries = (radix - 1) * width
    twiddles = direct_sum(gain(width), diagonal("t", entries))
    formula = compose(stride(radix * width, width), twiddles, between(1, dft(radix), width))
    x = _butterfly_inputs(radix, width, each_column(2))
    y = Port(steps=(each_column(2 * radix),))
    table = Port(steps=(Distance(2 * entries),))
    return SharedTile(formula, 2, Ports(x, y, loops=(over_columns(width),), params={"t": table}))


def long_turning(radix: int, width: int) -> SharedTile:
    """As `turning`, times (1 ⊕ Diag(t1)) ⊗ I(w). Each row has the same t, and r − 1 new entries of t1."""
    entries = (radix - 1) * width
    both_tables = compose(diagonal("t", entries), between(1, diagonal("t1", radix - 1), width))
    twiddles = direct_sum(gain(width), both_tables)
    formula = compose(stride(radix * width, width), twiddles, between(1, dft(radix), width))
    x = _butterfly_inputs(radix, width, *along_rows(X_STEP))
    y = Port(steps=(Distance(1, Y_STEP), each_column(2 * radix)))
    fine = Port(steps=(STILL, Distance(2 * entries)))
    coarse = Port(steps=(Distance(2 * (radix - 1)), STILL))
    loops = RunTimeLoop(ROWS), over_columns(width)
    return SharedTile(formula, 2, Ports(x, y, loops=loops, params={"t": fine, "t1": coarse}))


def transposition(parts: int, width: int) -> SharedTile:
    """L(w², w), which turns w rows of x into w columns of y. The rows and the columns are those of y."""
    formula = compose(stride(width * width, width), between(1, together(width), width))
    down_x, down_y = (Distance(1, pitch, is_per_item=True) for pitch in (X_PITCH, Y_PITCH))
    x = Port(pieces=(in_rows(width, width, X_PITCH, "x", each_column(parts), down_x),))
    y = Port(pieces=(in_rows(width, width, Y_PITCH, "y", down_y, each_column(parts)),))
    loops = RunTimeLoop(Symbol("rows", typical=width), width, overlaps=True), over_columns(width)
    return SharedTile(formula, parts, Ports(x, y, loops=loops))


def transposing(width: int) -> SharedTile:
    """L(w², w) · Diag(t) · (Diag(t1) ⊗ I(w))

    t has the next w² entries in each tile, and t1 has one entry for each column of y.
    """
    size = width * width
    twiddles = compose(diagonal("t", size), between(1, diagonal("t1", width), width))
    formula = compose(stride(size, width), twiddles, between(1, together(width), width))
    fine = Port(steps=(Distance(1, T_STEP), Distance(2 * size)))
    coarse = Port(steps=(STILL, each_column(2)))
    ports = transposition(2, width).ports
    return SharedTile(formula, 2, ports._replace(params={"t": fine, "t1": coarse}))

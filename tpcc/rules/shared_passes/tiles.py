"""A tile with its ports, and the symbols and pieces from which all kinds are made."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from tpcc.formula.build import between
from tpcc.formula.nodes import Diag, Formula, Mat
from tpcc.formula.vectors import Param
from tpcc.ir.ports import Port, PortPiece, Ports, Rows
from tpcc.ir.symbols import Distance, RunTimeLoop, Symbol

# The typical values keep the rows of a tile apart, and out of each other's cache sets.
ROWS = Symbol("rows", typical=1)
X_PITCH, Y_PITCH = (Symbol(f"{side}_pitch", typical=272) for side in "xy")
X_STEP, Y_STEP, T_STEP = (Symbol(f"{side}_step", typical=1 << 14) for side in "xyt")
STILL = Distance(0)


class SharedTile(NamedTuple):
    formula: Formula
    parts: int
    """1 if the formula takes real elements, and 2 if it takes complex ones."""
    ports: Ports
    leads: Mapping[str, int] = {}
    """As in `SharedPass`."""


def over_columns(width: int) -> RunTimeLoop:
    """The inner loop. It takes any count from the width up, since its last tile starts early."""
    return RunTimeLoop(Symbol("columns", typical=width), width, overlaps=True)


def each_column(scalars: int) -> Distance:
    return Distance(scalars, is_per_item=True)


def diagonal(name: str, length: int) -> Diag:
    """The next entries of the table t or t1."""
    return Diag(Param(name, (length,), "complex"))


def gain(length: int) -> Formula:
    return between(1, Diag(Param("gain", (1,), "real")), length)


def together(count: int) -> Mat:
    """The identity as a codelet. It brings that many values into one iteration, for shuffles to move."""
    return Mat.of((count, count), lambda row, column: int(row == column))


def in_rows(count: int, width: int, pitch: Symbol, pointer: str, *steps: Distance) -> PortPiece:
    """`count` rows of the tile, a pitch apart. `steps` says how each loop moves the pointer."""
    rows = Rows(width, pitch) if count > 1 else None
    return PortPiece(count * width, Port(rows=rows, steps=steps, pointer=pointer))


def along_rows(step: Symbol) -> tuple[Distance, Distance]:
    """How the two loops move a pointer to complex numbers."""
    return Distance(1, step), each_column(2)

"""How x and y lie in the caller's memory."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from tpcc.ir.ranges import Range
from tpcc.ir.symbols import Distance, RunTimeLoop, Symbol
from tpcc.kernel.dtypes import ScalarType


class Rows(NamedTuple):
    """A vector that is cut into rows. The distance from one row to the next is known only at run time."""

    elements: int
    """In each row."""
    pitch: Symbol
    """In scalars."""


class Port(NamedTuple):
    samples: ScalarType | None = None
    """The integer type in memory, if that is not the type of the lanes."""
    is_split: bool = False
    rows: Rows | None = None
    is_window: bool = False
    """The vector lies between two programs of a stream. In fixed point it is scaled like any other buffer."""
    range: Range | None = None
    """The bounds on the values, where x is such a window."""
    steps: tuple[Distance, ...] = ()
    """How far each of `Ports.loops` moves the vector."""
    pointer: str = "x"
    """The name in C of an input or a piece. A y that is not in pieces is always y."""
    pieces: tuple[PortPiece, ...] = ()
    """If there are any, the vector is these one after another, each behind a pointer of its own."""


class PortPiece(NamedTuple):
    elements: int
    port: Port


class Ports(NamedTuple):
    x: Port = Port()
    y: Port = Port()
    carried: int = 0
    """For a stream: how many of the last results go to `carry_out`. `carry_in` is added to the first ones."""
    loops: tuple[RunTimeLoop, ...] = ()
    """The call applies the formula once in each iteration of these."""
    others: tuple[Port, ...] = ()
    """For an operator, its arguments after the first."""
    params: Mapping[str, Port] = {}
    """The params that the loops move, by name."""
    terms: Symbol | None = None
    """For a formula that is one dense matrix: each sum has this many terms, and x has as many rows."""

    @property
    def is_of_shared_pass(self) -> bool:
        """Whether the program is one tile of a pass that serves every size. Only those take x in pieces."""
        return bool(self.x.pieces)

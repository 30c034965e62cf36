"""A kernel on several ranks: the programs that each of them runs, and the exchanges between those."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from tpcc.formula.nodes import Formula
from tpcc.formula.vectors import RankSlice
from tpcc.ir.loops import Module
from tpcc.ir.program import Program
from tpcc.kernel.dtypes import ScalarType


class Exchange(NamedTuple):
    """Each rank sends block q of its vector to rank q. That is L(P², P) ⊗ I, and MPI_Alltoall."""

    scalar: ScalarType
    scalars: int
    """Of one rank's whole vector."""

    @property
    def bytes(self) -> int:
        return self.scalars * self.scalar.bytes


Relay = Sequence[Program | Exchange]
"""Each takes the result of the one before."""


class Ranks(NamedTuple):
    size: int
    formula: Formula
    """What the ranks do together, before any rule has broken their own work down."""
    relay: Relay
    """From x to y."""
    copied: Mapping[RankSlice, Module]
    """The shares that each rank takes from a list that it has the whole of, or works out."""
    moved: Mapping[RankSlice, Relay]
    """Those that come from a param of which each rank has a block."""

    def mapped(self, change: Callable[[Program], Program]) -> Ranks:
        def changed(relay: Relay) -> Relay:
            return [change(link) if isinstance(link, Program) else link for link in relay]

        return self._replace(relay=changed(self.relay), moved={s: changed(r) for s, r in self.moved.items()})


def programs_of(relay: Relay) -> list[Program]:
    return [link for link in relay if isinstance(link, Program)]


def exchanges_of(relay: Relay) -> list[Exchange]:
    return [link for link in relay if isinstance(link, Exchange)]

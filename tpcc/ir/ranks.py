"""A kernel on several ranks: the programs that each of them runs, and the exchanges between those."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from tpcc.formula.nodes import Formula
from tpcc.formula.vectors import RankSlice
from tpcc.immutable import value_class
from tpcc.ir.loops import Module
from tpcc.ir.program import Program
from tpcc.ir.routines import Change, Routine
from tpcc.kernel.dtypes import ScalarType


class Exchange(NamedTuple):
    """Each rank sends block q of its vector to rank q. That is L(P², P) ⊗ I, and MPI_Alltoall."""

    scalar: ScalarType
    scalars: int
    """The number of scalars in one rank's whole vector."""

    @property
    def bytes(self) -> int:
        return self.scalars * self.scalar.bytes


Steps = Sequence[Program | Exchange]
"""Each step takes the result of the step before it."""


@value_class
class Ranks(Routine):
    size: int
    formula: Formula
    """What the ranks do together, before any rule has broken their own work down."""
    steps: Steps
    """From x to y."""
    copied: Mapping[RankSlice, Module]
    """The loops that fill a rank's slice of a diagonal, where the rank holds or can compute every entry."""
    moved: Mapping[RankSlice, Steps]
    """The steps that fill the other slices. They exchange, since each rank has only a block of the param."""

    @property
    def exchanges(self) -> list[Exchange]:
        """Those on the way from x to y."""
        return exchanges_of(self.steps)

    @property
    def chain(self) -> list[Program]:
        return programs_of(self.steps)

    @property
    def programs(self) -> dict[str, Program]:
        named = {f"_local{number}": program for number, program in enumerate(self.chain, 1)}
        for slice_, steps in self.moved.items():
            for number, program in enumerate(programs_of(steps), 1):
                named[f"_{slice_.name}_move{number}"] = program
        return named

    @property
    def table_modules(self) -> dict[str, Module]:
        return {f"_{slice_.name}": module for slice_, module in self.copied.items()}

    def mapped(self, change: Change) -> Ranks:
        def changed(steps: Steps) -> Steps:
            return [change(step) if isinstance(step, Program) else step for step in steps]

        moved = {slice_: changed(steps) for slice_, steps in self.moved.items()}
        return replace(self, steps=changed(self.steps), moved=moved)


def programs_of(steps: Steps) -> list[Program]:
    return [step for step in steps if isinstance(step, Program)]


def exchanges_of(steps: Steps) -> list[Exchange]:
    return [step for step in steps if isinstance(step, Exchange)]

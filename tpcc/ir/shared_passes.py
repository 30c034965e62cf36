"""Passes that serve every size. Their counts and strides are symbols, which a planner in C works out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tpcc.immutable import value_class
from tpcc.ir.program import Program
from tpcc.ir.routines import Change, Routine


class SharedPass(NamedTuple):
    """A program for one tile, inside run-time loops over a number of rows and of columns."""

    kind: str
    """Its name in `rules/shared_passes/kinds.py`, and in the C planner."""
    radix: int
    """For a whole transform, its size. 0 for any other kind that has no radix."""
    width: int
    """The columns in a tile. A call needs at least that many."""
    program: Program
    cycles: float
    """The estimate for one tile, with its data in the first cache. For a sum, it is that of one term."""
    leads: Mapping[str, int]
    """For a pointer that runs backwards, how many scalars its first tile starts before its first column."""

    @property
    def name(self) -> str:
        """Such as twiddled8x4, for the radix 8 and the width 4."""
        return f"{self.kind}{self.radix or ''}x{self.width}"


@value_class
class SharedPasses(Routine):
    """All the passes that the planner in C may chain, for one target."""

    passes: Sequence[SharedPass]

    @property
    def chain(self) -> list[Program]:
        """The real chain is known only at run time. The first pass stands for it, with its machine."""
        return [self.passes[0].program]

    @property
    def programs(self) -> dict[str, Program]:
        return {f"_{each.name}": each.program for each in self.passes}

    def mapped(self, change: Change) -> SharedPasses:
        return SharedPasses([each._replace(program=change(each.program)) for each in self.passes])

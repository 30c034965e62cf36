"""A batch: programs for several vectors at once, beside the routine for one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeVar, get_args

from tpcc.immutable import value_class
from tpcc.ir.loops import Module
from tpcc.ir.program import Program
from tpcc.ir.routines import Change, Routine

Arrangement = Literal["dense", "rows", "columns", "channels"]
"""How the vectors lie. In "rows", each vector is consecutive. "dense" is rows with no gaps between them.
In "columns", many vectors are interleaved. "channels" is columns with only two vectors in a tile."""
ARRANGEMENTS: tuple[Arrangement, ...] = get_args(Arrangement)
"""In the order in which a call tries them. Plans store these names."""
_Wanted = TypeVar("_Wanted", bound=Routine)

VECTORS = "vectors"
"""The parameter for the number of vectors, in a program that loops over its tiles itself."""


def pitch_name(side: str) -> str:
    """A program's parameter for the distance in scalars from one row of x, or of y, to the next."""
    return f"{side}_pitch"


class Tile(NamedTuple):
    """A program that transforms this many vectors at once."""

    program: Program
    vectors: int


@value_class
class Batch(Routine):
    single: Routine
    """Takes the vectors that no tile suits, one at a time."""
    tiles: Mapping[Arrangement, Tile]
    """In the order in which a call tries them."""

    @property
    def chain(self) -> list[Program]:
        return self.single.chain

    @property
    def programs(self) -> dict[str, Program]:
        of_tiles = {f"_{arrangement}": tile.program for arrangement, tile in self.tiles.items()}
        return self.single.programs | of_tiles

    @property
    def table_modules(self) -> dict[str, Module]:
        return self.single.table_modules

    def mapped(self, change: Change) -> Batch:
        tiles = {name: Tile(change(tile.program), tile.vectors) for name, tile in self.tiles.items()}
        return Batch(self.single.mapped(change), tiles)

    def find(self, kind: type[_Wanted]) -> _Wanted | None:
        return super().find(kind) or self.single.find(kind)

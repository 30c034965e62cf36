"""The programs that take several vectors of a batch at once, so that the lanes can run across them.

The vectors that a program takes at once are a tile. If the vectors lie one after another, the program loops
over the tiles itself. If they lie side by side, as columns, it is called once for each tile. In a loop,
the C compiler would set up a pointer for each row, which costs a short batch up to a fifth of its time.

Whatever the tiles do not cover goes through the kernel's own program, one vector at a time.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from tpcc.cost.core import body_instructions
from tpcc.cost.model import estimated_cycles
from tpcc.ir.batches import ARRANGEMENTS, VECTORS, Arrangement, Batch, Tile, pitch_name
from tpcc.ir.ports import Port, Ports, Rows
from tpcc.ir.program import Program
from tpcc.ir.routines import Single
from tpcc.ir.symbols import Distance, RunTimeLoop, Symbol
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import Options
from tpcc.kernel.signature import Operand, Signature
from tpcc.lower.precision import is_precise, lane_choices, suits_lanes
from tpcc.machine.lowering import NO_PASS_SETTINGS, Lowering, PassSettings
from tpcc.plan.derivation import Derivation
from tpcc.plan.deriver import Deriver
from tpcc.rules.engine import NO_PLAN, Decide, Given, Visit
from tpcc.rules.paths import Path

# A tile of columns is this wide, since cores fetch cache lines in pairs.
_STRIP_BYTES = 128
# A tile of short rows holds about this many scalars, so that it has enough work to repay its overhead.
_TILE_SCALARS = 256
_LARGEST_TILE_BYTES = 4 << 20
# In scalars. A longer vector fills the lanes by itself, so it gets no tile of rows.
_LONGEST_ROW = 512
# The cycles that the loop around single vectors adds to each.
_VECTOR_CYCLES = 25
# A tile is kept only if it takes less than this fraction of the best time so far.
_WORTHWHILE = 0.92
# In instructions. A longer body outgrows the instruction cache, and each instruction is about 100 bytes of C.
_LONGEST_BODY = 3000
# Together the tiles may add 3 times the instructions for a single vector, and 4000 more.
_MOST_CODE_GROWTH, _SPARE_CODE = 3, 4000
# In scalars. Columns often lie a multiple of 4 KiB apart, so the plan should expect that.
_TYPICAL_PITCH = 1024
_CONSECUTIVE: tuple[Arrangement, ...] = ("dense", "rows")


class DerivedTile(NamedTuple):
    program: Program
    vectors: int
    visits: Mapping[Path, Visit]

    @property
    def body_lengths(self) -> list[float]:
        return _body_lengths(self.program)

    @property
    def has_short_bodies(self) -> bool:
        return max(self.body_lengths, default=0) <= _LONGEST_BODY


Tiles = dict[Arrangement, DerivedTile]


def as_batch(single: Derivation, tiles: Tiles) -> Derivation:
    in_order = {each: tiles[each] for each in ARRANGEMENTS if each in tiles}
    programs = {each: Tile(tile.program, tile.vectors) for each, tile in in_order.items()}
    visits = {each: tile.visits for each, tile in in_order.items()}
    return replace(single, routine=Batch(single.routine, programs), tile_visits=visits)


class Tiler:
    """Derives the tiles that go with one kernel's program for a single vector."""

    def __init__(self, single: Derivation, definition: KernelDefinition, options: Options) -> None:
        self.single, self.definition, self.options = single, definition, options
        self.machine = single.program.machine
        self.signature = Signature.of_definition(definition, options)
        self.sides = self.signature.sides
        self.parts = max(side.dtype.parts for side in self.sides)
        self.longest = max(side.scalars for side in self.sides)
        """The scalars in the longest of y and the arguments."""

    def default_batch(self, decide: Decide) -> Derivation:
        """The kernel as a batch, with the tiles that the cost model finds worthwhile."""
        tiles: Tiles = {}
        for arrangement, vectors in self.usual_sizes().items():
            if tile := self.tile(arrangement, vectors, decide, Lowering()):
                tiles[arrangement] = tile
        return as_batch(self.single, self._within_code_limit(self._worthwhile(tiles)) if tiles else {})

    def usual_sizes(self) -> dict[Arrangement, int]:
        """The number of vectors in a tile, for each arrangement that may gain from having one."""
        lanes = self.machine.lanes
        if lanes == 1 or not self._takes_tiles or self.options.optimize == "size":
            return {}
        sizes: dict[Arrangement, int] = {}
        if self.longest <= _LONGEST_ROW:
            vectors_per_lane = max(1, _TILE_SCALARS // (lanes * self.longest))
            sizes["dense"] = sizes["rows"] = lanes * vectors_per_lane
        element_bytes = self.machine.dtype.scalar_bytes * self.parts
        sizes["columns"] = max(lanes, _STRIP_BYTES // element_bytes)
        sizes["channels"] = 2  # Just two interleaved vectors, as in stereo.
        return {arrangement: vectors for arrangement, vectors in sizes.items() if self._fits(vectors)}

    def _fits(self, vectors: int) -> bool:
        return vectors * self.longest * self.machine.dtype.scalar_bytes <= _LARGEST_TILE_BYTES

    @property
    def _takes_tiles(self) -> bool:
        """Kernels on ranks get no tiles. Nor do targets with strided registers."""
        return isinstance(self.single.routine, Single) and not self.machine.registers[0].strided

    def tile(
        self,
        arrangement: Arrangement,
        vectors: int,
        decide: Decide,
        lowering: Lowering,
        given: Given = NO_PLAN,
        passes: PassSettings = NO_PASS_SETTINGS,
    ) -> DerivedTile | None:
        """Derives one tile, or gives None if the kernel cannot take it.

        A tile shares `work` with the program for a single vector, so it cannot have wider lanes than that.
        """
        if not self._takes_tiles:
            return None
        deriver = Deriver(self.definition, self.machine.target, self.options, decide, lowering, given, passes)
        loops: tuple[RunTimeLoop, ...] = ()
        if arrangement in _CONSECUTIVE:
            expanded = deriver.expanded(deriver.formula(outer=vectors))
            count = Symbol(VECTORS, typical=vectors, multiple_of=vectors, least=vectors)
            loops = (RunTimeLoop(count, step=vectors),)
        else:
            expanded = deriver.expanded(deriver.formula(inner=vectors))
        sides = zip(self.sides, (deriver.ports.y, deriver.ports.x, *deriver.ports.others), strict=True)
        y, x, *others = (self._port(deriver, side, port, arrangement, vectors) for side, port in sides)
        ports = Ports(x, y, loops=loops, others=tuple(others))
        narrowest = lane_choices(self.machine, [expanded], ports)[0]
        if narrowest.dtype.scalar.bits > self.machine.dtype.scalar.bits:
            return None
        # y may be x only if both have the same step. In a dense batch, the step is the vector's length.
        steps_differ = arrangement == "dense" and self.signature.y.scalars != self.signature.x.scalars
        in_lanes = deriver.machine.in_lanes(self.machine.dtype.scalar)
        deriver.machine = replace(in_lanes, in_place=self.machine.in_place and not steps_differ)
        program = deriver.program(expanded, ports)
        # A tile may be imprecise only where the code for a single vector is so too.
        can_run = suits_lanes(program)  # Lanes whose sums halve cannot sum over a loop at all.
        is_no_worse = can_run and not is_precise(self.single.program)
        if not (is_precise(program) or is_no_worse):
            return None
        return DerivedTile(program, vectors, deriver.engine.visits)

    def _port(
        self, deriver: Deriver, side: Operand, port: Port, arrangement: Arrangement, count: int
    ) -> Port:
        """The port of y or of an argument, for a tile of `count` vectors."""
        if arrangement == "dense":
            return port._replace(steps=(Distance(count * side.scalars_per_pointer),))
        unit = deriver.parts_in_programs(side)
        if arrangement == "rows":
            pitch = _pitch(side.name, self.longest)
            return port._replace(rows=Rows(unit * side.elements, pitch), steps=(Distance(count, pitch),))
        # A row of the tile holds one element of each vector.
        pitch = _pitch(side.name, count * self.parts)
        return port._replace(rows=Rows(unit * count, pitch))

    def _worthwhile(self, tiles: Tiles) -> Tiles:
        """Drops slow tiles. "rows" must beat single vectors, and "dense" must also beat "rows"."""
        kept = dict(tiles)
        vector_cycles = estimated_cycles(self.single.program) + _VECTOR_CYCLES
        for arrangement in reversed(_CONSECUTIVE):  # Rows, and then dense.
            if tile := tiles.get(arrangement):
                cycles = estimated_cycles(tile.program) / tile.vectors
                if cycles < _WORTHWHILE * vector_cycles:
                    vector_cycles = cycles
                else:
                    del kept[arrangement]
        return kept

    def _within_code_limit(self, tiles: Tiles) -> Tiles:
        room = _MOST_CODE_GROWTH * sum(_body_lengths(self.single.program)) + _SPARE_CODE
        kept: Tiles = {}
        for arrangement, tile in tiles.items():
            length = sum(tile.body_lengths)
            if tile.has_short_bodies and length <= room:
                kept[arrangement] = tile
                room -= length
        return kept


def _pitch(side: str, row_length: int) -> Symbol:
    """The distance between rows. The cost model assumes a power of two that is above 4 times `row_length`."""
    typical = max(_TYPICAL_PITCH, 1 << (4 * row_length).bit_length())
    return Symbol(pitch_name(side), typical)


def _body_lengths(program: Program) -> list[float]:
    return [body_instructions(pass_, program.segments[pass_]) for pass_ in program.passes]

"""The programs that take several vectors of a batch at once, so that the lanes can run across them.

Each is the formula for one tile of vectors. For consecutive vectors, it lies in a run-time loop over the
tiles. Vectors side by side get one call for each tile. In a loop, the C compiler would keep a pointer for
each of their rows, and setting those up costs a short batch up to a fifth of its time.

Whatever the tiles do not cover goes through the kernel's own program, one vector at a time.
"""

from __future__ import annotations

from dataclasses import replace

from tpcc.cost.core import body_instructions
from tpcc.cost.model import estimated_cycles
from tpcc.formula.build import between
from tpcc.ir.batches import VECTORS, Arrangement, Batch, Tile, pitch_name
from tpcc.ir.ports import Port, Ports, Rows
from tpcc.ir.program import Program
from tpcc.ir.routines import Single
from tpcc.ir.symbols import Distance, RunTimeLoop, Symbol
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import Options
from tpcc.lower.precision import is_precise, lane_choices, suits_lanes
from tpcc.machine.lowering import Lowering
from tpcc.plan.derivation import Derivation
from tpcc.plan.deriver import Deriver
from tpcc.rules.engine import Decide

# A tile of columns is this wide, since cores fetch cache lines in pairs.
_STRIP_BYTES = 128
# A tile of short rows holds about this many scalars, so that it has enough work to repay its overhead.
_TILE_SCALARS = 256
_LARGEST_TILE_BYTES = 4 << 20
# Longer vectors fill the lanes by themselves.
_LONGEST_ROW = 512
# The cycles that the loop around single vectors adds to each.
_VECTOR_CYCLES = 25
# A tile is kept only if it takes less than this fraction of the best time so far.
_WORTHWHILE = 0.92
# In instructions. A longer loop outgrows the instruction cache, and takes about 100 bytes of C for each.
_LONGEST_BODY = 3000
# Together the tiles may add 3 times the instructions for a single vector, and 4000 more.
_MOST_CODE_GROWTH, _SPARE_CODE = 3, 4000
# In scalars. Columns often lie a multiple of 4 KiB apart, so the plan should expect that.
_TYPICAL_PITCH = 1024

Tiles = dict[Arrangement, Tile]


def with_tiles(
    single: Derivation, definition: KernelDefinition, options: Options, decide: Decide
) -> Derivation:
    machine = single.program.machine
    if machine.lanes == 1 or machine.registers[0].strided or not isinstance(single.routine, Single):
        return replace(single, routine=Batch(single.routine, {}))
    deriver = Deriver(definition, machine.target, options, decide, Lowering())
    tiler = _Tiler(single.program, deriver)
    tiles = tiler.consecutive() | tiler.side_by_side()
    return replace(single, routine=Batch(single.routine, _within_code_limit(tiles, single.program)))


class _Tiler:
    def __init__(self, single: Program, deriver: Deriver) -> None:
        self.single, self.deriver = single, deriver
        self.machine = single.machine
        self.formula = deriver.definition.formula
        self.parts = deriver.definition.dtype.parts
        self.longest = max(self.formula.shape) * self.parts
        """The scalars in the longer of x and y."""

    def consecutive(self) -> Tiles:
        """For vectors whose own elements are neighbours. A tile must beat the best program before it."""
        if self.longest > _LONGEST_ROW:
            return {}
        lanes = self.machine.lanes
        count = lanes * max(1, _TILE_SCALARS // (lanes * self.longest))
        best_cycles = count * (estimated_cycles(self.single) + _VECTOR_CYCLES)
        tiles: Tiles = {}
        arrangements: list[Arrangement] = ["rows", "dense"]
        for arrangement in arrangements:
            program = self._program(arrangement, count)
            if program and (cycles := estimated_cycles(program)) < _WORTHWHILE * best_cycles:
                # The quicker one is tried first.
                tiles = {arrangement: Tile(program, count)} | tiles
                best_cycles = cycles
        return tiles

    def side_by_side(self) -> Tiles:
        scalar_bytes = self.machine.dtype.scalar_bytes
        strip = max(self.machine.lanes, _STRIP_BYTES // (scalar_bytes * self.parts))
        counts: dict[Arrangement, int] = {"columns": strip, "channels": 2}
        tiles: Tiles = {}
        for arrangement, count in counts.items():
            fits = count * self.longest * scalar_bytes <= _LARGEST_TILE_BYTES
            if fits and (program := self._program(arrangement, count)):
                tiles[arrangement] = Tile(program, count)
        return tiles

    def _program(self, arrangement: Arrangement, count: int) -> Program | None:
        """None if it would need wider lanes than a single vector does, since they share `work`."""
        loops: tuple[RunTimeLoop, ...] = ()
        if arrangement in ("dense", "rows"):
            expanded = self.deriver.expanded(between(count, self.formula, 1))
            vectors = Symbol(VECTORS, typical=count, multiple_of=count, least=count)
            loops = (RunTimeLoop(vectors, step=count),)
        else:
            expanded = self.deriver.expanded(between(1, self.formula, count))
        x = self._port("x", self.deriver.ports.x, self.formula.cols, arrangement, count)
        y = self._port("y", self.deriver.ports.y, self.formula.rows, arrangement, count)
        ports = Ports(x, y, loops=loops)
        narrowest = lane_choices(self.machine, [expanded], ports)[0]
        if narrowest.dtype.scalar.bits > self.machine.dtype.scalar.bits:
            return None
        # y may be x only if both have the same step. In a dense batch, the step is the vector's length.
        steps_differ = arrangement == "dense" and self.formula.rows != self.formula.cols
        in_lanes = self.deriver.machine.in_lanes(self.machine.dtype.scalar)
        self.deriver.machine = replace(in_lanes, in_place=self.machine.in_place and not steps_differ)
        program = self.deriver.program(expanded, ports)
        is_no_worse = suits_lanes(program) and not is_precise(self.single)
        return program if is_precise(program) or is_no_worse else None

    def _port(self, side: str, port: Port, length: int, arrangement: Arrangement, count: int) -> Port:
        """For a tile of `count` vectors of that length."""
        if arrangement == "dense":
            unit = 1 if port.is_split else self.parts
            return port._replace(steps=(Distance(count * length * unit),))
        if arrangement == "rows":
            pitch = _pitch(side, self.longest)
            return port._replace(rows=Rows(length, pitch), steps=(Distance(count, pitch),))
        # A row of the tile holds one element of each vector.
        pitch = _pitch(side, count * self.parts)
        return port._replace(rows=Rows(count, pitch))


def _pitch(side: str, row_length: int) -> Symbol:
    """Its typical value is a power of two that leaves room for several rows side by side."""
    typical = max(_TYPICAL_PITCH, 1 << (4 * row_length).bit_length())
    return Symbol(pitch_name(side), typical)


def _within_code_limit(tiles: Tiles, single: Program) -> Tiles:
    room = _MOST_CODE_GROWTH * sum(_body_lengths(single)) + _SPARE_CODE
    kept: Tiles = {}
    for arrangement, (program, count) in tiles.items():
        lengths = _body_lengths(program)
        if max(lengths, default=0) <= _LONGEST_BODY and sum(lengths) <= room:
            kept[arrangement] = Tile(program, count)
            room -= sum(lengths)
    return kept


def _body_lengths(program: Program) -> list[float]:
    return [body_instructions(pass_, program.segments[pass_]) for pass_ in program.passes]

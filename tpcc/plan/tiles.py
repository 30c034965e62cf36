"""The programs that take several vectors of a batch at once, so that the lanes can run across them.

Whatever they do not cover goes through the kernel's own program, one vector at a time.
"""

from __future__ import annotations

from dataclasses import replace

from tpcc.cost.core import body_instructions
from tpcc.cost.model import estimated_cycles
from tpcc.formula.build import between
from tpcc.formula.nodes import Formula
from tpcc.ir.batches import Arrangement, Batch, Tile
from tpcc.ir.ports import Ports
from tpcc.ir.program import Program
from tpcc.ir.routines import Single
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import Options
from tpcc.lower.precision import is_precise, lane_choices, suits_lanes
from tpcc.machine.lowering import Lowering
from tpcc.plan.derivation import Derivation
from tpcc.plan.deriver import Deriver
from tpcc.rules.engine import Decide

# A tile of columns is this wide, since cores fetch lines in pairs, and has enough work to repay its call.
_STRIP_BYTES, _TILE_SCALARS = 128, 256
_LARGEST_TILE_BYTES = 4 << 20
# Longer vectors fill the lanes by themselves.
_LONGEST_ROW = 512
# What the loop around single vectors adds to each, and the gain that another program must bring.
_VECTOR_CYCLES, _WORTHWHILE = 25, 0.92
# In instructions. A longer loop outgrows the instruction cache, and takes about 100 bytes of C for each.
_LONGEST_BODY = 3000
_SPARE_CODE = 4000

Tiles = dict[Arrangement, Tile]


def with_tiles(
    single: Derivation, definition: KernelDefinition, options: Options, decide: Decide
) -> Derivation:
    machine, formula = single.program.machine, definition.formula
    if machine.lanes == 1 or machine.registers[0].strided or not isinstance(single.routine, Single):
        return replace(single, routine=Batch(single.routine, {}))
    deriver = Deriver(definition, machine.target, options, decide, Lowering())
    longest, size = max(formula.shape) * definition.dtype.parts, machine.dtype.scalar_bytes

    deriver.machine = deriver.machine.in_lanes(machine.dtype.scalar)

    def tile(vectors: Formula, ports: Ports) -> Program | None:
        """None if it would need wider lanes than a single vector does, since they share `work`."""
        expanded = deriver.expanded(vectors)
        if lane_choices(machine, [expanded], ports)[0].dtype.scalar.bits > machine.dtype.scalar.bits:
            return None
        program = deriver.program(expanded, ports)
        is_fit = is_precise(program) or (suits_lanes(program) and not is_precise(single.program))
        return program if is_fit else None

    def with_rows(x_row: int, y_row: int) -> Ports:
        return Ports(deriver.ports.x._replace(row=x_row), deriver.ports.y._replace(row=y_row))

    tiles: Tiles = {}
    if longest <= _LONGEST_ROW:
        count = machine.lanes * max(1, _TILE_SCALARS // (machine.lanes * longest))
        best, rows = count * (estimated_cycles(single.program) + _VECTOR_CYCLES), between(count, formula, 1)
        ways: list[tuple[Arrangement, Ports]] = [
            ("rows", with_rows(formula.cols, formula.rows)),
            ("dense", deriver.ports),
        ]
        for arrangement, ports in ways:
            if (program := tile(rows, ports)) and (cycles := estimated_cycles(program)) < _WORTHWHILE * best:
                tiles, best = {arrangement: Tile(program, count)} | tiles, cycles
    strip = max(machine.lanes, _STRIP_BYTES // (size * definition.dtype.parts))
    widths: dict[Arrangement, int] = {"columns": strip, "channels": 2}
    for arrangement, count in widths.items():
        fits = count * longest * size <= _LARGEST_TILE_BYTES
        if fits and (program := tile(between(1, formula, count), with_rows(count, count))):
            tiles[arrangement] = Tile(program, count)
    return replace(single, routine=Batch(single.routine, _within_code_limit(tiles, single.program)))


def _within_code_limit(tiles: Tiles, single: Program) -> Tiles:
    """Together they add at most three times the code for a single vector, and a little more."""
    room = 3 * sum(_body_lengths(single)) + _SPARE_CODE
    kept: Tiles = {}
    for arrangement, (program, count) in tiles.items():
        lengths = _body_lengths(program)
        if max(lengths, default=0) <= _LONGEST_BODY and sum(lengths) <= room:
            kept[arrangement] = Tile(program, count)
            room -= sum(lengths)
    return kept


def _body_lengths(program: Program) -> list[float]:
    return [body_instructions(pass_, program.segments[pass_]) for pass_ in program.passes]

"""Cuts a transposition into tiles, so that it uses whole cache lines on both sides while they are at hand.

L(2^20, 1024) reads along one loop and writes along the other. Each is split into a short inner loop of two
lines and an outer one, and `order_loops` puts both short loops innermost. The loops of a bit reversal are
short already, and only need that order.
"""

from __future__ import annotations

from dataclasses import replace

from tpcc.cost.footprints import part_bytes
from tpcc.formula.numbers import divisors
from tpcc.ir.index import Index
from tpcc.ir.passes import Block, Pass
from tpcc.ir.program import Program
from tpcc.machine.lowering import Machine

# Cores fetch lines in aligned pairs.
_TILE_LINES = 2


def tile_transpositions(program: Program) -> Program:
    """Splits the loops of each large pass that only moves or scales its data into another order."""
    machine = program.machine
    passes = [_tile(p, machine) if is_large_transposition(p, machine) else p for p in program.passes]
    return program if passes == program.passes else replace(program, passes=passes)


def is_large_transposition(pass_: Pass, machine: Machine) -> bool:
    if pass_.reduces or len(pass_.inputs) != 1 or any(isinstance(step, Block) for step in pass_.steps):
        return False
    loops = [loop for loop in pass_.free_loops if pass_.extents[loop] > 1]
    nearest = {min(loops, key=lambda loop: abs(side.strides[loop]), default=0) for side in _sides(pass_)}
    return (
        len(nearest) > 1
        and machine.target.style.has_caches
        and all(side.lookup is None for side in _sides(pass_))
        and machine.target.caches.level(part_bytes(pass_, len(pass_.shared), machine)) > 0
    )


def _sides(pass_: Pass) -> tuple[Index, Index]:
    return next(iter(pass_.loads.values())).position, pass_.stores[0][1].position


def _tile(pass_: Pass, machine: Machine) -> Pass:
    run = _TILE_LINES * machine.target.caches.line // machine.dtype.scalar_bytes
    for side in (0, 1):
        for loop in pass_.free_loops:
            stride, extent = abs(_sides(pass_)[side].strides[loop]), pass_.extents[loop]
            if 0 < stride < run < stride * extent:
                # Lanes still divide the inner loop, so it needs no overlapping segment.
                lanes = machine.lanes if stride <= 2 else 1
                inner = min(
                    d for d in divisors(extent) if (d * stride >= run and d % lanes == 0) or d == extent
                )
                pass_ = pass_.split(loop, inner) if inner < extent else pass_
                break
    return pass_

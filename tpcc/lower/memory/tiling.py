"""Cuts a transposition into tiles, so that it uses whole cache lines on both sides while they are at hand.

L(2^20, 1024) reads along one loop and writes along the other. Each is split into a short inner loop of two
lines and an outer one, and `order_loops` puts both short loops innermost. The loops of a bit reversal are
short already, and only need that order.

    before    y[1024·i + j] = x[i + 1024·j] for i < 1024, j < 1024
    after     the same with i = 16·i1 + i0 and j = 16·j1 + j0, if a cache line holds 8 scalars
"""

from __future__ import annotations

from dataclasses import replace

from tpcc.cost.footprints import part_bytes
from tpcc.formula.numbers import divisors
from tpcc.ir.index import Index
from tpcc.ir.passes import Pass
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
    """Whether it reads along one loop and writes along another, with more data than the first cache holds."""
    has_codelets = bool(pass_.blocks)
    only_moves_or_scales = not pass_.reduces and len(pass_.inputs) == 1 and not has_codelets
    if not (only_moves_or_scales and machine.target.style.has_caches):
        return False
    read, written = pass_.first_read.typical, pass_.first_written.typical
    if read.lookup or written.lookup or _nearest_loop(pass_, read) == _nearest_loop(pass_, written):
        return False
    read_and_written = 2 * part_bytes(pass_, len(pass_.shared), machine)
    return read_and_written > machine.caches.first_bytes


def _nearest_loop(pass_: Pass, position: Index) -> int | None:
    """The loop that moves the position least."""
    loops = [loop for loop in pass_.free_loops if pass_.extents[loop] > 1]
    return min(loops, key=lambda loop: abs(position.strides[loop]), default=None)


def _tile(pass_: Pass, machine: Machine) -> Pass:
    pass_ = _split_for(pass_, pass_.first_read.typical, machine)
    return _split_for(pass_, pass_.first_written.typical, machine)


def _split_for(pass_: Pass, position: Index, machine: Machine) -> Pass:
    """Splits the loop whose step is shorter than a tile's width, and whose whole range is longer.

    For a width of 16 scalars, 1024 iterations at stride 2 become 128 around 8, if the lanes divide 8.
    """
    width = _TILE_LINES * machine.caches.line // machine.dtype.scalar_bytes
    for loop in pass_.free_loops:
        stride, extent = abs(position.strides[loop]), pass_.extents[loop]
        if 0 < stride < width < stride * extent:
            # The lanes must divide the inner loop, so that it needs no overlapping segment.
            is_over_neighbours = stride <= 2  # Neighbouring complex numbers are 2 scalars apart.
            lanes = machine.lanes if is_over_neighbours else 1
            wide_enough = (d for d in divisors(extent) if d * stride >= width and d % lanes == 0)
            inner = min(wide_enough, default=extent)
            return pass_.split(loop, inner) if inner < extent else pass_
    return pass_

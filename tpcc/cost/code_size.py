"""The bytes of code and constants that a program will take, and what `--optimize size` makes of them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

from tpcc.cost.core import body_instructions, computing_cycles, transfer_cycles
from tpcc.ir.expressions import POSITION
from tpcc.ir.passes import Pass, Scale
from tpcc.ir.program import Program

FILLING_CODE_BYTES = 768
"""About what the functions take that fill a kernel's tables."""
# Averages over x86's vector instructions. Other machines have shorter ones, but the proportions are similar.
_INSTRUCTION_BYTES = 6
# For a pass's loops and constants, and for a call that passes counts and strides to a function.
_LOOP_BYTES, _CALL_BYTES = 100, 60
# For the public functions.
_OTHER_BYTES = 200
# The planner minimizes cycles · bytes^1.5. So it accepts 15% more time for 10% fewer bytes.
_BYTES_EXPONENT = 1.5


def with_code_priced(cycles: float, programs: Sequence[Program]) -> float:
    """What the planner minimizes. For speed, that is just the cycles."""
    if not programs[0].machine.wants_small_code:
        return cycles
    return float(cycles * (estimated_bytes(programs) / _OTHER_BYTES) ** _BYTES_EXPONENT)


def estimated_bytes(programs: Iterable[Program]) -> float:
    """For scheduled programs in one file. In small code, passes that look alike share a function."""
    bodies: dict[Hashable, float] = {}
    total: float = _OTHER_BYTES
    for program in programs:
        total += _constant_bytes(program)
        for pass_ in program.passes:
            segments, instructions = program.segments[pass_], _instructions(pass_, program)
            codelets = tuple(block.formula for block in pass_.blocks)
            likeness = codelets, segments.register, pass_.is_paired, round(instructions)
            if program.nests[pass_].is_unrolled or segments.total == 1:
                bodies[pass_] = _INSTRUCTION_BYTES * instructions * segments.total
            else:
                key = likeness if program.machine.wants_small_code else pass_
                bodies[key] = _LOOP_BYTES + _INSTRUCTION_BYTES * instructions
                total += _CALL_BYTES
    return total + sum(bodies.values())


def _instructions(pass_: Pass, program: Program) -> float:
    segments = program.segments[pass_]
    prices = segments.register.prices
    spills = computing_cycles(pass_, segments.register, program.machine, segments)["spills"] / prices.spill
    moving = sum(transfer_cycles(pass_, segments, b, program.layouts[b]) for b in pass_.buffers)
    # Whatever time the plain loads and stores leave unexplained goes to shuffles.
    plain = len(pass_.loads) * prices.load + len(pass_.stores) * prices.store
    shuffles = max(0, moving - plain) / prices.shuffle
    # A spill is a store and a load.
    return body_instructions(pass_, segments) + 2 * spills + shuffles


def fillable_bytes(program: Program) -> int:
    """The size of the tables that `init` could fill."""
    scalars = sum(
        _table_scalars(p, step) for p in program.passes for step in p.scalings if step.is_computable
    )
    return scalars * program.machine.dtype.scalar_bytes


def _constant_bytes(program: Program) -> int:
    """The size of the static tables, and of the code that fills the others."""
    passes, machine = program.passes, program.machine
    constants = {buffer for pass_ in passes for buffer in pass_.inputs if buffer.contents}
    listed = sum(buffer.size for buffer in constants)
    listed += sum(_table_scalars(p, step) for p in passes for step in p.scalings if not step.is_computable)
    lookups = {lookup for pass_ in passes for _, position in pass_.accesses() for lookup in position.lookups}
    positions = sum(lookup.values.size for lookup in lookups)
    roots = fillable_bytes(program)
    if machine.wants_small_code and not machine.constant_tables:
        roots = min(roots, FILLING_CODE_BYTES)
    return listed * machine.dtype.scalar_bytes + positions * POSITION.bytes + roots


def _table_scalars(pass_: Pass, step: Scale) -> int:
    factors = step.factors(pass_.extents)
    if all(factor.position.is_fixed for factor in factors):
        return 0
    parts = 1 if all(factor.source.is_real for factor in factors) else 2
    # Whole complex numbers need each part of a factor twice.
    return parts * pass_.table_entries(factors) * (2 if pass_.is_paired else 1)

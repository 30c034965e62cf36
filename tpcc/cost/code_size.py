"""The bytes of code and constants that a program will take, and what `--optimize size` makes of them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

from tpcc.cost.core import body_instructions, computing_cycles, transfer_cycles
from tpcc.ir.passes import Pass
from tpcc.ir.program import Program

# Averages over x86's vector instructions. Other machines have shorter ones, but the proportions are similar.
_INSTRUCTION_BYTES = 6
# For a pass's loops and constants, and for a call that passes counts and strides to a function.
_LOOP_BYTES, _CALL_BYTES = 100, 60
_POSITION_BYTES = 4
# For the public functions, and the code that fills tables. It keeps the planner from slowing down a kernel
# to save a few bytes.
_OTHER_BYTES = 600
# The planner minimizes cycles · bytes^_OF_BYTES.
_OF_BYTES = 1.5


def with_code_priced(cycles: float, programs: Sequence[Program]) -> float:
    """What the planner minimizes. For speed, that is just the cycles."""
    if not programs[0].machine.wants_small_code:
        return cycles
    return float(cycles * (estimated_bytes(programs) / _OTHER_BYTES) ** _OF_BYTES)


def estimated_bytes(programs: Iterable[Program]) -> float:
    """For scheduled programs in one file. Passes that look alike are taken to share a function."""
    bodies: dict[Hashable, float] = {}
    total: float = _OTHER_BYTES
    for program in programs:
        constants = {buffer for pass_ in program.passes for buffer in pass_.inputs if buffer.contents}
        total += sum(buffer.size for buffer in constants) * program.machine.dtype.scalar_bytes
        for pass_ in program.passes:
            instructions = _instructions(pass_, program)
            codelets = tuple(block.formula for block in pass_.blocks)
            look = codelets, program.segments[pass_].register, pass_.is_paired, round(instructions)
            bodies[look] = _LOOP_BYTES + _INSTRUCTION_BYTES * instructions
            total += _CALL_BYTES + _static_table_bytes(pass_, program)
    return total + sum(bodies.values())


def _instructions(pass_: Pass, program: Program) -> float:
    segments = program.segments[pass_]
    prices = segments.register.prices
    spills = computing_cycles(pass_, segments.register, program.machine, segments)["spills"] / prices.spill
    moving = sum(transfer_cycles(pass_, segments, b, program.layouts[b]) for b in pass_.buffers)
    # Whatever time the plain loads and stores leave unexplained goes to shuffles.
    plain = len(pass_.loads) * prices.load + len(pass_.stores) * prices.store
    shuffles = max(0, moving - plain) / prices.shuffle
    return body_instructions(pass_, segments) + 2 * spills + shuffles


def _static_table_bytes(pass_: Pass, program: Program) -> float:
    machine = program.machine
    lookups = {lookup for _, position in pass_.accesses() for lookup in position.lookups}
    total = _POSITION_BYTES * sum(lookup.values.size for lookup in lookups)
    for step in pass_.scalings:
        factors = step.factors(pass_.extents)
        if factors and (machine.constant_tables or not step.is_computable):
            parts = 1 if all(factor.source.is_real for factor in factors) else 2
            total += parts * pass_.table_entries(factors) * machine.dtype.scalar_bytes
    return total

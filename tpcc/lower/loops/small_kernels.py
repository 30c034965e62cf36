"""Asks the C compiler to unroll all the loops of a very small kernel.

Without loops, the compiler sees that a pass loads what the one before it stored, and keeps those values in
registers. In a longer kernel the values would not fit there, and the code would only grow.

    before    pass 1: 2 iterations of F(16); pass 2: 8 iterations of F(2)
    after     the same passes, with each loop marked as unrolled
"""

from __future__ import annotations

from dataclasses import replace

from tpcc.cost.core import body_instructions
from tpcc.cost.forwarding import forwarding_of
from tpcc.ir.passes import Pass
from tpcc.ir.program import Program


def unroll_small_kernels(program: Program) -> Program:
    """Marks the passes of the call, if their iterations have few instructions in all."""
    machine = program.machine
    is_small_core = machine.target.style.stepped_pointers
    # A small core has little memory for code, and a strided register's length may change within a loop.
    if is_small_core or machine.registers[0].strided or machine.lanes == 1:
        return program
    passes = [pass_ for pass_ in program.passes if pass_.phase == "call"]
    instructions = 0.0
    for pass_ in passes:
        segments = program.segments[pass_]
        instructions += segments.total * body_instructions(pass_, segments)
        if instructions > machine.lowering.unrolled_instructions or not _has_plain_loops(pass_, program):
            return program
    # An askew load reads a part of an earlier store, such as scalars 1 and 2 of 0 to 3. Once unrolled, gcc
    # would take that part out of the register by way of the stack, word by word. That is twice as slow.
    if any(forwarding.askew for forwarding in forwarding_of(program).values()):
        return program
    unrolled = {pass_: program.nests[pass_]._replace(is_unrolled=True) for pass_ in passes}
    return replace(program, nests={**program.nests, **unrolled})


def _has_plain_loops(pass_: Pass, program: Program) -> bool:
    return not (pass_.reduces or pass_.shared or program.nests[pass_].threads > 1)

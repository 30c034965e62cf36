"""Marks the loaded values that should stay in a register until their last use.

On x86 an instruction can take one operand from memory. gcc counts that as free, so it reads a value again for
each use. A pass of radix 8 then has 57 loads where 30 would do, and waits for the load ports.

    unmarked    c = add a [p]; d = sub a [p]
    marked      b = load [p]; c = add a b; d = sub a b

The printer then hides from gcc where b came from. That is quicker even in bodies that spill.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from tpcc.ir.body import Body
from tpcc.ir.program import Program


def hold_loads(program: Program) -> Program:
    """Lists the loads that each body uses several times."""
    bodies = dict(program.bodies)
    for pass_, body in program.bodies.items():
        if "hold" in program.segments[pass_].register.operations:
            bodies[pass_] = replace(body, held=_shared_loads(body))
    return replace(program, bodies=bodies)


def _shared_loads(body: Body) -> frozenset[int]:
    nodes = body.graph.nodes
    uses = Counter(operand for number in body.order for operand in set(nodes[number].operands))
    return frozenset(number for number in uses if uses[number] > 1 and nodes[number].operation == "load")

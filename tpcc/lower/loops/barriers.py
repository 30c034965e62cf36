"""Marks points in each long body that the C compiler should not move work across.

A body's order keeps few values alive. clang's x86 scheduler makes its own order, which in a pass of radix 16
has ten times the spills, and so does gcc's for 32-bit Arm. A barrier names the values that must be ready by
then.

With stretches of three nodes:

    a = load; b = load; c = add a b; d = sub a b; store c; store d
    a = load; b = load; c = add a b; ready c; d = sub a b; store c; store d
"""

from __future__ import annotations

from dataclasses import replace

from tpcc.ir.body import Body
from tpcc.ir.graph import CONSTANTS, Graph, Node
from tpcc.ir.program import Program

# The nodes from one barrier to the next.
_STRETCH = 16
# A shorter body gets no barriers.
_FEWEST_STRETCHES = 4
# A barrier does not name these, so that the C compiler can still make them memory operands.
_FETCHED = ("load", "coefficient", *CONSTANTS)


def place_barriers(program: Program) -> Program:
    """After each stretch of a body, lists the results of that stretch that are still needed."""
    if not (wanted := program.machine.target.barriers):
        return program
    bodies = dict(program.bodies)
    for pass_, body in program.bodies.items():
        if program.segments[pass_].lanes >= wanted.least_lanes:
            bodies[pass_] = _mark(body)
    return replace(program, bodies=bodies)


def _mark(body: Body) -> Body:
    is_a_sum = bool(body.closing)
    if is_a_sum or len(body.order) < _FEWEST_STRETCHES * _STRETCH:
        return body
    nodes = list(body.graph.nodes)
    order = []
    last_use = {operand: at for at, number in enumerate(body.order) for operand in nodes[number].operands}
    for start in range(0, len(body.order), _STRETCH):
        stretch = body.order[start : start + _STRETCH]
        order += stretch
        alive = (n for n in stretch if n in last_use and last_use[n] >= start + _STRETCH)
        if ready := tuple(n for n in alive if nodes[n].operation not in _FETCHED):
            order.append(len(nodes))
            nodes.append(Node("ready", ready))
    return replace(body, graph=Graph(nodes), order=order)

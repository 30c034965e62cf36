"""Divides a body's additions between the adders and the multipliers, where those are different pipes.

A transform has about twice as many additions as multiplications, so the multipliers would idle. a + b is
also the fused multiply-add a·1 + b, which rounds the same.

With 20 additions and 8 multiplications, 6 of the additions move, and each kind of pipe has 14.
"""

from __future__ import annotations

from dataclasses import replace

from tpcc.ir.body import Body
from tpcc.ir.graph import MULTIPLICATIONS, ON_MULTIPLIER, Graph, Node
from tpcc.ir.program import Program

# Moving any addition takes a register for the constant 1, so a body with fewer to move stays as it is.
_FEWEST_MOVED = 4


def balance_pipes(program: Program) -> Program:
    """Moves additions to the multipliers, evenly along each body, until both have the same work."""
    bodies = dict(program.bodies)
    for pass_, body in program.bodies.items():
        register = program.segments[pass_].register
        if register.fused and register.prices.has_adders:
            fraction = program.machine_for(pass_).lowering.balance / 100
            bodies[pass_] = _balance(body, fraction)
    return replace(program, bodies=bodies)


def _balance(body: Body, fraction: float) -> Body:
    nodes = list(body.graph.nodes)
    additions = [n for n in body.order if nodes[n].operation in ("add", "sub")]
    multiplications = sum(nodes[n].operation in MULTIPLICATIONS for n in body.order)
    # Moving half of the surplus makes the two kinds of pipe equally busy.
    surplus = len(additions) - multiplications
    moved = int(fraction * surplus / 2)
    is_a_sum = bool(body.closing)
    if moved < _FEWEST_MOVED or is_a_sum:
        return body
    # A fused multiply-add overwrites an operand. If both are needed later, it would take a copy.
    last_user = {operand: number for number in body.order for operand in nodes[number].operands}
    additions = [n for n in additions if any(last_user[operand] == n for operand in nodes[n].operands)]
    moved = min(moved, len(additions))
    one = len(nodes)
    nodes.append(Node("literal", detail=1.0))
    for i in range(moved):
        # Cut the additions into `moved` equal stretches, and take the middle of each: 2 of 8 gives 2 and 6.
        middle = (2 * i + 1) * len(additions) // (2 * moved)
        number = additions[middle]
        operation, (a, b), _ = nodes[number]
        # a + b = 1·b + a, and a − b = −(1·b) + a.
        nodes[number] = Node("fma" if operation == "add" else "fnma", (one, b, a), ON_MULTIPLIER)
    return replace(body, graph=Graph(nodes), order=[one, *body.order])

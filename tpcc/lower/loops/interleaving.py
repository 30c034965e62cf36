"""Interleaves the long chains of a body on residues, as far as the registers allow.

A modular product is five or six instructions that each wait for the last. In the depth-first order the core's
queue holds only one or two such chains, and its pipes idle. So a node whose operands would not be ready yet
lets later ones go first.

For two chains a and b, the order a1 a2 a3 b1 b2 b3 becomes a1 b1 a2 b2 a3 b3.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from math import inf

from tpcc.ir.body import Body
from tpcc.ir.graph import CONSTANTS
from tpcc.ir.program import Program

# A latency is counted in the instructions that could start while the result is awaited.
_LATENCIES = {
    "mul": 8,
    "mulhi": 20,
    "mul_doubles": 32,
    "reduce_doubles": 24,
    "add_doubles": 6,
    "sub_doubles": 6,
}
_USUAL_LATENCY = 3
# The next node is chosen among the first _LOOK_AHEAD nodes that are still waiting.
_LOOK_AHEAD = 32
# Nodes go ahead of their turn only while the live values fill less than this fraction of the registers.
_MOST_FILLED = 3 / 4
# These take no time in the count, as they need no arithmetic pipe.
_FETCHED = ("load", "coefficient")


def interleave(program: Program) -> Program:
    """Reorders each vector body on residues, so that few nodes have to wait for their operands."""
    machine = program.machine
    if not machine.dtype.arithmetic.has_slow_products or machine.registers[0].strided:
        return program
    room = int(_MOST_FILLED * machine.register_count)
    bodies = dict(program.bodies)
    for pass_, body in program.bodies.items():
        if program.segments[pass_].lanes > 1:
            bodies[pass_] = _interleaved(body, room)
    return replace(program, bodies=bodies)


def _interleaved(body: Body, room: int) -> Body:
    """`room` is how many values may be alive together. Time counts in instructions."""
    nodes = body.graph.nodes
    order = [number for number in body.order if nodes[number].operation in CONSTANTS]
    waiting = [number for number in body.order if nodes[number].operation not in CONSTANTS]
    uses = Counter(operand for number in waiting for operand in set(nodes[number].operands))
    # When each result will be ready. A node that has not started is missing.
    ready_at = dict.fromkeys(order, 0.0)
    live: set[int] = set()
    now = 0.0

    def is_ready(number: int) -> bool:
        return all(ready_at.get(operand, inf) <= now for operand in nodes[number].operands)

    def may_start(number: int) -> bool:
        """Whether the node may go ahead of its turn.

        A store or a new total never does, since earlier nodes may read the value that it replaces.
        """
        operation, operands, _ = nodes[number]
        if operation in ("store", "accumulate") or not is_ready(number):
            return False
        frees_a_register = any(uses[operand] == 1 and operand in live for operand in operands)
        return len(live) < room or frees_a_register

    while waiting:
        first, *later = waiting[:_LOOK_AHEAD]
        # If no node can start now, the first one keeps its turn and waits.
        number = first if is_ready(first) else next(filter(may_start, later), first)
        operation, operands, _ = nodes[number]
        waiting.remove(number)
        order.append(number)
        uses.subtract(set(operands))
        live = {n for n in (*live, number) if uses[n]}
        now = max([now, *(ready_at[operand] for operand in operands)])
        if operation not in _FETCHED:
            now += 1
        ready_at[number] = now + _LATENCIES.get(operation, _USUAL_LATENCY)
    return replace(body, order=order)

"""Interleaves the long chains of a body on residues, as far as the registers allow.

A modular product is five or six instructions that each wait for the last. In the depth-first order the core's
queue holds only one or two such chains, and its pipes idle. So a node whose operands would not be ready yet
lets later ones go first.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from tpcc.ir.body import Body
from tpcc.ir.graph import CONSTANTS
from tpcc.ir.program import Program

# In instructions that could start meanwhile.
_LATENCIES = {
    "mul": 8,
    "mulhi": 20,
    "mul_doubles": 32,
    "reduce_doubles": 24,
    "add_doubles": 6,
    "sub_doubles": 6,
}
_USUAL_LATENCY = 3
_LOOK_AHEAD = 32
_FETCHED = ("load", "coefficient")


def interleave(program: Program) -> Program:
    """Reorders each vector body on residues, so that few nodes follow their operands at once."""
    machine = program.machine
    if not machine.dtype.modulus or machine.registers[0].strided:
        return program
    room = machine.register_count * 3 // 4
    bodies = {
        p: _interleaved(b, room) if program.segments[p].lanes > 1 else b for p, b in program.bodies.items()
    }
    return replace(program, bodies=bodies)


def _interleaved(body: Body, room: int) -> Body:
    nodes = body.graph.nodes
    order = [number for number in body.order if nodes[number].operation in CONSTANTS]
    waiting = [number for number in body.order if nodes[number].operation not in CONSTANTS]
    uses = Counter(operand for number in waiting for operand in set(nodes[number].operands))
    ready_at, live, now = dict.fromkeys(order, 0.0), set[int](), 0.0

    def may_start(number: int) -> bool:
        """A store, or a new total, stays behind the nodes that read what it replaces."""
        operation, operands, _ = nodes[number]
        if operation in ("store", "accumulate") or any(ready_at.get(o, now + 1) > now for o in operands):
            return False
        return len(live) < room or any(uses[o] == 1 and o in live for o in operands)

    while waiting:
        first, *later = waiting[:_LOOK_AHEAD]
        is_ready = all(ready_at[operand] <= now for operand in nodes[first].operands)
        number = first if is_ready else next(filter(may_start, later), first)
        operation, operands, _ = nodes[number]
        waiting.remove(number)
        order.append(number)
        uses.subtract(set(operands))
        live = {n for n in (*live, number) if uses[n]}
        now = max([now, *(ready_at[operand] for operand in operands)]) + (operation not in _FETCHED)
        ready_at[number] = now + _LATENCIES.get(operation, _USUAL_LATENCY)
    return replace(body, order=order)

"""What a codelet asks of a core beside its instructions: registers, and time for its longest chain."""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache

from tpcc.codelet.expand import Codelet, codelet_graph
from tpcc.codelet.schedule import depths, schedule
from tpcc.ir.graph import CONSTANTS, Graph


@lru_cache(maxsize=1 << 12)
def longest_chain(codelet: Codelet) -> int:
    """The most instructions that each wait for the one before, without the load and the store at the ends."""
    graph, stores = codelet_graph(codelet)
    depth = depths(graph, sorted(graph.users(stores)))
    load_and_store = 2
    return max(depth.values(), default=load_and_store) - load_and_store


@lru_cache(maxsize=1 << 12)
def spill_count(codelet: Codelet, registers: int) -> float:
    """The spills in the scheduler's order. A store to the stack counts as half of one, and so does a load."""
    graph, stores = codelet_graph(codelet)
    return _spills(graph, schedule(graph, stores), registers)


def _spills(graph: Graph, order: list[int], registers: int) -> float:
    """When the registers are full, the value whose next use is furthest away leaves them.

    It never returns to a register: each later use loads it from the stack.
    """
    # Constants need no register, since they can be read again.
    order = [number for number in order if graph.nodes[number].operation not in CONSTANTS]
    # For each value, the places in the order where it is still to be used. The nearest place ends the list.
    uses: defaultdict[int, list[int]] = defaultdict(list)
    for place in reversed(range(len(order))):
        for operand in set(graph.nodes[order[place]].operands):
            uses[operand].append(place)
    held: set[int] = set()
    spilled: set[int] = set()
    reloads = 0
    for number in order:
        for operand in set(graph.nodes[number].operands):
            reloads += operand in spilled
            uses[operand].pop()
            if not uses[operand]:
                held.discard(operand)
        if uses[number]:
            held.add(number)
        if len(held) > registers:
            _, furthest = max((uses[value][-1], value) for value in held)
            held.remove(furthest)
            spilled.add(furthest)
    return (len(spilled) + reloads) / 2

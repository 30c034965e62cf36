"""Orders a graph's nodes so that few values are alive at once.

The walk is depth first from the stores, which loads late. After each node, whatever is ready and frees a
register follows at once, which finishes butterflies and stores early.
"""

from __future__ import annotations

from collections.abc import Sequence

from tpcc.ir.graph import CONSTANTS, Graph


def schedule(graph: Graph, roots: Sequence[int], overwritten: Sequence[int] = ()) -> list[int]:
    """The numbers of the roots and of all the nodes that they need, in the order to run them.

    `overwritten` lists the loads that must come before every root, because the roots store over them.
    """
    nodes = graph.nodes
    users = graph.users(roots)
    users_left = {number: len(found) for number, found in users.items()}
    constants = [number for number in sorted(users) if nodes[number].operation in CONSTANTS]
    # The schedule so far, as an ordered set.
    done = dict.fromkeys(constants)
    unloaded = {number for number in overwritten if number in users}
    # Stores that are ready, but must wait for those loads.
    held_back: list[int] = []

    def frees_register(number: int) -> bool:
        operands = nodes[number].operands
        if not all(operand in done for operand in operands):
            return False
        is_store = not users[number]
        if is_store:
            return True
        last_used_here = (operand for operand in operands if users_left[operand] == 1)
        return any(nodes[operand].operation not in CONSTANTS for operand in last_used_here)

    def emit(first: int) -> None:
        """Appends that node, and then every node that becomes ready and frees a register."""
        candidates = [first]
        while candidates:
            number = candidates.pop()
            if number in done or (number != first and not frees_register(number)):
                continue
            is_store = not users[number]
            if is_store and unloaded:
                held_back.append(number)
                continue
            done[number] = None
            candidates += users[number]
            for operand in dict.fromkeys(nodes[number].operands):
                users_left[operand] -= 1
                if users_left[operand] == 1:
                    # The operand's one remaining user would now free its register.
                    candidates += [user for user in users[operand] if user not in done]
            if number in unloaded:
                unloaded.remove(number)
                if not unloaded:
                    candidates += held_back

    depth = depths(graph, sorted(users))
    for root in roots:
        path = [root]
        while path:
            waiting = [o for o in nodes[path[-1]].operands if o not in done]
            if waiting:
                # The deepest operand goes first, so that the others hold no register while it is computed.
                path.append(max(waiting, key=depth.__getitem__))
            else:
                emit(path.pop())
    return list(done)


def depths(graph: Graph, numbers: list[int]) -> dict[int, int]:
    """For each node in `numbers`, the length of the longest path that ends in it. The numbers must rise."""
    depth: dict[int, int] = {}
    for number in numbers:
        depth[number] = 1 + max((depth[o] for o in graph.nodes[number].operands), default=0)
    return depth

"""Decides when each vector of an operator is computed, and which maps are computed together.

A map joins the group of its users if they are all maps of one group, with its length and phase. Its result
then stays in registers. In exp(u) / sum(exp(u)), exp(u) has a user outside the division's group. So it ends a
group of its own, and is stored once for both.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

from tpcc.formula.dataflow import Phase
from tpcc.formula.inspection import params_in
from tpcc.formula.operators import Input, Map, MatrixProduct, OperatorVector, Repeated
from tpcc.formula.vectors import Vector
from tpcc.ir.passes import PHASES
from tpcc.operators.graph import operands_of
from tpcc.rules.operators.short_lists import is_short_list


def phases_of(vectors: Sequence[Vector], earliest: Phase) -> dict[Vector, Phase]:
    """The first phase in which each vector can be computed. `vectors` has operands before their users."""
    phases: dict[Vector, Phase] = {}
    for vector in vectors:
        needed = [_own_phase(vector), *(phases[operand] for operand in operands_of(vector))]
        phases[vector] = max(earliest, *needed, key=PHASES.index)
    # Only the call has a y to write to.
    phases[vectors[-1]] = "call"
    return phases


def _own_phase(vector: Vector) -> Phase:
    if isinstance(vector, Input | Repeated):
        return "call"
    if isinstance(vector, MatrixProduct):
        return "prepare" if params_in(vector.matrix) else "init"
    is_param = not isinstance(vector, OperatorVector) and params_in(vector)
    return "prepare" if is_param else "init"


def groups_of(vectors: Sequence[Vector], phases: Mapping[Vector, Phase]) -> dict[Vector, list[Map]]:
    """The maps of each group, in order. The key is the group's end: its last map, or a list that it fills."""
    users: defaultdict[Vector, list[Vector]] = defaultdict(list)
    for vector in vectors:
        for operand in operands_of(vector):
            users[operand].append(vector)
    maps = [vector for vector in vectors if isinstance(vector, Map)]
    ends: dict[Vector, Vector] = {vector: vector for vector in vectors if is_short_list(vector)}

    def loop_of(vector: Vector) -> tuple[int, Phase]:
        iterations = 1 if is_short_list(vector) else len(vector)
        return iterations, phases[vector]

    for each in reversed(maps):
        # A user that is in no group gives None.
        ends_of_users = {ends.get(user) for user in users[each]}
        end = ends_of_users.pop() if len(ends_of_users) == 1 else None
        if end is not None and loop_of(end) == loop_of(each):
            ends[each] = end
        else:
            ends[each] = each
    groups: defaultdict[Vector, list[Map]] = defaultdict(list)
    for each in maps:
        groups[ends[each]].append(each)
    return dict(groups)

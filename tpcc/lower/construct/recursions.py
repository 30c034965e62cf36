"""Lets the equal parts of a recursion share their passes.

Split radix turns F(n) into F(n/2) ⊕ F(n/4) ⊕ F(n/4), between two other factors. Written out, F(4096) holds
F(64) at 43 places, and each would have its own passes. Here the inputs of all those places are copied side by
side, and one loop transforms them:

    before    y[0:64] = F(64) of x[0:64]; y[128:192] = F(64) of x[128:192]
    after     b = x[0:64], x[128:192]; c = (I(2) ⊗ F(64)) of b; y[0:64], y[128:192] = c

The code then grows with the depth of the recursion, and not with its width. Fusion removes most copies.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache
from math import prod
from typing import NamedTuple

from tpcc.cost.formulas import operations
from tpcc.formula import nodes
from tpcc.formula.nodes import Formula
from tpcc.ir.passes import Buffer, Pass
from tpcc.lower.construct.blocks import LARGEST_BLOCK
from tpcc.lower.construct.factors import copy_passes
from tpcc.lower.construct.regions import Region, Scope

# The copies pay only if some part stands at this many places.
_FEWEST_PLACES = 4
# On a vector target, a part up to this size is not split into smaller parts. Its loop runs across the lanes.
_LARGEST_IN_LANES = 16
# The operands of these do not depend on each other.
_SIDE_BY_SIDE = (nodes.DirectSum, nodes.VStack, nodes.HStack, nodes.Sum)


class SharedPart(nodes.Unary):
    """Marks a part of a recursion. Its passes wait until all the places where it stands are known."""

    def _shape(self) -> tuple[int, int]:
        return self.operand.shape


class PartUse(NamedTuple):
    scope: Scope
    x: Region
    y: Region


Lower = Callable[[Formula, Scope, Region, Region], None]


@lru_cache(maxsize=1 << 12)
def _leaves(formula: Formula) -> int:
    """How many leaves the formula has when it is written out in full."""
    return sum(map(_leaves, formula.children)) or 1


def _inner_places(formula: Formula, largest_whole: int) -> Sequence[int]:
    """The indices of the operands in which to look for parts.

    In a product, that is only the largest factor. One factor needs the results of another, so parts of two
    factors could not share a loop.
    """
    operands = formula.children
    # A small formula may become straight-line code as a whole.
    if max(formula.shape) <= largest_whole:
        return []
    if isinstance(formula, _SIDE_BY_SIDE):
        return range(len(operands))
    if isinstance(formula, nodes.Compose | nodes.Tensor | nodes.Scaled):
        return [max(range(len(operands)), key=lambda i: (_leaves(operands[i]), operations(operands[i])))]
    return []


def with_marked_parts(formula: Formula, lanes: int) -> Formula | None:
    """The formula with a `SharedPart` around each part. None unless some part stands at many places."""
    if not isinstance(formula, _SIDE_BY_SIDE) or max(formula.shape) <= LARGEST_BLOCK:
        return None
    largest_whole = _LARGEST_IN_LANES if lanes > 1 else LARGEST_BLOCK
    done: dict[Formula, Formula] = {}

    def marked(node: Formula) -> Formula:
        if node not in done:
            operands, places = list(node.children), _inner_places(node, largest_whole)
            for i in places:
                # In I(2) ⊗ A, only A gets a mark, so that it can share a loop with every other A.
                is_whole = not isinstance(node, nodes.Compose) and not isinstance(operands[i], nodes.Tensor)
                inside = marked(operands[i])
                operands[i] = SharedPart(inside) if is_whole and operations(operands[i]) else inside
            done[node] = node.with_children(operands) if places else node
        return done[node]

    result = marked(formula)
    return result if _most_places(result) >= _FEWEST_PLACES else None


@lru_cache(maxsize=1 << 12)
def parts_in(formula: Formula) -> list[Formula]:
    """The operand of each outermost mark."""
    if isinstance(formula, SharedPart):
        return [formula.operand]
    return [part for child in formula.children for part in parts_in(child)]


def _most_places(formula: Formula) -> int:
    """The most places that one part stands at. Equal blocks of one ⊕ already share a loop, so count once."""
    places: defaultdict[Formula, int] = defaultdict(int, {formula: 1})
    most = 0
    while places:
        outer = max(places, key=_nesting)
        count = places.pop(outer)
        for part in set(parts_in(outer)):
            places[part] += count
            most = max(most, places[part])
    return most


@lru_cache(maxsize=1 << 12)
def _nesting(formula: Formula) -> int:
    """The height of the formula's tree. It is larger for a formula than for any part inside it."""
    return 1 + max(map(_nesting, formula.children), default=0)


class Recursion:
    """Lowers one marked formula. `lower` hands each `SharedPart` that it meets to `add`."""

    def __init__(self, scope: Scope, lower: Lower, passes: list[Pass]) -> None:
        self._scope, self._lower, self._passes = scope, lower, passes
        self._waiting: defaultdict[Formula, list[PartUse]] = defaultdict(list)

    def add(self, part: Formula, use: PartUse) -> None:
        self._waiting[part].append(use)

    def run(self, formula: Formula, x: Region, y: Region) -> None:
        start = len(self._passes)
        self._lower(formula, self._scope, x, y)
        while self._waiting:
            # No other waiting part can hold the part with the highest tree, so all its uses are known.
            part = max(self._waiting, key=_nesting)
            uses = self._waiting.pop(part)
            if len(uses) == 1:
                self._lower(part, *uses[0])
            else:
                self._lower_together(part, uses)
        self._passes[start:] = _writers_first(self._passes[start:])

    def _lower_together(self, part: Formula, uses: Sequence[PartUse]) -> None:
        shared_loops = len(self._scope.extents)
        counts = [prod(use.scope.extents[shared_loops:]) for use in uses]
        each = self._scope.within(sum(counts), inner=False)
        inputs, outputs = each.temporary(part.cols), each.temporary(part.rows)
        first = 0
        for (scope, x, y), count in zip(uses, counts, strict=True):
            loops = scope.extents[shared_loops:]
            self._passes += copy_passes(nodes.Identity(part.cols), scope, x, _slots(inputs, first, loops))
            self._passes += copy_passes(nodes.Identity(part.rows), scope, _slots(outputs, first, loops), y)
            first += count
        self._lower(part, each, inputs, outputs)


def _slots(region: Region, first: int, loops: Sequence[int]) -> Region:
    """The slots of one use, in a region whose last loop steps through the vectors of all the uses.

    They start at vector `first`, and the use's own `loops` replace that last loop. With first = 5 and
    loops = (2, 3), iteration (i, j) gets vector 5 + 3i + j.
    """
    *shared, step = region.strides
    own = [step * prod(loops[i + 1 :]) for i in range(len(loops))]
    return region._replace(offset=first * step, strides=(*shared, *own))


def _writers_first(passes: Sequence[Pass]) -> list[Pass]:
    """The same order, except that each pass waits for all the writers of what it reads."""
    writers: defaultdict[Buffer, list[Pass]] = defaultdict(list)
    for pass_ in passes:
        for buffer in pass_.outputs:
            writers[buffer].append(pass_)
    ordered: dict[Pass, None] = {}
    pending = list(reversed(passes))
    while pending:
        missing = [
            writer for buffer in pending[-1].inputs for writer in writers[buffer] if writer not in ordered
        ]
        if missing:
            pending += reversed(missing)
        else:
            ordered[pending.pop()] = None
    return list(ordered)

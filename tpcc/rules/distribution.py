"""Brings a formula to local work and block exchanges, as in section 4.3 of Johnson et al.

The exchange L(P², P) ⊗ I trades the rank for another digit of the position; see `local_work`. An exchange is
made only when a factor needs it, and a search over the places of that digit finds the fewest. F(n) takes
three, a transform in several dimensions two, and one less if it ends transposed.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from math import log2
from typing import NamedTuple

from tpcc.errors import Error
from tpcc.formula import nodes
from tpcc.formula.build import between, compose, stride
from tpcc.formula.inspection import map_params, params_in, walk, whole_diagonals
from tpcc.formula.nodes import Formula, Identity
from tpcc.formula.numbers import divisors
from tpcc.formula.printing import outline
from tpcc.formula.vectors import Param, RankSlice
from tpcc.rules.local_work import Around, LocalStep, LocalWork

# The routes that the search keeps from one round to the next.
_MOST_KEPT = 48
# The search gives up after this many exchanges in a row that bring it no further.
_MOST_IDLE_EXCHANGES = 3
# The work of a permutation or a diagonal, where any other factor counts as about log2 of its size.
_LIGHT_WORK = 0.01
# Sums of logarithms are rounded, so that their last bits decide nothing.
_COMPARED_DECIMALS = 6
_KNOWN = (
    "ranks can share F(n) where the square of their number divides n, tensor products, diagonals and "
    "stride permutations; write a convolution as IF(n) * Diag(h) * F(n)"
)


class Distribution(NamedTuple):
    stages: Sequence[Formula]
    """What each rank does, in order, with an exchange between each two."""
    whole: Formula
    """The product of them all and of the exchanges. It equals the formula."""
    slices: Sequence[RankSlice]


class _Route(NamedTuple):
    """One way to do the first part of the formula: stages of local work, with exchanges between them."""

    stages: tuple[tuple[LocalStep, ...], ...]
    rest: Formula
    """What is still to be done."""
    stride: int
    """The stride of the digit that now says which rank holds an element."""
    exchanged: int = 0
    """The elements that have been exchanged so far."""
    scattering: float = 0
    """A penalty for short runs. Each exchange adds log2 of the number of runs that the vector is cut into."""

    @property
    def cost(self) -> tuple[int, int, float]:
        """The least traffic wins, then the fewest local steps, then the longest runs."""
        return self.exchanged, sum(map(len, self.stages)), round(self.scattering, _COMPARED_DECIMALS)


@lru_cache(maxsize=16)
def distribute(formula: Formula, ranks: int, is_modular: bool) -> Distribution:
    for size, side in zip(formula.shape, ("rows", "columns"), strict=True):
        if size % ranks:
            raise Error(f"{ranks} ranks cannot share the {size} {side} of {outline(formula)} equally")
    work = LocalWork(ranks, _in_blocks(formula), is_modular)
    route = _search(formula, work)
    stages, length = [], formula.cols
    for steps in route.stages:
        stages.append(work.joined(steps, length))
        length = stages[-1].whole.rows
    factors = [stages[0].whole]
    for before, after in pairwise(stages):
        exchange = between(1, stride(ranks**2, ranks), before.whole.rows // ranks**2)
        factors += [exchange, after.whole]
    named = _named_slices(stages, formula)
    local = [map_params(stage.local, lambda param: named.get(param, param)) for stage in stages]
    return Distribution(local, compose(*factors[::-1]), [*named.values()])


def _named_slices(stages: Sequence[LocalStep], formula: Formula) -> dict[Param, RankSlice]:
    """Names each slice: share1, share2, …, or share_1, … if a param of the formula begins with "share"."""
    slices: list[RankSlice] = []
    for stage in stages:
        slices += [term for term in walk(stage.local) if isinstance(term, RankSlice)]
    # Plans of format 1 hold these names.
    stem = "share"
    while any(name.startswith(stem) for name in params_in(formula)):
        stem += "_"
    distinct = dict.fromkeys(slices)
    return {unnamed: replace(unnamed, name=f"{stem}{i}") for i, unnamed in enumerate(distinct, 1)}


def moving_stages(length: int, ranks: int, to: int) -> list[Formula]:
    """The local work that brings a vector from blocks to a digit with the stride `to`.

    An exchange lies between each two stages.
    """
    per_rank = length // ranks
    stages: list[Formula] = []
    unpack: Formula = Identity(per_rank)
    for old, new in pairwise(_strides_on_the_way(length, ranks, to)):
        pack, next_unpack = _sides(per_rank, ranks, old, new)
        stages.append(compose(pack, unpack))
        unpack = next_unpack
    return [*stages, compose(Identity(per_rank), unpack)]


def _strides_on_the_way(length: int, ranks: int, to: int) -> list[int]:
    """The digit's strides, from that of blocks to `to`. The way takes one exchange, or else two."""
    start = length // ranks
    first_targets = _targets(start, length, ranks)
    if to in first_targets:
        return [start, to]
    for middle in first_targets:
        if to in _targets(middle, length, ranks):
            return [start, middle, to]
    raise Error(f"a param of {length} elements cannot be brought to where {ranks} ranks need it")


def _in_blocks(formula: Formula) -> set[str]:
    """The params of which each rank is given a block: the diagonals that are as long as the vector."""
    names = set(whole_diagonals(formula))

    def needed_whole(node: Formula) -> set[str]:
        """The params that the node uses other than as such a diagonal."""
        if isinstance(node, nodes.Compose | nodes.Sum | nodes.Unary):
            return set[str]().union(*map(needed_whole, node.children))
        return set() if whole_diagonals(node) else params_in(node)

    if both := sorted(names & needed_whole(formula)):
        raise Error(
            f"each rank has only a block of the param {both[0]}, but another factor needs all of it",
            hint="give that factor a param of its own",
        )
    return names


def _search(formula: Formula, work: LocalWork) -> _Route:
    """Breadth first: each round adds one exchange, and keeps the routes that have the least work left."""
    start = _Route(stages=((),), rest=formula, stride=formula.cols // work.ranks)
    routes = list(_advanced(start, work))
    visited: set[tuple[Formula, int]] = set()
    # What was left each time that the search got further, the latest first.
    rests = [formula]
    idle = 0
    while routes and idle <= _MOST_IDLE_EXCHANGES:
        for route in routes:
            is_in_blocks = route.stride * work.ranks == formula.rows
            if isinstance(route.rest, Identity) and is_in_blocks:
                return route
        if _work_left(routes[0].rest) < _work_left(rests[0]):
            rests.insert(0, routes[0].rest)
            idle = 0
        else:
            idle += 1
        visited |= {(route.rest, route.stride) for route in routes}
        routes = _best(new for new in _next_round(routes, work) if (new.rest, new.stride) not in visited)
    raise _refusal(formula, _blocker(formula, rests), work.ranks)


def _next_round(routes: Iterable[_Route], work: LocalWork) -> Iterator[_Route]:
    """Each route after one more exchange, and the work that this makes local."""
    for route in routes:
        for moved in _exchanged(route, work):
            yield from _advanced(moved, work)


def _blocker(formula: Formula, rests: Iterable[Formula]) -> Formula:
    """The first factor left undone that is one of the formula's own, and not one that the search made."""
    written = set(walk(formula))
    for rest in rests:
        for leaf in _acting_first(rest):
            if leaf in written:
                return leaf
    return formula


def _refusal(formula: Formula, blocker: Formula, ranks: int) -> Error:
    """The error for a search that has stopped at `blocker`.

    The cause may be another axis: in F(2) ⊗ F(3), 2 ranks cannot share the axis of 3 while F(2) runs.
    """
    refused = f"cannot be distributed over {ranks} ranks"
    for product in walk(formula):
        if not isinstance(product, nodes.Tensor) or blocker not in _acting_first(product):
            continue
        # The blocker itself is named only if the ranks can share each of the other axes.
        blocker_last = sorted(product.operands, key=lambda axis: axis == blocker)
        for axis in blocker_last:
            for size in (axis.cols, axis.rows):
                if size == 1 or size % ranks == 0:
                    continue
                hint = (
                    "while one axis of a tensor product is transformed, the ranks share another; "
                    f"{ranks} does not divide {size}, so pad that axis or take another number of ranks"
                )
                if isinstance(axis, Identity):
                    return Error(
                        f"{outline(blocker)} {refused} beside an axis of {size}", blocker.place, hint
                    )
                return Error(f"the axis of {size} {refused}", axis.place or blocker.place, hint)
    return Error(f"{outline(blocker)} {refused}", blocker.place, _KNOWN)


def _best(routes: Iterable[_Route]) -> list[_Route]:
    """The routes to keep for the next round, those with the least work left first.

    Of routes with the same rest and stride, only the cheapest stays. The limit cuts off no finished route.
    """
    cheapest: dict[tuple[Formula, int], _Route] = {}
    for route in sorted(routes, key=lambda route: (_work_left(route.rest), route.cost)):
        cheapest.setdefault((route.rest, route.stride), route)
    ranked = list(cheapest.values())
    # These have no work left, so they come first.
    finished = [route for route in ranked if isinstance(route.rest, Identity)]
    return ranked[: max(_MOST_KEPT, len(finished))]


def _advanced(route: _Route, work: LocalWork) -> Iterator[_Route]:
    """The route after all the work that is local now: once with the rectangular factors, once without."""
    has_rectangles = any(leaf.rows != leaf.cols for leaf in _acting_first(route.rest))
    choices = [True, False] if has_rectangles else [True]
    for resizes in choices:
        steps, rest, at = replace(work, resizes=resizes).taken(route.rest, Around(), route.stride)
        *earlier, last = route.stages
        yield route._replace(stages=(*earlier, last + steps), rest=rest, stride=at)


def _targets(at: int, length: int, ranks: int) -> list[int]:
    """The strides of the digits that do not overlap the one at this stride."""
    return [to for to in divisors(length // ranks) if to % (at * ranks) == 0 or at % (to * ranks) == 0]


def _sides(per_rank: int, ranks: int, at: int, to: int) -> tuple[Formula, Formula]:
    """The two local permutations around an exchange that moves the rank's digit from the stride `at` to `to`.

    `pack` brings the new digit to the front of the index. `unpack` puts the old digit back in its place.
    """
    # An index within a rank lacks the digit that picks the rank. So the higher stride is divided by `ranks`.
    if to < at:
        local_to, local_at = to, at // ranks
    else:
        local_to, local_at = to // ranks, at
    runs = per_rank // local_at
    pack = between(1, stride(per_rank // local_to, ranks), local_to)
    unpack = between(1, stride(runs, runs // ranks), local_at)
    return pack, unpack


def _exchanged(route: _Route, work: LocalWork) -> Iterator[_Route]:
    length = route.rest.cols
    for to in _targets(route.stride, length, work.ranks):
        pack, unpack = map(work.step, _sides(length // work.ranks, work.ranks, route.stride, to))
        *earlier, last = route.stages
        stages = (*earlier, last + pack, unpack)
        yield _Route(stages, route.rest, to, route.exchanged + length, route.scattering + log2(length / to))


def _acting_first(node: Formula) -> Iterator[Formula]:
    """The factors in the order in which they act, with sums and stacks left whole."""
    if isinstance(node, nodes.Compose | nodes.Tensor | nodes.Unary):
        for child in node.children[::-1]:
            yield from _acting_first(child)
    elif not isinstance(node, Identity):
        yield node


@lru_cache(maxsize=1 << 12)
def _work_left(rest: Formula) -> float:
    """Permutations and diagonals weigh little, so that splitting an F, which adds them, is progress."""
    light = nodes.Stride | nodes.Twiddle | nodes.Diag
    weights = (
        _LIGHT_WORK if isinstance(leaf, light) else log2(1 + max(leaf.shape)) for leaf in _acting_first(rest)
    )
    return round(sum(weights), _COMPARED_DECIMALS)

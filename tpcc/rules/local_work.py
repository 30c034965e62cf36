"""Finds the part of a formula that P ranks can compute without an exchange.

Element i of a vector lies on the rank (i // stride) mod P, and each rank keeps its elements in order. So the
rank is one digit of the position. With 4 ranks and 16 elements, a stride of 4 puts element 4r + j on rank r,
and a stride of 1 puts 4j + r there. Below, `at` is that stride.

A factor I(a) ⊗ A ⊗ I(b) is local if that digit lies within a or within b. A stride permutation only moves
the digit, and a diagonal is local wherever the digit is.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import partial
from itertools import accumulate
from math import gcd, lcm, prod
from operator import mul
from typing import Literal, NamedTuple

from tpcc.formula import nodes
from tpcc.formula.build import add, between, compose, pad, rescaled, stride, tensor
from tpcc.formula.inspection import is_real, params_in
from tpcc.formula.nodes import Diag, Formula, Identity
from tpcc.formula.transforms import DFT, WHT
from tpcc.formula.transforms.defined import Defined
from tpcc.formula.vectors import Param, RankSlice, Roots, Vector
from tpcc.immutable import value_class
from tpcc.rules.cooley_tukey import four_step


class LocalStep(NamedTuple):
    local: Formula
    """What each rank applies to its elements."""
    whole: Formula
    """The same on all the ranks' elements, rank after rank: I(P) ⊗ local, unless their diagonals differ."""


class Progress(NamedTuple):
    steps: tuple[LocalStep, ...]
    """In the order in which they act."""
    rest: Formula
    """What is left to do after them."""
    stride: int
    """The stride of the rank's digit after the steps."""


class Around(NamedTuple):
    """The a and b of I(a) ⊗ A ⊗ I(b)."""

    outer: int = 1
    inner: int = 1


@value_class
class LocalWork:
    ranks: int
    in_blocks: Collection[str]
    """The params of which each rank is given a block."""
    is_modular: bool
    resizes: bool = True
    """Whether to apply rectangular factors. After one, the vector may be too short for the next exchange."""

    def step(self, local: Formula) -> tuple[LocalStep, ...]:
        """The step in which every rank applies `local`, or no step if that is an identity."""
        return () if isinstance(local, Identity) else (LocalStep(local, between(self.ranks, local, 1)),)

    def joined(self, steps: Sequence[LocalStep], length: int) -> LocalStep:
        """The product of steps that start from a whole vector of that length."""
        local = compose(*(step.local for step in reversed(steps)), Identity(length // self.ranks))
        whole = compose(*(step.whole for step in reversed(steps)), Identity(length))
        return LocalStep(local, whole)

    def taken(self, node: Formula, around: Around, at: int) -> Progress:
        """Does as much of I(outer) ⊗ node ⊗ I(inner) as is local while the digit has the stride `at`."""
        outer, inner = around
        if isinstance(node, Identity):
            return Progress((), node, at)
        if self.resizes or node.rows == node.cols:
            is_digit_in_outer = at % (node.cols * inner) == 0
            if is_digit_in_outer:
                local = between(outer // self.ranks, node, inner)
                return Progress(self.step(local), Identity(node.rows), at // node.cols * node.rows)
            is_digit_in_inner = inner % (at * self.ranks) == 0
            if is_digit_in_inner:
                local = between(outer, node, inner // self.ranks)
                return Progress(self.step(local), Identity(node.rows), at)
        match node:
            case nodes.Compose(factors):
                return self._product(factors, around, at)
            case nodes.Tensor(factors):
                return self._tensor(factors, around, at)
            case nodes.Scaled(operand, scalar):
                return self._scaled(node, partial(rescaled, scalar), self.taken(operand, around, at), around)
            case nodes.RC() if at % (2 * inner) == 0:
                return self._on_pairs(node, around, at)
            case nodes.Sum(terms):
                return self._sum(node, [self.taken(term, around, at) for term in terms], around, at)
            case nodes.Stride():
                return self._stride(node, around, at)
            case nodes.Twiddle() | Diag() if _can_be_sliced(node):
                return Progress((self._diagonal(node, around, at),), Identity(node.rows), at)
            case _:
                return self._split(node, around, at)

    def _split(self, node: Formula, around: Around, at: int) -> Progress:
        """Breaks the node into factors, but leaves it whole if none of them can be done now."""
        above, below = self._beside_digit(node.cols, around.inner, at)
        if parts := _in_parts(node, above, below):
            progress = self.taken(parts, around, at)
            if progress.rest != parts:
                return progress
        return Progress((), node, at)

    def _on_pairs(self, node: nodes.RC, around: Around, at: int) -> Progress:
        """The digit lies above the pairs re, im, so RC(A) is as local as A."""
        outer, inner = around
        inside = self.taken(node.operand, Around(outer, 1), at // (2 * inner))

        def on_pairs(factor: Formula) -> Formula:
            return between(1, nodes.RC(factor), inner)

        steps = tuple(LocalStep(on_pairs(local), on_pairs(whole)) for local, whole in inside.steps)
        rest = Identity(node.rows) if isinstance(inside.rest, Identity) else nodes.RC(inside.rest)
        return Progress(steps, rest, inside.stride * 2 * inner)

    def _beside_digit(self, n: int, inner: int, at: int) -> tuple[int, int]:
        """The largest factors of n that lie wholly above the digit, and wholly below it.

        With n = 64, inner = 1, at = 2 and 4 ranks, a position is 8a + 2·rank + b. So they are 8 and 2.
        """
        top = at * self.ranks
        # The fewest elements, `inner` apart, that span a multiple of `top`: 8 in the example.
        reach = top // gcd(top, inner)
        above = n // reach if n % reach == 0 else 1
        below = gcd(n, at // inner) if at % inner == 0 else 1
        return above, below

    def _product(self, factors: tuple[Formula, ...], around: Around, at: int) -> Progress:
        steps: list[LocalStep] = []
        waiting = list(factors)
        while True:
            more, rest, at = self.taken(waiting.pop(), around, at)
            steps += more
            is_stuck = not isinstance(rest, Identity)
            if is_stuck or not waiting:
                return Progress(tuple(steps), compose(*waiting, rest), at)

    def _tensor(self, factors: tuple[Formula, ...], around: Around, at: int) -> Progress:
        """The factors on either side of the digit stay together, so that the planner orders them."""
        sizes = [factor.cols for factor in factors]
        inners = [around.inner * prod(sizes[i + 1 :]) for i in range(len(factors))]
        # The factors before `high` lie wholly above the digit, and those from `low` on wholly below it.
        high = sum(inner % (at * self.ranks) == 0 for inner in inners)
        low = sum(at % (size * inner) != 0 for size, inner in zip(sizes, inners, strict=True))
        if self.resizes:
            groups = [tensor(*factors[:high]), *factors[high:low], tensor(*factors[low:])]
        else:
            # Each factor alone, so that a square one need not wait with a rectangular neighbour.
            groups = list(factors)
        steps: list[LocalStep] = []
        groups_at_start = list(groups)
        for i in reversed(range(len(groups))):
            outer = around.outer * prod(group.cols for group in groups[:i])
            inner = around.inner * prod(group.cols for group in groups[i + 1 :])
            more, rest, at = self.taken(groups[i], Around(outer, inner), at)
            groups[i] = rest
            steps += more
        if groups == groups_at_start:
            return Progress((), tensor(*groups), at)
        # The digit may have moved, and left room for more.
        more, rest, at = self.taken(tensor(*groups), around, at)
        return Progress((*steps, *more), rest, at)

    def _scaled(
        self, node: Formula, scale: Callable[[Formula], Formula], inside: Progress, around: Around
    ) -> Progress:
        """The scale stays with what is left of the operand, or else goes into its last step."""
        if not isinstance(inside.rest, Identity):
            return inside._replace(rest=scale(inside.rest))
        if inside.steps:
            *earlier, last = inside.steps
        else:
            identity = self.joined((), around.outer * node.rows * around.inner)
            earlier, last = [], identity
        return inside._replace(steps=(*earlier, LocalStep(scale(last.local), scale(last.whole))))

    def _sum(self, node: Formula, terms: list[Progress], around: Around, at: int) -> Progress:
        """It is local if all its terms are, and they leave the digit in the same place."""
        are_local = all(isinstance(term.rest, Identity) for term in terms)
        if not are_local or len({term.stride for term in terms}) > 1:
            return Progress((), node, at)
        length = around.outer * node.cols * around.inner
        joined = [self.joined(term.steps, length) for term in terms]
        total = LocalStep(add(*(step.local for step in joined)), add(*(step.whole for step in joined)))
        return terms[0]._replace(steps=(total,))

    def _stride(self, node: nodes.Stride, around: Around, at: int) -> Progress:
        """L(n, s) swaps the two parts of the position. The digit goes with the part that holds it."""
        n, s = node.n, node.s
        outer, inner = around
        top = at * self.ranks
        # The digit spans the strides from `at` to `top`. The two parts meet at the stride s·inner.
        is_in_low_part = at % inner == 0 and (s * inner) % top == 0
        is_in_high_part = at % (s * inner) == 0 and (n * inner) % top == 0
        if is_in_low_part:
            local, at = stride(n // self.ranks, s // self.ranks), at * (n // s)
        elif is_in_high_part:
            local, at = stride(n // self.ranks, s), at // s
        else:
            return Progress((), node, at)
        return Progress(self.step(between(outer, local, inner)), Identity(n), at)

    def _kind_of(self, diagonal: Formula) -> Literal["plain", "real", "complex"]:
        if self.is_modular:
            return "plain"
        return "real" if is_real(diagonal) else "complex"

    def _diagonal(self, node: Formula, around: Around, at: int) -> LocalStep:
        """Each rank multiplies by a list of its own: the entries that meet its elements."""
        outer, inner = around
        ranks, entries = self.ranks, _entries(node)
        length = outer * node.rows * inner
        # `alike` neighbours on a rank have the same entry, and the pattern repeats after `period` elements.
        alike = gcd(inner, at)
        period = lcm(node.rows * inner, at * ranks)
        shape = (period // alike // ranks,)
        is_vector_in_blocks = at * ranks == length
        if is_vector_in_blocks and isinstance(entries, Param) and entries.name in self.in_blocks:
            # The caller gives each rank its block of this param, and those are exactly the entries it needs.
            own = Param(entries.name, shape, entries.kind, entries.conjugated)
        else:
            # The name is empty until `distribute` gives the slice one.
            own = RankSlice(
                "",
                shape,
                self._kind_of(node),
                isinstance(entries, Param) and entries.conjugated,
                diagonal=node,
                stride=at // alike,
                repeats=inner // alike,
                constants=None if isinstance(entries, Param) else entries,
            )
        # Blocks of `at` elements go to the ranks in turn. `to_ranks` lists them rank after rank instead.
        blocks = length // at
        to_ranks = between(1, stride(blocks, ranks), at)
        back = between(1, stride(blocks, blocks // ranks), at)
        whole = compose(to_ranks, between(outer, node, inner), back)
        return LocalStep(between(length // period, Diag(own), alike), whole)


def _can_be_sliced(diagonal: Formula) -> bool:
    """Its entries must be constants, or a param as it is given."""
    return not params_in(diagonal) or isinstance(_entries(diagonal), Param)


def _entries(node: Formula) -> Vector:
    """A diagonal's entries. A Twiddle has no list, but only magnitudes matter, so any roots will do."""
    return node.entries if isinstance(node, Diag) else Roots(node.rows, node.rows)


def _in_parts(node: Formula, above: int, below: int) -> Formula | None:
    """The node as a product whose first factor is local, or None if no such product is known.

    `above` and `below` are the largest factors of its size on each side of the digit; see `_beside_digit`.
    """
    n = node.cols
    match node:
        case Defined():
            return node.factored()
        case DFT() if 1 < above < n:
            return four_step(node, n // above)
        case WHT() | nodes.Reverse():
            # Cut so that the left factor lies above the digit, or else so that the right one lies below it.
            left = above if above > 1 else n // below
            if 1 < left < n:
                return tensor(type(node)(left), type(node)(n // left))
        case nodes.Pad(rows, cols) if (common := gcd(rows, cols)) > 1:
            return between(1, pad(rows // common, cols // common), common)
        case nodes.Shift(_, k) if (common := gcd(n, k)) > 1:
            return between(1, nodes.Shift(n // common, k // common), common)
        case nodes.DigitReversal(radices):
            for count, low in enumerate(accumulate(radices[:-1], mul), 1):
                # `low` is the product of the first `count` radices, and the position is cut at that stride.
                cuts_below_digit = below % low == 0
                cuts_above_digit = low % (n // above) == 0
                if cuts_below_digit or cuts_above_digit:
                    both = tensor(_reversal(radices[:count]), _reversal(radices[count:]))
                    return compose(both, stride(n, low))
    return None


def _reversal(radices: tuple[int, ...]) -> Formula:
    return nodes.DigitReversal(radices) if len(radices) > 1 else Identity(radices[0])

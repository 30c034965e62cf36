"""Recognizes a stream that is a filter, perhaps with a change of rate, however its factors are written."""

from __future__ import annotations

from functools import lru_cache
from math import gcd
from typing import NamedTuple

import numpy as np

from tpcc.formula import nodes, scalars
from tpcc.formula.build import compose
from tpcc.formula.inspection import walk
from tpcc.formula.interpreter import apply
from tpcc.formula.nodes import Formula, Stream
from tpcc.formula.scalars import Scalar
from tpcc.formula.term import Term
from tpcc.formula.transforms import Conv
from tpcc.formula.vectors import Vector
from tpcc.ir.index import Integers

# A formula of these nodes only copies its inputs and inserts zeros. `sources` checks for the one exception.
SELECTIONS: tuple[type[Formula], ...] = (
    *(nodes.Identity, nodes.Pad, nodes.Zero, nodes.Pick, nodes.Stride),
    *(nodes.Compose, nodes.Tensor, nodes.DirectSum, nodes.VStack),
)


class Resampler(NamedTuple):
    """y[m] = Σ taps[k]·u[first + down·m − k], where u is x with up − 1 zeros after each element."""

    taps: Vector
    up: int
    down: int
    first: int

    @property
    def period(self) -> tuple[int, int]:
        """The numbers of outputs and of inputs after which the taps repeat."""
        common = gcd(self.up, self.down)
        return self.up // common, self.down // common

    @property
    def branches(self) -> int:
        """The number of short filters: one from each phase of x to each phase of y."""
        outputs, inputs = self.period
        return outputs * inputs

    @property
    def terms(self) -> int:
        """The most taps that one output uses."""
        return -(-len(self.taps) // self.up)

    def phase(self, output: int) -> tuple[int, range]:
        """The index in x of the latest input that y[output] uses, and the indices of the taps that it uses.

        The first of those taps multiplies x[latest], the next x[latest − 1], and so on.
        """
        latest, tap = divmod(self.first + self.down * output, self.up)
        return latest, range(tap, len(self.taps), self.up)


def factors_of(formula: Formula) -> tuple[Formula, ...]:
    return formula.operands if isinstance(formula, nodes.Compose) else (formula,)


def holds_filter(formula: Formula) -> bool:
    """Whether a Conv acts on x. A Conv that only computes a list of taps does not count."""
    return isinstance(formula, Conv) or any(map(holds_filter, formula.children))


def without_gain(formula: Formula) -> tuple[Scalar, Formula]:
    """The product of the numbers that scale the formula or its factors, and what is left."""
    if isinstance(formula, nodes.Scaled):
        gain, rest = without_gain(formula.operand)
        return scalars.multiply(gain, formula.scalar), rest
    if not isinstance(formula, nodes.Compose):
        return 1, formula
    gain, factors = 1, []
    for own, factor in map(without_gain, formula.operands):
        gain = scalars.multiply(gain, own)
        factors.append(factor)
    return gain, compose(*factors)


@lru_cache(maxsize=16)
def as_resampler(node: Stream) -> Resampler | None:
    """The stream as a Resampler, or None if it is not one.

    Its matrix must insert zeros evenly, convolve, and keep every down-th result. up/down must be gives/takes.
    """
    takes, gives = node.takes, node.gives
    factors = factors_of(node.operand)
    place = next((i for i, factor in enumerate(factors) if isinstance(factor, Conv)), None)
    if place is None or node.operand.cols != takes:
        return None
    conv = factors[place]
    assert isinstance(conv, Conv)
    # Output m is result kept[m] of the Conv. Input i of the Conv is x[spread[i]], or a zero if that is −1.
    kept = sources(factors[:place], conv.rows)
    spread = sources(factors[place + 1 :], takes)
    if kept is None or spread is None:
        return None
    # Where the elements of x land among the zeros.
    places = np.flatnonzero(spread >= 0)
    if len(places) > 1:
        up = int(places[1])
    elif len(kept) > 1:
        # One input shows no spacing, but the outputs do. With takes = 1, up = down · gives.
        up = int(kept[1] - kept[0]) * gives
    else:
        # One input and one output: the input is padded to the Conv's length.
        up = conv.n
    down, first = up * takes // gives, int(kept[0])
    is_in_step = down * gives == up * takes and 0 <= first < down
    is_evenly_spread = np.array_equal(places, up * np.arange(takes))
    is_in_order = np.array_equal(spread[places], np.arange(takes))
    is_evenly_thinned = np.array_equal(kept, first + down * np.arange(len(kept)))
    # Results past `gives` are carried into later calls. A matrix that cuts any off is no steady filter.
    nonzero_results = up * (takes - 1) + len(conv.taps)
    next_after_kept = first + down * len(kept)
    keeps_the_tail = next_after_kept >= nonzero_results
    if is_in_step and is_evenly_spread and is_in_order and is_evenly_thinned and keeps_the_tail:
        return Resampler(conv.taps, up, down, first)
    return None


def _adds_inputs(term: Term) -> bool:
    """A transposed Pick adds the inputs that go to the same index."""
    return isinstance(term, nodes.Pick) and term.transposed and len(set(term.indices)) < len(term.indices)


def sources(
    factors: tuple[Formula, ...], cols: int, allowed: tuple[type[Formula], ...] = SELECTIONS
) -> Integers | None:
    """The input that each output copies, or −1 for a zero. None if the factors do more than that."""
    if not factors:
        return np.arange(cols)
    selection = compose(*factors)
    for term in walk(selection):
        if _adds_inputs(term) or not isinstance(term, allowed):
            return None
    # No input is 0 here, so a 0 in the result is an inserted zero.
    numbered_from_one = 1 + np.arange(cols)
    return np.asarray(apply(selection, numbered_from_one).real, np.int64) - 1

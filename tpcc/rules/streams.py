"""Turns a stream into a chain of plain matrices, each on a window of its latest inputs.

Any stream can run as it is defined: one matrix, whose last results are carried into the next call. A filter
does better with nothing to carry. It keeps a longer window, and computes only the outputs that leave.
"""

from __future__ import annotations

from math import gcd
from typing import NamedTuple

import numpy as np

from tpcc.formula import nodes, scalars
from tpcc.formula.build import between, compose, scaled
from tpcc.formula.inspection import walk
from tpcc.formula.interpreter import apply
from tpcc.formula.nodes import Formula
from tpcc.formula.scalars import Scalar
from tpcc.formula.transforms import Conv
from tpcc.ir.index import Integers
from tpcc.kernel.definition import Stream
from tpcc.rules.filters import Filter, Link, filter_chain
from tpcc.rules.registry import Site

_SELECTIONS = (
    *(nodes.Identity, nodes.Pad, nodes.Zero, nodes.Pick, nodes.Stride),
    *(nodes.Compose, nodes.Tensor, nodes.DirectSum, nodes.VStack),
)


class Chain(NamedTuple):
    links: list[Link]
    carried: int = 0
    """How many of the last matrix's results are added to those of the next call."""


def chain_for(formula: Formula, stream: Stream, site: Site, is_direct: bool) -> Chain:
    """With `is_direct`, the user wants the sums as they are defined, however long."""
    scalar, inside = _unscaled(formula)
    channels, factors = 1, inside.children if isinstance(inside, nodes.Tensor) else ()
    if len(factors) == 2 and isinstance(factors[1], nodes.Identity) and gcd(*stream) % factors[1].n == 0:
        channels, inside = factors[1].n, factors[0]
    if (found := _as_filter(inside, Stream(stream.takes // channels, stream.gives // channels))) and (
        links := filter_chain(found[1], site._replace(inner=channels), is_direct)
    ):
        links[-1] = links[-1]._replace(matrix=scaled(scalars.multiply(scalar, found[0]), links[-1].matrix))
        return Chain([Link(between(1, matrix, channels), takes * channels) for matrix, takes in links])
    return Chain([Link(formula, stream.takes)], formula.rows - stream.gives)


def _unscaled(formula: Formula) -> tuple[Scalar, Formula]:
    scalar: Scalar = 1
    if isinstance(formula, nodes.Scaled):
        scalar, inside = _unscaled(formula.operand)
        return scalars.multiply(scalar, formula.scalar), inside
    if not isinstance(formula, nodes.Compose):
        return scalar, formula
    factors = []
    for own, factor in map(_unscaled, formula.operands):
        scalar = scalars.multiply(scalar, own)
        factors.append(factor)
    return scalar, compose(*factors)


def _as_filter(formula: Formula, stream: Stream) -> tuple[Scalar, Filter] | None:
    """If it is a Conv between even spreadings and thinnings, in step with the stream."""
    scalar, formula = _unscaled(formula)
    factors = formula.operands if isinstance(formula, nodes.Compose) else (formula,)
    place, conv = next(((i, f) for i, f in enumerate(factors) if isinstance(f, Conv)), (0, None))
    if conv is None or formula.cols != stream.takes:
        return None
    kept, spread = _sources(factors[:place], conv.rows), _sources(factors[place + 1 :], formula.cols)
    if kept is None or spread is None:
        return None
    takes, gives = stream
    places = np.flatnonzero(spread >= 0)
    up = int(places[1]) if len(places) > 1 else int(kept[1] - kept[0]) * gives if len(kept) > 1 else conv.n
    down, first = up * takes // gives, int(kept[0])
    is_even = (
        down * gives == up * takes
        and 0 <= first < down
        and np.array_equal(places, up * np.arange(takes))
        and np.array_equal(spread[places], np.arange(takes))
        and np.array_equal(kept, first + down * np.arange(len(kept)))
    )
    keeps_the_tail = first + down * len(kept) >= up * (takes - 1) + len(conv.taps)
    return (scalar, Filter(conv.taps, up, down, first, takes)) if is_even and keeps_the_tail else None


def _sources(factors: tuple[Formula, ...], cols: int) -> Integers | None:
    """The input that each output copies, or −1 for a zero. None if the factors do more than that."""
    if not factors:
        return np.arange(cols)
    selection = compose(*factors)
    for term in walk(selection):
        adds = isinstance(term, nodes.Pick) and term.transposed and len(set(term.indices)) < len(term.indices)
        if adds or not isinstance(term, _SELECTIONS):
            return None
    return np.asarray(apply(selection, 1 + np.arange(cols)).real, np.int64) - 1

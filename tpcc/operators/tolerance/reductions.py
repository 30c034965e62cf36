"""The sets that a `Reduction` may give. Each function takes sets with the elements along the first axis."""

from __future__ import annotations

from math import sqrt
from typing import Any

import numpy as np

from tpcc.formula.fields import Array
from tpcc.operators.tolerance import sets
from tpcc.operators.tolerance.sets import ANYTHING, ONLY_NAN


def reduced(function: str, terms: Array, limits: np.finfo[Any]) -> Array:
    if function == "argmax":
        return _argmax(terms)
    if function == "sum":
        return total(terms, limits)
    extreme = np.max if function == "max" else np.min
    result = sets.between(extreme(terms["low"], 0), extreme(terms["high"], 0), terms["nan"].any(axis=0))
    return np.where(sets.has_numbers(terms).all(axis=0), result, ONLY_NAN)


def total(terms: Array, limits: np.finfo[Any]) -> Array:
    """The terms may be added in any order."""
    low, high, count = terms["low"], terms["high"], len(terms)
    if count == 1:
        return np.asarray(terms[0])
    # Each addition may lose ε/2 of the sum so far, but in a long sum most of those errors cancel.
    error = float(limits.eps) * (2 + min(count / 2, 4 * sqrt(count)))
    low_size, high_size = (np.where(np.isfinite(end), np.abs(end), 0).sum(axis=0) for end in (low, high))
    size = np.maximum(low_size, high_size)
    are_whole = ((low == high) & (low == np.rint(low))).all(axis=0)
    errors = np.where(are_whole & (size * float(limits.eps) < 1), 0, error)
    ends = low.sum(axis=0) - errors * low_size, high.sum(axis=0) + errors * high_size
    result = sets.between(*sets.in_range(*ends, limits), terms["nan"].any(axis=0))
    has_both_infinities = np.isneginf(low).any(axis=0) & np.isposinf(high).any(axis=0)
    result = np.where(has_both_infinities | (size > float(limits.max) / 2), ANYTHING, result)
    return np.where(sets.has_numbers(terms).all(axis=0), result, ONLY_NAN)


def _argmax(terms: Array) -> Array:
    """An element can win if it may be above all before it, and not below any after it. The first NaN wins."""
    low, high, is_nan = terms["low"], terms["high"], ~sets.has_numbers(terms)
    beats_earlier = np.ones(terms.shape, bool)
    beats_earlier[1:] = high[1:] > np.maximum.accumulate(low, axis=0)[:-1]
    wins_as_number = beats_earlier & (high >= low.max(axis=0)) & ~is_nan.any(axis=0)
    follows_nan = np.zeros(terms.shape, bool)
    follows_nan[1:] = np.logical_or.accumulate(is_nan, axis=0)[:-1]
    may_win = wins_as_number | (terms["nan"] & ~follows_nan)

    indices = np.indices(terms.shape)[0].astype(float)
    latest = np.maximum.accumulate(np.where(may_win, indices, -1), axis=0)
    result = sets.between(np.argmax(may_win, axis=0), latest[-1])
    if len(terms) > 1:
        sets.set_widest_gap(result, latest[:-1], indices[1:], may_win[1:] & (latest[:-1] >= 0))
    return result

"""Sets of real numbers: an interval, perhaps with one gap, and perhaps NaN.

The gap is for jumps. Where x is 3 ± 10⁻⁷, floor(x) is the set from 2 to 3 with all between them left out.
An array of sets is a NumPy array of records, so it is indexed and reshaped like any other.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tpcc.formula.fields import Array

# The ends of the gap belong to the set. They are NaN if there is no gap.
ENDS = ("low", "gap_start", "gap_end", "high")
_SET = np.dtype([*((end, float) for end in ENDS), ("nan", bool)])


class Interval(NamedTuple):
    """An interval for each set of an array. It counts only where it is `present`."""

    low: Array
    high: Array
    present: Array


def between(low: ArrayLike, high: ArrayLike, may_be_nan: ArrayLike = False) -> Array:
    """A set holds no number if low > high."""
    sets = np.empty(np.broadcast(low, high, may_be_nan).shape, _SET)
    sets["low"], sets["high"], sets["nan"] = low, high, may_be_nan
    sets["gap_start"] = sets["gap_end"] = np.nan
    return sets


NOTHING = between(np.inf, -np.inf)
ONLY_NAN = between(np.inf, -np.inf, True)
ANYTHING = between(-np.inf, np.inf, True)
ZERO = between(0, 0)


def around(values: Array, radius: Array, limits: np.finfo[Any]) -> Array:
    return np.where(np.isnan(values), ONLY_NAN, between(*in_range(values - radius, values + radius, limits)))


def whole_numbers(sets: Array) -> Array:
    """For sets that hold only whole numbers. Each that has no gap gets one, from its lowest to the next."""
    result = sets.copy()
    low = sets["low"]
    needs_gap = (low < low + 1) & (low + 1 <= sets["high"]) & ~has_gap(sets)
    result["gap_start"][needs_gap], result["gap_end"][needs_gap] = low[needs_gap], low[needs_gap] + 1
    return result


def has_numbers(sets: Array) -> Array:
    return np.asarray(sets["low"] <= sets["high"])


def has_gap(sets: Array) -> Array:
    return np.asarray(sets["gap_start"] < sets["gap_end"])


def is_finite(sets: Array) -> Array:
    return np.asarray(np.isfinite(sets["low"]) & np.isfinite(sets["high"]) & ~sets["nan"])


def holds(sets: Array, values: ArrayLike, slack: float = 0) -> Array:
    is_inside = (sets["low"] - slack <= values) & (values <= sets["high"] + slack)
    is_in_gap = (sets["gap_start"] + slack < values) & (values < sets["gap_end"] - slack)
    return np.where(np.isnan(values), sets["nan"], is_inside & ~is_in_gap)


def intervals(sets: Array) -> tuple[Interval, Interval]:
    """What lies below the gap, and what lies above it."""
    is_split = has_gap(sets)
    lower = Interval(sets["low"], np.where(is_split, sets["gap_start"], sets["high"]), has_numbers(sets))
    return lower, Interval(sets["gap_end"], sets["high"], is_split)


def signed_pieces(sets: Array) -> list[Interval]:
    """The sets in pieces of one sign, and NaN as a piece of its own. A zero counts with both signs."""
    pieces = []
    for low, high, present in intervals(sets):
        negative = np.where(low < 0, low, -0.0), np.where(high < 0, high, -0.0)
        positive = np.where(low > 0, low, 0.0), np.where(high > 0, high, 0.0)
        pieces += [Interval(*negative, present & (low <= 0)), Interval(*positive, present & (high >= 0))]
    nan = np.broadcast_to(np.nan, sets.shape)
    pieces.append(Interval(nan, nan, sets["nan"]))
    return [piece for piece in pieces if piece.present.any()]


def union(a: Array, b: Array) -> Array:
    """A set has room for one gap, so only the widest gap of the union is kept."""
    may_be_nan = a["nan"] | b["nan"]
    if not has_numbers(a).any():
        result = np.broadcast_to(b, may_be_nan.shape).copy()
        result["nan"] = may_be_nan
        return result
    pieces = [piece for sets in np.broadcast_arrays(a, b) for piece in intervals(sets)]
    lows = np.stack([np.where(piece.present, piece.low, np.inf) for piece in pieces])
    highs = np.stack([np.where(piece.present, piece.high, -np.inf) for piece in pieces])
    order = np.argsort(lows, axis=0)
    lows, highs = np.take_along_axis(lows, order, 0), np.take_along_axis(highs, order, 0)
    reached = np.maximum.accumulate(highs, axis=0)
    result = between(lows[0], reached[-1], may_be_nan)
    is_gap = (reached[:-1] < lows[1:]) & (lows[1:] <= highs[1:]) & (lows[0] <= reached[:-1])
    set_widest_gap(result, reached[:-1], lows[1:], is_gap)
    return result


def set_widest_gap(sets: Array, starts: Array, ends: Array, is_gap: Array) -> None:
    """The candidates lie along the first axis."""
    widest = np.argmax(np.where(is_gap, ends - starts, 0), axis=0)[None]
    for name, edges in (("gap_start", starts), ("gap_end", ends)):
        sets[name] = np.take_along_axis(np.where(is_gap, edges, np.nan), widest, 0)[0]


def in_range(low: Array, high: Array, limits: np.finfo[Any]) -> tuple[Array, Array]:
    """The ends of an interval in a type that overflows, and that may flush subnormal numbers to zero."""
    largest, tiny = float(limits.max), float(limits.tiny)

    def lowered(end: Array) -> Array:
        end = np.where(np.abs(end) > largest, np.copysign(np.inf, end), end)
        return np.where(np.abs(end) < tiny, np.where(end < 0, -tiny, 0), end)

    return lowered(low), -lowered(-high)


def described(one: Array) -> str:
    """As in "2.0 or 3.0 to 3.1 or nan"."""
    ends = [(float(piece.low), float(piece.high)) for piece in intervals(one) if piece.present]
    # Adding 0 turns −0.0 into 0.0.
    texts = [f"{low + 0}" if low == high else f"{low + 0} to {high + 0}" for low, high in ends]
    return " or ".join([*texts, "nan"] if one["nan"] else texts)

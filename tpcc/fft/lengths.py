"""Lengths that have only small prime factors. They are the same as SciPy's."""

from __future__ import annotations

import operator
from functools import lru_cache

from tpcc.formula.numbers import smooth_numbers

_LONGEST_TARGET = 1 << 62


def next_fast_len(target: int, real: bool = False) -> int:
    """The least length from `target` on with no prime factor above 11, or with `real` above 5."""
    return _neighbours(operator.index(target), bool(real))[1]


def prev_fast_len(target: int, real: bool = False) -> int:
    """The greatest length up to `target` with no prime factor above 11, or with `real` above 5."""
    return _neighbours(operator.index(target), bool(real))[0]


@lru_cache(256)
def _neighbours(target: int, real: bool) -> tuple[int, int]:
    if not 0 <= target <= _LONGEST_TARGET:
        raise ValueError(f"target must be from 0 to 2^62, not {target}")
    if target == 0:
        return 0, 0
    below, above = 1, 2 * target
    for odd in smooth_numbers((3, 5) if real else (3, 5, 7, 11), 2 * target):
        doublings_to_reach = ((target - 1) // odd).bit_length()
        above = min(above, odd << doublings_to_reach)
        if odd <= target:
            doublings_that_fit = (target // odd).bit_length() - 1
            below = max(below, odd << doublings_that_fit)
    return below, above

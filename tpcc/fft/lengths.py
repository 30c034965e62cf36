"""Lengths that have only small prime factors. They are the same as SciPy's."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from functools import lru_cache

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
    for odd in _products((3, 5) if real else (3, 5, 7, 11), 2 * target):
        # The least power of two that takes it to the target, and the greatest that does not take it past.
        above = min(above, odd << ((target - 1) // odd).bit_length())
        if odd <= target:
            below = max(below, odd << (target // odd).bit_length() - 1)
    return below, above


def _products(primes: tuple[int, ...], limit: int) -> Iterator[int]:
    """All numbers below the limit that have only these prime factors."""
    if not primes:
        yield 1
        return
    for product in _products(primes[1:], limit):
        while product < limit:
            yield product
            product *= primes[0]

"""float16 and bfloat16 from their definition. Rounding is a search in the table of all their values."""

from functools import cache

import numpy as np

NAMES = ("float16", "bfloat16")
_FRACTION_BITS = {"float16": 10, "bfloat16": 7}


@cache
def sizes(name):
    """The value of each bit pattern from 0 up to that of infinity, which counts as the next power of two."""
    fraction_bits = _FRACTION_BITS[name]
    exponents = 2 ** (15 - fraction_bits)
    exponent, fraction = np.divmod(np.arange(((exponents - 1) << fraction_bits) + 1), 1 << fraction_bits)
    whole = fraction + (exponent > 0) * (1 << fraction_bits)
    return whole * 2.0 ** (np.maximum(exponent, 1) - (exponents // 2 - 1) - fraction_bits)


def midpoints(name):
    return (sizes(name)[:-1] + sizes(name)[1:]) / 2


def values_of(bits, name):
    table = np.full(0x8000, np.nan)
    table[: len(sizes(name))] = [*sizes(name)[:-1], np.inf]
    return np.where(bits >> 15, -1.0, 1.0) * table[bits & 0x7FFF]


def bits_of(values, name):
    """The nearest, with ties to even."""
    with np.errstate(invalid="ignore"):
        values = np.asarray(values, float)
    down, up = (np.searchsorted(midpoints(name), np.abs(values), side) for side in ("left", "right"))
    bits = np.where(down % 2, up, down) + 0x8000 * np.signbit(values)
    return np.where(np.isnan(values), 0x7FFF, bits).astype(np.uint16)


def past_rounding(bits, exact, name):
    """The distance of each exact value from those that round to its bits."""
    edges = np.concatenate([-midpoints(name)[:1], midpoints(name), [np.inf], np.full(0x8000, np.nan)])
    size, number = np.where(bits >> 15, -exact, exact), (bits & 0x7FFF).astype(int)
    return np.abs(size - np.clip(size, edges[number], edges[number + 1]))

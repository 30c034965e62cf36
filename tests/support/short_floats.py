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


def nearest(values, name):
    """Real or complex values as x would hold them. Any other type's name leaves them as they are."""
    if name not in NAMES:
        return values
    re, im = (values_of(bits_of(part, name), name) for part in (values.real, values.imag))
    return re + 1j * im if np.iscomplexobj(values) else re


def in_memory(scalars, operand):
    """For an operand of any type."""
    name = operand.scalar.numpy_name
    return bits_of(scalars, name) if name in NAMES else np.array(scalars, name)


def from_memory(array, operand):
    name = operand.scalar.numpy_name
    return values_of(array, name) if name in NAMES else array


def draw_types(rng, in_place):
    """x_type and y_type, of which at least one is a short float."""
    pair = [rng.choice(NAMES), rng.choice([*NAMES, None, None])]
    x_type, y_type = pair[:1] * 2 if in_place else rng.sample(pair, 2)
    return {"x_type": x_type, "y_type": y_type}


def joined(re, im):
    """Unlike re + 1j·im, it keeps an infinity out of the other part."""
    return np.stack([re, im], axis=-1).view(np.result_type(re, 1j))[..., 0]

"""What is proved of a vector's fixed-point values, and so where its binary point lies."""

from __future__ import annotations

from math import frexp, ldexp
from typing import NamedTuple

from tpcc.kernel.dtypes import ScalarType

# A stored value leaves this many bits of its register free, so that sums can grow.
_HEADROOM_BITS = 6


def digits(scalar: ScalarType) -> int:
    """The bits of a stored value, with its sign. Some bits of the register are left for sums."""
    if scalar.halves:
        # Each sum is halved, so none grows.
        return scalar.bits
    return min(scalar.bits, scalar.register_bits - _HEADROOM_BITS)


def last_place(largest: float, scalar: ScalarType) -> int:
    """The least e for which a value up to `largest`, rounded to a multiple of 2^e, fits the type."""
    magnitude_bits = digits(scalar) - 1
    # Rounding may add up to a last place. `largest` will fill at least half of the type's range, so that
    # place is at most this fraction of `largest`.
    relative_step = ldexp(2, -magnitude_bits)
    rounded_up = largest * (1 + relative_step)
    # The value is below 2^exponent.
    _, exponent = frexp(rounded_up)
    return exponent - magnitude_bits


class Range(NamedTuple):
    """The bounds and the noise of a vector in fixed point, in the formula's own units.

    The bounds hold for every x and every param, and include the rounding errors.
    """

    peak: float
    """Bounds each scalar."""
    radius: float
    """Bounds the modulus of each element."""
    length: float
    """Bounds the L2 norm."""
    power: float
    """About the mean square of a scalar, if x is white noise of full scale."""
    noise: float = 0
    """The fraction of that power which is error, from rounded constants and a stream's earlier programs."""
    unit: int | None = None
    """If the caller's type fixes the last place, that place is 2^unit. None if it follows from `peak`."""

    def exponent(self, scalar: ScalarType) -> int:
        return last_place(self.peak, scalar) if self.unit is None else self.unit

    def rounding_noise(self, scalar: ScalarType) -> float:
        """The fraction of the power that storing these values adds as error."""
        if self.unit is not None or not self.power:
            return 0
        # Rounding to a multiple of a step adds a mean square error of step²/12.
        step_squared = ldexp(1, 2 * self.exponent(scalar))
        return step_squared / 12 / self.power

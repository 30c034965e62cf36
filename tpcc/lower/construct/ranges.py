"""Follows the bounds on fixed-point values through a formula, so that each buffer can be scaled to fit.

In F(64)/64 on `cq15`, x has moduli up to √2. After the first F(4) the bound is 4√2, which takes 3 of the 15
bits. So that buffer counts in units of 2^-12, and the next in 2^-10. The division then only cancels what
these scales have already done.

Two bounds are kept, one on each element and one on the L2 norm, and each limits the other. The first is tight
for the passes of a forward transform, and the second for the passes that transform a spectrum back.
"""

from __future__ import annotations

from functools import lru_cache
from math import exp, hypot, isfinite, ldexp, sqrt

import numpy as np

from tpcc.errors import Error
from tpcc.formula.inspection import is_real
from tpcc.formula.interpreter import entries
from tpcc.formula.nodes import Formula
from tpcc.formula.structure import params_in
from tpcc.formula.vectors import Applied, Param, RankSlice, Roots, Vector
from tpcc.ir.ranges import Range, digits
from tpcc.kernel.dtypes import ScalarType
from tpcc.lower.construct.gains import Gain, Sizes, leaf_gain, operator_gain, root_noise, sizes_of
from tpcc.machine.lowering import Machine

# The peaks that can be followed. Their squares are still well inside the range of a double.
_LARGEST, _SMALLEST = 1e120, 1e-120
# This limit keeps `exp` from overflowing in `_after`.
_LARGEST_LOG_OF_SLACK = 200


def as_pairs(range_: Range) -> Range:
    """The range of complex elements whose real and imaginary parts are in `range_`."""
    return range_._replace(radius=min(sqrt(2) * range_.peak, range_.length))


class Ranges:
    """Each method gives None unless the kernel is in fixed point."""

    def __init__(self, machine: Machine) -> None:
        self.are_followed = machine.dtype.arithmetic.follows_ranges
        self.scalar = machine.dtype.scalar
        self.argument_scalar = machine.argument_scalar

    def of_argument(self, length: int, parts: int, samples: ScalarType | None) -> Range | None:
        """The range of a vector from the caller, who may pass any value of its type."""
        if not self.are_followed:
            return None
        return _of_integers(length, parts, samples or self.argument_scalar, self.argument_scalar)

    def after(self, formula: Formula, before: Range | None) -> Range | None:
        return before and _after(formula, before, self.scalar, self.argument_scalar)

    def added_up(self, each: Range | None, count: int) -> Range | None:
        """The range of a sum of `count` terms in the range `each`, which is rounded after every term."""
        if each is None or count == 1:
            return each
        # Each rounding may grow the sum by a factor 1 + step, and (1 + step)^count ≤ exp(count·step).
        slack = exp(count * _relative_step(self.scalar))
        growth = count * slack
        # The bounds allow for equal terms. The power is an estimate, and takes them to be independent.
        total = Range(
            growth * each.peak, growth * each.radius, growth * each.length, count * each.power, each.noise
        )
        return total._replace(noise=total.noise + count * total.rounding_noise(self.scalar))

    def of_lists(self, *vectors: Vector) -> Range | None:
        """The range of the lists joined into one."""
        if not self.are_followed:
            return None
        found = [_of_list(vector, self.scalar, self.argument_scalar) for vector in vectors]
        peak, radius, length, power, noise, unit = zip(*found, strict=True)
        # The binary point stays fixed only if all the lists have the same one.
        common = unit[0] if len(set(unit)) == 1 else None
        return Range(max(peak), max(radius), hypot(*length), max(power), max(noise), common)


def _relative_step(scalar: ScalarType) -> float:
    """A buffer's last place as a fraction of its peak, when the peak is only half of what would fit."""
    return ldexp(1, 2 - digits(scalar))


def _of_integers(length: int, parts: int, held: ScalarType, argument: ScalarType) -> Range:
    """The range of the caller's integers of the type `held`, with the binary point of `argument`."""
    limits = np.iinfo(held.numpy_name)
    # The last place is 2^unit, so 2^-15 for 16 bits.
    unit = 1 - argument.bits
    peak = ldexp(max(-limits.min, limits.max), unit)
    # The mean square of a value that is uniform between −peak and peak.
    power = peak * peak / 3
    return Range(peak, peak * sqrt(parts), peak * sqrt(parts * length), power, unit=unit)


@lru_cache(maxsize=256)
def _of_list(vector: Vector, scalar: ScalarType, argument: ScalarType) -> Range:
    if isinstance(vector, RankSlice) and vector.constants is not None:
        whole = _of_list(vector.constants, scalar, argument)
        return whole._replace(length=whole.radius * sqrt(len(vector)))
    if isinstance(vector, Param):
        parts = 2 if vector.kind == "complex" else 1
        return _of_integers(len(vector), parts, argument, argument)
    if isinstance(vector, Applied) and params_in(vector):
        return _after(vector.matrix, _of_list(vector.operand, scalar, argument), scalar, argument)
    sizes = _sizes(vector, scalar, argument)
    # Rounding may make each entry a little larger. This allows for two last places.
    slack = 1 + 2 * _relative_step(scalar)
    largest = sizes.largest * slack
    error_of_an_entry = sizes.largest * (slack - 1)
    length = (sizes.length + error_of_an_entry * sqrt(len(vector))) * slack
    return Range(largest, largest, length, sizes.squares / len(vector), sizes.noise)


@lru_cache(maxsize=256)
def _sizes(vector: Vector, scalar: ScalarType, argument: ScalarType) -> Sizes:
    n = len(vector)
    if isinstance(vector, Roots):
        return Sizes(
            largest=1, total=n, squares=n, typical_square=1, noise=root_noise(scalar), length=sqrt(n)
        )
    if not params_in(vector):
        with np.errstate(all="ignore"):
            return sizes_of(entries(vector), scalar)
    found = _of_list(vector, scalar, argument)
    # `power` is for one scalar, and a complex entry has two.
    square = found.power * (1 if is_real(vector) else 2)
    return Sizes(
        largest=found.radius,
        total=min(n * found.radius, sqrt(n) * found.length),
        squares=n * square,
        typical_square=square,
        noise=found.noise,
        length=found.length,
    )


@lru_cache(maxsize=1 << 12)
def _gain(formula: Formula, scalar: ScalarType, argument: ScalarType) -> Gain:
    if formula.children:
        return operator_gain(formula, [_gain(child, scalar, argument) for child in formula.children], scalar)
    return leaf_gain(formula, scalar, lambda vector: _sizes(vector, scalar, argument))


def _after(formula: Formula, before: Range, scalar: ScalarType, argument: ScalarType) -> Range:
    gain = _gain(formula, scalar, argument)
    length_of_x = min(before.length, before.radius * sqrt(formula.cols))
    length = gain.spectral * length_of_x
    # A radius of 0 is set apart, since the spread may be infinite.
    length = min(length, gain.spread * before.radius) if before.radius else 0
    # The matrix only moves data, so the bounds on each element still hold.
    if not gain.roundings:
        return before._replace(length=length)

    def slack(places: float) -> float:
        """The factor by which a bound grows, if each rounding errs by up to `places` last places."""
        log_of_slack = gain.roundings * places * _relative_step(scalar)
        return exp(min(_LARGEST_LOG_OF_SLACK, log_of_slack))

    # A margin: an element may err by one last place for each term of its sum, and one more. The L2 norm
    # gets √n on top, which is the norm of n errors of one last place.
    places_of_an_element = 1 + gain.terms
    length *= slack(places_of_an_element + sqrt(max(formula.shape)))
    row_sum = gain.row_sum * slack(places_of_an_element)
    radius = min(row_sum * before.radius, length)
    # A complex entry can turn an element, so that its whole modulus lies in one part.
    peak = min(row_sum * before.peak, radius) if is_real(formula) else radius
    power = min(gain.power * before.power, peak * peak)
    overflows = not (isfinite(power) and peak < _LARGEST)
    underflows = 0 < peak < _SMALLEST
    if overflows or underflows:
        raise Error(
            "the values on the way are too far from 1 for fixed point", formula.place, "scale the factors"
        )
    dropped_noise = 0.0
    if power and not scalar.halves:
        # Long sums drop the bits that the register has no room for. The estimate takes the peak to fill
        # all but 3 bits of the register, and each term to err by step²/12.
        step = ldexp(peak, 3 - scalar.register_bits)
        dropped_noise = gain.terms * (step * step) / 12 / power
    return Range(peak, radius, length, power, before.noise + gain.noise + dropped_noise)

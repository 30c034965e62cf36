"""The data on which an operator is verified.

Any random vector shows a fault in a matrix. But an operator may behave differently at each scale, give only
NaN for negative elements, or meet ties. So each vector is drawn in another pattern.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import cycle, islice

import numpy as np

from tpcc.kernel.arithmetic import Modular
from tpcc.kernel.short_floats import rounded
from tpcc.kernel.signature import Operand
from tpcc.runtime.arrays import Array, array_dtype, random_values

Generator = np.random.Generator
Pattern = Callable[[Array, Generator], Array]
"""Makes the scalars of a vector from normal noise."""


def _with_non_finite(noise: Array, generator: Generator) -> Array:
    values = np.abs(noise)
    values[generator.integers(len(values), size=2)] = generator.choice([np.nan, np.inf, -np.inf], 2)
    return values


# A long kernel gets only the first few.
_PATTERNS: list[Pattern] = [
    lambda noise, _: noise,
    lambda noise, _: np.abs(noise) + 1 / 16,
    lambda noise, _: noise / 32,
    lambda noise, _: noise * 8,
    # Ties, zeros, and halves to round.
    lambda noise, _: np.rint(noise * 3) / 2,
    lambda noise, generator: generator.uniform(0, 1, len(noise)),
    lambda noise, generator: noise * 10 ** generator.uniform(-3, 3, len(noise)),
    _with_non_finite,
    lambda noise, generator: noise * 10 ** generator.uniform(-6, 0),
    lambda noise, generator: noise * 10 ** generator.uniform(0, 5),
    lambda noise, generator: np.abs(noise) * 10 ** generator.uniform(-4, 4),
    lambda noise, generator: (noise / 16 + generator.choice([-1, 1])) * generator.uniform(0, 4),
    lambda noise, _: np.zeros_like(noise),
]


def argument_values(operand: Operand, generator: Generator, count: int, first: int, is_stream: bool) -> Array:
    """`count` vectors, whose patterns start at the one numbered `first`."""
    arithmetic = operand.dtype.arithmetic
    if isinstance(arithmetic, Modular):
        residues = random_values(operand, generator, (count,))
        # Sums are reduced only when they might overflow. A vector of the largest residue tests those bounds.
        residues[-1] = arithmetic.values[-1]
        return residues
    # A stream may keep a running sum, which would never lose a NaN.
    patterns = [each for each in _PATTERNS if not (is_stream and each is _with_non_finite)]
    chosen = islice(cycle(patterns), first, first + count)
    scalars = np.stack([draw(generator.standard_normal(operand.scalars), generator) for draw in chosen])
    dtype = array_dtype(operand)
    if operand.scalar.is_short_float:
        return rounded(scalars, operand.scalar)
    if not operand.samples:
        return scalars.astype(operand.scalar.numpy_name).view(dtype)
    # Every other vector of integers is larger, so that some fill the type's range.
    limits = np.iinfo(dtype)
    scalars[1::2] *= limits.max / 4
    is_signed = limits.min < 0
    scalars = np.rint(np.nan_to_num(scalars if is_signed else np.abs(scalars)))
    return np.asarray(np.clip(scalars, limits.min, limits.max).astype(dtype))


def param_values(param: Operand, generator: Generator, is_positive: bool) -> Array:
    values = random_values(param, generator)
    return np.abs(values) if is_positive and values.dtype.kind == "f" else values

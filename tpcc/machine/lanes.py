"""The scalars that an integer kernel computes in, which need not be those of x and y."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from tpcc.kernel.dtypes import (
    Q15,
    Q15_HALVING,
    Q31,
    Q63,
    UINT16,
    UINT32,
    UINT64,
    UINT64_AND_DOUBLES,
    ScalarType,
)
from tpcc.machine.target import Target

# A value may reach twice the modulus, and the sum of two must stay exact, so within 2^53.
_LARGEST_IN_DOUBLES = 1 << 51


def suits_doubles(modulus: int) -> bool:
    """Whether products modulo that number are exact in doubles, and quicker than in integers."""
    is_power_of_two = modulus.bit_count() <= 1
    return modulus <= _LARGEST_IN_DOUBLES and not is_power_of_two


def lanes_for_moduli(target: Target, moduli: Iterable[int], least_bits: int = 0) -> ScalarType:
    """The narrowest lanes that hold the residues of all those moduli."""
    moduli = list(moduli)
    bits = max(least_bits, (max(moduli) - 1).bit_length())
    scalar = next(s for s in (UINT16, UINT32, UINT64) if s.bits >= bits and s in target.registers)
    takes_doubles = UINT64_AND_DOUBLES in target.registers and any(map(suits_doubles, moduli))
    return UINT64_AND_DOUBLES if scalar == UINT64 and takes_doubles else scalar


def lanes_for_fixed_point(
    target: Target, held: Iterable[ScalarType], least_bits: int = 0
) -> list[ScalarType]:
    """All the target's lanes that can hold every type in `held`, the narrowest first."""
    names = [scalar.numpy_name for scalar in held]
    lanes = []
    # The halving lanes take only int16, since their loads and stores do not convert.
    if Q15_HALVING in target.registers and least_bits <= 16 and set(names) == {"int16"}:
        lanes.append(Q15_HALVING)
    for scalar in (Q15, Q31, Q63):
        is_offered = scalar in target.registers and scalar.bits >= least_bits
        if is_offered and all(np.can_cast(name, scalar.numpy_name) for name in names):
            lanes.append(scalar)
    return lanes

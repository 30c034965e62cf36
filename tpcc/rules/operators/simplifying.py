"""Rewrites the graph of a typed operator into one that is cheaper, or simpler to translate."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

from tpcc.formula.operators import Map, MatrixProduct, Part, Reduction
from tpcc.formula.vectors import Applied, Constants, Param, Vector
from tpcc.machine.lowering import Machine
from tpcc.operators.graph import rebuilt
from tpcc.operators.kinds import is_complex
from tpcc.rules.lists import is_computed
from tpcc.rules.operators.short_lists import by_elements
from tpcc.rules.operators.symmetry import by_half_spectra

# The reciprocal of a power of two up to this one is exact in a float too.
_LARGEST_EXACT_DIVISOR = 1 << 100


def simplified(result: Vector, machine: Machine) -> Vector:
    result = rebuilt(result, lambda vector: by_elements(_simpler(vector, machine)))
    # A user who names an algorithm or a radix means it for the F that is written.
    keeps_transforms = machine.has_pin or machine.as_written
    if keeps_transforms or not machine.dtype.arithmetic.has_complex_numbers:
        return result
    return by_half_spectra(result)


def _simpler(vector: Vector, machine: Machine) -> Vector:
    match vector:
        case Applied(matrix, operand) if is_computed(vector, machine):
            return MatrixProduct(_simpler(operand, machine), matrix, is_complex=is_complex(vector))
        case Param(conjugated=True):
            plain = replace(vector, conjugated=False)
            return Map("conj", (plain,), len(plain), is_complex=True) if is_complex(plain) else plain
        case Map("div", (dividend, Constants((int(divisor),)))) if _has_exact_reciprocal(divisor):
            return replace(vector, function="mul", operands=(dividend, Constants((Fraction(1, divisor),))))
        case Reduction(operand, function) if len(operand) == 1:
            return Constants((0,)) if function == "argmax" else operand
        case Part(operand, indices) if len(indices) == 1:
            return replace(vector, indices=range(indices.start, indices.start + 1))
    return vector


def _has_exact_reciprocal(divisor: int) -> bool:
    return 1 < divisor <= _LARGEST_EXACT_DIVISOR and divisor.bit_count() == 1

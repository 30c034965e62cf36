"""Warnings for fixed point: of results that do not fit y, and of values on the way that fit no lanes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from decimal import ROUND_CEILING, Context
from math import ceil, isfinite

import numpy as np

from tpcc.errors import Error
from tpcc.formula.fields import Array
from tpcc.formula.interpreter import Interpreter, field_for
from tpcc.formula.structure import params_in, transpose
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import Options
from tpcc.syntax.equality import affordable_operations

# Taps that add up to 1 only to a few digits saturate by a unit or two, which is no fault.
_TOLERATED = 1.001
_ROWS_TRIED, _CLIMBS = 16, 3
_MOST_ELEMENTS = 1 << 21


def saturation_warnings(definitions: Sequence[KernelDefinition], options: Options) -> Iterator[str]:
    """The gain of a formula with params is the caller's to know."""
    for definition in definitions:
        if not definition.dtype.is_fixed or params_in(definition.formula):
            continue
        own = definition.dtype.scalar.numpy_name
        x_scale, y_scale = (np.iinfo(samples or own).max + 1 for samples in (options.x_type, options.y_type))
        try:
            affordable_operations(definition.formula, 1, "check")
        except Error:
            continue
        with np.errstate(all="ignore"):
            gain = _largest_gain(definition) * x_scale / y_scale
        if gain > _TOLERATED and isfinite(gain):
            scale = _scale_text(gain)
            yield (
                f"{_subject(definition)} has a gain of {scale}, so y saturates for some x in range; "
                f"to prevent that, write (...) / {scale}"
            )


def precision_warnings(definitions: Sequence[KernelDefinition], errors: Sequence[float]) -> Iterator[str]:
    for definition, error in zip(definitions, errors, strict=False):
        if error > 1:
            yield (
                f"{_subject(definition)} may err by about {error:.2g} units of the last place, since the "
                "bounds on its values on the way are far larger than y; scale it down, or take floats"
            )


def _subject(definition: KernelDefinition) -> str:
    return f"{definition.place}: {definition.label}" if definition.place else definition.label


def _scale_text(gain: float) -> str:
    least = gain * (1 - 1e-9)
    if gain < 1e15 and (gain >= 100 or ceil(least) - gain < 1e-6):
        return str(ceil(least))
    return f"{Context(prec=3, rounding=ROUND_CEILING).create_decimal(least).normalize():g}"


def _largest_gain(definition: KernelDefinition) -> float:
    """The largest sum of moduli that it finds in a row. Some x reaches it, so the warning is never false."""
    formula, interpreter = definition.formula, Interpreter(field_for(None))
    transposed, (gives, takes) = transpose(formula), definition.shape
    room = max(1, _MOST_ELEMENTS // max(formula.shape))

    def rows_of(numbers: Sequence[int]) -> Array:
        units = np.zeros((len(numbers), formula.rows))
        units[range(len(numbers)), numbers] = 1
        return interpreter.apply(transposed, units)

    if gives < formula.rows:
        # An output of a stream adds up one row from each of several calls.
        calls = -(-formula.rows // gives)
        gains = [0.0]
        for first in dict.fromkeys([0, gives // 2, gives - 1]) if calls <= room else ():
            total = np.zeros(formula.cols + calls * takes, complex)
            for age, row in enumerate(rows_of(range(first, formula.rows, gives))):
                total[(calls - age) * takes :][: formula.cols] += row
            gains.append(float(np.abs(total).sum()))
        return max(gains)
    count = (
        formula.rows if formula.rows * max(formula.shape) <= _MOST_ELEMENTS // 16 else min(room, _ROWS_TRIED)
    )
    numbers, gain = sorted({i * (formula.rows - 1) // max(1, count - 1) for i in range(count)}), 0.0
    # Hager's method: the x that suits one row best shows which row may be larger still.
    for _ in range(_CLIMBS):
        rows = rows_of(numbers)
        gain = max(gain, float(np.abs(rows).sum(axis=1).max()))
        results = interpreter.apply(formula, np.exp(-1j * np.angle(rows)))
        numbers = sorted(set(np.abs(results).argmax(axis=1).tolist()))
    return gain

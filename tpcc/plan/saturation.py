"""Warns if a fixed-point result may not fit y, or if intermediate values are too large for any lane."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from decimal import ROUND_CEILING, Context
from math import ceil, isfinite

import numpy as np

from tpcc.formula.structure import params_in
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import Options
from tpcc.plan.row_sums import Bounds, largest_row_sum, row_sum_bound, stream_row_sum

# Taps that add up to 1 only to a few digits saturate by a unit or two, which is no fault.
_TOLERATED = 1.001
# The relative rounding error that a gain itself may have.
_GAIN_ERROR = 1e-9
# Below this, every digit of a whole double is significant.
_LARGEST_WRITTEN_IN_FULL = 1e15


def saturation_warnings(definitions: Sequence[KernelDefinition], options: Options) -> Iterator[str]:
    """Skips formulas with params, whose gain is not known until run time."""
    for definition in definitions:
        if not definition.dtype.arithmetic.follows_ranges or params_in(definition.formula):
            continue
        own = definition.dtype.scalar.numpy_name
        x_scale = np.iinfo(options.x_type or own).max + 1
        y_scale = np.iinfo(options.y_type or own).max + 1
        with np.errstate(all="ignore"):
            gain = _gain(definition, x_scale / y_scale)
        if finding := _finding(gain):
            yield f"{_subject(definition)} {finding}"


def _finding(gain: Bounds) -> str | None:
    # Prefer a sum that some row really has, since the upper bound may be far too large.
    value = gain.reached or gain.most
    # An infinite gain only means that no bound was found.
    if not (isfinite(value) and value > _TOLERATED):
        return None
    scale = _scale_text(value)
    advice = f"to prevent that, write (...) / {scale}"
    if not gain.reached:
        return f"has a gain of at most {scale}, so y may saturate for some x in range; {advice}"
    if gain.most <= gain.reached * _TOLERATED:
        return f"has a gain of {scale}, so y saturates for some x in range; {advice}"
    return (
        f"has a gain of {scale} in the rows that were tried, so y saturates for some x in range; "
        f"write (...) / {scale}, but that is a lower bound, and other rows may need more"
    )


def _gain(definition: KernelDefinition, of_samples: float) -> Bounds:
    """`of_samples` is the range of the integers in x, divided by that of those in y."""
    formula = definition.formula
    gives, takes = definition.shape
    carries_results = gives < formula.rows
    if carries_results:
        found = stream_row_sum(formula, gives, takes)
    elif (bound := row_sum_bound(formula)) * of_samples <= _TOLERATED:
        # The quick bound already rules out a warning, so the slow search is not needed.
        found = Bounds(0, bound)
    else:
        found = largest_row_sum(formula)
    return Bounds(found.reached * of_samples, found.most * of_samples)


def precision_warnings(definitions: Sequence[KernelDefinition], errors: Sequence[float]) -> Iterator[str]:
    """`errors` is empty where no code was generated, as in `tpcc check`."""
    for definition, error in zip(definitions, errors, strict=False):
        if error > 1:
            yield (
                f"{_subject(definition)} may err by about {error:.2g} units of the last place, since the "
                "bounds on its values on the way are far larger than y; scale it down, or take floats"
            )


def _subject(definition: KernelDefinition) -> str:
    return f"{definition.place}: {definition.label}" if definition.place else definition.label


def _scale_text(gain: float) -> str:
    """The gain rounded up: 1.234 gives 1.24, and 1234.5 gives 1235. But 8.000000000001 gives 8."""
    if gain < _LARGEST_WRITTEN_IN_FULL:
        # Without the cap of 0.25, the tolerance would pass 1/2 for a large gain, and round it down.
        is_whole = abs(gain - round(gain)) < min(_GAIN_ERROR * gain, 0.25)
        if is_whole:
            return str(round(gain))
        if gain >= 100:  # The whole part already has three digits.
            return str(ceil(gain))
    rounded_up = Context(prec=3, rounding=ROUND_CEILING).create_decimal(gain * (1 - _GAIN_ERROR))
    return f"{rounded_up.normalize():g}"

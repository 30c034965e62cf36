"""Decides whether two operators are the same function, by applying both to seeded random vectors."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from tpcc import limits
from tpcc.formula.fields import Array
from tpcc.formula.inspection import map_params
from tpcc.formula.interpreter import field_for
from tpcc.formula.nodes import Formula
from tpcc.formula.operators import Operator
from tpcc.formula.vectors import Param, Vector
from tpcc.operators.kinds import typed
from tpcc.operators.meaning import OperatorInterpreter, Values
from tpcc.syntax import algebra, equality
from tpcc.syntax.equality import Difference

# Operators may agree on some vectors and not on others. So each trial has a scale.
_SCALES = (1.0, 1.0, 1.0, 0.01, 8.0)
# This trial has no negative elements, for which a logarithm would give only NaN.
_POSITIVE_TRIAL = 1
_VECTORS_IN_A_TRIAL = 16
_MOST_BATCH_VALUES = 2**14
_MODULAR_TRIALS = 40
# Further runs change the data by this share, and so show how far rounding can move each result.
_NUDGE = 2.0**-48
_NUDGED_RUNS = 2
# The sides may differ by this multiple of what a nudge does to a result.
_TIMES_ROUNDING = 100


def operator_difference(
    left: Formula,
    right: Formula,
    modulus: int | None,
    is_complex: bool,
    real_params: Collection[str] = (),
    budget: limits.Budget | None = None,
) -> Difference | None:
    """None if the sides are equal. `is_complex` is for plain arguments that neither side declares."""
    if left.shape != right.shape:
        return equality.size_difference(left, right)
    sides = [algebra.as_one_operator(side) for side in (left, right)]
    lengths = [[len(each) for each in side.inputs] for side in sides]
    if lengths[0] != lengths[1]:
        return Difference(
            f"the sizes of the arguments are {lengths[0]} on the left and {lengths[1]} on the right"
        )
    if not modulus:
        sides = _typed_alike(sides, is_complex, real_params)
    batch = max(1, min(_VECTORS_IN_A_TRIAL, _MOST_BATCH_VALUES // max(left.shape)))
    trials = [1.0] * _MODULAR_TRIALS if modulus else _SCALES
    runs_per_trial = 1 if modulus else 1 + _NUDGED_RUNS
    equality.pay_for_check(sides, batch, len(trials) * runs_per_trial, budget)
    params = equality.params_of(sides)
    random = np.random.default_rng(0)
    for trial, scale in enumerate(trials):
        values = {
            name: equality.draw(random, param.shape, modulus, param.kind == "real")
            for name, param in sorted(params.items())
        }
        xs = [equality.draw(random, (batch, len(x)), modulus, not x.is_complex) for x in sides[0].inputs]
        if trial == _POSITIVE_TRIAL and not modulus:
            values, xs = {name: abs(value) for name, value in values.items()}, [abs(x) for x in xs]
        if modulus:
            interpreter = OperatorInterpreter(field_for(modulus), values)
            ours, theirs = (interpreter.apply(side, xs) for side in sides)
            found = equality.residue_gap(ours != theirs, modulus)
        else:
            scaled = [scale * x for x in xs]
            with np.errstate(all="ignore"):
                found = _floating_gap(_WithPeak(field_for(None), values), sides, scaled, random)
        if found:
            return Difference(found)
    return None


def _typed_alike(sides: Sequence[Operator], is_complex: bool, real_params: Collection[str]) -> list[Operator]:
    """An argument is real if either side declares it so. Otherwise a side's `complex` holds for both."""

    def resolved(param: Param) -> Param:
        if param.kind != "plain":
            return param
        return replace(param, kind="real" if param.name in real_params else "complex")

    are_complex = []
    for pair in zip(*(side.inputs for side in sides), strict=True):
        kinds = {each.kind for each in pair}
        are_complex.append("real" not in kinds and (is_complex or "complex" in kinds))
    return [typed(map_params(side, resolved), are_complex) for side in sides]


class _WithPeak(OperatorInterpreter):
    peak = 0.0
    """The largest finite magnitude so far."""

    def value(self, vector: Vector, values: Values) -> Array:
        found = super().value(vector, values)
        self.peak = max(self.peak, _largest_finite(found))
        return found


def _largest_finite(numbers: Array) -> float:
    return float(abs(numbers[np.isfinite(numbers)]).max(initial=0))


def _floating_gap(
    interpreter: _WithPeak,
    sides: Sequence[Operator],
    xs: Sequence[Array],
    random: np.random.Generator,
) -> str | None:
    """NaN equals NaN. An element may differ by the tolerance, and by what rounding can do to it."""
    ours, theirs = results = [interpreter.apply(side, xs) for side in sides]
    are_finite = np.isfinite(ours) & np.isfinite(theirs)
    size = np.maximum(np.maximum(abs(ours), abs(theirs)), max(abs(x).max() for x in xs))
    rounding = np.zeros(ours.shape)
    for _ in range(_NUDGED_RUNS):
        nudged = [x * (1 + _NUDGE * random.standard_normal(x.shape)) for x in xs]
        for side, result in zip(sides, results, strict=True):
            rounding = np.fmax(rounding, _TIMES_ROUNDING * abs(interpreter.apply(side, nudged) - result))
    # By chance, the nudges may not move an element. So each element may also differ as far as any other
    # has moved. That is capped, since a jump in one, such as from π to −π, must not excuse the rest.
    of_others = min(_largest_finite(rounding), equality.TOLERANCE * interpreter.peak)
    allowed = np.fmax(equality.TOLERANCE * size, np.fmax(rounding, of_others))
    are_same = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
    differs = ~np.where(are_finite, abs(ours - theirs) <= allowed, are_same)
    if not differs.any():
        return None
    row, index = np.argwhere(differs)[0]
    left, right = ours[row, index], theirs[row, index]
    return f"for some arguments, element {index} is {left:.12g} on the left and {right:.12g} on the right"

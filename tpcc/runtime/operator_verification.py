"""Runs an operator's C, and asks whether each scalar of y is among the values that rounding allows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from math import ceil
from typing import NamedTuple, cast

import numpy as np

from tpcc.formula.interpreter import field_for
from tpcc.formula.operators import Operator
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.short_floats import rounded, widened
from tpcc.kernel.signature import Operand, Signature
from tpcc.operators.meaning import OperatorInterpreter
from tpcc.operators.tolerance import sets
from tpcc.operators.tolerance.graph import allowed_results
from tpcc.operators.tolerance.maps import as_parts
from tpcc.operators.tolerance.reductions import total
from tpcc.runtime.arrays import Array, ContractBroken, array_dtype, as_numbers
from tpcc.runtime.library import LoadedKernel
from tpcc.runtime.operator_inputs import argument_values, param_values
from tpcc.runtime.sensitivity import norm
from tpcc.runtime.trials import Verdict, WindowedMatrix, results_of

# Each of the two trials has vectors of about this many elements in all.
_ELEMENTS_TO_TRY = 1 << 14
_FEWEST_VECTORS, _MOST_VECTORS = 2, 26
# A kernel is not verified if less than this share of y is decided, in the sense of `_is_decided`.
_LEAST_DECIDED = 0.02


class _Trial(NamedTuple):
    """The calls on one set of params."""

    arguments: list[Array]
    params: Mapping[str, Array]
    exact: Array
    """The axes are the call, the element of y, and its part."""
    has_data: Array
    """Which calls see more than zeros. Only those count toward the share of y that is decided."""
    allowed: Array = sets.NOTHING
    """Sets, in the shape of `exact`. Residues need none."""
    is_decided: Array = np.array(True)


class OperatorReference:
    """Works out the data and the allowed results once, so that a tuner can try many kernels on them."""

    def __init__(self, definition: KernelDefinition, signature: Signature, seed: int = 0) -> None:
        self._operator, self._signature = cast("Operator", definition.formula), signature
        self._dtype, self._windows = definition.dtype, WindowedMatrix(definition)
        self._vectors = max(1, _ELEMENTS_TO_TRY // max(self._operator.shape))
        generator = np.random.default_rng(seed)
        with np.errstate(all="ignore"):
            self._trials = [self._trial(generator, number) for number in (0, 1)]

    def _trial(self, generator: np.random.Generator, number: int) -> _Trial:
        signature, modulus = self._signature, self._dtype.arithmetic.modulus
        # In the second trial the real params are positive, as weights and floors often must be.
        params = {param.name: param_values(param, generator, number == 1) for param in signature.params}
        arguments = [self._values(operand, generator, number) for operand in signature.arguments]
        numbers = [as_numbers(*each) for each in zip(arguments, signature.arguments, strict=True)]
        windows = [self._windows.windows(each)[: len(each)] for each in numbers]
        has_data = np.asarray(np.any([each.any(axis=1) for each in windows], axis=0))
        # The calls that see only zeros share the evaluation of the first of them.
        first_without_data = np.argmin(has_data)
        sharing = np.where(has_data, np.arange(len(has_data)), first_without_data)
        evaluated, result_of_call = np.unique(sharing, return_inverse=True)
        # A vector of the graph takes some hundred bytes for each element, so long ones go a few at a time.
        groups = np.split(evaluated, range(self._vectors, len(evaluated), self._vectors))

        def in_groups(evaluate: Callable[[list[Array]], Array]) -> Array:
            return np.concatenate([evaluate([each[group] for each in windows]) for group in groups])

        interpreter = OperatorInterpreter(field_for(modulus, extended=True), params)
        results = in_groups(lambda x: as_parts(interpreter.apply(self._operator, x)))
        exact = self._each_y(results, result_of_call, 0, partial(np.sum, axis=0))
        if modulus:
            return _Trial(arguments, params, exact % modulus, has_data)
        limits = np.finfo(self._dtype.scalar.numpy_name)
        results = in_groups(lambda x: allowed_results(self._operator, x, params, limits))
        allowed = self._each_y(results, result_of_call, sets.ZERO, partial(total, limits=limits))
        is_decided, stored = _is_decided(allowed, float(limits.eps)), self._as_stored(allowed)
        if signature.y.samples:
            is_decided |= stored["low"] == stored["high"]
        return _Trial(arguments, params, exact, has_data, stored, is_decided)

    def _values(self, operand: Operand, generator: np.random.Generator, trial: int) -> Array:
        """The vectors of one argument. The second trial goes on with the patterns that the first has left."""
        count = min(_MOST_VECTORS, max(_FEWEST_VECTORS, self._vectors))
        if not self._signature.is_stream:
            return argument_values(operand, generator, count, trial * count, is_stream=False)
        # The blocks keep their pattern until they have filled a window and the carry.
        rounds = self._windows.lasts + 1
        patterns = max(1, min(count, 4 * count // rounds))
        draw = partial(argument_values, operand, generator, patterns, trial * patterns, is_stream=True)
        blocks = np.stack([draw() for _ in range(rounds)], axis=1).reshape(patterns * rounds, -1)
        # A long carry needs many calls. Most of them get zeros, which cost no evaluation.
        blocks[4 * count + self._windows.looks_back :] = 0
        return blocks

    def _each_y(
        self, results: Array, result_of_call: Array, zero: Array | int, add: Callable[[Array], Array]
    ) -> Array:
        """The y of each call. In a stream, that adds up the overlapping results of this and earlier calls."""
        gives, (count, rows, parts) = self._signature.y.elements, results.shape
        ages = np.arange(ceil(rows / gives))
        # The extra result, all zeros, stands for the calls before the first.
        padded = np.full((count + 1, len(ages) * gives, parts), zero, results.dtype)
        padded[:count, :rows] = results
        blocks = padded.reshape(count + 1, len(ages), gives, parts)
        sources = np.concatenate([result_of_call, np.full(len(ages), count)])
        return np.stack([add(blocks[sources[call - ages], ages]) for call in range(len(result_of_call))])

    def _as_stored(self, allowed: Array) -> Array:
        """Rounding to y's samples keeps the order of numbers, so it takes a set's ends to the new ends."""
        y = self._signature.y
        if not y.samples:
            return allowed
        stored = allowed.copy()
        if y.scalar.is_short_float:
            for end in sets.ENDS:
                stored[end] = widened(rounded(allowed[end], y.scalar), y.scalar)
            return stored
        limits = np.iinfo(array_dtype(y))
        for end in sets.ENDS:
            stored[end] = np.clip(np.rint(allowed[end]), limits.min, limits.max)
        stored = np.where(sets.has_numbers(allowed), stored, sets.NOTHING)
        stored["nan"] = False
        # NaN is stored as 0.
        return sets.union(stored, np.where(allowed["nan"], sets.ZERO, sets.NOTHING))

    def verdict(self, kernel: LoadedKernel) -> Verdict:
        try:
            results = [results_of(kernel, trial.arguments, trial.params) for trial in self._trials]
        except ContractBroken as fault:
            return Verdict(False, f"it {fault}")
        if self._dtype.arithmetic.is_exact:
            return self._exact_verdict(results)
        with np.errstate(all="ignore"):
            return self._floating_verdict(results)

    def _exact_verdict(self, results: list[list[Array]]) -> Verdict:
        wrong = size = 0
        for trial, ys in zip(self._trials, results, strict=True):
            wrong += max(int(np.count_nonzero(y != trial.exact[..., 0].astype(y.dtype))) for y in ys)
            size += trial.exact.size
        return Verdict(not wrong, f"{wrong} of {size} values differ" if wrong else "exact")

    def _floating_verdict(self, results: list[list[Array]]) -> Verdict:
        tiny = float(np.finfo(self._dtype.scalar.numpy_name).tiny)
        errors: list[float] = []
        decided = size = 0
        for trial, ys in zip(self._trials, results, strict=True):
            found = as_parts(as_numbers(np.stack(ys), self._signature.y))
            is_wrong = ~sets.holds(trial.allowed, found, slack=tiny)
            if is_wrong.any():
                return Verdict(False, _first_fault(found, trial.allowed, is_wrong))
            errors += _relative_errors(found[0], trial.exact, trial.is_decided & ~sets.has_gap(trial.allowed))
            decided += int(trial.is_decided[trial.has_data].sum())
            size += trial.is_decided[trial.has_data].size
        share = f"{100 * decided // size}% of y is decided"
        if decided < _LEAST_DECIDED * size:
            return Verdict(False, f"only {share}: the rest depends on rounding, or on an infinity or a NaN")
        if self._signature.y.samples or not errors:
            return Verdict(True, f"within rounding; {share}", 0.0)
        # At a few scales the terms cancel, and the relative error is large. The median leaves those out.
        error, epsilon = float(np.median(errors)), self._dtype.arithmetic.epsilon
        return Verdict(True, f"error {error:.2e} ({error / epsilon:.3g} eps); {share}", error / epsilon)


def _is_decided(allowed: Array, epsilon: float) -> Array:
    """Whether a set fixes a third of the type's digits. A set with a gap may do so on each of its sides."""
    low, high = allowed["low"], allowed["high"]
    width = np.where(low < high, high - low, 0)
    width = np.where(sets.has_gap(allowed), width - (allowed["gap_end"] - allowed["gap_start"]), width)
    # An element near 0 is measured against the others of its vector.
    sure_size = np.nan_to_num(np.maximum(0, np.maximum(low, -high)), posinf=0)
    size = np.maximum(np.maximum(np.abs(low), np.abs(high)), sure_size.mean(axis=(1, 2), keepdims=True))
    is_narrow = np.isfinite(width) & (width <= np.cbrt(epsilon) * size)
    is_true_or_false = (low == 0) & (high == 1)
    return np.where(allowed["nan"], ~sets.has_numbers(allowed), is_narrow & ~is_true_or_false)


def _relative_errors(found: Array, exact: Array, is_counted: Array) -> list[float]:
    """In L2, for each call that has finite results other than 0."""
    is_counted = is_counted & np.isfinite(found) & np.isfinite(exact)
    gaps, values = np.where(is_counted, found - exact, 0), np.where(is_counted, exact, 0)
    return [norm(gap) / size for gap, size in zip(gaps, map(norm, values), strict=True) if size]


def _first_fault(found: Array, allowed: Array, is_wrong: Array) -> str:
    way, call, element, part = np.argwhere(is_wrong)[0]
    name = f"y[{element}]" if allowed.shape[-1] == 1 else f"{('real', 'imag')[part]}(y[{element}])"
    count = f"{np.count_nonzero(is_wrong[way])} of {allowed.size} values"
    value, right = float(found[way, call, element, part]), sets.described(allowed[call, element, part])
    return f"{count} are off by more than rounding explains: {name} is {value!r}, not {right}"

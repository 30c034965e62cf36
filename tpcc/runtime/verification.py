"""Runs a kernel's C against the meaning of its formula."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from tpcc.backends.c.kernel import KernelCode
from tpcc.formula.interpreter import apply, reference
from tpcc.formula.operators import Operator
from tpcc.kernel.arithmetic import FixedPoint, Modular
from tpcc.kernel.short_floats import past_rounding, rounded, widened
from tpcc.kernel.signature import Operand, Signature
from tpcc.lower.precision import expected_error
from tpcc.runtime.arrays import Array, ContractBroken, array_dtype, as_numbers, random_values
from tpcc.runtime.library import LoadedKernel
from tpcc.runtime.sensitivity import norm, sensitivity
from tpcc.runtime.trials import Verdict, WindowedMatrix, results_of

TOLERANCE = 50
"""In units of ε, relative to y, or to the formula's sensitivity to rounding where that is greater."""

# A short kernel gets several random vectors, with about this many elements in all.
_ELEMENTS_TO_TRY = 1024
_MOST_VECTORS = 16
# The largest factor by which x is scaled up to fill the range of y's integers.
_MOST_GAIN = 1e12
# For a y of short floats, x is scaled to keep the rms of y below this. The largest float16 is 65504.
_LARGEST_SHORT_RMS = 4096
# For fixed point. The rms error may be one unit, or this multiple of what the compiler expects.
_RMS_TOLERANCE = 2
# The worst single error may be this multiple of the allowed rms error.
_PEAK_OVER_RMS = 16


def verify(code: KernelCode, kernel: LoadedKernel, seed: int = 0) -> Verdict:
    if isinstance(code.definition.formula, Operator):
        from tpcc.runtime.operator_verification import OperatorReference

        return OperatorReference(code.definition, kernel.signature, seed).verdict(kernel)
    signature, matrix = kernel.signature, WindowedMatrix(code.definition)
    generator = np.random.default_rng(seed)
    longer_side = max(signature.x.elements, signature.y.elements)
    # At least two vectors: the second shows whether a call spoils the work area for the next.
    count = max(2, min(_MOST_VECTORS, _ELEMENTS_TO_TRY // longer_side))
    x = random_values(signature.x, generator, (count,))
    params = {param.name: random_values(param, generator) for param in signature.params}
    arithmetic = signature.dtype.arithmetic
    if isinstance(arithmetic, Modular):
        # Sums are reduced only when they might overflow. A vector of the largest residue tests those bounds.
        x = np.vstack([x, np.full_like(x[:1], arithmetic.values[-1])])
    elif isinstance(arithmetic, FixedPoint):
        x = _for_fixed_point(x, signature, matrix, params)
    elif signature.y.samples:
        x = _to_fill_y(x, signature, matrix, params)
    try:
        # A stream also gets blocks of zeros, until the last input has had all its effect.
        results = results_of(kernel, [np.pad(x, [(0, matrix.lasts), (0, 0)])], params)
    except ContractBroken as fault:
        return Verdict(False, f"it {fault}")
    if isinstance(arithmetic, Modular):
        return _exact_verdict(matrix, results, x, params, arithmetic.modulus)
    if isinstance(arithmetic, FixedPoint):
        return _fixed_verdict(code, matrix, results, x, params)
    with np.errstate(all="ignore"):
        return _floating_verdict(code, matrix, results, as_numbers(x, signature.x), params)


def _rms(values: Array) -> float:
    return np.float64(norm(values) / np.sqrt(values.size))


def _to_fill_y(x: Array, signature: Signature, matrix: WindowedMatrix, params: Mapping[str, Array]) -> Array:
    """x, scaled so that most results lie within the range of y's type. Some integers saturate."""
    results = apply(matrix.formula, matrix.windows(as_numbers(x, signature.x)), params)
    typical = _rms(results)
    if signature.y.scalar.is_short_float:
        # Few results should overflow or be subnormal, which would hide their errors.
        wanted = np.clip(typical, 1, _LARGEST_SHORT_RMS)
    else:
        # The rms of y becomes half of its largest value.
        wanted = np.iinfo(array_dtype(signature.y)).max / 2
    factor = wanted / typical if 0 < typical < np.inf else 1
    if signature.x.scalar.is_short_float:
        factor = np.clip(factor, 1 / _LARGEST_SHORT_RMS, _LARGEST_SHORT_RMS)
        return rounded(widened(x, signature.x.scalar) * factor, signature.x.scalar)
    if signature.x.samples:
        # Integer samples cannot grow, and they must not all round to 0: they keep a range of ±2.
        factor = np.clip(factor, 2 / np.iinfo(x.dtype).max, 1)
    return np.asarray(x * min(factor, _MOST_GAIN)).astype(x.dtype)


def _for_fixed_point(
    x: Array, signature: Signature, matrix: WindowedMatrix, params: Mapping[str, Array]
) -> Array:
    """Noise that seldom saturates y, and then two vectors of the type's extremes."""
    limits = np.iinfo(x.dtype)
    typical = _rms(_exact_units(signature, matrix, x, params, len(x))) or 1
    largest_y = np.iinfo(array_dtype(signature.y)).max
    # The rms of y becomes at most a third of its largest value. x keeps a range of at least ±2.
    factor = min(1, largest_y / 3 / typical)
    noise = np.rint(x * max(factor, 2 / limits.max))
    is_odd = x[0] % 2  # A random choice for each element.
    either_extreme = np.where(is_odd, limits.min, limits.max)
    is_signed = limits.min < 0
    largest_size = np.full_like(x[0], limits.min if is_signed else limits.max)
    return np.vstack([noise, either_extreme, largest_size]).astype(x.dtype)


def _exact_units(
    signature: Signature, matrix: WindowedMatrix, x: Array, params: Mapping[str, Array], calls: int
) -> Array:
    """The scalars of y in units of the last place, before they are rounded or saturated."""
    numbers = {param.name: as_numbers(params[param.name], param) for param in signature.params}
    windows = matrix.windows(as_numbers(x, signature.x))
    y = matrix.overlap_add(apply(matrix.formula, windows, numbers), calls)
    return np.asarray(_as_scalars(y, signature.dtype.is_complex) / signature.dtype.arithmetic.epsilon)


def _as_scalars(values: Array, is_complex: bool) -> Array:
    """Complex numbers become re, im pairs along the last axis."""
    return np.ascontiguousarray(values).view(np.float64) if is_complex else values.real


def _fixed_verdict(
    code: KernelCode, matrix: WindowedMatrix, results: list[Array], x: Array, params: Mapping[str, Array]
) -> Verdict:
    limits = np.iinfo(results[0].dtype)
    exact = _exact_units(code.signature, matrix, x, params, len(results[0]))
    gaps = np.abs(np.stack(results) - np.clip(exact, limits.min, limits.max))
    # The axes of `gaps` are the way to call, the vector and the scalar.
    # The last two vectors of x are the extremes, which count only toward the worst error.
    error = float(np.sqrt(np.square(gaps[:, : len(x) - 2]).mean()))
    worst = float(gaps.max())
    estimate = max(expected_error(derivation.program) for derivation in code.derivations)
    allowed = max(1, _RMS_TOLERANCE * estimate)
    summary = f"error {error:.2f} units of the last place rms, and at most {worst:.1f}"
    if error <= allowed and worst <= _PEAK_OVER_RMS * allowed:
        if error > 1:
            summary += ", as expected from this formula's range"
        return Verdict(True, summary, error)
    return Verdict(False, f"{summary}, more than rounding explains", error)


def _exact_verdict(
    matrix: WindowedMatrix, results: list[Array], x: Array, params: Mapping[str, Array], modulus: int
) -> Verdict:
    products = apply(matrix.formula, matrix.windows(x), params, modulus)
    expected = (matrix.overlap_add(products, len(results[0])) % modulus).astype(results[0].dtype)
    wrong = max(int(np.count_nonzero(y != expected)) for y in results)
    return Verdict(not wrong, f"{wrong} of {expected.size} values differ" if wrong else "exact")


def _floating_verdict(
    code: KernelCode, matrix: WindowedMatrix, results: list[Array], x: Array, params: Mapping[str, Array]
) -> Verdict:
    dtype, y_side = code.definition.dtype, code.signature.y
    limits = np.finfo(dtype.name)
    epsilon = dtype.arithmetic.epsilon
    x = matrix.windows(x).astype(np.complex128)
    params = {name: values.astype(np.result_type(values, np.float64)) for name, values in params.items()}
    # The reference must be more precise than the kernel. For floats, one array of doubles is enough.
    # For doubles there are two: the nearest doubles, and the remainder that they leave.
    is_single = dtype.scalar.bits <= 32
    exact = [apply(matrix.formula, x, params)] if is_single else reference(matrix.formula, x, params)
    expected, *remainder = (matrix.overlap_add(part, len(results[0])) for part in exact)
    is_in_range = np.abs(expected).max() <= limits.max  # False for NaN too.
    if not is_in_range:
        return Verdict(False, f"its results overflow {dtype.name}")
    # A short float may rightly overflow. `_past_rounding` judges that.
    is_short = y_side.scalar.is_short_float
    if any((np.isnan(as_numbers(y, y_side)) if is_short else ~np.isfinite(y)).any() for y in results):
        return Verdict(False, "it gives infinities or NaNs")

    gaps = (
        _past_rounding(y, expected, y_side) if y_side.samples else y - expected - sum(remainder)
        for y in results
    )
    distance, size = max(map(norm, gaps)), norm(expected)
    if size:
        error = distance / size / epsilon
        summary = f"error {error * epsilon:.2e} ({error:.3g} eps)"
    else:
        error = float("inf") if distance else 0.0
        summary = f"absolute error {distance:.2e}"
    if y_side.samples:
        summary += f" beyond the rounding to {y_side.samples.numpy_name if is_short else 'integers'}"
    if error <= TOLERANCE:
        return Verdict(True, summary, error)

    if distance <= TOLERANCE * epsilon * sensitivity(matrix.formula, x, params):
        return Verdict(True, f"{summary}, as expected from rounding in this formula", error)
    # `code.formula` is the formula after the rules, whose terms may cancel where the user's do not.
    # In a stream it is only one matrix of a chain, so it may not fit x. In a range it is only one tile.
    fits_x = code.formula.cols == x.shape[-1] and not code.definition.any_size
    # Such cancellation excuses only an error below 1% of y.
    may_be_excused = fits_x and distance < size / 100
    if may_be_excused and distance <= TOLERANCE * epsilon * sensitivity(code.formula, x, params):
        return Verdict(True, f"{summary}, as expected from rounding in this algorithm", error)
    return Verdict(False, f"{summary}, more than rounding explains", error)


def _past_rounding(y: Array, expected: Array, operand: Operand) -> Array:
    """The error of each sample in y, beyond what rounding and saturating the exact value explain."""
    scalars = _as_scalars(expected, operand.dtype.is_complex)
    if operand.scalar.is_short_float:
        return past_rounding(y, scalars, operand.scalar)
    limits = np.iinfo(y.dtype)
    saturated = np.clip(scalars, limits.min, limits.max)
    # Rounding to the nearest integer explains half a unit.
    return np.asarray(np.maximum(np.abs(y - saturated) - 0.5, 0))

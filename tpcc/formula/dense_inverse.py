"""Inverses by elimination: exact for small rational matrices and in prime fields, else to 64 bits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from math import gcd, lcm

import numpy as np

from tpcc.errors import Error
from tpcc.formula import scalars
from tpcc.formula.fields import Array, Field
from tpcc.formula.inspection import is_real, own_scalars
from tpcc.formula.interpreter import Interpreter, dense
from tpcc.formula.nodes import Formula, Mat
from tpcc.formula.printing import outline
from tpcc.formula.scalars import Scalar
from tpcc.formula.transforms import Circulant
from tpcc.formula.vectors import Constants
from tpcc.formula.wide_field import SCALAR_BITS, WIDE

# The most rows for elimination, for elimination in exact fractions, and for inverting a circulant by its DFT.
DENSE_LIMIT = 256
EXACT_LIMIT = 32
SPECTRAL_LIMIT = 2**16
_SHOWN_CHARACTERS = 40
# Exact elimination slows down as its fractions grow, so the bits of the determinant are limited.
_EXACT_BITS = 4096
_EPSILON = 2.0 ** (1 - SCALAR_BITS)
# An inverse whose relative error may be larger than this is refused.
_WORST_ACCURACY = 1e-9
# To invert Circulant(h, f) by a DFT, the taps are multiplied by weights whose sizes go from 1 to |f|.
# The rounding error grows by the ratio of the largest weight to the smallest, so that ratio is limited.
_WIDEST_WEIGHTS = 16

# Some fraction lies near any number, so an entry counts as rational only if a short fraction matches it.
_LARGEST_DENOMINATOR = 10**6
_LARGEST_NUMERATOR_TIMES_DENOMINATOR = 2**44

# Margins for rounding error.
_INTERPRETER_ERROR = 4 * _EPSILON  # Relative to the largest intermediate result.
_MATCH_ERROR = 8 * _EPSILON  # Relative to the entry that a fraction should match.
_NOISE_IN_MATRIX = 1024 * _EPSILON  # Relative to the smallest entry that is kept.
_NOISE_IN_INVERSE = 64 * _EPSILON  # Relative to the largest entry.


def _singular(modulus: int | None = None) -> Error:
    where = f" modulo {modulus}" if modulus else ""
    return Error(f"the matrix is singular{where}, so it has no inverse")


def _nearly_singular() -> Error:
    return Error("the matrix is singular, or too nearly so to invert")


def _eliminate(matrix: Array, one: object, field: Field) -> Array:
    """The inverse, by Gauss–Jordan with partial pivoting.

    It works in one array: once column i is eliminated, its storage holds a column of the inverse.
    """
    matrix, swaps = matrix.copy(), []
    for i in range(len(matrix)):
        real, imaginary = field.parts(matrix[i:, i])
        sizes = np.abs(real) + np.abs(imaginary)
        if not sizes.any():
            raise _singular()
        pivot = i + int(np.argmax(sizes))
        swaps.append((i, pivot))
        matrix[[i, pivot]] = matrix[[pivot, i]]
        column = matrix[:, i].copy()
        # Store column i of the identity here. The row operations turn it into a column of the inverse.
        matrix[:, i] = 0
        matrix[i, i] = one
        row = field.multiply(matrix[i], field.reciprocal(column[i : i + 1]))
        matrix = field.subtract(matrix, field.multiply(column[:, None], row))
        matrix[i] = row
    # Swapping rows of a matrix swaps the columns of its inverse, so that is undone.
    for i, pivot in reversed(swaps):
        matrix[:, [i, pivot]] = matrix[:, [pivot, i]]
    return matrix


def _inverse_modulo(matrix: Array, modulus: int) -> Array:
    """Gauss–Jordan on [matrix | I]. A pivot must be coprime to the modulus.

    If it is not, Euclid's algorithm combines its row with those below. Modulo 6, the entries 2 and 3 give 1.
    """
    n = len(matrix)
    rows = np.hstack([matrix, np.eye(n, dtype=np.int64)])
    for i in range(n):
        for other in range(i + 1, n):
            while rows[other, i] and gcd(int(rows[i, i]), modulus) > 1:
                rows[i] = (rows[i] - rows[i, i] // rows[other, i] * rows[other]) % modulus
                rows[[i, other]] = rows[[other, i]]
        if gcd(int(rows[i, i]), modulus) > 1:
            raise _singular(modulus)
        row = rows[i] * pow(int(rows[i, i]), -1, modulus) % modulus
        nonzero = np.flatnonzero(row)  # The other columns would not change.
        rows[:, nonzero] = (rows[:, nonzero] - np.outer(rows[:, i], row[nonzero])) % modulus
        rows[i] = row
    return rows[:, n:]


def _sizes(values: Array) -> Array:
    return np.abs(WIDE.nearest(values))


def _without_noise(values: Array, noise: Array | float) -> Array:
    parts = WIDE.real(values), WIDE.imaginary(values)
    for part in parts:
        part[_sizes(part) <= noise] = 0
    return WIDE.combine(*parts)


def _to_scalars(values: Array, real: bool) -> tuple[Scalar, ...]:
    return WIDE.scalars(WIDE.real(values) if real else values)


def _measured(formula: Formula) -> tuple[Array, float]:
    """The entries, and a bound on their rounding error, which grows with the largest value on the way."""
    if isinstance(formula, Mat):
        return np.array([WIDE.constants(row) for row in formula.entries]), 0.0
    interpreter = Interpreter(WIDE, track_peak=True)
    columns = interpreter.apply(formula, np.eye(formula.cols))
    return columns.T, _INTERPRETER_ERROR * interpreter.peak


def _recognized(matrix: Array, rounding: float) -> list[Scalar] | None:
    """The entries as exact fractions. None unless every entry is within rounding of a short fraction."""
    clean = _without_noise(matrix, rounding)
    sizes = _sizes(clean)
    if WIDE.has_imaginary_part(clean) or not sizes.any():
        return None
    # In a badly scaled matrix, what looks like rounding may be an entry that matters.
    largest_dropped = _sizes(WIDE.subtract(matrix, clean)).max()
    smallest_kept = sizes[sizes != 0].min()
    if largest_dropped > _NOISE_IN_MATRIX * smallest_kept:
        return None
    values: list[Scalar] = []
    for entry in clean.ravel():
        measured, _imaginary = WIDE.fractions(entry)
        short = measured.limit_denominator(_LARGEST_DENOMINATOR)
        is_close = abs(short - measured) <= _MATCH_ERROR * abs(measured)
        is_short = abs(short.numerator) * short.denominator <= _LARGEST_NUMERATOR_TIMES_DENOMINATOR
        if not (is_close and is_short):
            return None
        values.append(short)
    return values


def _rational_entries(formula: Formula, matrix: Array, rounding: float) -> list[Fraction] | None:
    """The exact entries, if exact elimination is possible and quick."""
    if formula.rows > EXACT_LIMIT:
        return None
    values = own_scalars(formula) if isinstance(formula, Mat) else _recognized(matrix, rounding)
    if values is None:
        return None
    exact = [Fraction(value) for value in values if isinstance(value, scalars.RATIONAL)]
    are_all_rational = len(exact) == matrix.size
    if not are_all_rational:
        return None
    rows = (exact[start : start + formula.cols] for start in range(0, len(exact), formula.cols))
    return exact if sum(map(_determinant_bits, rows)) <= _EXACT_BITS else None


def _determinant_bits(row: list[Fraction]) -> int:
    """About how many bits the row adds to the determinant, once it is scaled to whole numbers."""
    common_denominator = lcm(*(x.denominator for x in row))
    return max(x.numerator.bit_length() for x in row) + common_denominator.bit_length()


def numerical_inverse(a: Formula, modulus: int | None, before_dense: Callable[[Formula], None]) -> Formula:
    """The inverse of a circulant is a circulant again. Any other inverse is a dense matrix.

    `before_dense` is called before an elimination, and may refuse it by raising.
    """
    n = a.rows
    # Up to EXACT_LIMIT, a circulant goes through elimination, which may give exact fractions.
    is_spectral = not modulus and EXACT_LIMIT < n <= SPECTRAL_LIMIT
    if is_spectral and isinstance(a, Circulant) and _has_mild_weights(a):
        return _spectral_inverse(a)
    if n > DENSE_LIMIT:
        raise Error(
            f"this {n}×{n} matrix has no structure that inverts, and a dense inverse is limited to "
            f"{DENSE_LIMIT}×{DENSE_LIMIT}",
            hint=f"write {outline(a, _SHOWN_CHARACTERS)} as a product, tensor product or direct sum of "
            "matrices that invert; if the whole is orthogonal, use transpose",
        )
    before_dense(a)
    inverse = _dense_inverse(a, modulus)
    if isinstance(a, Circulant):
        # The inverse is a circulant too, and its taps are its first column.
        taps = Constants(tuple(row[0] for row in inverse.entries), place=a.place)
        return replace(a, taps=taps, is_rounded=inverse.is_rounded)
    return inverse


def _has_mild_weights(a: Circulant) -> bool:
    return 1 / _WIDEST_WEIGHTS <= abs(scalars.to_complex(a.f)) <= _WIDEST_WEIGHTS


def _dense_inverse(formula: Formula, modulus: int | None) -> Mat:
    n = formula.rows
    if modulus:
        residues = _inverse_modulo(dense(formula, modulus=modulus), modulus)
        return Mat(tuple(tuple(row) for row in residues.tolist()))
    with np.errstate(all="ignore"):
        matrix, rounding = _measured(formula)
        if not (np.isfinite(rounding) and np.isfinite(WIDE.nearest(matrix)).all()):
            raise Error("the entries of the matrix overflow")
        if exact := _rational_entries(formula, matrix, rounding):
            inverse = _eliminate(np.array(exact, object).reshape(n, n), Fraction(1), Field())
            return Mat(tuple(tuple(map(scalars.rational, row)) for row in inverse.tolist()))
        inverse = _eliminate(matrix, WIDE.constants([1])[0], WIDE)
        sizes = _sizes(inverse)
        # `rounding` is the root of a sum of n² squared errors, so one entry's error is about rounding / n.
        entry_errors = _EPSILON * _sizes(matrix) + rounding / n
        # Errors E in a matrix A change its inverse by about |A⁻¹|·|E|·|A⁻¹|.
        noise = sizes @ entry_errors @ sizes
        is_accurate = noise.max() < _WORST_ACCURACY * sizes.max()  # False for NaN too.
        if not is_accurate:
            raise _nearly_singular()
    # An entry becomes 0 only if it is within its own error, and also tiny beside the largest entry.
    inverse = _without_noise(inverse, np.minimum(noise, _NOISE_IN_INVERSE * sizes.max()))
    real = is_real(formula)
    return Mat(tuple(_to_scalars(row, real) for row in inverse), is_rounded=True)


def _powers(base: Scalar, count: int) -> Array:
    powers = WIDE.constants([1])
    while len(powers) < count:
        powers = np.concatenate((powers, WIDE.multiply(powers, WIDE.constants([base]))))
        base = scalars.multiply(base, base)
    return powers[:count]


def _spectral_inverse(a: Circulant) -> Circulant:
    """Weighting tap j by f^(j/n) gives a plain circulant, whose inverse has the reciprocal spectrum."""
    weights = _powers(scalars.principal_power(a.f, Fraction(1, a.rows)), a.rows)
    weighted_taps = WIDE.multiply(Interpreter(WIDE).entries(a.taps), weights)
    spectrum = WIDE.dft(weighted_taps[None, :, None])
    noise = _EPSILON * _sizes(spectrum).max()
    is_accurate = noise < _WORST_ACCURACY * _sizes(spectrum).min()  # False for NaN too.
    if not is_accurate:
        raise _nearly_singular()
    weighted_inverse = WIDE.inverse_dft(WIDE.reciprocal(spectrum)).ravel()
    taps = WIDE.multiply(weighted_inverse, WIDE.reciprocal(weights))
    taps = _without_noise(taps, _EPSILON * _sizes(taps).max())
    return replace(a, taps=Constants(_to_scalars(taps, is_real(a)), place=a.place), is_rounded=True)

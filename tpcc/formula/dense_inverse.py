"""Inverses by elimination: exact for small rational matrices and in prime fields, else in long double."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from math import lcm
from typing import Any

import numpy as np

from tpcc.errors import Error
from tpcc.formula import scalars
from tpcc.formula.fields import Array, ComplexField
from tpcc.formula.inspection import is_real, own_scalars
from tpcc.formula.interpreter import Interpreter, dense, entries
from tpcc.formula.nodes import Circulant, Formula, Mat
from tpcc.formula.scalars import Scalar
from tpcc.formula.vectors import Constants

DENSE_LIMIT = 256
EXACT_LIMIT = 32
SPECTRAL_LIMIT = 2**16
_EXACT_BITS = 4096
_EPSILON = float(np.finfo(np.longdouble).eps)
_WORST_ACCURACY = 1e-9


def _singular(modulus: int | None = None) -> Error:
    return Error(f"the matrix is singular{f' modulo {modulus}' if modulus else ''}, so it has no inverse")


def _nearly_singular() -> Error:
    return Error("the matrix is singular, or too nearly so to invert")


def _eliminate(matrix: Array, reciprocal: Callable[[Any], Any], modulus: int | None = None) -> Array:
    """Gauss–Jordan in place, with partial pivoting."""
    swaps = []
    for i in range(len(matrix)):
        pivot = i + int(np.argmax(np.abs(matrix[i:, i])))
        if matrix[pivot, i] == 0:
            raise _singular(modulus)
        swaps.append((i, pivot))
        matrix[[i, pivot]] = matrix[[pivot, i]]
        column = matrix[:, i].copy()
        matrix[:, i] = 0
        matrix[i, i] = 1
        row = matrix[i] * reciprocal(column[i])
        row = row % modulus if modulus else row
        matrix -= np.outer(column, row)
        matrix[i] = row
        if modulus:
            matrix %= modulus
    for i, pivot in reversed(swaps):
        matrix[:, [i, pivot]] = matrix[:, [pivot, i]]
    return matrix


def _without_noise(values: Array, noise: Any) -> Array:
    values = values.copy()
    values.real[np.abs(values.real) <= noise] = 0
    values.imag[np.abs(values.imag) <= noise] = 0
    return values


def _fraction(x: np.longdouble) -> Fraction:
    return Fraction(*x.as_integer_ratio())


def _to_scalars(values: Array, real: bool) -> tuple[Scalar, ...]:
    return tuple(scalars.from_parts(_fraction(z.real), 0 if real else _fraction(z.imag)) for z in values)


def _measured(formula: Formula) -> tuple[Array, float]:
    """The entries, and a bound on what larger values on the way have left in them as rounding."""
    field = ComplexField(extended=True)
    if isinstance(formula, Mat):
        return np.array([field.constants(row) for row in formula.entries]), 0.0
    interpreter = Interpreter(field, track_peak=True)
    return interpreter.apply(formula, np.eye(formula.cols)).T, 4 * _EPSILON * interpreter.peak


def _recognized(matrix: Array, rounding: float) -> list[Scalar] | None:
    """The short fractions that measured entries stand for, if all of them do."""
    clean = _without_noise(matrix, rounding)
    if clean.imag.any() or not clean.any():
        return None
    # In a badly scaled matrix, what looks like rounding may be an entry that matters.
    if np.abs(matrix - clean).max() > 1024 * _EPSILON * np.abs(clean[clean != 0]).min():
        return None
    values: list[Scalar] = []
    for measured in map(_fraction, clean.real.ravel()):
        short = measured.limit_denominator(10**6)
        if (
            abs(short - measured) > 8 * _EPSILON * abs(measured)
            or abs(short.numerator) * short.denominator > 2**44
        ):
            return None
        values.append(short)
    return values


def _rational_entries(formula: Formula, matrix: Array, rounding: float) -> list[Fraction] | None:
    """The exact entries, if exact elimination is possible and quick."""
    if formula.rows > EXACT_LIMIT:
        return None
    values = own_scalars(formula) if isinstance(formula, Mat) else _recognized(matrix, rounding) or ()
    exact = [Fraction(value) for value in values if isinstance(value, scalars.RATIONAL)]
    if len(exact) < matrix.size:
        return None
    # Cleared of its denominators, a row adds this many bits to the determinant.
    rows = (exact[start : start + formula.cols] for start in range(0, len(exact), formula.cols))
    bits = sum(
        max(x.numerator.bit_length() for x in row) + lcm(*(x.denominator for x in row)).bit_length()
        for row in rows
    )
    return exact if bits <= _EXACT_BITS else None


def numerical_inverse(a: Formula, modulus: int | None, before_dense: Callable[[Formula], None]) -> Formula:
    """A circulant for a circulant, else a dense matrix."""
    n = a.rows
    is_spectral = not modulus and EXACT_LIMIT < n <= SPECTRAL_LIMIT
    # The weights that diagonalize a circulant span a factor of |f|, and so does the loss of accuracy.
    if is_spectral and isinstance(a, Circulant) and 1 / 16 <= abs(scalars.to_complex(a.f)) <= 16:
        return _spectral_inverse(a)
    if n > DENSE_LIMIT:
        raise Error(
            f"this {n}×{n} matrix has no structure that inverts, and a dense inverse is limited to "
            f"{DENSE_LIMIT}×{DENSE_LIMIT}",
            mend="write it as a product, tensor product or direct sum of matrices that invert",
        )
    before_dense(a)
    inverse = _dense_inverse(a, modulus)
    if isinstance(a, Circulant):
        return replace(a, taps=Constants(tuple(row[0] for row in inverse.entries), place=a.place))
    return inverse


def _dense_inverse(formula: Formula, modulus: int | None) -> Mat:
    n = formula.rows
    if modulus:
        residues = _eliminate(dense(formula, modulus=modulus), lambda a: pow(int(a), -1, modulus), modulus)
        return Mat(tuple(tuple(row) for row in residues.tolist()))
    with np.errstate(all="ignore"):
        matrix, rounding = _measured(formula)
        if not np.isfinite(rounding):
            raise Error("the entries of the matrix overflow")
        if exact := _rational_entries(formula, matrix, rounding):
            inverse = _eliminate(np.array(exact, object).reshape(n, n), lambda a: 1 / Fraction(a))
            return Mat(tuple(tuple(map(scalars.rational, row)) for row in inverse.tolist()))
        inverse = _eliminate(matrix.copy(), lambda a: 1 / a)
        # The first-order change of each entry when the matrix is rounded.
        noise = np.abs(inverse) @ (_EPSILON * np.abs(matrix) + rounding / n) @ np.abs(inverse)
        if not noise.max() < _WORST_ACCURACY * np.abs(inverse).max():
            raise _nearly_singular()
    inverse = _without_noise(inverse, np.minimum(noise, 64 * _EPSILON * np.abs(inverse).max()))
    real = is_real(formula)
    return Mat(tuple(_to_scalars(row, real) for row in inverse))


def _spectral_inverse(a: Circulant) -> Circulant:
    n, f = a.rows, ComplexField(extended=True).constants([a.f])[0]
    weights = np.exp(np.log(f) * np.arange(n) / n)
    spectrum = np.fft.fft(entries(a.taps) * weights)
    if not np.abs(spectrum).min() * _WORST_ACCURACY > _EPSILON * np.abs(spectrum).max():
        raise _nearly_singular()
    taps = np.fft.ifft(1 / spectrum) / weights
    taps = _without_noise(taps, _EPSILON * np.abs(taps).max())
    return replace(a, taps=Constants(_to_scalars(taps, is_real(a)), place=a.place))

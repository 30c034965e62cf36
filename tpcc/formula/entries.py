"""Works out a matrix's entries to 30 digits, and finds the exact numbers that they are."""

from __future__ import annotations

import cmath
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np

from tpcc.errors import Error
from tpcc.formula import scalars
from tpcc.formula.fields import Array
from tpcc.formula.interpreter import Interpreter, Params, apply
from tpcc.formula.nodes import Formula
from tpcc.formula.scalars import Scalar
from tpcc.formula.wide_field import WIDE

# A guess must match to 26 digits. The limits below keep guesses too short to do that by chance.
_TOLERANCE = Fraction(1, 10**26)
_LONGEST_DENOMINATOR = 10**9
_HIGHEST_ORDER = 10**6
_HIGHEST_COSINE_ORDER = 2**14
_BITS_OF_TWO_DOUBLES = 2 * 53
# Outside these sizes, only a fraction is guessed.
_SMALLEST_GUESSED, _LARGEST_GUESSED = 1e-9, 1e9


def columns(
    formula: Formula, chosen: Sequence[int], rows: Sequence[int], params: Params, modulus: int | None
) -> list[list[Scalar]]:
    """The entries in `rows` of each chosen column. An unrecognized one is an approximate `Computed`."""
    units = np.zeros((len(chosen), formula.cols), np.int64)
    units[range(len(chosen)), chosen] = 1
    with np.errstate(all="ignore"):
        plain = apply(formula, units, params, modulus)[:, rows]
    if modulus:
        return [[int(value) for value in column] for column in plain]
    if not np.isfinite(plain).all():
        raise Error("the entries overflow complex128")
    wide = Interpreter(WIDE, params).apply(formula, units)[:, rows]
    both_precisions = zip(wide, plain, strict=True)
    return [list(map(_entry, wide_column, plain_column)) for wide_column, plain_column in both_precisions]


def _entry(wide: Array, plain: complex) -> Scalar:
    """One entry, from its values in the wide field and in complex128."""
    re, im = WIDE.fractions(wide, bits=_BITS_OF_TWO_DOUBLES)
    return recognized(_zero_if_noise(re, float(plain.real)), _zero_if_noise(im, float(plain.imag)))


def _zero_if_noise(wide: Fraction, plain: float) -> Fraction:
    """Returns `wide`, or 0 if it is only the rounding error of a sum that cancels.

    A true value is about the same in both precisions, and a rounding error is not.
    """
    precisions_agree = abs(float(wide) - plain) < abs(float(wide)) / 2
    is_tiny = abs(wide) <= _TOLERANCE
    return Fraction(0) if is_tiny and not precisions_agree else wide


@lru_cache(maxsize=4096)
def recognized(re: Fraction, im: Fraction) -> Scalar:
    if not (re or im):
        return 0
    for guess in _guesses(re, im):
        x, y = scalars.to_fractions(guess)
        if abs(x - re) + abs(y - im) <= _TOLERANCE * (abs(re) + abs(im)):
            return guess
    return scalars.approximately(re, im)


def _guesses(re: Fraction, im: Fraction) -> Iterator[Scalar]:
    """The simplest first: a fraction, a square root times a root of unity, then cos or 2·cos of an angle."""
    yield scalars.from_parts(*(part.limit_denominator(_LONGEST_DENOMINATOR) for part in (re, im)))
    if not _SMALLEST_GUESSED < abs(re) + abs(im) < _LARGEST_GUESSED:
        return
    # The minus is that of w(n, k) = exp(−2πi·k/n).
    turn = Fraction(-cmath.phase(complex(re, im)) / cmath.tau).limit_denominator(_HIGHEST_ORDER)
    squared_size = scalars.rational((re * re + im * im).limit_denominator(_LONGEST_DENOMINATOR))
    if squared_size != 0:
        yield scalars.multiply(scalars.sqrt(squared_size), scalars.root(turn.denominator, turn.numerator))
    if not im:
        yield from (_as_cosine(re, factor) for factor in (1, 2) if abs(re) < factor)


def _as_cosine(x: Fraction, factor: int) -> Scalar:
    """factor·cos(π·p/q), with the fraction that comes nearest to x."""
    half_turns = Fraction(np.arccos(float(x) / factor) / np.pi).limit_denominator(_HIGHEST_COSINE_ORDER)
    angle = scalars.divide(scalars.multiply(half_turns.numerator, scalars.pi()), half_turns.denominator)
    return scalars.multiply(factor, scalars.cos(angle))

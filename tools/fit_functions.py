"""Derives the constants and polynomials of the vector functions, and prints tpcc/elementary/coefficients.py.

    python tools/fit_functions.py > tpcc/elementary/coefficients.py

Each polynomial is the one whose largest error is least, by Remez's exchange. It has the fewest terms that
meet its tolerance. mpmath computes with integers, so every machine prints the same numbers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import count, groupby
from typing import Any, NamedTuple

from mpmath import mp

Number = Any

_WORKING_BITS = 200
_GRID_POINTS = 400
_EXCHANGES = 6
# For each width of a number: the bits of its significand, and those of its exponent.
_FORMATS = {32: (24, 8), 64: (53, 11)}
# For each width: the bits that a count of quarter turns may have, on a machine without fused multiply-add.
_TURN_BITS = {32: 12, 64: 23}
# Enough for the largest double, and for the words of its product that follow the binary point.
_WORDS_OF_TWO_OVER_PI = 38


class Fit(NamedTuple):
    """A polynomial P(t) that stands for `exact(t)`."""

    summary: str
    exact: Callable[[Number], Number]
    weight: Callable[[Number], Number]
    """Turns an error of P into a relative error of the function that uses it."""
    interval: tuple[float, float]
    tolerance: float = 0.6
    """The largest relative error, in units of 2^-24 or 2^-53. Each unit is at most one ulp."""
    widths: tuple[int, ...] = (32, 64)


def _odd(function: Callable[[Number], Number]) -> tuple[Callable[[Number], Number], ...]:
    """`exact` and `weight` for function(x) = x + x³·P(x²)."""

    def ratio(t: Number) -> Number:
        return function(mp.sqrt(t)) / mp.sqrt(t)

    return lambda t: (ratio(t) - 1) / t, lambda t: t / ratio(t)


def _fits() -> dict[str, Fit]:
    sine, sine_weight = _odd(mp.sin)
    atan, atan_weight = _odd(mp.atan)
    atanh, atanh_weight = _odd(mp.atanh)
    # The intervals of exp, sin and cos are a little wide, since their reductions round a product.
    return {
        "EXP": Fit(
            "exp(r) = 1 + r + r²·P(r)",
            lambda r: (mp.expm1(r) - r) / r**2,
            lambda r: abs(r**2 / mp.expm1(r)),
            (-0.347, 0.347),
        ),
        "LOG": Fit(
            "log(1 + f) = f + f²·P(f)",
            lambda f: (mp.log1p(f) - f) / f**2,
            lambda f: abs(f**2 / mp.log1p(f)),
            (-0.25, 0.5),
            tolerance=0.8,
            widths=(32,),
        ),
        "ATANH": Fit(
            "2·atanh(s) = 2s + s³·P(s²)",
            lambda t: 2 * atanh(t),
            lambda t: atanh_weight(t) / 2,
            (0, 0.04),
            widths=(64,),
        ),
        "ATANH_TAIL": Fit(
            "atanh(s) = s + s³/3 + s⁵·P(s²)",
            lambda t: (atanh(t) - mp.mpf(1) / 3) / t,
            lambda t: t * atanh_weight(t),
            (0, 0.0295),
            # A power multiplies this error by its own logarithm, which may be 745.
            tolerance=0.3 / 745,
        ),
        "SIN": Fit("sin(r) = r + r³·P(r²)", sine, sine_weight, (0, 0.63)),
        "COS": Fit(
            "cos(r) = 1 + r²·P(r²)",
            lambda t: (mp.cos(mp.sqrt(t)) - 1) / t,
            lambda t: t / mp.cos(mp.sqrt(t)),
            (0, 0.63),
            tolerance=0.8,
        ),
        "ATAN": Fit("atan(q) = q + q³·P(q²)", atan, atan_weight, (0, 1)),
    }


class Sample(NamedTuple):
    t: Number
    exact: Number
    weight: Number

    def error(self, coefficients: Sequence[Number]) -> Number:
        value = mp.zero
        for coefficient in reversed(coefficients):
            value = value * self.t + coefficient
        return self.weight * (value - self.exact)


def _grid(fit: Fit) -> list[Sample]:
    """Chebyshev's points, which crowd at the ends as the peaks of the error do. None of them is 0."""
    low, high = map(mp.mpf, fit.interval)
    angles = (mp.pi * (k + 0.5) / _GRID_POINTS for k in range(_GRID_POINTS))
    points = [low + (high - low) * (1 - mp.cos(angle)) / 2 for angle in angles]
    return [Sample(t, fit.exact(t), fit.weight(t)) for t in points]


def _levelled(samples: Sequence[Sample]) -> list[Number]:
    """The polynomial whose errors at the samples have one size, and signs that alternate."""
    terms = len(samples) - 1
    rows = [[*(each.t**k for k in range(terms)), (-1) ** i / each.weight] for i, each in enumerate(samples)]
    *coefficients, _level = mp.lu_solve(rows, [each.exact for each in samples])
    return list(coefficients)


def _best(grid: Sequence[Sample], terms: int) -> tuple[list[Number], Number]:
    """The coefficients, and their largest error."""
    # The first guess is a little lopsided: at symmetric points, the errors could all be 0.
    chosen = [grid[(3 * k + 1) * len(grid) // (3 * terms + 3)] for k in range(terms + 1)]
    for _ in range(_EXCHANGES):
        coefficients = _levelled(chosen)
        errors = [(each.error(coefficients), each) for each in grid]
        runs = groupby(errors, key=lambda pair: pair[0] > 0)
        peaks = [max((abs(error), each) for error, each in run) for _, run in runs]
        while len(peaks) > terms + 1:
            peaks.pop(0 if peaks[0] < peaks[-1] else -1)
        chosen = [each for _, each in peaks]
    return coefficients, max(abs(error) for error, _ in errors)


def _shortest(fit: Fit, precision: int) -> list[float]:
    grid = _grid(fit)
    fitted = (_best(grid, terms) for terms in count(2))
    coefficients = next(found for found, error in fitted if error * 2**precision <= fit.tolerance)
    return [_rounded(each, precision) for each in coefficients]


def _rounded(number: Number, bits: int) -> float:
    with mp.workprec(bits):
        return float(+number)


def _pieces(number: Number, lengths: Sequence[int]) -> list[float]:
    """Numbers with those counts of bits, whose sum is nearly the number."""
    pieces = []
    for bits in lengths:
        pieces.append(_rounded(number, bits))
        number -= pieces[-1]
    return pieces


def _table(name: str, summary: str, by_width: dict[int, list[float]]) -> Iterator[str]:
    yield f"\n# {summary}\n{name} = {{"
    for width, numbers in by_width.items():
        yield from (f"    {width}: (", *(f"        {number!r}," for number in numbers), "    ),")
    yield "}"


def _split_constants() -> Iterator[str]:
    ln2, fused, unfused, third = {}, {}, {}, {}
    for width, (precision, exponent_bits) in _FORMATS.items():
        ln2[width] = _pieces(mp.log(2), [precision - exponent_bits, precision])
        fused[width] = _pieces(mp.pi / 2, [precision] * 3)
        short = [precision - _TURN_BITS[width]] * (4 if width == 32 else 3)
        unfused[width] = _pieces(mp.pi / 2, [*short, precision])
        third[width] = _pieces(mp.mpf(1) / 3, [precision] * 2)
    yield from _table("LN2_PIECES", "log(2). The first piece times an exponent is exact.", ln2)
    yield from _table("THIRD_PIECES", "1/3", third)
    yield from _table("HALF_PI_PIECES", "π/2", fused)
    summary = "π/2. Each piece but the last, times a whole number of TURN_BITS bits, is exact."
    yield from _table("HALF_PI_SHORT_PIECES", summary, unfused)
    yield f"TURN_BITS = {_TURN_BITS}"


def _long_constants() -> Iterator[str]:
    yield f"\nLN2 = {float(mp.log(2))!r}"
    yield f"LOG2_E = {float(1 / mp.log(2))!r}"
    yield f"LOG10_2 = {float(mp.log10(2))!r}"
    yield f"LOG10_E = {float(1 / mp.log(10))!r}"
    yield f"\n# π/4, times 2^64\nQUARTER_PI = 0x{int(mp.ldexp(mp.pi, 62)):X}"
    bits = 32 * _WORDS_OF_TWO_OVER_PI
    with mp.workprec(bits + _WORKING_BITS):
        digits = f"{int(mp.ldexp(2 / mp.pi, bits)):X}"
    yield "\n# The hexadecimal digits of 2/π, after the point\nTWO_OVER_PI = ("
    yield from (f'    "{digits[start : start + 96]}"' for start in range(0, len(digits), 96))
    yield ")"


def _lines() -> Iterator[str]:
    yield '"""Written by tools/fit_functions.py. A table has an entry for each width of a number, in bits.'
    yield '\nA polynomial P is listed from its constant term up.\n"""'
    for name, fit in _fits().items():
        by_width = {width: _shortest(fit, precision=_FORMATS[width][0]) for width in fit.widths}
        yield from _table(name, fit.summary, by_width)
    yield from _split_constants()
    yield from _long_constants()


if __name__ == "__main__":
    mp.prec = _WORKING_BITS
    print("\n".join(_lines()))

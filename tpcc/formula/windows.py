"""The values of SciPy's windows: as scalars of 150 digits, or quickly as arrays of about 85 bits.

Each window is symmetric, so only its rising half is worked out. With N for its span, entry k is entry N − k.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from tpcc.formula import scalars
from tpcc.formula.fields import Array
from tpcc.formula.scalars import Scalar, add, divide, multiply, rational, subtract
from tpcc.formula.vectors import Window
from tpcc.formula.wide_field import WIDE

_RAISED_COSINES = {
    "hann": (Fraction("0.5"), Fraction("0.5")),
    "hamming": (Fraction("0.54"), Fraction("0.46")),
}
# In powers of s = sin²(πk/N). Unlike sums of cosines, these lose no digits where the window is near 0.
_SINE_POLYNOMIALS: dict[str, list[Scalar]] = {
    "hann": [0, 1],
    "hamming": [Fraction("0.08"), Fraction("0.92")],
    "blackman": [0, Fraction("0.36"), Fraction("0.64")],
}
# A series ends at terms below 2^−90, which an array of about 85 bits cannot show.
_SERIES_BITS = 90


def _span(window: Window) -> int:
    return window.length - 1 if window.is_symmetric else window.length


def _places_in_half(window: Window) -> NDArray[np.int64]:
    """Where each entry is in the rising half."""
    k = np.arange(window.length, dtype=np.int64)
    return np.minimum(k, _span(window) - k)


def _kaiser_of(derived: Window) -> Window:
    """The Kaiser window v behind a Kaiser–Bessel-derived one, whose entry k is √((v[0] + … + v[k]) / Σv)."""
    return Window("kaiser", derived.length // 2 + 1, derived.beta, is_symmetric=True)


def _mirrored(window: Window, half: Sequence[Scalar]) -> tuple[Scalar, ...]:
    return tuple([half[k] for k in _places_in_half(window).tolist()])


def exact_values(window: Window) -> tuple[Scalar, ...]:
    return _mirrored(window, _exact_half(window)) if window.length > 1 else (1,)


def rounded_values(window: Window) -> tuple[Scalar, ...]:
    """To 64 bits."""
    return _mirrored(window, WIDE.scalars(_wide_half(window)))


def rounded_total(window: Window) -> Scalar:
    return WIDE.scalars(WIDE.total(wide_values(window)[None, :, None]).ravel())[0]


def _exact_half(window: Window) -> list[Scalar]:
    """These operations must stay: they are printed, and a plan of format 1 holds a hash of that text."""
    span, pi = _span(window), scalars.pi()
    rising = range(span // 2 + 1)
    if window.name == "kbd":
        *sums, total = accumulate(exact_values(_kaiser_of(window)), add)
        return [scalars.sqrt(divide(part, total)) for part in sums]
    if window.name == "sine":
        return [scalars.sin(multiply(pi, Fraction(2 * k + 1, 2 * window.length))) for k in rising]
    if window.name == "kaiser":
        peak = scalars.i0(window.beta)
        heights = (scalars.sqrt(rational(Fraction(4 * k * (span - k), span * span))) for k in rising)
        return [divide(scalars.i0(multiply(window.beta, height)), peak) for height in heights]
    cosines = (scalars.cos(multiply(pi, rational(Fraction(2 * k, span)))) for k in rising)
    if window.name == "blackman":
        constant, linear, quadratic = Fraction("0.34"), Fraction("0.5"), Fraction("0.16")
        return [add(constant, multiply(c, subtract(multiply(quadratic, c), linear))) for c in cosines]
    mean, swing = _RAISED_COSINES[window.name]
    return [subtract(mean, multiply(swing, c)) for c in cosines]


def wide_values(window: Window) -> Array:
    return _wide_half(window)[_places_in_half(window)]


@lru_cache(maxsize=4)
def _wide_half(window: Window) -> Array:
    span = _span(window)
    k = np.arange(span // 2 + 1)
    if window.name == "kbd":
        sums = _running_sums(wide_values(_kaiser_of(window)))
        # Roots first, since a small sum over the whole one could underflow.
        roots = WIDE.square_root(sums)
        return WIDE.multiply(roots[:-1], WIDE.reciprocal(roots[-1:]))
    if window.name == "sine":
        return _sines(2 * k + 1, 2 * window.length)
    if window.name == "kaiser":
        products = WIDE.array((k * (span - k)).astype(np.float64))
        squared_heights = WIDE.multiply(products, WIDE.constants([Fraction(4, span * span)]))
        return WIDE.polynomial(kaiser_series(window.beta), squared_heights)
    sines = _sines(k, span)
    return WIDE.polynomial(_SINE_POLYNOMIALS[window.name], WIDE.multiply(sines, sines))


def _sines(k: Array, n: int) -> Array:
    """sin(πk/n)"""
    return WIDE.imaginary(WIDE.roots(2 * n, -k))


def kaiser_series(beta: Scalar) -> list[Scalar]:
    """I0(β·√u) / I0(β) in powers of u, for 0 ≤ u ≤ 1. Term j of I0(x) is (x/2)^2j / j!²."""
    quarter_square = divide(multiply(beta, beta), 4)
    terms = [divide(1, scalars.i0(beta))]
    while True:
        term = divide(multiply(terms[-1], quarter_square), len(terms) ** 2)
        size, previous = scalars.to_fractions(term)[0], scalars.to_fractions(terms[-1])[0]
        if size < previous and size * 2**_SERIES_BITS < 1:
            return terms
        terms.append(term)


def _running_sums(x: Array) -> Array:
    """By doubling distances, which takes log n operations on arrays."""
    distance = 1
    while distance < len(x):
        x = np.concatenate((x[:distance], WIDE.add(x[distance:], x[:-distance])))
        distance *= 2
    return x

"""The values of SciPy's windows: as scalars of 150 digits, or quickly as arrays of about 85 bits.

Entry k of a window equals entry N − k, so only the rising half, k ≤ N/2, is worked out. N is the span:
length − 1 for a symmetric window, and the length for a periodic one.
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

# (mean, swing) of the window mean − swing·cos(2πk/N).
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
    """Each entry's place in the rising half: 0, 1, 2, 1 for a periodic window of 4 points."""
    k = np.arange(window.length, dtype=np.int64)
    return np.minimum(k, _span(window) - k)


def _kaiser_of(derived: Window) -> Window:
    """The Kaiser window v from which a Kaiser–Bessel-derived (kbd) window is made.

    Entry k of the kbd window is √((v[0] + … + v[k]) / Σv).
    """
    return Window("kaiser", derived.length // 2 + 1, derived.beta, is_symmetric=True)


def _mirrored(window: Window, half: Sequence[Scalar]) -> tuple[Scalar, ...]:
    return tuple([half[k] for k in _places_in_half(window).tolist()])


def exact_values(window: Window) -> tuple[Scalar, ...]:
    return _mirrored(window, _exact_half(window)) if window.length > 1 else (1,)


def rounded_values(window: Window) -> tuple[Scalar, ...]:
    """The entries, rounded to 64 bits."""
    return _mirrored(window, WIDE.scalars(_wide_half(window)))


def rounded_total(window: Window) -> Scalar:
    """The sum of the entries, rounded to 64 bits."""
    values = wide_values(window).reshape(1, -1, 1)  # `total` sums along the middle axis.
    return WIDE.scalars(WIDE.total(values).ravel())[0]


def _exact_half(window: Window) -> list[Scalar]:
    """The rising half, as scalars of 150 digits.

    Do not rearrange the arithmetic here. A scalar prints as the operations that made it, such as sqrt(2)/2.
    A plan file of format 1 holds a hash of the printed formula, so it would no longer match.
    """
    span, pi = _span(window), scalars.pi()
    rising = range(span // 2 + 1)
    if window.name == "kbd":
        kaiser = exact_values(_kaiser_of(window))
        running_sums = list(accumulate(kaiser, add))
        total = running_sums[-1]
        return [scalars.sqrt(divide(running_sum, total)) for running_sum in running_sums[:-1]]
    if window.name == "sine":
        return [scalars.sin(multiply(pi, Fraction(2 * k + 1, 2 * window.length))) for k in rising]
    if window.name == "kaiser":
        # Entry k is I0(β·height) / I0(β). The heights are those of a half circle over the span.
        peak = scalars.i0(window.beta)
        heights = (scalars.sqrt(rational(Fraction(4 * k * (span - k), span * span))) for k in rising)
        return [divide(scalars.i0(multiply(window.beta, height)), peak) for height in heights]
    cosines = (scalars.cos(multiply(pi, rational(Fraction(2 * k, span)))) for k in rising)
    if window.name == "blackman":
        # This is 0.42 − 0.5·cos(a) + 0.08·cos(2a), in powers of c = cos(a).
        constant, linear, quadratic = Fraction("0.34"), Fraction("0.5"), Fraction("0.16")
        return [add(constant, multiply(c, subtract(multiply(quadratic, c), linear))) for c in cosines]
    mean, swing = _RAISED_COSINES[window.name]
    return [subtract(mean, multiply(swing, c)) for c in cosines]


def wide_values(window: Window) -> Array:
    return _wide_half(window)[_places_in_half(window)]


@lru_cache(maxsize=4)
def _wide_half(window: Window) -> Array:
    """The rising half, as an array of about 85 bits."""
    span = _span(window)
    k = np.arange(span // 2 + 1)
    if window.name == "kbd":
        sums = _running_sums(wide_values(_kaiser_of(window)))
        # The square roots come before the division, since a tiny sum divided by the total could underflow.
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
    """sin(πk/n), as the imaginary part of w(2n, −k) = exp(iπk/n)."""
    return WIDE.imaginary(WIDE.roots(2 * n, -k))


def kaiser_series(beta: Scalar) -> list[Scalar]:
    """The coefficients c[j] of a Kaiser window as a power series: I0(β·√u) / I0(β) = Σ c[j]·u^j.

    u is the squared height, from 0 at the window's ends to 1 in its middle. The series of I0 gives
    c[0] = 1 / I0(β), and c[j] = c[j − 1] · (β²/4) / j².
    """
    quarter_square = divide(multiply(beta, beta), 4)
    terms = [divide(1, scalars.i0(beta))]
    while True:
        j = len(terms)
        term = divide(multiply(terms[-1], quarter_square), j * j)
        size, previous = scalars.to_fractions(term)[0], scalars.to_fractions(terms[-1])[0]
        # For a large β the first terms are tiny too, but they grow.
        is_falling = size < previous
        if is_falling and size * 2**_SERIES_BITS < 1:
            return terms
        terms.append(term)


def _running_sums(x: Array) -> Array:
    """x[0] + … + x[k] for each k. It adds x to itself shifted by 1, 2, 4, …, which takes log n steps."""
    distance = 1
    while distance < len(x):
        x = np.concatenate((x[:distance], WIDE.add(x[distance:], x[:-distance])))
        distance *= 2
    return x

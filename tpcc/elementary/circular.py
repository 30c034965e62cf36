"""sin and cos, and the length and the angle of a point in the plane.

With x = n·π/2 + r and a whole n, sin(x) is ±sin(r) or ±cos(r). The two low bits of n say which.
"""

from __future__ import annotations

from math import inf, pi

from tpcc.elementary.basic import at_least, flipped, magnitude, sqrt
from tpcc.elementary.coefficients import ATAN, COS, HALF_PI_PIECES, HALF_PI_SHORT_PIECES, SIN, TURN_BITS
from tpcc.elementary.values import Real, Trace, fma, fnma, polynomial, settled, unless_all, where

# For each width: with fused multiply-adds, x may have this many bits before its point.
_FUSED_TURN_BITS = {32: 17, 64: 40}


def _reduction_limit(trace: Trace) -> float:
    """Below this |x|, the pieces of π/2 give r accurately."""
    turn_bits = _FUSED_TURN_BITS if trace.has("fma") else TURN_BITS
    return 2.0 ** turn_bits[trace.width]


def _sine(x: Real, quarter_turns: int) -> Real:
    """sin(x + quarter_turns·π/2), for 0 or 1 quarter turns and |x| below the limit."""
    trace, width = x.trace, x.trace.width
    # The last place of the sum is 1, so its low bits are those of n + quarter_turns.
    shifter = 1.5 * 2**trace.fraction_bits + quarter_turns
    r = magnitude(x)
    shifted = settled(fma(r, 2 / pi, shifter))
    n = settled(shifted - shifter)
    for piece in (HALF_PI_PIECES if trace.has("fma") else HALF_PI_SHORT_PIECES)[width]:
        r = settled(fnma(n, piece, r))
    z = r * r
    sine = fma(polynomial(z, SIN[width]), z * r, r)
    cosine = fma(polynomial(z, COS[width]), z, 1)
    # Bit 0 of the count of quarter turns picks the cosine, and bit 1 changes the sign.
    is_odd = (shifted.bits() << (width - 1)).top_bit()
    signs = shifted.bits() << (width - 2)
    unsigned = where(is_odd, cosine, sine)
    # All this was for |x|. sin(x) also takes the sign of x, and cos(x) does not.
    return flipped(unsigned, signs if quarter_turns else signs ^ x.bits())


def sin(x: Real) -> Real:
    unless_all(magnitude(x) < _reduction_limit(x.trace), sin_of_any)
    return _sine(x, 0)


def cos(x: Real) -> Real:
    unless_all(magnitude(x) < _reduction_limit(x.trace), cos_of_any)
    return _sine(x, 1)


def _sine_of_any(x: Real, quarter_turns: int) -> Real:
    # `support.folded_scalar` gives a small angle whose sine is the result.
    small_angle = x.trace.step(Real, "folded", x, quarter_turns)
    return where(magnitude(x) < _reduction_limit(x.trace), _sine(x, quarter_turns), _sine(small_angle, 0))


def sin_of_any(x: Real) -> Real:
    return _sine_of_any(x, 0)


def cos_of_any(x: Real) -> Real:
    return _sine_of_any(x, 1)


def _slope(y: Real, x: Real) -> Real:
    """The smaller of |x| and |y|, over the larger."""
    across, up = magnitude(x), magnitude(y)
    return where(across < up, across, up) / where(across < up, up, across)


def _atan(q: Real) -> Real:
    """For q from 0 to 1."""
    z = q * q
    return fma(polynomial(z, ATAN[q.trace.width]), z * q, q)


def _in_its_octant(angle: Real, y: Real, x: Real) -> Real:
    """The angle of the point (x, y), from that of its mirror image between 0 and π/4."""
    angle = where(magnitude(x) < magnitude(y), pi / 2 - angle, angle)
    return flipped(where(x.bits().top_bit(), pi - angle, angle), y.bits())


def atan2(y: Real, x: Real) -> Real:
    slope = _slope(y, x)
    unless_all(slope.equals(slope), atan2_of_any)
    return _in_its_octant(_atan(slope), y, x)


def atan2_of_any(y: Real, x: Real) -> Real:
    """This also takes 0/0 and ∞/∞, whose slope is NaN though neither operand is."""
    on_diagonal = where(x.equals(0), 0, pi / 4)
    angle = where(magnitude(x).equals(magnitude(y)), on_diagonal, _atan(_slope(y, x)))
    return _in_its_octant(angle, y, x)


def hypot(a: Real, b: Real) -> Real:
    trace = a.trace
    squares = fma(a, a, b * b)
    # In a sum of at least this size, a square that underflows is too small to count.
    is_large_enough = squares >= trace.least_normal * 2.0 ** (trace.fraction_bits + 2)
    are_zeros = (a.bits() | b.bits()).as_real().equals(0)
    unless_all((is_large_enough & (squares <= trace.largest)) | are_zeros, hypot_of_any)
    return sqrt(squares)


def hypot_of_any(a: Real, b: Real) -> Real:
    """Scales large and small numbers by a power of two, so that their squares are in range."""
    bias = a.trace.bias
    a, b = magnitude(a), magnitude(b)
    larger = at_least(a, b)
    limit, step = 2.0 ** (bias // 3), 2.0 ** (7 * bias // 10)
    factor = where(larger > limit, 1 / step, where(larger < 1 / limit, step, 1))
    across, up = settled(a * factor), settled(b * factor)
    # An infinity wins even over a NaN.
    return where(a.equals(inf) | b.equals(inf), inf, sqrt(fma(across, across, up * up)) / factor)

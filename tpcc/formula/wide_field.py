"""The complex numbers to about 85 bits, with the same bits on every machine.

Every floating-point constant of the C is worked out here, and then rounded once. An element is a record of
two complex doubles, so NumPy moves elements about as it does any others, and only the arithmetic is ours.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache, partial
from math import frexp, isfinite, ldexp, prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tpcc.errors import Error
from tpcc.formula import double_double as dd
from tpcc.formula import scalars
from tpcc.formula.double_double import Pair
from tpcc.formula.fields import Array, ComplexNumbers, as_pairs, padded_length
from tpcc.formula.roots import as_exponents, wide_roots_of_unity
from tpcc.formula.scalars import Scalar

SCALAR_BITS = 64
"""A value that becomes a number of a formula keeps this many bits. The rest may be rounding error."""

_ELEMENT = np.dtype([("high", np.complex128), ("low", np.complex128)])
# One operation makes about a hundred NumPy calls. It works on pieces of this length, which stay in cache.
_PIECE = 1 << 13
# Up to this order, all the roots of unity are worked out at once, and cached.
_LARGEST_KEPT_CIRCLE = 1 << 13

Parts = tuple[Pair, Pair]
"""The real part and the imaginary part."""


def _unpacked(x: Array) -> Parts:
    high, low = x["high"], x["low"]
    return Pair(high.real.copy(), low.real.copy()), Pair(high.imag.copy(), low.imag.copy())


def _real_part(x: Array) -> Pair:
    return _unpacked(x)[0]


def _packed(real: Pair, imaginary: Pair) -> Array:
    x = np.empty(np.shape(real.high), _ELEMENT)
    high, low = x["high"], x["low"]
    (high.real, low.real), (high.imag, low.imag) = real, imaginary
    return x


def _in_pieces(operation: Callable[..., Array], *operands: Array) -> Array:
    shape = np.broadcast_shapes(*(x.shape for x in operands))
    with np.errstate(all="ignore"):
        if prod(shape) <= _PIECE:
            return operation(*operands)
        flat = [np.broadcast_to(x, shape).reshape(-1) for x in operands]
        result = np.empty(prod(shape), _ELEMENT)
        for start in range(0, len(result), _PIECE):
            result[start : start + _PIECE] = operation(*(x[start : start + _PIECE] for x in flat))
    return result.reshape(shape)


def _from_pair(pair: Pair) -> Array:
    x = np.empty(np.shape(pair.high), _ELEMENT)
    x["high"], x["low"] = pair
    return x


def _as_pair(x: Array) -> Pair:
    """x as a pair of complex doubles. This form suits only sums, which keep re and im apart."""
    return Pair(x["high"], x["low"])


def _multiply(x: Array, y: Array) -> Array:
    """(a + bi)·(c + di), with fewer products if a factor is real."""
    (a, b), (c, d) = _unpacked(x), _unpacked(y)
    if not b.high.any():
        return _packed(dd.multiply(a, c), dd.multiply(a, d) if d.high.any() else Pair(0.0, 0.0))
    if not d.high.any():
        return _packed(dd.multiply(a, c), dd.multiply(b, c))
    real = dd.add(dd.multiply(a, c), dd.negate(dd.multiply(b, d)))
    return _packed(real, dd.add(dd.multiply(a, d), dd.multiply(b, c)))


def _exponent(x: Array) -> Array:
    """The binary exponent of each element's larger part."""
    larger_part = np.maximum(np.abs(x["high"].real), np.abs(x["high"].imag))
    _, exponent = np.frexp(larger_part)
    return np.asarray(exponent)


def _shifted(x: Array, exponent: Array) -> Array:
    """x · 2^exponent"""
    with np.errstate(all="ignore"):
        parts = [Pair(np.ldexp(high, exponent), np.ldexp(low, exponent)) for high, low in _unpacked(x)]
    return _packed(*parts)


def _reciprocal(x: Array) -> Array:
    # x is scaled to about 1 first, so that its square cannot overflow or underflow.
    exponent = -_exponent(x)
    a, b = _unpacked(_shifted(x, exponent))
    norm = dd.add(dd.multiply(a, a), dd.multiply(b, b))
    return _shifted(_packed(dd.divide(a, norm), dd.divide(dd.negate(b), norm)), exponent)


def _square_root(x: Array) -> Array:
    """One step of Newton's method from `np.sqrt`, which IEEE 754 makes the same on every machine."""
    square = _real_part(x)
    first = Pair(np.sqrt(square.high), 0.0)
    rest = dd.add(square, dd.negate(dd.multiply(first, first)))
    return _from_pair(dd.normalized(first.high, rest.high / (2 * first.high)))


def _horner(coefficients: Sequence[Pair], x: Array) -> Array:
    argument, value = _real_part(x), Pair(np.zeros(x.shape), np.zeros(x.shape))
    for coefficient in reversed(coefficients):
        value = dd.add(dd.multiply(value, argument), coefficient)
    return _from_pair(value)


def _roots(order: int, exponents: Array) -> Array:
    return _in_pieces(lambda piece: _packed(*wide_roots_of_unity(order, piece)), exponents)


@lru_cache(maxsize=64)
def _circle(order: int) -> Array:
    return _roots(order, np.arange(order))


def _fraction(high: float, low: float, bits: int) -> Fraction:
    if not isfinite(high):
        raise Error("a product of the formula's constants is too large for a double")
    # high + low is rounded to units · 2^(exponent − bits), where `units` is an integer of `bits` bits.
    mantissa, exponent = frexp(high)
    units = int(ldexp(mantissa, bits)) + round(ldexp(low, bits - exponent))
    shift = exponent - bits
    return Fraction(units << shift) if shift >= 0 else Fraction(units, 1 << -shift)


class WideField(ComplexNumbers):
    dtype = _ELEMENT

    def array(self, values: ArrayLike) -> Array:
        given = np.asarray(values)
        return given if given.dtype == _ELEMENT else _from_pair(Pair(given, 0))

    def _numbers(self, values: Sequence[Scalar]) -> Array:
        return self.from_pairs(*as_pairs(values))

    def from_pairs(self, highs: Array, lows: Array) -> Array:
        return _from_pair(Pair(highs, lows))

    def roots(self, order: int, exponents: Array) -> Array:
        exponents = as_exponents(order, exponents)
        if order > _LARGEST_KEPT_CIRCLE:
            return _roots(order, exponents)
        return np.asarray(_circle(order)[exponents.astype(np.int64)])

    def nearest(self, x: Array) -> Array:
        return np.asarray(x["high"])

    def parts(self, x: Array) -> tuple[Array, Array]:
        return x["high"].real, x["high"].imag

    def fractions(self, value: Any, bits: int = SCALAR_BITS) -> tuple[Fraction, Fraction]:
        """The real and imaginary parts of one element."""
        high, low = value.item()
        return _fraction(high.real, low.real, bits), _fraction(high.imag, low.imag, bits)

    def scalars(self, x: Array) -> tuple[Scalar, ...]:
        return tuple(scalars.from_parts(*self.fractions(value)) for value in x)

    def real(self, x: Array) -> Array:
        return _from_pair(Pair(x["high"].real, x["low"].real))

    def imaginary(self, x: Array) -> Array:
        return _from_pair(Pair(x["high"].imag, x["low"].imag))

    def combine(self, real: Array, imaginary: Array) -> Array:
        return _packed(_real_part(real), _real_part(imaginary))

    def conjugate(self, x: Array) -> Array:
        return _from_pair(Pair(x["high"].conj(), x["low"].conj()))

    def add(self, a: Array, b: Array) -> Array:
        return _in_pieces(lambda x, y: _from_pair(dd.add(_as_pair(x), _as_pair(y))), a, b)

    def subtract(self, a: Array, b: Array) -> Array:
        return _in_pieces(lambda x, y: _from_pair(dd.add(_as_pair(x), dd.negate(_as_pair(y)))), a, b)

    def multiply(self, a: Array, b: Array) -> Array:
        return _in_pieces(_multiply, a, b)

    def product(self, factors: Sequence[Array]) -> Array:
        """The exponents are added separately, so that no partial product overflows if the result fits."""
        if len(factors) <= 2:
            return super().product(factors)
        exponents = [_exponent(x) for x in factors]
        mantissas = [_shifted(x, -exponent) for x, exponent in zip(factors, exponents, strict=True)]
        return _shifted(super().product(mantissas), np.asarray(sum(exponents)))

    def reciprocal(self, x: Array) -> Array:
        return _in_pieces(_reciprocal, x)

    def square_root(self, x: Array) -> Array:
        """Of positive real numbers."""
        return _in_pieces(_square_root, x)

    def polynomial(self, coefficients: Sequence[Scalar], x: Array) -> Array:
        """Σ coefficients[j]·x^j, for real coefficients and real x."""
        pairs = [dd.from_fraction(scalars.to_fractions(a)[0]) for a in coefficients]
        return _in_pieces(partial(_horner, pairs), x)

    def total(self, x: Array) -> Array:
        """The sum along the middle axis. Each round adds the second half to the first."""
        while x.shape[1] > 1:
            half = x.shape[1] // 2
            x = np.concatenate((self.add(x[:, :half], x[:, half : 2 * half]), x[:, 2 * half :]), axis=1)
        return x

    def scatter(self, x: Array, places: Array, n: int) -> Array:
        """Adds each element into its place among n.

        The elements are sorted by place, so that those of one place form a group. In each round, an element
        adds the one that is 1, then 2, then 4, … further on in its group. The first ends up with the sum.
        """
        order = np.argsort(places, kind="stable")
        x, places, distance = x[:, order], places[order], 1
        while True:
            with_partner = np.flatnonzero(places[:-distance] == places[distance:])
            if not len(with_partner):
                break
            x[:, with_partner] = self.add(x[:, with_partner], x[:, with_partner + distance])
            distance *= 2
        y = np.zeros((x.shape[0], n, x.shape[2]), _ELEMENT)
        targets, firsts = np.unique(places, return_index=True)
        y[:, targets] = x[:, firsts]
        return y

    def matmul(self, matrix: Array, x: Array) -> Array:
        outer, n, inner = x.shape
        y = np.zeros((outer, 1, len(matrix), inner), _ELEMENT)
        columns_at_once = max(1, _PIECE // y.size)
        for start in range(0, n, columns_at_once):
            columns = slice(start, start + columns_at_once)
            # The axes are (outer, column, row, inner), and `total` sums over the columns.
            products = self.multiply(matrix.T[columns, :, None], x[:, columns, None])
            y = self.add(y, self.total(products))
        return y[:, 0]

    def _long_convolution(self, taps: Array, x: Array) -> Array:
        length = len(taps) + x.shape[1] - 1
        n = padded_length(length)

        def spectrum(values: Array) -> Array:
            padded = np.zeros((values.shape[0], n, values.shape[2]), _ELEMENT)
            padded[:, : values.shape[1]] = values
            return self.dft(padded)

        y = self.inverse_dft(self.multiply(spectrum(x), spectrum(taps[None, :, None])))[:, :length]
        # For real operands, the imaginary parts of y are only rounding errors.
        is_complex = self.has_imaginary_part(x) or self.has_imaginary_part(taps)
        return y if is_complex else self.real(y)

    def inverse_dft(self, x: Array) -> Array:
        scale = self.constants([Fraction(1, x.shape[1])])
        return self.conjugate(self.dft(self.conjugate(self.multiply(x, scale))))


WIDE = WideField()

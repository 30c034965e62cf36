"""Array arithmetic for the interpreter: what every field shares, machine floats, and residues.

Data has the shape (outer, n, inner), and every operation acts along the middle axis.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tpcc.errors import Error
from tpcc.formula import double_double
from tpcc.formula.numbers import divisors
from tpcc.formula.roots import as_exponents, roots_of_unity
from tpcc.formula.scalars import (
    Root,
    Scalar,
    inverse_residue,
    root_residue,
    to_complex,
    to_fractions,
    to_residue,
)

Array: TypeAlias = NDArray[Any]

# Up to these lengths, a convolution is summed directly, and a DFT of prime length is a dense product.
_DIRECT_TAPS = 16
_DENSE_TRANSFORM = 16
# A limb is one digit of a residue. It is short enough that an FFT in doubles convolves limbs exactly.
_LIMB_BITS = 11
# A residue of 31 bits times a half of 16 bits has 47 bits, so 2^15 such products add up within int64.
_HALF_BITS = 16
_TERMS_PER_SUM = 2**15


def padded_length(n: int) -> int:
    """The least power of two that is at least n."""
    return 1 << (n - 1).bit_length()


class Field:
    dtype: Any

    def array(self, values: ArrayLike) -> Array:
        raise NotImplementedError

    def constants(self, values: Sequence[Scalar]) -> Array:
        raise NotImplementedError

    def from_pairs(self, highs: Array, lows: Array) -> Array:
        """The sums of these complex doubles."""
        return self.add(self.array(highs), self.array(lows))

    def roots(self, order: int, exponents: Array) -> Array:
        raise NotImplementedError

    def parts(self, x: Array) -> tuple[Array, Array]:
        """The real and imaginary parts, as the nearest plain numbers."""
        return x.real, x.imag

    def has_imaginary_part(self, x: Array) -> bool:
        _, imaginary = self.parts(x)
        return bool(imaginary.any())

    def conjugate(self, x: Array) -> Array:
        return x.conj()

    def reduce(self, x: Array) -> Array:
        """Reduces by the modulus, if there is one. It is called after each product and each sum."""
        return x

    def add(self, a: Array, b: Array) -> Array:
        return self.reduce(a + b)

    def subtract(self, a: Array, b: Array) -> Array:
        return self.reduce(a - b)

    def multiply(self, a: Array, b: Array) -> Array:
        return self.reduce(a * b)

    def product(self, factors: Sequence[Array]) -> Array:
        return functools.reduce(self.multiply, factors) if factors else self.constants([1])

    def reciprocal(self, x: Array) -> Array:
        return np.asarray(1 / x)

    def total(self, x: Array) -> Array:
        return self.reduce(x.sum(axis=1, keepdims=True))

    def scatter(self, x: Array, places: Array, n: int) -> Array:
        """Adds each element into its place among n."""
        y = np.zeros((x.shape[0], n, x.shape[2]), self.dtype)
        np.add.at(y.swapaxes(0, 1), places, x.swapaxes(0, 1))
        return self.reduce(y)

    def matmul(self, matrix: Array, x: Array) -> Array:
        if x.shape[2] == 1:
            # One product of two matrices, in place of a product for each vector.
            return np.asarray(x[:, :, 0] @ matrix.T)[:, :, None]
        return np.asarray(matrix @ x)

    def butterflies(self, x: Array) -> Array:
        """F(2)"""
        return np.stack((self.add(x[:, 0], x[:, 1]), self.subtract(x[:, 0], x[:, 1])), axis=1)

    def dft(self, x: Array) -> Array:
        outer, n, inner = x.shape
        # The most even split of n.
        r = max(d for d in divisors(n) if d * d <= n)
        is_prime = r == 1
        if n <= 2:
            return x if n == 1 else self.butterflies(x)
        if is_prime and n <= _DENSE_TRANSFORM:
            return self.matmul(self.roots(n, np.outer(np.arange(n), np.arange(n))), x)
        if is_prime:
            return self._prime_length_dft(x)
        # Cooley–Tukey for n = r·s: DFTs of length r, twiddles, DFTs of length s, and a transposition.
        s = n // r
        y = self.dft(x.reshape(outer, r, s * inner)).reshape(outer, r, s, inner)
        y = self.multiply(y, self.roots(n, np.outer(np.arange(r), np.arange(s)))[:, :, None])
        y = self.dft(y.reshape(outer * r, s, inner)).reshape(outer, r, s, inner)
        return y.swapaxes(1, 2).reshape(outer, n, inner)

    def _prime_length_dft(self, x: Array) -> Array:
        """Bluestein's convolution, in a form that needs no root of order 2n.

        With the triangular numbers t(j) = j·(j − 1)/2, the exponent j·k is t(j + k) − t(j) − t(k).
        """
        n = x.shape[1]
        index = np.arange(2 * n - 1)
        triangular = index * (index - 1) // 2
        chirp = self.roots(n, -triangular[:n])[:, None]
        # The sum over j of x[j]·w^t(j + k) is a correlation, so it is a convolution with x reversed.
        y = self.convolve(self.roots(n, triangular), self.multiply(x, chirp)[:, ::-1])
        return self.multiply(y[:, n - 1 : 2 * n - 1], chirp)

    def _long_convolution(self, taps: Array, x: Array) -> Array:
        raise NotImplementedError

    def convolve(self, taps: Array, x: Array) -> Array:
        outer, n, inner = x.shape
        if min(len(taps), n) > _DIRECT_TAPS:
            return self._long_convolution(taps, x)
        y = np.zeros((outer, n + len(taps) - 1, inner), self.dtype)
        short, long = (taps[None, :, None], x) if len(taps) <= n else (x, taps[None, :, None])
        for i in range(short.shape[1]):
            window = slice(i, i + long.shape[1])
            y[:, window] = self.add(y[:, window], self.multiply(short[:, i : i + 1], long))
        return y


class ComplexNumbers(Field):
    """The complex numbers, at some precision. Real transforms have a meaning only here."""

    def constants(self, values: Sequence[Scalar]) -> Array:
        result = np.empty(len(values), self.dtype)
        # The roots of one order are computed together, which is much quicker.
        roots_by_order: dict[int, list[tuple[int, int]]] = defaultdict(list)
        others = []
        for i, value in enumerate(values):
            if isinstance(value, Root):
                roots_by_order[value.order].append((i, value.k))
            else:
                others.append(i)
        result[others] = self._numbers([values[i] for i in others])
        for order, found in roots_by_order.items():
            places, exponents = np.array(found, object).T
            result[places.astype(np.int64)] = self.roots(order, exponents)
        return result

    def _numbers(self, values: Sequence[Scalar]) -> Array:
        raise NotImplementedError

    def real(self, x: Array) -> Array:
        return self.array(x.real)

    def imaginary(self, x: Array) -> Array:
        return self.array(x.imag)

    def combine(self, real: Array, imaginary: Array) -> Array:
        """The complex numbers with these parts. Each part is held as a complex number itself."""
        result = real.copy()
        result.imag = imaginary.real
        return result


def as_pairs(values: Sequence[Scalar]) -> tuple[Array, Array]:
    """The nearest complex doubles, and what is left of each value after that."""
    highs = [to_complex(value) for value in values]
    lows = list(map(_rest_after, values, highs))
    return np.array(highs, np.complex128), np.array(lows, np.complex128)


def _rest_after(value: Scalar, high: complex) -> complex:
    if isinstance(value, int) and value == high:
        return 0
    real, imaginary = to_fractions(value)
    return complex(_low(real), _low(imaginary))


def _low(x: Fraction) -> float:
    return float(double_double.from_fraction(x).low) if x else 0.0


class ComplexField(ComplexNumbers):
    """The machine's complex128 or long double, for quick checks. No constant of the C comes from it."""

    def __init__(self, extended: bool) -> None:
        self.dtype = np.clongdouble if extended else np.complex128
        self._real_type: type[Any] = np.longdouble if extended else np.float64

    def array(self, values: ArrayLike) -> Array:
        return np.asarray(values, dtype=self.dtype)

    def _numbers(self, values: Sequence[Scalar]) -> Array:
        if self.dtype is np.complex128:
            return self.array([to_complex(value) for value in values])
        return self.from_pairs(*as_pairs(values))

    def roots(self, order: int, exponents: Array) -> Array:
        return roots_of_unity(order, exponents, self._real_type)

    def dft(self, x: Array) -> Array:
        return np.fft.fft(x, axis=1)

    def _long_convolution(self, taps: Array, x: Array) -> Array:
        length = len(taps) + x.shape[1] - 1
        padded = padded_length(length)
        spectrum = np.fft.fft(x, padded, axis=1) * np.fft.fft(taps, padded)[:, None]
        return np.fft.ifft(spectrum, axis=1)[:, :length]


class ResidueRing(Field):
    """Integers modulo M. They are int64 if a product of two fits in that type, and else Python's integers."""

    def __init__(self, modulus: int) -> None:
        self.modulus = modulus
        self.dtype = np.int64 if modulus <= 2**31 else object

    def random(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return self.array(generator.integers(self.modulus, size=shape, dtype=np.uint64))

    def parts(self, x: Array) -> tuple[Array, Array]:
        return x, np.zeros(x.shape, np.int64)

    def array(self, values: ArrayLike) -> Array:
        data = np.asarray(values)
        if data.dtype.kind not in "iubO":  # Signed, unsigned, bool, or Python's integers.
            raise Error(f"data modulo {self.modulus} must be integers, not {data.dtype}")
        if self.dtype is object:
            return np.asarray(data.astype(object) % self.modulus, object)
        may_exceed_int64 = data.dtype.kind == "O" or data.dtype == np.uint64
        wide = data if may_exceed_int64 else data.astype(np.int64)
        return np.asarray(wide % self.modulus).astype(np.int64)

    def constants(self, values: Sequence[Scalar]) -> Array:
        return np.array([to_residue(value, self.modulus) for value in values], self.dtype)

    def roots(self, order: int, exponents: Array) -> Array:
        exponents = as_exponents(order, exponents)
        # The ring may lack w(order) itself. All the exponents are multiples of `step`, so w(order, step) is
        # enough. For order 8 and the exponents 0 and 4, that is only −1.
        step = int(np.gcd.reduce(exponents, axis=None, initial=order))
        base = root_residue(order, step, self.modulus)
        exponents = (exponents // step).astype(np.int64)
        result = np.ones(exponents.shape, self.dtype)
        # Each round looks up the power for the lowest byte of each exponent, and then drops that byte.
        table_length = min(256, order // step)
        while exponents.any():
            powers = np.array([pow(base, e, self.modulus) for e in range(table_length)], self.dtype)
            result = self.reduce(result * powers[exponents & 255])
            base = pow(base, 256, self.modulus)
            exponents = exponents >> 8
        return result

    def reduce(self, x: Array) -> Array:
        return x % self.modulus

    def reciprocal(self, x: Array) -> Array:
        return np.array([inverse_residue(int(a), self.modulus) for a in x.flat], self.dtype).reshape(x.shape)

    def matmul(self, matrix: Array, x: Array) -> Array:
        if self.dtype is object:
            return self.reduce(super().matmul(matrix, x))
        y = np.zeros((x.shape[0], len(matrix), x.shape[2]), np.int64)
        for start in range(0, x.shape[1], _TERMS_PER_SUM):
            columns = slice(start, start + _TERMS_PER_SUM)
            block, data = matrix[:, columns], x[:, columns]
            high_halves, low_halves = block >> _HALF_BITS, block & ((1 << _HALF_BITS) - 1)
            high_sum = self.reduce(super().matmul(high_halves, data))
            y = self.reduce(y + (high_sum << _HALF_BITS) + super().matmul(low_halves, data))
        return y

    def _limbs(self, x: Array) -> list[Array]:
        """Signed digits in the base 2^_LIMB_BITS, lowest first. In base 10, 38 would give −2 and 4."""
        base = 1 << _LIMB_BITS
        half = base // 2
        limbs = []
        for _ in range(self.modulus.bit_length() // _LIMB_BITS + 1):
            limbs.append(((x + half) & (base - 1)) - half)  # x modulo the base, in [−half, half).
            x = (x - limbs[-1]) >> _LIMB_BITS
        limbs[-1] += x << _LIMB_BITS  # The highest limb takes the last carry.
        return [limb.astype(np.int64) for limb in limbs]

    def _long_convolution(self, taps: Array, x: Array) -> Array:
        length = len(taps) + x.shape[1] - 1
        padded = padded_length(length)
        left = [np.fft.rfft(limb, padded)[:, None] for limb in self._limbs(taps)]
        right = [np.fft.rfft(limb, padded, axis=1) for limb in self._limbs(x)]
        y = np.zeros((x.shape[0], length, x.shape[2]), self.dtype)
        # Horner's rule, from the highest digit. Limbs i and j contribute to the digit of weight i + j.
        for weight in reversed(range(2 * len(left) - 1)):
            spectrum = sum(a * right[weight - i] for i, a in enumerate(left) if 0 <= weight - i < len(right))
            digits = np.rint(np.fft.irfft(spectrum, padded, axis=1)[:, :length]).astype(np.int64)
            y = self.reduce((y << _LIMB_BITS) + digits)
        return y

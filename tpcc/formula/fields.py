"""Array arithmetic for the interpreter, over the complex numbers or modulo a prime.

Data has the shape (outer, n, inner), and every operation acts along the middle axis.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tpcc.errors import Error
from tpcc.formula.numbers import divisors
from tpcc.formula.roots import roots_of_unity
from tpcc.formula.scalars import Root, Scalar, root_residue, to_complex, to_fractions, to_residue

Array: TypeAlias = NDArray[Any]

_DIRECT_TAPS = 16
_DENSE_TRANSFORM = 16
_LIMB_BITS = 11


def _long_double(x: Fraction) -> np.longdouble:
    leading = float(x)
    return np.longdouble(leading) + np.longdouble(float(x - Fraction(leading)))


def _padded_length(n: int) -> int:
    return 1 << (n - 1).bit_length()


class Field:
    dtype: type[Any]

    def array(self, values: ArrayLike) -> Array:
        raise NotImplementedError

    def constants(self, values: Sequence[Scalar]) -> Array:
        raise NotImplementedError

    def roots(self, order: int, exponents: Array) -> Array:
        raise NotImplementedError

    def reduce(self, x: Array) -> Array:
        """Follows each product, and each sum of reduced values."""
        return x

    def matmul(self, matrix: Array, x: Array) -> Array:
        if x.shape[2] == 1:
            return np.asarray(x[:, :, 0] @ matrix.T)[:, :, None]
        return np.asarray(matrix @ x)

    def dft(self, x: Array) -> Array:
        raise NotImplementedError

    def _long_convolution(self, taps: Array, x: Array) -> Array:
        raise NotImplementedError

    def convolve(self, taps: Array, x: Array) -> Array:
        outer, n, inner = x.shape
        if min(len(taps), n) > _DIRECT_TAPS:
            return self._long_convolution(taps, x)
        y = np.zeros((outer, n + len(taps) - 1, inner), self.dtype)
        if len(taps) <= n:
            for i, tap in enumerate(taps):
                y[:, i : i + n] += self.reduce(tap * x)
        else:
            for i in range(n):
                y[:, i : i + len(taps)] += self.reduce(taps[:, None] * x[:, i : i + 1])
        return self.reduce(y)


class ComplexField(Field):
    def __init__(self, extended: bool) -> None:
        self.dtype = np.clongdouble if extended else np.complex128
        self.real_type: type[Any] = np.longdouble if extended else np.float64

    def array(self, values: ArrayLike) -> Array:
        return np.asarray(values, dtype=self.dtype)

    def constants(self, values: Sequence[Scalar]) -> Array:
        result = np.empty(len(values), self.dtype)
        roots_by_order: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for i, value in enumerate(values):
            if isinstance(value, Root) and value.order < 2**59:
                roots_by_order[value.order].append((i, value.k))
                continue
            result[i] = nearest = to_complex(value)
            if self.dtype is np.clongdouble and not (isinstance(value, int) and value == nearest):
                result.real[i], result.imag[i] = map(_long_double, to_fractions(value))
        for order, found in roots_by_order.items():
            places, exponents = np.array(found).T
            result[places] = self.roots(order, exponents)
        return result

    def roots(self, order: int, exponents: Array) -> Array:
        return roots_of_unity(order, exponents, self.real_type)

    def dft(self, x: Array) -> Array:
        return np.fft.fft(x, axis=1)

    def _long_convolution(self, taps: Array, x: Array) -> Array:
        length = len(taps) + x.shape[1] - 1
        padded = _padded_length(length)
        spectrum = np.fft.fft(x, padded, axis=1) * np.fft.fft(taps, padded)[:, None]
        return np.fft.ifft(spectrum, axis=1)[:, :length]


class PrimeField(Field):
    """Residues below 2^31 in int64, where one product cannot overflow."""

    dtype = np.int64

    def __init__(self, modulus: int) -> None:
        self.modulus = modulus

    def array(self, values: ArrayLike) -> Array:
        given = np.asarray(values)
        if given.dtype.kind not in "iubO":
            raise Error(f"data modulo {self.modulus} must be integers, not {given.dtype}")
        wide = given if given.dtype.kind == "O" or given.dtype == np.uint64 else given.astype(np.int64)
        return np.asarray(wide % self.modulus).astype(np.int64)

    def constants(self, values: Sequence[Scalar]) -> Array:
        return np.array([to_residue(value, self.modulus) for value in values], np.int64)

    def roots(self, order: int, exponents: Array) -> Array:
        exponents = exponents % order
        # The field need only have the roots that occur.
        step = int(np.gcd.reduce(exponents, axis=None, initial=order))
        base = root_residue(order, step, self.modulus)
        exponents = exponents // step
        result = np.ones(exponents.shape, np.int64)
        while exponents.any():
            powers = np.array([pow(base, e, self.modulus) for e in range(min(256, order // step))])
            result = self.reduce(result * powers[exponents & 255])
            base, exponents = pow(base, 256, self.modulus), exponents >> 8
        return result

    def reduce(self, x: Array) -> Array:
        return x % self.modulus

    def matmul(self, matrix: Array, x: Array) -> Array:
        y = np.zeros((x.shape[0], len(matrix), x.shape[2]), np.int64)
        # 2^15 products of a residue and half a residue fit in int64.
        for start in range(0, x.shape[1], 2**15):
            block, data = matrix[:, start : start + 2**15], x[:, start : start + 2**15]
            high = self.reduce(super().matmul(block >> 16, data))
            y = self.reduce(y + (high << 16) + super().matmul(block & 0xFFFF, data))
        return y

    def dft(self, x: Array) -> Array:
        outer, n, inner = x.shape
        if n <= _DENSE_TRANSFORM:
            return self.matmul(self.roots(n, np.outer(np.arange(n), np.arange(n))), x)
        r = max(d for d in divisors(n) if d * d <= n)
        if r == 1:
            return self._prime_length_dft(x)
        s = n // r
        y = self.dft(x.reshape(outer, r, s * inner)).reshape(outer, r, s, inner)
        y = self.reduce(y * self.roots(n, np.outer(np.arange(r), np.arange(s)))[:, :, None])
        y = self.dft(y.reshape(outer * r, s, inner)).reshape(outer, r, s, inner)
        return y.swapaxes(1, 2).reshape(outer, n, inner)

    def _prime_length_dft(self, x: Array) -> Array:
        """j·k = C(j + k, 2) − C(j, 2) − C(k, 2) makes it a convolution, with no root of order 2n."""
        n = x.shape[1]
        index = np.arange(2 * n - 1)
        triangular = index * (index - 1) // 2
        chirp = self.roots(n, -triangular[:n])[:, None]
        y = self.convolve(self.roots(n, triangular), self.reduce(x * chirp)[:, ::-1])
        return self.reduce(y[:, n - 1 : 2 * n - 1] * chirp)

    def _limbs(self, x: Array) -> list[Array]:
        """Signed digits, small enough that a convolution in doubles rounds to the exact integers."""
        half = 1 << _LIMB_BITS - 1
        limbs = []
        for _ in range(self.modulus.bit_length() // _LIMB_BITS + 1):
            limbs.append(((x + half) & (2 * half - 1)) - half)
            x = (x - limbs[-1]) >> _LIMB_BITS
        limbs[-1] += x << _LIMB_BITS
        return limbs

    def _long_convolution(self, taps: Array, x: Array) -> Array:
        length = len(taps) + x.shape[1] - 1
        padded = _padded_length(length)
        left = [np.fft.rfft(limb, padded)[:, None] for limb in self._limbs(taps)]
        right = [np.fft.rfft(limb, padded, axis=1) for limb in self._limbs(x)]
        y = np.zeros((x.shape[0], length, x.shape[2]), np.int64)
        for weight in reversed(range(2 * len(left) - 1)):
            spectrum = sum(a * right[weight - i] for i, a in enumerate(left) if 0 <= weight - i < len(right))
            digits = np.rint(np.fft.irfft(spectrum, padded, axis=1)[:, :length]).astype(np.int64)
            y = self.reduce((y << _LIMB_BITS) + digits)
        return y

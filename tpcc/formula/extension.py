"""Z_P[i] for P = 3 mod 4. It has roots of unity of every power-of-two order that divides P + 1."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from tpcc.formula import scalars
from tpcc.formula.fields import Array, Field
from tpcc.formula.scalars import Scalar


class ComplexResidue:
    """re + im·i, with integers of any size, as an element of NumPy's object arrays."""

    __slots__ = ("imag", "real")

    def __init__(self, real: int, imag: int = 0) -> None:
        self.real, self.imag = int(real), int(imag)

    def __add__(self, other: ComplexResidue | int) -> ComplexResidue:
        return ComplexResidue(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: ComplexResidue | int) -> ComplexResidue:
        return ComplexResidue(self.real - other.real, self.imag - other.imag)

    def __rsub__(self, other: int) -> ComplexResidue:
        return -self + other

    def __mul__(self, other: ComplexResidue | int) -> ComplexResidue:
        if isinstance(other, np.ndarray):
            return NotImplemented  # NumPy then multiplies each element.
        a, b, c, d = self.real, self.imag, other.real, other.imag
        return ComplexResidue(a * c - b * d, a * d + b * c)

    def __neg__(self) -> ComplexResidue:
        return ComplexResidue(-self.real, -self.imag)

    def __mod__(self, modulus: int) -> ComplexResidue:
        return ComplexResidue(self.real % modulus, self.imag % modulus)

    def power(self, exponent: int, modulus: int) -> ComplexResidue:
        result, base = ComplexResidue(1), self
        while exponent:
            if exponent & 1:
                result = result * base % modulus
            base = base * base % modulus
            exponent >>= 1
        return result

    __radd__, __rmul__ = __add__, __mul__


@cache
def extension_root(order: int, modulus: int) -> ComplexResidue:
    """w(order), chosen so that w(4) = −i and w(2n)² = w(n)."""
    # The largest power of two that divides P + 1.
    longest = (modulus + 1) & -(modulus + 1)
    if order < longest:
        return extension_root(longest, modulus).power(longest // order, modulus)
    # The field has P² − 1 units, so this power of any unit has an order that divides `longest`.
    exponent = (modulus**2 - 1) // longest
    candidates = (ComplexResidue(a, 1).power(exponent, modulus) for a in count(1))
    # If root^(longest/4) is −i, the root's order is exactly `longest`.
    return next(root for root in candidates if root.power(longest // 4, modulus).imag == modulus - 1)


def to_pair(a: Scalar, modulus: int) -> ComplexResidue:
    if isinstance(a, scalars.Root):
        return extension_root(a.order, modulus).power(a.k, modulus)
    return ComplexResidue(*(scalars.to_residue(part, modulus) for part in scalars.to_fractions(a)))


class ExtensionField(Field):
    dtype = object

    def __init__(self, modulus: int) -> None:
        self.modulus = modulus

    def array(self, values: ArrayLike) -> Array:
        residues: Array = np.asarray(values).astype(object) % self.modulus
        return residues

    def constants(self, values: Sequence[Scalar]) -> Array:
        return np.array([to_pair(value, self.modulus) for value in values], object)

    def roots(self, order: int, exponents: Array) -> Array:
        exponents = (exponents % order).astype(np.int64)
        powers = [ComplexResidue(1)]
        for _ in range(int(exponents.max(initial=0))):
            powers.append(powers[-1] * extension_root(order, self.modulus) % self.modulus)
        return np.asarray(np.array(powers, object)[exponents])

    def parts(self, x: Array) -> tuple[Array, Array]:
        flat = x.reshape(-1)
        real, imag = np.array([v.real for v in flat], np.int64), np.array([v.imag for v in flat], np.int64)
        return real.reshape(x.shape), imag.reshape(x.shape)

    def reduce(self, x: Array) -> Array:
        return x % self.modulus

    def matmul(self, matrix: Array, x: Array) -> Array:
        return self.reduce(super().matmul(matrix, x))

    def _long_convolution(self, taps: Array, x: Array) -> Array:
        y = np.zeros((x.shape[0], x.shape[1] + len(taps) - 1, x.shape[2]), object)
        for i, tap in enumerate(taps):
            y[:, i : i + x.shape[1]] += x * tap
        return self.reduce(y)

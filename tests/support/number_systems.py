"""The arithmetic of the random formulas' dense matrices. It shares no code with tpcc."""

from fractions import Fraction
from functools import cache
from math import gcd

import numpy as np


class Floating:
    modulus = unit = None

    def __init__(self, is_complex):
        self.is_complex = is_complex

    def with_complex_numbers(self):
        return Floating(True)

    def divides_by(self, n):
        return True

    def has_root(self, n):
        return self.is_complex or n <= 2

    def root(self, n, exponents):
        """exp(2πi·exponents/n)"""
        angles = 8 * np.arctan(np.longdouble(1)) * (np.asarray(exponents) % n) / n
        values = (np.cos(angles) + 1j * np.sin(angles)).astype(complex)
        return values if n > 2 else values.real

    def rational(self, value):
        return float(value)

    def scalar(self, rng):
        """Text and value. The small integers, which the simplifier treats apart, come up often."""
        kind = rng.randrange(10 if self.is_complex else 7)
        k, n = rng.randint(-9, 9), rng.choice([3, 4, 5, 8, 12])
        if kind < 3:
            return str(k % 3 - 1), float(k % 3 - 1)
        if kind < 5:
            return (f"{k}/{n}", k / n) if kind == 3 else (str(k * 17 / 100), k * 17 / 100)
        if kind == 5:
            return f"sqrt({n})", n**0.5
        if kind == 6:
            return f"cos({k}*pi/{n + 0.5})", np.cos(k * np.pi / (n + 0.5))
        if kind == 7:
            return f"w({n}, {k})", complex(self.root(n, -k))
        return (f"{k % 5 - 2}j", (k % 5 - 2) * 1j) if kind == 8 else (f"{k}/4 + {n}j/8", k / 4 + n * 1j / 8)

    def random(self, generator, shape, is_complex):
        values = generator.standard_normal(shape)
        if is_complex:
            values = values + 1j * generator.standard_normal(shape)
        # Single precision holds these exactly, so both precisions see the same data.
        return np.round(values * 2**16) / 2**16

    def array(self, values):
        return np.asarray(values) + 0.0

    def product(self, a, b):
        return a @ b

    def inverse(self, matrix):
        """None unless the matrix is so well conditioned that its inverse tests the compiler, not rounding."""
        sizes = np.linalg.svd(matrix, compute_uv=False)
        return np.linalg.inv(matrix) if sizes[-1] > max(sizes[0] / 8, 1e-3) else None


class Fixed(Floating):
    def __init__(self, is_complex, unit):
        self.is_complex, self.unit = is_complex, unit

    def with_complex_numbers(self):
        return Fixed(True, self.unit)

    def random(self, generator, shape, is_complex):
        """Noise of full scale, quiet noise, or only the extremes."""
        scale = generator.choice([1, 1, 1 / 16, 1e9])
        parts = np.clip(scale * generator.uniform(-1, 1, (2, *np.atleast_1d(shape))), -1, 1 - self.unit)
        re, im = np.round(parts / self.unit) * self.unit
        return re + 1j * im if is_complex else re

    def rounding_at(self, reach):
        """In units of y's last place: that of values so large in the widest lanes, which hold 58 bits."""
        return reach * 2.0**-58 / self.unit

    def faults(self, found, exact, power, limits=None, rounding=0):
        """All in units of the last place. `power` is what y's squares would be if nothing cancelled, and
        `rounding` is the last place of the values on the way."""
        low, high = (limits.min, limits.max) if limits else (-1 / self.unit, 1 / self.unit - 1)
        gaps = np.abs(found - np.clip(exact, low, high)).ravel()
        # The dense matrix has only 53 bits, and the widest lanes 58.
        floor = max(1, rounding) + 2.0**-40 * np.sqrt(np.max(power, initial=0))
        rms = np.sqrt(np.square(gaps).sum() / max(len(gaps), 8))
        is_near = rms <= 1.5 * floor and gaps.max(initial=0) <= 12 * floor
        return None if is_near else f"the error is {rms:.3g} units rms, and at most {gaps.max():.3g}"


class Modular:
    is_complex, unit = False, None

    def __init__(self, modulus):
        self.modulus = modulus
        self.type = np.int64 if modulus <= 2**31 else object

    def divides_by(self, n):
        return gcd(n, self.modulus) == 1

    def has_root(self, n):
        is_prime = all(pow(a, self.modulus, self.modulus) == a % self.modulus for a in (2, 3, 5))
        return n == 1 or (is_prime and (self.modulus - 1) % n == 0)

    def root(self, n, exponents):
        p = self.modulus
        w = pow(_least_primitive_root(p), (p - 1) // n, p) if n > 1 else 1
        return np.array([pow(w, -k, p) for k in range(n)], self.type)[np.asarray(exponents) % n]

    def rational(self, value):
        value = Fraction(value)
        return value.numerator * pow(value.denominator, -1, self.modulus) % self.modulus

    def scalar(self, rng):
        kind, n = rng.randrange(6), rng.choice([2, 4, 8, 7])
        if kind == 0 and self.has_root(n):
            k = rng.randrange(n)
            return f"w({n}, {k})", int(self.root(n, -k))
        if kind == 1 and self.divides_by(n):
            k = rng.randint(-9, 9)
            return f"{k}/{n}", self.rational(Fraction(k, n))
        k = rng.randrange(self.modulus) if kind == 2 else rng.randint(-2, 2)
        return str(k), k % self.modulus

    def random(self, generator, shape, is_complex):
        values = generator.integers(self.modulus, size=shape, dtype=np.uint64)
        return self.array(np.where(generator.random(shape) < 0.2, np.uint64(self.modulus - 1), values))

    def array(self, values):
        values = np.array(values, None if isinstance(values, np.ndarray) else object)
        values = values.astype(np.int64) if values.dtype.kind == "f" else values
        return ((values if values.dtype == self.type else values.astype(object)) % self.modulus).astype(
            self.type
        )

    def product(self, a, b):
        # In pieces of 16 bits, whose sums doubles hold exactly.
        count = -(-(self.modulus - 1).bit_length() // 16)
        left, right = (
            [(words >> np.uint64(16 * i) & np.uint64(0xFFFF)).astype(float) for i in range(count)]
            for words in (self.array(a).astype(np.uint64), self.array(b).astype(np.uint64))
        )
        total = 0
        for weight in reversed(range(2 * count - 1)):
            pieces = sum(left[i] @ right[weight - i] for i in range(count) if 0 <= weight - i < count)
            total = (total * 2**16 + pieces.astype(np.int64).astype(self.type)) % self.modulus
        return total

    def inverse(self, matrix):
        """None also where a column has no unit to divide by."""
        n, p = len(matrix), self.modulus
        rows = np.hstack([matrix, np.eye(n, dtype=np.int64)])
        for i in range(n):
            pivot = next((row for row in range(i, n) if self.divides_by(int(rows[row, i]))), None)
            if pivot is None:
                return None
            rows[[i, pivot]] = rows[[pivot, i]]
            pivot_row = rows[i] * pow(int(rows[i, i]), -1, p) % p
            rows = (rows - np.outer(rows[:, i], pivot_row)) % p
            rows[i] = pivot_row
        return rows[:, n:]


def system_for(dtype):
    if dtype.startswith("mod:"):
        return Modular(eval(dtype[4:].replace("^", "**")))
    is_complex = dtype.startswith("c")
    return Fixed(is_complex, 2.0 ** -int(dtype[-2:])) if "q" in dtype else Floating(is_complex)


def divisors(n):
    small = [d for d in range(1, int(n**0.5) + 1) if n % d == 0]
    return sorted({*small, *(n // d for d in small)})


@cache
def _least_primitive_root(p):
    primes, rest, candidate = set(), p - 1, 2
    while candidate**2 <= rest:
        if rest % candidate:
            candidate += 1
        else:
            primes, rest = primes | {candidate}, rest // candidate
    return next(g for g in range(2, p) if all(pow(g, (p - 1) // q, p) != 1 for q in primes | {rest}))

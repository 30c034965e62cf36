"""The arithmetic of the random formulas' dense matrices. It shares no code with tpcc."""

from fractions import Fraction
from functools import cache

import numpy as np


class Floating:
    modulus = None

    def __init__(self, is_complex):
        self.is_complex = is_complex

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


class Modular:
    is_complex = False

    def __init__(self, modulus):
        self.modulus = modulus

    def has_root(self, n):
        return (self.modulus - 1) % n == 0

    def root(self, n, exponents):
        p = self.modulus
        w = pow(_least_primitive_root(p), (p - 1) // n, p)
        return np.array([pow(w, -k, p) for k in range(n)])[np.asarray(exponents) % n]

    def rational(self, value):
        value = Fraction(value)
        return value.numerator * pow(value.denominator, -1, self.modulus) % self.modulus

    def scalar(self, rng):
        kind, n = rng.randrange(6), rng.choice([2, 4, 8, 7])
        if kind == 0 and self.has_root(n):
            k = rng.randrange(n)
            return f"w({n}, {k})", int(self.root(n, -k))
        if kind == 1 and n % self.modulus:
            k = rng.randint(-9, 9)
            return f"{k}/{n}", self.rational(Fraction(k, n))
        k = rng.randrange(self.modulus) if kind == 2 else rng.randint(-2, 2)
        return str(k), k % self.modulus

    def random(self, generator, shape, is_complex):
        return generator.integers(self.modulus, size=shape)

    def array(self, values):
        return np.asarray(values).astype(np.int64) % self.modulus

    def product(self, a, b):
        # In halves, so that no sum overflows 64 bits.
        high, low = np.divmod(b, 2**16)
        return (a @ high % self.modulus * 2**16 + a @ low % self.modulus) % self.modulus

    def inverse(self, matrix):
        n, p = len(matrix), self.modulus
        rows = np.hstack([matrix, np.eye(n, dtype=np.int64)])
        for i in range(n):
            pivots = i + np.flatnonzero(rows[i:, i])
            if not len(pivots):
                return None
            rows[[i, pivots[0]]] = rows[[pivots[0], i]]
            pivot_row = rows[i] * pow(int(rows[i, i]), -1, p) % p
            rows = (rows - np.outer(rows[:, i], pivot_row)) % p
            rows[i] = pivot_row
        return rows[:, n:]


def system_for(dtype):
    return Modular(int(dtype[4:])) if dtype.startswith("mod:") else Floating(dtype.startswith("complex"))


def divisors(n):
    small = [d for d in range(1, int(n**0.5) + 1) if n % d == 0]
    return sorted({*small, *(n // d for d in small)})


@cache
def _least_primitive_root(p):
    proper = divisors(p - 1)[:-1]
    return next(g for g in range(2, p) if all(pow(g, d, p) != 1 for d in proper))

"""F and T for a root that the user gives, modulo a number that is not prime.

Modulo a prime, every root of order n is a power of w(n), so F(n, k) can stand for it. Modulo other numbers
that is not so. These matrices are therefore built from symbols that list their constants, such as Diag.
"""

from __future__ import annotations

from fractions import Fraction
from itertools import accumulate, repeat
from math import gcd

from tpcc.formula.build import between, compose, scaled, stride
from tpcc.formula.nodes import Diag, Formula, Identity, Mat, Reverse
from tpcc.formula.numbers import prime_factors
from tpcc.formula.transforms import Toeplitz
from tpcc.formula.vectors import Constants

# A prime size up to this is a dense matrix, and a larger one is a convolution.
_LARGEST_DENSE = 64


def _powers(root: int, n: int, modulus: int) -> list[int]:
    """root^0 to root^(n − 1), each as the residue nearest to 0, so that the simplifier sees −1."""
    powers = accumulate(repeat(root, n - 1), lambda a, b: a * b % modulus, initial=1)
    return [power - modulus if 2 * power > modulus else power for power in powers]


def twiddles(n: int, s: int, root: int, modulus: int) -> Formula:
    powers = _powers(root, n, modulus)
    return Diag(Constants(tuple(powers[i * j] for i in range(n // s) for j in range(s))))


def obstacle_to_inverse(n: int, root: int, modulus: int) -> str | None:
    """Why `inverse` would not undo `transform`, or None if it would.

    The powers of root^j must sum to 0 for 0 < j < n. For that, the root must have the order n modulo each
    prime factor of the modulus too. So no root^(n/p) − 1 may share a factor with the modulus.
    """
    for p in prime_factors(n):
        if (common := gcd(pow(root, n // p, modulus) - 1, modulus)) > 1:
            return f"{root}^{n // p} is 1 modulo {common}"
    return None


def has_convolution(n: int) -> bool:
    """Whether `transform` uses Bluestein's convolution, which has no inverse factor by factor."""
    return any(p > _LARGEST_DENSE for p in prime_factors(n))


def inverse(n: int, root: int, modulus: int) -> Formula:
    return scaled(Fraction(1, n), transform(n, pow(root, -1, modulus), modulus))


def _radix(n: int) -> int:
    """A rule of thumb: 8 or 4 if that leaves a factor above 2, or else the least prime factor."""
    for r in (8, 4):
        if n % r == 0 and n > 2 * r:
            return r
    return prime_factors(n)[0]


def transform(n: int, root: int, modulus: int) -> Formula:
    """The matrix of root^(row·col). The Cooley–Tukey step needs only that root^n = 1."""
    if n == 1:
        return Identity(1)
    r = _radix(n)
    if r < n:
        s = n // r
        f_r = transform(r, pow(root, s, modulus), modulus)
        f_s = transform(s, pow(root, r, modulus), modulus)
        # (F(r) ⊗ I(s)) * T(n, s) * (I(r) ⊗ F(s)) * L(n, r)
        return compose(between(1, f_r, s), twiddles(n, s, root, modulus), between(r, f_s, 1), stride(n, r))
    powers = _powers(root, n, modulus)
    if n <= _LARGEST_DENSE:
        return Mat(tuple(tuple(powers[row * col % n] for col in range(n)) for row in range(n)))
    # Bluestein's convolution. With t(j) = j·(j − 1)/2, the exponent j·k is t(j + k) − t(j) − t(k).
    # `rising` holds root^t(j), and `falling` holds root^−t(j).
    rising = tuple(powers[j * (j - 1) // 2 % n] for j in range(2 * n - 1))
    falling = Diag(Constants(tuple(powers[-j * (j - 1) // 2 % n] for j in range(n))))
    # The matrix of rising[j + k] is a Toeplitz matrix with its columns reversed.
    column, row = Constants(rising[n - 1 :]), Constants(rising[n - 1 :: -1])
    return compose(falling, Toeplitz(column, row), Reverse(n), falling)

"""Short convolutions with few multiplications: cyclotomic reduction, and nested Toom–Cook products.

A product modulo s^n − 1 is C·(A·h ∘ A·x), where A has small integers and C has fractions. Exchanging the
roles of h and y turns it into J·Aᵀ·(Cᵀ·J·h ∘ A·x), so that only the taps meet the fractions.
"""

from __future__ import annotations

from fractions import Fraction
from itertools import product
from math import gcd, prod
from typing import NamedTuple

from tpcc.formula import scalars
from tpcc.formula.build import between, compose, direct_sum, hstack, pad, scaled, tensor, vstack
from tpcc.formula.nodes import Formula, Identity, Mat, Ones, Pick
from tpcc.formula.numbers import cyclotomic, divisors, prime_factors
from tpcc.formula.structure import transpose

_HALF, _THIRD, _SIXTH = Fraction(1, 2), Fraction(1, 3), Fraction(1, 6)
# By the number of terms. A polynomial of 2 terms is evaluated at 0, 1 and ∞, and one of 3 terms at 0, 1, −1,
# 2 and ∞. The latter takes two steps, so that the values at 1 and −1 share the sum of the even terms.
_EVALUATE: dict[int, Formula] = {
    2: Mat(((1, 0), (1, 1), (0, 1))),
    3: compose(
        Mat(((1, 0, 0, 0), (0, 1, 1, 0), (0, 1, -1, 0), (1, 0, 2, 4), (0, 0, 0, 1))),
        Mat(((1, 0, 0), (1, 0, 1), (0, 1, 0), (0, 0, 1))),
    ),
}
_INTERPOLATE: dict[int, Formula] = {
    2: Mat(((1, 0, 0), (-1, 1, -1), (0, 0, 1))),
    3: Mat(
        (
            (1, 0, 0, 0, 0),
            (-_HALF, 1, -_THIRD, -_SIXTH, 2),
            (-1, _HALF, _HALF, 0, -1),
            (_HALF, -_HALF, -_SIXTH, _SIXTH, -2),
            (0, 0, 0, 0, 1),
        )
    ),
}
MOST_THREE_POINT_LEVELS = 2
"""Each level multiplies the rounding error severalfold."""


class Bilinear(NamedTuple):
    """The two matrices that lead to the multiplications."""

    data: Formula
    """A, which evaluates x at the points."""
    taps: Formula
    """Cᵀ, the transpose of the interpolation."""


def totient(d: int) -> int:
    primes = set(prime_factors(d))
    return d // prod(primes) * prod(p - 1 for p in primes)


def nested_lengths(length: int, threes: int) -> tuple[int, ...]:
    """The lengths of the nested Toom–Cook levels that need the fewest multiplications.

    Each is 2 or 3, and at most `threes` of them are 3. Their product is at least `length`.

    For a length of 6 that is (2, 3), with 15 multiplications. With no threes it is (2, 2, 2), with 27.
    """
    options: list[tuple[int, ...]] = []
    for count in range(threes + 1):
        rest = -(-length // 3**count)
        twos = (rest - 1).bit_length()
        options.append((2,) * twos + (3,) * count)
    return min(options, key=multiplications)


def multiplications(lengths: tuple[int, ...]) -> int:
    """Toom–Cook multiplies two polynomials of k terms at 2k − 1 points."""
    return prod(2 * length - 1 for length in lengths)


def _ramanujan_sum(d: int, k: int) -> int:
    """The sum of the k-th powers of the primitive d-th roots of unity.

    By Hölder's formula it is μ(order)·φ(d)/φ(order), where μ is the Möbius function.
    """
    order = d // gcd(d, k)
    primes = prime_factors(order)
    has_square_factor = len(set(primes)) < len(primes)
    if has_square_factor:
        return 0
    sign = -1 if len(primes) % 2 else 1
    return sign * totient(d) // totient(order)


def residue_product(n: int, d: int, threes: int) -> Bilinear:
    """The part of a product modulo s^n − 1 that comes from the residues modulo Φ_d.

    `data` takes such a residue. `taps` takes all n taps, and begins with the product by the polynomial
    that is 1 modulo Φ_d and 0 modulo the other factors.
    """
    lengths = nested_lengths(totient(d), threes)
    # Each level is a polynomial in s^step. With the lengths (2, 2), those are s² and s.
    steps = [prod(lengths[i + 1 :]) for i in range(len(lengths))]
    # A level of length a gives 2a − 1 terms. In the example, term (i, j) has the power s^(2i + j).
    powers_by_level = [range(0, (2 * a - 1) * step, step) for a, step in zip(lengths, steps, strict=True)]
    powers = tuple(sum(term) % d for term in product(*powers_by_level))
    # The polynomial that is 1 modulo Φ_d has the coefficients sums[k] / n, which repeat with the period d.
    sums = [_ramanujan_sum(d, k) for k in range(d)]
    idempotent = Mat.of((d, n), lambda j, k: sums[(k - j) % d])
    # C interpolates, adds up the terms of each power, and multiplies by that polynomial. This is Cᵀ.
    taps = compose(
        tensor(*(transpose(_INTERPOLATE[a]) for a in lengths)),
        Pick(d, powers),
        scaled(scalars.rational(Fraction(1, n)), idempotent),
    )
    evaluation = tensor(*(_EVALUATE[a] for a in lengths))
    return Bilinear(compose(evaluation, pad(prod(lengths), totient(d))), taps)


def reduction(outer: int, n: int, inner: int) -> Formula:
    """Takes the middle axis of an outer × n × inner array modulo Φ_d, for each divisor d of n.

    The result has one block for each d, the smallest d first.
    """
    primes = prime_factors(n)
    if len(set(primes)) > 1:
        return vstack(*(between(outer, _remainder(n, d), inner) for d in divisors(n)))
    # n is a power of a prime p. A step splits a residue modulo s^pm − 1 into those modulo s^m − 1 (the sum
    # of its p parts) and modulo Φ_pm (each part less the last). The step on the right acts first.
    steps: list[Formula] = [Identity(outer * n * inner)]
    for level, p in enumerate(primes):
        below = inner * p**level
        differences = hstack(Identity(p - 1), scaled(-1, Ones(p - 1, 1)))
        step = vstack(between(outer, Ones(1, p), below), between(outer, differences, below))
        steps.append(direct_sum(step, Identity(outer * n * inner - step.rows)))
    return compose(*steps)


def _remainder(n: int, d: int) -> Formula:
    """Column k is s^k modulo Φ_d."""
    coefficients = cyclotomic(d)  # Without the leading 1.
    columns = [[1] + [0] * (len(coefficients) - 1)]
    while len(columns) < d:
        # Multiplies the last column by s, and subtracts top·Φ_d to cancel the highest power.
        *lower, top = columns[-1]
        columns.append([a - top * c for a, c in zip([0, *lower], coefficients, strict=True)])
    # Φ_d divides s^d − 1, so terms that are d apart can be added first.
    folded = between(1, Ones(1, n // d), d) if d < n else Identity(n)
    rows = tuple(zip(*columns, strict=True))
    return compose(Mat(rows), folded)

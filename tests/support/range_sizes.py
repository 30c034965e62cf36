"""Sizes at which to try a family over a range."""

from math import exp, log, prod
from random import Random

from tpcc.formula.numbers import is_prime

SHORT = [*range(1, 41), 49, 64, 97, 121, 128, 199, 211, 243, 256, 360, 398, 422, 512, 1000, 1009]
"""Whole passes, each radix, sums, and Bluestein's algorithm."""
LONG = [211 * 16, 37 * 41 * 4, 1 << 15, 20011]
FOR_BATCHES = [1, 2, 3, 4, 7, 12, 16, 23, 35, 46, 64, 100, 211]


def of_random_factors(count, limit, seed=0):
    """Products of a few factors, most of them small."""
    rng, sizes = Random(seed), []
    while len(sizes) < count:
        factors = [2, 2, 3, 4, 5, 7, 8, 11, 13, 16, 17, 31, rng.randint(2, 260), rng.randint(2, 260)]
        n = prod(rng.choices(factors, k=rng.randint(1, 7)))
        if n <= limit:
            sizes.append(n)
    return sizes


def log_uniform(count, first, last, seed=0):
    """They all differ. Of each four, one is a prime, and one has no prime factor above 13."""
    rng = Random(seed)
    kinds = [is_prime, bool, lambda n: 30030**30 % n == 0, bool]
    starts = (round(exp(rng.uniform(log(first), log(last)))) for _ in range(count))
    sizes = []
    for i, start in enumerate(starts):
        sizes.append(next(n for n in range(start, 0, -1) if kinds[i % 4](n) and n not in sizes))
    return sizes

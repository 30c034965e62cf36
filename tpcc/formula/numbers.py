"""Elementary number theory, for sizes and for moduli below 2^31."""

from __future__ import annotations

from functools import lru_cache
from itertools import combinations, count
from math import isqrt, prod


def prime_factors(n: int) -> list[int]:
    """Ascending, with repeats."""
    factors = []
    candidate = 2
    while candidate * candidate <= n:
        while n % candidate == 0:
            factors.append(candidate)
            n //= candidate
        candidate += 1 if candidate == 2 else 2
    return [*factors, n] if n > 1 else factors


def is_prime(n: int) -> bool:
    return prime_factors(n) == [n]


def divisors(n: int) -> list[int]:
    """Ascending, 1 and n included."""
    found = {1}
    for p in prime_factors(n):
        found |= {p * d for d in found}
    return sorted(found)


@lru_cache(maxsize=256)
def primitive_root(p: int) -> int:
    """The least generator of the units modulo the prime p."""
    cofactors = [(p - 1) // q for q in set(prime_factors(p - 1))]
    return next(g for g in count(1) if all(pow(g, e, p) != 1 for e in cofactors))


def square_root_modulo(a: int, p: int) -> int | None:
    """The smaller of the two roots modulo the odd prime p, by Tonelli and Shanks; None for a non-square."""
    a %= p
    if a == 0:
        return 0
    if pow(a, (p - 1) // 2, p) != 1:
        return None
    twos = ((p - 1) & (1 - p)).bit_length() - 1
    odd = (p - 1) >> twos
    root, excess = pow(a, (odd + 1) // 2, p), pow(a, odd, p)
    generator = pow(primitive_root(p), odd, p)
    # root² = a·excess throughout, and each round halves the bound on the order of excess.
    for bit in reversed(range(twos - 1)):
        if pow(excess, 1 << bit, p) != 1:
            root, excess = root * generator % p, excess * generator * generator % p
        generator = generator * generator % p
    return min(root, p - root)


def cyclotomic(d: int) -> list[int]:
    """The coefficients of Φ_d, lowest first, without the leading 1."""
    if d == 1:
        return [-1]
    primes = sorted(set(prime_factors(d)))
    degree = d // prod(primes) * prod(p - 1 for p in primes)
    # Φ_d is the product of (1 − s^(d/m))^μ(m), taken as power series.
    series = [1] + [0] * (degree - 1)
    for size in range(len(primes) + 1):
        for chosen in combinations(primes, size):
            step = d // prod(chosen)
            if size % 2:
                for i in range(step, degree):
                    series[i] += series[i - step]
            else:
                for i in reversed(range(step, degree)):
                    series[i] -= series[i - step]
    return series


def discrete_logarithm(value: int, base: int, order: int, modulus: int) -> int:
    """By baby steps and giant steps. The value must be a power of the base, which has this order."""
    count = isqrt(order) + 1
    small = {pow(base, i, modulus): i for i in range(count)}
    giant, steps = pow(base, -count, modulus), 0
    while value not in small:
        value, steps = value * giant % modulus, steps + 1
    return (steps * count + small[value]) % order

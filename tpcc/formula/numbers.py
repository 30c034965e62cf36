"""Elementary number theory, for sizes and for moduli up to 2^64."""

from __future__ import annotations

from functools import lru_cache
from itertools import combinations, count
from math import gcd, isqrt, prod

# No composite number below 3·10^24 passes Miller and Rabin's test to all these bases.
_SMALL_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41)


def prime_factors(n: int) -> list[int]:
    """Ascending, with repeats."""
    factors = []
    for p in _SMALL_PRIMES:
        while n > 1 and n % p == 0:
            factors.append(p)
            n //= p
    if n > 1:
        factors += sorted(_large_factors(n))
    return factors


@lru_cache(maxsize=1024)
def _large_factors(n: int) -> tuple[int, ...]:
    """By Pollard's rho method."""
    if is_prime(n):
        return (n,)
    for constant in count(1):
        slow = fast = common = 1
        while common == 1:
            # Each round applies x → x² + constant once to `slow`, and twice to `fast`.
            slow = (slow * slow + constant) % n
            fast = ((fast * fast + constant) ** 2 + constant) % n
            common = gcd(slow - fast, n)
        # If the only factor found is n itself, the next constant is tried.
        if common < n:
            break
    return _large_factors(common) + _large_factors(n // common)


@lru_cache(maxsize=1024)
def is_prime(n: int) -> bool:
    if n < 2 or any(n % p == 0 for p in _SMALL_PRIMES):
        return n in _SMALL_PRIMES
    twos = _trailing_zeros(n - 1)

    def passes_miller_rabin(base: int) -> bool:
        x = pow(base, (n - 1) >> twos, n)
        return x == 1 or any(pow(x, 1 << i, n) == n - 1 for i in range(twos))

    return all(map(passes_miller_rabin, _SMALL_PRIMES))


def _trailing_zeros(n: int) -> int:
    return (n & -n).bit_length() - 1


def divisors(n: int) -> list[int]:
    """Ascending, 1 and n included."""
    found = {1}
    for p in prime_factors(n):
        found |= {p * d for d in found}
    return sorted(found)


def smooth_numbers(primes: tuple[int, ...], most: int) -> list[int]:
    """All the numbers up to `most` that have only these prime factors, in no order. 1 is among them."""
    found = [1]
    for prime in primes:
        for n in found:  # The list grows, so the higher powers are reached too.
            if n * prime <= most:
                found.append(n * prime)
    return found


@lru_cache(maxsize=256)
def primitive_root(p: int) -> int:
    """The least generator of the units modulo the prime p."""
    cofactors = [(p - 1) // q for q in set(prime_factors(p - 1))]
    return next(g for g in count(1) if all(pow(g, e, p) != 1 for e in cofactors))


def square_root_modulo(a: int, p: int) -> int | None:
    """The smaller of the two roots modulo the prime p, by Tonelli and Shanks; None for a non-square."""
    a %= p
    if a == 0:
        return 0
    if pow(a, (p - 1) // 2, p) != 1:
        return None
    twos = _trailing_zeros(p - 1)
    odd = (p - 1) >> twos
    # root² = a·excess throughout, so `root` is right once `excess` is 1.
    root, excess = pow(a, (odd + 1) // 2, p), pow(a, odd, p)
    correction = pow(primitive_root(p), odd, p)
    # Round k makes excess^(2^k) equal to 1. At its start that power is ±1, and (correction²)^(2^k) is −1.
    for k in reversed(range(twos - 1)):
        if pow(excess, 1 << k, p) != 1:
            root = root * correction % p
            excess = excess * correction * correction % p
        correction = correction * correction % p
    return min(root, p - root)


def cyclotomic(d: int) -> list[int]:
    """The coefficients of Φ_d, lowest first, without the leading 1."""
    if d == 1:
        return [-1]
    primes = sorted(set(prime_factors(d)))
    degree = d // prod(primes) * prod(p - 1 for p in primes)  # Euler's φ(d).
    # Φ_d has a factor 1 − s^(d/m) for each product m of distinct primes of d. If m has an odd number of
    # primes, the factor is in the denominator: Φ_6 = (1 − s^6)(1 − s) / ((1 − s^3)(1 − s^2)).
    # The factors are applied to a power series, which is cut off before the leading term.
    series = [1] + [0] * (degree - 1)
    for size in range(len(primes) + 1):
        for chosen in combinations(primes, size):
            step = d // prod(chosen)
            is_in_denominator = size % 2 == 1
            if is_in_denominator:
                # Going up uses the new terms, which multiplies by 1 + s^step + s^(2·step) + ….
                for i in range(step, degree):
                    series[i] += series[i - step]
            else:
                # Going down uses the old terms, which multiplies by 1 − s^step.
                for i in reversed(range(step, degree)):
                    series[i] -= series[i - step]
    return series


def discrete_logarithm(value: int, base: int, order: int, modulus: int) -> int:
    """By baby steps and giant steps. The value must be a power of the base, which has this order."""
    giant_length = isqrt(order) + 1
    baby_steps = {pow(base, i, modulus): i for i in range(giant_length)}
    giant_step_back = pow(base, -giant_length, modulus)
    giant_steps = 0
    while value not in baby_steps:
        value = value * giant_step_back % modulus
        giant_steps += 1
    return (giant_steps * giant_length + baby_steps[value]) % order


def paley_order(n: int) -> int | None:
    """The least m for which n / m is a power of two, and m is 1 or the order of one of Paley's matrices."""
    odd = n // (n & -n)  # n without its factors of 2.
    if odd == 1:
        return 1
    m = 4 * odd
    while m <= n:
        # Paley's first construction has the order q + 1, and his second 2(q + 1). Here q must be prime.
        has_first = is_prime(m - 1)
        has_second = (m // 2 - 1) % 4 == 1 and is_prime(m // 2 - 1)
        if has_first or has_second:
            return m
        m *= 2
    return None

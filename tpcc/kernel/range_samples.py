"""Picks a few sizes from a range. Each kind of size takes another way through the planner in C."""

from __future__ import annotations

from tpcc.formula.numbers import is_prime, smooth_numbers

# The samples start here if the range allows: large enough for several passes, and quick to verify.
_SAMPLES_FROM = 200
# No two neighbouring primes below LARGEST_SIZE are further apart.
_PRIME_GAP = 300
# The least size of a kind, and the primes that may multiply it: powers of two, even and odd smooth sizes.
_SMOOTH_KINDS = ((1, (2,)), (2 * 3 * 5, (2, 3, 5)), (3, (3, 5, 7)))


def sizes_of_each_kind(sizes: range, least: int) -> list[int]:
    """The first power of two, even smooth size, odd smooth size and prime from `least` on, if any."""
    wanted = range(max(least, sizes[0]), sizes.stop)
    found = [next(filter(is_prime, wanted[:_PRIME_GAP]), None)]
    for smallest, primes in _SMOOTH_KINDS:
        kind = (smallest * factor for factor in smooth_numbers(primes, primes[0] * wanted.start))
        found.append(min((n for n in kind if n in wanted), default=None))
    return sorted({n for n in found if n})


def sample_sizes(sizes: range) -> list[int]:
    """Those that stand for a family in the commands. They include an even size, and an odd one above 1."""
    chosen = {sizes[0], *sizes_of_each_kind(sizes, _SAMPLES_FROM)}
    if not any(n % 2 and n > 1 for n in chosen):
        chosen.add(sizes[0] | 1)
    if all(n % 2 for n in chosen):
        chosen.add(sizes[1])
    return sorted(chosen)

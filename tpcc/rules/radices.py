"""Proposes lists of radices for a size, best first by the cost model's first guess.

The planner then lowers the first few and prices their loops. For F(1024) on avx2 the lists start with
(8, 16, 8) or the like. With `--radix 8`, the one list is (2, 8, 8, 8).
"""

from __future__ import annotations

from math import prod

from tpcc.cost.radices import ranked_radices
from tpcc.formula.numbers import prime_factors
from tpcc.rules.codelets import has_codelet
from tpcc.rules.registry import Decision, Site

Radices = tuple[int, ...]


def leaf_decision(radix: int) -> Decision | None:
    """None leaves a radix that has no codelet to the planner."""
    return Decision("codelet") if has_codelet(radix) else None


def radix_lists(n: int, site: Site) -> list[Radices]:
    """Each list names the radices from the last pass to the first. Only a pin can give a list of one."""
    if site.radix:
        is_possible = n % site.radix == 0 and (n > site.radix or site.pinned)
        return [_with_radix(n, site.radix)] if is_possible else []
    lists = _for_halving(n) if site.machine.dtype.scalar.halves else []
    lists += [radices for _, radices in ranked_radices(n, site.outer, site.inner, site.machine)]
    return [radices for radices in dict.fromkeys(lists) if len(radices) > 1]


def _for_halving(n: int) -> list[Radices]:
    """Lists that use radix 4 in all but the first passes, such as (4, 4, 8) for n = 128.

    Where sums halve, the last passes cause most of the rounding error in y, and radix 4 causes the least.
    """
    if n.bit_count() > 1:
        return []
    lists: list[Radices] = []
    for first_passes in [(4,), (8,), (8, 8), (8, 4)]:
        bits_left = n.bit_length() - prod(first_passes).bit_length()
        if bits_left > 0 and bits_left % 2 == 0:
            fours = [4] * (bits_left // 2)
            lists.append((*fours, *first_passes))
    return lists


def _with_radix(n: int, radix: int) -> Radices:
    """As many factors `radix` as n has. Its other primes are listed first, in products up to `radix`.

    For n = 960 and the radix 8, that is (5, 3, 8, 8).
    """
    count = 0
    while n % radix == 0:
        n, count = n // radix, count + 1
    rest: list[int] = []
    for prime in reversed(prime_factors(n)):
        if rest and rest[-1] * prime <= radix:
            rest[-1] *= prime
        else:
            rest.append(prime)
    return (*rest, *[radix] * count)

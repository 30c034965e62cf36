"""F(n) by number theory: coprime factors, prime sizes, and any size through a convolution."""

from __future__ import annotations

from fractions import Fraction
from itertools import accumulate
from math import gcd

from tpcc.formula.build import add, compose, direct_sum, hstack, pad, part, scaled, tensor, vstack
from tpcc.formula.nodes import CRT, Diag, Formula, Identity, Ones, Pick, Zero
from tpcc.formula.numbers import divisors, is_prime, prime_factors, primitive_root
from tpcc.formula.transforms import DFT, Circulant
from tpcc.formula.vectors import Applied, Roots
from tpcc.rules.codelets import LARGEST_PRIME
from tpcc.rules.pieces import dft, reverse, split_note
from tpcc.rules.registry import Site, rule
from tpcc.rules.sizes import fast_sizes

LARGEST_RADER = 70_000
"""Rader's two permutations are static tables, so the planner leaves larger primes to Bluestein."""
LARGEST_CHEAP_PRIME = 13
"""The planner leaves primes up to this one to codelets. It offers Rader and Bluestein only above it."""


def _coprime_splits(node: DFT, _: Site) -> list[int]:
    """The radices r that are coprime to n / r, the most even split first."""
    proper_divisors = divisors(node.n)[1:-1]
    splits = (r for r in proper_divisors if gcd(r, node.n // r) == 1)
    return sorted(splits, key=lambda r: (max(r, node.n // r), r))


def _prime_powers(node: DFT, wide: bool) -> list[int]:
    """Every order of the factors takes as many operations, so only a search (`wide`) gets more than one."""
    primes = prime_factors(node.n)
    powers = [p ** primes.count(p) for p in sorted(set(primes))]
    if len(powers) < 2:
        return []
    return powers if wide else powers[:1]


@rule(
    DFT,
    "prime-factor",
    _coprime_splits,
    choice="radix",
    note=split_note,
    source="Good and Thomas",
    use="pinned",
    applies_to="F(n), n with two or more different prime factors",
    in_codelet=_prime_powers,
)
def prime_factor(node: DFT, r: int) -> Formula:
    """F(rs) = transpose(CRT([r, s])) · (F(r, −1/s) ⊗ F(s, −1/r)) · CRT([r, s]), for coprime r and s"""
    s = node.n // r
    both = tensor(dft(r, node.k * pow(s, -1, r)), dft(s, node.k * pow(r, -1, s)))
    return compose(CRT((r, s), transposed=True), both, CRT((r, s)))


def generator_powers(p: int) -> tuple[int, ...]:
    """g^j modulo p for 0 ≤ j < p − 1, where g is a generator. For p = 5 and g = 2 they are 1, 2, 4, 3."""
    generator = primitive_root(p)
    return tuple(accumulate(range(p - 2), lambda power, _: power * generator % p, initial=1))


def in_generator_order(p: int, core: Formula) -> Formula:
    """Puts Rader's permutations around `core`, which takes x[g^−j] and then x[0], and gives y[g^j] and y[0].

    For p = 5 and g = 2, it takes x1, x3, x4, x2, x0, and gives y1, y2, y4, y3, y0.
    """
    powers = generator_powers(p)
    # g^−j is g^(p − 1 − j), so after g^0 the powers run backwards.
    inputs = (1, *reversed(powers[1:]), 0)
    outputs = (*powers, 0)
    place_in_core = sorted(range(p), key=lambda place: outputs[place])
    return compose(Pick(p, tuple(place_in_core)), core, Pick(p, inputs))


def bordered(core: Formula) -> Formula:
    """Adds a last column and a last row of ones."""
    return vstack(hstack(core, Ones(core.rows, 1)), Ones(1, core.cols + 1))


def _something_else_is_pinned(site: Site) -> bool:
    """Whether the user named an algorithm or a radix, but not the rule that asks."""
    return site.machine.has_pin and not site.pinned


def _rader_forms(node: DFT, site: Site) -> list[str]:
    p = node.n
    if p == 2 or not is_prime(p):
        return []
    if p > LARGEST_RADER and not site.pinned:
        return []
    if _something_else_is_pinned(site):
        # The user's algorithm may be one for convolutions, which needs a Circulant to act on.
        return ["circulant"]
    if p <= LARGEST_CHEAP_PRIME and not site.pinned:
        return []
    # "spectrum" uses F(p − 1). If that has a large prime factor too, a padded circulant is quicker.
    has_small_factors = max(prime_factors(p - 1)) <= LARGEST_PRIME
    return ["spectrum", "circulant"] if has_small_factors and site.has_roots(p - 1) else ["circulant"]


def _bluestein_wins(node: DFT, site: Site) -> bool:
    """Where Rader's circulant must be padded, it is as long as Bluestein's.

    Its two permutations then cost more than Bluestein's two diagonals, since they move one lane at a time.
    """
    machine = site.machine
    if not (machine.dtype.scalar.is_floating and machine.lanes > 1) or _something_else_is_pinned(site):
        return False
    return max(prime_factors(node.n - 1), default=1) > LARGEST_PRIME


@rule(
    DFT,
    "rader",
    _rader_forms,
    choice="form",
    source="Rader",
    applies_to="F(p), p an odd prime",
    yields=_bluestein_wins,
)
def rader(node: DFT, form: str) -> Formula:
    """F(p) = Perm(g^j)ᵀ · [[Circulant(w(p, g^j)), 1], [1, 1]] · Perm(g^−j), for a generator g

    In the form "spectrum" the circulant is IF·Diag·F, whose first output is also the sum that y[0] needs.
    """
    p, m = node.n, node.n - 1
    taps = Applied(Pick(p, generator_powers(p)), Roots(p, p, linear=-node.k))
    if form == "circulant":
        return in_generator_order(p, bordered(Circulant(taps)))
    spectrum = Diag(Applied(scaled(Fraction(1, m), dft(m)), taps))
    # The first step transforms the m inputs in generator order, and leaves x[0] after them.
    first_step = direct_sum(dft(m), Identity(1))
    transformed, x0 = part(p, 0, m), part(p, m, 1)
    sum_of_the_m_inputs = part(p, 0, 1)
    y0 = compose(Ones(1, 2), vstack(sum_of_the_m_inputs, x0))
    other_outputs = add(compose(dft(m, 1), spectrum, transformed), compose(Ones(m, 1), x0))
    return in_generator_order(p, compose(vstack(other_outputs, y0), first_step))


def _bluestein_sizes(node: DFT, site: Site) -> list[int]:
    if node.n == 1:
        return []
    if not site.pinned and max(prime_factors(node.n)) <= LARGEST_CHEAP_PRIME:
        return []
    if _something_else_is_pinned(site) and _rader_forms(node, site):
        # For a prime n, the user's algorithm should act on Rader's circulant, and not on Bluestein's.
        return []
    if not site.has_roots(2 * node.n):  # The chirp is made of them.
        return []
    least = 2 * node.n - 1
    power_of_two = 1 << (least - 1).bit_length()
    # Under a modulus no size may have the roots. The circulant then takes a rule that needs none.
    return fast_sizes(least, site) or [power_of_two]


@rule(
    DFT,
    "bluestein",
    _bluestein_sizes,
    choice="size",
    source="Bluestein",
    applies_to="F(n)",
    note=lambda _, m: f"a circulant of {m} points",
)
def bluestein(node: DFT, m: int) -> Formula:
    """F(n) = Diag(c) · I(n, m) · Circulant(conj(c), mirrored) · I(m, n) · Diag(c), with c[j] = w(2n, j²)"""
    n = node.n
    chirp = Diag(Roots(n, 2 * n, linear=0, quadratic=-node.k))
    # For n = 3 and m = 8, it turns (a, b, c) into (a, b, c, 0, 0, 0, c, b).
    mirrored = vstack(Identity(n), Zero(m - 2 * n + 1, n), compose(reverse(n - 1), part(n, 1, n - 1)))
    taps = Applied(mirrored, Roots(n, 2 * n, linear=0, quadratic=node.k))
    extend, truncate = pad(m, n), pad(n, m)
    return compose(chirp, truncate, Circulant(taps), extend, chirp)

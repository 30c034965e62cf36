"""Convolutions modulo a number that lacks the roots of unity for a transform."""

from __future__ import annotations

from fractions import Fraction
from math import prod
from typing import NamedTuple

from tpcc.formula.build import between, compose, direct_sum, pad, vstack
from tpcc.formula.nodes import Formula, Identity, Mat, Modulo, Realized
from tpcc.formula.numbers import is_prime
from tpcc.formula.transforms import Circulant, Conv
from tpcc.formula.vectors import Residues
from tpcc.kernel.arithmetic import Modular
from tpcc.kernel.dtypes import UINT64_AND_DOUBLES
from tpcc.machine.lanes import suits_doubles
from tpcc.machine.lowering import Machine
from tpcc.rules.embedding import KINDS, Convolution, least_size
from tpcc.rules.registry import Site, rule

# The largest prime below half of a 32-bit lane.
_LARGEST_PRIME = 2**31 - 1
# The bits of a prime in 64-bit lanes. The upper limits leave room for sums before a reduction.
_FEWEST_WIDE_BITS = 40
_MOST_BITS_IN_DOUBLES, _MOST_BITS_IN_INTEGERS = 50, 62
# If P − 1 has these factors too, the transforms can take more sizes than the powers of two.
_SMALL_RADICES = 2 * 3 * 5
# A sum of up to this many terms needs no transform.
_MOST_DIRECT_TERMS = 24


def _transform_size(node: Convolution) -> int:
    """The least power of two that is long enough."""
    return 1 << (least_size(node) - 1).bit_length()


def _is_long(node: Convolution) -> bool:
    return min(node.terms, node.rows) > _MOST_DIRECT_TERMS


def _needs_roots(node: Convolution, site: Site) -> bool:
    """Whether a transform is wanted, and the modulus lacks its roots of unity."""
    something_is_pinned = site.machine.has_pin
    wants_transform = something_is_pinned or _is_long(node)
    is_in_extension = site.parts != 1  # In Z_P[i], as after `quadratic-extension`.
    return not is_in_extension and wants_transform and not site.has_roots(_transform_size(node))


def _has_slow_products(node: Convolution, machine: Machine, modulus: int) -> bool:
    """Whether to try several primes although the modulus has the roots.

    With fewer than eight lanes of 64 bits, products in doubles modulo three primes may be quicker than one
    product in integers, modulo a number that does not suit doubles.
    """
    is_wide = machine.dtype.scalar.bits == 64 and not suits_doubles(modulus)
    has_doubles = UINT64_AND_DOUBLES in machine.target.registers and machine.lanes < 8
    return is_wide and has_doubles and _is_long(node)


def _lifted(node: Convolution, modulus: int) -> Formula:
    """The convolution with its taps as integers in [0, modulus), for use under another modulus."""
    return node.with_lists(lambda residues: Residues(residues, modulus))


class Primes(NamedTuple):
    modulus: int
    primes: tuple[int, ...]
    """Their product exceeds every sum."""


def _prime_lists(node: Convolution, site: Site) -> list[Primes]:
    if not isinstance(site.arithmetic, Modular):
        return []
    modulus = site.arithmetic.modulus
    if not (_needs_roots(node, site) or _has_slow_products(node, site.machine, modulus)):
        return []
    largest_sum = node.terms * (modulus - 1) ** 2
    for step, limit in _prime_ranges(_transform_size(node), largest_sum, site.machine):
        primes = _enough_primes(step, limit, largest_sum)
        if primes is not None:
            return [Primes(modulus, primes)]
    return []


def _enough_primes(step: int, limit: int, largest_sum: int) -> tuple[int, ...] | None:
    """Primes whose product exceeds the sum, or None if there are too few.

    They are the largest that are 1 modulo the step, and lie between half the limit and the limit.
    """
    primes: list[int] = []
    largest_candidate = (limit - 2) // step * step + 1  # Below the limit, and 1 modulo the step.
    for prime in filter(is_prime, range(largest_candidate, limit // 2, -step)):
        primes.append(prime)
        if prod(primes) > largest_sum:
            return tuple(primes)
    return None


def _prime_ranges(size: int, largest_sum: int, machine: Machine) -> list[tuple[int, int]]:
    """Where to look for primes P, the best first. Each pair is a divisor of P − 1, and a limit on P.

    The bits of a lane above the limit let sums grow before they are reduced.
    """
    if machine.dtype.scalar.bits <= 32:
        return [(_SMALL_RADICES * size, 2**30), (size, 2**30), (size, 2**31)]
    has_doubles = UINT64_AND_DOUBLES in machine.target.registers
    most_bits = _MOST_BITS_IN_DOUBLES if has_doubles else _MOST_BITS_IN_INTEGERS
    # One bit is spare, since each prime falls a little short of its limit.
    total_bits = largest_sum.bit_length() + 1
    # The fewest primes that hold those bits, and then the narrowest such primes. Both divisions round up.
    prime_count = -(-total_bits // most_bits)
    least_bits = max(_FEWEST_WIDE_BITS, -(-total_bits // prime_count))
    return [(_SMALL_RADICES * size, 2**least_bits), (size, 2**most_bits)]


def _from_residues(primes: tuple[int, ...], modulus: int) -> Formula:
    """Garner's method: the number is Σ digit[j]·weight[j], where weight[j] multiplies the primes before j.

    Digit 0 is residue 0. Digit j is (residue j − Σ digit[i]·weight[i] for i < j) / weight[j], modulo prime j.
    """
    weights = [prod(primes[:j]) for j in range(len(primes))]
    # Step j replaces residue j by digit j.
    steps = []
    for j in range(1, len(primes)):
        row = (*(Fraction(-weight, weights[j]) for weight in weights[:j]), Fraction(1, weights[j]))
        earlier_digits = pad(rows=j, cols=j + 1)
        new_digit = Modulo(Mat((row,)), primes[j])
        later_residues = Identity(len(primes) - j - 1)
        steps.append(direct_sum(vstack(earlier_digits, new_digit), later_residues))
    weighted_sum = Modulo(Mat((tuple(weight % modulus for weight in weights),)), modulus)
    return compose(weighted_sum, *reversed(steps))


@rule(
    KINDS,
    "several-primes",
    _prime_lists,
    choice=Primes,
    source="Garner",
    note=lambda _, choice: f"modulo {', '.join(map(str, choice.primes))}",
)
def several_primes(node: Convolution, choice: Primes) -> Formula:
    """Conv(h, n) modulo M = the integer with the residues Conv(h, n) modulo q₁, q₂, …, taken modulo M"""
    modulus, primes = choice
    if isinstance(node, Circulant) and node.f != 1:
        n = node.rows
        product = several_primes(Conv(node.taps, n), choice)
        # The product has 2n − 1 terms. Those from n on wrap around, times f.
        wrap = between(1, Mat(((1, node.f),)), n)
        return Realized(compose(wrap, pad(2 * n, 2 * n - 1), product), node)
    residues = vstack(*(Modulo(_lifted(node, modulus), prime) for prime in primes))
    # The outer Modulo only passes residues from one inner Modulo to the next. Its modulus is at least as
    # large as each of theirs, so it changes no residue.
    together = compose(between(1, _from_residues(primes, modulus), node.rows), residues)
    return Realized(Modulo(together, max(_LARGEST_PRIME, modulus, *primes)), node)


def _extensible_moduli(node: Convolution, site: Site) -> list[int]:
    """The modulus P if Z_P[i] has the roots that Z_P lacks, and else nothing."""
    if not isinstance(site.arithmetic, Modular):
        return []
    modulus = site.arithmetic.modulus
    # For a wider modulus, several primes are quicker.
    if modulus > _LARGEST_PRIME or not _needs_roots(node, site):
        return []
    # A negacyclic product needs twice its size. The 4 makes P ≡ 3 modulo 4, or Z_P[i] would be no field.
    order = max(2 * _transform_size(node), 4)
    return [modulus] if site.under(modulus, parts=2).has_roots(order) else []


@rule(KINDS, "quadratic-extension", _extensible_moduli, choice="modulus", source="Rosowski")
def quadratic_extension(node: Convolution, modulus: int) -> Formula:
    """Conv(h, n) in Z_P = Conv(h, n) in Z_P[i], which has the roots whose order divides P + 1"""
    return Realized(Modulo(_lifted(node, modulus), modulus, extended=True), node)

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
    return 1 << (least_size(node) - 1).bit_length()


def _is_long(node: Convolution) -> bool:
    return min(node.terms, node.rows) > _MOST_DIRECT_TERMS


def _needs_roots(node: Convolution, site: Site) -> bool:
    is_worthwhile = site.machine.keep_stages or _is_long(node)
    return site.parts == 1 and is_worthwhile and not site.has_roots(_transform_size(node))


def _has_slow_products(node: Convolution, machine: Machine, modulus: int) -> bool:
    """Short of eight lanes of 64 bits, three products in doubles may be quicker than one in integers."""
    is_wide = machine.dtype.scalar.bits == 64 and not suits_doubles(modulus)
    has_doubles = UINT64_AND_DOUBLES in machine.target.registers and machine.lanes < 8
    return is_wide and has_doubles and _is_long(node)


def _lifted(node: Convolution, modulus: int) -> Formula:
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
        primes: list[int] = []
        # The largest number below the limit that is 1 modulo the step.
        largest_candidate = (limit - 2) // step * step + 1
        for prime in filter(is_prime, range(largest_candidate, limit // 2, -step)):
            primes.append(prime)
            if prod(primes) > largest_sum:
                return [Primes(modulus, tuple(primes))]
    return []


def _prime_ranges(size: int, largest_sum: int, machine: Machine) -> list[tuple[int, int]]:
    """Pairs of a divisor of P − 1 and a bound on the prime P. Bits above the bound allow lazy reduction."""
    if machine.dtype.scalar.bits <= 32:
        return [(_SMALL_RADICES * size, 2**30), (size, 2**30), (size, 2**31)]
    has_doubles = UINT64_AND_DOUBLES in machine.target.registers
    most_bits = _MOST_BITS_IN_DOUBLES if has_doubles else _MOST_BITS_IN_INTEGERS
    total_bits = largest_sum.bit_length() + 1
    prime_count = -(-total_bits // most_bits)
    least_bits = max(_FEWEST_WIDE_BITS, -(-total_bits // prime_count))
    return [(_SMALL_RADICES * size, 2**least_bits), (size, 2**most_bits)]


def _from_residues(primes: tuple[int, ...], modulus: int) -> Formula:
    """Garner's method: the number is Σ digit[j]·(the product of the primes before j)."""
    weights = [prod(primes[:j]) for j in range(len(primes))]
    steps: list[Formula] = [Modulo(Mat((tuple(weight % modulus for weight in weights),)), modulus)]
    for j in reversed(range(1, len(primes))):
        row = (*(Fraction(-weight, weights[j]) for weight in weights[:j]), Fraction(1, weights[j]))
        digits_so_far = vstack(pad(j, j + 1), Modulo(Mat((row,)), primes[j]))
        steps.append(direct_sum(digits_so_far, Identity(len(primes) - j - 1)))
    return compose(*steps)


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
        return Realized(compose(between(1, Mat(((1, node.f),)), n), pad(2 * n, 2 * n - 1), product), node)
    residues = vstack(*(Modulo(_lifted(node, modulus), prime) for prime in primes))
    # The largest modulus holds every residue unchanged.
    together = compose(between(1, _from_residues(primes, modulus), node.rows), residues)
    return Realized(Modulo(together, max(_LARGEST_PRIME, modulus, *primes)), node)


def _has_extension(node: Convolution, site: Site) -> list[int]:
    if not isinstance(site.arithmetic, Modular):
        return []
    modulus = site.arithmetic.modulus
    # For a wider modulus, several primes are quicker.
    if modulus > _LARGEST_PRIME or not _needs_roots(node, site):
        return []
    order = max(2 * _transform_size(node), 4)
    return [modulus] if site.under(modulus, 2).has_roots(order) else []


@rule(KINDS, "quadratic-extension", _has_extension, choice="modulus", source="Rosowski")
def quadratic_extension(node: Convolution, modulus: int) -> Formula:
    """Conv(h, n) in Z_P = Conv(h, n) in Z_P[i], which has the roots whose order divides P + 1"""
    return Realized(Modulo(_lifted(node, modulus), modulus, extended=True), node)

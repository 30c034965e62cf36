"""Convolutions modulo a number that lacks the roots of unity for a transform."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from math import prod

from tpcc.formula.build import between, compose, direct_sum, pad, vstack
from tpcc.formula.nodes import Formula, Identity, Mat, Modulo, Realized
from tpcc.formula.numbers import is_prime
from tpcc.formula.transforms import Circulant, Conv, Toeplitz
from tpcc.formula.vectors import Residues
from tpcc.kernel.dtypes import UINT64_AND_DOUBLES
from tpcc.machine.lanes import suits_doubles
from tpcc.machine.lowering import Machine
from tpcc.rules.registry import Site, rule

Convolution = Circulant | Conv | Toeplitz
_KINDS = (Circulant, Conv, Toeplitz)
_LARGEST_PRIME = 2**31 - 1
_FEWEST_WIDE_BITS = 40
_MOST_DIRECT_TERMS = 24


def _terms(node: Convolution) -> int:
    """The most products that add up to one output."""
    return min(len(node.taps), node.n) if isinstance(node, Conv) else node.cols


def _transform_size(node: Convolution) -> int:
    length = node.rows if isinstance(node, Conv) else node.rows + node.cols - 1
    return 1 << (length - 1).bit_length()


def _needs_roots(node: Convolution, site: Site) -> bool:
    worthwhile = site.machine.keep_stages or min(_terms(node), node.rows) > _MOST_DIRECT_TERMS
    return bool(site.modulus) and site.parts == 1 and worthwhile and not site.has_roots(_transform_size(node))


def _has_slow_products(node: Convolution, site: Site) -> bool:
    """Short of eight lanes of 64 bits, three products in doubles may be quicker than one in integers."""
    machine = site.machine
    is_wide = machine.dtype.scalar.bits == 64 and not suits_doubles(site.modulus or 0)
    has_doubles = UINT64_AND_DOUBLES in machine.target.registers and machine.lanes < 8
    return is_wide and has_doubles and min(_terms(node), node.rows) > _MOST_DIRECT_TERMS


def _lifted(node: Convolution, modulus: int) -> Formula:
    if isinstance(node, Toeplitz):
        return replace(node, column=Residues(node.column, modulus), row=Residues(node.row, modulus))
    return replace(node, taps=Residues(node.taps, modulus))


def _prime_lists(node: Convolution, site: Site) -> Iterator[tuple[int, ...]]:
    """M, then primes whose product exceeds every sum."""
    if not (site.modulus and (_needs_roots(node, site) or _has_slow_products(node, site))):
        return
    size, largest_sum = _transform_size(node), _terms(node) * (site.modulus - 1) ** 2
    for step, limit in _prime_ranges(size, largest_sum, site.machine):
        primes: list[int] = []
        for candidate in range((limit - 2) // step * step + 1, limit // 2, -step):
            primes += [candidate] * is_prime(candidate)
            if prod(primes) > largest_sum:
                yield site.modulus, *primes
                return


def _prime_ranges(size: int, largest_sum: int, machine: Machine) -> list[tuple[int, int]]:
    """What P − 1 is a multiple of, and a bound on P. The bits that it leaves are room for lazy reduction."""
    if machine.dtype.scalar.bits <= 32:
        return [(30 * size, 2**30), (size, 2**30), (size, 2**31)]
    most = 50 if UINT64_AND_DOUBLES in machine.target.registers else 62
    bits = largest_sum.bit_length() + 1
    least = max(_FEWEST_WIDE_BITS, -(-bits // -(-bits // most)))
    return [(30 * size, 2**least), (size, 2**most)]


def _from_residues(primes: list[int], modulus: int) -> Formula:
    """Garner's method: the number is Σ digit[j]·(the product of the primes before j)."""
    weights = [prod(primes[:j]) for j in range(len(primes))]
    steps: list[Formula] = [Modulo(Mat((tuple(weight % modulus for weight in weights),)), modulus)]
    for j in reversed(range(1, len(primes))):
        row = (*(Fraction(-weight, weights[j]) for weight in weights[:j]), Fraction(1, weights[j]))
        steps.append(
            direct_sum(vstack(pad(j, j + 1), Modulo(Mat((row,)), primes[j])), Identity(len(primes) - j - 1))
        )
    return compose(*steps)


@rule(
    _KINDS,
    "several-primes",
    _prime_lists,
    source="Garner",
    note=lambda _, choice: f"modulo {', '.join(map(str, choice[1:]))}",
)
def several_primes(node: Convolution, choice: tuple[int, ...]) -> Formula:
    """Conv(h, n) modulo M = the integer with the residues Conv(h, n) modulo q₁, q₂, …, taken modulo M"""
    modulus, *primes = choice
    if isinstance(node, Circulant) and node.f != 1:
        n = node.rows
        product = several_primes(Conv(node.taps, n), choice)
        return Realized(compose(between(1, Mat(((1, node.f),)), n), pad(2 * n, 2 * n - 1), product), node)
    residues = vstack(*(Modulo(_lifted(node, modulus), prime) for prime in primes))
    # The largest modulus holds every residue unchanged.
    together = compose(between(1, _from_residues(primes, modulus), node.rows), residues)
    return Realized(Modulo(together, max(_LARGEST_PRIME, *choice)), node)


def _has_extension(node: Convolution, site: Site) -> list[int]:
    size = 2 * _transform_size(node)
    # For a wider modulus, several primes are quicker.
    if not site.modulus or site.modulus > _LARGEST_PRIME or not _needs_roots(node, site):
        return []
    return [site.modulus] * site.under(site.modulus, 2).has_roots(max(size, 4))


@rule(_KINDS, "quadratic-extension", _has_extension, source="Rosowski")
def quadratic_extension(node: Convolution, modulus: int) -> Formula:
    """Conv(h, n) in Z_P = Conv(h, n) in Z_P[i], which has the roots whose order divides P + 1"""
    return Realized(Modulo(_lifted(node, modulus), modulus, extended=True), node)

"""Small transforms: when one becomes a codelet, and the formula with the fewest operations for it."""

from __future__ import annotations

from fractions import Fraction
from functools import lru_cache

from tpcc.formula import scalars
from tpcc.formula.build import compose, direct_sum, tensor
from tpcc.formula.nodes import DCT, DFT, DST, IRDFT, RDFT, WHT, Formula, Identity, Mat, Square
from tpcc.formula.numbers import is_prime, prime_factors
from tpcc.rules.pieces import reverse
from tpcc.rules.registry import Choice, Site, rule, when

LARGEST_PRIME = 37


def has_codelet(n: int) -> bool:
    return n <= 64 and max(prime_factors(n), default=1) <= LARGEST_PRIME


def _small_enough(node: Square, site: Site) -> list[Choice]:
    machine = site.machine
    if not has_codelet(
        node.n + (isinstance(node, DST) and node.type == 1) - (isinstance(node, DCT) and node.type == 1)
    ):
        return []
    real = 1 if isinstance(node, DFT) else 2
    largest = real * (machine.target.radix or (64 if machine.lanes == 1 else 32))
    return [None] if node.n <= largest or is_prime(node.n) else []


@rule((DFT, WHT, RDFT, IRDFT, DCT, DST), "codelet", _small_enough)
def codelet(node: Square, _: None) -> Formula:
    """A small transform stays a leaf, and becomes straight-line code"""
    return node


@rule(DFT, "conjugate-pairs", when(lambda node: node.n % 2 and 1 < node.n <= LARGEST_PRIME), use="identity")
def conjugate_pairs(node: DFT, _: None) -> Formula:
    """F(2h+1) = (I(1) ⊕ (I(h) ⊕ J(h))·(F(2) ⊗ I(h))) · (C ⊕ i·S) · (I(1) ⊕ (F(2) ⊗ I(h))·(I(h) ⊕ J(h))),
    where C holds the cosines and S the sines"""
    n, half = node.n, node.n // 2

    def wave(row: int, column: int, sign: int) -> scalars.Scalar:
        root = scalars.root(n, -node.k * row * column)
        return scalars.divide(scalars.add(root, scalars.multiply(sign, scalars.conjugate(root))), 2)

    cosines: Formula = Mat(tuple(tuple(wave(i, j, 1) for j in range(half + 1)) for i in range(half + 1)))
    if n == 5:
        # The two cosines add up to -1/2, which halves the multiplications.
        spread = scalars.subtract(wave(1, 1, 1), Fraction(-1, 4))
        means = Mat(((1, 1, 0), (1, Fraction(-1, 4), 0), (0, 0, spread)))
        cosines = compose(direct_sum(Identity(1), DFT(2)), means, direct_sum(Identity(1), DFT(2)))
    sines = Mat(tuple(tuple(wave(i, j, -1) for j in range(1, half + 1)) for i in range(1, half + 1)))
    butterflies, mirror = tensor(DFT(2), Identity(half)), direct_sum(Identity(half), reverse(half))
    return compose(
        direct_sum(Identity(1), compose(mirror, butterflies)),
        direct_sum(cosines, sines),
        direct_sum(Identity(1), compose(butterflies, mirror)),
    )


@lru_cache(maxsize=1024)
def codelet_formula(leaf: Formula) -> Formula | None:
    """One step of a leaf's expansion into straight-line code; None if its entries are used as they are."""
    from tpcc.rules import cooley_tukey, cosine, primes, real

    match leaf:
        case DFT(n) | WHT(n) if n <= 2:
            return Mat(((1, 1), (1, -1))) if n == 2 else Identity(1)
        case WHT(n):
            return tensor(WHT(2), WHT(n // 2))
        case DFT(n):
            factors = prime_factors(n)
            if len(set(factors)) > 1:
                return primes.prime_factor(leaf, factors[0] ** factors.count(factors[0]))
            if n % 4 == 0:
                return cooley_tukey.split_radix(leaf, None)
            return (
                conjugate_pairs(leaf, None)
                if len(factors) == 1
                else cooley_tukey.in_time(leaf, (factors[0],))
            )
        case RDFT() | IRDFT():
            return (
                real.half_size(leaf, None)
                if isinstance(leaf, IRDFT) and leaf.n % 2 == 0
                else real.as_complex(leaf, None)
            )
        case DCT() | DST():
            return cosine.smallest_formula(leaf)
    return None

"""Small transforms: when one becomes a codelet, and the rule for small primes inside one."""

from __future__ import annotations

from fractions import Fraction

from tpcc.formula import scalars
from tpcc.formula.build import compose, direct_sum, tensor
from tpcc.formula.nodes import Formula, Identity, Mat
from tpcc.formula.numbers import is_prime, prime_factors
from tpcc.formula.transforms import DCT, DFT, DST, IRDFT, RDFT, WHT, FastTransform
from tpcc.rules.pieces import reverse
from tpcc.rules.registry import Choice, Site, rule, when

LARGEST_PRIME = 37


def has_codelet(n: int) -> bool:
    return n <= 64 and max(prime_factors(n), default=1) <= LARGEST_PRIME


def _small_enough(node: FastTransform, site: Site) -> list[Choice]:
    machine = site.machine
    if not has_codelet(
        node.n + (isinstance(node, DST) and node.type == 1) - (isinstance(node, DCT) and node.type == 1)
    ):
        return []
    real = 1 if isinstance(node, DFT) else 2
    largest = real * (machine.target.style.largest_radix or (64 if machine.lanes == 1 else 32))
    return [None] if node.n <= largest or is_prime(node.n) else []


@rule((DFT, WHT, RDFT, IRDFT, DCT, DST), "codelet", _small_enough)
def codelet(node: FastTransform, _: None) -> Formula:
    """A small transform stays a leaf, and becomes straight-line code"""
    return node


@rule(
    DFT,
    "conjugate-pairs",
    when(lambda node: node.n % 2 and 1 < node.n <= LARGEST_PRIME),
    use="identity",
    in_codelet=lambda node, wide: [None] * (node.n % 2 and (is_prime(node.n) or (wide and node.n > 1))),
)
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

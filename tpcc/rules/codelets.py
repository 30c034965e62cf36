"""Small transforms: when one becomes a codelet, and the rule for small primes inside one."""

from __future__ import annotations

from fractions import Fraction

from tpcc.formula import scalars
from tpcc.formula.build import compose, direct_sum, tensor
from tpcc.formula.nodes import Formula, Identity, Mat
from tpcc.formula.numbers import is_prime, prime_factors
from tpcc.formula.transforms import DCT, DFT, DST, IRDFT, RDFT, WHT, FastTransform
from tpcc.rules.choices import Choice
from tpcc.rules.pieces import reverse
from tpcc.rules.registry import Site, once_if, rule, when

LARGEST_PRIME = 37
"""The largest prime factor of a codelet's size. A codelet for a prime p takes about p² operations."""
_LARGEST_CODELET = 64
_LARGEST_VECTOR_CODELET = 32


def has_codelet(n: int) -> bool:
    return n <= _LARGEST_CODELET and max(prime_factors(n), default=1) <= LARGEST_PRIME


def _small_enough(node: FastTransform, site: Site) -> list[Choice]:
    # A DCT or DST rests on a transform of half its period. That is n points, or n ± 1 for type 1.
    inner_size = node.period // 2 if isinstance(node, DCT | DST) else node.n
    if not has_codelet(inner_size):
        return []
    machine = site.machine
    usual_largest = _LARGEST_CODELET if machine.lanes == 1 else _LARGEST_VECTOR_CODELET
    largest = machine.largest_radix or usual_largest
    if not isinstance(node, DFT):
        # Real elements take half as many registers.
        largest *= 2
    # A prime cannot be split into radices, so it may be larger.
    return once_if(node.n <= largest or is_prime(node.n))


def codelet_wins(node: DFT, site: Site) -> bool:
    """Whether this is one small F(2^k), in no loop, on a target without vectors.

    Every rule gives straight-line code there, and that of a codelet is the shortest.
    """
    is_alone = site.outer == site.inner == 1
    if site.machine.lanes > 1 or site.radix or not is_alone:
        return False
    return node.n.bit_count() == 1 and bool(_small_enough(node, site))


@rule((DFT, WHT, RDFT, IRDFT, DCT, DST), "codelet", _small_enough)
def codelet(node: FastTransform, _: None) -> Formula:
    """A small transform stays a leaf, and becomes straight-line code"""
    return node


def _pairs_in_codelet(node: DFT, wide: bool) -> list[Choice]:
    is_odd = node.n % 2 == 1
    is_worth_trying = node.n > 1 if wide else is_prime(node.n)
    return once_if(is_odd and is_worth_trying)


@rule(
    DFT,
    "conjugate-pairs",
    when(lambda node: node.n % 2 == 1 and 1 < node.n <= LARGEST_PRIME),
    use="identity",
    in_codelet=_pairs_in_codelet,
)
def conjugate_pairs(node: DFT, _: None) -> Formula:
    """F(2h+1) = (I(1) ⊕ (I(h) ⊕ J(h))·(F(2) ⊗ I(h))) · (C ⊕ i·S) · (I(1) ⊕ (F(2) ⊗ I(h))·(I(h) ⊕ J(h))),
    where C holds the cosines and S the sines"""
    n, half = node.n, node.n // 2

    def wave(row: int, column: int, sign: int) -> scalars.Scalar:
        """The real part of F's entry for the sign 1, and i times its imaginary part for the sign −1."""
        root = scalars.root(n, -node.k * row * column)
        return scalars.divide(scalars.add(root, scalars.multiply(sign, scalars.conjugate(root))), 2)

    cosines: Formula = Mat.of((half + 1, half + 1), lambda row, column: wave(row, column, 1))
    if n == 5:
        # The two cosines are −1/4 + spread and −1/4 − spread, which halves the multiplications.
        spread = scalars.subtract(wave(1, 1, 1), Fraction(-1, 4))
        means = Mat(((1, 1, 0), (1, Fraction(-1, 4), 0), (0, 0, spread)))
        cosines = compose(direct_sum(Identity(1), DFT(2)), means, direct_sum(Identity(1), DFT(2)))
    sines = Mat.of((half, half), lambda row, column: wave(row + 1, column + 1, -1))
    butterflies = tensor(DFT(2), Identity(half))
    mirror = direct_sum(Identity(half), reverse(half))
    return compose(
        direct_sum(Identity(1), compose(mirror, butterflies)),
        direct_sum(cosines, sines),
        direct_sum(Identity(1), compose(butterflies, mirror)),
    )

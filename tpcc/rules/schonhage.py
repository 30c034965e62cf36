"""Schönhage's product: Rosowski's halving, over the ring of polynomials modulo s^k + 1.

In that ring s^k = −1, so s is a root of unity of order 2k. Multiplying by s shifts the terms, and negates the
one that wraps around. So the levels of halving need no multiplications. The result must be divided by a power
of two, and the taps are divided by it in advance.
"""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from tpcc.formula.build import add, between, compose, direct_sum, pad, part, scaled, stride
from tpcc.formula.nodes import Formula, Identity, Mat, Shift, Windows
from tpcc.formula.transforms import WHT, Circulant
from tpcc.rules.cyclic_products import base_products
from tpcc.rules.embedding import (
    ALL_KINDS,
    KINDS,
    Convolution,
    applied,
    corner,
    embedded,
    is_own_size,
    least_larger_size,
)
from tpcc.rules.registry import Site, rule

# A product of up to this many terms is taken term by term.
_LONGEST_BASE = 8


class _Split(NamedTuple):
    """One long product, split into many short ones. Term j of short product i is at j·products + i."""

    forward: Formula
    backward: Formula
    """From the short products to the whole one, which comes out multiplied by `products`."""
    products: int
    """How many short products there are."""


def _sizes(node: Convolution, site: Site) -> list[int]:
    if not site.arithmetic.can_divide_by(2):
        return []
    is_power_of_two = node.rows.bit_count() == 1
    if isinstance(node, Circulant) and node.f in (1, -1) and is_power_of_two:
        return [node.rows]
    least = least_larger_size(node)
    return [1 << (least - 1).bit_length()]


def _times_powers(exponents: list[int], k: int, sign: int) -> Formula:
    """Multiplies polynomial i, of k terms, by s^(sign·exponents[i]) modulo s^k + 1."""
    if not any(exponents):
        return Identity(len(exponents) * k)
    doubled = between(len(exponents), Mat(((-sign,), (sign,))), k)
    # `doubled` turns p = (a, b, c) into (−a, −b, −c, a, b, c) for the sign 1. Then s·p is (−c, a, b), the
    # window that starts at k − 1. For the sign −1 it gives (a, b, c, −a, −b, −c), and p / s starts at 1.
    starts = tuple(2 * k * i + (k - e if sign > 0 else e) for i, e in enumerate(exponents))
    return compose(Windows(doubled.rows, starts, k), doubled)


def _levels(blocks: int, k: int, is_negacyclic: bool) -> tuple[Formula, Formula]:
    """From a polynomial in t modulo t^blocks ∓ 1 to its residues modulo each t − s^e, and back.

    Its coefficients are the blocks, each a polynomial of k terms in s. A level splits each residue in two.
    Write a residue modulo t^(2·half) − s^e as low + t^half·high, and let r = s^(e/2). It becomes:

        low + r·high    modulo t^half − r
        low − r·high    modulo t^half + r
    """
    n = blocks * k
    forward: Formula = Identity(n)
    backward: Formula = Identity(n)
    butterflies = between(1, WHT(2), n // 2)
    # The e of each residue so far. Since s^k is −1, adding k to e negates s^e.
    exponents = [k if is_negacyclic else 0]
    while (count := len(exponents)) < blocks:
        half = blocks // (2 * count)
        roots = [e // 2 for e in exponents]
        root_of_each_block = [root for root in roots for _ in range(half)]
        # All the low halves come first, and then all the high ones.
        separate_halves = between(1, stride(2 * count, 2), half * k)
        join_halves = between(1, stride(2 * count, count), half * k)
        times_roots = direct_sum(Identity(n // 2), _times_powers(root_of_each_block, k, 1))
        over_roots = direct_sum(Identity(n // 2), _times_powers(root_of_each_block, k, -1))
        forward = compose(butterflies, times_roots, separate_halves, forward)
        backward = compose(backward, join_halves, over_roots, butterflies)
        exponents = [*roots, *(e + k for e in roots)]
    return forward, backward


def _unsplit(n: int) -> _Split:
    return _Split(Identity(n), Identity(n), products=1)


def _split(n: int, is_negacyclic: bool) -> _Split:
    """Blocks of m terms are padded to k = 2m, so that their products do not wrap.

    The levels leave one product modulo s^k + 1 for each block. If those are long, they are split in turn.
    """
    # The largest power of two that is at most √n.
    m = 1 << ((n.bit_length() - 1) // 2)
    blocks, k = n // m, 2 * m
    there, back = _levels(blocks, k, is_negacyclic)
    inner = _split(k, is_negacyclic=True) if k > _LONGEST_BASE else _unsplit(k)
    # A block's product has two halves. The upper one is added to the next block, and the last wraps around.
    lower_halves = between(blocks, pad(rows=m, cols=k), 1)
    upper_halves = between(blocks, part(k, m, m), 1)
    to_next_block = between(1, Shift(blocks, 1), m)
    sign_of_wrap = direct_sum(scaled(-1 if is_negacyclic else 1, Identity(m)), Identity(n - m))
    overlapped = add(lower_halves, compose(sign_of_wrap, to_next_block, upper_halves))
    padding = between(blocks, pad(k, m), 1)
    forward = compose(between(1, inner.forward, blocks), stride(blocks * k, k), there, padding)
    backward = compose(overlapped, back, stride(blocks * k, blocks), between(1, inner.backward, blocks))
    return _Split(forward, backward, blocks * inner.products)


@rule(
    KINDS,
    "schonhage",
    _sizes,
    choice="size",
    source="Rosowski, section 3.2",
    use="pinned",
    applies_to=ALL_KINDS,
    note=lambda _, n: f"a circulant of {n} points",
)
def schonhage(node: Convolution, n: int) -> Formula:
    """Circulant(h, ±1) = (add the overlaps) · B⁻¹ · (⊕ Circulant((B·h)_i, −1)) · B · (pad blocks of m to 2m),
    where B is the levels of `f-circulant` on those blocks, with shifts for its roots"""
    circulant = node if isinstance(node, Circulant) and is_own_size(node, n) else embedded(node, n)
    forward, backward, count = _split(n, circulant.f == -1) if n > 1 else _unsplit(1)
    residues = applied(scaled(Fraction(1, count), forward), circulant.taps)
    negacyclic_products = base_products(residues, moduli=scaled(-1, Identity(count)))
    return corner(node, compose(backward, negacyclic_products, forward))

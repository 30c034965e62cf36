"""Rosowski's product of an f-circulant and a vector, which halves the size at each level."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from itertools import accumulate
from math import lcm
from typing import NamedTuple

from tpcc.formula import scalars
from tpcc.formula.build import between, compose, direct_sum, scaled, stride
from tpcc.formula.nodes import Diag, Formula, Identity
from tpcc.formula.numbers import square_root_modulo
from tpcc.formula.scalars import Scalar
from tpcc.formula.structure import conj, transpose
from tpcc.formula.transforms import DFT, Circulant
from tpcc.formula.vectors import Constants, Roots
from tpcc.kernel.arithmetic import Modular
from tpcc.rules.cyclic_products import (
    as_reduced_root,
    base_lengths,
    base_products,
    on_halves,
    right_angle,
    root_order,
)
from tpcc.rules.embedding import (
    ALL_KINDS,
    KINDS,
    Convolution,
    applied,
    corner,
    embedded,
    is_own_size,
    least_larger_size,
    through_complex,
)
from tpcc.rules.pieces import dft, twiddle
from tpcc.rules.radices import Radices, radix_lists
from tpcc.rules.registry import Decision, Settled, Site, rule

_NO_PACKING, _AS_COMPLEX, _RIGHT_ANGLE = "none", "as-complex", "right-angle"
_WIDEST_SPREAD = 16
"""The levels multiply the rounding error by the larger of |f| and 1/|f|. Past this, f goes into the taps."""


class Halving(NamedTuple):
    size: int
    """The size of the circulant."""
    levels: int
    modulus: int
    """The kernel's modulus, or 0 if it has none."""
    packing: str
    """How real data becomes complex: `_AS_COMPLEX` adds imaginary zeros; `_RIGHT_ANGLE` joins its halves."""
    radices: Radices = ()
    """A radix 2^k takes k levels at once. If this is empty, each level goes alone."""

    @property
    def all_radices(self) -> Radices:
        return self.radices or (2,) * self.levels


def _square_roots(f: Scalar, levels: int, modulus: int) -> list[Scalar] | None:
    """The list f, √f, √√f, …, or None if a root does not exist. `modulus` is 0 if the kernel has none."""
    chain = [f]
    for _ in range(levels):
        # A root of unity stays a symbol under a modulus too. Any other residue needs a search.
        if not modulus or root_order(f):
            chain.append(scalars.sqrt(chain[-1]))
        elif root := square_root_modulo(scalars.to_residue(chain[-1], modulus), modulus):
            chain.append(root)
        else:
            return None
    return chain


def _can_halve(f: Scalar, levels: int, site: Site) -> bool:
    if not isinstance(site.arithmetic, Modular):
        squared_magnitude = sum(value * value for value in scalars.to_fractions(f))
        return Fraction(1, _WIDEST_SPREAD**2) <= squared_magnitude <= _WIDEST_SPREAD**2
    if order := root_order(f):
        return site.has_roots(order << levels)
    # `_square_roots` searches only Z_P, and not Z_P[i]. The levels multiply its roots by roots of unity.
    has_roots = site.parts == 1 and site.has_roots(1 << levels)
    return has_roots and _square_roots(f, levels, site.arithmetic.modulus) is not None


def _choices(node: Convolution, site: Site) -> Iterator[Halving]:
    for halving in _halvings(node, site):
        for radices in _radix_lists(1 << halving.levels, site):
            yield halving._replace(radices=radices)


def _halvings(node: Convolution, site: Site) -> Iterator[Halving]:
    """The ways to halve a circulant of size 2^k: the node itself if it is one, and then a larger one."""
    padded_size = 1 << (least_larger_size(node) - 1).bit_length()
    circulants: list[tuple[int, Scalar]] = [(padded_size, 1)]
    if isinstance(node, Circulant) and node.rows.bit_count() == 1:
        circulants.insert(0, (node.rows, node.f))
        right_angle_size, is_negacyclic = node.rows, node.f == -1
    else:
        # The larger circulant may be given f = −1.
        right_angle_size, is_negacyclic = padded_size, True
    # Half of a size of 2 would leave no level.
    if site.packs_reals and is_negacyclic and right_angle_size > 2:
        complex_size = right_angle_size // 2
        yield Halving(right_angle_size, complex_size.bit_length() - 1, modulus=0, packing=_RIGHT_ANGLE)
    modulus = site.arithmetic.modulus if isinstance(site.arithmetic, Modular) else 0
    packing = _AS_COMPLEX if site.packs_reals else _NO_PACKING
    for size, f in circulants:
        # Only the shortest base that works is offered. It has the most levels.
        for base in base_lengths(size):
            levels = (size // base).bit_length() - 1
            if _can_halve(f, levels, site):
                yield Halving(size, levels, modulus, packing)
                break


def _radix_lists(n: int, site: Site) -> list[Radices]:
    """Lists with a radix above 2, each in both orders. The last is empty: each level goes alone."""
    found: list[Radices] = []
    for radices in radix_lists(n, site.as_complex):
        if 2 < max(radices) <= site.machine.register_count:
            found += [radices, radices[::-1]]
    return [*dict.fromkeys(found), ()]


def _leaves(_: Convolution, halving: Halving) -> Settled:
    """Each radix is a codelet twice: on the way to the products, and on the way back."""
    one_way = [(DFT(radix), Decision("codelet")) for radix in halving.all_radices]
    return [*one_way, *one_way]


def _note(_: Convolution, halving: Halving) -> str:
    note = f"a circulant of {halving.size} points, in {halving.levels} levels"
    if halving.packing == _RIGHT_ANGLE:
        note += " of half as many complex ones"
    if halving.radices:
        note += f", with radices {', '.join(map(str, halving.radices))}"
    return note


def _level(n: int, blocks: int, radix: int, root: Scalar) -> Formula:
    """Cuts each block into `radix` parts. Part t of block b is multiplied by (root · w(radix·blocks, b))^t.

    The result holds part 0 of every block, then part 1 of every block, and so on. In that order, the same
    formula gives the factors of the next level.
    """
    length = n // (radix * blocks)
    if radix == 2:
        powers = direct_sum(Identity(n // 2), between(1, _times_roots(root, blocks, 2 * blocks), length))
    else:
        twiddles = between(1, twiddle(radix * blocks, blocks, -1), length)
        powers = compose(between(1, _powers(root, radix), n // radix), twiddles)
    return compose(powers, between(1, stride(radix * blocks, radix), length))


def _powers(root: Scalar, count: int) -> Formula:
    if root == 1:
        return Identity(count)
    if scalars.as_root(root):
        order, k = as_reduced_root(root)
        return Diag(Roots(count, order, linear=k))
    factors: list[Scalar] = [1, *[root] * (count - 1)]
    powers = accumulate(factors, scalars.multiply)
    return Diag(Constants(tuple(powers)))


def _times_roots(factor: Scalar, count: int, order: int) -> Formula:
    """Diag(factor · w(order, j)) for j < count.

    A factor that is a root of unity is merged into the list. Under a modulus, the products may exist
    although the factor or the roots alone do not.
    """
    if factor == 1 and count == 1:
        return Identity(1)
    if scalars.as_root(factor):
        factor_order, k = as_reduced_root(factor)
        common = lcm(factor_order, order)
        return Diag(Roots(count, common, constant=k * common // factor_order, linear=common // order))
    return scaled(factor, Diag(Roots(count, order)))


@rule(
    KINDS,
    "f-circulant",
    _choices,
    choice=Halving,
    settles=_leaves,
    source="Rosowski, algorithm 1 and corollary 1",
    use="pinned",
    applies_to=ALL_KINDS,
    breadth=5,
    note=_note,
)
def f_circulant(node: Convolution, choice: Halving) -> Formula:
    """Circulant(h, r²) = B⁻¹ · (Circulant(h₀ + r·h₁, r) ⊕ Circulant(h₀ − r·h₁, −r)) · B,
    where h₀ and h₁ are the halves of h and B = [[1, r], [1, −r]] ⊗ I(n/2)

    Each level takes all its circulants at once, and the divisions by 2 all go to the taps. Two levels
    together are B = F(4)·Diag([1, r, r², r³]) ⊗ I(n/4), which multiplies a quarter less, and so on.
    """
    n, packing = choice.size, choice.packing
    if isinstance(node, Circulant) and is_own_size(node, n):
        circulant = node
    else:
        circulant = embedded(node, n, sign=-1 if packing == _RIGHT_ANGLE else 1)
    if packing == _RIGHT_ANGLE:
        return corner(node, on_halves(_by_levels(right_angle(circulant), choice)))
    product = _by_levels(circulant, choice)
    return corner(node, through_complex(product) if packing == _AS_COMPLEX else product)


def _by_levels(circulant: Circulant, choice: Halving) -> Formula:
    n = circulant.rows
    roots = _square_roots(circulant.f, choice.levels, choice.modulus)
    assert roots is not None
    forward: Formula = Identity(n)
    backward: Formula = Identity(n)
    # The number of circulants that the levels so far have split it into.
    count = 1
    for radix in choice.all_radices:
        levels_so_far = (count * radix).bit_length() - 1
        root = roots[levels_so_far]
        forward = compose(between(1, dft(radix), n // radix), _level(n, count, radix, root), forward)
        # The inverse needs 1/root, but `conj` inverts only roots of unity. So it is given conj(1/root).
        inverted = _level(n, count, radix, scalars.conjugate(scalars.divide(1, root)))
        backward = compose(backward, transpose(conj(inverted)), between(1, dft(radix, 1), n // radix))
        count *= radix
    # Term j of residue k moves to j·count + k, where `base_products` wants it.
    by_term = stride(n, n // count)
    residues = applied(scaled(Fraction(1, count), compose(by_term, forward)), circulant.taps)
    middle = base_products(residues, _times_roots(roots[-1], count, count))
    return compose(backward, transpose(by_term), middle, by_term, forward)

"""Cyclic convolutions built from short ones: Winograd's, Agarwal and Cooley's, and split nesting."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import product
from math import prod
from typing import NamedTuple

from tpcc.formula.build import between, compose, direct_sum, scaled, tensor, vstack
from tpcc.formula.nodes import CRT, Diag, Formula, Identity
from tpcc.formula.numbers import divisors, prime_factors
from tpcc.formula.structure import transpose
from tpcc.formula.transforms import Circulant
from tpcc.formula.vectors import Applied
from tpcc.rules import bilinear
from tpcc.rules.bilinear import Bilinear
from tpcc.rules.embedding import (
    ALL_KINDS,
    KINDS,
    Convolution,
    corner,
    embedded,
    is_cyclic,
    least_larger_size,
    through_complex,
)
from tpcc.rules.pieces import dft, reverse
from tpcc.rules.registry import Site, rule

_Axes = tuple[int, ...]

# The limits for a convolution by nesting alone. It has a residue for each divisor of its size.
_LONGEST_AXIS = 64
_MOST_MULTIPLICATIONS = 8192
_MOST_RESIDUES = 18
# A padded size is the product of one length from each group, so its axes are coprime.
_PADDED_AXES = ((1, 2, 4, 8), (1, 3, 9), (1, 5), (1, 7))
# The lengths to nest beside a transformed axis. That axis is a power of two, so these are odd.
_SHORT_LENGTHS = (3, 5, 7, 9, 15)


class Nesting(NamedTuple):
    """The circulant's size is the product of the axes' lengths, which are coprime."""

    short_axes: _Axes
    three_point_levels: int
    """The most levels of three-point Toom–Cook that one product may nest."""
    transformed_axis: int = 1
    """The length of the axis that Fourier transforms take, or 1 if there is none."""
    as_complex: bool = False
    """Real data must become complex for those transforms."""


def _one_axis(n: int) -> _Axes:
    return (n,)


def _prime_powers(n: int) -> _Axes:
    """Such as (4, 3, 5) for 60."""
    primes = prime_factors(n)
    return tuple(p ** primes.count(p) for p in sorted(set(primes))) or (1,)


def _multiplications(axes: _Axes, threes: int) -> int:
    """Here and below, `threes` is a Nesting's `three_point_levels`."""

    def along(n: int) -> int:
        # Each divisor d of n has a residue modulo Φ_d, of totient(d) terms.
        residues = (bilinear.nested_lengths(bilinear.totient(d), threes) for d in divisors(n))
        return sum(map(bilinear.multiplications, residues))

    return prod(map(along, axes))


def _nestings(
    node: Convolution, site: Site, *, axes_of: Callable[[int], _Axes], fewest_axes: int
) -> Iterator[Nesting]:
    """First the node's own size, then the best padded size, and then sizes with a transformed axis."""
    can_divide_by = site.arithmetic.can_divide_by
    # Three-point Toom–Cook divides by 2 and by 3.
    threes = bilinear.MOST_THREE_POINT_LEVELS if can_divide_by(6) else 0

    def multiplications(n: int) -> int:
        return _multiplications(axes_of(n), threes)

    def is_short(n: int) -> bool:
        return (
            len(axes_of(n)) >= fewest_axes
            and max(axes_of(n)) <= _LONGEST_AXIS
            and can_divide_by(n)  # Putting the residues together again divides by n.
            and len(divisors(n)) <= _MOST_RESIDUES
            and multiplications(n) <= _MOST_MULTIPLICATIONS
        )

    if is_cyclic(node) and is_short(node.rows):
        yield Nesting(axes_of(node.rows), threes)
    least = least_larger_size(node)
    padded_sizes = (prod(lengths) for lengths in product(*_PADDED_AXES))
    if usable := [size for size in padded_sizes if size >= least and is_short(size)]:
        yield Nesting(axes_of(min(usable, key=multiplications)), threes)
    # At greater lengths, nesting alone needs too many multiplications and loses too many digits.
    # So a size is split into a short length to nest, and a long one to transform.
    splits = [(short, _power_of_two_from((least + short - 1) // short)) for short in _SHORT_LENGTHS]
    splits.sort(key=lambda split: multiplications(split[0]) * split[1])
    # The largest power of two that divides the size.
    power_of_two = node.rows & -node.rows
    odd_part = node.rows // power_of_two
    splits_without_padding = is_cyclic(node) and power_of_two > 1 and 1 < odd_part <= _LONGEST_AXIS
    if splits_without_padding:
        splits.insert(0, (odd_part, power_of_two))
    for short, long in splits:
        if can_divide_by(short) and site.can_transform(long):
            yield Nesting(axes_of(short), threes, long, site.packs_reals)


def _power_of_two_from(least: int) -> int:
    """Rounds up to a power of two. That is at least 2, since a length of 1 means no transformed axis."""
    return max(2, 1 << (least - 1).bit_length())


def _convolution(node: Convolution, choice: Nesting, nest: Callable[[_Axes, int], Bilinear]) -> Formula:
    """The form J · Aᵀ · Diag(Cᵀ·J·h) · A, which `bilinear.py` derives. J is a reversal, and h is the taps.

    Below, `data` is A, the matrix that x meets. `taps` is Cᵀ, the matrix that h meets.
    """
    short, threes, long, as_complex = choice
    data, taps = nest(short, threes)
    n = long * prod(short)
    if long > 1:
        # The transformed axis is the last. Along it, A is F and Cᵀ is the inverse of F.
        data = compose(between(1, data, long), between(data.cols, dft(long), 1))
        inverse = scaled(Fraction(1, long), dft(long, 1))
        taps = compose(between(1, taps, long), between(taps.cols, inverse, 1))
    axes = tuple(length for length in (*short, long) if length > 1)
    to_axes = CRT(axes) if len(axes) > 1 else Identity(n)
    circulant = node if isinstance(node, Circulant) and node.shape == (n, n) else embedded(node, n)
    factors = Diag(Applied(compose(taps, to_axes, reverse(n)), circulant.taps))
    cyclic = compose(reverse(n), transpose(to_axes), transpose(data), factors, data, to_axes)
    return corner(node, through_complex(cyclic) if as_complex else cyclic)


def _side_by_side(reduction: Formula, blocks: Sequence[Bilinear]) -> Bilinear:
    """Each block's `data` takes one residue of x. Its `taps` takes all of h, and reduces that itself."""
    evaluation = direct_sum(*(block.data for block in blocks))
    return Bilinear(compose(evaluation, reduction), vstack(*(block.taps for block in blocks)))


def _nested(factors: Sequence[Bilinear]) -> Bilinear:
    return Bilinear(tensor(*(a.data for a in factors)), tensor(*(a.taps for a in factors)))


def _reduced_first(axes: _Axes, threes: int) -> Bilinear:
    """All the reductions, and then a nested product for each combination of residues."""
    steps = [bilinear.reduction(prod(axes[:i]), n, prod(axes[i + 1 :])) for i, n in enumerate(axes)]
    residues = [[bilinear.residue_product(n, d, threes) for d in divisors(n)] for n in axes]
    # Each reduction regroups the whole array by the divisors of its axis. The last axis is reduced last, so
    # its divisor varies slowest. For the axes (2, 3), the blocks are (1, 1), (2, 1), (1, 3), (2, 3).
    # `product` varies its last list fastest, so reversing its lists and its results gives that order.
    combinations = (backwards[::-1] for backwards in product(*reversed(residues)))
    blocks = [_nested(combination) for combination in combinations]
    return _side_by_side(compose(*reversed(steps)), blocks)


def _axis_by_axis(axes: _Axes, threes: int) -> Bilinear:
    return _nested([_reduced_first((n,), threes) for n in axes])


@rule(
    KINDS,
    "winograd",
    partial(_nestings, axes_of=_one_axis, fewest_axes=1),
    choice=Nesting,
    source="Winograd",
    use="pinned",
    applies_to=ALL_KINDS,
    breadth=1,
)
def winograd(node: Convolution, choice: Nesting) -> Formula:
    """Circulant(h) = J · Rᵀ · (⊕ E_dᵀ·Diag(u_d)·E_d) · R, where R reduces modulo Φ_d for each d | n,
    E_d evaluates a residue at Toom and Cook's points, and u_d is linear in h"""
    return _convolution(node, choice, _reduced_first)


@rule(
    KINDS,
    "agarwal-cooley",
    partial(_nestings, axes_of=_prime_powers, fewest_axes=2),
    choice=Nesting,
    source="Agarwal and Cooley",
    use="pinned",
    applies_to=ALL_KINDS,
    breadth=1,
)
def agarwal_cooley(node: Convolution, choice: Nesting) -> Formula:
    """Circulant(h) = J · CRTᵀ · (A_r ⊗ A_s)ᵀ · Diag(u) · (A_r ⊗ A_s) · CRT([r, s]), for coprime r and s,
    where A_r begins Winograd's convolution of r points and u is linear in h"""
    return _convolution(node, choice, _axis_by_axis)


@rule(
    KINDS,
    "split-nesting",
    partial(_nestings, axes_of=_prime_powers, fewest_axes=1),
    choice=Nesting,
    source="Nussbaumer; Selesnick and Burrus",
    use="pinned",
    applies_to=ALL_KINDS,
    breadth=1,
)
def split_nesting(node: Convolution, choice: Nesting) -> Formula:
    """Circulant(h) = J · CRTᵀ · Rᵀ · (⊕ (E_c ⊗ E_d)ᵀ·Diag(u_cd)·(E_c ⊗ E_d)) · R · CRT([r, s]),
    where R takes the residues modulo Φ_c and Φ_d along the two axes, for each c | r and d | s"""
    return _convolution(node, choice, _reduced_first)

"""Cyclic convolutions built from short ones: Winograd's, Agarwal and Cooley's, and split nesting."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from itertools import product
from math import gcd, prod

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
    least_size,
    through_complex,
)
from tpcc.rules.pieces import dft, reverse
from tpcc.rules.registry import Site, rule

_Axes = tuple[int, ...]
_Choice = tuple[int, ...]
"""The levels of three-point products allowed, whether real data must become complex, the length of an axis
that transforms take (or 1), and the lengths of the short axes. All the lengths are coprime."""

_LONGEST_AXIS = 64
_MOST_MULTIPLICATIONS = 8192
_MOST_RESIDUES = 18
_PADDED_AXES = ((1, 2, 4, 8), (1, 3, 9), (1, 5), (1, 7))


def _prime_powers(n: int) -> _Axes:
    primes = prime_factors(n)
    return tuple(p ** primes.count(p) for p in sorted(set(primes))) or (1,)


def _multiplications(axes: _Axes, threes: int) -> int:
    return prod(
        sum(
            bilinear.multiplications(bilinear.nested_lengths(bilinear.totient(d), threes))
            for d in divisors(n)
        )
        for n in axes
    )


def _chooser(
    axes_of: Callable[[int], _Axes], fewest_axes: int = 1
) -> Callable[[Convolution, Site], Iterator[_Choice]]:
    def choices(node: Convolution, site: Site) -> Iterator[_Choice]:
        def is_invertible(n: int) -> bool:
            return not site.modulus or gcd(n, site.modulus) == 1

        threes = bilinear.MOST_THREE_POINT_LEVELS if is_invertible(6) else 0

        def is_short(n: int) -> bool:
            axes = axes_of(n)
            return (
                len(axes) >= fewest_axes
                and max(axes) <= _LONGEST_AXIS
                and is_invertible(n)
                and len(divisors(n)) <= _MOST_RESIDUES
                and _multiplications(axes, threes) <= _MOST_MULTIPLICATIONS
            )

        if is_cyclic(node) and is_short(node.rows):
            yield threes, 0, 1, *axes_of(node.rows)
        least = max(least_size(node), node.rows + isinstance(node, Circulant))
        padded = (m for m in map(prod, product(*_PADDED_AXES)) if m >= least and is_short(m))
        for m in sorted(padded, key=lambda m: _multiplications(axes_of(m), threes))[:1]:
            yield threes, 0, 1, *axes_of(m)
        # Nesting alone would need too many multiplications and lose too many digits at greater lengths.
        longer = [(short, max(2, 1 << (-(-least // short) - 1).bit_length())) for short in (3, 5, 7, 9, 15)]
        longer.sort(key=lambda pair: _multiplications(axes_of(pair[0]), threes) * pair[1])
        power = node.rows & -node.rows
        if is_cyclic(node) and 1 < power < node.rows <= power * _LONGEST_AXIS:
            longer.insert(0, (node.rows // power, power))
        for short, long in longer:
            if is_invertible(short) and (not site.modulus or site.has_roots(long)):
                yield threes, int(site.parts == 1 and not site.modulus), long, *axes_of(short)

    return choices


def _convolution(node: Convolution, choice: _Choice, nest: Callable[[_Axes, int], Bilinear]) -> Formula:
    threes, is_real, long, *short = choice
    data, taps = nest(tuple(short), threes)
    n = long * prod(short)
    if long > 1:
        data = compose(between(1, data, long), between(data.cols, dft(long), 1))
        taps = compose(between(1, taps, long), between(taps.cols, scaled(Fraction(1, long), dft(long, 1)), 1))
    axes = tuple(length for length in (*short, long) if length > 1)
    to_axes = CRT(axes) if len(axes) > 1 else Identity(n)
    circulant = node if isinstance(node, Circulant) and node.shape == (n, n) else embedded(node, n)
    factors = Diag(Applied(compose(taps, to_axes, reverse(n)), circulant.taps))
    cyclic = compose(reverse(n), transpose(to_axes), transpose(data), factors, data, to_axes)
    return corner(node, through_complex(cyclic) if is_real else cyclic)


def _side_by_side(reduction: Formula, blocks: Sequence[Bilinear]) -> Bilinear:
    evaluation = direct_sum(*(block.data for block in blocks))
    return Bilinear(compose(evaluation, reduction), vstack(*(block.taps for block in blocks)))


def _nested(factors: Sequence[Bilinear]) -> Bilinear:
    return Bilinear(tensor(*(a.data for a in factors)), tensor(*(a.taps for a in factors)))


def _reduced_first(axes: _Axes, threes: int) -> Bilinear:
    """All the reductions, and then a nested product for each combination of residues."""
    steps = [bilinear.reduction(prod(axes[:i]), n, prod(axes[i + 1 :])) for i, n in enumerate(axes)]
    residues = [[bilinear.residue_product(n, d, threes) for d in divisors(n)] for n in axes]
    # Each reduction sorts the whole array by its own residues, so the last axis varies slowest.
    blocks = [_nested(combination[::-1]) for combination in product(*residues[::-1])]
    return _side_by_side(compose(*reversed(steps)), blocks)


def _axis_by_axis(axes: _Axes, threes: int) -> Bilinear:
    return _nested([_reduced_first((n,), threes) for n in axes])


@rule(
    KINDS,
    "winograd",
    _chooser(lambda n: (n,)),
    source="Winograd",
    use="pinned",
    applies_to=ALL_KINDS,
    breadth=1,
)
def winograd(node: Convolution, choice: _Choice) -> Formula:
    """Circulant(h) = J · Rᵀ · (⊕ E_dᵀ·Diag(u_d)·E_d) · R, where R reduces modulo Φ_d for each d | n,
    E_d evaluates a residue at Toom and Cook's points, and u_d is linear in h"""
    return _convolution(node, choice, _reduced_first)


@rule(
    KINDS,
    "agarwal-cooley",
    _chooser(_prime_powers, fewest_axes=2),
    source="Agarwal and Cooley",
    use="pinned",
    applies_to=ALL_KINDS,
    breadth=1,
)
def agarwal_cooley(node: Convolution, choice: _Choice) -> Formula:
    """Circulant(h) = J · CRTᵀ · (A_r ⊗ A_s)ᵀ · Diag(u) · (A_r ⊗ A_s) · CRT([r, s]), for coprime r and s,
    where A_r begins Winograd's convolution of r points and u is linear in h"""
    return _convolution(node, choice, _axis_by_axis)


@rule(
    KINDS,
    "split-nesting",
    _chooser(_prime_powers),
    source="Nussbaumer; Selesnick and Burrus",
    use="pinned",
    applies_to=ALL_KINDS,
    breadth=1,
)
def split_nesting(node: Convolution, choice: _Choice) -> Formula:
    """Circulant(h) = J · CRTᵀ · Rᵀ · (⊕ (E_c ⊗ E_d)ᵀ·Diag(u_cd)·(E_c ⊗ E_d)) · R · CRT([r, s]),
    where R takes the residues modulo Φ_c and Φ_d along the two axes, for each c | r and d | s"""
    return _convolution(node, choice, _reduced_first)

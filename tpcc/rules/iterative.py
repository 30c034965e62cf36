"""The factorizations of F(n) into one stage for each radix.

In the equations the stage of radix r has l, the product of the radices before it, and m = n/l. The code
calls l `before`.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from math import prod

from tpcc.formula.build import between, compose, stride
from tpcc.formula.nodes import DigitReversal, Formula
from tpcc.formula.transforms import DFT
from tpcc.rules.codelets import codelet_wins
from tpcc.rules.cooley_tukey import COMPOSITE, radices_of
from tpcc.rules.pieces import JOHNSON, dft, twiddle
from tpcc.rules.radices import Radices, leaf_decision
from tpcc.rules.registry import Settled, Site, rule

# From this size on, a pinned algorithm prefers three or more stages.
_SHORTEST_STAGED = 128
_LARGEST_UNIFORM_RADIX = 16
_MOST_STAGES = 30


def _stages(radices: Radices) -> Iterator[tuple[int, int, int]]:
    """l, r and m for each stage."""
    for i, radix in enumerate(radices):
        yield prod(radices[:i]), radix, prod(radices[i:])


def _leaves(_: DFT, radices: Radices) -> Settled:
    return [(DFT(radix), leaf_decision(radix)) for radix in radices]


def _twiddles(node: DFT, before: int, r: int, m: int) -> Formula:
    return between(1, twiddle(m, m // r, node.k), before)


def _butterflies(node: DFT, before: int, r: int, m: int) -> Formula:
    return between(before, compose(between(1, dft(r, node.k), m // r), twiddle(m, m // r, node.k)), 1)


def _staged(node: DFT, site: Site) -> list[Radices]:
    """A pinned algorithm prefers lists of three or more radices, since with two it is plain Cooley–Tukey."""
    found = radices_of(node, site)
    if not site.machine.keep_stages or node.n < _SHORTEST_STAGED:
        return found
    with_more_stages = [radices for radices in found if len(radices) > 2]
    return with_more_stages or found


def _mirrored(node: DFT, site: Site) -> list[Radices]:
    """The lists reversed, as Stockham transposes in its last pass, where Cooley–Tukey does in its first."""
    return [radices[::-1] for radices in _staged(node, site)]


def _cooley_tukey_wins(node: DFT, site: Site) -> bool:
    """Cooley–Tukey works in place and in blocks. With full lanes, it wins once x outgrows the first cache."""
    machine = site.machine
    vector_bytes = node.n * site.parts * machine.dtype.scalar_bytes
    # Its first pass transposes, so both the radix and the loop count must be multiples of the lanes.
    fills_lanes = node.n % machine.lanes**2 == 0
    return fills_lanes and vector_bytes > machine.caches.first_bytes


def _uniform(node: DFT, site: Site) -> list[Radices]:
    """One radix for all stages where the size allows it, since that is the point of the algorithm."""
    if site.radix:
        return radices_of(node, site)
    largest_first = range(_LARGEST_UNIFORM_RADIX, 1, -1)
    stage_counts = range(2, _MOST_STAGES + 1)
    powers = [(r,) * count for r, count in product(largest_first, stage_counts) if r**count == node.n]
    return powers or _staged(node, site)


@rule(
    DFT,
    "iterative",
    _staged,
    choice="radices",
    settles=_leaves,
    source=f"{JOHNSON}, theorem 12",
    use="pinned",
)
def iterative(node: DFT, radices: Radices) -> Formula:
    """F(n) = Π (I(l) ⊗ (F(r) ⊗ I(m/r))·T(m, m/r)) · R(radices)"""
    return compose(*(_butterflies(node, *stage) for stage in _stages(radices)), DigitReversal(radices))


@rule(
    DFT,
    "stockham",
    _mirrored,
    choice="radices",
    settles=_leaves,
    source=f"{JOHNSON}, theorem 13",
    applies_to=COMPOSITE,
    breadth=3,
    yields=lambda node, site: codelet_wins(node, site) or _cooley_tukey_wins(node, site),
)
def stockham(node: DFT, radices: Radices) -> Formula:
    """F(n) = Π (F(r) ⊗ I(n/r)) · (T(m, m/r) ⊗ I(l)) · (L(m, r) ⊗ I(l))"""
    stages = (
        compose(
            between(1, dft(r, node.k), node.n // r),
            _twiddles(node, before, r, m),
            between(1, stride(m, r), before),
        )
        for before, r, m in _stages(radices)
    )
    return compose(*stages)


@rule(
    DFT,
    "korn-lambiotte",
    _staged,
    choice="radices",
    settles=_leaves,
    source=f"{JOHNSON}, theorem 14",
    use="pinned",
    applies_to=COMPOSITE,
    breadth=4,
)
def korn_lambiotte(node: DFT, radices: Radices) -> Formula:
    """F(n) = Π ((F(r) ⊗ I(n/r)) · (T(m, m/r) ⊗ I(l)) · L(n, r)) · R(radices)"""
    stages = (
        compose(between(1, dft(r, node.k), node.n // r), _twiddles(node, before, r, m), stride(node.n, r))
        for before, r, m in _stages(radices)
    )
    return compose(*stages, DigitReversal(radices))


@rule(
    DFT,
    "pease",
    _uniform,
    choice="radices",
    settles=_leaves,
    source=f"{JOHNSON}, theorem 15, transposed",
    use="pinned",
    applies_to=COMPOSITE,
    breadth=4,
)
def pease(node: DFT, radices: Radices) -> Formula:
    """F(n) = transpose(R(radices)) · Π (L(n, n/r)·(T(m, m/r) ⊗ I(l))·L(n, r)) · (I(n/r) ⊗ F(r)) · L(n, n/r),
    the first radix acting first"""
    n = node.n
    stages = []
    for before, r, m in _stages(radices):
        has_twiddles = m > r
        diagonal = [stride(n, n // r), _twiddles(node, before, r, m), stride(n, r)] if has_twiddles else []
        stages.append(compose(*diagonal, between(n // r, dft(r, node.k), 1), stride(n, n // r)))
    return compose(DigitReversal(radices[::-1]), *reversed(stages))


@rule(
    DFT,
    "de-boor",
    _staged,
    choice="radices",
    settles=_leaves,
    source="de Boor, after Hoffnung's equation 33",
    use="pinned",
    applies_to=COMPOSITE,
    breadth=4,
)
def de_boor(node: DFT, radices: Radices) -> Formula:
    """F(n) = Π (I(l) ⊗ (F(r) ⊗ I(m/r))·T(m, m/r)) · (L(r·l, l) ⊗ I(m/r))"""
    stages = (
        compose(_butterflies(node, before, r, m), between(1, stride(r * before, before), m // r))
        for before, r, m in _stages(radices)
    )
    return compose(*stages)

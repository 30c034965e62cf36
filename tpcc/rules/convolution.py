"""Circulant, Conv and Toeplitz."""

from __future__ import annotations

from fractions import Fraction

from tpcc.formula.build import between, compose, direct_sum, pad, scaled, vstack
from tpcc.formula.nodes import IRDFT, RC, RDFT, Circulant, Conv, Diag, Formula, Identity, Mat, Toeplitz
from tpcc.formula.numbers import prime_factors
from tpcc.formula.scalars import root
from tpcc.formula.vectors import Applied
from tpcc.rules.pieces import dft, part, reverse
from tpcc.rules.registry import Decision, Site, rule
from tpcc.rules.sizes import fast_sizes

_KINDS = (Circulant, Conv, Toeplitz)
_ALL = "Circulant, Conv and Toeplitz"
_LONGEST_DIRECT = 256


def _terms(node: Circulant | Conv | Toeplitz) -> int:
    return len(node.taps) if isinstance(node, Conv) else min(node.shape)


@rule(
    _KINDS,
    "direct",
    lambda node, site: (
        [None] if site.pinned or isinstance(node, Toeplitz) or _terms(node) <= _LONGEST_DIRECT else []
    ),
    sequel=lambda node, _: [Decision("direct")],
    applies_to=_ALL,
)
def direct(node: Circulant | Conv | Toeplitz, _: None) -> Formula:
    """y[i] = Σ h[k]·x[i − k], as it stands"""
    if not isinstance(node, Circulant):
        return node
    n = node.rows
    wrapped = (
        vstack(part(n, 0, 1), scaled(node.f, compose(reverse(n - 1), part(n, 1, n - 1))))
        if n > 1
        else Identity(1)
    )
    return Toeplitz(node.taps, Applied(wrapped, node.taps))


def _transform_sizes(node: Circulant | Conv | Toeplitz, site: Site) -> list[tuple[int, int]]:
    if isinstance(node, Toeplitz) or not (site.pinned or _terms(node) > 4):
        return []
    if isinstance(node, Conv):
        return [(m, site.parts) for m in fast_sizes(node.rows, site)]
    n = node.rows
    if node.f == 1 and max(prime_factors(n), default=1) <= 13:
        return [(n, site.parts)]
    return [(m, site.parts) for m in fast_sizes(2 * n - 1, site)]


@rule(_KINDS, "fft", _transform_sizes, applies_to=_ALL)
def by_transforms(node: Circulant | Conv, choice: tuple[int, int]) -> Formula:
    """Circulant(h) = IF(n) · Diag(F(n)·h) · F(n), padded with zeros where the product does not wrap"""
    (m, parts), taps = choice, Applied(pad(choice[0], len(node.taps)), node.taps)
    if parts == 2:
        cyclic = compose(dft(m, 1), Diag(Applied(scaled(Fraction(1, m), dft(m)), taps)), dft(m))
    else:
        bins = Applied(between(m // 2 + 1, Mat(((1, root(4, -1)),)), 1), Applied(RDFT(m), taps))
        cyclic = compose(IRDFT(m), RC(Diag(bins)), RDFT(m))
    n = node.cols
    if isinstance(node, Conv) or (m == n and node.f == 1):
        return compose(pad(node.rows, m), cyclic, pad(m, n))
    linear = compose(direct_sum(pad(2 * n - 1, m), pad(1, 0)), cyclic, pad(m, n))
    return compose(between(1, Mat(((1, node.f),)), n), linear)

"""Convolution by Fourier transforms, and the filters that a user writes with them."""

from __future__ import annotations

from collections.abc import Iterator
from math import gcd
from typing import NamedTuple

from tpcc.formula.build import compose
from tpcc.formula.nodes import Compose, Diag, Formula, Scaled
from tpcc.formula.numbers import prime_factors
from tpcc.formula.transforms import DFT, Circulant
from tpcc.formula.vectors import Applied
from tpcc.rules import cyclic_products as products
from tpcc.rules.codelets import LARGEST_PRIME
from tpcc.rules.embedding import (
    ALL_KINDS,
    KINDS,
    Convolution,
    corner,
    embedded,
    is_own_size,
    least_size,
    terms,
)
from tpcc.rules.radices import Radices, radix_lists
from tpcc.rules.registry import Decision, Sequel, Site, rule
from tpcc.rules.sizes import fast_sizes

_FEWEST_TERMS = 13
_LARGEST_FAST_PRIME = 13
_SMALLEST_FUSED_FILTER = 128
_NO_PACKING, _RIGHT_ANGLE, _REAL_BINS = range(3)


class _Form(NamedTuple):
    size: int
    packing: int
    """How real data meets complex transforms."""
    base: int = 1
    lanes: int = 1
    radices: Radices = ()
    """Without any, the transforms are whole and are planned like any other."""

    @property
    def choice(self) -> tuple[int, ...]:
        return self.size, self.packing, self.base, self.lanes, *self.radices

    @staticmethod
    def of(choice: tuple[int, ...]) -> _Form:
        size, packing, base, lanes, *radices = choice
        return _Form(size, packing, base, lanes, tuple(radices))


def _largest_prime(n: int) -> int:
    return max(prime_factors(n), default=1)


def _radix_lists(n: int, site: Site) -> list[Radices]:
    """The middle pass holds two transforms and the spectrum, so small radices do better here than in F."""
    largest = max(site.machine.register_count, _largest_prime(n))
    found = [radices for radices in radix_lists(n, site._replace(parts=2)) if max(radices) <= largest]
    in_registers = [radices for radices in found if 2 * max(radices) <= largest]
    return list(dict.fromkeys([*in_registers[:1], *found]))


def _orderings(form: _Form, site: Site) -> list[_Form]:
    """The form without reordering, for each list of radices, and with whole transforms."""
    n = form.size // 2 if form.packing == _RIGHT_ANGLE else form.size
    # The user's choice of an algorithm or a radix for F needs whole transforms to act on.
    if (site.machine.keep_stages and not site.pinned) or _largest_prime(n) > LARGEST_PRIME:
        return [form]
    lanes = 1 if site.inner >= site.machine.lanes else site.machine.lanes
    fused = [
        form._replace(lanes=gcd(lanes, n // radices[-1]), radices=radices)
        for radices in _radix_lists(n, site)
    ]
    return [form, *fused] if n <= 64 else [*fused, form]


def _forms(size: int, order: int, site: Site) -> list[_Form]:
    """For a circulant whose f is a root of unity of that order."""
    if site.parts == 1 and not site.modulus:
        if order == 1:
            return [_Form(size, _REAL_BINS)]
        return _orderings(_Form(size, _RIGHT_ANGLE), site) if size % 2 == 0 else []
    if site.has_roots(order * size):
        return _orderings(_Form(size, _NO_PACKING), site)
    bases = products.base_lengths(size)
    return [_Form(size, _NO_PACKING, b) for b in bases if site.has_roots(order * size // b)][:1]


def _padded_forms(node: Convolution, site: Site) -> list[list[_Form]]:
    least = max(least_size(node), node.rows + isinstance(node, Circulant))
    if site.parts == 1 and not site.modulus:
        # A negacyclic product holds the node as well as a cyclic one, and has no bins to untangle.
        return [_forms(2 * m, 2, site) for m in fast_sizes(-(-least // 2), site._replace(parts=2))]
    sizes = fast_sizes(least, site)
    power_of_two = 1 << (least - 1).bit_length()
    return [_forms(m, 1, site) for m in (sizes if power_of_two in sizes else [power_of_two, *sizes])]


def _choices(node: Convolution, site: Site) -> Iterator[tuple[int, ...]]:
    if terms(node) < _FEWEST_TERMS and not site.pinned:
        return
    own: list[_Form] = []
    if isinstance(node, Circulant) and (order := products.root_order(node.f)):
        own = _forms(node.rows, order, site) if _largest_prime(node.rows) <= LARGEST_PRIME else []
    by_size = [own] if own else []
    if not own or _largest_prime(node.rows) > _LARGEST_FAST_PRIME:
        by_size += [forms for forms in _padded_forms(node, site) if forms][:2]
    # Every size has its turn before any has a second.
    for rank in range(max(map(len, by_size), default=0)):
        yield from (forms[rank].choice for forms in by_size if rank < len(forms))


def _leaves(_: Convolution, choice: tuple[int, ...]) -> Sequel:
    return [Decision("codelet")] * (2 * len(_Form.of(choice).radices))


def _note(_: Convolution, choice: tuple[int, ...]) -> str:
    form = _Form.of(choice)
    points = form.size // (2 if form.packing == _RIGHT_ANGLE else form.base)
    kind = {_RIGHT_ANGLE: "complex ", _REAL_BINS: "real "}.get(form.packing, "")
    radices = f", with radices {', '.join(map(str, form.radices))}" * bool(form.radices)
    return f"a circulant of {form.size} points, by {kind}transforms of {points}{radices}"


@rule(KINDS, "fft", _choices, sequel=_leaves, applies_to=ALL_KINDS, breadth=3, note=_note)
def by_transforms(node: Convolution, choice: tuple[int, ...]) -> Formula:
    """Circulant(h) = G⁻¹ · Diag(G·h) · G, where G is F(n) with its outputs in any order

    A root of unity f scales the inputs of G. Any other f, and the other matrices, take a larger circulant.
    """
    form = _Form.of(choice)
    if isinstance(node, Circulant) and is_own_size(node, form.size):
        circulant = node
    else:
        circulant = embedded(node, form.size, -1 if form.packing == _RIGHT_ANGLE else 1)
    if form.packing == _REAL_BINS:
        return corner(node, products.by_real_transforms(circulant))
    if form.packing == _RIGHT_ANGLE:
        return corner(node, products.on_halves(_product(products.right_angle(circulant), form)))
    return corner(node, _product(circulant, form))


def _product(node: Circulant, form: _Form) -> Formula:
    if form.radices:
        return products.without_reordering(node, form.radices, form.lanes)
    return products.in_natural_order(node, form.base)


def _as_circulant(run: tuple[Formula, ...]) -> Circulant | None:
    match run:
        case (DFT(_, 1) | Scaled(DFT(_, 1))) as inverse, Diag(spectrum), DFT(n, -1):
            if n >= _SMALLEST_FUSED_FILTER and _largest_prime(n) <= _LARGEST_FAST_PRIME:
                return Circulant(Applied(inverse, spectrum))
    return None


def _filter_places(node: Compose, site: Site) -> list[int]:
    if site.machine.keep_stages:
        return []
    return [i for i in range(len(node.operands) - 2) if _as_circulant(node.operands[i : i + 3])]


@rule(Compose, "convolution-theorem", _filter_places, use="normalize")
def convolution_theorem(node: Compose, start: int) -> Formula:
    """IF(n) · Diag(H) · F(n) = Circulant(IF(n)·H)

    The rule `fft` finds H there again, so it only reorders H and never transforms it.
    """
    factors = node.operands
    circulant = _as_circulant(factors[start : start + 3])
    assert circulant is not None
    return compose(*factors[:start], circulant, *factors[start + 3 :])

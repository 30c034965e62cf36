"""Convolution by Fourier transforms, and the filters that a user writes with them."""

from __future__ import annotations

from collections.abc import Iterator
from math import gcd
from typing import NamedTuple

from tpcc.formula.build import compose
from tpcc.formula.nodes import Compose, Diag, Formula, Scaled
from tpcc.formula.numbers import prime_factors
from tpcc.formula.transforms import DFT, IRDFT, RDFT, Circulant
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
    least_larger_size,
)
from tpcc.rules.pieces import no_note
from tpcc.rules.radices import Radices, radix_lists
from tpcc.rules.real import has_long_even_steps
from tpcc.rules.registry import Decision, Settled, Site, rule
from tpcc.rules.sizes import fast_sizes

# A shorter sum is left to the rule `direct`.
_FEWEST_TERMS = 13
# If a size has a larger prime factor, padded sizes are tried too.
_LARGEST_FAST_PRIME = 13
# From this size on, IF(n)·Diag(H)·F(n) is planned as one circulant.
_SMALLEST_FUSED_FILTER = 128
# Up to this size, whole transforms are the first guess, since each may be a single codelet.
_LARGEST_WHOLE_FIRST = 64
_MOST_PADDED_SIZES = 2
_NO_PACKING, _RIGHT_ANGLE, _REAL_BINS = "none", "right-angle", "real-bins"
# As `_REAL_BINS`, where both real transforms go by the rule `real-half-size`.
_HALF_SIZE = "half-size"


class Form(NamedTuple):
    size: int
    """The size of the circulant."""
    packing: str
    """How real data meets complex transforms."""
    base: int = 1
    """The length of the products that are taken term by term, where the roots of unity run out."""
    lanes: int = 1
    """How many of the last radix's groups lie side by side in the spectrum."""
    radices: Radices = ()
    """If this is empty, the transforms are whole and are planned like any other."""


def _largest_prime(n: int) -> int:
    return max(prime_factors(n), default=1)


def _radix_lists(n: int, site: Site) -> list[Radices]:
    """The middle pass holds two transforms and the spectrum, so small radices do better here than in F."""
    # A prime factor cannot be split, so it is allowed however few the registers are.
    largest = max(site.machine.register_count, _largest_prime(n))
    found = [radices for radices in radix_lists(n, site.as_complex) if max(radices) <= largest]
    # A radix r needs 2r registers for its real and imaginary parts. The best list that fits goes first.
    in_registers = [radices for radices in found if 2 * max(radices) <= largest]
    return list(dict.fromkeys([*in_registers[:1], *found]))


def _orderings(form: Form, site: Site) -> list[Form]:
    """One form without reordering for each list of radices, and `form` itself, with whole transforms."""
    n = form.size // 2 if form.packing == _RIGHT_ANGLE else form.size
    # The user's choice of an algorithm or a radix for F needs whole transforms to act on.
    has_pin_for_transforms = site.machine.has_pin and not site.pinned
    if has_pin_for_transforms or _largest_prime(n) > LARGEST_PRIME:
        return [form]
    inner_fills_lanes = site.inner >= site.machine.lanes
    lanes = 1 if inner_fills_lanes else site.machine.lanes
    # The groups that lie side by side must divide the number of groups, which is n over the last radix.
    fused = [
        form._replace(lanes=gcd(lanes, n // radices[-1]), radices=radices)
        for radices in _radix_lists(n, site)
    ]
    return [form, *fused] if n <= _LARGEST_WHOLE_FIRST else [*fused, form]


def _real_forms(size: int, site: Site) -> list[Form]:
    """The forms for a cyclic product of real data.

    With `_REAL_BINS`, the planner weighs RDFT and IRDFT one at a time. It may give both long codelets, which
    then fuse into a pass that is too long for the core. Where that may happen, `_HALF_SIZE` is offered too.
    """
    left_to_planner = Form(size, _REAL_BINS)
    is_contested = has_long_even_steps(RDFT(size), site)
    return [left_to_planner, Form(size, _HALF_SIZE)] if is_contested else [left_to_planner]


def _forms(size: int, order: int, site: Site) -> list[Form]:
    """The forms for a circulant of `size` points, whose f is a root of unity of the order `order`."""
    if site.packs_reals:
        is_cyclic = order == 1
        if is_cyclic:
            return _real_forms(size, site)
        # The only other real root of unity is −1. That product is a complex one of half the size.
        return _orderings(Form(size, _RIGHT_ANGLE), site) if size % 2 == 0 else []
    if site.has_roots(order * size):
        return _orderings(Form(size, _NO_PACKING), site)
    for base in products.base_lengths(size):
        if site.has_roots(order * size // base):
            return [Form(size, _NO_PACKING, base)]
    return []


def _padded_forms(node: Convolution, site: Site) -> list[list[Form]]:
    """A list of forms for each size of a larger circulant."""
    least = least_larger_size(node)
    if site.packs_reals:
        # A negacyclic product holds the node as well as a cyclic one, and has no bins to untangle.
        complex_sizes = fast_sizes(-(-least // 2), site.as_complex)
        return [_forms(2 * m, order=2, site=site) for m in complex_sizes]
    sizes = fast_sizes(least, site)
    power_of_two = 1 << (least - 1).bit_length()
    if power_of_two not in sizes:
        sizes.insert(0, power_of_two)
    return [_forms(m, order=1, site=site) for m in sizes]


def _choices(node: Convolution, site: Site) -> Iterator[Form]:
    if node.terms < _FEWEST_TERMS and not site.pinned:
        return
    own: list[Form] = []
    order = products.root_order(node.f) if isinstance(node, Circulant) else None
    if order and _largest_prime(node.rows) <= LARGEST_PRIME:
        own = _forms(node.rows, order, site)
    by_size = [own] if own else []
    if not own or _largest_prime(node.rows) > _LARGEST_FAST_PRIME:
        by_size += [forms for forms in _padded_forms(node, site) if forms][:_MOST_PADDED_SIZES]
    # First the best form of each size, then the second best of each, and so on.
    for turn in range(max(map(len, by_size), default=0)):
        yield from (forms[turn] for forms in by_size if turn < len(forms))


def _leaves(_: Convolution, form: Form) -> Settled:
    """Each radix is a codelet twice: in the forward transform, and in the backward one."""
    if form.packing == _HALF_SIZE:
        return [(kind(form.size), Decision("real-half-size")) for kind in (IRDFT, RDFT)]
    one_way = [(DFT(radix), Decision("codelet")) for radix in form.radices]
    return [*one_way, *one_way]


def _note(_: Convolution, form: Form) -> str:
    points = form.size // (2 if form.packing == _RIGHT_ANGLE else form.base)
    kind = {_RIGHT_ANGLE: "complex ", _REAL_BINS: "real ", _HALF_SIZE: "real "}.get(form.packing, "")
    note = f"a circulant of {form.size} points, by {kind}transforms of {points}"
    if form.radices:
        note += f", with radices {', '.join(map(str, form.radices))}"
    return note


@rule(KINDS, "fft", _choices, choice=Form, settles=_leaves, applies_to=ALL_KINDS, breadth=3, note=_note)
def by_transforms(node: Convolution, form: Form) -> Formula:
    """Circulant(h) = G⁻¹ · Diag(G·h) · G, where G is F(n) with its outputs in any order

    A root of unity f scales the inputs of G. Any other f, and the other matrices, take a larger circulant.
    """
    if isinstance(node, Circulant) and is_own_size(node, form.size):
        circulant = node
    else:
        circulant = embedded(node, form.size, sign=-1 if form.packing == _RIGHT_ANGLE else 1)
    if form.packing in (_REAL_BINS, _HALF_SIZE):
        return corner(node, products.by_real_transforms(circulant))
    if form.packing == _RIGHT_ANGLE:
        return corner(node, products.on_halves(_product(products.right_angle(circulant), form)))
    return corner(node, _product(circulant, form))


def _product(node: Circulant, form: Form) -> Formula:
    if form.radices:
        return products.without_reordering(node, form.radices, form.lanes)
    return products.in_natural_order(node, form.base)


def _as_circulant(run: tuple[Formula, ...]) -> Circulant | None:
    """The circulant for three factors IF(n), Diag(H), F(n), if their size is worth fusing."""
    match run:
        case [(DFT(_, 1) | Scaled(DFT(_, 1))) as inverse, Diag(spectrum), DFT(n, -1)]:
            if n >= _SMALLEST_FUSED_FILTER and _largest_prime(n) <= _LARGEST_FAST_PRIME:
                return Circulant(Applied(inverse, spectrum))
    return None


def _filter_places(node: Compose, site: Site) -> list[int]:
    if site.machine.has_pin or site.machine.as_written:
        return []
    return [i for i in range(len(node.operands) - 2) if _as_circulant(node.operands[i : i + 3])]


@rule(Compose, "convolution-theorem", _filter_places, choice="factor", note=no_note, use="normalize")
def convolution_theorem(node: Compose, start: int) -> Formula:
    """IF(n) · Diag(H) · F(n) = Circulant(IF(n)·H)

    The rule `fft` finds H there again, so it only reorders H and never transforms it.
    """
    factors = node.operands
    circulant = _as_circulant(factors[start : start + 3])
    assert circulant is not None
    return compose(*factors[:start], circulant, *factors[start + 3 :])

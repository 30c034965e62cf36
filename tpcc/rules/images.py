"""Convolutions of an image: by padded transforms, as two filters in a row, or as a sum of shifts.

The rule `direct` also takes them.
"""

from __future__ import annotations

from tpcc.formula import scalars
from tpcc.formula.build import add, compose, cropping, direct_sum, pad, part, scaled, tensor
from tpcc.formula.nodes import Formula, Identity, Zero
from tpcc.formula.scalars import Scalar
from tpcc.formula.transforms import Circulant, Conv, Conv2D
from tpcc.formula.vectors import Constants
from tpcc.rules.embedding import applied
from tpcc.rules.registry import Site, rule, when
from tpcc.rules.sizes import fast_sizes

_FEWEST_PADDED_TAPS, _MOST_SHIFTS = 25, 16


def _padded_shapes(node: Conv2D, site: Site) -> list[tuple[int, int, int]]:
    """A height, a width and an f. For real data, f = −1 has the quicker transforms."""
    if len(node.taps) < _FEWEST_PADDED_TAPS and not site.machine.keep_stages:
        return []
    sides = zip(node.whole, node.start, node.kept, node.image, node.span, strict=True)
    least = [max(whole - start, start + kept, n, k) for whole, start, kept, n, k in sides]
    is_packed = site.parts == 1 and not site.modulus
    complex_site = site._replace(parts=2) if is_packed else site
    powers = [1 << (n - 1).bit_length() for n in least]
    heights, widths = (
        [p] if site.modulus else fast_sizes(n, complex_site) for n, p in zip(least, powers, strict=True)
    )
    return [
        (h, w, -1 if is_packed else 1)
        for h, w in dict.fromkeys([(heights[0], widths[0]), (min(heights), min(widths))])
    ]


@rule(Conv2D, "padded-image", _padded_shapes, note=lambda _, choice: f"padded to {choice[0]} × {choice[1]}")
def padded_image(node: Conv2D, choice: tuple[int, int, int]) -> Formula:
    """Conv(K, [r, c]) = (crop) · Circulant(K with its rows padded) · (pad the rows, and add more)

    Whatever wraps around, from one row to the next or from the last to the first, lands outside the crop.
    """
    *shape, f = choice
    circulant = Circulant(applied(tensor(*map(pad, shape, node.span)), node.taps), f)
    return compose(cropping(shape, node.start, node.kept), circulant, tensor(*map(pad, shape, node.image)))


def _factors(node: Conv2D) -> list[list[Scalar]] | None:
    """A column and a row whose product is the taps, if they are constants of rank 1."""
    if not isinstance(node.taps, Constants) or not any(a != 0 for a in node.taps.values):
        return None
    values, width = node.taps.values, node.span[1]
    top, left = divmod(next(i for i, a in enumerate(values) if a != 0), width)
    column, row = values[left::width], values[top * width : (top + 1) * width]
    ratios = [scalars.divide(a, row[left]) for a in row]
    products = (scalars.multiply(a, b) for a in column for b in ratios)
    is_separable = all(scalars.subtract(a, b) == 0 for a, b in zip(products, values, strict=True))
    return [list(column), ratios] if is_separable else None


def _is_separable(node: Conv2D, site: Site) -> list[None]:
    # Under a modulus, the entry that the others are divided by could be zero.
    return [None] * (not site.modulus and _factors(node) is not None)


@rule(Conv2D, "separable", _is_separable)
def separable(node: Conv2D, _: None) -> Formula:
    """Conv(u·vᵀ, [r, c]) = Conv(u, r) ⊗ Conv(v, c)"""
    axes = zip(_factors(node) or (), node.image, node.whole, node.start, node.kept, strict=True)
    return tensor(*(compose(part(*crop), Conv(Constants(tuple(h)), n)) for h, n, *crop in axes))


def _has_few_terms(node: Conv2D) -> bool:
    return isinstance(node.taps, Constants) and sum(a != 0 for a in node.taps.values) <= _MOST_SHIFTS


def _shift(rows: int, cols: int, distance: int) -> Formula:
    """y[i] = x[i + distance], or 0 outside x."""
    first, last = max(0, -distance), min(rows, cols - distance)
    if first >= last:
        return Zero(rows, cols)
    before, after = Zero(first, first + distance), Zero(rows - last, cols - last - distance)
    return direct_sum(before, Identity(last - first), after)


@rule(Conv2D, "stencil", when(_has_few_terms))
def stencil(node: Conv2D, _: None) -> Formula:
    """Conv(K, [r, c]) = Σ K[i][j] · (a shift by i) ⊗ (a shift by j)"""
    assert isinstance(node.taps, Constants)
    terms = []
    for place, tap in enumerate(node.taps.values):
        distances = (start - k for start, k in zip(node.start, divmod(place, node.span[1]), strict=True))
        if tap != 0:
            terms.append(scaled(tap, tensor(*map(_shift, node.kept, node.image, distances))))
    return add(*terms) if terms else Zero(*node.shape)

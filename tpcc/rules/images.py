"""Convolutions of an image: by padded transforms, as two filters in a row, or as a sum of shifts.

The rule `direct` also takes them.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

from tpcc.formula import scalars
from tpcc.formula.build import add, compose, cropping, direct_sum, pad, part, scaled, tensor
from tpcc.formula.nodes import Formula, Identity, Zero
from tpcc.formula.scalars import Scalar
from tpcc.formula.transforms import Circulant, Conv, Conv2D
from tpcc.formula.vectors import Constants
from tpcc.rules.choices import Choice
from tpcc.rules.embedding import applied
from tpcc.rules.registry import Site, once_if, rule, when
from tpcc.rules.sizes import fast_sizes

# Transforms are tried from 5 × 5 taps on.
_FEWEST_PADDED_TAPS = 25
# `stencil` has a term for each tap that is not zero.
_MOST_SHIFTS = 16


class Padding(NamedTuple):
    height: int
    width: int
    f: int
    """The f of Circulant(h, f): the factor on the terms that wrap around. 1 is cyclic, and −1 negacyclic."""


def _paddings(node: Conv2D, site: Site) -> list[Padding]:
    """The quickest padding, and the smallest."""
    # `has_pin` is set if the user has pinned an algorithm. Transforms are then offered for few taps too.
    if len(node.taps) < _FEWEST_PADDED_TAPS and not site.machine.has_pin:
        return []

    def sizes(axis: int) -> list[int]:
        start, kept = node.start[axis], node.kept[axis]
        # What wraps around must end before the crop starts. The crop, the image and the taps must also fit.
        least = max(node.whole[axis] - start, start + kept, node.image[axis], node.span[axis])
        if site.arithmetic.has_complex_numbers:
            return fast_sizes(least, site.as_complex)
        # Without complex numbers, as under a modulus, take the next power of two.
        return [1 << (least - 1).bit_length()]

    heights, widths = sizes(0), sizes(1)
    # For real data, f = −1 has the quicker transforms.
    f = -1 if site.packs_reals else 1
    quickest = Padding(heights[0], widths[0], f)
    smallest = Padding(min(heights), min(widths), f)
    return [quickest] if quickest == smallest else [quickest, smallest]


@rule(
    Conv2D,
    "padded-image",
    _paddings,
    choice=Padding,
    note=lambda _, padding: f"padded to {padding.height} × {padding.width}",
)
def padded_image(node: Conv2D, padding: Padding) -> Formula:
    """Conv(K, [r, c]) = crop · Circulant(pad · K) · pad

    Each pad adds zeros on the right and below, up to height × width. The circulant takes the padded rows, one
    after another, as one long vector.

    Whatever wraps around, from one row to the next or from the last to the first, lands outside the crop.
    """
    shape = padding.height, padding.width
    pad_taps = tensor(*map(pad, shape, node.span))
    pad_image = tensor(*map(pad, shape, node.image))
    circulant = Circulant(applied(pad_taps, node.taps), padding.f)
    return compose(cropping(shape, node.start, node.kept), circulant, pad_image)


def _factors(node: Conv2D) -> list[list[Scalar]] | None:
    """A column and a row whose product is the taps, if they are constants of rank 1."""
    if not isinstance(node.taps, Constants) or all(a == 0 for a in node.taps.values):
        return None
    values, width = node.taps.values, node.span[1]
    first_nonzero = next(i for i, a in enumerate(values) if a != 0)
    top, left = divmod(first_nonzero, width)
    column = values[left::width]
    row = values[top * width : (top + 1) * width]
    ratios = [scalars.divide(a, row[left]) for a in row]
    products = (scalars.multiply(a, b) for a, b in product(column, ratios))
    is_separable = all(scalars.subtract(a, b) == 0 for a, b in zip(products, values, strict=True))
    return [list(column), ratios] if is_separable else None


def _once_if_separable(node: Conv2D, site: Site) -> list[Choice]:
    # `_factors` divides by a tap, which could be zero under a modulus. So residues are left out.
    return once_if(site.arithmetic.has_complex_numbers and _factors(node))


@rule(Conv2D, "separable", _once_if_separable)
def separable(node: Conv2D, _: None) -> Formula:
    """Conv(u·vᵀ, [r, c]) = Conv(u, r) ⊗ Conv(v, c)"""
    filters = []
    for axis, taps in enumerate(_factors(node) or ()):
        crop = part(node.whole[axis], node.start[axis], node.kept[axis])
        filters.append(compose(crop, Conv(Constants(tuple(taps)), node.image[axis])))
    return tensor(*filters)


def _has_few_terms(node: Conv2D) -> bool:
    return isinstance(node.taps, Constants) and sum(a != 0 for a in node.taps.values) <= _MOST_SHIFTS


def _shift(rows: int, cols: int, distance: int) -> Formula:
    """y[i] = x[i + distance], or 0 outside x."""
    # Only y[start:stop] comes from inside x.
    start, stop = max(0, -distance), min(rows, cols - distance)
    if start >= stop:
        return Zero(rows, cols)
    x_start, x_stop = start + distance, stop + distance
    # A zero block's rows are the zeros at one end of y. Its columns are the unused elements at that end of x.
    before, after = Zero(start, x_start), Zero(rows - stop, cols - x_stop)
    return direct_sum(before, Identity(stop - start), after)


@rule(Conv2D, "stencil", when(_has_few_terms))
def stencil(node: Conv2D, _: None) -> Formula:
    """Conv(K, [r, c]) = Σ K[i][j] · (a shift by i) ⊗ (a shift by j)"""
    assert isinstance(node.taps, Constants)
    terms = []
    for place, tap in enumerate(node.taps.values):
        row, column = divmod(place, node.span[1])
        distances = node.start[0] - row, node.start[1] - column
        if tap != 0:
            terms.append(scaled(tap, tensor(*map(_shift, node.kept, node.image, distances))))
    return add(*terms) if terms else Zero(*node.shape)

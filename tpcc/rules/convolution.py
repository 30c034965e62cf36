"""Circulant, Conv and Toeplitz term by term, and in blocks."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

from tpcc.cost.radices import transform_cycles
from tpcc.formula.build import between, compose, direct_sum, pad, part, scaled, stride, vstack
from tpcc.formula.nodes import Compose, Formula, Identity
from tpcc.formula.transforms import Circulant, Conv, Conv2D, Toeplitz, ValidConv
from tpcc.formula.vectors import Applied, Vector
from tpcc.machine.cycles import by_cost
from tpcc.rules.choices import Choice
from tpcc.rules.cyclic_products import on_halves
from tpcc.rules.embedding import ALL_KINDS, KINDS, Convolution, applied, embedded, least_size
from tpcc.rules.pieces import no_note, reverse, zeros
from tpcc.rules.registry import Decision, Settled, Site, once_if, rule
from tpcc.rules.sizes import fast_sizes

_MOST_TERMS = 256
"""Longer sums are slower than transforms, and their rounding error grows with the root of their length."""
_FEWEST_BLOCKED_TAPS = 16
_FEWEST_BLOCKS = 2
_SMALLEST_BLOCK = 256
# With this many rows for each tap, x is long enough to try it in blocks.
_LONG_ROWS_PER_TAP = 8


def _stays_direct(node: Convolution | ValidConv | Conv2D, _: None) -> Settled:
    """A Circulant becomes a Toeplitz matrix, which must not be given another algorithm."""
    return [(direct(node, None), Decision("direct"))]


@rule(
    (*KINDS, ValidConv, Conv2D),
    "direct",
    lambda node, site: once_if(site.pinned or node.terms <= _MOST_TERMS),
    settles=_stays_direct,
    applies_to=ALL_KINDS,
)
def direct(node: Convolution | ValidConv | Conv2D, _: None) -> Formula:
    """y[i] = Σ h[k]·x[i − k], as it stands"""
    if not isinstance(node, Circulant):
        return node
    n = node.rows
    if n == 1:
        return Toeplitz(node.taps, node.taps)
    # The first row is h[0], f·h[n − 1], …, f·h[1].
    wrapped = scaled(node.f, compose(reverse(n - 1), part(n, 1, n - 1)))
    first_row = Applied(vstack(part(n, 0, 1), wrapped), node.taps)
    return Toeplitz(node.taps, first_row)


def _as_filter(node: Convolution) -> tuple[Vector, Formula]:
    """The node as a plain filter: its taps, and the matrix that makes the filter's input from x.

    y is the outputs that use every tap. For a cyclic product of 3 points, the input is x1, x2, x0, x1, x2.
    """
    rows, cols = node.shape
    if isinstance(node, Conv):
        margin = zeros(len(node.taps) - 1)
        return node.taps, direct_sum(margin, Identity(cols), margin)
    if isinstance(node, Circulant):
        return node.taps, vstack(scaled(node.f, part(cols, 1, cols - 1)), Identity(cols))
    # The taps of a Toeplitz matrix are its diagonals, from the top right corner to the bottom left.
    m = least_size(node)
    from_top_right = vstack(part(m, rows, cols - 1), part(m, 0, rows))
    margin = zeros(rows - 1)
    return Applied(from_top_right, embedded(node, m).taps), direct_sum(margin, Identity(cols), margin)


class Blocks(NamedTuple):
    size: int
    overlap: int
    """How many inputs a block shares with the block before it."""
    together: int
    """How many blocks go through one complex transform."""


def _block_sizes(node: Convolution, site: Site) -> list[Blocks]:
    tap_count = len(node.taps) if isinstance(node, Circulant | Conv) else least_size(node)
    together = 2 if site.packs_reals else 1
    smallest = 0 if site.pinned else _SMALLEST_BLOCK
    # An output needs this many inputs from before its own. The overlap rounds that up to a power of two.
    history = max(tap_count - 1, 1)
    least_overlap = 1 << (history - 1).bit_length()
    suits_blocks = tap_count >= _FEWEST_BLOCKED_TAPS and node.cols >= 2 * tap_count
    costs = {}
    # An overlap of a half, a quarter or an eighth lets the first pass read the blocks where they lie.
    for times in (2, 4, 8):
        size = max(least_overlap * times, smallest)
        # `size // 8` is the larger one only if `smallest` has raised the size.
        overlap = max(least_overlap, size // 8)
        count = -(-node.rows // ((size - overlap) * together))
        is_sensible = suits_blocks and count >= _FEWEST_BLOCKS and site.can_transform(size)
        if site.pinned or is_sensible:
            costs[Blocks(size, overlap, together)] = count * transform_cycles(size, site.machine)
    return by_cost(costs, costs.__getitem__)


@rule(
    KINDS,
    "overlap-save",
    _block_sizes,
    choice=Blocks,
    applies_to=ALL_KINDS,
    note=lambda _, blocks: f"blocks of {blocks.size} that overlap by {blocks.overlap}",
)
def overlap_save(node: Convolution, choice: Blocks) -> Formula:
    """Conv(h, n) = (I(k) ⊗ (the last b rows of Circulant(h, padded))) · (k windows that start b apart)

    Real taps filter two real windows at once, as the two parts of a complex one.
    """
    size, overlap, together = choice
    taps, signal = _as_filter(node)
    hop = size - overlap
    groups = -(-node.rows // (hop * together))
    count = groups * together
    length = overlap + count * hop
    # With this many zeros in front, y[0] is the first output after the first block's overlap.
    lead = overlap + 1 - len(taps)
    padded = direct_sum(zeros(lead), signal, zeros(length - lead - signal.rows))
    # A window is `overlap` old elements and then `hop` new ones. A stack can only append whole vectors, so
    # both parts are transposed to have a column for each window, stacked, and later transposed back.
    old = compose(between(count, _first(overlap, of=hop), 1), part(length, 0, count * hop))
    new = part(length, overlap, count * hop)
    columns = vstack(compose(stride(old.rows, overlap), old), compose(stride(new.rows, hop), new))
    block = Circulant(applied(pad(size, len(taps)), taps))
    return compose(
        _first(node.rows, of=count * hop),
        between(count, part(size, overlap, hop), 1),
        between(groups, on_halves(block) if together == 2 else block, 1),
        stride(count * size, count),
        columns,
        padded,
    )


def _first(count: int, of: int) -> Formula:
    """Keeps the first `count` elements, and drops the others."""
    return pad(count, of)


def _takes_valid_rows(rows: Formula, conv: Formula) -> bool:
    if not isinstance(conv, Conv):
        return False
    tap_count = len(conv.taps)
    if not 1 < tap_count <= conv.n:
        return False
    return rows == part(conv.rows, start=tap_count - 1, length=conv.n - tap_count + 1)


def _valid_places(node: Compose, _: Site) -> list[int]:
    return [i for i, pair in enumerate(pairwise(node.operands)) if _takes_valid_rows(*pair)]


@rule(Compose, "valid-mode", _valid_places, choice="factor", note=no_note, use="normalize")
def valid_mode(node: Compose, place: int) -> Formula:
    """Conv(h, n, "valid") = the rows of Conv(h, n) that use every tap, which have rules of their own"""
    rows, conv = node.operands[place : place + 2]
    assert isinstance(conv, Conv)
    return compose(
        *node.operands[:place], ValidConv(conv.taps, conv.n, rows.rows), *node.operands[place + 2 :]
    )


class Cyclic(NamedTuple):
    size: int
    f: int
    """Multiplies the terms that wrap around: 1 or −1."""


def _holding_circulants(node: ValidConv, site: Site) -> list[Cyclic]:
    if len(node.taps) < _FEWEST_BLOCKED_TAPS:
        return []
    if site.packs_reals:
        # For real data, f = −1 has the quicker transforms.
        return [Cyclic(2 * m, -1) for m in fast_sizes(-(-node.n // 2), site.as_complex)]
    return [Cyclic(m, 1) for m in fast_sizes(node.n, site)]


@rule(
    ValidConv,
    "valid-cyclic",
    _holding_circulants,
    choice=Cyclic,
    note=lambda _, choice: f"a circulant of {choice.size} points",
)
def valid_cyclic(node: ValidConv, choice: Cyclic) -> Formula:
    """(the last rows of Conv(h, n) that use every tap) = those rows of a circulant, which do not wrap"""
    size, f = choice
    circulant = Circulant(applied(pad(size, len(node.taps)), node.taps), f)
    return compose(part(size, node.n - node.rows, node.rows), circulant, pad(size, node.n))


def _may_gain_as_whole(node: ValidConv, site: Site) -> list[Choice]:
    """Offers the whole Conv where its rules are needed: for a long x, for a pin, and under a modulus."""
    tap_count = len(node.taps)
    suits_blocks = tap_count >= _FEWEST_BLOCKED_TAPS and node.rows >= _LONG_ROWS_PER_TAP * tap_count
    return once_if(suits_blocks or site.machine.has_pin or not site.arithmetic.has_complex_numbers)


@rule(ValidConv, "valid-rows", _may_gain_as_whole)
def valid_rows(node: ValidConv, _: None) -> Formula:
    """(the last rows of Conv(h, n) that use every tap) = those rows of the whole product"""
    whole = Conv(node.taps, node.n)
    return compose(part(whole.rows, node.n - node.rows, node.rows), whole)

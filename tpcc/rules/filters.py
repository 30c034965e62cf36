"""The ways to filter an endless signal. Each is a product of streams that carry nothing to the next call.

Such a stream only needs a window of its latest inputs, and computes each output in the call that gives it.
"""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from tpcc.formula.build import add, between, compose, pad, part, scaled, stride, vstack
from tpcc.formula.nodes import RC, Diag, Formula, Ones, Pick, RunningSum, Stream, Zero
from tpcc.formula.structure import conj, transpose
from tpcc.formula.transforms import ValidConv
from tpcc.formula.vectors import Applied, Roots
from tpcc.rules.embedding import applied
from tpcc.rules.pieces import dft, reverse
from tpcc.rules.registry import Site, rule, when
from tpcc.rules.resamplers import Resampler, as_resampler
from tpcc.rules.sizes import fast_sizes

# `partitioned` needs more taps than this, and at least this many inputs in each call.
_FEWEST_PARTITIONED_TAPS, _SHORTEST_PARTITION = 128, 8
_LONGEST_RUNNING_SUM = 64
# `polyphase` has a short filter for each branch, so its code grows with their number.
_MOST_BRANCHES = 16
# `tap-by-tap` has a table with an index for each element of x that it picks in one call.
_MOST_PICKED = 1 << 20
# A longer history is rounded up to a multiple of this, and not to a power of two.
_LONGEST_ROUNDING = 256
# With more taps than this, `polyphase` cannot beat `partitioned`, since it filters its whole history anew.
_MOST_CONTESTED_TAPS = 256


def _on_window(matrix: Formula, takes: int) -> Stream:
    return Stream(matrix, takes, matrix.rows)


def _resampler(node: Stream) -> Resampler:
    found = as_resampler(node)
    assert found is not None
    return found


class Partition(NamedTuple):
    size: int
    """The size of the transforms."""
    packs_reals: bool


def _partitions(node: Stream, site: Site) -> list[Partition]:
    fir = as_resampler(node)
    if fir is None or (fir.up, fir.down) != (1, 1):
        return []
    block = node.takes
    has_many_taps = len(fir.taps) > max(2 * block, _FEWEST_PARTITIONED_TAPS)
    if not has_many_taps or block < _SHORTEST_PARTITION:
        return []
    # A transform takes the latest two blocks. For real data, they fit in half as many complex numbers.
    sizes = fast_sizes(block, site.as_complex) if site.packs_reals else fast_sizes(2 * block, site)
    return [Partition(size, site.packs_reals) for size in sizes]


@rule(
    Stream,
    "partitioned",
    _partitions,
    choice=Partition,
    breadth=1,
    note=lambda node, choice: f"blocks of {node.takes} taps, by transforms of {choice.size}",
)
def partitioned(node: Stream, choice: Partition) -> Formula:
    """stream(Conv(h, b), b, b) = stream((the last b rows) · IF(m) · Σ Diag(F(m)·h_p)) · stream(F(m)),
    where h_p is block p of the taps, and meets the spectrum from p calls ago

    Real data is multiplied modulo s^2m + 1, as m complex numbers whose imaginary parts are its later half.
    """
    taps, block, m = _resampler(node).taps, node.takes, choice.size
    groups, blocks_per_group = _groups_of_blocks(-(-len(taps) // block))
    blocks = groups * blocks_per_group
    forward = dft(m)
    if choice.packs_reals:
        # The powers of an m-th root of i turn the product modulo s^m − i into a cyclic one.
        forward = compose(forward, Diag(Roots(m, 4 * m, linear=-1)))
    oldest_first = compose(between(1, reverse(blocks), block), pad(blocks * block, len(taps)))
    transforms = between(blocks, compose(scaled(Fraction(1, m), forward), pad(m, block)), 1)
    products = Diag(Applied(compose(transforms, oldest_first), taps))
    total = between(groups, RunningSum(1, blocks_per_group), m)
    if groups > 1:
        total = compose(between(1, Ones(1, groups), m), total)
    backward = compose(transpose(conj(forward)), total, products)
    if choice.packs_reals:
        # The delay line keeps real and imaginary parts apart, so that its products need no shuffles.
        apart, together = stride(2 * m, 2), stride(2 * m, m)
        forward = compose(apart, RC(forward), together)
        backward = compose(apart, RC(backward), between(blocks, together, 1))
    length = forward.rows
    newest = part(length, length - block, block)
    to_spectra = _on_window(forward, takes=block)
    from_spectra = _on_window(compose(newest, backward), takes=length)
    return compose(from_spectra, to_spectra)


def _groups_of_blocks(blocks: int) -> tuple[int, int]:
    """How many running sums take the blocks, and how many each takes. A long sum would lose digits."""
    groups = -(-blocks // _LONGEST_RUNNING_SUM)
    return groups, -(-blocks // groups)


def _carries(node: Stream) -> bool:
    """Whether results wait for a later call. If not, the stream already computes only what it gives."""
    return node.operand.rows > node.gives


def _has_few_branches(node: Stream) -> bool:
    fir = as_resampler(node)
    return fir is not None and fir.branches <= _MOST_BRANCHES


def _yields_to_partitions(node: Stream, site: Site) -> bool:
    # A pinned algorithm or radix may be meant for the convolution that `polyphase` gives.
    if site.machine.has_pin or not _partitions(node, site):
        return False
    return len(_resampler(node).taps) > _MOST_CONTESTED_TAPS


@rule(
    Stream,
    "polyphase",
    when(lambda node: _carries(node) and _has_few_branches(node)),
    yields=_yields_to_partitions,
)
def polyphase(node: Stream, _: None) -> Formula:
    """stream(Down · Conv(h) · Up) = stream(L · (a short filter from each phase of x to each phase of y) · L)

    A plain filter has one phase. It is the rows of Conv(h) whose taps all lie on its window.
    """
    fir = _resampler(node)
    outputs, inputs = fir.period
    count = node.takes // inputs
    longest_filter = -(-len(fir.taps) // (fir.up * inputs))
    # With several phases of x, some of the filters start one element further back.
    reach_back = longest_filter - 1 if inputs == 1 else longest_filter
    # The window holds this many elements of each phase of x.
    length = count + _history(reach_back)

    def phase_of_y(output: int) -> Formula:
        latest, own_taps = fir.phase(output)
        terms = []
        for back in range(min(inputs, len(own_taps))):
            chosen = own_taps[back::inputs]
            taps = fir.taps
            if len(chosen) < len(taps):
                taps = applied(Pick(len(taps), tuple(chosen)), taps)
            # This filter ends at input latest − back. If that is negative, it is one period earlier,
            # so the filter does not see the last element of its phase of x.
            usable = length - 1 if back > latest else length
            phase = (latest - back) % inputs
            phase_of_x = part(inputs * length, phase * length, usable)
            terms.append(compose(ValidConv(taps, usable, count), phase_of_x))
        return add(*terms) if terms else Zero(count, inputs * length)

    phases = vstack(*map(phase_of_y, range(outputs)))
    matrix = compose(stride(outputs * count, count), phases, stride(inputs * length, inputs))
    return _on_window(matrix, node.takes)


def _history(least: int) -> int:
    """How many old inputs to keep: 100 gives 128, and 600 gives 768.

    The outputs then line up with the loops of a transform, which spares a copy.
    """
    power_of_two = 1 << max(least - 1, 0).bit_length()
    unit = min(power_of_two, _LONGEST_ROUNDING)
    units = -(-least // unit)
    return units * unit


def has_table_within(node: Stream, most_picked: int) -> bool:
    """Whether it changes the rate, and `tap-by-tap` would pick at most `most_picked` elements in a call."""
    fir = as_resampler(node)
    return fir is not None and fir.branches > 1 and fir.terms * node.gives <= most_picked


def has_small_table(node: Stream) -> bool:
    return has_table_within(node, _MOST_PICKED)


@rule(
    Stream,
    "tap-by-tap",
    when(lambda node: _carries(node) and has_small_table(node)),
    yields=lambda node, _: _has_few_branches(node),
)
def tap_by_tap(node: Stream, _: None) -> Formula:
    """stream(Down · Conv(h) · Up) = stream((I ⊗ Ones(1, k)) · (I ⊗ Diag(a table of taps)) · (runs of k of x))

    With many phases, each output gathers its own run of x, and takes its own row of the table.
    """
    fir = _resampler(node)
    outputs, _inputs = fir.period
    terms = fir.terms
    # The place after the last tap holds a zero.
    zero = len(fir.taps)
    run_places: list[int] = []
    for output in range(node.gives):
        # The window begins with terms − 1 old inputs, so the run that ends at input i starts at place i.
        latest, _taps = fir.phase(output)
        run_places += range(latest, latest + terms)
    tap_places: list[int] = []
    for output in range(outputs):
        _latest, own_taps = fir.phase(output)
        tap_places += [zero] * (terms - len(own_taps))
        tap_places += reversed(own_taps)
    runs = Pick(terms - 1 + node.takes, tuple(run_places))
    with_zero = pad(len(fir.taps) + 1, len(fir.taps))
    table = Applied(compose(Pick(with_zero.rows, tuple(tap_places)), with_zero), fir.taps)
    products = between(node.gives // outputs, Diag(table), 1)
    return _on_window(compose(between(node.gives, Ones(1, terms), 1), products, runs), node.takes)


def has_filter_rule(node: Stream) -> bool:
    return _has_few_branches(node) or has_small_table(node)

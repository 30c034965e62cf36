"""The ways to filter an endless signal, each as matrices on windows of their latest inputs."""

from __future__ import annotations

from fractions import Fraction
from math import gcd
from typing import NamedTuple

from tpcc.formula.build import add, between, compose, pad, part, scaled, stride, vstack
from tpcc.formula.nodes import RC, Diag, Formula, Ones, Pick, RunningSum, Zero
from tpcc.formula.structure import conj, transpose
from tpcc.formula.transforms import ValidConv
from tpcc.formula.vectors import Applied, Roots, Vector
from tpcc.rules.embedding import applied
from tpcc.rules.pieces import dft, reverse
from tpcc.rules.registry import Site
from tpcc.rules.sizes import fast_sizes

_FEWEST_PARTITIONED_TAPS, _SHORTEST_PARTITION = 128, 8
_LONGEST_RUNNING_SUM = 64
_MOST_BRANCHES = 16
_MOST_PICKED = 1 << 20
_LONGEST_ROUNDING = 256


class Link(NamedTuple):
    matrix: Formula
    """It sees as many of its latest inputs as it has columns, the oldest first."""
    takes: int
    """New inputs for each call."""


class Filter(NamedTuple):
    """y[m] = Σ taps[k]·u[first + down·m − k], where u is x with up − 1 zeros after each element."""

    taps: Vector
    up: int
    down: int
    first: int
    takes: int

    @property
    def period(self) -> tuple[int, int]:
        """So many outputs take so many inputs, and then the taps repeat."""
        common = gcd(self.up, self.down)
        return self.up // common, self.down // common

    def phase(self, output: int) -> tuple[int, range]:
        """The latest input that the output uses, and the taps that meet that one and those before it."""
        latest, tap = divmod(self.first + self.down * output, self.up)
        return latest, range(tap, len(self.taps), self.up)


def filter_chain(fir: Filter, site: Site, is_direct: bool) -> list[Link]:
    """Empty if no way here suits it."""
    outputs, inputs = fir.period
    is_long = (
        len(fir.taps) > max(2 * fir.takes, _FEWEST_PARTITIONED_TAPS) and fir.takes >= _SHORTEST_PARTITION
    )
    if (
        fir.up == fir.down == 1
        and is_long
        and not is_direct
        and (links := _partitioned(fir.taps, fir.takes, site))
    ):
        return links
    return _polyphase(fir) if outputs * inputs <= _MOST_BRANCHES else _tap_by_tap(fir)


def _history(least: int) -> int:
    """A round length puts the outputs on the digits of a transform, which spares a copy."""
    return least + -least % min(1 << max(least - 1, 0).bit_length(), _LONGEST_ROUNDING)


def _polyphase(fir: Filter) -> list[Link]:
    """Each phase of y is a sum of short filters, one on each phase of x."""
    (outputs, inputs), taps = fir.period, fir.taps
    count = fir.takes // inputs
    length = count + _history(-(-len(taps) // (fir.up * inputs)) - (inputs == 1))

    def phase_of_y(output: int) -> Formula:
        (latest, own), terms = fir.phase(output), []
        for back in range(min(inputs, len(own))):
            seen, chosen = length - (back > latest), own[back::inputs]
            branch = applied(Pick(len(taps), tuple(chosen)), taps) if len(chosen) < len(taps) else taps
            phase_of_x = part(inputs * length, (latest - back) % inputs * length, seen)
            terms.append(compose(ValidConv(branch, seen, count), phase_of_x))
        return add(*terms) if terms else Zero(count, inputs * length)

    phases = vstack(*map(phase_of_y, range(outputs)))
    return [Link(compose(stride(outputs * count, count), phases, stride(inputs * length, inputs)), fir.takes)]


def _tap_by_tap(fir: Filter) -> list[Link]:
    """With many phases, each output gathers its own run of x and takes its own row of a table of taps."""
    (outputs, inputs), length = fir.period, len(fir.taps)
    terms, gives = -(-length // fir.up), fir.takes // inputs * outputs
    if terms * gives > _MOST_PICKED:
        return []
    starts = (fir.phase(output)[0] for output in range(gives))
    runs = Pick(terms - 1 + fir.takes, tuple(start + k for start in starts for k in range(terms)))
    rows = [[*fir.phase(output)[1], *[length] * terms][:terms][::-1] for output in range(outputs)]
    table = Applied(
        compose(Pick(length + 1, tuple(k for row in rows for k in row)), pad(length + 1, length)), fir.taps
    )
    products = between(gives // outputs, Diag(table), 1)
    return [Link(compose(between(gives, Ones(1, terms), 1), products, runs), fir.takes)]


def _partitioned(taps: Vector, block: int, site: Site) -> list[Link]:
    """The taps in parts of one block, and a delay line with the spectrum of each window of x.

    Real data is multiplied modulo s^2m + 1, as m complex numbers whose imaginary parts are its later half.
    """
    is_packed = site.parts == 1 and not site.modulus
    sizes = fast_sizes(block, site._replace(parts=2)) if is_packed else fast_sizes(2 * block, site)
    if not sizes:
        return []
    m, parts = sizes[0], -(-len(taps) // block)
    groups = -(-parts // _LONGEST_RUNNING_SUM)
    each = -(-parts // groups)
    parts = groups * each
    forward = compose(dft(m), Diag(Roots(m, 4 * m, linear=-1))) if is_packed else dft(m)
    oldest_first = compose(between(1, reverse(parts), block), pad(parts * block, len(taps)))
    transforms = between(parts, compose(scaled(Fraction(1, m), forward), pad(m, block)), 1)
    sums = [between(groups, RunningSum(1, each), m), *[between(1, Ones(1, groups), m)] * (groups > 1)]
    backward = compose(
        transpose(conj(forward)), *sums[::-1], Diag(Applied(compose(transforms, oldest_first), taps))
    )
    if not is_packed:
        return [Link(forward, block), Link(compose(part(m, m - block, block), backward), m)]
    # The delay line keeps real and imaginary parts apart, so that its products need no shuffles.
    apart, together = stride(2 * m, 2), stride(2 * m, m)
    last = compose(part(2 * m, 2 * m - block, block), apart, RC(backward), between(parts, together, 1))
    return [Link(compose(apart, RC(forward), together), block), Link(last, 2 * m)]

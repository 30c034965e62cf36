"""Sorts a matrix's strands into bands, and the bands into groups that share one trip through x.

A strand is a line of equal entries (see `strands.py`). A band is a set of evenly spaced rows that one filter
computes. One level of a wavelet transform has two bands: the upper and the lower half of y. Its inverse has
two as well: the even rows and the odd ones.

A band's core is its main part, where every tap moves through x in equal steps. Its edges are the few rows
before and after the core, where some taps have wrapped around or have left x.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from tpcc.formula.nodes import Formula
from tpcc.formula.transforms.filter_loops import Read, Weight
from tpcc.rules.banks.strands import MOST_TAPS, Strand, strands_of

# Each group becomes up to three loops, with a product in their code for each tap. These limit that code.
_MOST_GROUPS, _MOST_PRODUCTS, _MOST_BANDS_TOGETHER = 24, 2 * MOST_TAPS, 8
_LONGEST_ROW_STEP = 8
# A longer run of rows with the same strands is a core, and not a part of another core's edge.
_LONGEST_EDGE_RUN = 32
# Reads that are at most this far apart find each other's data in the cache.
_NEAR = 2 * MOST_TAPS

Tap = tuple[tuple[int, ...], Weight, int]
"""A strand's label and weight, and a number. Strands in one row with equal labels and weights get 1, 2, …"""


class RowRun(NamedTuple):
    """The iterations from `first` to `stop`, in which the same strands are active."""

    first: int
    stop: int
    reads: Mapping[Tap, Read]
    """What each tap would read in iteration 0."""

    def shifted(self, by: int) -> RowRun:
        reads = {tap: Read(read.start - read.step * by, read.step) for tap, read in self.reads.items()}
        return RowRun(self.first + by, self.stop + by, reads)


class Band(NamedTuple):
    """Iteration i gives y[row + row_step·i]."""

    row: int
    row_step: int
    core: RowRun
    runs: Sequence[RowRun]
    """In order, with the core among them. No run has a tap that the core lacks."""

    @property
    def first(self) -> int:
        return self.runs[0].first

    @property
    def stop(self) -> int:
        return self.runs[-1].stop

    def shifted(self, by: int) -> Band:
        """The same band, with its iterations numbered `by` higher."""
        runs = [run.shifted(by) for run in self.runs]
        return Band(self.row - self.row_step * by, self.row_step, self.core.shifted(by), runs)

    def columns(self, tap: Tap, iterations: range) -> list[int | None]:
        """The element of x that the tap meets in each of these iterations, if any."""
        found: list[int | None] = []
        for first, stop, reads in self.runs:
            read = reads.get(tap)
            own = range(max(first, iterations.start), min(stop, iterations.stop))
            found += (read.start + read.step * i if read else None for i in own)
        return found


Group = Sequence[Band]


@lru_cache(maxsize=64)
def groups_of(formula: Formula) -> list[Group] | None:
    """The matrix's bands, in groups. None unless it has few bands, and they all have the same `row_step`."""
    strands = strands_of(formula)
    if not strands:
        return None
    row_step = max(strands, key=lambda strand: strand.length).row_step
    steady = [strand for strand in strands if strand.row_step == row_step]
    others = [strand for strand in strands if strand.row_step != row_step]
    if row_step > _LONGEST_ROW_STEP or any(strand.length > _LONGEST_EDGE_RUN for strand in others):
        return None
    # The strands with another step are short. They are cut into single entries, which fit any step.
    steady += [entry for strand in others for entry in strand.entries()]
    groups: list[list[Band]] = []
    for row in range(min(row_step, formula.rows)):
        own = [strand for strand in steady if strand.row % row_step == row]
        runs = _runs(own, row_step, len(range(row, formula.rows, row_step)))
        for band in _bands(row, row_step, runs):
            _join(band, groups)
            if len(groups) > _MOST_GROUPS or len(band.core.reads) > _MOST_PRODUCTS:
                return None
    return [*groups]


def _runs(strands: Sequence[Strand], row_step: int, iterations: int) -> list[RowRun]:
    """Cuts the iterations into runs, at each place where a strand starts or ends."""
    placed = []
    for strand in strands:
        first = strand.row // row_step
        read = Read(strand.col - strand.col_step * first, strand.col_step)
        placed.append((range(first, first + strand.length), (strand.label, strand.weight), read))
    cuts = {0, iterations, *(end for rows, _, _ in placed for end in (rows.start, rows.stop))}
    runs = []
    for first, stop in pairwise(sorted(cuts)):
        reads: dict[Tap, Read] = {}
        namesakes = Counter[object]()
        for rows, name, read in placed:
            if first in rows:
                namesakes[name] += 1
                reads[(*name, namesakes[name])] = read
        runs.append(RowRun(first, stop, reads))
    return runs


def _bands(row: int, row_step: int, runs: Sequence[RowRun]) -> Iterator[Band]:
    """Divides the runs into bands.

    The free run with the most taps becomes a core; of several, the longest. It takes the short runs on both
    sides as its edges, if they have no tap that it lacks. This repeats until no run is free.
    """
    free = set(range(len(runs)))

    def taps_and_length(place: int) -> tuple[int, int]:
        first, stop, reads = runs[place]
        return len(reads), stop - first

    def is_edge(place: int, core: RowRun) -> bool:
        if place not in free:
            return False
        first, stop, reads = runs[place]
        return stop - first <= _LONGEST_EDGE_RUN and reads.keys() <= core.reads.keys()

    for place in sorted(free, key=taps_and_length, reverse=True):
        if place not in free:
            continue
        start, end = place, place + 1
        while is_edge(start - 1, runs[place]):
            start -= 1
        while is_edge(end, runs[place]):
            end += 1
        free -= set(range(start, end))
        yield Band(row, row_step, runs[place], runs[start:end])


def _join(band: Band, groups: list[list[Band]]) -> None:
    """Adds the band to the first group that it suits, or else to a new one."""
    for group in groups:
        leader = group[0]
        # Interleaved bands fill whole registers of y together.
        if leader.row != band.row and _fit_one_loop([*group, band]):
            group.append(band)
            return
        # Bands that read the same part of x can also share a loop, once they start at the same iteration.
        beside = band.shifted(leader.first - band.first)
        if _read_alike(leader, beside) and _fit_one_loop([*group, beside]):
            group.append(beside)
            return
    groups.append([band])


def common_core(group: Group) -> range:
    return range(max(band.core.first for band in group), min(band.core.stop for band in group))


def _fit_one_loop(group: Group) -> bool:
    iterations = max(band.stop for band in group) - min(band.first for band in group)
    overlap = min(band.stop for band in group) - max(band.first for band in group)
    has_short_edges = 2 * overlap > iterations and iterations - len(common_core(group)) <= _NEAR
    products = sum(len(band.core.reads) for band in group)
    return has_short_edges and products <= _MOST_PRODUCTS and len(group) <= _MOST_BANDS_TOGETHER


def _read_alike(one: Band, other: Band) -> bool:
    pairs = ((a, b) for a in one.core.reads.values() for b in other.core.reads.values())
    return any(a.step == b.step and abs(a.start - b.start) <= _NEAR for a, b in pairs)

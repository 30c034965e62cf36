"""Cuts a group of bands into a long loop that reads x, and short ones at its ends that read a margin.

A margin is a copy of one end of x, continued by zeros or by the elements that wrap around.
With 4 taps and 8 lanes, the 32 iterations of Down(64, 2) · Circulant(h) become:

    margin = x[61], x[62], x[63], x[0], …, x[14]
    for i < 8:         y[i] = Σ h[k]·margin[3 + 2i − k]
    for 8 ≤ i < 32:    y[i] = Σ h[k]·x[2i − k]

Only two iterations wrap around. The first loop has eight so that it fills a register, and so that the stores
of the second are aligned.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from tpcc.formula.transforms.filter_loops import FilterLoop, Output, Piece, Read, Weight
from tpcc.rules.banks.bands import Band, Group, common_core


def loops_of(group: Group, unit: int) -> Iterator[FilterLoop]:
    """The loops at the ends have at least `unit` iterations."""
    middle = _middle(group, unit)
    cuts = {end for band in group for end in (band.first, band.stop)}
    if middle:
        cuts |= {middle.start, middle.stop}
    for first, stop in pairwise(sorted(cuts)):
        bands = [band for band in group if band.first <= first < band.stop]
        yield _loop(bands, range(first, stop))


def _middle(group: Group, unit: int) -> range:
    """The iterations of the long loop. The range is empty if the core is too short for one."""
    core = common_core(group)
    first, stop = max(band.first for band in group), min(band.stop for band in group)
    # Round up, so that a multiple of `unit` iterations comes before the long loop.
    start = core.start + (first - core.start) % unit
    end = core.stop
    if end < stop:
        # Leave at least `unit` iterations for the last loop, and a multiple of `unit` for the long one.
        end = min(end, stop - unit)
        end -= (end - start) % unit
    return range(start, end) if end - start >= unit else range(0)


def _loop(bands: Sequence[Band], iterations: range) -> FilterLoop:
    margin = _Margin()
    rows = [band.row + band.row_step * iterations.start for band in bands]
    terms = [list(_terms(band, iterations, margin)) for band in bands]
    outputs = []
    for row, own in zip(rows, terms, strict=True):
        outputs.append(Output(row, tuple((weight, margin.placed(read)) for weight, read in own)))
    return FilterLoop(len(iterations), bands[0].row_step, tuple(outputs), tuple(margin.pieces()))


class _StretchRead(NamedTuple):
    """A read from a stretch of the margin, before the position of that stretch is known."""

    stretch: int
    read: Read


def _terms(band: Band, iterations: range, margin: _Margin) -> Iterator[tuple[Weight, Read | _StretchRead]]:
    is_in_core = band.core.first <= iterations.start and iterations.stop <= band.core.stop
    for tap, (start, step, _) in sorted(band.core.reads.items(), key=lambda item: item[1]):
        _, weight, _ = tap
        read = Read(start + step * iterations.start, step)
        if is_in_core:
            yield weight, read
            continue
        columns = band.columns(tap, iterations)
        # A tap needs the margin only if it wraps around or leaves x partway through these iterations.
        if columns[0] is not None and columns == list(Read(columns[0], step).places(len(columns))):
            yield weight, Read(columns[0], step)
        elif any(column is not None for column in columns):
            yield weight, margin.add(read, columns)


class _Margin:
    """Builds a margin from stretches, which it lays one after another.

    A stretch is a part of x that may go on past an end of x. In the example at the top of this file, there is
    one stretch. Its places are −3 to 14, and place −3 holds x[61].
    """

    def __init__(self) -> None:
        self._stretches: list[dict[int, int | None]] = []
        """For each place that a tap would read if x went on, the element that it does read, or None for 0."""

    def add(self, read: Read, columns: Sequence[int | None]) -> _StretchRead:
        """Adds a tap's elements to a nearby stretch that does not contradict them, or else to a new one."""
        wanted = dict(zip(read.places(len(columns)), columns, strict=True))
        for number, stretch in enumerate(self._stretches):
            gap = max(min(wanted) - max(stretch), min(stretch) - max(wanted))
            agrees = all(stretch.get(place, column) == column for place, column in wanted.items())
            if gap <= abs(read.step) and agrees:
                stretch |= wanted
                return _StretchRead(number, read)
        self._stretches.append(wanted)
        return _StretchRead(len(self._stretches) - 1, read)

    def _offset(self, number: int) -> int:
        """What to add to a place in stretch `number`, to get its index in the margin."""
        before = sum(max(stretch) - min(stretch) + 1 for stretch in self._stretches[:number])
        return before - min(self._stretches[number])

    def placed(self, read: Read | _StretchRead) -> Read:
        """Only for use after the last `add`, which may still move the stretches."""
        if isinstance(read, Read):
            return read
        return Read(read.read.start + self._offset(read.stretch), read.read.step, in_margin=True)

    def pieces(self) -> Iterator[Piece]:
        for number, stretch in enumerate(self._stretches):
            offset = self._offset(number)
            found: list[Piece] = []
            for place, column in sorted(stretch.items()):
                if found and (longer := _continued(found[-1], place + offset, column)):
                    found[-1] = longer
                else:
                    found.append(Piece(place + offset, 1, None if column is None else Read(column, 1)))
            yield from found


def _continued(piece: Piece, index: int, column: int | None) -> Piece | None:
    """Extends the piece up to `index` of the margin. Returns None unless that puts x[column] there.

    A `column` of None asks for a zero.
    """
    distance = index - piece.start
    if piece.source is None or column is None:
        return piece._replace(length=distance + 1) if piece.source is None and column is None else None
    # A piece of one element may still turn out to run backwards.
    for step in (1, -1) if piece.length == 1 else (piece.source.step,):
        if piece.source.start + step * distance == column:
            return Piece(piece.start, distance + 1, Read(piece.source.start, step))
    return None

"""A mostly zero `Mat`, in code and tables that grow with its nonzeros and not with its shape."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from tpcc.formula import scalars
from tpcc.formula.build import add, between, compose, direct_sum, part, vstack
from tpcc.formula.nodes import Diag, Formula, Identity, Mat, Ones, Pick, Zero
from tpcc.formula.vectors import Constants
from tpcc.rules.pieces import zeros
from tpcc.rules.registry import Site, rule, when

# The most nonzeros in one block of straight-line code.
_ENTRIES_A_BLOCK = 128
# The most nonzeros in all such blocks together.
_MOST_SPARSE_ENTRIES = 4096
# A matrix is sparse if at most one entry in 8 is nonzero.
_LEAST_SPARSITY = 8
# The most terms that `sparse-diagonals` adds up.
_MOST_DIAGONALS = 16
# The most entries that are stored for each nonzero one.
_MOST_PADDING = 3


@lru_cache(maxsize=16)
def _nonzero_columns(node: Mat) -> list[list[int]]:
    return [[j for j, entry in enumerate(row) if entry != 0] for row in node.entries]


def _nonzeros_if_sparse(node: Mat) -> int:
    """The number of nonzeros, if they are a small part of the matrix but too many for one block. Else 0."""
    count = sum(map(len, _nonzero_columns(node)))
    is_sparse = _ENTRIES_A_BLOCK < count <= node.rows * node.cols // _LEAST_SPARSITY
    return count if is_sparse else 0


def _has_short_rows(node: Mat) -> bool:
    """Whether it is sparse, and its rows fit in blocks of straight-line code."""
    nonzeros = _nonzeros_if_sparse(node)
    if not nonzeros or nonzeros > _MOST_SPARSE_ENTRIES:
        return False
    return all(len(columns) <= _ENTRIES_A_BLOCK for columns in _nonzero_columns(node))


@rule(Mat, "sparse-rows", when(_has_short_rows))
def sparse_rows(node: Mat, _: None) -> Formula:
    """Mat(rows) = vstack(Mat(some rows), Mat(the next rows), …), each few enough to be straight-line code"""
    blocks: list[list[tuple[scalars.Scalar, ...]]] = []
    filled = 0
    for row, columns in zip(node.entries, _nonzero_columns(node), strict=True):
        if not blocks or filled + len(columns) > _ENTRIES_A_BLOCK:
            blocks.append([])
            filled = 0
        blocks[-1].append(row)
        filled += len(columns)
    return vstack(*(Mat(tuple(rows)) for rows in blocks))


def _diagonals(node: Mat) -> dict[int, range]:
    """For each diagonal, the rows from its first nonzero to its last. Its key is column − row."""
    rows = defaultdict(list)
    for i, columns in enumerate(_nonzero_columns(node)):
        for j in columns:
            rows[j - i].append(i)
    return {offset: range(found[0], found[-1] + 1) for offset, found in sorted(rows.items())}


def _is_banded(node: Mat) -> bool:
    if not _nonzeros_if_sparse(node):
        return False
    diagonals = _diagonals(node).values()
    stored = sum(map(len, diagonals))
    return len(diagonals) <= _MOST_DIAGONALS and stored <= _MOST_PADDING * _nonzeros_if_sparse(node)


@rule(Mat, "sparse-diagonals", when(_is_banded))
def sparse_diagonals(node: Mat, _: None) -> Formula:
    """Mat(rows) = Σ Diag(one diagonal), each shifted to its place"""
    terms = []
    for offset, rows in _diagonals(node).items():
        entries = Constants(tuple(node.entries[i][i + offset] for i in rows))
        to_its_rows = direct_sum(zeros(rows.start), Identity(len(rows)), zeros(node.rows - rows.stop))
        terms.append(compose(to_its_rows, Diag(entries), part(node.cols, rows.start + offset, len(rows))))
    return add(*terms)


def _windows(columns: list[int], width: int, cols: int) -> list[int]:
    """The starts of the fewest runs of `width` columns that cover `columns`, and stay inside `cols`."""
    starts: list[int] = []
    for column in columns:
        if not starts or column >= starts[-1] + width:
            starts.append(min(column, cols - width))
    return starts


class RowWindows(NamedTuple):
    width: int
    """The number of neighbouring columns in a window. A few windows cover all the nonzeros of a row."""
    rows_together: int
    """This many neighbouring rows stay in one group."""


def _window_choices(node: Mat, site: Site) -> Iterator[RowWindows]:
    nonzeros = _nonzeros_if_sparse(node)
    if not nonzeros:
        return
    lanes = site.machine.lanes
    widths = [4, 2] if lanes > 1 else []
    # Windows of one column lose to `sparse-rows` where it applies, since that needs no table of columns.
    if not _has_short_rows(node):
        widths.append(1)
    group_sizes = [lanes, 1] if lanes > 1 else [1]
    for width in widths:
        if width > node.cols:
            continue
        for together in group_sizes:
            stored = sum(count * width * len(rows) for count, rows in _groups(node, width, together))
            if stored <= _MOST_PADDING * nonzeros:
                yield RowWindows(width, together)


def _rounded_up(count: int) -> int:
    """Rounds up to one of 0, 1, 2, 3, 4, 6, 8, 12, 16, … In these, only the two leading bits may be set."""
    unit = 1 << max(0, count.bit_length() - 2)
    return -(-count // unit) * unit


def _groups(node: Mat, width: int, together: int) -> list[tuple[int, list[int]]]:
    """The rows, grouped by how many windows they get. Those counts are rounded up, to keep the groups few."""
    counts = [len(_windows(columns, width, node.cols)) for columns in _nonzero_columns(node)]

    def rounded(row: int) -> int:
        # Rows that stay together get as many windows as any of them needs.
        first = row - row % together
        return _rounded_up(max(counts[first : first + together]))

    in_order = sorted(range(node.rows), key=rounded)
    return [(count, list(rows)) for count, rows in groupby(in_order, rounded)]


@rule(Mat, "sparse-windows", _window_choices, choice=RowWindows, breadth=3)
def sparse_windows(node: Mat, choice: RowWindows) -> Formula:
    """Mat(rows) = P · vstack((I(m) ⊗ Ones(1, k)) · Diag(entries) · Pick(columns), …),
    for groups of m rows whose nonzeros lie in a few short runs of k columns in all

    The lanes go across a group's rows, and each loads whole runs of x.
    """
    groups = _groups(node, choice.width, choice.rows_together)
    stacked = vstack(*(_group(node, rows, count, choice.width) for count, rows in groups))
    order = [row for _, rows in groups for row in rows]
    if order == sorted(order):
        return stacked
    place_in_stack = {row: place for place, row in enumerate(order)}
    to_own_order = Pick(node.rows, tuple(place_in_stack[row] for row in range(node.rows)))
    return compose(to_own_order, stacked)


def _group(node: Mat, rows: list[int], count: int, width: int) -> Formula:
    """Those rows of the matrix, each as a sum over `count` windows."""
    if not count:
        return Zero(len(rows), node.cols)
    picked: list[int] = []
    entries: list[scalars.Scalar] = []
    for row in rows:
        starts = _windows(_nonzero_columns(node)[row], width, node.cols)
        # A row with too few windows repeats its last one. A row of zeros has none, and takes column 0.
        spare = starts[-1] if starts else 0
        starts += [spare] * (count - len(starts))
        first_uncovered = 0
        for start in starts:
            window = range(start, start + width)
            picked += window
            # Windows may overlap, and a column must count only once.
            entries += (node.entries[row][j] if j >= first_uncovered else 0 for j in window)
            first_uncovered = window.stop
    sums = between(len(rows), Ones(1, count * width), 1)
    return compose(sums, Diag(Constants(tuple(entries))), Pick(node.cols, tuple(picked)))

"""Lets a sum of shifts, diagonals and Kronecker terms go through memory once.

In Shift(n, 1) + Shift(n, −1), each term is written by two passes, called its pieces. No piece covers the
whole sum, so none can move into it. The sum is therefore cut wherever a piece ends. That gives three cells:
element 0, elements 1 to n − 2, and element n − 1. Each cell reads one piece of each term. In two dimensions
the cells are the interior, the edges and the corners.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, product
from math import ceil, prod

from tpcc.formula.nodes import Ones
from tpcc.ir.passes import Buffer, Pass
from tpcc.ir.program import Program
from tpcc.lower.fuse.flow import Flow, may_fuse
from tpcc.lower.fuse.inlining import into_reader
from tpcc.lower.fuse.matching import Digits, Matcher
from tpcc.machine.lowering import Machine

# Each cell becomes a pass, so these limit the code: the cells of one sum, and the loads of one cell.
# 49 cells allow 7 × 7, as for shifts of up to 3 each way in two dimensions.
_MOST_CELLS, _MOST_LOADS = 49, 64
# A cell of this many segments is worth another cut, so that its stores are aligned.
_LONG_CELL = 2

_Pieces = Mapping[Buffer, Sequence[Pass]]
"""For the buffer of each term, the passes that write it."""


def fuse_sums(program: Program) -> Program:
    """Cuts each sum where its terms are cut, and moves the terms into the cells."""
    flow, matcher = Flow(program.passes), Matcher()
    # The passes that stand for each original: its cells, or none once it has moved into a sum.
    became: dict[Pass, list[Pass]] = {pass_: [pass_] for pass_ in program.passes}
    for place, total in enumerate(program.passes):
        if not is_sum(total):
            continue
        writers: dict[Buffer, list[Pass]] = {}
        pieces: dict[Buffer, list[Pass]] = {}
        for buffer in total.inputs:
            is_scratch_result = not buffer.argument and flow.writers[buffer]
            if not is_scratch_result or flow.readers[buffer] != {place}:
                continue
            writers[buffer] = [flow.passes[at] for at in sorted(flow.writers[buffer])]
            found = [piece for writer in writers[buffer] for piece in became[writer]]
            if all(can_join(piece, total, program.machine) for piece in found):
                pieces[buffer] = found
        cells = _cells(total, pieces, program.machine.lanes)
        for buffer, found in pieces.items():
            joined = [_join(cell, found, matcher) for cell in cells]
            all_fit = all(buffer not in cell.inputs and len(cell.loads) <= _MOST_LOADS for cell in joined)
            if joined and all_fit:
                cells = became[total] = [cell.with_fewest_loops() for cell in joined]
                became |= {writer: [] for writer in writers[buffer]}
    passes = [pass_ for found in became.values() for pass_ in found]
    return program if passes == program.passes else replace(program, passes=passes)


def is_sum(pass_: Pass) -> bool:
    return _is_pointwise(pass_) and any(isinstance(block.formula, Ones) for block in pass_.blocks)


def _is_pointwise(pass_: Pass) -> bool:
    """Whether each iteration stores one element, which is two scalars if it is complex."""
    return len(pass_.stores) <= 2 and not pass_.reduces


def can_join(piece: Pass, total: Pass, machine: Machine) -> bool:
    same_shape = len(piece.stores) == len(total.stores) and len(piece.outputs) == 1
    return same_shape and _is_pointwise(piece) and not piece.maps and may_fuse(piece, total, machine)


def _cells(total: Pass, pieces: _Pieces, lanes: int) -> list[Pass]:
    """The sum cut into cells. Empty if there would be too many."""
    cutting: list[Pass] = []
    for buffer, found in pieces.items():
        # A term that is read backwards, or not in every loop, gives no cuts.
        if all(stride > 0 for stride in total.reads_of(buffer)[0].strides):
            cutting += found
    # The sum first takes on the pieces' strides, so that a cut can repeat in every row.
    for piece in cutting:
        for stride in piece.first_written.strides:
            total = _split_at(total, piece.outputs[0], abs(stride))
    cuts = _cuts(total, cutting, lanes)
    if prod(len(found) - 1 for found in cuts) > _MOST_CELLS:
        return []
    cells = []
    for ranges in product(*(pairwise(sorted(found)) for found in cuts)):
        cell = total
        for loop, (start, stop) in enumerate(ranges):
            cell = cell.restricted(loop, start, stop)
        cells.append(cell)
    return cells


def _split_at(total: Pass, buffer: Buffer, period: int) -> Pass:
    """Splits off a loop that moves through the buffer in steps of `period`, if the sum has one to split.

    With a period of 8, b[i] for i < 32 becomes b[8j + k] for j < 4 and k < 8.
    """
    for loop, stride in enumerate(total.reads_of(buffer)[0].strides):
        span = stride * total.extents[loop]
        if 0 < stride < period < span and period % stride == 0 and span % period == 0:
            return total.split(loop, period // stride)
    return total


def _cuts(total: Pass, pieces: Sequence[Pass], lanes: int) -> list[set[int]]:
    """For each loop of the sum, the counters at which a cell starts or stops."""
    cuts = [{0, extent} for extent in total.extents]
    for piece in pieces:
        read = total.reads_of(piece.outputs[0])[0]
        digits = Digits(read.strides, total.extents)
        first, last = piece.first_written.bounds(piece.extents)
        # The sum's counters at the two ends of the piece. An end that has no such counters gives no cuts.
        starts = digits.of(first - read.offset) or []
        stops = [digit + 1 for digit in digits.of(last - read.offset) or []]
        for loop, cut in (*enumerate(starts), *enumerate(stops)):
            if 0 < cut < total.extents[loop]:
                cuts[loop].add(cut)
    for loop, stride in enumerate(total.first_written.strides):
        # An element is len(stores) scalars. A long cell is cut once more, where an aligned segment starts.
        stores_consecutively = stride == len(total.stores)
        if stores_consecutively:
            for start, stop in pairwise(sorted(cuts[loop])):
                if stop - start >= _LONG_CELL * lanes:
                    next_multiple_of_lanes = ceil(start / lanes) * lanes
                    cuts[loop].add(next_multiple_of_lanes)
    return cuts


def _join(cell: Pass, pieces: Sequence[Pass], matcher: Matcher) -> Pass:
    for piece in pieces:
        cell = into_reader(cell, piece, matcher) or cell
    return cell

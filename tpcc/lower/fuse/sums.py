"""Lets a sum of shifts, diagonals and Kronecker terms go through memory once.

A term of Shift(n, 1) + Shift(n, −1) is written in two pieces, so no one pass can move into the sum. Cut at
the ends of all the pieces, the sum has the cells 0, 1 … n − 2 and n − 1, and each meets one piece of each
term. In two dimensions the cells are the interior, the edges and the corners.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, product
from math import prod

from tpcc.formula.nodes import Ones
from tpcc.ir.index import Index
from tpcc.ir.passes import Block, Buffer, Pass
from tpcc.ir.program import Program
from tpcc.lower.fuse.flow import Flow
from tpcc.lower.fuse.inlining import into_reader
from tpcc.lower.fuse.matching import Digits, Matcher

_MOST_CELLS, _MOST_LOADS = 49, 64
# A cell of this many segments is worth another cut, so that its stores are aligned.
_LONG_CELL = 2

_Pieces = Mapping[Buffer, Sequence[Pass]]


def fuse_sums(program: Program) -> Program:
    """Cuts each sum where its terms are cut, and moves the terms into the cells."""
    flow, matcher = Flow(program.passes), Matcher()
    became: dict[Pass, list[Pass]] = {pass_: [pass_] for pass_ in program.passes}
    for place, total in enumerate(program.passes):
        if not is_sum(total):
            continue
        writers = {
            buffer: [flow.passes[at] for at in sorted(flow.writers[buffer])]
            for buffer in total.inputs
            if flow.readers[buffer] == {place} and flow.writers[buffer] and not buffer.argument
        }
        pieces = {
            buffer: [p for writer in found for p in became[writer]] for buffer, found in writers.items()
        }
        pieces = {b: found for b, found in pieces.items() if all(can_join(p, total) for p in found)}
        cells = _cells(total, pieces, program.machine.lanes)
        for buffer, found in pieces.items():
            joined = [_join(cell, found, matcher) for cell in cells]
            if joined and all(buffer not in c.inputs and len(c.loads) <= _MOST_LOADS for c in joined):
                cells = became[total] = [cell.with_fewest_loops() for cell in joined]
                became |= {writer: [] for writer in writers[buffer]}
    passes = [pass_ for found in became.values() for pass_ in found]
    return program if passes == program.passes else replace(program, passes=passes)


def is_sum(pass_: Pass) -> bool:
    return _is_pointwise(pass_) and any(
        isinstance(s, Block) and isinstance(s.formula, Ones) for s in pass_.steps
    )


def _is_pointwise(pass_: Pass) -> bool:
    return len(pass_.stores) <= 2 and not pass_.reduces


def can_join(piece: Pass, total: Pass) -> bool:
    same_shape = len(piece.stores) == len(total.stores) and len(piece.outputs) == 1
    return same_shape and _is_pointwise(piece) and piece.phase == total.phase


def _cells(total: Pass, pieces: _Pieces, lanes: int) -> list[Pass]:
    """None of them if there would be too many."""

    def position(buffer: Buffer) -> Index:
        return next(access.position for access in total.loads.values() if access.buffer is buffer)

    stored = [(buffer, piece.stores[0][1].position, piece) for buffer in pieces for piece in pieces[buffer]]
    # A term that is read backwards, or not in every loop, gives no cuts.
    stored = [entry for entry in stored if min(position(entry[0]).strides, default=1) > 0]
    for buffer, written, _ in stored:
        for period in map(abs, written.strides):
            for loop, (stride, extent) in enumerate(
                zip(position(buffer).strides, total.extents, strict=True)
            ):
                if 0 < stride < period < stride * extent and period % stride == stride * extent % period == 0:
                    total = total.split(loop, period // stride)
                    break
    cuts = [{0, extent} for extent in total.extents]
    for buffer, written, piece in stored:
        digits = Digits(position(buffer).strides, total.extents)
        for past, end in enumerate(written.bounds(piece.extents)):
            for loop, digit in enumerate(digits.of(end - position(buffer).offset) or ()):
                cuts[loop].add(min(max(digit + past, 0), total.extents[loop]))
    for loop, stride in enumerate(total.stores[0][1].position.strides):
        long_cells = [a for a, b in pairwise(sorted(cuts[loop])) if b - a >= _LONG_CELL * lanes]
        cuts[loop].update(-(-start // lanes) * lanes for start in long_cells if stride == len(total.stores))
    if prod(len(found) - 1 for found in cuts) > _MOST_CELLS:
        return []
    cells = []
    for ranges in product(*(pairwise(sorted(found)) for found in cuts)):
        cells.append(total)
        for loop, (start, stop) in enumerate(ranges):
            cells[-1] = cells[-1].restricted(loop, start, stop)
    return cells


def _join(cell: Pass, pieces: Sequence[Pass], matcher: Matcher) -> Pass:
    for piece in pieces:
        cell = into_reader(cell, piece, matcher) or cell
    return cell

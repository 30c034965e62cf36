"""A bank of short filters as the loops that compute it. Only the rule `filter-bank` makes it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tpcc.formula.fields import Array
from tpcc.formula.scalars import Scalar
from tpcc.formula.term import Formula
from tpcc.formula.transforms.base import InterpreterView, Transform
from tpcc.formula.vectors import Param
from tpcc.immutable import immutable


class Weight(NamedTuple):
    """A number, perhaps times one entry of a param."""

    scalar: Scalar = 1
    param: Param | None = None
    entry: int = 0


class Read(NamedTuple):
    """Iteration i reads element start + step·i of x. If `in_margin`, it reads `FilterLoop.margin` instead."""

    start: int
    step: int
    in_margin: bool = False

    def places(self, iterations: int) -> range:
        return range(self.start, self.start + self.step * iterations, self.step)


class Output(NamedTuple):
    row: int
    """Where the first iteration's result goes."""
    terms: tuple[tuple[Weight, Read], ...]


class Piece(NamedTuple):
    """`length` elements of a margin, from `start` on. They come from x, or are 0 if `source` is None."""

    start: int
    length: int
    source: Read | None


class FilterLoop(NamedTuple):
    """for i < iterations, and for each output: y[row + row_step·i] = Σ weight · read(i)"""

    iterations: int
    row_step: int
    outputs: tuple[Output, ...]
    margin: tuple[Piece, ...] = ()
    """A short array that the loop reads in place of x, where the taps reach past an end of x.
    It holds a copy of that end, continued by zeros or by elements that wrap around."""

    @property
    def margin_length(self) -> int:
        return max((piece.start + piece.length for piece in self.margin), default=0)


@immutable
class FilterLoops(Transform):
    meaning: Formula
    loops: tuple[FilterLoop, ...]
    """Together they write each row once."""

    has_own_code = True

    def define(self) -> Formula:
        return self.meaning

    def as_call(self) -> None:
        return None

    def is_real_itself(self) -> bool:
        return True

    @property
    def outputs(self) -> list[Output]:
        return [output for loop in self.loops for output in loop.outputs]

    def operations(self) -> float:
        return sum(2 * loop.iterations * len(output.terms) for loop in self.loops for output in loop.outputs)

    def column_sums(self, size: Callable[[Weight], float]) -> Array:
        """For each element of x, the total size of the weights that it meets."""
        sums = np.zeros(self.cols)
        for loop in self.loops:
            margin_sums = np.zeros(loop.margin_length)
            for weight, read in (term for output in loop.outputs for term in output.terms):
                totals = margin_sums if read.in_margin else sums
                totals[_indices(read, loop.iterations)] += size(weight)
            for start, length, source in loop.margin:
                if source:
                    sums[_indices(source, length)] += margin_sums[start : start + length]
        return sums

    def apply(self, interpreter: InterpreterView, x: Array) -> Array:
        field = interpreter.field
        outer, _, inner = x.shape
        y = np.zeros((outer, self.rows, inner), field.dtype)
        for loop in self.loops:
            margin = np.zeros((outer, loop.margin_length, inner), field.dtype)
            for start, length, source in loop.margin:
                if source:
                    margin[:, start : start + length] = x[:, _indices(source, length)]
            for row, terms in loop.outputs:
                rows = row + loop.row_step * np.arange(loop.iterations)
                for (scalar, param, entry), read in terms:
                    term = (margin if read.in_margin else x)[:, _indices(read, loop.iterations)]
                    if param is not None:
                        term = field.multiply(term, interpreter.entries(param)[entry : entry + 1])
                    y[:, rows] = field.add(y[:, rows], field.multiply(term, field.constants([scalar])))
        return y


def _indices(read: Read, iterations: int) -> Array:
    return read.start + read.step * np.arange(iterations)

"""The passes of a bank of short filters: one for each loop, with all its taps in straight-line code."""

from __future__ import annotations

from collections.abc import Callable

from tpcc.formula import scalars
from tpcc.formula.nodes import Identity, Mat, Zero
from tpcc.formula.transforms.filter_loops import FilterLoop, FilterLoops, Read, Weight
from tpcc.formula.vectors import Constants, Vector
from tpcc.ir.index import Index
from tpcc.ir.passes import ZERO, Access, Block, Masked, Pass, Product, Step, new_values
from tpcc.lower.construct.factors import copy_passes
from tpcc.lower.construct.regions import Region, Scope, Stored

Store = Callable[[Vector, Scope], Stored]
"""Gives a list's place in memory."""


def filter_passes(bank: FilterLoops, scope: Scope, x: Region, y: Region, stored: Store) -> list[Pass]:
    """The margins are filled first and read last, so that no load has to wait for their stores."""
    copies, on_x, on_margins = [], list[Pass](), list[Pass]()
    for loop in bank.loops:
        margin = scope.temporary(loop.margin_length, x.range) if loop.margin else x
        for start, length, source in loop.margin:
            moved = Identity(length) if source else Zero(length, 1)
            origin = _along(x, source) if source else x
            copies += copy_passes(moved, scope, origin, margin.after(start))
        pass_ = _LoopBody(loop, scope, x, margin, stored).writing(y)
        if loop.margin:
            on_margins.append(pass_)
        else:
            on_x.append(pass_)
    return [*copies, *on_x, *on_margins]


def _along(region: Region, read: Read) -> Region:
    return region.after(read.start)._replace(unit=region.unit * read.step)


class _LoopBody:
    """Loads each element once, multiplies by the params, and then applies one small matrix of constants."""

    def __init__(self, loop: FilterLoop, scope: Scope, x: Region, margin: Region, stored: Store) -> None:
        self.loop, self.scope, self.x, self.margin, self.stored = loop, scope, x, margin, stored
        self.values: dict[Access, int] = {}
        self.steps: list[Step] = []

    def writing(self, y: Region) -> Pass:
        loop, scope = self.loop, self.scope
        writes = [a for row, _ in loop.outputs for a in y.parts(Index(row, (loop.row_step,)), scope.parts)]
        # For each input of the matrix, its column. An input is an element, perhaps times a param's entry.
        columns: dict[tuple[Weight, Read], list[scalars.Scalar]] = {}
        for number, output in enumerate(loop.outputs):
            for weight, read in output.terms:
                without_constant = weight._replace(scalar=1)
                column = columns.setdefault((without_constant, read), [0] * len(loop.outputs))
                column[number] = scalars.add(column[number], weight.scalar)
        results = (ZERO,) * len(writes)
        if columns:
            inputs = tuple(value for term in columns for value in self._term(*term))
            matrix, results = Mat(tuple(zip(*columns.values(), strict=True))), new_values(len(writes))
            self.steps.append(
                Block(inputs, results, scope.ring, matrix, scope.parts, matrix, origin=scope.origin)
            )
        loads = {value: access for access, value in self.values.items()}
        stores = list(zip(results, writes, strict=True))
        return Pass((*scope.extents, loop.iterations), loads, self.steps, stores, scope.phase)

    def _load(self, region: Region, start: int, step: int, parts: int) -> tuple[int, ...]:
        accesses = region.parts(Index(start, (step,)), parts)
        return tuple(self.values.setdefault(access, *new_values(1)) for access in accesses)

    def _load_from_list(self, vector: Stored, start: int, step: int) -> tuple[int, ...]:
        return self._load(vector.region.nested_to(len(self.scope.extents)), start, step, vector.parts)

    def _term(self, weight: Weight, read: Read) -> tuple[int, ...]:
        scope = self.scope
        element = self._load(self.margin if read.in_margin else self.x, read.start, read.step, scope.parts)
        if weight.param is None:
            return element
        taps = self.stored(weight.param, scope)
        tap = self._masked(self._load_from_list(taps, weight.entry, step=0), read)
        product = new_values(scope.parts)
        self.steps.append(
            Product((*element, *tap), product, scope.ring, taps.conjugated, origin=scope.origin)
        )
        return product

    def _masked(self, tap: tuple[int, ...], read: Read) -> tuple[int, ...]:
        """The tap becomes 0 where it meets a margin's zeros, since infinity times 0 is NaN."""
        if not (read.in_margin and self.scope.ring.arithmetic.has_infinities):
            return tap
        mask = [1] * self.loop.margin_length
        for start, length, source in self.loop.margin:
            if source is None:
                mask[start : start + length] = [0] * length
        if all(mask[place] for place in read.places(self.loop.iterations)):
            return tap
        keeps = self._load_from_list(self.stored(Constants(tuple(mask)), self.scope), read.start, read.step)
        masked = new_values(len(tap))
        self.steps.append(Masked((*tap, *keeps), masked, self.scope.ring))
        return masked

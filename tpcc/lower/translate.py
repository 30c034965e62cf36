"""Gives every factor of a formula a pass of its own. `fusion` then joins them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce
from itertools import groupby
from math import prod
from typing import NamedTuple

import numpy as np

from tpcc.formula import interpreter, nodes
from tpcc.formula.build import between, compose, direct_sum, tensor
from tpcc.formula.nodes import Formula
from tpcc.formula.structure import params_in
from tpcc.formula.vectors import Applied, Constants, Param, Vector
from tpcc.lower.blocks import is_block
from tpcc.lower.index import Extents, Index, Lookup, counter, tabulated
from tpcc.lower.passes import ONE, ZERO, Access, Block, Buffer, Pass, Phase, Product, Scale, Step, new_values
from tpcc.lower.sources import Entry, Source, TwiddlePowers, listed, source_of
from tpcc.machine import Machine
from tpcc.rules.engine import is_computed, parts_of

_GROUPED_WIDTH = 16


class Region(NamedTuple):
    """Where a vector lies: element i is at offset + i·unit, plus a stride for each surrounding loop."""

    buffer: Buffer
    offset: int
    unit: int
    strides: tuple[int, ...] = ()
    gap: int = 1
    """From a real part to its imaginary part."""

    def after(self, elements: int) -> Region:
        return self._replace(offset=self.offset + elements * self.unit)

    def parts(self, element: Index, count: int) -> list[Access]:
        strides = (*self.strides, *(self.unit * stride for stride in element.strides))
        position = Index(self.offset + self.unit * element.offset, strides)
        if element.lookup is not None:
            values = (self.unit * element.lookup.values)[(None,) * len(self.strides)]
            position = position._replace(lookup=Lookup(values))
        return [Access(self.buffer, position.shifted(part * self.gap)) for part in range(count)]


@dataclass(frozen=True)
class Context:
    """The loops that surrounding tensor products make."""

    parts: int
    phase: Phase = "call"
    extents: Extents = ()
    inner: tuple[bool, ...] = ()

    def within(self, extent: int, inner: bool) -> Context:
        return replace(self, extents=(*self.extents, extent), inner=(*self.inner, inner))

    def temporary(self, length: int) -> Region:
        """A new buffer, in the order that the formula gives its elements."""
        strides, size = [0] * len(self.extents), self.parts
        for loop in (loop for loop, inner in enumerate(self.inner) if inner):
            strides[loop], size = size, size * self.extents[loop]
        unit, size = size, size * length
        for loop in reversed([loop for loop, inner in enumerate(self.inner) if not inner]):
            strides[loop], size = size, size * self.extents[loop]
        return Region(Buffer(size), 0, unit, tuple(strides))

    def described(self, formula: Formula) -> Formula:
        inner = prod(extent for extent, is_inner in zip(self.extents, self.inner, strict=True) if is_inner)
        return between(prod(self.extents) // inner, formula, inner)


class Stored(NamedTuple):
    """A list that is read from memory when the pass runs."""

    region: Region
    parts: int
    conjugated: bool = False


def translate(formula: Formula, parts: int, params: tuple[Param, ...], machine: Machine) -> list[Pass]:
    """The passes from the buffer named x to the one named y."""
    translator = _Translator(params, machine)
    x, y = translator.argument("x", formula.cols, parts), translator.argument("y", formula.rows, parts)
    translator.lower(formula, Context(parts), x, y)
    return sorted(
        [*translator.passes, *translator.last], key=lambda p: ("init", "prepare", "call").index(p.phase)
    )


class _Translator:
    def __init__(self, params: tuple[Param, ...], machine: Machine) -> None:
        self.machine = machine
        self.passes: list[Pass] = []
        self.last: list[Pass] = []
        self.param_numbers = {param.name: number for number, param in enumerate(params)}
        self.arguments: dict[str, Buffer] = {}
        self.stored: dict[Vector, Stored] = {}

    def argument(self, name: str, length: int, parts: int, phase: Phase = "call") -> Region:
        def buffer(pointer: str, size: int) -> Buffer:
            return self.arguments.setdefault(pointer, Buffer(size, pointer))

        if parts == 1 or not self.machine.split:
            return Region(buffer(name, length * parts), 0, parts)
        whole = Region(Buffer(2 * length), 0, 2)
        together = whole.parts(counter(0, 1), 2)
        apart = [Access(buffer(f"{name}_{part}", length), counter(0, 1)) for part in ("re", "im")]
        sources, destinations = (together, apart) if name == "y" else (apart, together)
        values = new_values(2)
        loads, stores = dict(zip(values, sources, strict=True)), list(zip(values, destinations, strict=True))
        (self.last if name == "y" else self.passes).append(Pass((length,), loads, [], stores, (), phase))
        return whole

    def lower(self, formula: Formula, context: Context, x: Region, y: Region) -> None:
        if is_block(formula, prod(context.extents), self.machine):
            sources = [x.after(i) for i in range(formula.cols)]
            return self._block(formula, context, sources, y, formula)
        match formula:
            case nodes.Compose(factors):
                for factor in factors[:0:-1]:
                    result = context.temporary(factor.rows)
                    self.lower(factor, context, x, result)
                    x = result
                self.lower(factors[0], context, x, y)
            case nodes.Tensor(factors):
                self._tensor(factors, context, x, y)
            case nodes.DirectSum(blocks):
                for block in _grouped(blocks):
                    self.lower(block, context, x, y)
                    x, y = x.after(block.cols), y.after(block.rows)
            case nodes.VStack(blocks):
                for block in blocks:
                    self.lower(block, context, x, y)
                    y = y.after(block.rows)
            case nodes.Sum(terms) | nodes.HStack(terms):
                self._sum(terms, isinstance(formula, nodes.HStack), context, x, y)
            case nodes.Scaled(operand, scalar):
                result = context.temporary(operand.rows)
                self.lower(operand, context, x, result)
                factor = source_of(Constants((scalar,))), Index(0, (0,))
                self._multiply(
                    replace(formula, operand=nodes.Identity(formula.rows)), factor, context, result, y
                )
            case nodes.RC(operand):
                if context.parts == 2:
                    context = context.within(2, inner=True)
                    x, y = (r._replace(strides=(*r.strides, r.gap)) for r in (x, y))
                x, y = (r._replace(unit=2 * r.unit, gap=r.unit) for r in (x, y))
                self.lower(operand, replace(context, parts=2), x, y)
            case nodes.Diag(entries):
                self._multiply(formula, (self._factor(entries), counter(0, 1)), context, x, y)
            case nodes.Twiddle(n, s, k):
                self._multiply(formula, (TwiddlePowers(n, s, -k % n), counter(0, 1)), context, x, y)
            case nodes.Mat() | nodes.ParamMatrix() | nodes.Toeplitz() | nodes.Conv() | nodes.Ones(1):
                self._dense(formula, context, x, y)
            case _:
                for extents, source, destination in _moves(formula):
                    self._move(
                        formula, context, extents, source and x.parts(source, context.parts), y, destination
                    )

    def _tensor(self, factors: tuple[Formula, ...], context: Context, x: Region, y: Region) -> None:
        first, last = factors[0], factors[-1]
        if isinstance(first, nodes.Identity):
            rest = tensor(*factors[1:])
            x = x._replace(strides=(*x.strides, x.unit * rest.cols))
            y = y._replace(strides=(*y.strides, y.unit * rest.rows))
            self.lower(rest, context.within(first.n, inner=False), x, y)
        elif isinstance(last, nodes.Identity):
            x, y = (r._replace(strides=(*r.strides, r.unit), unit=r.unit * last.n) for r in (x, y))
            self.lower(tensor(*factors[:-1]), context.within(last.n, inner=True), x, y)
        else:
            rest = tensor(*factors[1:])
            self.lower(compose(between(1, first, rest.rows), between(first.cols, rest, 1)), context, x, y)

    def _sum(self, terms: tuple[Formula, ...], stacked: bool, context: Context, x: Region, y: Region) -> None:
        results = []
        for term in terms:
            results.append(context.temporary(term.rows))
            self.lower(term, context, x, results[-1])
            x = x.after(term.cols * stacked)
        rows = terms[0].rows
        loop = context.within(rows, inner=False)
        while results:
            some, results = results[:_GROUPED_WIDTH], results[_GROUPED_WIDTH:]
            total = context.temporary(rows) if results else y
            *sources, destination = (r._replace(strides=(*r.strides, r.unit)) for r in (*some, total))
            adder = nodes.Ones(1, len(some))
            self._block(adder, loop, sources, destination, between(1, adder, rows), described_in=context)
            results += [total] if results else []

    def _block(
        self,
        formula: Formula,
        context: Context,
        sources: list[Region],
        y: Region,
        shown: Formula,
        described_in: Context | None = None,
    ) -> None:
        reads = [access for source in sources for access in source.parts(Index(0, ()), context.parts)]
        writes = [access for i in range(formula.rows) for access in y.parts(Index(i, ()), context.parts)]
        step = Block(new_values(len(reads)), new_values(len(writes)), formula, context.parts)
        loads, stores = (
            dict(zip(step.inputs, reads, strict=True)),
            list(zip(step.outputs, writes, strict=True)),
        )
        factors = ((described_in or context).described(shown),)
        self.passes.append(Pass(context.extents, loads, [step], stores, factors, context.phase))

    def _move(
        self,
        formula: Formula,
        context: Context,
        extents: Extents,
        sources: list[Access] | None,
        y: Region,
        destination: Index,
    ) -> None:
        """Copies the sources, or writes zeros."""
        if prod(extents):
            loads = dict(zip(new_values(len(sources)), sources, strict=True)) if sources else {}
            values = [*loads, ZERO, ZERO]
            stores = list(zip(values, y.parts(destination, context.parts), strict=False))
            factors = () if isinstance(formula, nodes.Identity) else (context.described(formula),)
            self.passes.append(Pass((*context.extents, *extents), loads, [], stores, factors, context.phase))

    def _multiply(
        self,
        formula: Formula,
        factor: tuple[Source | Stored, Index],
        context: Context,
        x: Region | None,
        y: Region,
        column: Index | None = None,
        terms: int | None = None,
    ) -> None:
        """y[i] = factor·x[i]; or with `terms`, the sum over k of factor·x[column]. No x stands for ones."""
        extents = (formula.rows,) if terms is None else (formula.rows, terms)
        row, parts = counter(0, len(extents)), context.parts
        source, entry = factor
        loads = dict(zip(new_values(parts), x.parts(column or row, parts), strict=True)) if x else {}
        inputs, outputs = tuple(loads) or (ONE, ZERO)[:parts], new_values(parts)
        unmoved = (0,) * len(context.extents)
        step: Step
        if isinstance(source, Stored):
            accesses = source.region._replace(strides=unmoved).parts(entry, source.parts)
            values = new_values(source.parts)
            loads |= dict(zip(values, accesses, strict=True))
            step = Product((*inputs, *values), outputs, source.conjugated)
        else:
            step = Scale(inputs, outputs, (Entry(source, Index(entry.offset, (*unmoved, *entry.strides))),))
        stores = list(zip(outputs, y.parts(row, parts), strict=True))
        factors = (context.described(formula),)
        self.passes.append(
            Pass(
                (*context.extents, *extents), loads, [step], stores, factors, context.phase, terms is not None
            )
        )

    def _dense(self, formula: Formula, context: Context, x: Region, y: Region) -> None:
        rows, terms = formula.shape
        column, entry = counter(1, 2), Index(0, (terms, 1))
        source: Source | Stored
        match formula:
            case nodes.Mat(entries):
                source = source_of(Constants(tuple(a for row in entries for a in row)))
            case nodes.ParamMatrix(param, transposed):
                source = self._stored(param)
                # With no other loop to vectorize, the lanes run down the columns, which must be contiguous.
                by_columns = x.unit // context.parts < self.machine.lanes
                if by_columns and not transposed and min(rows, terms) > 1:
                    source = self._stored(Applied(nodes.Stride(rows * terms, terms), param))
                    transposed = True
                entry = Index(0, (1, rows)) if transposed else entry
            case nodes.Toeplitz(first_column, first_row):
                source, entry = self._diagonals(first_column, first_row), Index(terms - 1, (1, -1))
            case nodes.Conv(taps, n):
                terms, padded = len(taps), context.temporary(rows + len(taps) - 1)
                margin = [nodes.Zero(terms - 1, n)] * (terms > 1)
                self.lower(nodes.VStack((*margin, nodes.Identity(n), *margin)), context, x, padded)
                source, entry, x, column = (
                    self._factor(taps),
                    counter(1, 2),
                    padded,
                    Index(terms - 1, (1, -1)),
                )
            case _:
                source, entry = source_of(Constants((1,))), Index(0, (0, 0))
        self._multiply(formula, (source, entry), context, x, y, column, terms)

    def _diagonals(self, column: Vector, row: Vector) -> Stored:
        """A Toeplitz matrix's entries, from its top right corner to its bottom left."""
        if not params_in(column) and not params_in(row):
            values = np.concatenate([interpreter.entries(row)[:0:-1], interpreter.entries(column)])
            parts = 1 if listed(values).is_real else 2
            contents = np.stack([values.real, values.imag][:parts], axis=1).astype(float).ravel()
            return Stored(Region(Buffer(len(contents), contents=tuple(contents)), 0, parts), parts)
        context = Context(max(parts_of(column, self.machine), parts_of(row, self.machine)), "prepare")
        result = context.temporary(len(row) + len(column) - 1)
        if len(row) > 1:
            self._write(
                Applied(compose(nodes.Pad(len(row) - 1, len(row)), nodes.Reverse(len(row))), row),
                context,
                result,
            )
        self._write(column, context, result.after(len(row) - 1))
        return Stored(result, context.parts)

    def _factor(self, vector: Vector) -> Source | Stored:
        if isinstance(vector, Param) or is_computed(vector, self.machine):
            return self._stored(vector)
        return source_of(vector)

    def _stored(self, vector: Vector, phase: Phase = "call") -> Stored:
        parts = parts_of(vector, self.machine)
        if isinstance(vector, Param):
            name = f"param{self.param_numbers[vector.name]}"
            return Stored(self.argument(name, len(vector), parts, phase), parts, vector.conjugated)
        if vector not in self.stored:
            context = Context(parts, "prepare" if params_in(vector) else "init")
            self.stored[vector] = Stored(context.temporary(len(vector)), parts)
            self._write(vector, context, self.stored[vector].region)
        return self.stored[vector]

    def _write(self, vector: Vector, context: Context, y: Region) -> None:
        n = len(vector)
        if is_computed(vector, self.machine) and parts_of(vector, self.machine) == context.parts:
            operand = context.temporary(len(vector.operand))
            self._write(vector.operand, context, operand)
            return self.lower(vector.matrix, context, operand, y)
        source = self._stored(vector, context.phase) if isinstance(vector, Param) else self._factor(vector)
        if isinstance(source, Stored) and not source.conjugated:
            element = counter(0, 1)
            self._move(
                nodes.Identity(n), context, (n,), source.region.parts(element, source.parts), y, element
            )
        else:
            self._multiply(nodes.Diag(vector), (source, counter(0, 1)), context, None, y)


def _grouped(blocks: tuple[Formula, ...]) -> list[Formula]:
    """Equal neighbours share a loop, and small ones share a pass."""
    repeated = [between(len(list(run)), block, 1) for block, run in groupby(blocks)]
    if len(repeated) <= 4:
        return repeated
    groups = [repeated[0]]
    for block in repeated[1:]:
        joined = direct_sum(groups[-1], block)
        fits = max(joined.shape) <= _GROUPED_WIDTH and len(joined.children) < len(repeated)
        groups[-1:] = [joined] if fits else [groups[-1], block]
    return groups


def _moves(formula: Formula) -> list[tuple[Extents, Index | None, Index]]:
    """The loops, source and destination of each copy that makes up the formula. No source means zeros."""
    rows, cols = formula.shape
    along = counter(0, 1)
    match formula:
        case nodes.Identity() | nodes.Pad():
            return [((min(rows, cols),), along, along), ((max(rows - cols, 0),), None, along.shifted(cols))]
        case nodes.Zero():
            return [((rows,), None, along)]
        case nodes.Ones(_, 1):
            return [((rows,), Index(0, (0,)), along)]
        case nodes.Reverse(n):
            return [((n,), Index(n - 1, (-1,)), along)]
        case nodes.Shift(n, k):
            k %= n
            return [((k,), along.shifted(n - k), along), ((n - k,), along, along.shifted(k))]
        case nodes.Stride(n, s):
            return _moves(nodes.DigitReversal((s, n // s)))
        case nodes.DigitReversal(radices):
            below = tuple(prod(radices[:i]) for i in range(len(radices)))
            above = tuple(prod(radices[i + 1 :]) for i in range(len(radices)))
            return [(radices, Index(0, below), Index(0, above))]
        case nodes.CRT(radices, transposed):
            natural = np.arange(rows)
            places = reduce(lambda place, n: place * n + natural % n, radices, 0 * natural)
            return [((rows,), tabulated(places if transposed else np.argsort(places), 1), along)]
        case nodes.Pick(_, indices, False):
            return [((rows,), tabulated(np.array(indices), 1), along)]
    raise AssertionError(f"no rule has broken down {type(formula).__name__}")

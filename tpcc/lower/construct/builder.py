"""Gives every factor of a formula a pass of its own. `fusion` then joins them."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from math import prod

import numpy as np

from tpcc.formula import nodes
from tpcc.formula.build import between, compose, direct_sum, tensor
from tpcc.formula.fields import Array
from tpcc.formula.inspection import substitute
from tpcc.formula.nodes import Formula
from tpcc.formula.structure import params_in
from tpcc.formula.transforms import Conv, Conv2D, Toeplitz, ValidConv
from tpcc.formula.vectors import Applied, Constants, Param, RankSlice, Residues, Vector
from tpcc.ir.index import Index, counter, tabulated
from tpcc.ir.passes import PHASES, Buffer, Pass, Phase, Role
from tpcc.ir.ports import Port
from tpcc.ir.program import Program
from tpcc.ir.ranges import Range
from tpcc.ir.sources import Source, TwiddlePowers, source_of
from tpcc.lower.construct.arguments import Arguments
from tpcc.lower.construct.blocks import is_block, long_product_blocks
from tpcc.lower.construct.factors import block_pass, conversion_pass, copy_passes, masked, product_pass
from tpcc.lower.construct.like_blocks import GROUPED_WIDTH, Rolled, group_blocks
from tpcc.lower.construct.ranges import Ranges, as_pairs
from tpcc.lower.construct.regions import Region, Scope, Stored
from tpcc.rules.engine import is_computed, parts_of

_DENSE = (nodes.Mat, nodes.ParamMatrix, Toeplitz)


def construct_passes(program: Program) -> Program:
    """Gives each factor a pass, with a fresh buffer for its result."""
    formula, parts, dtype, ports = program.formula, program.parts, program.machine.dtype, program.ports
    builder, scope = _Builder(program), Scope(dtype.scalar, parts, dtype.modulus)
    ranges = builder.ranges
    given = ports.x.range or ranges.given(formula.cols, parts, ports.x.samples)
    x = builder.argument("x", "x", formula.cols, parts, ports.x, given)
    result = ranges.added_up(ranges.after(formula, given), -(-formula.rows // (formula.rows - ports.carried)))
    y = builder.argument("y", "y", formula.rows - ports.carried, parts, ports.y, result)
    (builder.carry if ports.carried else builder.lower)(formula, scope, x, y)
    return replace(
        program, passes=sorted([*builder.passes, *builder.last], key=lambda p: PHASES.index(p.phase))
    )


class _Builder:
    def __init__(self, program: Program) -> None:
        self.program, self.machine = program, program.machine
        self.passes: list[Pass] = []
        self.last: list[Pass] = []
        self.arguments, self.ranges = Arguments(program), Ranges(program.machine)
        self.stored: dict[tuple[Vector, int | None], Stored] = {}

    def argument(
        self,
        role: Role,
        name: str,
        length: int,
        parts: int,
        port: Port,
        range_: Range | None,
        phase: Phase = "call",
    ) -> Region:
        region, copies = self.arguments.region(role, name, length, parts, port, range_, phase)
        (self.last if role == "y" else self.passes).extend(copies)
        return region

    def carry(self, formula: Formula, scope: Scope, x: Region, y: Region) -> None:
        """Adds what a stream's earlier calls left, and leaves the results past y for its next call."""
        carried = self.program.ports.carried
        result, gives = self._result(formula, scope, x), formula.rows - carried
        earlier = self.argument("carry", "carry_in", carried, scope.parts, Port(is_window=True), y.range)
        later = self.argument("y", "carry_out", carried, scope.parts, Port(is_window=True), y.range)
        for start, stop in pairwise(sorted({0, gives, carried, formula.rows})):
            terms = [result.after(start), *[earlier.after(start)] * (start < carried)]
            total = y.after(start) if start < gives else later.after(start - gives)
            if terms[1:]:
                self._add(terms, stop - start, scope, total)
            else:
                self.passes += copy_passes(nodes.Identity(stop - start), scope, terms[0], total)

    def _block(self, formula: Formula, scope: Scope, inputs: list[Region], y: Region) -> None:
        self.passes.append(block_pass(formula, substitute(formula, self.program.codelets), scope, inputs, y))

    def lower(self, formula: Formula, scope: Scope, x: Region, y: Region) -> None:
        stays_a_loop = scope.is_rolled and isinstance(formula, nodes.Compose | nodes.Tensor | nodes.Diag)
        if isinstance(formula, Rolled):
            self.lower(formula.operand, replace(scope, is_rolled=True), x, y)
        elif not stays_a_loop and is_block(formula, prod(scope.extents), self.machine):
            self._block(formula, scope, [x.after(i) for i in range(formula.cols)], y)
        elif formula.children:
            self._operator(formula, scope, x, y)
        elif isinstance(formula, nodes.Diag):
            factor = self._factor(formula.entries, scope), counter(0, 1)
            self.passes.append(product_pass(formula.rows, factor, scope, x, y))
        elif isinstance(formula, nodes.Twiddle):
            factor = TwiddlePowers(formula.n, formula.s, -formula.k % formula.n), counter(0, 1)
            self.passes.append(product_pass(formula.rows, factor, scope, x, y))
        elif isinstance(formula, Conv):
            self._convolution(formula, scope, x, y)
        elif isinstance(formula, Conv2D):
            self._image_convolution(formula, scope, x, y)
        elif isinstance(formula, ValidConv):
            factor = self._factor(formula.taps, scope), counter(1, 2)
            sliding = Index(formula.cols - formula.rows, (1, -1))
            self.passes.append(product_pass(formula.rows, factor, scope, x, y, sliding, len(formula.taps)))
        elif isinstance(formula, _DENSE) or (isinstance(formula, nodes.Ones) and formula.rows == 1):
            self._dense(formula, scope, x, y)
        else:
            self.passes += copy_passes(formula, scope, x, y)

    def _result(self, formula: Formula, scope: Scope, x: Region) -> Region:
        result = scope.temporary(formula.rows, self.ranges.after(formula, x.range))
        self.lower(formula, scope, x, result)
        return result

    def _operator(self, formula: Formula, scope: Scope, x: Region, y: Region) -> None:
        match formula:
            case nodes.Compose(factors) if runs := long_product_blocks(factors):
                for run in runs[::-1]:
                    result = (
                        y if run is runs[0] else scope.temporary(run.rows, self.ranges.after(run, x.range))
                    )
                    self._block(run, scope, [x.after(i) for i in range(run.cols)], result)
                    x = result
            case nodes.Compose(factors):
                for factor in factors[:0:-1]:
                    x = self._result(factor, scope, x)
                self.lower(factors[0], scope, x, y)
            case nodes.Tensor(factors):
                self._tensor(factors, scope, x, y)
            case nodes.DirectSum(blocks):
                for block in group_blocks(blocks, scope.modulus):
                    self.lower(block, scope, x, y)
                    x, y = x.after(block.cols), y.after(block.rows)
            case nodes.VStack(blocks):
                for block in blocks:
                    self.lower(block, scope, x, y)
                    y = y.after(block.rows)
            case nodes.Sum() | nodes.HStack():
                self._sum(formula, scope, x, y)
            case nodes.Scaled(operand, scalar):
                scale = source_of(Constants((scalar,)), scope.ring), Index(0, (0,))
                result = self._result(operand, scope, x)
                self.passes.append(product_pass(formula.rows, scale, scope, result, y))
            case nodes.RC(operand):
                if scope.parts == 2:
                    scope = scope.within(2, inner=True)
                    x, y = (r._replace(strides=(*r.strides, r.gap)) for r in (x, y))
                x, y = (r._replace(unit=2 * r.unit, gap=r.unit) for r in (x, y))
                self.lower(
                    operand, replace(scope, parts=2), x._replace(range=x.range and as_pairs(x.range)), y
                )
            case nodes.Realized(operand):
                self.lower(operand, scope, x, y)
            case nodes.Modulo(operand, modulus, extended):
                inside = replace(scope, parts=1 + extended, modulus=modulus)
                lifted = inside.temporary(formula.cols)
                self.passes.append(conversion_pass(formula.cols, scope, x, inside, lifted))
                result = self._result(operand, inside, lifted)
                self.passes.append(conversion_pass(formula.rows, inside, result, scope, y))

    def _tensor(self, factors: tuple[Formula, ...], scope: Scope, x: Region, y: Region) -> None:
        first, last = factors[0], factors[-1]
        if isinstance(first, nodes.Identity):
            rest = tensor(*factors[1:])
            x = x._replace(strides=(*x.strides, x.unit * rest.cols))
            y = y._replace(strides=(*y.strides, y.unit * rest.rows))
            self.lower(rest, scope.within(first.n, inner=False), x, y)
        elif isinstance(last, nodes.Identity):
            x, y = (r._replace(strides=(*r.strides, r.unit), unit=r.unit * last.n) for r in (x, y))
            self.lower(tensor(*factors[:-1]), scope.within(last.n, inner=True), x, y)
        else:
            rest = tensor(*factors[1:])
            self.lower(compose(between(1, first, rest.rows), between(first.cols, rest, 1)), scope, x, y)

    def _sum(self, formula: Formula, scope: Scope, x: Region, y: Region) -> None:
        results, rows, range_ = [], formula.rows, self.ranges.after(formula, x.range)
        for term in formula.children:
            results.append(self._result(term, scope, x))
            x = x.after(term.cols * isinstance(formula, nodes.HStack))
        while results:
            some, results = results[:GROUPED_WIDTH], results[GROUPED_WIDTH:]
            total = scope.temporary(rows, range_) if results else y
            self._add(some, rows, scope, total)
            results += [total] if results else []

    def _add(self, terms: list[Region], rows: int, scope: Scope, total: Region) -> None:
        *inputs, output = (r._replace(strides=(*r.strides, r.unit)) for r in (*terms, total))
        self._block(nodes.Ones(1, len(terms)), scope.within(rows, inner=True), inputs, output)

    def _dense(self, formula: Formula, scope: Scope, x: Region, y: Region) -> None:
        rows, terms = formula.shape
        column, entry = counter(1, 2), Index(0, (terms, 1))
        source: Source | Stored
        match formula:
            case nodes.Mat(entries):
                source = source_of(Constants(tuple(a for row in entries for a in row)), scope.ring)
            case nodes.ParamMatrix(param, transposed):
                # With no other loop to vectorize, the lanes run down the columns, which must be contiguous.
                by_columns = x.unit // scope.parts < self.machine.lanes and min(rows, terms) > 1
                by_columns = by_columns and not transposed
                source = self._stored(
                    Applied(nodes.Stride(rows * terms, terms), param) if by_columns else param, scope
                )
                entry = Index(0, (1, rows)) if transposed or by_columns else entry
            case Toeplitz(first_column, first_row):
                source, entry = self._diagonals(first_column, first_row, scope), Index(terms - 1, (1, -1))
            case _:
                source, entry = source_of(Constants((1,)), scope.ring), Index(0, (0, 0))
        self.passes.append(product_pass(formula.rows, (source, entry), scope, x, y, column, terms))

    def _convolution(self, formula: Conv, scope: Scope, x: Region, y: Region) -> None:
        """Sums over the shorter of the taps and x. The longer one gets a margin of zeros at each end."""
        taps, n = formula.taps, formula.n
        pads_x, terms, length = len(taps) <= n, min(len(taps), n), max(len(taps), n)
        margin = [nodes.Zero(terms - 1, length)] * (terms > 1)
        padding = nodes.VStack((*margin, nodes.Identity(length), *margin))
        term, sliding = counter(1, 2), Index(terms - 1, (1, -1))
        if pads_x:
            factor, x = (self._factor(taps, scope), term), self._result(padding, scope, x)
        else:
            factor = self._stored(Applied(padding, taps), scope), sliding
        product = product_pass(formula.rows, factor, scope, x, y, sliding if pads_x else term, terms)
        is_finite = (
            scope.scalar.arithmetic != "floating" or scope.phase == "init" or (pads_x and not params_in(taps))
        )
        if is_finite or terms == 1:
            self.passes.append(product)
        else:
            self.passes += self._with_masked_ends(product, scope, length, masks_x=not pads_x)

    def _image_convolution(self, formula: Conv2D, scope: Scope, x: Region, y: Region) -> None:
        """One loop sums over all the taps, with a table of their distances in an image that has margins."""
        sides = zip(formula.span, formula.start, formula.kept, formula.image, strict=True)
        down, across = (
            direct_sum(nodes.Zero(k - 1 - start, 0), nodes.Identity(n), nodes.Zero(start + kept - n, 0))
            for k, start, kept, n in sides
        )
        if not isinstance(padding := tensor(down, across), nodes.Identity):
            x = self._result(padding, scope, x)
        (rows, cols), (height, width) = formula.kept, formula.span
        distances = np.add.outer(across.rows * np.arange(height), np.arange(width)).ravel()[::-1]
        sliding = tabulated(distances[None, :], 2)
        sliding = sliding._replace(strides=(1, sliding.strides[1]))
        factor = self._factor(formula.taps, scope), counter(1, 2)
        x, y = (
            r._replace(strides=(*r.strides, r.unit * pitch)) for r, pitch in ((x, across.rows), (y, cols))
        )
        each_row = scope.within(rows, inner=False)
        self.passes.append(product_pass(cols, factor, each_row, x, y, sliding, len(distances)))

    def _with_masked_ends(self, product: Pass, scope: Scope, length: int, masks_x: bool) -> list[Pass]:
        """An infinity times a margin would be NaN, so in the first and last rows its partner is masked."""
        *outer, rows, terms = product.extents
        lanes = self.machine.lanes
        head = -(-(terms - 1) // lanes) * lanes
        middle = max(0, min(length, rows - lanes) - head) // lanes * lanes
        # Without the middle rows, the ends are those of a convolution that is that much shorter.
        margin = nodes.Zero(terms - 1, 1)
        ones = Applied(nodes.VStack((margin, nodes.Ones(length - middle, 1), margin)), Constants((1,)))
        mask = self._stored(ones, scope.alone(1, scope.phase)).region._replace(strides=(0,) * len(outer))

        def end(start: int, stop: int, skipped: int) -> Pass:
            (access,) = mask.parts(Index(terms - 1 + start - skipped, (1, -1)), 1)
            return masked(product.restricted(len(outer), start, stop), access, masks_x)

        if not middle:
            return [end(0, rows, 0)]
        inside = product.restricted(len(outer), head, head + middle)
        return [end(0, head, 0), inside, end(head + middle, rows, middle)]

    def _diagonals(self, column: Vector, row: Vector, around: Scope) -> Stored:
        """A Toeplitz matrix's entries, from its top right corner to its bottom left."""
        range_ = self.ranges.of_lists(column, row)
        if not params_in(column) and not params_in(row):
            entries = around.ring.interpreter.entries
            return _printed(np.concatenate([entries(row)[:0:-1], entries(column)]), around, range_)
        parts = max(parts_of(vector, around.modulus, around.parts) for vector in (column, row))
        scope = around.alone(parts, "prepare")
        result = scope.temporary(len(row) + len(column) - 1, range_)
        if len(row) > 1:
            backwards = compose(nodes.Pad(len(row) - 1, len(row)), nodes.Reverse(len(row)))
            self._write(Applied(backwards, row), scope, result)
        self._write(column, scope, result.after(len(row) - 1))
        return Stored(result, parts)

    def _factor(self, vector: Vector, scope: Scope) -> Source | Stored:
        if params_in(vector) or is_computed(vector, self.machine):
            return self._stored(vector, scope)
        return source_of(vector, scope.ring)

    def _stored(self, vector: Vector, around: Scope) -> Stored:
        parts = parts_of(vector, around.modulus, around.parts)
        range_ = self.ranges.of_lists(vector)
        if isinstance(vector, Param):
            port = Port(self.machine.argument_scalar.as_samples(), self.machine.split)
            if isinstance(vector, RankSlice):
                port = Port(port.samples) if vector.constants is None else Port(is_window=True)
            region = self.argument("param", vector.name, len(vector), parts, port, range_, around.phase)
            return Stored(region, parts, vector.conjugated)
        key = vector, around.modulus
        if key not in self.stored and not params_in(vector) and not is_computed(vector, self.machine):
            self.stored[key] = _printed(around.ring.interpreter.entries(vector), around, range_)
        elif key not in self.stored:
            scope = around.alone(parts, "prepare" if params_in(vector) else "init")
            self.stored[key] = Stored(scope.temporary(len(vector), range_), parts)
            self._write(vector, scope, self.stored[key].region)
        self.stored[key].region.buffer.holds = vector
        return self.stored[key]

    def _write(self, vector: Vector, scope: Scope, y: Region) -> None:
        n, same_parts = len(vector), parts_of(vector, scope.modulus, scope.parts) == scope.parts
        if isinstance(vector, Residues) and is_computed(vector, self.machine):
            own = replace(scope, parts=1, modulus=vector.modulus)
            residues = self._written(vector.operand, own)
            self.passes.append(conversion_pass(n, own, residues, scope, y))
        elif isinstance(vector, Applied) and is_computed(vector, self.machine) and same_parts:
            self.lower(vector.matrix, scope, self._written(vector.operand, scope), y)
        elif isinstance(source := self._factor(vector, scope), Stored) and not source.conjugated:
            self.passes += copy_passes(nodes.Identity(n), scope, source.region, y, source.parts)
        else:
            self.passes.append(product_pass(n, (source, counter(0, 1)), scope, None, y))

    def _written(self, vector: Vector, scope: Scope) -> Region:
        region = scope.temporary(len(vector), self.ranges.of_lists(vector))
        self._write(vector, scope, region)
        return region


def _printed(entries: Array, around: Scope, range_: Range | None) -> Stored:
    real, imaginary = around.ring.parts(entries)
    parts = 2 if imaginary.any() else 1
    scalars = np.stack([real, imaginary][:parts], axis=1).ravel()
    if range_:
        scalars = np.rint(np.ldexp(scalars, -range_.exponent(around.scalar))).astype(np.int64)
    buffer = Buffer(len(scalars), None, around.modulus, tuple(scalars.tolist()), range=range_)
    return Stored(Region(buffer, 0, parts), parts)

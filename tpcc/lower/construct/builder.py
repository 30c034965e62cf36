"""Gives every factor of a formula a pass of its own. `fusion` then joins them.

A product becomes passes in a row, with a fresh buffer between each two. An identity in a tensor product
becomes a loop around the passes of the other factor. So (F(2) ⊗ I(4)) * L(8, 2) on real data is:

    for i < 2, j < 4: b[4i + j] = x[i + 2j]
    for i < 4: y[i], y[i + 4] = F(2) of b[i], b[i + 4]

A pass's own loops are i over the rows and, if it sums, k over the terms. So `counter(0, 1)` is i,
`counter(1, 2)` is k, and `Index(c, (1, -1))` is c + i − k.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from math import ceil, prod

import numpy as np

from tpcc import limits
from tpcc.errors import Error
from tpcc.formula import nodes
from tpcc.formula.build import between, compose, direct_sum, tensor
from tpcc.formula.dataflow import Dataflow
from tpcc.formula.inspection import substitute
from tpcc.formula.nodes import Formula
from tpcc.formula.structure import params_in
from tpcc.formula.transforms import Conv, Conv2D, Toeplitz, ValidConv
from tpcc.formula.transforms.filter_loops import FilterLoops
from tpcc.formula.vectors import Applied, Constants, Vector
from tpcc.ir.index import Index, counter, tabulated
from tpcc.ir.passes import PHASES, Pass, Phase, Role
from tpcc.ir.ports import Port
from tpcc.ir.program import Program
from tpcc.ir.ranges import Range
from tpcc.ir.sources import Source, TwiddlePowers, source_of
from tpcc.lower.construct.arguments import Arguments
from tpcc.lower.construct.blocks import is_block, long_product_blocks
from tpcc.lower.construct.factors import block_pass, conversion_pass, copy_passes, masked, product_pass
from tpcc.lower.construct.filter_loops import filter_passes
from tpcc.lower.construct.like_blocks import GROUPED_WIDTH, Rolled, group_blocks
from tpcc.lower.construct.lists import Lists
from tpcc.lower.construct.ranges import Ranges, as_pairs
from tpcc.lower.construct.recursions import PartUse, Recursion, SharedPart, parts_in, with_marked_parts
from tpcc.lower.construct.regions import Region, Scope, Stored

_DENSE = (nodes.Mat, nodes.ParamMatrix, Toeplitz)
# A written rule may call itself twice in one product, and so double the factors at each level.
_MOST_PASSES = limits.FORMULA_NODES


def construct_passes(program: Program) -> Program:
    """Gives each factor a pass, with a fresh buffer for its result."""
    formula, parts, ports = program.formula, program.parts, program.ports
    dtype = program.machine.dtype
    builder = _PassBuilder(program)
    ranges = builder.ranges
    scope = Scope(dtype.scalar, parts, dtype.arithmetic.modulus)
    x_range = ports.x.range or ranges.of_argument(formula.cols, parts, ports.x.samples)
    lengths = formula.input_sizes if isinstance(formula, Dataflow) else [formula.cols]
    inputs = [
        builder.argument("x" if port is ports.x else "other", port.pointer, length, parts, port, x_range)
        for port, length in zip((ports.x, *ports.others), lengths, strict=True)
    ]
    y_length = formula.rows - ports.carried
    # In a stream that carries results over, this many calls add to each element of y.
    overlapping_calls = ceil(formula.rows / y_length)
    y_range = ranges.added_up(ranges.after(formula, x_range), overlapping_calls)
    y = builder.argument("y", "y", y_length, parts, ports.y, y_range)
    if ports.carried:
        builder.carry(formula, scope, inputs[0], y)
    elif isinstance(formula, Dataflow):
        builder.dataflow(formula, scope, inputs, y)
    else:
        builder.lower(formula, scope, inputs[0], y)
    passes = sorted([*builder.passes, *builder.copies_to_y], key=lambda pass_: PHASES.index(pass_.phase))
    if ports.loops:
        passes = [replace(p, run_time_loops=ports.loops) if p.phase == "call" else p for p in passes]
    return replace(program, passes=passes)


class _PassBuilder:
    def __init__(self, program: Program) -> None:
        self.program, self.machine = program, program.machine
        self.passes: list[Pass] = []
        self.copies_to_y: list[Pass] = []
        self.arguments, self.ranges = Arguments(program), Ranges(program.machine)
        self.lists = Lists(self.arguments, self.passes, self.lower)
        self.recursion: Recursion | None = None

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
        if role == "y":
            self.copies_to_y += copies
        else:
            self.passes += copies
        return region

    def carry(self, formula: Formula, scope: Scope, x: Region, y: Region) -> None:
        """For a stream: adds `carry_in` to the first results, and puts those past y's end in `carry_out`."""
        carried = self.program.ports.carried
        y_length = formula.rows - carried
        result = self._result(formula, scope, x)
        earlier = self.argument("carry", "carry_in", carried, scope.parts, Port(is_window=True), y.range)
        later = self.argument("y", "carry_out", carried, scope.parts, Port(is_window=True), y.range)
        # The results are cut where `carry_in` ends, and where y ends.
        for start, stop in pairwise(sorted({0, y_length, carried, formula.rows})):
            total = y.after(start) if start < y_length else later.after(start - y_length)
            if start < carried:
                self._add([result.after(start), earlier.after(start)], stop - start, scope, total)
            else:
                self.passes += copy_passes(nodes.Identity(stop - start), scope, result.after(start), total)

    def _block(self, formula: Formula, scope: Scope, inputs: list[Region], y: Region) -> None:
        self.passes.append(block_pass(formula, substitute(formula, self.program.codelets), scope, inputs, y))

    def lower(self, formula: Formula, scope: Scope, x: Region, y: Region) -> None:
        if len(self.passes) > _MOST_PASSES:
            raise Error(f"once its rules are applied, the formula has more than {_MOST_PASSES:,} factors")
        if formula.origin:
            scope = replace(scope, origin=formula.origin)
        # Inside a `Rolled`, a product or a diagonal keeps its constants in tables. A block would make them
        # literals.
        keeps_tables = scope.is_rolled and isinstance(formula, nodes.Compose | nodes.Tensor | nodes.Diag)
        may_be_block = not (keeps_tables or self._holds_shared_parts(formula))
        if isinstance(formula, Dataflow):
            self.dataflow(formula, scope, [x], y)
        elif isinstance(formula, Rolled):
            self.lower(formula.operand, replace(scope, is_rolled=True), x, y)
        elif isinstance(formula, SharedPart):
            assert self.recursion
            self.recursion.add(formula.operand, PartUse(scope, x, y))
        elif marked := self._as_recursion(formula, scope):
            self.recursion = Recursion(scope, self.lower, self.passes)
            self.recursion.run(marked, x, y)
            self.recursion = None
        elif may_be_block and is_block(formula, prod(scope.extents), self.machine):
            self._block(formula, scope, x.elements(formula.cols), y)
        elif formula.children:
            self._operator(formula, scope, x, y)
        elif isinstance(formula, nodes.Diag):
            factor = self.lists.factor(formula.entries, scope), counter(0, 1)
            self.passes.append(product_pass(formula.rows, factor, scope, x, y))
        elif isinstance(formula, nodes.Twiddle):
            # `Twiddle` has the powers k of exp(2πi/n), and a source has those of w = exp(−2πi/n).
            factor = TwiddlePowers(formula.n, formula.s, -formula.k % formula.n), counter(0, 1)
            self.passes.append(product_pass(formula.rows, factor, scope, x, y))
        elif isinstance(formula, Conv):
            self._convolution(formula, scope, x, y)
        elif isinstance(formula, FilterLoops):
            self.passes += filter_passes(formula, scope, x, y, self.lists.stored)
        elif isinstance(formula, Conv2D):
            self._image_convolution(formula, scope, x, y)
        elif isinstance(formula, ValidConv):
            factor = self.lists.factor(formula.taps, scope), counter(1, 2)
            # Term k of row i reads x[last tap + i − k].
            sliding = Index(formula.cols - formula.rows, (1, -1))
            self.passes.append(product_pass(formula.rows, factor, scope, x, y, sliding, len(formula.taps)))
        elif isinstance(formula, _DENSE) or (isinstance(formula, nodes.Ones) and formula.rows == 1):
            self._dense(formula, scope, x, y)
        else:
            self.passes += copy_passes(formula, scope, x, y)

    def dataflow(self, formula: Dataflow, scope: Scope, inputs: list[Region], y: Region) -> None:
        from tpcc.lower.construct.dataflows import DataflowBuilder

        DataflowBuilder(self.passes, self.lists, self.lower).build(formula, scope, inputs, y)

    def _as_recursion(self, formula: Formula, scope: Scope) -> Formula | None:
        """The formula with the equal parts of its recursion marked. None if no parts share passes."""
        # In fixed point, equal parts cannot share a pass, since each has its own range.
        if self.recursion or scope.is_rolled or self.machine.dtype.arithmetic.follows_ranges:
            return None
        return with_marked_parts(formula, self.machine.lanes)

    def _holds_shared_parts(self, formula: Formula) -> bool:
        """Such a formula cannot be straight-line code, since its parts get their passes later."""
        return self.recursion is not None and bool(parts_in(formula))

    def _result(self, formula: Formula, scope: Scope, x: Region) -> Region:
        """Lowers the formula into a new buffer, and returns that."""
        result = scope.temporary(formula.rows, self.ranges.after(formula, x.range))
        self.lower(formula, scope, x, result)
        return result

    def _operator(self, formula: Formula, scope: Scope, x: Region, y: Region) -> None:
        match formula:
            case nodes.Compose():
                self._product(formula, scope, x, y)
            case nodes.Tensor(factors):
                self._tensor(factors, scope, x, y)
            case nodes.DirectSum(blocks):
                for block in group_blocks(blocks, scope.ring.arithmetic, self.machine.as_written):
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
                self._on_pairs(operand, scope, x, y)
            case nodes.Realized(operand):
                self.lower(operand, scope, x, y)
            case nodes.Modulo(operand, modulus, extended):
                # An extended ring is Z_modulus[i], whose elements have two parts.
                inside = replace(scope, parts=2 if extended else 1, modulus=modulus)
                lifted = inside.temporary(formula.cols)
                self.passes.append(conversion_pass(formula.cols, scope, x, inside, lifted))
                result = self._result(operand, inside, lifted)
                self.passes.append(conversion_pass(formula.rows, inside, result, scope, y))

    def _product(self, formula: nodes.Compose, scope: Scope, x: Region, y: Region) -> None:
        runs = long_product_blocks(formula.operands, self.machine)
        if runs and not self._holds_shared_parts(formula):
            self._blocks_in_a_row(runs, scope, x, y)
            return
        last, *earlier = formula.operands
        for factor in reversed(earlier):
            x = self._result(factor, scope, x)
        self.lower(last, scope, x, y)

    def _blocks_in_a_row(self, factors: list[Formula], scope: Scope, x: Region, y: Region) -> None:
        # The leftmost factor acts last.
        last, *earlier = factors
        for factor in reversed(earlier):
            result = scope.temporary(factor.rows, self.ranges.after(factor, x.range))
            self._block(factor, scope, x.elements(factor.cols), result)
            x = result
        self._block(last, scope, x.elements(last.cols), y)

    def _on_pairs(self, operand: Formula, scope: Scope, x: Region, y: Region) -> None:
        """RC(operand): each two neighbouring elements are the parts of one complex number."""
        if scope.parts == 2:
            # RC is a real matrix, so it treats the real and imaginary parts of complex data alike.
            scope = scope.within(2, inner=True)
            x, y = x.in_loop(x.gap), y.in_loop(y.gap)
        x = x._replace(unit=2 * x.unit, gap=x.unit, range=x.range and as_pairs(x.range))
        y = y._replace(unit=2 * y.unit, gap=y.unit)
        self.lower(operand, replace(scope, parts=2), x, y)

    def _tensor(self, factors: tuple[Formula, ...], scope: Scope, x: Region, y: Region) -> None:
        first, last = factors[0], factors[-1]
        if isinstance(first, nodes.Identity):
            rest = tensor(*factors[1:])
            x, y = x.in_loop(x.unit * rest.cols), y.in_loop(y.unit * rest.rows)
            self.lower(rest, scope.within(first.n, inner=False), x, y)
        elif isinstance(last, nodes.Identity):
            x, y = x.interleaved(last.n), y.interleaved(last.n)
            self.lower(tensor(*factors[:-1]), scope.within(last.n, inner=True), x, y)
        else:
            rest = tensor(*factors[1:])
            # A ⊗ B = (A ⊗ I) · (I ⊗ B)
            self.lower(compose(between(1, first, rest.rows), between(first.cols, rest, 1)), scope, x, y)

    def _sum(self, formula: Formula, scope: Scope, x: Region, y: Region) -> None:
        range_ = self.ranges.after(formula, x.range)
        results = []
        for term in formula.children:
            results.append(self._result(term, scope, x))
            if isinstance(formula, nodes.HStack):
                x = x.after(term.cols)
        # One pass adds at most GROUPED_WIDTH vectors, so a longer sum goes through subtotals.
        while len(results) > GROUPED_WIDTH:
            subtotal = scope.temporary(formula.rows, range_)
            self._add(results[:GROUPED_WIDTH], formula.rows, scope, subtotal)
            results = [*results[GROUPED_WIDTH:], subtotal]
        self._add(results, formula.rows, scope, y)

    def _add(self, terms: list[Region], rows: int, scope: Scope, total: Region) -> None:
        inputs = [term.in_loop(term.unit) for term in terms]
        output = total.in_loop(total.unit)
        self._block(nodes.Ones(1, len(terms)), scope.within(rows, inner=True), inputs, output)

    def _dense(self, formula: Formula, scope: Scope, x: Region, y: Region) -> None:
        rows, terms = formula.shape
        # Term k of row i multiplies x[k] by entry terms·i + k of the matrix.
        column, entry = counter(1, 2), Index(0, (terms, 1))
        source: Source | Stored
        match formula:
            case nodes.Mat(entries):
                source = source_of(Constants(tuple(a for row in entries for a in row)), scope.ring)
            case nodes.ParamMatrix(param, transposed):
                # In A ⊗ I(b), the lanes take the b interleaved vectors. If those are too few, the lanes run
                # down the columns of A, which must then be contiguous.
                interleaved_vectors = x.unit // scope.parts
                needs_columns = interleaved_vectors < self.machine.lanes and min(rows, terms) > 1
                entries_used: Vector = param
                if needs_columns and not transposed:
                    entries_used = Applied(nodes.Stride(rows * terms, terms), param)
                if needs_columns or transposed:
                    entry = Index(0, (1, rows))
                source = self.lists.stored(entries_used, scope)
            case Toeplitz(first_column, first_row):
                source = self.lists.diagonals(first_column, first_row, scope)
                entry = Index(terms - 1, (1, -1))
            case _:
                # A row of ones.
                source, entry = source_of(Constants((1,)), scope.ring), Index(0, (0, 0))
        self.passes.append(product_pass(formula.rows, (source, entry), scope, x, y, column, terms))

    def _convolution(self, formula: Conv, scope: Scope, x: Region, y: Region) -> None:
        """Sums over the shorter of the taps and x. The longer one gets a margin of zeros at each end."""
        taps, n = formula.taps, formula.n
        pads_x = len(taps) <= n
        terms, length = sorted((len(taps), n))
        margin = [nodes.Zero(terms - 1, length)] if terms > 1 else []
        padding = nodes.VStack((*margin, nodes.Identity(length), *margin))
        # Term k of row i multiplies element k of the shorter by element terms − 1 + i − k of the padded one.
        term, sliding = counter(1, 2), Index(terms - 1, (1, -1))
        if pads_x:
            factor = self.lists.factor(taps, scope), term
            padded = self._result(padding, scope, x)
            product = product_pass(formula.rows, factor, scope, padded, y, sliding, terms)
        else:
            factor = self.lists.stored(Applied(padding, taps), scope), sliding
            product = product_pass(formula.rows, factor, scope, x, y, term, terms)
        margins_meet_constants = scope.phase == "init" or (pads_x and not params_in(taps))
        # The zeros of a margin need a mask only if they may be multiplied by an infinity.
        if terms == 1 or margins_meet_constants or not scope.ring.arithmetic.has_infinities:
            self.passes.append(product)
        else:
            self.passes += self._with_masked_ends(product, scope, length, masks_x=not pads_x)

    def _image_convolution(self, formula: Conv2D, scope: Scope, x: Region, y: Region) -> None:
        """One loop sums over all the taps, with a table of their distances in an image that has margins."""
        sides = zip(formula.span, formula.start, formula.kept, formula.image, strict=True)
        # For each axis, the matrix that puts zeros before and after the image's n elements. Output j
        # reads from start + j − (span − 1) to start + j, for j < kept. The zeros cover what lies outside.
        down, across = (
            direct_sum(nodes.Zero(span - 1 - start, 0), nodes.Identity(n), nodes.Zero(start + kept - n, 0))
            for span, start, kept, n in sides
        )
        if not isinstance(padding := tensor(down, across), nodes.Identity):
            x = self._result(padding, scope, x)
        (rows, cols), (height, width) = formula.kept, formula.span
        padded_width = across.rows
        # With 2 × 2 taps and a padded width of 10, the taps meet the pixels at distances 11, 10, 1 and 0.
        distances = np.add.outer(padded_width * np.arange(height), np.arange(width)).ravel()[::-1]
        # Term k of column i reads x[i + distances[k]].
        sliding = tabulated(distances[None, :], 2)
        sliding = sliding._replace(strides=(1, sliding.strides[1]))
        factor = self.lists.factor(formula.taps, scope), counter(1, 2)
        x, y = x.in_loop(x.unit * padded_width), y.in_loop(y.unit * cols)
        each_row = scope.within(rows, inner=False)
        self.passes.append(product_pass(cols, factor, each_row, x, y, sliding, len(distances)))

    def _with_masked_ends(self, product: Pass, scope: Scope, length: int, masks_x: bool) -> list[Pass]:
        """Masks the unpadded operand in the first and last rows, since infinity times a margin's 0 is NaN."""
        *outer, rows, terms = product.extents
        lanes = self.machine.lanes
        # The rows are cut in three. The head and the tail meet a margin, and the middle does not.
        # The head and the middle are whole segments.
        # With 4 lanes, 3 terms and a length of 16, the 18 rows are cut into 4, 8 and 6.
        head = ceil((terms - 1) / lanes) * lanes
        # The middle must stop before the far margin, and leave a whole segment for the last rows.
        middle_limit = min(length, rows - lanes)
        middle = max(0, middle_limit - head) // lanes * lanes
        # The mask is 0 in the margins and 1 between them. It skips the middle rows, which do not read it.
        margin = nodes.Zero(terms - 1, 1)
        ones = Applied(nodes.VStack((margin, nodes.Ones(length - middle, 1), margin)), Constants((1,)))
        stored_mask = self.lists.stored(ones, scope.alone(1, scope.phase))
        # The surrounding loops all use the same mask.
        mask = stored_mask.region._replace(strides=(0,) * len(outer))

        def masked_rows(start: int, stop: int, skipped: int) -> Pass:
            (access,) = mask.parts(Index(terms - 1 + start - skipped, (1, -1)), 1)
            return masked(product.restricted(len(outer), start, stop), access, masks_x)

        if not middle:
            return [masked_rows(0, rows, skipped=0)]
        inside = product.restricted(len(outer), head, head + middle)
        return [masked_rows(0, head, skipped=0), inside, masked_rows(head + middle, rows, skipped=middle)]

"""Puts the lists of a formula into memory: params, constants, and what the C computes from them."""

from __future__ import annotations

from dataclasses import replace
from itertools import accumulate
from operator import mul

import numpy as np

from tpcc.formula import nodes
from tpcc.formula.build import compose
from tpcc.formula.dataflow import Local
from tpcc.formula.fields import Array
from tpcc.formula.inspection import params_in, walk
from tpcc.formula.vectors import Applied, Param, RankSlice, Residues, Vector
from tpcc.ir.index import counter
from tpcc.ir.passes import PHASES, Buffer, Pass
from tpcc.ir.ports import Port
from tpcc.ir.ranges import Range
from tpcc.ir.sources import Source, source_of
from tpcc.lower.construct.arguments import Arguments
from tpcc.lower.construct.factors import conversion_pass, copy_passes, product_pass
from tpcc.lower.construct.ranges import Ranges
from tpcc.lower.construct.recursions import Lower
from tpcc.lower.construct.regions import Region, Scope, Stored
from tpcc.rules.lists import is_computed, list_parts


class Lists:
    """`lower` adds the passes of a matrix to `passes`, and so do the methods here."""

    def __init__(self, arguments: Arguments, passes: list[Pass], lower: Lower) -> None:
        self.arguments, self.passes, self.lower = arguments, passes, lower
        self.machine = arguments.program.machine
        self.ranges = Ranges(self.machine)
        self._in_memory: dict[tuple[Vector, int | None], Stored] = {}
        """By list and modulus."""
        self._locals: dict[str, tuple[Region, Scope]] = {}

    def bind(self, local: Local, scalars: Region, scope: Scope) -> None:
        """Says where an operator's vector lies, and in which phase and loops it is computed."""
        self._locals[local.name] = scalars, scope

    def _scope_of(self, vectors: tuple[Vector, ...], around: Scope, parts: int) -> Scope:
        """The scope of a list made from `vectors`: the earliest phase, and the fewest loops, that will do."""
        scopes = [around.alone(parts, "init")]
        for param in (term for vector in vectors for term in walk(vector) if isinstance(term, Param)):
            if param.name in self._locals:
                scopes.append(self._locals[param.name][1])
            elif isinstance(param, Local) and param.runs:
                # No vector is bound while the planner weighs a matrix apart from its operator. The list's
                # passes must still run as often as they will in the operator, so that they are counted.
                scopes.append(_outermost_loops(around, param.runs))
            else:
                scopes.append(around.alone(parts, "prepare"))
        latest = max(scopes, key=lambda scope: PHASES.index(scope.phase))
        return replace(latest, parts=parts, modulus=around.modulus)

    def diagonals(self, column: Vector, row: Vector, around: Scope) -> Stored:
        """A Toeplitz matrix's entries, from its top right corner to its bottom left."""
        range_ = self.ranges.of_lists(column, row)
        if not params_in(column) and not params_in(row):
            entries = around.ring.interpreter.entries
            above_diagonal = entries(row)[1:]
            return _static(np.concatenate([above_diagonal[::-1], entries(column)]), around, range_)
        parts = max(list_parts(vector, around.ring.arithmetic, around.parts) for vector in (column, row))
        scope = self._scope_of((column, row), around, parts)
        result = scope.temporary(len(row) + len(column) - 1, range_)
        if len(row) > 1:
            # The row in reverse, without row[0]. That corner comes from the column.
            backwards = compose(nodes.Pad(len(row) - 1, len(row)), nodes.Reverse(len(row)))
            self._write(Applied(backwards, row), scope, result)
        self._write(column, scope, result.after(len(row) - 1))
        return Stored(result, parts)

    def factor(self, vector: Vector, scope: Scope) -> Source | Stored:
        """The list as a factor: in a buffer if the C must work it out, and otherwise as table entries."""
        if params_in(vector) or is_computed(vector, self.machine):
            return self.stored(vector, scope)
        return source_of(vector, scope.ring)

    def stored(self, vector: Vector, around: Scope) -> Stored:
        parts = list_parts(vector, around.ring.arithmetic, around.parts)
        range_ = self.ranges.of_lists(vector)
        if isinstance(vector, Param) and vector.name in self._locals:
            scalars, _ = self._locals[vector.name]
            elements = scalars._replace(unit=parts * scalars.unit, gap=scalars.unit)
            return Stored(elements, parts, vector.conjugated)
        if isinstance(vector, Param):
            port, length = self._port_of(vector), len(vector)
            region, copies = self.arguments.region(
                "param", vector.name, length, parts, port, range_, around.phase
            )
            self.passes += copies
            return Stored(region, parts, vector.conjugated)
        key = vector, around.modulus
        if key not in self._in_memory:
            if params_in(vector) or is_computed(vector, self.machine):
                scope = self._scope_of((vector,), around, parts)
                self._in_memory[key] = Stored(scope.temporary(len(vector), range_), parts)
                self._write(vector, scope, self._in_memory[key].region)
            else:
                self._in_memory[key] = _static(around.ring.interpreter.entries(vector), around, range_)
        # The C's comments describe the buffer by this list.
        self._in_memory[key].region.buffer.holds = vector
        return self._in_memory[key]

    def _port_of(self, param: Param) -> Port:
        samples = self.machine.argument_scalar.as_samples()
        if not isinstance(param, RankSlice):
            return self.arguments.program.ports.params.get(param.name, Port(samples, self.machine.split))
        # The C fills a rank's slice itself. A slice of a param has the caller's type, and a slice of
        # constants has the lanes' type. `is_window` lets the constants' range decide their binary point.
        return Port(samples) if param.constants is None else Port(is_window=True)

    def _write(self, vector: Vector, scope: Scope, y: Region) -> None:
        """Adds the passes that put the list's entries in y."""
        n = len(vector)
        same_parts = list_parts(vector, scope.ring.arithmetic, scope.parts) == scope.parts
        if isinstance(vector, Residues) and is_computed(vector, self.machine):
            own = replace(scope, parts=1, modulus=vector.modulus)
            residues = self._written(vector.operand, own)
            self.passes.append(conversion_pass(n, own, residues, scope, y))
        elif isinstance(vector, Applied) and is_computed(vector, self.machine) and same_parts:
            self.lower(vector.matrix, scope, self._written(vector.operand, scope), y)
        elif isinstance(source := self.factor(vector, scope), Stored) and not source.conjugated:
            region = source.region.nested_to(len(scope.extents))
            self.passes += copy_passes(nodes.Identity(n), scope, region, y, source.parts)
        else:
            # With no x, the pass multiplies each entry by 1.
            self.passes.append(product_pass(n, (source, counter(0, 1)), scope, None, y))

    def _written(self, vector: Vector, scope: Scope) -> Region:
        region = scope.temporary(len(vector), self.ranges.of_lists(vector))
        self._write(vector, scope, region)
        return region


def _outermost_loops(scope: Scope, iterations: int) -> Scope:
    """The scope with only its outermost loops. Together they run at most `iterations` times."""
    loops = sum(total <= iterations for total in accumulate(scope.extents, mul))
    return replace(scope, extents=scope.extents[:loops], inner=scope.inner[:loops])


def _static(entries: Array, around: Scope, range_: Range | None) -> Stored:
    real, imaginary = around.ring.parts(entries)
    parts = 2 if imaginary.any() else 1
    scalars = np.stack([real, imaginary][:parts], axis=1).ravel()
    if range_:
        # Fixed point holds each value as a whole number of last places.
        scalars = np.rint(np.ldexp(scalars, -range_.exponent(around.scalar))).astype(np.int64)
    buffer = Buffer(len(scalars), None, around.modulus, tuple(scalars.tolist()), range=range_)
    return Stored(Region(buffer, 0, parts), parts)

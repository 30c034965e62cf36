"""From a typed operator to a `Dataflow`: an assignment for each matrix, reduction and group of maps.

A part of a vector, `as_complex` and `as_pairs` need no assignment. They only say where their elements lie.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

from tpcc.formula import nodes
from tpcc.formula.build import between, compose, pad, scaled, stride
from tpcc.formula.dataflow import Assignment, Dataflow, Local, Phase, Reduce, Slice
from tpcc.formula.inspection import map_vectors
from tpcc.formula.operators import (
    AsComplex,
    AsPairs,
    Concatenation,
    Map,
    MatrixProduct,
    Operator,
    OperatorVector,
    Part,
    Reduction,
    Repeated,
)
from tpcc.formula.vectors import Constants, Vector
from tpcc.machine.lowering import Machine
from tpcc.operators.graph import in_order
from tpcc.operators.kinds import is_complex
from tpcc.rules.operators.elementwise import GroupCode, VectorLocation, parts_of
from tpcc.rules.operators.groups import groups_of, phases_of
from tpcc.rules.operators.short_lists import is_short_list
from tpcc.rules.operators.simplifying import simplified


def as_dataflow(operator: Operator, machine: Machine, outer: int = 1, inner: int = 1) -> Dataflow:
    """With `outer` or `inner`, each input holds that many vectors, as for I(outer) ⊗ operator ⊗ I(inner)."""
    if outer * inner > 1:
        inputs = tuple(replace(each, length=outer * each.length * inner) for each in operator.inputs)
        loop = Repeated(operator, inputs, outer, inner, is_complex=is_complex(operator.result))
        operator = Operator(inputs, loop)
    return _Translator(operator, machine, count()).dataflow()


class _Translator:
    """`serials` numbers the kernel's `Local`s. Each call of the kernel runs this operator `runs` times."""

    def __init__(self, operator: Operator, machine: Machine, serials: Iterator[int], runs: int = 1) -> None:
        self.machine, self.serials, self.runs = machine, serials, runs
        self.inputs = operator.inputs
        self.vectors = in_order(simplified(operator.result, machine))
        # If the user has asked for constant tables, `init` must be left with nothing to do.
        self.phases = phases_of(self.vectors, earliest="call" if machine.constant_tables else "init")
        self.groups = groups_of(self.vectors, self.phases)
        self.sizes: list[int] = []
        self.assignments: list[Assignment] = []
        self.locations: dict[Vector, VectorLocation] = {each: self._new(each) for each in self.inputs}

    def dataflow(self) -> Dataflow:
        for vector in self.vectors:
            is_inside_a_group = isinstance(vector, Map) and vector not in self.groups
            if isinstance(vector, OperatorVector) and not is_inside_a_group:
                self._location(vector)
        result = self.vectors[-1]
        location = self._location(result)
        if not self._may_be_y(location, result):
            location = self._copied(result, "call")
        inputs = len(self.inputs)
        return Dataflow(tuple(self.sizes), inputs, tuple(self.assignments), location.real_parts.vector)

    def _may_be_y(self, location: VectorLocation, result: Vector) -> bool:
        """Whether the result fills the vector that the call writes last. Nothing reads that one."""
        if not (self.assignments and self._is_whole(location, result)):
            return False
        last = self.assignments[-1]
        return last.phase == "call" and last.targets[0].vector == location.real_parts.vector

    def _is_whole(self, location: VectorLocation, vector: Vector) -> bool:
        number, _, step = location.real_parts
        return step == location.parts and self.sizes[number] == location.parts * len(vector)

    def _parts(self, vector: Vector) -> int:
        return parts_of(vector, self.machine.dtype)

    def _new(self, vector: Vector, parts: int = 0) -> VectorLocation:
        """Room for the vector, by default with as many parts as it has."""
        parts = parts or self._parts(vector)
        self.sizes.append(parts * len(vector))
        return VectorLocation(Slice(len(self.sizes) - 1, stride=parts), parts)

    def _location(self, vector: Vector) -> VectorLocation:
        if vector not in self.locations:
            self.locations[vector] = self._computed(vector, self.phases[vector])
        return self.locations[vector]

    def _computed(self, vector: Vector, phase: Phase) -> VectorLocation:
        match vector:
            case Part(operand, indices):
                (number, start, step), parts = self._location(operand)
                return VectorLocation(Slice(number, start + step * indices.start, step * indices.step), parts)
            case AsComplex(operand):
                return VectorLocation(self._without_gaps(operand)._replace(stride=2), parts=2)
            case AsPairs(operand):
                return VectorLocation(self._without_gaps(operand, parts=2), parts=1)
            case MatrixProduct(operand, matrix):
                return self._product(map_vectors(matrix, self._local), operand, vector)
            case Reduction(operand):
                location, target = self._location(operand), self._new(vector)
                function = _reduction_function(vector)
                formula = Reduce(function, len(operand), location.parts, place=vector.place)
                self._assign(formula, location.real_parts, _all_scalars(target), phase)
                return target
            case Concatenation() if not is_short_list(vector):
                return self._concatenated(vector, phase)
            case Repeated():
                return self._repeated(vector)
        return self._mapped(vector, phase)

    def _assign(self, formula: nodes.Formula, source: Slice, target: Slice, phase: Phase) -> None:
        self.assignments.append(Assignment(formula, (source,), (target,), phase))

    def _mapped(self, vector: Vector, phase: Phase) -> VectorLocation:
        """For the end of a group, or for a list of constants or params."""
        group = self.groups.get(vector, [])
        if group == [vector] and (diagonal := _as_diagonal(group[0])):
            return self._product(*diagonal, vector)
        formula, sources = GroupCode(self.machine.dtype, self._location).elementwise(group, vector)
        target = self._new(vector)
        targets = target.slices
        if is_short_list(vector):
            targets = tuple(Slice(target.real_parts.vector, start) for start in range(formula.rows))
        self.assignments.append(Assignment(formula, sources, targets, phase))
        return target

    def _copy(self, vector: Vector, target: VectorLocation, phase: Phase) -> None:
        """A real vector may go to a complex target."""
        copy = Map("declared_complex", (vector,), len(vector), is_complex=target.parts == 2)
        formula, sources = GroupCode(self.machine.dtype, self._location).elementwise([copy], copy)
        self.assignments.append(Assignment(formula, sources, target.slices, phase))

    def _copied(self, vector: Vector, phase: Phase, parts: int = 0) -> VectorLocation:
        target = self._new(vector, parts)
        self._copy(vector, target, phase)
        return target

    def _without_gaps(self, vector: Vector, parts: int = 0) -> Slice:
        """The vector's scalars with no gaps. With `parts` 2, a real vector gets imaginary parts of 0."""
        parts = parts or self._parts(vector)
        location = self._location(vector)
        if location.parts != parts or location.real_parts.stride != parts:
            location = self._copied(vector, self.phases[vector], parts)
        return _all_scalars(location)

    def _local(self, vector: Vector) -> Local:
        """The vector as a list for a matrix, such as the v of Circulant(v)."""
        location = self._location(vector)
        if not self._is_whole(location, vector):
            location = self._copied(vector, self.phases[vector])
        # The name is unique in the kernel, and no param has it.
        name = f"v#{next(self.serials)}"
        runs = self.runs if self.phases[vector] == "call" else 0
        local = Local(name, (len(vector),), vector=location.real_parts.vector, runs=runs)
        if not self.machine.dtype.arithmetic.has_complex_numbers:
            return local
        return replace(local, kind="complex" if location.parts == 2 else "real")

    def _product(self, matrix: nodes.Formula, operand: Vector, product: Vector) -> VectorLocation:
        source, target = self._without_gaps(operand), self._new(product)
        if target.parts == 2:
            with_imaginary_parts = between(matrix.cols, pad(2, self._parts(operand)), 1)
            matrix = compose(nodes.RC(matrix), with_imaginary_parts)
        self._assign(matrix, source, _all_scalars(target), self.phases[product])
        return target

    def _concatenated(self, joined: Concatenation, phase: Phase) -> VectorLocation:
        whole = self._new(joined)
        start = 0
        for operand in joined.operands:
            self._copy(operand, VectorLocation(whole.real_parts._replace(start=start), whole.parts), phase)
            start += whole.parts * len(operand)
        return whole

    def _repeated(self, loop: Repeated) -> VectorLocation:
        runs = self.runs * loop.outer * loop.inner
        body = _Translator(loop.operator, self.machine, self.serials, runs).dataflow()
        formula = replace(body, outer=loop.outer, inner=loop.inner)
        sources = []
        for operand in loop.operands:
            source = self._without_gaps(operand)
            if self._parts(operand) == 2 and loop.inner > 1:
                source = self._regrouped(source, operand, stride(2 * loop.inner, 2))
            sources.append(source)
        target = _all_scalars(self._new(loop))
        self.assignments.append(Assignment(formula, tuple(sources), (target,), "call"))
        if self._parts(loop) == 2 and loop.inner > 1:
            target = self._regrouped(target, loop, stride(2 * loop.inner, loop.inner))
        return VectorLocation(target._replace(stride=self._parts(loop)), self._parts(loop))

    def _regrouped(self, source: Slice, vector: Vector, permutation: nodes.Formula) -> Slice:
        """Applies the permutation to each of the vector's rows, for a loop over its interleaved vectors.

        The loop interleaves scalars, not elements. So it takes a row re0 im0 re1 im1 as re0 re1 im0 im1.
        """
        target = _all_scalars(self._new(vector))
        self._assign(between(2 * len(vector) // permutation.cols, permutation, 1), source, target, "call")
        return target


def _all_scalars(location: VectorLocation) -> Slice:
    """All the scalars of a vector that has no gaps, with its real and imaginary parts in turn."""
    return location.real_parts._replace(stride=1)


def _reduction_function(reduction: Reduction) -> str:
    match reduction:
        case Reduction(Map("abs", (signed,)), "max") if not is_complex(signed):
            return "max_size"
    return reduction.function


def _as_diagonal(product: Map) -> tuple[nodes.Formula, Vector] | None:
    """list · v as a matrix and v. A matrix can join the twiddle factors beside it, which a map cannot."""
    if product.function != "mul":
        return None
    for factor, other in (product.operands, product.operands[::-1]):
        if isinstance(factor, OperatorVector) or not isinstance(other, OperatorVector):
            continue
        if isinstance(factor, Constants) and 0 in factor.values:
            # A matrix may skip its zeros, but 0 times NaN must be NaN.
            continue
        if len(factor) == len(other):
            return nodes.Diag(factor), other
        if isinstance(factor, Constants) and len(factor) == 1:
            return scaled(factor.values[0], nodes.Identity(len(other))), other
    return None

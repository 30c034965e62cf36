"""The passes of an operator: one for each group of maps and each reduction, and the usual ones for a matrix.

A reduction becomes a pass whose last loop runs over the elements. `fuse/reductions.py` later folds that.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from tpcc.formula.dataflow import Assignment, Dataflow, Elementwise, Local, Reduce, Slice
from tpcc.formula.inspection import walk
from tpcc.formula.vectors import Param, Vector
from tpcc.ir.index import Index, counter
from tpcc.ir.passes import ONE, ZERO, Access, Mapped, Pass, Reduced, Scale, Step, new_values
from tpcc.ir.sources import Factor, source_of
from tpcc.lower.construct.lists import Lists
from tpcc.lower.construct.recursions import Lower
from tpcc.lower.construct.regions import Region, Scope
from tpcc.rules.lists import list_parts


class DataflowBuilder:
    """`lower` adds the passes of a matrix to `passes`."""

    def __init__(self, passes: list[Pass], lists: Lists, lower: Lower) -> None:
        self.passes, self.lists, self.lower = passes, lists, lower

    def build(self, dataflow: Dataflow, scope: Scope, inputs: Sequence[Region], y: Region) -> None:
        regions = dict(enumerate(inputs)) | {dataflow.result: y}
        if dataflow.outer > 1:
            scope = scope.within(dataflow.outer, inner=False)
            for number, region in regions.items():
                regions[number] = region.in_loop(region.unit * dataflow.sizes[number] * dataflow.inner)
        if dataflow.inner > 1:
            scope = scope.within(dataflow.inner, inner=True)
            regions = {number: region.interleaved(dataflow.inner) for number, region in regions.items()}
        scopes = dict.fromkeys(regions, scope)
        for assignment in dataflow.assignments:
            # What does not depend on x is the same in each iteration, so it stands outside the loops.
            own = scope if assignment.phase == "call" else scope.alone(1, assignment.phase)
            target = assignment.targets[0].vector
            if target not in regions:
                regions[target], scopes[target] = own.temporary(dataflow.sizes[target]), own
            if not isinstance(assignment.formula, Dataflow):
                for local in (term for term in walk(assignment.formula) if isinstance(term, Local)):
                    self.lists.bind(local, regions[local.vector], scopes[local.vector])
            self._assign(assignment, own, regions)

    def _assign(self, assignment: Assignment, scope: Scope, regions: dict[int, Region]) -> None:
        def region_of(part: Slice) -> Region:
            region = regions[part.vector].nested_to(len(scope.extents))
            return region.after(part.start)._replace(unit=region.unit * part.stride, gap=region.unit)

        formula = assignment.formula
        sources, targets = [*map(region_of, assignment.sources)], [*map(region_of, assignment.targets)]
        if isinstance(formula, Dataflow):
            self.build(formula, scope, sources, targets[0])
        elif isinstance(formula, Elementwise):
            self.passes.append(self._map_pass(formula, scope, sources, targets))
        elif isinstance(formula, Reduce):
            self.passes.append(_reduction_pass(formula, scope, sources[0], targets[0]))
        else:
            self.lower(formula, scope, sources[0], targets[0])

    def _map_pass(
        self, formula: Elementwise, scope: Scope, sources: list[Region], targets: list[Region]
    ) -> Pass:
        along = counter(0, 1)
        read = [access for source in sources for access in source.parts(along, 1)]
        loads = dict(zip(new_values(len(read)), read, strict=True))
        inputs = list(loads)
        steps: list[Step] = []
        for vector in formula.lists:
            inputs += self._entries(vector, scope, loads, steps)
        function = formula.function
        if function.operations:
            results = new_values(len(function.results))
            steps.append(Mapped(tuple(inputs), results, scope.ring, function, origin=formula.origin))
        else:
            results = tuple(inputs[result] for result in function.results)
        written = [access for target in targets for access in target.parts(along, 1)]
        stores = list(zip(results, written, strict=True))
        return Pass((*scope.extents, formula.length), loads, steps, stores, scope.phase).without_dead_values()

    def _entries(
        self, vector: Vector, scope: Scope, loads: dict[int, Access], steps: list[Step]
    ) -> tuple[int, ...]:
        """The values of a list's entry. It adds their loads, or the step that reads them from a table."""
        entry = Index(0, (1 if len(vector) > 1 else 0,))
        parts = list_parts(vector, scope.ring.arithmetic, parts_around=1)
        values = new_values(parts)
        if isinstance(vector, Param):
            region = self.lists.stored(vector, scope).region.nested_to(len(scope.extents))
            loads.update(zip(values, region.parts(entry, parts), strict=True))
            return values
        # A constant is read as 1 times the entry. Like any scaling, that gets a table in the lanes' order.
        ring = replace(scope, parts=parts).ring
        position = Index(0, (0,) * len(scope.extents) + entry.strides)
        steps.append(Scale((ONE, ZERO)[:parts], values, ring, (Factor(source_of(vector, ring), position),)))
        return values


def _reduction_pass(formula: Reduce, scope: Scope, x: Region, y: Region) -> Pass:
    # The first loop runs over the parts, and the second over the elements.
    x, y = x.in_loop(x.gap), y.in_loop(y.gap)
    (read,), (written,) = x.parts(counter(0, 1), 1), y.parts(Index(0, (0,)), 1)
    element, result = new_values(2)
    step = Reduced((element,), (result,), scope.ring, formula.function, origin=formula.origin)
    extents = (*scope.extents, formula.parts, formula.length)
    return Pass(extents, {element: read}, [step], [(result, written)], scope.phase, reduces=True)

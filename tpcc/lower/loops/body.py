"""Turns the steps of each pass into one scheduled graph, with the shuffles that its loads and stores need."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import astuple, replace

from tpcc.codelet.arithmetic import Arithmetic, Element, Real, Storage, Table
from tpcc.codelet.expand import apply_to_pairs, apply_to_scalars, arithmetic_for
from tpcc.codelet.pairs import Pairs
from tpcc.codelet.schedule import schedule
from tpcc.formula.fields import Array
from tpcc.ir.body import Body, Coefficient, Move
from tpcc.ir.graph import Graph
from tpcc.ir.index import counter, counter_grid
from tpcc.ir.passes import ONE, ZERO, Access, Block, Buffer, Masked, Pass, Product, Scale, Step
from tpcc.ir.program import Program
from tpcc.ir.rings import Ring
from tpcc.ir.segments import Layout, Segments, Stream, streams
from tpcc.ir.sources import BOTH_PARTS, SIGNS_OF_I, Factor, Powers, product_of
from tpcc.machine.transfers import Run, Transposition


def build_bodies(program: Program) -> Program:
    """Expands each pass's steps into instructions, and orders them."""
    handed_on: dict[Buffer, float] = {}
    return replace(program, bodies={p: _build_body(p, program, handed_on) for p in program.passes})


def _build_body(pass_: Pass, program: Program, handed_on: dict[Buffer, float]) -> Body:
    """`handed_on` has what the earlier passes know of the values that they stored."""
    segments, written = program.segments[pass_], {program.locations[buffer] for buffer in pass_.outputs}
    overwrites = {
        buffer
        for buffer in pass_.inputs
        if program.locations.get(buffer) in written or (buffer.is_x and program.machine.in_place)
    }
    builder = _Builder(pass_, segments, program.layouts, handed_on)
    graph, loaded = builder.graph, builder.load(pass_.loads.values())
    values: dict[int, Real] = {ZERO: None}
    for value, access in pass_.loads.items():
        values[value] = builder.arithmetic_in(access.buffer).loaded(
            loaded[access], builder.storage(access.buffer)
        )
    for step in pass_.steps:
        values[ONE] = builder.arithmetic(step.ring).one()
        values |= zip(step.outputs, builder.evaluate(step, [values[v] for v in step.inputs]), strict=True)
    results = {access: values[value] for value, access in pass_.stores}
    roots, closing = [], []
    if pass_.reduces:
        for number, (access, term) in enumerate(results.items()):
            arithmetic = builder.arithmetic_in(access.buffer)
            total, results[access] = arithmetic.accumulated(
                graph.add("sum", detail=number), term, builder.storage(access.buffer)
            )
            roots.append(graph.add("accumulate", total, detail=number))
        closing = schedule(graph, builder.store(results))
    else:
        roots = builder.store(results)
    if segments.register.fused:
        graph.fuse_multiplications(roots, with_fms="fms" in segments.register.operations)
    overwritten = [
        number
        for number, node in enumerate(graph.nodes)
        if node.operation == "load" and builder.streams[node.detail.stream].buffer in overwrites
    ]
    return Body(graph, builder.streams, schedule(graph, roots, overwritten), closing, builder.errors)


class _Builder:
    def __init__(
        self,
        pass_: Pass,
        segments: Segments,
        layouts: Mapping[Buffer, Layout],
        handed_on: dict[Buffer, float],
    ) -> None:
        self.pass_, self.segments, self.layouts, self.handed_on = pass_, segments, layouts, handed_on
        self.graph = Graph()
        self.streams: list[Stream] = []
        self.errors: dict[Access, float] = {}

    def arithmetic(self, ring: Ring) -> Arithmetic:
        register = self.segments.register
        return arithmetic_for(ring, self.graph, register.fused and not register.overwrites_addend)

    def arithmetic_in(self, buffer: Buffer) -> Arithmetic:
        return self.arithmetic(Ring(self.segments.register.scalar, buffer.modulus))

    def storage(self, buffer: Buffer) -> Storage:
        is_given = bool(buffer.argument or buffer.contents)
        return Storage(is_given, buffer.samples, self.handed_on.get(buffer, 0), buffer.range)

    def _streams(self, accesses: Iterable[Access]) -> list[tuple[int, Stream, dict[int, Access]]]:
        """Each stream with its number, and its accesses by their offset in memory."""
        groups: dict[tuple[object, ...], list[Access]] = {}
        for access in accesses:
            groups.setdefault((access.buffer, *access.position[1:]), []).append(access)
        found = []
        for group in groups.values():
            stream = (streams(group, self.segments, self.layouts[group[0].buffer]) or [])[0]
            found.append((len(self.streams), stream, {stream.offsets[a.position.offset]: a for a in group}))
            self.streams.append(stream)
        return found

    def load(self, accesses: Iterable[Access]) -> dict[Access, int]:
        loaded: dict[Access, int] = {}
        for number, stream, by_offset in self._streams(accesses):
            varies = self.segments.varies_by_lane(stream.position)
            if not varies or not self.segments.bits:
                for offset, access in by_offset.items():
                    loaded[access] = self.graph.add(
                        "load", detail=Move(number, int(varies), (Run(offset, 0),))
                    )
                continue
            for base, exchange in stream.transfers(self.segments, loading=True)[1]:
                registers = [self.graph.add("load", detail=move) for move in _moves(number, base, exchange)]
                registers = self._shuffle(self._permute(registers, exchange), exchange)
                for offset, register in zip(exchange.values, registers, strict=True):
                    if base + offset in by_offset:
                        loaded.setdefault(by_offset[base + offset], register)
        return loaded

    def store(self, values: Mapping[Access, Real]) -> list[int]:
        # A list that is kept for a later phase is read often, so it is worth reducing well.
        for buffer in (b for b in self.pass_.outputs if not (b.argument or b.holds)):
            own = self.arithmetic_in(buffer).handed_on([v for a, v in values.items() if a.buffer is buffer])
            self.handed_on[buffer] = max(own, self.handed_on.get(buffer, 0))
        results = {
            a: self.arithmetic_in(a.buffer).stored(v, self.storage(a.buffer)) for a, v in values.items()
        }
        self.errors = {a: self.graph.errors[node] for a, node in results.items() if self.graph.errors}
        stores: list[tuple[int, int]] = []
        for number, stream, by_offset in self._streams(results):
            if not self.segments.bits:
                for offset, access in by_offset.items():
                    move = Move(number, 1, (Run(offset, 0),))
                    stores.append((results[access], self.graph.add("store", results[access], detail=move)))
                continue
            for base, exchange in stream.transfers(self.segments, loading=False)[1]:
                nodes = [results[by_offset[base + offset]] for offset in exchange.values]
                registers = self._permute(self._shuffle(nodes, exchange), exchange)
                for register, move in zip(registers, _moves(number, base, exchange), strict=True):
                    stores.append((max(nodes), self.graph.add("store", register, detail=move)))
        # The order in which the formula finishes its results keeps related work together.
        return [store for _, store in sorted(stores)]

    def _permute(self, registers: list[int], exchange: Transposition) -> list[int]:
        if exchange.permutation is None:
            return registers
        return [self.graph.add("permute", register, detail=exchange.permutation) for register in registers]

    def _shuffle(self, registers: list[int], exchange: Transposition) -> list[int]:
        for shuffle, bit in exchange.shuffles:
            registers = [
                self.graph.add(
                    "shuffle",
                    registers[number & ~(1 << bit)],
                    registers[number | 1 << bit],
                    detail=(shuffle, number >> bit & 1),
                )
                for number in range(len(registers))
            ]
        return registers

    def evaluate(self, step: Step, inputs: list[Real]) -> list[Real]:
        arithmetic, parts = self.arithmetic(step.ring), len(step.outputs)
        if self.pass_.is_paired:
            return self._on_pairs(step, inputs, arithmetic)
        if isinstance(step, Block):
            return apply_to_scalars(step.expansion, step.parts, inputs, arithmetic)
        if isinstance(step, Masked):
            return [arithmetic.masked(value, inputs[-1]) for value in inputs[:-1]]
        element, factor = _element(inputs[:parts]), _element(inputs[parts:])
        if isinstance(step, Scale):
            return list(self._scale(element, step, arithmetic)[:parts])
        if isinstance(step, Product):
            factor = factor[0], arithmetic.negate(factor[1]) if step.conjugated else factor[1]
            product = arithmetic.complex_product(
                element, lambda v, part: arithmetic.multiply(v, factor[part])
            )
            return list(product[:parts])
        return [arithmetic.canonical(inputs[0])]

    def _on_pairs(self, step: Step, inputs: list[Real], arithmetic: Arithmetic) -> list[Real]:
        register, loops = self.segments.register, len(self.pass_.extents)
        pairs = Pairs(arithmetic, register.lanes, register.is_complex)
        if isinstance(step, Block):
            return apply_to_pairs(step.formula, step.expansion, inputs, pairs)
        assert isinstance(step, Scale)
        entries = tuple(entry for entry in step.entries if not entry.is_one(self.pass_.extents))
        moves = not all(entry.position.is_fixed for entry in entries)
        if pairs.is_native and moves and not all(entry.source.is_real for entry in entries):
            table = self._table(step, entries, 2, Factor(BOTH_PARTS, counter(loops - 1, loops)))
            return [arithmetic.complex_multiply(inputs[0], table)]
        if not self.segments.tables_signs(entries):
            return [pairs.joined(self._scale((inputs[0], None), step, arithmetic))]
        conjugates = _conjugates(entries)
        stored, signs = conjugates or entries, Factor(SIGNS_OF_I, counter(loops - 1, loops))
        real, imaginary = (
            self.graph.add("coefficient", detail=Coefficient(factors, step.ring, part, 0))
            for part, factors in enumerate((stored, (*stored, signs)))
        )
        return [pairs.product(inputs[0], real, imaginary, conjugated=bool(conjugates))]

    def _scale(self, element: Element, step: Scale, arithmetic: Arithmetic) -> Element:
        entries = tuple(entry for entry in step.entries if not entry.is_one(self.pass_.extents))
        if all(entry.position.is_fixed for entry in entries):
            value = product_of(entries, counter_grid(self.pass_.extents), step.ring)[0]
            return arithmetic.times(element, arithmetic.measured(value))
        parts = (
            1 if all(entry.source.is_real for entry in entries) else len(step.outputs) + self.pass_.is_paired
        )
        return arithmetic.table_product(element, self._table(step, entries, parts))

    def _table(self, step: Scale, entries: tuple[Factor, ...], parts: int, *more: Factor) -> Table:
        conjugates = _conjugates(entries) if parts == 2 and not step.ring.modulus else None

        def node(part: int, column: int) -> int:
            return self.graph.add(
                "coefficient", detail=Coefficient((*(conjugates or entries), *more), step.ring, part, column)
            )

        def values() -> tuple[Array, Array] | None:
            if all(isinstance(entry.source, Powers) for entry in entries):
                return None
            return step.ring.parts(product_of(entries, counter_grid(self.pass_.extents), step.ring))

        return Table(node, parts == 1, bool(conjugates), values, step.radius)


def _conjugates(factors: tuple[Factor, ...]) -> tuple[Factor, ...] | None:
    """The conjugate factors, if the table should hold those; None if it holds these.

    Of each conjugate pair the one that sorts first is stored, so a transform and its inverse share tables.
    """
    roots = [source for source, _ in factors if isinstance(source, Powers)]
    if not roots or astuple(roots[0]) <= astuple(roots[0].conjugate()):
        return None
    if not all(isinstance(source, Powers) or source.is_real for source, _ in factors):
        return None
    return tuple(Factor(s.conjugate() if isinstance(s, Powers) else s, position) for s, position in factors)


def _element(parts: list[Real]) -> Element:
    re, im, *_ = (*parts, None, None)
    return re, im


def _moves(stream: int, base: int, exchange: Transposition) -> list[Move]:
    return [
        Move(stream, exchange.run_length, tuple(Run(base + offset, lane) for offset, lane in runs))
        for runs in exchange.runs
    ]

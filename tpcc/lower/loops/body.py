"""Turns the steps of each pass into one scheduled graph, with the shuffles that its loads and stores need.

The block F(2) on real data, for four neighbouring pairs x[2i] and x[2i + 1], becomes:

    two loads      (a0 b0 a1 b1), (a2 b2 a3 b3)
    two shuffles   a = (a0 a1 a2 a3), b = (b0 b1 b2 b3)
    the codelet    a + b, a − b
    two shuffles and two stores, which put the results of each pair side by side again
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import astuple, replace

from tpcc.codelet.arithmetic import Element, FactorTable, Real, Storage, SymbolicArithmetic
from tpcc.codelet.expand import apply_to_pairs, apply_to_scalars, arithmetic_for
from tpcc.codelet.maps import apply_function
from tpcc.codelet.pairs import Pairs
from tpcc.codelet.schedule import schedule
from tpcc.formula.fields import Array
from tpcc.ir.body import Body, Coefficient, LoadOrStore
from tpcc.ir.graph import Graph
from tpcc.ir.index import counter, counter_grid
from tpcc.ir.passes import ONE, ZERO, Access, Block, Buffer, Mapped, Masked, Pass, Product, Scale, Step
from tpcc.ir.program import Program
from tpcc.ir.rings import Ring
from tpcc.ir.segments import AccessGroup, Layout, Segments, groups_in
from tpcc.ir.sources import BOTH_PARTS, SIGNS_OF_I, Factor, Powers, product_of
from tpcc.machine.transfers import Run, Transposition


def build_bodies(program: Program) -> Program:
    """Expands each pass's steps into instructions, and orders them."""
    handed_on: dict[Buffer, float] = {}
    return replace(program, bodies={p: _build_body(p, program, handed_on) for p in program.passes})


def _build_body(pass_: Pass, program: Program, handed_on: dict[Buffer, float]) -> Body:
    """`handed_on` has what earlier passes know of each buffer's values, such as a bound on residues."""
    segments = program.segments[pass_]
    builder = _BodyBuilder(pass_, segments, program.layouts, handed_on)
    graph = builder.graph
    results = builder.results()
    roots, closing = [], []
    if pass_.reduces:
        # The loop adds each term to its sum. The stores come after the loop, in `closing`.
        for number, (access, term) in enumerate(results.items()):
            arithmetic = builder.arithmetic_in(access.buffer)
            earlier = graph.add("sum", detail=number)
            total, after_loop = arithmetic.accumulated(earlier, term, builder.storage(access.buffer))
            results[access] = after_loop
            roots.append(graph.add("accumulate", total, detail=number))
        closing = schedule(graph, builder.store(results))
    else:
        roots = builder.store(results)
    if segments.register.fused:
        graph.fuse_multiplications(roots, with_fms="fms" in segments.register.operations)
    overwritten = _overwritten_inputs(pass_, program)
    loads_before_stores = [
        number
        for number, node in enumerate(graph.nodes)
        if node.operation == "load" and builder.groups[node.detail.group].buffer in overwritten
    ]
    order = schedule(graph, roots, loads_before_stores)
    return Body(graph, builder.groups, order, closing, builder.errors)


def _overwritten_inputs(pass_: Pass, program: Program) -> set[Buffer]:
    """The inputs that may be the same memory as an output."""
    written = {program.locations[buffer] for buffer in pass_.outputs}
    overwritten = {buffer for buffer in pass_.inputs if program.locations.get(buffer) in written}
    # The planner in C may run a shared pass in place.
    if program.machine.in_place or program.ports.is_of_shared_pass:
        overwritten.update(buffer for buffer in pass_.inputs if buffer.is_x)
    return overwritten


class _BodyBuilder:
    def __init__(
        self,
        pass_: Pass,
        segments: Segments,
        layouts: Mapping[Buffer, Layout],
        handed_on: dict[Buffer, float],
    ) -> None:
        self.pass_, self.segments = pass_, segments
        self.layouts, self.handed_on = layouts, handed_on
        self.graph = Graph()
        self.groups: list[AccessGroup] = []
        self.errors: dict[Access, float] = {}

    def arithmetic(self, ring: Ring) -> SymbolicArithmetic:
        register = self.segments.register
        # With fused multiply-adds, the arithmetic aims for pairs a + b·c and a − b·c. Such a pair needs a
        # copy of a if the instruction overwrites its addend.
        fuses_without_copies = register.fused and not register.overwrites_addend
        return arithmetic_for(ring, self.graph, fuses_without_copies)

    def arithmetic_in(self, buffer: Buffer) -> SymbolicArithmetic:
        return self.arithmetic(Ring(self.segments.register.scalar, buffer.modulus))

    def storage(self, buffer: Buffer) -> Storage:
        # The caller's memory and static tables hold plain values, such as residues from 0 to M − 1.
        is_given = bool(buffer.argument or buffer.contents)
        return Storage(is_given, buffer.samples, self.handed_on.get(buffer, 0), buffer.range)

    def results(self) -> dict[Access, Real]:
        """Adds the loads and the steps to the graph, and gives the values to store."""
        loaded = self._load(self.pass_.loads.values())
        # To an arithmetic, None is zero.
        values: dict[int, Real] = {ZERO: None}
        for value, access in self.pass_.loads.items():
            arithmetic = self.arithmetic_in(access.buffer)
            values[value] = arithmetic.loaded(loaded[access], self.storage(access.buffer))
        for step in self.pass_.steps:
            values[ONE] = self.arithmetic(step.ring).one()
            outputs = self._evaluate(step, [values[value] for value in step.inputs])
            values.update(zip(step.outputs, outputs, strict=True))
        return {access: values[value] for value, access in self.pass_.stores}

    def _add_groups(self, accesses: Iterable[Access]) -> list[tuple[int, AccessGroup, dict[int, Access]]]:
        """Each group with its number, and its accesses by their offset in memory."""
        by_path: dict[tuple[Buffer, object], list[Access]] = {}
        for access in accesses:
            by_path.setdefault((access.buffer, access.position.path), []).append(access)
        found = []
        for (buffer, _), members in by_path.items():
            (group,) = groups_in(buffer, members, self.segments, self.layouts[buffer])
            by_offset = {group.offsets[access.position.offset]: access for access in members}
            found.append((len(self.groups), group, by_offset))
            self.groups.append(group)
        return found

    def _load(self, accesses: Iterable[Access]) -> dict[Access, int]:
        loaded: dict[Access, int] = {}
        for number, group, by_offset in self._add_groups(accesses):
            varies = self.segments.varies_by_lane(group.position)
            if not varies or not self.segments.bits:
                # No shuffles: one scalar goes into every lane, or the register is scalar or strided.
                run_length = 1 if varies else 0
                for offset, access in by_offset.items():
                    move = LoadOrStore(number, run_length, (Run(offset, 0),))
                    loaded[access] = self.graph.add("load", detail=move)
                continue
            _, transfers = group.transfers(self.segments, loading=True)
            for base, transposition in transfers:
                registers = [
                    self.graph.add("load", detail=move) for move in _moves(number, base, transposition)
                ]
                registers = self._shuffle(self._permute(registers, transposition), transposition)
                for offset, register in zip(transposition.values, registers, strict=True):
                    # A wide load may also bring in scalars that the pass does not use.
                    if base + offset in by_offset:
                        loaded.setdefault(by_offset[base + offset], register)
        return loaded

    def store(self, values: Mapping[Access, Real]) -> list[int]:
        self._hand_on(values)
        results = {
            access: self.arithmetic_in(access.buffer).stored(value, self.storage(access.buffer))
            for access, value in values.items()
        }
        if self.graph.errors:
            self.errors = {access: self.graph.errors[node] for access, node in results.items()}
        # For each store: the node of the last result that it needs, and its own node.
        stores: list[tuple[int, int]] = []
        for number, group, by_offset in self._add_groups(results):
            if not self.segments.bits:
                for offset, access in by_offset.items():
                    move = LoadOrStore(number, 1, (Run(offset, 0),))
                    stores.append((results[access], self.graph.add("store", results[access], detail=move)))
                continue
            _, transfers = group.transfers(self.segments, loading=False)
            for base, transposition in transfers:
                nodes = [results[by_offset[base + offset]] for offset in transposition.values]
                registers = self._permute(self._shuffle(nodes, transposition), transposition)
                for register, move in zip(registers, _moves(number, base, transposition), strict=True):
                    stores.append((max(nodes), self.graph.add("store", register, detail=move)))
        # The order in which the formula finishes its results keeps related work together.
        return [store for _, store in sorted(stores)]

    def _hand_on(self, values: Mapping[Access, Real]) -> None:
        """Notes in `handed_on` what later passes may assume of the stored values."""
        for buffer in self.pass_.outputs:
            # A buffer with no entry in `handed_on` gets well reduced values. The caller's memory needs those.
            # A list that is kept for a later phase is read often enough to repay the reduction.
            if buffer.argument or buffer.holds:
                continue
            stored = [value for access, value in values.items() if access.buffer is buffer]
            bound = self.arithmetic_in(buffer).handed_on(stored)
            self.handed_on[buffer] = max(bound, self.handed_on.get(buffer, 0))

    def _permute(self, registers: list[int], transposition: Transposition) -> list[int]:
        if transposition.permutation is None:
            return registers
        return [
            self.graph.add("permute", register, detail=transposition.permutation) for register in registers
        ]

    def _shuffle(self, registers: list[int], transposition: Transposition) -> list[int]:
        for shuffle, bit in transposition.shuffles:
            shuffled = []
            for number in range(len(registers)):
                # The two registers whose numbers differ in this bit give each other a half.
                low, high = registers[number & ~(1 << bit)], registers[number | 1 << bit]
                half = number >> bit & 1
                shuffled.append(self.graph.add("shuffle", low, high, detail=(shuffle, half)))
            registers = shuffled
        return registers

    def _evaluate(self, step: Step, inputs: list[Real]) -> list[Real]:
        arithmetic, parts = self.arithmetic(step.ring), len(step.outputs)
        if self.pass_.is_paired:
            return self._on_pairs(step, inputs, arithmetic)
        if isinstance(step, Block):
            return apply_to_scalars(step.expansion, step.parts, inputs, arithmetic)
        if isinstance(step, Mapped):
            return apply_function(step.function, inputs, arithmetic)
        if isinstance(step, Masked):
            *values, mask = inputs
            return [arithmetic.masked(value, mask) for value in values]
        element, factor = _element(inputs[:parts]), _element(inputs[parts:])
        if isinstance(step, Scale):
            return list(self._scale(element, step, arithmetic)[:parts])
        if isinstance(step, Product):
            if step.conjugated:
                factor = factor[0], arithmetic.negate(factor[1])
            product = arithmetic.complex_product(
                element, lambda v, part: arithmetic.multiply(v, factor[part])
            )
            return list(product[:parts])
        # The only other kind of step is `Canonical`.
        return [arithmetic.canonical(inputs[0])]

    def _on_pairs(self, step: Step, inputs: list[Real], arithmetic: SymbolicArithmetic) -> list[Real]:
        """The step on registers of whole complex numbers. The pass's last loop runs over the two parts."""
        register = self.segments.register
        loops = len(self.pass_.extents)
        which_part = counter(loops - 1, loops)
        pairs = Pairs(arithmetic, register.lanes, register.is_complex, register.has("fmaddsub"))
        if isinstance(step, Block):
            return apply_to_pairs(step.formula, step.expansion, inputs, pairs)
        if isinstance(step, Product):
            return [pairs.times(inputs[0], inputs[1:], step.has_whole_factor)]
        assert isinstance(step, Scale)
        entries = step.factors(self.pass_.extents)
        needs_table = not all(entry.position.is_fixed for entry in entries)
        is_real = all(entry.source.is_real for entry in entries)
        if pairs.is_native and needs_table and not is_real:
            # The register multiplies complex numbers itself, so the table holds Re and Im side by side.
            table = self._table(step, entries, 2, Factor(BOTH_PARTS, which_part))
            return [arithmetic.complex_multiply(inputs[0], table)]
        if not self.segments.tables_signs(entries):
            # For the factor c + i·d, `_scale` gives c·x and d·x, and `joined` makes c·x + i·(d·x).
            return [pairs.joined(self._scale((inputs[0], None), step, arithmetic))]
        # i·(a + ib) = −b + ia swaps the parts and changes one sign. The table holds those signs.
        conjugates = _conjugates(entries)
        stored = conjugates or entries
        signed = *stored, Factor(SIGNS_OF_I, which_part)
        real = self.graph.add("coefficient", detail=Coefficient(stored, step.ring, part=0, column=0))
        imaginary = self.graph.add("coefficient", detail=Coefficient(signed, step.ring, part=1, column=0))
        return [pairs.product(inputs[0], real, imaginary, conjugated=bool(conjugates))]

    def _scale(self, element: Element, step: Scale, arithmetic: SymbolicArithmetic) -> Element:
        entries = step.factors(self.pass_.extents)
        if all(entry.position.is_fixed for entry in entries):
            value = product_of(entries, counter_grid(self.pass_.extents), step.ring)[0]
            return arithmetic.times(element, arithmetic.measured(value))
        if all(entry.source.is_real for entry in entries):
            parts = 1
        else:
            # A paired step has one output for both parts.
            parts = 2 if self.pass_.is_paired else len(step.outputs)
        return arithmetic.table_product(element, self._table(step, entries, parts))

    def _table(self, step: Scale, entries: tuple[Factor, ...], parts: int, *more: Factor) -> FactorTable:
        """`parts` is 1 for real entries, and 2 for complex ones. `more` are further factors of each entry."""
        is_complex = parts == 2 and step.ring.arithmetic.has_complex_numbers
        conjugates = _conjugates(entries) if is_complex else None
        factors = *(conjugates or entries), *more

        def node(part: int, column: int) -> int:
            return self.graph.add("coefficient", detail=Coefficient(factors, step.ring, part, column))

        def values() -> tuple[Array, Array] | None:
            are_roots_of_unity = all(isinstance(entry.source, Powers) for entry in entries)
            if are_roots_of_unity:
                return None
            return step.ring.parts(product_of(entries, counter_grid(self.pass_.extents), step.ring))

        return FactorTable(node, parts == 1, bool(conjugates), values, step.radius)


def _conjugates(factors: tuple[Factor, ...]) -> tuple[Factor, ...] | None:
    """The conjugates for the table to hold, or None if it should hold the factors themselves.

    The table holds whichever of the two sorts first, so a transform and its inverse share tables.
    """
    roots = [source for source, _ in factors if isinstance(source, Powers)]
    if not roots or astuple(roots[0]) <= astuple(roots[0].conjugate()):
        return None
    is_easy_to_conjugate = all(isinstance(source, Powers) or source.is_real for source, _ in factors)
    if not is_easy_to_conjugate:
        return None
    return tuple(Factor(s.conjugate() if isinstance(s, Powers) else s, position) for s, position in factors)


def _element(parts: list[Real]) -> Element:
    """A missing part is None, which stands for zero."""
    re, im, *_ = (*parts, None, None)
    return re, im


def _moves(group: int, base: int, transposition: Transposition) -> list[LoadOrStore]:
    """The load or store for each register on the memory side of the transposition."""
    moves = []
    for runs in transposition.runs:
        shifted = tuple(Run(base + offset, lane) for offset, lane in runs)
        moves.append(LoadOrStore(group, transposition.run_length, shifted))
    return moves

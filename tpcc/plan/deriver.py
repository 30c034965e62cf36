"""Applies the rules to a kernel's formula, and decides the loops of its programs."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from tpcc.errors import located
from tpcc.formula.nodes import Formula, Identity
from tpcc.formula.transforms import DFT
from tpcc.ir.ports import Port, Ports
from tpcc.ir.program import Program
from tpcc.ir.routines import Routine, Single
from tpcc.kernel.definition import KernelDefinition, Stream
from tpcc.kernel.options import Options
from tpcc.kernel.signature import Signature
from tpcc.lower.precision import is_precise, lane_choices, suits_lanes
from tpcc.lower.stages import schedule
from tpcc.machine.lowering import Lowering, Machine
from tpcc.machine.target import Target
from tpcc.plan.derivation import Derivation
from tpcc.plan.stream_programs import on_windows, position_bits
from tpcc.rules.engine import Decide, Engine
from tpcc.rules.registry import Site, rules_by_name
from tpcc.rules.streams import chain_for


def derive(
    definition: KernelDefinition, target: Target, options: Options, decide: Decide, lowering: Lowering
) -> Derivation:
    deriver = Deriver(definition, target, options, decide, lowering)
    with located(definition.place):
        if options.ranks:
            return deriver.on_ranks(options.ranks)
        return deriver.stream(definition.stream) if definition.stream else deriver.whole()


class Deriver:
    """Derives the programs of one kernel."""

    def __init__(
        self,
        definition: KernelDefinition,
        target: Target,
        options: Options,
        decide: Decide,
        lowering: Lowering,
    ) -> None:
        pinned = rules_by_name().get(options.algorithm or "")
        pins_transforms = pinned is not None and DFT.symbol in pinned.symbols
        machine = Machine(
            target,
            definition.dtype,
            keep_stages=bool(options.algorithm or options.radix),
            keeps_radices=pins_transforms or bool(options.radix),
            # Filling a table would take floating point.
            constant_tables=options.tables == "const" or definition.dtype.is_fixed,
            few_static_tables=definition.member is not None,
            split=options.layout == "split",
            # A stream that may work in place copies x into a window before all else.
            in_place=options.in_place and not definition.stream,
            threads=options.threads,
            lowering=lowering,
        )
        self.definition, self.options, self.engine = definition, options, Engine(decide)
        signature = Signature.of_definition(definition, options)
        self.pointers = signature.param_pointers
        x, y = (Port(side.scalar.as_samples(), side.is_split) for side in (signature.x, signature.y))
        self.ports = Ports(x, y)
        self.machine = lane_choices(machine, [], self.ports)[0]
        self.site = Site(self.machine, definition.dtype.parts, radix=options.radix)

    def expanded(self, formula: Formula) -> Formula:
        engine, site = self.engine, self.site
        return engine.expand(engine.normalize(formula, site), site, self.options.algorithm)

    def program(self, expanded: Formula, ports: Ports) -> Program:
        return schedule(
            Program(expanded, self.site.parts, self.machine, self.engine.codelets, self.pointers, ports)
        )

    def in_narrowest_lanes(
        self, formulas: Sequence[Formula], scheduled: Callable[[], Routine], least_bits: int = 0
    ) -> Derivation:
        """They must hold every modulus of the expanded formulas, or in fixed point give y to about a unit."""
        for machine in lane_choices(self.site.machine, formulas, self.ports, least_bits):
            self.machine = machine
            routine = scheduled()
            if all(map(suits_lanes, routine.chain)) and is_precise(routine.chain[-1]):
                break
        return Derivation(self.engine.steps, self.engine.codelet_steps, routine)

    def whole(self) -> Derivation:
        formula = self.expanded(self.definition.formula)
        return self.in_narrowest_lanes([formula], lambda: Single(self.program(formula, self.ports)))

    def on_ranks(self, count: int) -> Derivation:
        from tpcc.plan.rank_programs import RankPrograms

        programs = RankPrograms(self.definition, count, self.ports, self.pointers)
        formulas = [*map(self.expanded, programs.distribution.stages)]
        return self.in_narrowest_lanes(
            formulas, lambda: programs.scheduled(formulas, self.machine, self.engine.codelets)
        )

    def stream(self, stream: Stream) -> Derivation:
        links, carried = chain_for(
            self.definition.formula, stream, self.site, self.options.algorithm == "direct"
        )
        matrices = [matrix for matrix, _ in links]
        if matrices[0].cols > stream.takes or self.options.in_place:
            matrices.insert(0, Identity(stream.takes))
        least_bits = position_bits(matrices)
        formulas = [*map(self.expanded, matrices)]
        return self.in_narrowest_lanes(
            formulas, lambda: on_windows(formulas, carried, self.ports, self.program), least_bits
        )

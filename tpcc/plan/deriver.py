"""Applies the rules to a kernel's formula, and decides the loops of its programs."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from tpcc.backends.isa.targets import resolve_cpu
from tpcc.errors import located
from tpcc.formula.build import between
from tpcc.formula.nodes import Formula, Identity, Stream
from tpcc.formula.operators import Operator
from tpcc.formula.transforms import DFT
from tpcc.ir.ports import Port, Ports
from tpcc.ir.program import Program
from tpcc.ir.routines import Routine, Single
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.dtypes import real_or_complex
from tpcc.kernel.options import Options
from tpcc.kernel.signature import Operand, Signature
from tpcc.lower.precision import is_precise, lane_choices, suits_lanes
from tpcc.lower.stages import schedule
from tpcc.machine.lowering import NO_PASS_SETTINGS, Lowering, Machine, PassSettings
from tpcc.machine.profiles import profile_of
from tpcc.machine.target import Target
from tpcc.plan.derivation import Derivation
from tpcc.plan.stream_chain import Chain
from tpcc.plan.stream_programs import expanded_chain, on_windows, position_bits
from tpcc.rules.engine import NO_PLAN, Decide, Engine, Given
from tpcc.rules.paths import label
from tpcc.rules.pins import Pins
from tpcc.rules.site import Site, Written


def derive(
    definition: KernelDefinition,
    target: Target,
    options: Options,
    decide: Decide,
    lowering: Lowering,
    given: Given = NO_PLAN,
    passes: PassSettings = NO_PASS_SETTINGS,
) -> Derivation:
    deriver = Deriver(definition, target, options, decide, lowering, given, passes)
    with located(definition.place):
        if definition.any_size:
            from tpcc.plan.shared_passes import shared_passes

            return Derivation((), (), shared_passes(definition.any_size, deriver.machine, options.batch), {})
        if options.ranks:
            return deriver.on_ranks(options.ranks)
        if definition.stream:
            return deriver.stream()
        return deriver.whole()


def _machine(definition: KernelDefinition, target: Target, options: Options, lowering: Lowering) -> Machine:
    pins_radix = options.radix is not None
    pinned = Pins.of(options.algorithm).built_in
    pins_transforms = any(DFT.symbol in rule.symbols for rule in pinned)
    constant_tables = options.tables == "const" or not definition.dtype.arithmetic.fills_tables
    # A stream first copies x into a window if y may overwrite x. So none of its programs works in place.
    in_place = options.in_place and not definition.stream
    dtype = definition.dtype
    if isinstance(definition.formula, Operator) and dtype.is_complex:
        # An operator's programs take real scalars. Each of its complex matrices stands inside RC.
        dtype = real_or_complex(dtype, is_complex=False)
    return Machine(
        target,
        dtype,
        has_pin=bool(options.algorithm) or pins_radix,
        keep_stages=bool(pinned) or pins_radix,
        keeps_radices=pins_transforms or pins_radix,
        as_written=options.as_written,
        wants_small_code=options.optimize == "size" and not lowering.as_for_speed,
        constant_tables=constant_tables,
        few_static_tables=definition.member is not None,
        split=options.layout == "split",
        in_place=in_place,
        threads=options.threads,
        lowering=lowering,
        cpu=profile_of(resolve_cpu(options)),
    )


def _port(side: Operand) -> Port:
    return Port(side.scalar.as_samples(), side.is_split, pointer=side.name)


class Deriver:
    """Derives the programs of one kernel."""

    def __init__(
        self,
        definition: KernelDefinition,
        target: Target,
        options: Options,
        decide: Decide,
        lowering: Lowering,
        given: Given = NO_PLAN,
        passes: PassSettings = NO_PASS_SETTINGS,
    ) -> None:
        self.passes = passes
        self.definition = definition
        self.options = options
        self.engine = Engine(decide, given, names_leaves=True)
        self.signature = signature = Signature.of_definition(definition, options)
        self.pointers = signature.param_pointers
        x, *others = map(_port, signature.arguments)
        self.ports = Ports(x, _port(signature.y), others=tuple(others))
        # The rules see the narrowest lanes. `in_narrowest_lanes` may widen them afterwards.
        self.machine = lane_choices(_machine(definition, target, options, lowering), [], self.ports)[0]
        pins = Pins.of(options.algorithm)
        self.pin = pins.algorithm
        written = Written(definition.rules, pins.allowed)
        self.site = Site(self.machine, self.machine.dtype.parts, radix=options.radix, written=written)

    def formula(self, outer: int = 1, inner: int = 1) -> Formula:
        """I(outer) ⊗ A ⊗ I(inner) for the kernel's A, in the form that the rules take."""
        formula = self.definition.formula
        if not isinstance(formula, Operator):
            return formula if outer == inner == 1 else between(outer, formula, inner)
        from tpcc.rules.operators.translation import as_dataflow

        return as_dataflow(formula, self.machine, outer, inner)

    def parts_in_programs(self, side: Operand) -> int:
        """2 if the programs take each element of this side as two real ones, as an operator's do. Else 1."""
        return side.dtype.parts // self.site.parts

    def expanded(self, formula: Formula) -> Formula:
        return self.engine.expanded(formula, self.site, self.pin)

    def program(self, expanded: Formula, ports: Ports) -> Program:
        return schedule(self._unscheduled(expanded, ports))

    def _unscheduled(self, expanded: Formula, ports: Ports) -> Program:
        codelets = self.engine.codelets
        return Program(expanded, self.site.parts, self.machine, codelets, self.pointers, ports, self.passes)

    def in_narrowest_lanes(
        self, formulas: Sequence[Formula], scheduled: Callable[[], Routine], least_bits: int = 0
    ) -> Derivation:
        """Tries each type of lane, the narrowest first, and keeps the first that is wide enough.

        The lanes must hold every modulus in `formulas`. In fixed point, they must give y to about one unit of
        the last place. If no type does, the widest is kept.

        `scheduled` builds the routine for one type. It reads that type from `self.machine`.
        """
        for machine in lane_choices(self.site.machine, formulas, self.ports, least_bits):
            self.machine = machine
            routine = scheduled()
            if all(map(suits_lanes, routine.chain)) and is_precise(routine.chain[-1]):
                break
        return Derivation(self.engine.steps, self.engine.codelet_steps, routine, self.engine.visits)

    def whole(self) -> Derivation:
        formula = self.expanded(self.formula())
        return self.in_narrowest_lanes([formula], lambda: Single(self.program(formula, self.ports)))

    def on_ranks(self, count: int) -> Derivation:
        from tpcc.plan.rank_programs import RankPrograms

        programs = RankPrograms(self.definition, count)
        formulas = [*map(self.expanded, programs.distribution.stages)]
        return self.in_narrowest_lanes(
            formulas, lambda: programs.scheduled(formulas, self._unscheduled(formulas[0], self.ports))
        )

    def stream(self) -> Derivation:
        x, y = self.signature.x, self.signature.y
        takes, gives = x.elements * self.parts_in_programs(x), y.elements * self.parts_in_programs(y)
        node = Stream(self.formula(), takes, gives)
        streams = self.expanded(node)
        root = (label(node),)
        # In the tree, the chain's matrices stand under the stream if a rule rewrote it, and else at the top.
        parent = root if self.engine.visits[root].decision else ()
        chain = expanded_chain(self.engine, streams, self.site, self.pin, parent)
        if self.options.in_place and len(chain.matrices) == 1:
            # x is first copied into a window, so that y may overwrite it.
            chain = Chain([Identity(node.takes), *chain.matrices], chain.gives)
        return self.in_narrowest_lanes(
            chain.matrices, lambda: on_windows(chain, self.ports, self.program), position_bits(chain.matrices)
        )

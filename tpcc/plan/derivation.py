"""A kernel for one target, once its rules have been applied and its loops decided."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal, NamedTuple

from tpcc.errors import Error, located
from tpcc.formula.nodes import DFT, Formula, Identity
from tpcc.ir.ports import Port, Ports
from tpcc.ir.program import Program
from tpcc.ir.ranks import Ranks, programs_of
from tpcc.kernel.definition import KernelDefinition, Stream
from tpcc.kernel.options import Options
from tpcc.kernel.signature import Signature
from tpcc.lower.precision import in_window, is_precise, lane_choices, suits_lanes
from tpcc.lower.stages import schedule
from tpcc.machine.lowering import Lowering, Machine
from tpcc.machine.target import Target
from tpcc.plan.planner import Weighing
from tpcc.rules.engine import Decide, Engine, RuleStep, rules_by_name
from tpcc.rules.registry import Site
from tpcc.rules.streams import chain_for

Arrangement = Literal["dense", "rows", "columns", "channels"]
"""Of a batch: each vector just after the last, each one consecutive, or many or two side by side."""
# A window's position is kept as a scalar, and float counts exactly to here.
_MOST_BLOCKS_BACK = 1 << 24


class Window(NamedTuple):
    """The latest inputs of one of a stream's programs. It slides along a longer area, and then moves back."""

    history: int
    takes: int
    move_back: Program

    @property
    def slides(self) -> int:
        """Enough that the history never overlaps its new place."""
        return max(1, -(-self.history // self.takes))


@dataclass(frozen=True)
class Derivation:
    steps: Sequence[RuleStep]
    codelet_steps: Sequence[RuleStep]
    program: Program
    """For one vector; or the last of a stream's, or of a rank's."""
    feeders: Sequence[tuple[Program, Window]] = ()
    """A stream's earlier programs, each with the window that it fills for the next."""
    tiles: Mapping[Arrangement, tuple[Program, int]] = field(default_factory=dict)
    """Programs for several vectors of a batch at once, with how many."""
    weighed: Sequence[Weighing] = ()
    """Empty if a plan has made the decisions."""
    ranks: Ranks | None = None

    @property
    def chain(self) -> list[Program]:
        """What one call runs, apart from moving windows."""
        if self.ranks:
            return programs_of(self.ranks.relay)
        return [*(program for program, _ in self.feeders), self.program]

    def mapped(self, change: Callable[[Program], Program]) -> Derivation:
        if self.ranks:
            ranks = self.ranks.mapped(change)
            return replace(self, program=programs_of(ranks.relay)[-1], ranks=ranks)
        return replace(
            self,
            program=change(self.program),
            feeders=[(change(p), w._replace(move_back=change(w.move_back))) for p, w in self.feeders],
            tiles={arrangement: (change(p), count) for arrangement, (p, count) in self.tiles.items()},
        )


Derive = Callable[[KernelDefinition, Target, Options], Derivation]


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
        pins_transforms = options.algorithm is not None and issubclass(
            DFT, rules_by_name()[options.algorithm].node_type
        )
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
        self, formulas: Sequence[Formula], derived: Callable[[], Derivation], least_bits: int = 0
    ) -> Derivation:
        """They must hold every modulus of the expanded formulas, or in fixed point give y to about a unit."""
        for machine in lane_choices(self.site.machine, formulas, self.ports, least_bits):
            self.machine = machine
            derivation = derived()
            if all(map(suits_lanes, derivation.chain)) and is_precise(derivation.program):
                break
        return derivation

    def derivation(self, program: Program, feeders: Sequence[tuple[Program, Window]] = ()) -> Derivation:
        return Derivation(self.engine.steps, self.engine.codelet_steps, program, feeders)

    def whole(self) -> Derivation:
        formula = self.expanded(self.definition.formula)
        return self.in_narrowest_lanes([formula], lambda: self.derivation(self.program(formula, self.ports)))

    def on_ranks(self, count: int) -> Derivation:
        from tpcc.plan.relays import Relays

        relays = Relays(self.definition, count, self.ports, self.pointers)
        formulas = [*map(self.expanded, relays.distribution.stages)]

        def derived() -> Derivation:
            ranks = relays.scheduled(formulas, self.machine, self.engine.codelets)
            return replace(self.derivation(programs_of(ranks.relay)[-1]), ranks=ranks)

        return self.in_narrowest_lanes(formulas, derived)

    def stream(self, stream: Stream) -> Derivation:
        links, carried = chain_for(
            self.definition.formula, stream, self.site, self.options.algorithm == "direct"
        )
        matrices = [matrix for matrix, _ in links]
        if matrices[0].cols > stream.takes or self.options.in_place:
            matrices.insert(0, Identity(stream.takes))
        slides = max((-(-(b.cols - a.rows) // a.rows) for a, b in pairwise(matrices)), default=0)
        if slides > _MOST_BLOCKS_BACK:
            cause = f"the stream looks back over more than {_MOST_BLOCKS_BACK:,} calls"
            raise Error(cause, self.definition.place, "take more elements in each call")
        formulas = [*map(self.expanded, matrices)]
        return self.in_narrowest_lanes(
            formulas, lambda: self._chain(formulas, carried), slides.bit_length() + 1
        )

    def _chain(self, formulas: Sequence[Formula], carried: int) -> Derivation:
        feeders, x = [], self.ports.x
        for matrix, following in pairwise(formulas):
            history = following.cols - matrix.rows
            window = Window(history, matrix.rows, self.program(Identity(max(history, 1)), Ports()))
            feeders.append((program := self.program(matrix, Ports(x, Port(is_window=True))), window))
            x = Port(is_window=True, range=in_window(program, following.cols))
        return self.derivation(self.program(formulas[-1], Ports(x, self.ports.y, carried)), feeders)

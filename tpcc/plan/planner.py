"""Chooses a rule for each transform, by lowering the candidates and comparing their estimated cycles.

The planner knows no rule by name. Inside a codelet there are no loops, so it compares counts of instructions.
Its effort is the number of passes that it has lowered. As the effort grows, it weighs fewer candidates.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from types import MappingProxyType
from typing import NamedTuple

from tpcc.codelet.expand import Codelet, instruction_count
from tpcc.cost.code_size import with_code_priced
from tpcc.cost.model import estimated_cycles
from tpcc.formula.build import between
from tpcc.formula.nodes import Formula, Stream
from tpcc.formula.printing import outline
from tpcc.formula.transforms import DFT, Circulant, FastTransform
from tpcc.formula.transforms.defined import Defined
from tpcc.ir.ports import Ports
from tpcc.ir.program import Program
from tpcc.ir.rings import Ring
from tpcc.kernel.written_rules import Bindings
from tpcc.lower.precision import is_precise, is_precise_once_scaled, lane_choices
from tpcc.lower.stages import schedule, schedule_call
from tpcc.machine.cycles import by_cost, cheapest
from tpcc.machine.lowering import Machine
from tpcc.plan.candidates import candidates
from tpcc.plan.inner_choices import Decisions, InnerChoices
from tpcc.plan.stream_programs import expanded_chain, on_windows, position_bits, stream_cycles
from tpcc.rules.engine import Engine, Occurrence, Pin, Visit
from tpcc.rules.registry import Decision, Site, rules_by_name

# With this effort, a planner weighs only about one candidate for each rule.
_HASTY_EFFORT = 8
# Loops that fill more registers than this share their decisions, which saves planning each anew.
_LONG_LOOP_REGISTERS = 8
# A rule lists its best guess first. If that is this many times slower than another rule, the rest drop out.
_HOPELESS_LOSS = 1.1
# Inside another rule's candidate, a circulant of this size or more has only each rule's first choice weighed.
# The other choices are slow to weigh, and no better.
_LONG_CIRCULANT = 16384
# Candidates are weighed one inside another only to this depth, so that Python's stack does not overflow.
_DEEPEST_WEIGHED = 20


def unsigned(node: Formula, site: Site) -> Formula:
    """A transform costs the same with either sign, unless a written rule tells them apart."""
    if not isinstance(node, DFT):
        return node
    forward, book = replace(node, k=-1), site.written.book
    return node if book and (book.rules_for(node) or book.rules_for(forward)) else forward


def _likeness(node: Formula, site: Site, pin: Pin) -> Occurrence:
    """The key under which a decision is remembered. All long loops count as equally long.

    The key keeps only one fact about a long inner loop: whether the number of lanes divides its count.
    """
    lanes = site.machine.lanes
    long = _LONG_LOOP_REGISTERS * lanes
    inner = site.inner
    if inner > long:
        inner = long if inner % lanes == 0 else long + 1
    alike = site._replace(outer=min(site.outer, long), inner=inner, fills_table=False)
    return Occurrence(unsigned(node, site), alike, pin)


def _as_whole_codelet(node: Formula, site: Site) -> Decision | None:
    """The first candidate, if it leaves the transform as one codelet, in a loop that fills the lanes.

    This is for transforms that fill a table. A convolution transforms its taps by the radices that it has
    chosen for x. To weigh each radix again would take most of the planning, and could not speed up the call.
    """
    if site.in_codelet or site.inner < site.machine.lanes or not isinstance(node, FastTransform):
        return None
    first = next(iter(candidates(node, site, None)), None)
    if first is None or isinstance(first.choice, Bindings):
        return None
    leaves_it_whole = rules_by_name()[first.rule].rewrite(node, first.choice) == node
    return first if leaves_it_whole else None


def _seeks_allowed_rule(site: Site) -> bool:
    """Whether `--algorithm` names a set of rules, of which none has been applied above this node."""
    state = site.written
    return bool(state.allowed) and not state.entered and not state.barred


def _enters_recursion(node: Formula, decision: Decision) -> bool:
    return isinstance(decision.choice, Bindings) or isinstance(node, Defined)


class Estimate(NamedTuple):
    decision: Decision
    cycles: float
    misses_pin: bool
    """The decision does not lead to the algorithm that the user named."""
    inner: Decisions = MappingProxyType({})
    """For a written rule, the decisions inside its recursion."""


def _is_hopeless(rule: str, estimates: list[Estimate]) -> bool:
    """Whether all the choices of the rule that have been weighed are far behind another rule's."""
    own = [estimate.cycles for estimate in estimates if estimate.decision.rule == rule]
    return min(own) > _HOPELESS_LOSS * min(estimate.cycles for estimate in estimates)


class Weighing(NamedTuple):
    """The candidates for one node. The chosen one is first."""

    site: str
    estimates: list[Estimate]


@dataclass
class Planner:
    ample_effort: int = 200
    """Past this effort, one candidate of each rule is weighed. Past twice this, the very first wins."""
    _best: dict[Occurrence, Decision | None] = field(default_factory=dict)
    _estimates: dict[Occurrence, list[Estimate]] = field(default_factory=dict)
    _inner: dict[Occurrence, Decision] = field(default_factory=dict)
    """The decisions for the parts of the recursions chosen so far. The engine asks for them next."""
    _inner_below: dict[Occurrence, Decisions] = field(default_factory=dict)
    """For each node that was weighed, the `Estimate.inner` of its winner."""
    _depth: int = 0
    """How many candidates, one inside another, are being lowered."""
    _effort: int = 0
    """Passes lowered since the outermost decision began. It bounds the time, the same on any machine."""

    def decide(self, node: Formula, site: Site, pin: Pin) -> Decision | None:
        if site.fills_table and not pin and (plain := _as_whole_codelet(node, site)):
            return plain
        key = _likeness(node, site, pin)
        if key in self._inner:
            return self._inner[key]
        if key not in self._best:
            self._best[key] = (
                self._in_codelet(node, site) if site.in_codelet else self._in_loops(node, site, pin)
            )
        self._inner.update(self._inner_below.get(key, {}))
        return self._best[key]

    def weighings(self, visits: Iterable[Visit]) -> list[Weighing]:
        """The weighing of each node of a tree that acts on x and had several candidates."""
        found: dict[Occurrence, Weighing] = {}
        for occurrence, _decision, is_settled in visits:
            node, site, _pin = occurrence
            estimates = self._estimates.get(_likeness(*occurrence))
            if estimates and not is_settled and not site.fills_table:
                found[occurrence] = Weighing(outline(between(site.outer, node, site.inner)), estimates)
        return list(found.values())

    def _in_codelet(self, node: Formula, site: Site) -> Decision | None:
        found = candidates(node, site, None)
        return cheapest(found, partial(self._instructions, node, site)) if found else None

    def _instructions(self, node: Formula, site: Site, decision: Decision) -> float:
        assert isinstance(node, FastTransform)
        machine = site.machine
        ring = Ring.of(machine.dtype.scalar, machine.dtype.arithmetic.modulus, site.parts)
        formula = Engine(self.decide).codelet(node, site, decision)
        return instruction_count(Codelet(formula, site.parts, ring, machine.registers[0].fused)).total

    def _in_loops(self, node: Formula, site: Site, pin: Pin) -> Decision | None:
        if self._depth == 0:
            self._effort = 0
        is_pinned = bool(pin) or _seeks_allowed_rule(site)
        found = self._affordable(node, candidates(node, site, pin), is_pinned)
        may_have_inner_choices = any(_enters_recursion(node, each) for each in found)
        if len(found) <= 1 and not (may_have_inner_choices and self._may_improve()):
            return found[0] if found else None
        estimates: list[Estimate] = []
        for decision in found:
            # Once the effort is spent, each rule still has its best guess weighed.
            is_new_rule = all(other.decision.rule != decision.rule for other in estimates)
            if isinstance(node, Stream) and estimates and not is_pinned:
                # The first guess usually wins, so the transforms in its rivals are planned in haste.
                estimates.append(Planner(_HASTY_EFFORT).estimate(node, decision, site, pin))
            elif is_new_rule or self._has_hope(decision, estimates, is_pinned):
                estimates.append(self.estimate(node, decision, site, pin))
        if may_have_inner_choices:
            # The cheapest recursion is improved first, while there is effort left.
            # A built-in rule has no `inner`, and sorts as 0. So it stays in front, and wins a tie.
            estimates = by_cost(estimates, lambda estimate: estimate.cycles if estimate.inner else 0)
            estimates = [self._improved(Occurrence(node, site, pin), estimate) for estimate in estimates]
        reaching_pin = [estimate for estimate in estimates if not estimate.misses_pin]
        best = cheapest(reaching_pin or estimates, lambda estimate: estimate.cycles)
        others = sorted((each for each in estimates if each is not best), key=lambda each: each.cycles)
        key = _likeness(node, site, pin)
        self._inner_below[key] = best.inner
        if others:
            # Helper processes send these back, and a rule book cannot be pickled.
            self._estimates[key] = [each._replace(inner={}) for each in (best, *others)]
        return best.decision

    def _may_improve(self) -> bool:
        return self._effort < 2 * self.ample_effort and self._depth < _DEEPEST_WEIGHED

    def _improved(self, occurrence: Occurrence, best: Estimate) -> Estimate:
        """Each part of a written recursion tries its other candidates, from the outermost in."""
        node, site, pin = occurrence
        tried: set[Occurrence] = set()
        while untried := [part for part in best.inner if part not in tried]:
            part, start = untried[0], best.inner
            tried.add(part)
            for decision in candidates(*part):
                if decision != start[part] and self._may_improve():
                    other = self.estimate(node, best.decision, site, pin, {**start, part: decision})
                    best = cheapest([best, other], lambda estimate: estimate.cycles)
        return best

    def _has_hope(self, decision: Decision, estimates: list[Estimate], is_pinned: bool) -> bool:
        """Whether to weigh this decision, when another choice of its rule has been weighed already."""
        if self._effort >= self.ample_effort:
            return False
        # Under a pin, the cheapest estimate might not use the pinned rule. So no rule counts as hopeless.
        return is_pinned or not _is_hopeless(decision.rule, estimates)

    def _affordable(self, node: Formula, found: list[Decision], is_pinned: bool) -> list[Decision]:
        """As the effort runs out: all the candidates, then each rule's first, then only the very first."""
        if self._depth >= _DEEPEST_WEIGHED:
            return found[:1]
        is_long_part = self._depth > 0 and isinstance(node, Circulant) and node.rows >= _LONG_CIRCULANT
        if self._effort < self.ample_effort and not is_long_part:
            return found
        firsts = [next(group) for _, group in groupby(found, key=lambda decision: decision.rule)]
        return firsts if is_pinned or self._effort < 2 * self.ample_effort else firsts[:1]

    def estimate(
        self, node: Formula, decision: Decision, site: Site, pin: Pin, fixed: Decisions | None = None
    ) -> Estimate:
        """`fixed` has decisions for the parts of a written recursion."""
        inner = InnerChoices(self.decide, _likeness, fixed or {})
        engine = Engine(inner.decide if _enters_recursion(node, decision) else self.decide)
        cycles_of = self._stream_cycles if isinstance(node, Stream) else self._matrix_cycles
        cycles = cycles_of(engine, Occurrence(node, site, pin), decision)
        misses_pin = pin is not None and all(step.rule != pin for step in engine.steps)
        if _seeks_allowed_rule(site):
            # With `--as-written`, the rule's factors must be passes. So a use in a codelet does not count.
            in_codelets = [] if site.machine.as_written else engine.codelet_steps
            used = {step.rule for step in [*engine.steps, *in_codelets]}
            misses_pin = site.written.allowed.isdisjoint(used)
        return Estimate(decision, cycles, misses_pin, inner.taken)

    def _matrix_cycles(self, engine: Engine, occurrence: Occurrence, decision: Decision) -> float:
        node, site, pin = occurrence
        self._depth += 1
        try:
            formula = engine.applied(node, decision, site, pin)
        finally:
            self._depth -= 1
        whole = between(site.outer, formula, site.inner)
        # Take the narrowest lanes that are precise enough, or else the widest.
        for machine in lane_choices(_on_plain_arrays(site.machine), [whole]):
            program = _scheduled(Program(whole, site.parts, machine, engine.codelets))
            if is_precise_once_scaled(program, node):
                break
        # A pass that is blocked for the cache counts twice, since it takes longer to lower.
        self._effort += sum(2 if pass_.shared else 1 for pass_ in program.passes)
        return with_code_priced(estimated_cycles(program), [program])

    def _stream_cycles(self, engine: Engine, occurrence: Occurrence, decision: Decision) -> float:
        """`_depth` stays as it is, so each transform inside gets the whole effort, as outside a stream."""
        node, site, pin = occurrence
        chain = expanded_chain(engine, engine.applied(node, decision, site, pin), site, pin)

        def scheduled(machine: Machine, matrix: Formula, ports: Ports) -> Program:
            return _scheduled(Program(matrix, site.parts, machine, engine.codelets, ports=ports))

        least_bits = position_bits(chain.matrices)
        for machine in lane_choices(_on_plain_arrays(site.machine), chain.matrices, least_bits=least_bits):
            stream = on_windows(chain, Ports(), partial(scheduled, machine))
            if is_precise(stream.last):
                break
        return with_code_priced(stream_cycles(stream), stream.chain)


def _scheduled(program: Program) -> Program:
    """The passes that fill tables take no time in a call, but their code has a size."""
    return schedule(program) if program.machine.wants_small_code else schedule_call(program)


def _on_plain_arrays(machine: Machine) -> Machine:
    return replace(machine, split=False, in_place=False)

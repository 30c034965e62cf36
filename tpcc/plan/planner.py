"""Chooses a rule for each transform, by lowering the candidates and comparing their estimated cycles.

The planner knows no rule by name. Inside a codelet there are no loops, so it compares counts of instructions.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby, islice
from typing import NamedTuple

from tpcc.codelet.expand import instruction_count
from tpcc.cost.model import estimated_cycles
from tpcc.formula import nodes
from tpcc.formula.build import between
from tpcc.formula.nodes import Formula
from tpcc.formula.printing import abbreviated, outline
from tpcc.formula.transforms import DFT
from tpcc.ir.program import Program
from tpcc.ir.rings import Ring
from tpcc.lower.precision import is_precise_once_scaled, lane_choices
from tpcc.lower.stages import schedule
from tpcc.machine.cycles import cheapest
from tpcc.rules.engine import Engine, Pin
from tpcc.rules.registry import Decision, Site, rules_by_name, rules_for

CODELET_KEY_END = ", codelet]"


def has_rules(node: Formula) -> bool:
    return bool(rules_for(node)) and not isinstance(node, nodes.Compose)


def unsigned(node: Formula) -> Formula:
    """A transform costs the same with either sign."""
    return replace(node, k=-1) if isinstance(node, DFT) else node


def site_key(node: Formula, site: Site, pin: Pin) -> str:
    """Names a node in its place. Plan files hold these names, so their spelling is part of the format."""
    if site.in_codelet:
        return f"{abbreviated(node)} [{node.rows}x{node.cols}{CODELET_KEY_END}"
    name = abbreviated(between(site.outer, node, site.inner), limit=80)
    settings = [f"{node.rows}x{node.cols}", "complex" if site.parts == 2 else "real"]
    settings += [f"radix {site.radix}"] * bool(site.radix) + [pin or ""] * bool(pin)
    return f"{name} [{', '.join(settings)}]"


def candidates(node: Formula, site: Site, pin: Pin, wide: bool = False) -> list[Decision]:
    """The decisions to weigh. With `wide`, also those that only a search would find worthwhile."""
    rules = rules_for(node)
    if site.in_codelet:
        return [Decision(rule.name, choice) for rule in rules for choice in rule.in_codelet(node, wide)]
    if pin and (named := rules_by_name()[pin]) in rules:
        choices = named.choices(node, site._replace(pinned=True))
        if found := [Decision(pin, choice) for choice in islice(choices, None if wide else named.breadth)]:
            return found
    if site.radix and isinstance(node, DFT):
        with_radix = [d for d in _open_candidates(node, site, pin, wide) if _takes_radix(d, site.radix)]
        if with_radix:
            return with_radix
    return list(_open_candidates(node, site._replace(radix=None), pin, wide))


def _open_candidates(node: Formula, site: Site, pin: Pin, wide: bool) -> Iterator[Decision]:
    style = site.machine.target.style.largest_radix
    for rule in rules_for(node):
        if (
            rule.use in ("default", "pinned")
            if wide
            else rule.use == "default" and not rule.yields(node, site)
        ):
            found = [
                Decision(rule.name, c)
                for c in islice(rule.choices(node, site), None if wide else rule.breadth)
            ]
            yield from found
            # On a small machine that is Cooley–Tukey, which works in y and needs no other memory.
            if found and style and isinstance(node, DFT) and not wide and not pin:
                return


def _takes_radix(decision: Decision, radix: int) -> bool:
    return isinstance(decision.choice, tuple) and radix in decision.choice


def _words(node: Formula, decision: Decision) -> str:
    note = rules_by_name()[decision.rule].note(node, decision.choice)
    return f"{decision.rule}: {note}" if note else decision.rule


def _likeness(site: Site) -> Site:
    """Sites whose loops are all long plan alike."""
    lanes = site.machine.lanes
    inner = site.inner if site.inner <= 8 * lanes else 8 * lanes + (site.inner % lanes > 0)
    return site._replace(outer=min(site.outer, 8 * lanes), inner=inner, fills_table=False)


class Weighing(NamedTuple):
    """The candidates for one node, each in words with its estimated cycles. The chosen one is first."""

    site: str
    estimates: list[tuple[str, float]]


@dataclass
class Planner:
    ample_effort: int = 200
    """Past this effort it weighs fewer candidates, and past twice this it takes the first."""
    _best: dict[tuple[Formula, Site, Pin], Decision | None] = field(default_factory=dict)
    weighed: list[Weighing] = field(default_factory=list)
    """For the decisions that were asked for, and not those inside the candidates."""
    _estimates: dict[tuple[Formula, Site, Pin], list[tuple[str, float]]] = field(default_factory=dict)
    _depth: int = 0
    _effort: int = 0
    """Passes lowered since the outermost decision began. It bounds the time, the same on any machine."""

    def decide(self, node: Formula, site: Site, pin: Pin) -> Decision | None:
        if not has_rules(node):
            return None
        key = unsigned(node), _likeness(site), pin
        if key not in self._best and site.in_codelet:
            found = candidates(node, site, pin)
            self._best[key] = cheapest(found, partial(self._instructions, node, site)) if found else None
        elif key not in self._best:
            self._effort *= self._depth > 0
            found = self._affordable(candidates(node, site, pin), pin)
            self._best[key] = self._cheapest(found, node, site, pin) if found[1:] else next(iter(found), None)
        if not (self._depth or site.fills_table) and key in self._estimates:
            self.weighed.append(
                Weighing(outline(between(site.outer, node, site.inner)), self._estimates[key])
            )
        return self._best[key]

    def _cheapest(self, found: list[Decision], node: Formula, site: Site, pin: Pin) -> Decision:
        costs: dict[Decision, tuple[bool, float]] = {}
        self._depth += 1
        try:
            for decision in found:
                # Once the effort is spent, each rule still has its best guess weighed.
                if self._effort < self.ample_effort or all(other.rule != decision.rule for other in costs):
                    costs[decision] = self.cost(node, decision, site, pin)
        finally:
            self._depth -= 1
        reaching_pin = [decision for decision, (misses_pin, _) in costs.items() if not misses_pin]
        best = cheapest(reaching_pin or costs, lambda decision: costs[decision][1])
        ranked = sorted(costs, key=lambda decision: (decision != best, costs[decision][1]))
        self._estimates[unsigned(node), _likeness(site), pin] = [
            (_words(node, d), costs[d][1]) for d in ranked
        ]
        return best

    def _instructions(self, node: Formula, site: Site, decision: Decision) -> float:
        machine = site.machine
        ring = Ring.of(machine.dtype.scalar, site.modulus, site.parts)
        formula = Engine(self.decide).codelet(node, site, decision)
        return instruction_count(formula, site.parts, ring, machine.registers[0].fused).total

    def _affordable(self, found: list[Decision], pin: Pin) -> list[Decision]:
        if self._effort < self.ample_effort:
            return found
        firsts = [next(group) for _, group in groupby(found, key=lambda decision: decision.rule)]
        return firsts if pin or self._effort < 2 * self.ample_effort else firsts[:1]

    def cost(self, node: Formula, decision: Decision, site: Site, pin: Pin) -> tuple[bool, float]:
        """Candidates that lead to the pinned algorithm come first, and then the quickest."""
        engine = Engine(self.decide)
        formula = engine.apply(node, decision, site, pin)
        machine = replace(site.machine, split=False, in_place=False)
        whole = between(site.outer, formula, site.inner)
        for lanes in lane_choices(machine, [whole]):
            program = schedule(Program(whole, site.parts, lanes, engine.codelets))
            if is_precise_once_scaled(program, node):
                break
        # Passes that need blocking for the cache take longer to lower.
        self._effort += sum(1 + bool(pass_.shared) for pass_ in program.passes)
        return bool(pin) and all(step.rule != pin for step in engine.steps), estimated_cycles(program)

"""Applies rules to a formula until only leaves that lowering can take are left, and records each step."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from math import prod
from typing import NamedTuple

from tpcc.formula import build, nodes
from tpcc.formula.inspection import substitute, walk
from tpcc.formula.nodes import Formula
from tpcc.formula.structure import is_real, params_in
from tpcc.formula.transforms import DFT, FastTransform, SlidingProduct, Transform
from tpcc.formula.vectors import Applied, Residues, Vector
from tpcc.machine.lowering import Machine
from tpcc.rules.registry import Choice, Decision, Site, rules_by_name, rules_for

Pin = str | None
"""The algorithm that the user named, until a rule above has used it or passed it over."""
Decide = Callable[[Formula, Site, Pin], Decision | None]

_REBUILD: dict[type, Callable[..., Formula]] = {
    nodes.Compose: build.compose,
    nodes.Tensor: build.tensor,
    nodes.DirectSum: build.direct_sum,
}


class RuleStep(NamedTuple):
    """One rewrite of a derivation: `before` equals `after`."""

    rule: str
    choice: Choice
    before: Formula
    after: Formula
    is_settled: bool = False
    """An earlier step's choice included this one, or made the codelet that it is inside."""

    @property
    def note(self) -> str:
        return rules_by_name()[self.rule].note(self.before, self.choice)


def is_computed(vector: Vector, machine: Machine) -> bool:
    """Whether the C works the list out itself, from its operand."""
    if isinstance(vector, Residues):
        return bool(params_in(vector)) or is_computed(vector.operand, machine)
    return isinstance(vector, Applied) and (
        bool(params_in(vector)) or not machine.has_static_result(len(vector))
    )


def parts_of(vector: Vector, modulus: int | None, parts_around: int) -> int:
    """Roots of unity make a list complex, except in a prime field."""
    return 1 if (modulus and parts_around == 1) or is_real(vector) else 2


@dataclass
class Engine:
    decide: Decide
    steps: list[RuleStep] = field(default_factory=list)
    codelets: dict[Formula, Formula] = field(default_factory=dict)
    """For each transform that is left as a leaf, the formula of its straight-line code."""
    codelet_steps: list[RuleStep] = field(default_factory=list)

    def normalize(self, formula: Formula, site: Site) -> Formula:
        """Applies the identities that only ever shorten a formula."""
        if not formula.children:
            return formula
        formula = _rebuilt(formula, [self.normalize(child, site) for child in formula.children])
        while True:
            rules = (rule for rule in rules_for(formula) if rule.use == "normalize")
            found = next(((rule, choice) for rule in rules for choice in rule.choices(formula, site)), None)
            if found is None:
                return formula
            rule, choice = found
            self.steps.append(RuleStep(rule.name, choice, formula, rule.rewrite(formula, choice)))
            formula = self.steps[-1].after

    def expand(
        self, node: Formula, site: Site, pin: Pin, settled: Iterator[Decision | None] | None = None
    ) -> Formula:
        decision = next(settled, None) if settled and isinstance(node, Transform) else None
        if decision:
            return self.apply(node, decision, site, pin, is_settled=True)
        # A rule that settles its transforms has also settled the loops around them.
        if not (settled and isinstance(node, nodes.Tensor)):
            decision = self.decide(node, site, pin)
        if decision:
            return self.apply(node, decision, site, pin)
        return self._inside(node, site, pin, settled)

    def apply(
        self, node: Formula, decision: Decision, site: Site, pin: Pin, is_settled: bool = False
    ) -> Formula:
        rule = rules_by_name()[decision.rule]
        result = rule.rewrite(node, decision.choice)
        is_leaf = result == node
        if not is_leaf or rule.applies_to:
            self.steps.append(RuleStep(rule.name, decision.choice, node, result, is_settled))
        if is_leaf:
            return self._inside(node, site, pin if node.children else None, None)
        # A change of field leaves the choice of algorithm open.
        if pin and rules_by_name()[pin].matches(node) and not isinstance(result, nodes.Realized):
            pin = None
        sequel = rule.sequel(node, decision.choice)
        return self.expand(result, site, pin, iter(sequel) if sequel else None)

    def codelet(self, leaf: Formula, site: Site, decision: Decision | None = None) -> Formula:
        """Breaks a small transform down for straight-line code. The first site where it stands decides."""
        if leaf not in self.codelets:
            parts = 2 if isinstance(leaf, DFT) and not site.modulus else site.parts
            is_inner, site = site.in_codelet, site._replace(parts=parts, radix=None, in_codelet=True)
            result = leaf
            if decision := decision or self.decide(leaf, site, None):
                step, transforms = _codelet_step(leaf, decision)
                self.codelet_steps.append(step._replace(is_settled=is_inner))
                result = _codelet_formula(step.after, tuple((t, self.codelet(t, site)) for t in transforms))
            self.codelets[leaf] = result
        return self.codelets[leaf]

    def _inside(
        self, node: Formula, site: Site, pin: Pin, settled: Iterator[Decision | None] | None
    ) -> Formula:
        match node:
            case FastTransform():
                self.codelet(node, site)
            case nodes.Tensor(factors):
                children = []
                for i, factor in enumerate(factors):
                    outer, inner = prod(a.cols for a in factors[:i]), prod(a.rows for a in factors[i + 1 :])
                    within = site._replace(outer=site.outer * outer, inner=site.inner * inner)
                    children.append(self.expand(factor, within, pin, settled))
                return _rebuilt(node, children)
            case nodes.RC():
                site = site._replace(parts=2, inner=site.inner * site.parts)
            case nodes.Modulo(_, modulus, extended):
                site = site.under(modulus, 1 + extended)
            case nodes.Diag(entries):
                return replace(node, entries=self._vector(entries, site))
            case SlidingProduct():
                return node.with_lists(lambda taps: self._vector(taps, site))
        return _rebuilt(node, [self.expand(child, site, pin, settled) for child in node.children])

    def _vector(self, vector: Vector, site: Site) -> Vector:
        if not is_computed(vector, site.machine):
            return vector
        if isinstance(vector, Residues):
            return replace(vector, operand=self._vector(vector.operand, site.under(vector.modulus, 1)))
        assert isinstance(vector, Applied)
        alone = Site(site.machine, parts_of(vector, site.modulus, site.parts), fills_table=True)
        # How a table is prepared is no part of the kernel's derivation.
        matrix = replace(self, steps=[]).expand(vector.matrix, alone, None)
        return Applied(matrix, self._vector(vector.operand, alone))


# The planner meets the same codelets in every plan that it weighs.
@lru_cache(maxsize=1024)
def _codelet_step(leaf: Formula, decision: Decision) -> tuple[RuleStep, list[Formula]]:
    result = rules_by_name()[decision.rule].rewrite(leaf, decision.choice)
    transforms: list[Formula] = [t for t in walk(result) if isinstance(t, FastTransform) and t != leaf]
    return RuleStep(decision.rule, decision.choice, leaf, result), transforms


@lru_cache(maxsize=1024)
def _codelet_formula(formula: Formula, codelets: tuple[tuple[Formula, Formula], ...]) -> Formula:
    return substitute(formula, dict(codelets))


def _rebuilt(node: Formula, children: list[Formula]) -> Formula:
    if all(new is old for new, old in zip(children, node.children, strict=True)):
        return node
    return _REBUILD[type(node)](*children) if type(node) in _REBUILD else node.with_children(children)

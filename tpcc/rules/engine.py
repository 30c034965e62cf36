"""Applies rules to a formula until only leaves that lowering can take are left, and records the tree of them.

Each node that has rules takes the first decision that it finds among these:

1. the one that a plan gives for its path;
2. the one that its parent's choice settles, as the radices (4, 8, 2) of F(64) settle those of its F(16);
3. the one that `decide` makes, which is usually the planner.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from math import prod
from typing import NamedTuple

from tpcc import limits
from tpcc.errors import Error
from tpcc.formula import build, nodes
from tpcc.formula.dataflow import Dataflow, Elementwise, Reduce
from tpcc.formula.inspection import substitute, walk
from tpcc.formula.nodes import Formula
from tpcc.formula.transforms import DFT, FastTransform, SlidingProduct, Transform
from tpcc.formula.transforms.defined import Defined
from tpcc.formula.vectors import Applied, Residues, Vector
from tpcc.kernel.written_rules import Bindings
from tpcc.rules.choices import Choice, Decision
from tpcc.rules.lists import is_computed, list_parts
from tpcc.rules.paths import Children, Path, codelet_path, path_text
from tpcc.rules.registry import Site, has_rules, rules_by_name, rules_for
from tpcc.rules.site import Written
from tpcc.rules.written import rule_at, site_below, suits
from tpcc.syntax.element_types import check_range

Pin = str | None
"""The algorithm that the user named, if any. Once a node that it matches is rewritten, it is None below."""
Decide = Callable[[Formula, Site, Pin], Decision | None]

_REBUILD: dict[type, Callable[..., Formula]] = {
    nodes.Compose: build.compose,
    nodes.Tensor: build.tensor,
    nodes.DirectSum: build.direct_sum,
}
# The leaves that do arithmetic. The other leaves only move data.
_COMPUTING = (
    Transform,
    nodes.Diag,
    nodes.Twiddle,
    nodes.Mat,
    nodes.ParamMatrix,
    nodes.Ones,
    Elementwise,
    Reduce,
)
# Deeper than this in a recursion, a part is assumed to have enough copies for their loop to fill the lanes.
_DEPTH_WITH_MANY_PARTS = 3
# This stops written rules that never end. The survey finds most of them earlier, but a search may take a
# choice that the survey left out.
_LONGEST_PATH = 2 * limits.RULE_DEPTH


class Occurrence(NamedTuple):
    node: Formula
    site: Site
    pin: Pin


class Given(NamedTuple):
    """The decisions of a plan."""

    decisions: Mapping[Path, Decision] = {}
    check: Callable[[str, Occurrence, Decision], None] = lambda *_: None
    """Sees each decision, with its path, before it is used, unless the parent's choice settles the same."""


NO_PLAN = Given()


class Visit(NamedTuple):
    """A node that has rules, and what became of it."""

    occurrence: Occurrence
    decision: Decision | None
    is_settled: bool = False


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
        if isinstance(self.choice, Bindings):
            return self.choice.text
        return rules_by_name()[self.rule].note(self.before, self.choice)


@dataclass
class Engine:
    decide: Decide
    given: Given = NO_PLAN
    names_leaves: bool = False
    """Whether to set `origin`, on each leaf that does arithmetic, to the leaf's path."""
    visits: dict[Path, Visit] = field(default_factory=dict)
    """The tree, parents first."""
    steps: list[RuleStep] = field(default_factory=list)
    """The rewrites of what acts on x. How a table is prepared is no part of the kernel's derivation."""
    codelets: dict[Formula, Formula] = field(default_factory=dict)
    """For each transform that is left as a leaf, the formula of its straight-line code."""
    codelet_steps: list[RuleStep] = field(default_factory=list)
    _children: dict[Path, Children] = field(default_factory=dict)
    _parts_of_recursions: dict[Occurrence, Formula] = field(default_factory=dict)

    def expanded(
        self, formula: Formula, site: Site, pin: Pin, parent: Path = (), finds_banks: bool = True
    ) -> Formula:
        """The formula after all its rewrites.

        A stream only breaks down into simpler streams. The caller expands their matrices afterwards.
        """
        formula = self._normalized(formula, site)
        if finds_banks:
            formula = _with_banks_marked(formula)
        return self._expand(Occurrence(formula, site, pin), self._children_of(parent))

    def applied(self, node: Formula, decision: Decision, site: Site, pin: Pin) -> Formula:
        """Like `expanded`, but the caller gives the decision for the top node."""
        path = (self._children_of(()).next_name(node),)
        return self._apply(Visit(Occurrence(node, site, pin), decision), path)

    def rewritten(self, occurrence: Occurrence, decision: Decision) -> Formula:
        node, site, _pin = occurrence
        result = rule_at(decision.rule, node, site).rewrite(node, decision.choice)
        is_from_text = isinstance(decision.choice, Bindings) or isinstance(node, Defined)
        if not is_from_text:
            return result
        if not suits(result, site):
            cause = f"the rule {decision.rule} has complex factors here, but the data is real"
            raise Error(cause, node.place)
        if site.arithmetic.has_complex_numbers:
            check_range(result, site.machine.dtype, node.place)
        # The result was written by hand, so it is normalized like the kernel's own formula.
        return self._normalized(result, site)

    def _children_of(self, parent: Path) -> Children:
        return self._children.setdefault(parent, Children(parent))

    def _normalized(self, formula: Formula, site: Site) -> Formula:
        """Applies the identities that only ever shorten a formula."""
        # A stream's rules look at its matrix as the user wrote it.
        if not formula.children or isinstance(formula, nodes.Stream):
            return formula
        formula = _rebuilt(formula, [self._normalized(child, site) for child in formula.children])
        while step := _shortening(formula, site):
            self.steps.append(step)
            formula = step.after
        return formula

    def _expand(self, occurrence: Occurrence, siblings: Children) -> Formula:
        node = occurrence.node
        if not has_rules(node):
            return self._named(self._inside(occurrence, siblings), siblings)
        name = siblings.next_name(node)
        path = (*siblings.parent, name)
        settled = siblings.settled.get(name)
        # If the parent's choice settles its transforms, the tensor products around them stay as they are.
        is_settled_loop = bool(siblings.settled) and isinstance(node, nodes.Tensor)
        if occurrence.site.written.entered and isinstance(node, Transform) and not settled:
            return self._part_of_recursion(occurrence, path, siblings)
        visit = self._visit(occurrence, path, settled, is_open=not is_settled_loop)
        return self._outcome(visit, path, siblings)

    def _outcome(self, visit: Visit, path: Path, siblings: Children) -> Formula:
        if visit.decision:
            return self._apply(visit, path)
        node = visit.occurrence.node
        if isinstance(node, nodes.FilterBank):
            # Its factors keep the paths that they would have without the mark.
            return self._expand(visit.occurrence._replace(node=node.operand), siblings)
        return self._with_origin(self._inside(visit.occurrence, siblings), path)

    def _part_of_recursion(self, occurrence: Occurrence, path: Path, siblings: Children) -> Formula:
        """Below a written rule, equal transforms get the first one's expansion, and so share their code."""
        node, site, pin = occurrence
        key = Occurrence(node, site._replace(outer=1), pin)
        if key in self._parts_of_recursions:
            return self._parts_of_recursions[key]
        if len(path) > _DEPTH_WITH_MANY_PARTS:
            site = site._replace(outer=max(site.outer, site.machine.lanes))
        visit = self._visit(Occurrence(node, site, pin), path, settled=None, is_open=True)
        result = self._outcome(visit, path, siblings)
        # A leaf is not remembered. It is quick to decide again, and its pass then gets a name of its own.
        if result.children:
            self._parts_of_recursions[key] = result
        return result

    def _visit(self, occurrence: Occurrence, path: Path, settled: Decision | None, is_open: bool) -> Visit:
        """Finds the node's decision, and records it. `decide` is asked only if `is_open` is true."""
        given = self.given.decisions.get(path)
        if given and given != settled:
            self.given.check(path_text(path), occurrence, given)
            visit = Visit(occurrence, given)
        elif settled:
            visit = Visit(occurrence, settled, is_settled=True)
        elif is_open:
            visit = Visit(occurrence, self.decide(*occurrence))
        else:
            # Nothing was up for decision, so the tree gets no entry.
            return Visit(occurrence, None)
        self.visits[path] = visit
        return visit

    def _apply(self, visit: Visit, path: Path) -> Formula:
        node, site, pin = visit.occurrence
        decision = visit.decision
        assert decision
        if site.written.entered and len(path) > _LONGEST_PATH:
            raise Error(f"the rules {' and '.join(sorted(site.written.entered))} never end", node.place)
        rule = rule_at(decision.rule, node, site)
        result = self.rewritten(visit.occurrence, decision)
        is_leaf = result == node
        can_be_pinned = bool(rule.applies_to)
        is_worth_telling = not is_leaf or can_be_pinned or isinstance(node, nodes.Stream)
        if is_worth_telling and not site.fills_table:
            self.steps.append(RuleStep(rule.name, decision.choice, node, result, visit.is_settled))
        if is_leaf:
            return self._with_origin(self._inside(visit.occurrence, Children(path)), path)
        # A rewrite that only changes the field chooses no algorithm, so the pin still holds below it.
        changes_field = isinstance(result, nodes.Realized)
        is_pin_spent = pin and rules_by_name()[pin].matches(node) and not changes_field
        pin_below = None if is_pin_spent else pin
        # A fresh count gives the settled children the names that `_expand` will give them.
        names = Children()
        settled = {names.next_name(child): made for child, made in rule.settles(node, decision.choice)}
        below = site_below(node, rule, result, site)
        if isinstance(decision.choice, Bindings) or isinstance(node, Defined):
            result = _with_banks_marked(result)
        return self._expand(Occurrence(result, below, pin_below), Children(path, settled=settled))

    def _inside(self, occurrence: Occurrence, siblings: Children) -> Formula:
        """The node stays, and whatever it holds is expanded."""
        node, site, pin = occurrence
        match node:
            case FastTransform():
                # The node stays a leaf. Its straight-line code is kept in `codelets`.
                self.codelet(node, site)
                return node
            case SlidingProduct():
                return node.with_lists(lambda taps: self._list(taps, site, siblings))
            case nodes.Diag(entries):
                return replace(node, entries=self._list(entries, site, siblings))
            case nodes.Tensor():
                places = zip(node.operands, _sites_of_factors(node, site), strict=True)
                factors = [self._expand(Occurrence(factor, place, pin), siblings) for factor, place in places]
                return _rebuilt(node, factors)
            case nodes.Stream():
                return node
        within = _site_of_children(node, site)
        children = [self._expand(Occurrence(child, within, pin), siblings) for child in node.children]
        return _rebuilt(node, children)

    def _list(self, vector: Vector, site: Site, siblings: Children) -> Vector:
        """Expands the matrices in a list that the C computes."""
        if not is_computed(vector, site.machine):
            return vector
        if isinstance(vector, Residues):
            operand = self._list(vector.operand, site.under(vector.modulus, parts=1), siblings)
            return replace(vector, operand=operand)
        assert isinstance(vector, Applied)
        alone = Site(site.machine, list_parts(vector, site.arithmetic, site.parts), fills_table=True)
        alone = alone._replace(written=site.written._replace(allowed=frozenset()))
        matrix = self._expand(Occurrence(vector.matrix, alone, None), siblings.in_tables())
        return Applied(matrix, self._list(vector.operand, alone, siblings))

    def _needs_origin(self, node: Formula) -> bool:
        return self.names_leaves and isinstance(node, _COMPUTING)

    def _named(self, node: Formula, siblings: Children) -> Formula:
        """Sets the origin of a node without rules. If it needs none, it takes no name among its siblings."""
        if not self._needs_origin(node):
            return node
        return self._with_origin(node, (*siblings.parent, siblings.next_name(node)))

    def _with_origin(self, node: Formula, path: Path) -> Formula:
        return replace(node, origin=path_text(path)) if self._needs_origin(node) else node

    def codelet(self, leaf: FastTransform, site: Site, decision: Decision | None = None) -> Formula:
        """Breaks a small transform down for straight-line code. Later sites reuse the first site's result."""
        if leaf in self.codelets:
            return self.codelets[leaf]
        is_in_larger_codelet = site.in_codelet
        if isinstance(leaf, DFT) and site.packs_reals:
            site = site.as_complex
        site = site._replace(
            radix=None, in_codelet=True, written=Written(site.written.book, site.written.allowed)
        )
        path = codelet_path(leaf)
        if decision is None:
            visit = self._visit(Occurrence(leaf, site, pin=None), path, settled=None, is_open=True)
            decision = visit.decision
        result: Formula = leaf
        if decision:
            step, smaller = _codelet_step(leaf, rule_at(decision.rule, leaf, site).rewrite, decision)
            self.codelet_steps.append(step._replace(is_settled=is_in_larger_codelet))
            replacements = tuple((each, self.codelet(each, site)) for each in smaller)
            result = _codelet_formula(step.after, replacements)
        self.codelets[leaf] = result
        return result


def _with_banks_marked(formula: Formula) -> Formula:
    if not any(isinstance(term, SlidingProduct) for term in walk(formula)):
        return formula
    from tpcc.rules.banks.finding import with_banks_marked

    return with_banks_marked(formula)


def _shortening(formula: Formula, site: Site) -> RuleStep | None:
    """The first choice of the first normalizing rule that applies."""
    for rule in rules_for(formula):
        if rule.use == "normalize":
            for choice in rule.choices(formula, site):
                return RuleStep(rule.name, choice, formula, rule.rewrite(formula, choice))
    return None


def _site_of_children(node: Formula, site: Site) -> Site:
    match node:
        case nodes.RC():
            # On complex data, RC acts on the real and the imaginary parts alike, as if it had a factor I(2).
            return site._replace(parts=2, inner=site.inner * site.parts)
        case nodes.Modulo(_, modulus, extended):
            return site.under(modulus, parts=2 if extended else 1)
        case Dataflow():
            return site._replace(outer=site.outer * node.outer, inner=site.inner * node.inner)
        case _:
            return site


def _sites_of_factors(node: nodes.Tensor, site: Site) -> list[Site]:
    """The factors act from the right. So in A ⊗ B ⊗ C, the site of B is I(A.cols) ⊗ B ⊗ I(C.rows)."""
    sites = []
    for i in range(len(node.operands)):
        outer = prod(factor.cols for factor in node.operands[:i])
        inner = prod(factor.rows for factor in node.operands[i + 1 :])
        sites.append(site._replace(outer=site.outer * outer, inner=site.inner * inner))
    return sites


# The planner meets the same codelets in every plan that it weighs.
@lru_cache(maxsize=1024)
def _codelet_step(
    leaf: Formula, rewrite: Callable[[Formula, Choice], Formula], decision: Decision
) -> tuple[RuleStep, list[FastTransform]]:
    """The step, and the smaller transforms in its result."""
    result = rewrite(leaf, decision.choice)
    smaller = [term for term in walk(result) if isinstance(term, FastTransform) and term != leaf]
    return RuleStep(decision.rule, decision.choice, leaf, result), smaller


@lru_cache(maxsize=1024)
def _codelet_formula(formula: Formula, codelets: tuple[tuple[Formula, Formula], ...]) -> Formula:
    return substitute(formula, dict(codelets))


def _rebuilt(node: Formula, children: list[Formula]) -> Formula:
    """The node with new children. If a child has changed, a product or a direct sum is simplified again."""
    pairs = list(zip(children, node.children, strict=True))
    if all(new is old for new, old in pairs):
        return node
    # Children may be equal and yet new, since `origin` is not compared.
    if type(node) in _REBUILD and any(new != old for new, old in pairs):
        return _REBUILD[type(node)](*children)
    return node.with_children(children)

"""Applies the written rules of a file and of the prelude to nodes. `Book` is the planner's `RuleBook`.

To survey a node is to list its rewrites, and to follow each of them down to the leaves. That shows that the
rules end. A survey does not check that they are true.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

from tpcc.errors import Error, Place
from tpcc.formula import structure
from tpcc.formula.inspection import map_params, outermost_transforms, walk
from tpcc.formula.nodes import Formula
from tpcc.formula.transforms.defined import Defined
from tpcc.formula.vectors import Param
from tpcc.immutable import immutable
from tpcc.kernel.written_rules import DEFINITION, Bindings, Rewrite, WrittenRule
from tpcc.syntax import algebra, tree
from tpcc.syntax.evaluator import Evaluator
from tpcc.syntax.prelude import LABEL, prelude, prelude_rules
from tpcc.syntax.rulebook.calls import Calls, KnownCall
from tpcc.syntax.rulebook.checks import RuleChecker, spread
from tpcc.syntax.rulebook.endings import OpenRewrite, OpenRewrites
from tpcc.syntax.rulebook.heads import Arguments, Function, Head, call_of_node, fullest, read_head
from tpcc.syntax.rulebook.nodes import Nodes
from tpcc.syntax.values import Matrix, Value, size_text

# Once a rule's choices for a node have taken this many steps to evaluate, the survey skips the other choices.
_STEPS_FOR_CHOICES = 1_000_000


@cache
def prelude_heads() -> list[Head]:
    return [read_head(rule, prelude().get(rule.symbol), frozenset()) for rule in prelude_rules()]


class Book:
    def __init__(self, script: Evaluator, heads: Sequence[Head]) -> None:
        self.modulus = script.context.modulus
        self.heads = heads
        self._symbols = {head.function.name for head in heads if head.matches_nodes}
        self.calls = Calls(script, self._heads, partial(self.intercepted, is_in_script=False))
        self.checker = RuleChecker(self.calls, self.modulus, self._call)
        self._nodes = Nodes(self.calls, self.checker, partial(_Link, self))
        self._calls_of_nodes: dict[Formula, KnownCall | None] = {}
        self._fitted: dict[tuple[Formula, str, Bindings], Formula | None] = {}
        """By node, rule and choice, what `_fitted_to` has returned."""
        self._nesting = OpenRewrites()
        self.surveys: dict[Formula, list[Rewrite]] = {}
        """The rewrites of each surveyed node. A node comes after the nodes that its rewrites lead to."""

    @property
    def rules(self) -> list[WrittenRule]:
        """The file's own rules, without those of the prelude."""
        return [head.written for head in self.heads]

    def _heads(self, function: Function) -> list[Head]:
        is_in_prelude = isinstance(function, tree.FunctionDefinition) and function.place.file == LABEL
        heads = [*prelude_heads(), *self.heads] if is_in_prelude else self.heads
        return [head for head in heads if head.function is function]

    def intercepted(
        self,
        function: Function,
        given: Arguments,
        later: frozenset[str],
        place: Place,
        is_in_script: bool = True,
    ) -> Value | None:
        """The node for a call that a rule's left side matches. None means: evaluate the call as usual."""
        function = fullest(function)
        # No `Defined` node is needed if there are no rules, or if they all match a built-in node like F(n).
        if all(head.matches_nodes for head in self._heads(function)):
            return None
        call = self.calls.paid_call(function, given, later, place)
        # The same test again, for only the rules that match these arguments.
        if all(head.matches_nodes for head, _ in call.heads.values()):
            return None
        made = self._nodes.node(call, is_in_script)
        # Equal calls share a node. But an error about this call, such as a missing inverse, must point here.
        return replace(made, formula=replace(made.formula, place=place)) if is_in_script else made

    def call_of(self, node: Formula) -> KnownCall | None:
        if isinstance(node, Defined):
            assert isinstance(node.call, _Link)
            return node.call.call
        if node.symbol not in self._symbols:
            return None
        if node not in self._calls_of_nodes:
            written = call_of_node(node)
            place = node.place or self.heads[0].rule.place
            self._calls_of_nodes[node] = self.calls.call(*written, frozenset(), place) if written else None
        return self._calls_of_nodes[node]

    def rules_for(self, node: Formula) -> list[WrittenRule]:
        call = self.call_of(node)
        heads = [head for head, _ in call.heads.values()] if call else []
        # A call such as F(8, norm="ortho") has its own node, and the plain F(8) inside it has another.
        if isinstance(node, Defined):
            return [head.written for head in heads if not head.matches_nodes]
        return [head.written for head in heads if head.matches_nodes]

    def choices(self, rule: str, node: Formula) -> list[Bindings]:
        return list(self.calls.choices(self._call(node), rule))

    def _call(self, node: Formula) -> KnownCall:
        call = self.call_of(node)
        assert call, "it is a node that rules apply to"
        return call

    def surveyed(self, node: Formula) -> list[Rewrite]:
        call = self._call(node)
        self._nesting.admit(node, max(node.shape), call)
        if node not in self.surveys:
            self.surveys[node] = [*self._surveyed_rules(node, call), *self._surveyed_body(node, call)]
        return self.surveys[node]

    def _surveyed_rules(self, node: Formula, call: KnownCall) -> Iterator[Rewrite]:
        for rule in self.rules_for(node):
            # Evaluate the results first, and survey them later. The surveys' steps then do not count here.
            at_start = self.calls.steps_left
            results = []
            for choice in spread(self.choices(rule.name, node)):
                if result := self.unchecked(rule.name, node, choice):
                    results.append(Rewrite(rule.name, choice, result))
                if at_start - self.calls.steps_left > _STEPS_FOR_CHOICES:
                    break
            for rewrite in results:
                self._survey_inside(node, call, rewrite)
            yield from results

    def _surveyed_body(self, node: Formula, call: KnownCall) -> Iterator[Rewrite]:
        if not isinstance(node, Defined) or not self._has_body(node):
            return
        rewrite = Rewrite(DEFINITION, Bindings(), self.expansion(node))
        # The survey follows a body only if all its transforms are smaller than the node. For any other body,
        # the engine makes sure that the rewriting ends.
        if all(max(inner.shape) < max(node.shape) for inner in outermost_transforms(rewrite.result)):
            self._survey_inside(node, call, rewrite)
            yield rewrite
        else:
            yield rewrite._replace(result=node.meaning)

    def _survey_inside(self, node: Formula, call: KnownCall, rewrite: Rewrite) -> None:
        with self._nesting.inside(OpenRewrite(node, max(node.shape), call, rewrite.rule, rewrite.choice)):
            for inner in outermost_transforms(rewrite.result):
                if self.rules_for(inner):
                    self.surveyed(inner)

    def checked(self, rule: str, node: Formula, choice: Bindings) -> Formula:
        call = self._call(node)
        result = self.unchecked(rule, node, choice)
        if result is None:
            raise Error(f"the rule {rule} does not suit {call.text_with(choice)} here", node.place)
        self._survey_inside(node, call, Rewrite(rule, choice, result))
        real = frozenset(name for name, param in _params(node).items() if param.kind == "real")
        self.checker.check(call, rule, choice, self._unchanged(node, call), real)
        return result

    def _unchanged(self, node: Formula, call: KnownCall) -> Formula:
        """The meaning of the call itself. For transpose(Haar(8)), it is that of Haar(8)."""
        if not isinstance(node, Defined):
            return node
        made = self._nodes.node(call, is_in_script=False).formula
        assert isinstance(made, Defined)
        return made.meaning

    def unchecked(self, rule: str, node: Formula, choice: Bindings) -> Formula | None:
        if (node, rule, choice) not in self._fitted:
            call = self._call(node)
            right = self.calls.result(call, rule, choice)
            left = self._unchanged(node, call)
            if right.formula.shape != left.shape:
                sizes = f"the left side is {size_text(left)} and the right side is {size_text(right.formula)}"
                place = call.heads[rule][0].written.place
                raise Error(f"the rule {rule} is false for {call.text_with(choice)}: {sizes}", place)
            self._fitted[node, rule, choice] = self._fitted_to(node, right)
        return self._fitted[node, rule, choice]

    def _fitted_to(self, node: Formula, matrix: Matrix) -> Formula | None:
        """Gives a right side the node's changes, such as a transposition, and the kinds of the node's params.

        Returns None if a needed inverse is missing, or if the right side has a param that the node lacks.
        """
        for change in node.changes if isinstance(node, Defined) else ():
            if change != "inverse":
                changed = structure.transpose if change == "transpose" else structure.conj
                matrix = replace(matrix, formula=changed(matrix.formula))
                continue
            try:
                with self.calls.evaluator(frozenset()) as evaluator:
                    matrix = algebra.inverse(evaluator.context, matrix)
            except Error:
                return None
        if not matrix.origin.params:
            return matrix.formula
        known = _params(node)
        if not _params(matrix.formula).keys() <= known.keys():
            return None
        return map_params(matrix.formula, lambda param: _of_kind(param, known[param.name]))

    def _has_body(self, node: Defined) -> bool:
        """Whether the function's body is an algorithm that the planner can weigh.

        False if the definition is too large. Also false for an inverse, which would need elimination.
        """
        return self._call(node) not in self._nodes.by_rule and "inverse" not in node.changes

    def expansion(self, node: Defined) -> Formula:
        call = self._call(node)
        if not self._has_body(node):
            return node.meaning
        if (node, DEFINITION, Bindings()) not in self._fitted:
            self._fitted[node, DEFINITION, Bindings()] = self._fitted_to(node, self.calls.body(call))
        return self._fitted[node, DEFINITION, Bindings()] or node.meaning

    def factored(self, node: Defined) -> Formula:
        for rewrite in self.surveyed(node):
            if rewrite.rule != DEFINITION:
                return self.checked(rewrite.rule, node, rewrite.choice)
        return self.expansion(node)


@immutable
class _Link:
    """What a `Defined` node keeps of the book and of its call."""

    book: Book
    call: KnownCall

    def expansion(self, node: Defined) -> Formula:
        return self.book.expansion(node)

    def factored(self, node: Defined) -> Formula:
        return self.book.factored(node)


def _params(formula: Formula) -> dict[str, Param]:
    return {term.name: term for term in walk(formula) if isinstance(term, Param)}


def _of_kind(param: Param, like: Param) -> Param:
    """Gives `param` the kind of `like`, which the kernel's dtype has already made real or complex."""
    return replace(param, kind=like.kind, conjugated=param.conjugated and like.kind != "real")

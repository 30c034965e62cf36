"""Makes the node for a call of a function that has rules, such as Haar(65536).

The planner expands the node later. But the node needs a formula at once, for its size and for `verify`. That
formula is its meaning: the function's whole definition, with no rule used in it. A definition may be a dense
matrix, and so be too large. The meaning is then a rule's result, once that rule is checked at smaller sizes.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

from tpcc import limits
from tpcc.errors import Error
from tpcc.formula.inspection import is_real
from tpcc.formula.nodes import Compose, Formula
from tpcc.formula.transforms.defined import Defined, Expander
from tpcc.kernel.written_rules import DEFINITION, Bindings
from tpcc.syntax.rulebook.calls import UNPRINTED, Calls, KnownCall
from tpcc.syntax.rulebook.checks import RuleChecker
from tpcc.syntax.rulebook.endings import OpenRewrite, OpenRewrites
from tpcc.syntax.values import Matrix, Origin

# The limit on evaluation steps for the definition of a call that only a rule has made. It is low because a
# recursion makes many such calls.
_STEPS_INSIDE_A_RULE = 300_000
# The limit for a function whose rules are all in the prelude. Those rules need no definition for a check.
_STEPS_IN_THE_PRELUDE = 50_000


class Nodes:
    def __init__(self, calls: Calls, checker: RuleChecker, expander: Callable[[KnownCall], Expander]) -> None:
        self._calls, self._checker, self._expander = calls, checker, expander
        self._made: dict[KnownCall, Matrix] = {}
        self._look_alikes: Counter[Defined] = Counter()
        self._nesting = OpenRewrites()
        self.by_rule: set[KnownCall] = set()
        """The calls whose meaning is a rule's result."""

    def node(self, call: KnownCall, is_in_script: bool) -> Matrix:
        """`is_in_script` is true if a statement of the file made the call, and false if a rule made it."""
        if call not in self._made:
            # In V(n, g), the root g may grow while n shrinks. That is no sign of an endless rule.
            # So if any argument shrinks, the call counts as size 0, which passes the test for growth.
            shrinks = any(map(call.has_a_smaller_argument, self._nesting.calls))
            self._nesting.admit(call, 0 if shrinks else call.size, call)
            meaning = self._meaning(call, is_in_script)
            name, expander = call.function.name, self._expander(call)
            node = Defined(name, call.shown, meaning.formula, call=expander, place=call.place)
            # The node counts as one symbol in the formula's size, since equal calls are planned once.
            self._made[call] = replace(meaning, formula=self._told_apart(node), nodes=1)
        elif is_in_script and call in self.by_rule:
            # If a rule made this call first, its definition was tried with the lower limit on steps.
            # Try again with the higher limit, so that the checks can compare with the definition.
            self._calls.definition(call, _steps_for(call, is_in_script))
        return self._made[call]

    def _told_apart(self, node: Defined) -> Defined:
        """Two calls may be the same matrix and print alike, but have different rewrites.

        Equal nodes would share their rewrites. So the second call prints its "..." as "...2".
        """
        self._look_alikes[node] += 1
        if self._look_alikes[node] == 1:
            return node
        numbered = f"{UNPRINTED}{self._look_alikes[node]}"
        return replace(node, shown=tuple(numbered if each == UNPRINTED else each for each in node.shown))

    def _meaning(self, call: KnownCall, is_in_script: bool) -> Matrix:
        if definition := self._calls.definition(call, _steps_for(call, is_in_script)):
            return definition
        if by_rule := self._by_rule(call):
            self.by_rule.add(call)
            return by_rule
        # The body may still be small enough, if it calls other functions that have rules.
        with self._nesting.inside(OpenRewrite(call, call.size, call, DEFINITION, Bindings())):
            body = self._calls.body(call)
        call.definition = body
        return body

    def _by_rule(self, call: KnownCall) -> Matrix | None:
        """The result of the first choice of the first rule that applies, or None if no rule applies.

        If the function is real, the rules with a real result come first.
        """
        firsts = []
        for rule in call.heads:
            if choices := self._calls.choices(call, rule):
                choice = next(iter(choices))
                with self._nesting.inside(OpenRewrite(call, call.size, call, rule, choice)):
                    firsts.append((rule, choice, self._calls.result(call, rule, choice)))
        if not firsts:
            return None
        # This call's definition is too large, so a smaller one has to show whether the function is complex.
        _, _, first_result = firsts[0]
        is_complex = (self._smaller_definition(call) or first_result).origin.is_complex
        fitting = [
            (rule, choice, each) for rule, choice, each in firsts if is_complex or is_real(each.formula)
        ]
        rule, choice, result = (fitting or firsts)[0]
        if _factors_in_a_row(result.formula) > limits.FORMULA_NODES:
            cause = f"by the rule {rule}, {call.text} is a product of over {limits.FORMULA_NODES:,} factors"
            raise Error(cause, call.heads[rule][0].written.place, "does it call itself twice in one product?")
        real_params = frozenset() if is_complex else result.origin.params
        self._checker.check(call, rule, choice, result.formula, real_params)
        # What a rule uses does not change a kernel's default dtype.
        return replace(result, origin=Origin(result.origin.params, is_complex))

    def _smaller_definition(self, call: KnownCall) -> Matrix | None:
        for smaller in self._checker.smaller_calls(call):
            try:
                if definition := self._calls.definition(smaller, _STEPS_IN_THE_PRELUDE):
                    return definition
            except Error:
                continue
        return None


def _steps_for(call: KnownCall, is_in_script: bool) -> int:
    """How many steps the evaluation of the call's definition may take."""
    if all(head.is_in_prelude for head, _ in call.heads.values()):
        return _STEPS_IN_THE_PRELUDE
    return limits.STEPS if is_in_script else _STEPS_INSIDE_A_RULE


@lru_cache(maxsize=1 << 12)
def _factors_in_a_row(formula: Formula) -> int:
    """The most factors that one element goes through. Unlike blocks side by side, they cannot share code."""
    if isinstance(formula, Defined):
        return _factors_in_a_row(formula.meaning)
    counts = [_factors_in_a_row(child) for child in formula.children]
    return sum(counts) if isinstance(formula, Compose) else max(counts, default=1)

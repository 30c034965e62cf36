"""Makes the node for a call of a function that has rules, such as Haar(65536).

The planner expands the node later. But it needs a meaning at once, for its size and for `verify`. That is the
function's whole definition, with no rule used in it. A definition may be a dense matrix, and so be too large.
The meaning is then a rule's result, once that rule has been checked at smaller sizes.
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

# The steps for the definition of a call that only a rule has led to. A recursion has many such calls.
_STEPS_INSIDE_A_RULE = 300_000
# And for a function whose rules are all the prelude's, which need no check.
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
        """`is_in_script` if a statement has led to the call, and not a rule."""
        if call not in self._made:
            # In V(n, g), the root g may grow while n shrinks. That is no sign of an endless rule.
            shrinks = any(map(call.has_a_smaller_argument, self._nesting.calls))
            self._nesting.admit(call, 0 if shrinks else call.size, call)
            meaning = self._meaning(call, is_in_script)
            name, expander = call.function.name, self._expander(call)
            node = Defined(name, call.shown, meaning.formula, call=expander, place=call.place)
            # It counts as one symbol, since equal calls are planned once.
            self._made[call] = replace(meaning, formula=self._told_apart(node), nodes=1)
        elif is_in_script and call in self.by_rule:
            # A rule led to it first, so its definition had fewer steps. If found now, it serves the checks.
            self._calls.definition(call, _steps_for(call, is_in_script))
        return self._made[call]

    def _told_apart(self, node: Defined) -> Defined:
        """Two calls may be the same matrix and print alike, but have different rewrites.

        Equal nodes would share those. So the second call prints its "..." as "...2".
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
        """The first choice of the first rule that applies. A real function prefers a real result."""
        firsts = []
        for rule in call.heads:
            if choices := self._calls.choices(call, rule):
                choice = next(iter(choices))
                with self._nesting.inside(OpenRewrite(call, call.size, call, rule, choice)):
                    firsts.append((rule, choice, self._calls.result(call, rule, choice)))
        if not firsts:
            return None
        is_complex = (self._smaller_definition(call) or firsts[0][2]).origin.is_complex
        fitting = [first for first in firsts if is_complex or is_real(first[2].formula)]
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
    """How many steps its definition may take."""
    if all(head.is_in_prelude for head, _ in call.heads.values()):
        return _STEPS_IN_THE_PRELUDE
    return limits.STEPS if is_in_script else _STEPS_INSIDE_A_RULE


@lru_cache(maxsize=1 << 12)
def _factors_in_a_row(formula: Formula) -> int:
    """The most that one element goes through. Unlike parts that lie side by side, these cannot share code."""
    if isinstance(formula, Defined):
        return _factors_in_a_row(formula.meaning)
    counts = [_factors_in_a_row(child) for child in formula.children]
    return sum(counts) if isinstance(formula, Compose) else max(counts, default=1)

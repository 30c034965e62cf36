"""Makes the node for a call of a function that has rules, such as Haar(65536).

The planner expands the node later. But it needs a meaning at once, for its size and for `verify`. That is the
function's whole definition, with no rule used in it. A definition may be a dense matrix, and so be too large.
The meaning is then a rule's result, once that rule has been checked at smaller sizes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from tpcc import limits
from tpcc.errors import Error
from tpcc.formula.inspection import is_real
from tpcc.formula.transforms.defined import Defined, Expander
from tpcc.kernel.written_rules import DEFINITION, Bindings
from tpcc.syntax import algebra
from tpcc.syntax.rulebook.calls import Calls, KnownCall
from tpcc.syntax.rulebook.checks import RuleChecker
from tpcc.syntax.rulebook.endings import OpenRewrite, OpenRewrites
from tpcc.syntax.values import Matrix, Origin

# The steps for the definition of a call that only a rule has led to. A recursion has many such calls.
_STEPS_INSIDE_A_RULE = 300_000
# And for a function whose rules are all the prelude's, which need no check.
_STEPS_IN_THE_PRELUDE = 50_000
# A definition with more nodes would leave no room in the formulas that it is a part of.
_MOST_NODES = limits.FORMULA_NODES // 10


class Nodes:
    def __init__(self, calls: Calls, checker: RuleChecker, expander: Callable[[KnownCall], Expander]) -> None:
        self._calls, self._checker, self._expander = calls, checker, expander
        self._made: dict[KnownCall, Matrix] = {}
        self._nesting = OpenRewrites()
        self.by_rule: set[KnownCall] = set()
        """The calls whose meaning is a rule's result."""

    def node(self, call: KnownCall, is_in_script: bool) -> Matrix:
        """`is_in_script` if a statement has led to the call, and not a rule."""
        if call not in self._made:
            self._nesting.admit(call, call.size, call)
            meaning = self._meaning(call, is_in_script)
            name, expander = call.function.name, self._expander(call)
            node = Defined(name, call.shown, meaning.formula, call=expander, place=call.place)
            algebra.check_tree(meaning.nodes, meaning.depth)
            self._made[call] = replace(meaning, formula=node)
        return self._made[call]

    def _meaning(self, call: KnownCall, is_in_script: bool) -> Matrix:
        steps = limits.STEPS if is_in_script else _STEPS_INSIDE_A_RULE
        if all(head.is_in_prelude for head, _ in call.heads.values()):
            steps = _STEPS_IN_THE_PRELUDE
        definition = self._calls.definition(call, steps)
        if definition and definition.nodes <= _MOST_NODES:
            return definition
        if by_rule := self._by_rule(call, definition):
            self.by_rule.add(call)
            return by_rule
        # The body may still be small enough, if it calls other functions that have rules.
        with self._nesting.inside(OpenRewrite(call, call.size, call, DEFINITION, Bindings())):
            body = definition or self._calls.body(call)
        call.definition = body
        return body

    def _by_rule(self, call: KnownCall, definition: Matrix | None) -> Matrix | None:
        """The first choice of the first rule that applies. A real function prefers a real result."""
        firsts = []
        for rule in call.heads:
            if choices := self._calls.choices(call, rule):
                choice = next(iter(choices))
                with self._nesting.inside(OpenRewrite(call, call.size, call, rule, choice)):
                    firsts.append((rule, choice, self._calls.result(call, rule, choice)))
        if not firsts:
            return None
        is_complex = (definition or self._smaller_definition(call) or firsts[0][2]).origin.is_complex
        fitting = [first for first in firsts if is_complex or is_real(first[2].formula)]
        rule, choice, result = (fitting or firsts)[0]
        real_params = frozenset() if is_complex else result.origin.params
        self._checker.check(call, rule, choice, (definition or result).formula, real_params)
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

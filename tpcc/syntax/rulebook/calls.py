"""The calls that written rules apply to, with their definitions, their choices and their right sides.

Each is evaluated when it is first needed, and only once. So a recursion costs one evaluation for each size,
however often that size arises.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from tpcc import limits
from tpcc.errors import Error, Place, located
from tpcc.formula.printing import argument_text
from tpcc.formula.root_lists import with_root_formulas
from tpcc.formula.vectors import Constants
from tpcc.kernel.written_rules import LONGEST_CHOSEN_LIST, Bindings, Chosen
from tpcc.syntax import algebra, tree
from tpcc.syntax.evaluator import Evaluator, Intercept
from tpcc.syntax.rulebook.heads import Arguments, Function, Head, completed, default_of, fullest, key_of
from tpcc.syntax.values import NUMERIC, LongWindow, Matrix, OpaqueList, Residue, Value, as_matrix

# All the evaluations together may take this many times the steps of one.
_MOST_BUDGETS = 20
# A string argument or choice appears in plan files and in the C only if it matches this pattern.
_WORD = re.compile(r"[a-z0-9-]{1,40}")
_LARGEST_CHOSEN = 2**64
UNPRINTED = "..."
"""Stands for an argument that is not printed, such as a list of lists."""


@dataclass(eq=False)
class KnownCall:
    """A function with its arguments, such as Haar(8), and all that has been evaluated for it so far."""

    function: Function
    values: Arguments
    """The value of every parameter, also of those that are left at their defaults."""
    given: Sequence[str]
    """The parameters up to the last one that differs from its default."""
    later: frozenset[str]
    """Names of built-ins that the file redefines further down. At this call they are not yet redefined."""
    place: Place
    """Where the call was first made."""
    heads: Mapping[str, tuple[Head, Arguments]]
    """By name, the rules whose left side matches. Each has the values of the names on that side."""
    choices: dict[str, dict[Bindings, Arguments]] = field(default_factory=dict)
    """By rule and choice, the values of the names in the right side."""
    results: dict[tuple[str, Bindings], Matrix] = field(default_factory=dict)
    definition: Matrix | None = None
    too_large: limits.TooLarge | None = None
    """Why the last try at the definition failed."""
    steps_tried: int = 0
    """The limit on steps that the last try had. Another try is made only with a higher limit."""

    @cached_property
    def shown(self) -> tuple[Any, ...]:
        return tuple(_printable(self.values[parameter]) for parameter in self.given)

    @property
    def text(self) -> str:
        return f"{self.function.name}({', '.join(map(argument_text, self.shown))})"

    def text_with(self, choice: Bindings) -> str:
        return f"{self.text} with {choice.text}" if choice else self.text

    @property
    def size(self) -> int:
        """The largest integer among the arguments, or the length of the longest list."""
        return max(map(size_of, self.values.values()))

    def has_a_smaller_argument(self, other: KnownCall) -> bool:
        pairs = zip(self.values.values(), other.values.values(), strict=False)
        return self.function is other.function and any(size_of(a) < size_of(b) for a, b in pairs)


def size_of(value: Value) -> int:
    if isinstance(value, tuple | range):
        return len(value)
    return value if isinstance(value, int) else 0


def _is_scalar(value: Value) -> bool:
    return isinstance(value, NUMERIC) and not isinstance(value, Residue)


def _printable(value: Value) -> Any:
    match value:
        case Matrix():
            return value.formula
        case OpaqueList() | LongWindow():
            return value.vector
        case Residue():
            return value.value
        case tuple() | range() if all(map(_is_scalar, value)):
            scalars: Any = tuple(value)
            return Constants(scalars)
        case str() if _WORD.fullmatch(value):
            return value
    return value if _is_scalar(value) else UNPRINTED


def _is_short_integer(value: Value) -> bool:
    return isinstance(value, int) and abs(value) <= _LARGEST_CHOSEN


def _chosen(value: Value, position: int) -> Chosen:
    """The value of a `for` variable, as a plan holds it.

    A fraction, a matrix or the like is recorded by its position among the choices, such as "item-3".
    """
    chosen: Any = tuple(value) if isinstance(value, range) else value
    is_list = isinstance(chosen, tuple) and len(chosen) <= LONGEST_CHOSEN_LIST
    if _is_short_integer(chosen) or (is_list and all(map(_is_short_integer, chosen))):
        numbers: Chosen = chosen
        return numbers
    return value if isinstance(value, str) and _WORD.fullmatch(value) else f"item-{position}"


class Calls:
    def __init__(
        self, script: Evaluator, heads: Callable[[Function], Sequence[Head]], named: Intercept
    ) -> None:
        """`heads` lists a function's rules. `named` gives the node for a call of such a function."""
        self._script, self._heads, self._named = script, heads, named
        self._known: dict[Hashable, KnownCall] = {}
        self._being_defined: list[KnownCall] = []
        self._steps_left = _MOST_BUDGETS * limits.STEPS
        self._ranks = limits.matrix_size() // limits.MATRIX_SIZE
        self._budget = script.context.budget
        """The budget of the innermost evaluation that is under way."""

    def paid_call(
        self, function: Function, given: Arguments, later: frozenset[str], place: Place
    ) -> KnownCall:
        """Like `call`, but spends a step on each item of a list. With long lists, even a look-up is slow."""
        self._budget.spend(sum(len(key_of(value)) - 1 for value in given.values()))
        return self.call(function, given, later, place)

    def call(self, function: Function, given: Arguments, later: frozenset[str], place: Place) -> KnownCall:
        def evaluate(expression: tree.Expression, scope: Arguments) -> Value:
            with self.evaluator(later) as evaluator:
                return evaluator.evaluate(expression, scope)

        values = completed(function, given, evaluate)
        key = function, later, tuple(map(key_of, values.values()))
        if key in self._known:
            return self._known[key]
        heads = {}
        for head in self._heads(function):
            if (names := head.matched(values, evaluate)) is not None:
                heads[head.written.name] = head, names
        # The last arguments are not shown if they equal their defaults.
        shown = list(values)
        while shown and shown[-1] in function.defaults:
            if key_of(values[shown[-1]]) != key_of(default_of(function, shown[-1], values, evaluate)):
                break
            shown.pop()
        self._known[key] = KnownCall(function, values, shown, later, place, heads)
        if len(self._known) > limits.RULE_CALLS:
            cause = f"the rules lead to more than the limit of {limits.RULE_CALLS:,} different calls"
            raise Error(cause, place, "give them fewer choices")
        return self._known[key]

    @contextmanager
    def evaluator(
        self, later: frozenset[str], budget: limits.Budget | None = None, intercept: Intercept | None = None
    ) -> Iterator[Evaluator]:
        """An evaluator with a budget of its own, so that its limit does not depend on earlier evaluations."""
        budget = budget or limits.Budget()
        at_start = budget.left
        context = replace(self._script.context, budget=budget, is_in_operator=False)
        outer, self._budget = self._budget, budget
        try:
            with limits.shared_among(self._ranks):
                yield self._script.inside_a_function(context, later, intercept or self._named)
        except RecursionError:
            # Unlike a call of a plain function, each call of a function with rules uses Python's stack.
            hint = "look for a default, or an argument or clause of a rule, that calls its own function"
            raise Error("calls of functions with rules nest too deeply", hint=hint) from None
        finally:
            self._budget = outer
            self._steps_left -= at_start - max(budget.left, 0)
        if self._steps_left < 0:
            cause = f"the rules take more than the limit of {_MOST_BUDGETS * limits.STEPS:,} steps in all"
            raise Error(cause, hint="give them fewer choices")

    def definition(self, call: KnownCall, steps: int) -> Matrix | None:
        """The whole definition, with no rule used in it. None if it is too large for that many steps."""
        if call.definition is None and call.steps_tried < steps:
            call.steps_tried = steps
            self._being_defined.append(call)
            try:
                with self.evaluator(call.later, limits.TrialBudget(steps), self._defined) as evaluator:
                    call.definition = _value_of(call, evaluator)
            except limits.TooLarge as problem:
                call.too_large = problem
            except Error:
                # The size was not the problem. Forget this try, so that the next one raises the error again.
                call.steps_tried = 0
                raise
            finally:
                self._being_defined.pop()
        return call.definition

    def _defined(
        self, function: Function, given: Arguments, later: frozenset[str], place: Place
    ) -> Value | None:
        """Intercepts the calls inside a definition. None means: evaluate the call as usual.

        Here a call of a function with rules gives its own definition, which is evaluated only once.
        """
        function = fullest(function)
        if not self._heads(function) or len(self._being_defined) > limits.RULE_DEPTH:
            return None
        call = self.paid_call(function, given, later, place)
        if all(head.matches_nodes for head, _ in call.heads.values()) or call in self._being_defined:
            return None
        if self.definition(call, self._being_defined[-1].steps_tried) is None:
            assert call.too_large
            raise limits.TooLarge(call.too_large.cause)
        return call.definition

    def body(self, call: KnownCall) -> Matrix:
        """The definition, in which each call of a function with rules is a node."""
        with self.evaluator(call.later) as evaluator:
            return _value_of(call, evaluator)

    def choices(self, call: KnownCall, rule: str) -> Mapping[Bindings, Arguments]:
        if rule not in call.choices:
            head, names = call.heads[rule]
            found: dict[Bindings, Arguments] = {}
            with in_rule(head, call, Bindings()), self.evaluator(head.later) as evaluator:
                scope = evaluator.scope_for(head.rule, names, call.function.name, call.place)
                for position, chosen in enumerate(evaluator.bindings(head.rule.clauses, scope)):
                    choice = Bindings((name, _chosen(chosen[name], position)) for name in sorted(chosen))
                    found.setdefault(choice, {**names, **chosen})
            call.choices[rule] = found
        return call.choices[rule]

    def result(self, call: KnownCall, rule: str, choice: Bindings) -> Matrix:
        """The right side. It is not checked."""
        if (rule, choice) not in call.results:
            head, _ = call.heads[rule]
            names = self.choices(call, rule)[choice]
            with in_rule(head, call, choice), self.evaluator(head.later) as evaluator:
                scope = evaluator.scope_for(head.rule, names, call.function.name, call.place)
                value = evaluator.evaluate(head.rule.body, scope)
                with located(head.rule.body.place):
                    result = _plain_matrix(evaluator, value, "the right side of a rule")
            # Under a modulus, a root of unity is a residue like any other.
            if not self._script.context.modulus:
                result = replace(result, formula=with_root_formulas(result.formula))
            call.results[rule, choice] = result
        return call.results[rule, choice]

    @property
    def steps_left(self) -> int:
        return self._steps_left


def _value_of(call: KnownCall, evaluator: Evaluator) -> Matrix:
    value = evaluator.called(call.function, call.values, call.place)
    with located(call.place):
        return _plain_matrix(evaluator, value, f"{call.function.name} has rules, so its value")


def _plain_matrix(evaluator: Evaluator, value: Value, role: str) -> Matrix:
    matrix = algebra.linear(evaluator.context, as_matrix(value, role), "a rule")
    if matrix.origin.has_vector:
        raise Error(f"{role} cannot be made from an operator's vector")
    return matrix


@contextmanager
def in_rule(head: Head, call: KnownCall, choice: Bindings) -> Iterator[None]:
    """Adds the rule, the call and the choice to an error's trace, unless an inner rule has done so."""
    try:
        yield
    except Error as error:
        if not any(line.startswith("in the rule ") for line in error.trace):
            error.place = error.place or head.written.place or call.place
            error.trace += (f"in the rule {head.written.name}, for {call.text_with(choice)}",)
        raise

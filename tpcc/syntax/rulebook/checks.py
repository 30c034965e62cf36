"""Checks a written rule as an assert is checked, at its own size or else at smaller ones."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

from tpcc import limits
from tpcc.errors import Error
from tpcc.formula.inspection import walk
from tpcc.formula.nodes import Formula
from tpcc.formula.numbers import divisors
from tpcc.formula.transforms.defined import Defined
from tpcc.kernel.written_rules import Bindings
from tpcc.syntax.equality import difference
from tpcc.syntax.rulebook.calls import Calls, KnownCall, in_rule, size_of
from tpcc.syntax.values import Value

MOST_CHOICES = 24
"""A rule with more choices is checked ahead for a sample of them. The others are checked when used."""
# Where a definition is too large, the rule is checked at up to this many smaller calls.
_SMALLER_CALLS = 3
# A dense definition is quick up to this size.
_QUICK_SIZE = 64
# An integer up to this, such as the 4 of DCT(1024, 4), is taken for a setting and not for a size. A smaller
# call keeps it as it is, unless it is the largest argument.
_LARGEST_SETTING = 8

Item = TypeVar("Item")


def spread(items: Sequence[Item]) -> list[Item]:
    """At most `MOST_CHOICES` of the items, evenly spaced."""
    count = min(len(items), MOST_CHOICES)
    return [items[i * len(items) // count] for i in range(count)]


class RuleChecker:
    def __init__(self, calls: Calls, modulus: int | None, call_of: Callable[[Defined], KnownCall]) -> None:
        self._calls, self._modulus, self._call_of = calls, modulus, call_of
        self._checked: set[object] = set()
        self.held: dict[str, set[tuple[KnownCall, Bindings]]] = {}
        """For each rule, the calls and choices at which it has agreed with a definition."""

    def check(
        self, call: KnownCall, rule: str, choice: Bindings, meaning: Formula, real: frozenset[str]
    ) -> None:
        """Raises an Error if the rule's result differs from `meaning`, the meaning of the call's node.

        The params in `real` only take real values.
        """
        head, _ = call.heads[rule]
        # A definition that was too large at first may have been evaluated since, with more steps.
        # The rule is then compared with that definition, and not with `meaning`.
        is_defined = call.too_large is None or call.definition is not None
        key = call, rule, choice, real, is_defined
        # The tests check the prelude's rules.
        if head.is_in_prelude or key in self._checked:
            return
        meaning = call.definition.formula if call.definition else meaning
        if not is_defined:
            self._check_smaller(call, rule, choice, real)
        try:
            # Without a definition, this compares two rewrites. If they differ, one of them is false.
            self._compare(call, rule, choice, meaning, real, is_defined)
        except limits.TooLarge as problem:
            self._check_smaller(call, rule, choice, real, problem)
        self._checked.add(key)

    def _compare(
        self,
        call: KnownCall,
        rule: str,
        choice: Bindings,
        left: Formula,
        real: Collection[str],
        is_defined: bool,
    ) -> None:
        head, _ = call.heads[rule]
        right = self._calls.result(call, rule, choice).formula
        if right is left:
            return
        with in_rule(head, call, choice):
            found = difference(left, right, self._modulus, real, at_any_scale=True)
        if found is None:
            if is_defined:
                self.held.setdefault(rule, set()).add((call, choice))
            return
        cause = f"the rule {rule} is false for {call.text_with(choice)}: {found.summary}"
        if is_defined:
            raise Error(cause, head.written.place, found.details())
        hint = (
            "the definition is too large here; the left side is the first rewrite, which may be the false one"
        )
        raise Error(cause, head.written.place, hint)

    def _check_smaller(
        self, call: KnownCall, rule: str, choice: Bindings, real: frozenset[str], why: Error | None = None
    ) -> None:
        if (call, rule, real) in self._checked:
            return
        # Arguments may depend on each other, as in V(n, g) for a root g of order n. `smaller_calls` would
        # break that link. So with several arguments, first try the calls that the rule itself makes.
        in_recursion = self._calls_below(call, rule, choice) if len(call.values) > 1 else []
        is_checked = self._holds_for_some(in_recursion, rule, real)
        if not is_checked and not self._holds_for_some(self.smaller_calls(call), rule, real):
            head, _ = call.heads[rule]
            why = why or call.too_large
            assert why
            cause = f"the rule {rule} cannot be checked for {call.text}: {why.cause}"
            hint = "let it also apply at a smaller size, where the definition can be worked out"
            raise Error(cause, head.written.place, hint)
        self._checked.add((call, rule, real))

    def _calls_below(self, call: KnownCall, rule: str, choice: Bindings) -> list[KnownCall]:
        """The calls of the same function that the rewrite leads to, and whose definitions are known."""
        result = self._calls.result(call, rule, choice).formula
        below = dict.fromkeys(self._call_of(term) for term in walk(result) if isinstance(term, Defined))
        return [each for each in below if each.function is call.function and each.definition]

    def _holds_for_some(self, calls: Iterable[KnownCall], rule: str, real: frozenset[str]) -> bool:
        """Checks the rule at the first few calls where that is possible. Returns False if there is none."""
        compared = (call for call in calls if self._holds_for(call, rule, real))
        return bool(list(islice(compared, _SMALLER_CALLS)))

    def _holds_for(self, call: KnownCall, rule: str, real: frozenset[str]) -> bool:
        """Returns whether the rule could be checked at this call. A false rule raises an Error.

        The user did not ask for this size, so it is no error if a side cannot be evaluated here.
        """
        try:
            choices = spread(list(self._calls.choices(call, rule))) if rule in call.heads else []
            definition = self._calls.definition(call, limits.STEPS) if choices else None
        except Error:
            return False
        if definition is None:
            return False
        count = 0
        for choice in choices:
            try:
                self._calls.result(call, rule, choice)
            except Error:
                continue
            try:
                self._compare(call, rule, choice, definition.formula, real, is_defined=True)
            except limits.TooLarge:
                continue
            count += 1
        return count > 0

    def smaller_calls(self, call: KnownCall) -> Iterator[KnownCall]:
        """Calls of the same function at smaller sizes. Divisors come first, as they are most like the call.

        For the size 256, the order is 64, 32, …, 2, then 128, then the other sizes from 63 down.
        """
        largest = call.size
        if not 1 < largest <= limits.matrix_size():
            return
        parts = divisors(largest)[1:-1]
        quick = [size for size in reversed(parts) if size <= _QUICK_SIZE]
        slow = [size for size in parts if size > _QUICK_SIZE]
        others = [size for size in range(min(largest - 1, _QUICK_SIZE), 0, -1) if size not in quick]
        for size in [*quick, *slow, *others]:
            values = {name: _shrunk(value, size, largest) for name, value in call.values.items()}
            try:
                smaller = self._calls.call(call.function, values, call.later, call.place)
            except Error:
                continue
            yield smaller


def _shrunk(value: Value, size: int, largest: int) -> Value:
    """An integer or a list, made smaller in the ratio of `size` to `largest`."""
    own = size_of(value)
    if own <= _LARGEST_SETTING and own != largest:
        return value
    shrunk = max(1, own * size // largest)
    return value[:shrunk] if isinstance(value, tuple | range) else shrunk

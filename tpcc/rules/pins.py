"""What `--algorithm` names: one built-in algorithm, or else a set of rules such as a+b.

A built-in algorithm applies once, and its choice settles what lies below. The rules of a set apply again and
again, wherever one of them can. A written rule alone is a set of one.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

from tpcc.errors import Error, UsageFault, choose_from
from tpcc.kernel.written_rules import DEFINITION, RuleBook
from tpcc.rules.registry import Rule, algorithms, rules_by_name

_PLAIN_RULES = (DEFINITION, "codelet")
# The error for such text waits until the file has been read, so that its hint knows the file's rules.
_LIKE_NAMES = re.compile(r"\w[\w, -]*")


class Pins(NamedTuple):
    algorithm: str | None = None
    """The built-in algorithm, if the option names only that."""
    allowed: frozenset[str] = frozenset()
    """Otherwise, the set of rules that the option names."""

    @staticmethod
    def of(option: str | None) -> Pins:
        if not option:
            return Pins()
        if any(rule.name == option for rule in algorithms()):
            return Pins(algorithm=option)
        return Pins(allowed=frozenset(option.split("+")))

    @property
    def built_in(self) -> list[Rule]:
        """The built-in algorithms among the named rules."""
        return [rule for rule in algorithms() if rule.name == self.algorithm or rule.name in self.allowed]


def check_algorithm(option: str | None, own: Collection[str] | None = None) -> None:
    """`own` has the names of the file's rules. Before the file is read it is None, and any name passes."""
    if option is None:
        return
    known = [*(own or ()), *(rule.name for rule in algorithms()), *_PLAIN_RULES]
    for name in option.split("+"):
        may_be_own = own is None and _LIKE_NAMES.fullmatch(name)
        if name not in known and not may_be_own and name not in _names_in_prelude():
            hint = _hint(name, option, [*known, *_names_in_prelude()])
            raise UsageFault(f"there is no algorithm {name!r}", hint=hint)


def _hint(name: str, option: str, known: Collection[str]) -> str:
    """`name` is the part of the option that is not known."""
    listed = re.findall(r"[^,+\s]+", option)
    unknown = [each for each in listed if each not in known]
    if len(listed) < 2 or ("," not in option and unknown):
        return choose_from(name, known)
    joining = f"to allow several rules, join them with +, as in {'+'.join(listed)}; only a sweep takes commas"
    return f"{joining}. For {unknown[0]!r}, {choose_from(unknown[0], known)}" if unknown else joining


def _names_in_prelude() -> list[str]:
    from tpcc.syntax.rulebook.book import prelude_heads

    return [head.written.name for head in prelude_heads()]


def check_rule_names(book: RuleBook) -> None:
    for rule in book.rules:
        if rule.name in rules_by_name():
            cause = f"there is already a built-in rule named {rule.name}"
            raise Error(cause, rule.place, f"give this one another name, such as my_{rule.name}")

"""Rules that are written in .tp text, as the planner sees them. `syntax/rulebook/book.py` evaluates them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

from tpcc.errors import Place

if TYPE_CHECKING:
    from tpcc.formula.nodes import Formula

DEFINITION = "definition"
"""The name of the built-in rule that replaces a function by its body."""
LONGEST_CHOSEN_LIST = 64
"""The most numbers that a list in a plan file's choice may have."""

Chosen = int | str | tuple[int, ...]


class Bindings(tuple[tuple[str, Chosen], ...]):
    """A written rule's choice: the variable of each `for` with its value, sorted by name."""

    @property
    def text(self) -> str:
        """Such as "r = 4, s = [2, 8]"."""
        return ", ".join(f"{name} = {list(each) if isinstance(each, tuple) else each}" for name, each in self)


class WrittenRule(NamedTuple):
    name: str
    symbol: str
    """The name of the function on its left side."""
    equation: str
    place: Place | None
    """None for a rule of the prelude."""

    @property
    def source(self) -> str:
        return f"{self.place.file}, line {self.place.line}" if self.place else "the prelude"


class Rewrite(NamedTuple):
    rule: str
    choice: Bindings
    result: Formula


class RuleBook(Protocol):
    """The rules that a file and the prelude have."""

    def __hash__(self) -> int: ...

    @property
    def modulus(self) -> int | None:
        """The rules are evaluated and checked under this modulus, and may be false under another."""

    @property
    def rules(self) -> Sequence[WrittenRule]:
        """The file's own rules, without those of the prelude."""

    def rules_for(self, node: Formula) -> Sequence[WrittenRule]:
        """The rules whose left side matches the node."""

    def choices(self, rule: str, node: Formula) -> Sequence[Bindings]:
        """All the choices that meet the rule's conditions, in the order in which they are written."""

    def surveyed(self, node: Formula) -> Sequence[Rewrite]:
        """The node's rewrites, which are known to end but are not yet checked.

        If a rule has very many choices, only a sample of them is included.
        """

    def unchecked(self, rule: str, node: Formula, choice: Bindings) -> Formula | None:
        """The rule's right side. None if a needed inverse is missing, or if it has a param the node lacks."""

    def checked(self, rule: str, node: Formula, choice: Bindings) -> Formula:
        """The rule's right side. Raises an Error if that is not the same matrix as the node."""

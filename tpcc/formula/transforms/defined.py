"""A call of a function that has rules in .tp text, such as Haar(8)."""

from __future__ import annotations

from dataclasses import field, replace
from typing import Any, Literal, Protocol

from tpcc.formula.term import Formula
from tpcc.formula.transforms.base import Transform, WrittenCall
from tpcc.immutable import immutable

Change = Literal["transpose", "conj", "inverse"]


class Expander(Protocol):
    """What evaluates the function and its rules."""

    def expansion(self, node: Defined) -> Formula:
        """The function's body, in which each call of a function with rules is again a node."""

    def factored(self, node: Defined) -> Formula:
        """The result of the first rule that applies, or else the node's meaning."""


@immutable
class Defined(Transform):
    name: str
    shown: tuple[Any, ...]
    """The arguments, as they are printed."""
    meaning: Formula
    """The whole definition. Where that is too large, it is a rule's result, checked at smaller sizes."""
    changes: tuple[Change, ...] = ()
    """What has been done to the call, in order. `meaning` has these changes, and rule results get them."""
    call: Expander = field(kw_only=True, repr=False, compare=False)

    def define(self) -> Formula:
        return self.meaning

    def expansion(self) -> Formula:
        return self.call.expansion(self)

    def factored(self) -> Formula:
        return self.call.factored(self)

    def changed(self, change: Change, meaning: Formula) -> Defined:
        """`meaning` is this node's meaning after the change. The same change twice in a row cancels out."""
        undoes_the_last = self.changes[-1:] == (change,)
        changes = self.changes[:-1] if undoes_the_last else (*self.changes, change)
        return replace(self, meaning=meaning, changes=changes)

    def as_call(self) -> WrittenCall:
        if not self.changes:
            return WrittenCall(self.name, self.shown)
        # The inner node is only printed, so its meaning may stay as it is.
        return WrittenCall(self.changes[-1], (replace(self, changes=self.changes[:-1]),))

    def evaluation_cost(self) -> tuple[int, int]:
        """The node itself costs nothing. `meaning` is one of its subterms, so that is counted already."""
        return 0, 0

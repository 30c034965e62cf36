"""The place where a node stands, which is all that a rule may ask about besides the node."""

from __future__ import annotations

from typing import NamedTuple

from tpcc.kernel.arithmetic import Arithmetic
from tpcc.kernel.written_rules import RuleBook
from tpcc.machine.lowering import Machine


class Written(NamedTuple):
    """The written rules, and the rules of an `--algorithm a+b`. `rules/written.py` keeps this up to date."""

    book: RuleBook | None = None
    allowed: frozenset[str] = frozenset()
    """Where one of these rules applies, no other may."""
    entered: frozenset[str] = frozenset()
    """The written or allowed rules that have been applied above this node."""
    has_grown: bool = False
    """Whether a rewrite since the first of `entered` has given a transform that was no smaller."""
    barred: frozenset[str] = frozenset()
    """The written rules that may not be applied again at this node or below it."""


class Site(NamedTuple):
    """A node stands in I(outer) ⊗ · ⊗ I(inner), on real (parts = 1) or complex (2) elements."""

    machine: Machine
    parts: int
    outer: int = 1
    inner: int = 1
    radix: int | None = None
    """The radix that the user named, if it holds for this node."""
    pinned: bool = False
    """The user named the rule, so it should offer every valid choice and not only the sensible ones."""
    fills_table: bool = False
    """The node acts on constants or params, and not on x."""
    in_codelet: bool = False
    """The node becomes straight-line code, so only its count of instructions matters."""
    written: Written = Written()

    @property
    def repeats(self) -> int:
        return self.outer * self.inner

    @property
    def arithmetic(self) -> Arithmetic:
        return self.machine.dtype.arithmetic

    @property
    def packs_reals(self) -> bool:
        """The data is real, and a complex transform can take two of its values as one."""
        return self.parts == 1 and self.arithmetic.has_complex_numbers

    @property
    def as_complex(self) -> Site:
        return self._replace(parts=2)

    def under(self, modulus: int, parts: int) -> Site:
        """For a part of the kernel that computes under another modulus."""
        return self._replace(machine=self.machine.under(modulus), parts=parts)

    def has_roots(self, n: int) -> bool:
        """Whether the elements here include w(n). Under a modulus P, complex ones are those of Z_P[i]."""
        return self.arithmetic.has_root(n, self.parts)

    def can_transform(self, n: int) -> bool:
        """As `has_roots`, but real data may go by way of complex numbers."""
        return self.arithmetic.can_transform(n, self.parts)

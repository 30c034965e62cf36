"""The base of everything in a formula tree."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import field, fields
from functools import cached_property
from typing import Any

from tpcc.errors import Place
from tpcc.immutable import immutable


@immutable
class Term:
    """An immutable value, equal by structure. Where it came from takes no part in equality."""

    place: Place | None = field(default=None, kw_only=True, repr=False, compare=False)
    is_rounded: bool = field(default=False, kw_only=True, repr=False, compare=False)
    """Its numbers come from an inversion in floating point."""
    origin: str = field(default="", kw_only=True, repr=False, compare=False)
    """The path in the plan, such as F(64)/F(8), of a node that no rule expands further. It names the pass."""

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        return (type(self).__name__, *(getattr(self, f.name) for f in fields(self) if f.compare))

    # Trees share their subtrees, so hashing would take exponential time without this cache.
    @cached_property
    def _hash(self) -> int:
        return hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if self is other:
            return True
        if not isinstance(other, Term) or self._hash != other._hash or self._key != other._key:
            return False
        # Both now share one cached key, so comparing them again does not descend into their subtrees.
        # Without this, trees that share subtrees would take exponential time.
        vars(other)["_key"] = self._key
        return True


def are_equal(first: Term, second: Term) -> bool:
    """Like ==, but with no recursion, for terms of any depth."""
    alike: dict[tuple[int, int], tuple[Term, Term]] = {}
    pending: list[tuple[Any, Any]] = [(first, second)]
    while pending:
        a, b = pending.pop()
        if isinstance(a, Term) and isinstance(b, Term):
            if a._hash != b._hash or type(a) is not type(b):
                return False
            if a._key is not b._key and (id(a), id(b)) not in alike:
                alike[id(a), id(b)] = a, b
                pending += zip(a._key, b._key, strict=True)
        elif isinstance(a, tuple) and isinstance(b, tuple) and len(a) == len(b):
            pending += zip(a, b, strict=True)
        elif a is not b and a != b:
            return False
    # As in `Term.__eq__`, equal terms now share one key, so the next comparison is quick.
    for a, b in alike.values():
        vars(b)["_key"] = a._key
    return True


class Formula(Term):
    symbol: str = ""
    """The name that rules match. It is the name of the class, unless the class sets another."""

    def __init_subclass__(cls) -> None:
        cls.symbol = vars(cls).get("symbol", cls.__name__)

    @cached_property
    def shape(self) -> tuple[int, int]:
        return self._shape()

    def _shape(self) -> tuple[int, int]:
        raise NotImplementedError

    @property
    def rows(self) -> int:
        return self.shape[0]

    @property
    def cols(self) -> int:
        return self.shape[1]

    @property
    def children(self) -> tuple[Formula, ...]:
        return ()

    def with_children(self, children: Iterable[Formula]) -> Formula:
        return self

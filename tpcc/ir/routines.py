"""How a kernel's programs work together.

Each kind of call is one kind of routine: `Single` here, and those of `streams.py`, `ranks.py` and
`batches.py`. A routine may wrap another, as a batch wraps the routine for one vector. So the kinds combine
without knowing each other.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

from tpcc.immutable import value_class
from tpcc.ir.loops import Module
from tpcc.ir.program import Program

Change = Callable[[Program], Program]
_Wanted = TypeVar("_Wanted", bound="Routine")


class Routine(ABC):
    @property
    @abstractmethod
    def chain(self) -> list[Program]:
        """The programs that take one x to y, in their order."""

    @property
    @abstractmethod
    def programs(self) -> dict[str, Program]:
        """All the routine's programs, each under the suffix of its functions' names, such as `_feed1`."""

    @property
    def table_modules(self) -> dict[str, Module]:
        """The loops that fill a table and belong to no program, named in the same way."""
        return {}

    @abstractmethod
    def mapped(self, change: Change) -> Routine:
        """With each program changed."""

    def find(self, kind: type[_Wanted]) -> _Wanted | None:
        """The routine of that kind: this one, or one that it wraps. None if there is no such routine."""
        return self if isinstance(self, kind) else None


@value_class
class Single(Routine):
    """One program applies the matrix to one vector."""

    program: Program

    @property
    def chain(self) -> list[Program]:
        return [self.program]

    @property
    def programs(self) -> dict[str, Program]:
        return {"": self.program}

    def mapped(self, change: Change) -> Single:
        return Single(change(self.program))

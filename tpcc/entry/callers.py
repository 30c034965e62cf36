"""What each kind of routine gives to the entry points."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable

from tpcc.entry.workspace import Arguments, Workspace
from tpcc.ir.loops import Statement
from tpcc.ir.passes import Phase
from tpcc.ir.program import Program
from tpcc.ir.routines import Single

Bodies = dict[str, list[Statement]]
"""The body of each public function, under the suffix of its name, such as `_init`."""


class Caller(ABC):
    """Writes the statements that run one routine. It reserves what it needs of `work` when it is made."""

    def __init__(self, work: Workspace) -> None:
        self.work = work

    @abstractmethod
    def apply(self, arguments: Arguments) -> list[Statement]:
        """The statements that compute y for one x, once the params have been prepared."""

    def before(self, phase: Phase) -> list[Statement]:
        """What must be done in `init` or `prepare` before the programs do their part."""
        return []

    def own_bodies(self) -> Bodies:
        """The entry points that only this kind of routine has."""
        return {}

    def set_up(self, phase: Phase, programs: Iterable[Program]) -> list[Statement]:
        """All of `init` or `prepare` that these programs need."""
        statements = self.before(phase)
        for program in programs:
            statements += self.work.run(program, phase, {})
        return statements


class SingleCaller(Caller):
    def __init__(self, single: Single, work: Workspace) -> None:
        super().__init__(work)
        self.program = single.program

    def apply(self, arguments: Arguments) -> list[Statement]:
        return self.work.run(self.program, "call", arguments)

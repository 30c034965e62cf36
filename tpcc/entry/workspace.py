"""Hands out the parts of `work`, and the local variables that lead to them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from math import ceil

from tpcc.entry.parameters import WORK
from tpcc.ir.expressions import Address, Integer, Pointer, Variable
from tpcc.ir.loops import AlignedAfter, Call, Function, InWork, Let, Statement, Value, names_in
from tpcc.ir.passes import Phase
from tpcc.ir.program import Program
from tpcc.ir.routines import Routine
from tpcc.kernel.dtypes import ScalarType
from tpcc.lower.memory.storage import ALIGNMENT, aligned

Arguments = Mapping[str, "Integer | Address | InWork"]
"""A call's arguments, by parameter name. A parameter that is not listed gets the variable of that name."""


def call(function: Function, arguments: Arguments) -> Call:
    in_order = (arguments.get(parameter.name, parameter) for parameter in function.parameters)
    return Call(function, tuple(in_order))


def with_needed(definitions: Sequence[Let], body: Sequence[Statement]) -> list[Statement]:
    """The definitions that the body uses, and then the body. C compilers would warn of unused ones."""
    needed = names_in(body)
    statements = list(body)
    # A definition may use those before it.
    for definition in reversed(definitions):
        if definition.variable.name in needed:
            statements.insert(0, definition)
            needed |= names_in(definition.value)
    return statements


class Workspace:
    """The `work` of one kernel on one target. The routine's programs get their parts first."""

    def __init__(self, routine: Routine) -> None:
        self.machine = routine.chain[-1].machine
        self.scalar = self.machine.dtype.scalar
        self.programs = list(routine.programs.values())
        self._start = Variable("w", Pointer(self.scalar))
        self._taken = 0
        """In scalars."""
        self._definitions = [Let(self._start, AlignedAfter(WORK, ALIGNMENT))]
        self._parts: dict[Program, InWork] = {}
        for program in self.programs:
            assert program.module
            self._parts[program] = self.reserve(program.module.work_scalars)

    @property
    def bytes(self) -> int:
        """The size of `work`, including the room to align its start."""
        return self._taken * self.scalar.bytes + ALIGNMENT if self._taken else 0

    def reserve(self, count: int, scalar: ScalarType | None = None) -> InWork:
        """Room for `count` scalars, by default of the lanes' type."""
        scalar = scalar or self.scalar
        start = aligned(self._taken, self.scalar)
        size = count * scalar.bytes
        # An empty part takes no room, not even for its alignment.
        if size:
            self._taken = start + ceil(size / self.scalar.bytes)
        return InWork(Address(self._start, start), size, scalar)

    def pointer(self, name: str, count: int, scalar: ScalarType | None = None) -> Variable:
        """A variable that points to newly reserved room."""
        part = self.reserve(count, scalar)
        return self.define(Variable(name, Pointer(part.scalar)), part)

    def define(self, variable: Variable, value: Value) -> Variable:
        """Records a local variable. Each entry point that uses it will set it to `value` at its start.

        An entry point that has a parameter of the same name uses that parameter instead.
        """
        self._definitions.append(Let(variable, value))
        return variable

    def with_definitions(self, body: Sequence[Statement], parameters: Iterable[Variable]) -> list[Statement]:
        parameter_names = {parameter.name for parameter in parameters}
        local = [each for each in self._definitions if each.variable.name not in parameter_names]
        return with_needed(local, body)

    def run(self, program: Program, phase: Phase, arguments: Arguments) -> list[Statement]:
        """The call of the program's function for that phase, if it has one."""
        assert program.module
        function = program.module.entries.get(phase)
        if function is None:
            return []
        # A program's parameter `w` is its own part of `work`.
        return [call(function, {"w": self._parts[program], **arguments})]

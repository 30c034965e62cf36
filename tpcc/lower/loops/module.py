"""A program in the loop form: a function for each pass, and one for each phase that calls them in order."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import get_args

from tpcc.ir.expressions import (
    INDEX,
    INT64,
    Address,
    Array,
    Cast,
    Integer,
    Pointer,
    Variable,
    linear,
    operation,
    variables,
)
from tpcc.ir.headings import heading, scratch_areas
from tpcc.ir.loops import Area, Call, Comment, Function, IfAligned, InWork, Let, Loop, Module, Statement, walk
from tpcc.ir.passes import PHASES, Argument, Buffer, Pass, Phase, Role
from tpcc.ir.ports import Pitch
from tpcc.ir.program import Program
from tpcc.ir.tables import ConstantTable
from tpcc.lower.loops.function import Operand, pass_function, pitch_of, resolved
from tpcc.lower.tables.filling import filling_loop

# Inlined together, the spills of more statements than this would add up on the stack. So would any on a small
# core.
_MOST_INLINED = 600
_THREAD = Variable("thread")


def build_loops(program: Program) -> Program:
    """Writes out the loops, pointers and calls. Passes with the same code share a function."""
    return replace(program, module=_Builder(program).build())


class _Builder:
    def __init__(self, program: Program) -> None:
        self.program, self.scalar = program, program.machine.dtype.scalar
        self.made = {pass_: pass_function(pass_, program) for pass_ in program.passes}
        self.functions = self._share_functions()
        self.scratch = scratch_areas(program)
        self.register_scalars = max(made.register_scalars for made in self.made.values())
        size = self.register_scalars * program.machine.threads
        self.registers = Area("registers", program.work_scalars, size, "the vector registers of each thread")
        self.work = Variable("w", Pointer(self.scalar))
        self.lengths = {self.work: program.work_scalars + size}
        self.pitches: dict[Variable, Pitch] = {}
        self.arguments: dict[Argument, Variable] = {}
        self.starts: dict[Variable, list[Statement]] = {}
        """The arguments that the phase in hand uses, and the pointers that it sets to areas of `work`."""

    def _share_functions(self) -> dict[Pass, Function]:
        noinline = sum(1 for made in self.made.values() for _ in walk(made.function.body)) > _MOST_INLINED
        noinline |= not self.program.machine.target.style.has_caches and len(self.made) > 1
        by_code: dict[object, Function] = {}
        functions = {}
        for number, (pass_, (own, *_)) in enumerate(self.made.items(), 1):
            named = replace(own, name=f"pass{number}", noinline=noinline)
            functions[pass_] = by_code.setdefault((own.parameters, own.body), named)
            functions[pass_].heading.append(f"Pass {number}: {heading(pass_, self.program)}")
        return functions

    def build(self) -> Module:
        entries = {phase: entry for phase in PHASES if (entry := self._entry(phase)).body}
        # Constants that only meet zeros are never loaded, and C compilers warn of an unused array.
        used = {operand.memory for made in self.made.values() for operand in made.operands}
        homes = (home for memory, home in self.program.homes.items() if memory in used)
        arrays = dict.fromkeys(home for home in homes if isinstance(home, Array))
        functions = [*dict.fromkeys(self.functions.values()), *entries.values()]
        return Module(functions, entries, list(arrays), self.lengths, self.lengths[self.work], self.pitches)

    def _entry(self, phase: Phase) -> Function:
        self.arguments, self.starts = {}, {}
        passes = [pass_ for pass_ in self.program.passes if pass_.phase == phase]
        body = [*self._fillings(passes)] * (phase == "init") + self._calls(passes, 0, 0)
        if phase == "init":
            body += self._fillings([pass_ for pass_ in self.program.passes if pass_.phase != "init"])
        starts = [statement for found in self.starts.values() for statement in found]
        in_order = sorted(self.arguments, key=lambda a: (get_args(Role).index(a.role), a.pointer))
        arguments = [self.arguments[argument] for argument in in_order]
        given = (
            a.offset if isinstance(a, Address) else a
            for s in walk(body)
            if isinstance(s, Call)
            for a in s.arguments
            if not isinstance(a, InWork)
        )
        used = {variable for value in given for variable in variables(value)} if self.pitches else set()
        pitches = [
            p for p in dict.fromkeys(pitch_of(b) for b in self.program.locations if b.pitch) if p in used
        ]
        return Function(phase, (*arguments, *pitches, *[self.work] * bool(starts)), (*starts, *body))

    def _fillings(self, passes: Sequence[Pass]) -> Iterator[Statement]:
        homes = self.program.homes
        tables = {homes[table]: table for pass_ in passes for table, _ in self.program.tables[pass_].values()}
        return (
            filling_loop(table, self._area(home)) for home, table in tables.items() if isinstance(home, Area)
        )

    def _calls(self, passes: list[Pass], depth: int, thread: Integer) -> list[Statement]:
        statements: list[Statement] = []
        for shared, group in groupby(passes, key=lambda pass_: pass_.shared[depth : depth + 1]):
            inside = list(group)
            if not shared:
                statements += [self._call(pass_, thread) for pass_ in inside]
                continue
            counter, extent, threads = (
                Variable(f"s{depth}"),
                inside[0].extents[depth],
                self.program.nests[inside[0]].threads,
            )
            if depth or threads == 1:
                statements.append(Loop(counter, 0, extent, tuple(self._calls(inside, depth + 1, thread))))
            else:
                loop = Loop(counter, *_share(extent, threads), tuple(self._calls(inside, 1, _THREAD)))
                statements.append(Loop(_THREAD, 0, threads, (loop,), form="parallel"))
        return statements

    def _call(self, pass_: Pass, thread: Integer) -> Statement:
        made, nest = self.made[pass_], self.program.nests[pass_]
        is_shared_out = nest.threads > 1 and not pass_.shared
        thread = _THREAD if is_shared_out else thread
        arguments: list[Integer | Address] = [self._argument(operand, thread) for operand in made.operands]
        arguments += made.pitches
        if made.register_scalars:
            arguments.append(Address(self._area(self.registers), linear([(self.register_scalars, thread)])))
        if not is_shared_out:
            return Call(self.functions[pass_], tuple(arguments))
        share = _share(self.program.segments[pass_].counts[nest.order[0]], nest.threads)
        return Loop(
            _THREAD, 0, nest.threads, (Call(self.functions[pass_], (*arguments, *share)),), form="parallel"
        )

    def _argument(self, operand: Operand, thread: Integer) -> Address:
        terms: list[tuple[int, Integer]] = [
            (stride, Variable(f"s{i}")) for i, stride in enumerate(operand.strides)
        ]
        if isinstance(operand.memory, ConstantTable) or operand.memory.contents:
            home = self.program.homes[operand.memory]
            return Address(
                home if isinstance(home, Array) else self._area(home), linear(terms, operand.offset)
            )
        terms.append((self.program.locations[operand.memory].thread_stride, thread))
        return Address(self._pointer(operand.memory), resolved(operand.memory, linear(terms, operand.offset)))

    def _pointer(self, buffer: Buffer) -> Variable:
        argument, offset, _ = self.program.locations[buffer]
        if argument is None:
            return self._area(self.scratch[offset])
        pointer = Variable(
            argument.pointer, Pointer(argument.samples or self.scalar, is_const=argument.role != "y")
        )
        self.pitches |= {pointer: argument.pitch} if argument.pitch else {}
        self.arguments[argument] = pointer
        self.lengths[pointer] = next(b.size for b in self.program.locations if b.argument == argument)
        return self._area(spare, pointer) if (spare := self.program.spare(buffer)) else pointer

    def _area(self, area: Area, unless_aligned: Variable | None = None) -> Variable:
        pointer, start = Variable(area.name, Pointer(self.scalar)), Address(self.work, area.offset)
        width = self.program.machine.lanes * self.scalar.bytes
        value = IfAligned(unless_aligned, width, start) if unless_aligned else start
        self.starts[pointer] = [Comment(f"{area.name}: {area.holds}"), Let(pointer, value)]
        return pointer


def _share(count: int, threads: int) -> tuple[Integer, Integer]:
    """In 64 bits, since the product may be too large for a short ptrdiff_t."""
    first, last = (
        Cast(INDEX, operation("/", operation("*", Cast(INT64, count), linear([(1, _THREAD)], i)), threads))
        for i in (0, 1)
    )
    return first, last

"""A program in the loop form: a function for each pass, and one for each phase that calls them in order.

Two passes that share a loop s0, inside a run-time loop over the rows of a batch, give this:

    function call(y, x, count, x_pitch, y_pitch, w)
      scratch1 = w
      for r0 in 0..count
        y_view = y + r0 * y_pitch
        x_view = x + r0 * x_pitch
        for s0 in 0..4
          call pass1(x_view + 64 * s0, scratch1)
          call pass2(scratch1, y_view + 64 * s0)
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, groupby
from typing import get_args

from tpcc.ir.expressions import (
    INDEX,
    INT64,
    Address,
    Array,
    Cast,
    Integer,
    Pointer,
    Term,
    Variable,
    linear,
    operation,
    times,
)
from tpcc.ir.headings import heading, scratch_areas
from tpcc.ir.index import Index
from tpcc.ir.loops import (
    Area,
    Call,
    Comment,
    Function,
    IfAligned,
    Let,
    Loop,
    Module,
    Statement,
    names_in,
    walk,
)
from tpcc.ir.passes import PHASES, Argument, Buffer, Pass, Phase, Role
from tpcc.ir.program import Program
from tpcc.ir.symbols import RunTimeLoop, Symbol, View
from tpcc.ir.tables import ConstantTable
from tpcc.lower.loops.function import PointerArgument, pass_function
from tpcc.lower.loops.nests import variable_of
from tpcc.lower.tables.filling import filling_loop

# The spills of inlined passes add up on the stack. So passes are not inlined if they have more statements
# than this in all, or if a small core has several passes.
_MOST_INLINED = 600
_THREAD = Variable("thread")


def build_loops(program: Program) -> Program:
    """Writes out the loops, pointers and calls. Passes with the same code share a function."""
    return replace(program, module=_ModuleBuilder(program).build())


@dataclass
class _Uses:
    """What the function of one phase has used so far."""

    arguments: dict[Argument, Variable] = field(default_factory=dict)
    symbols: set[Symbol] = field(default_factory=set)
    starts: dict[Variable, list[Statement]] = field(default_factory=dict)
    """The pointers that it sets first, to areas of `work`."""
    moving: dict[Variable, list[Statement]] = field(default_factory=dict)
    """The pointers that it sets in each iteration of the current run-time loops."""
    has_work: bool = False


class _ModuleBuilder:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.scalar = program.machine.dtype.scalar
        self.pass_functions = {pass_: pass_function(pass_, program) for pass_ in program.passes}
        self.functions = self._share_functions()
        self.scratch = scratch_areas(program)
        self.register_scalars = max(own.register_scalars for own in self.pass_functions.values())
        # On `xmp` the registers live in `work`, after all else. On other targets this size is 0.
        size = self.register_scalars * program.machine.threads
        self.registers = Area("registers", program.work_scalars, size, "the vector registers of each thread")
        self.work = Variable("w", Pointer(self.scalar))
        self.lengths = {self.work: program.work_scalars + size}
        """The scalars behind each pointer that the caller passes."""
        self.views: dict[Variable, View] = {}
        self.x_pointers: set[Variable] = set()
        self.uses = _Uses()
        self.fillers: list[Function] = []
        """For small code, the functions that fill the tables."""

    def _share_functions(self) -> dict[Pass, Function]:
        working = [_working_part(own.function) for own in self.pass_functions.values()]
        statements = sum(len(list(walk(function.body))) for function in working)
        is_small_core = not self.program.machine.target.style.has_caches
        noinline = statements > _MOST_INLINED or (is_small_core and len(self.pass_functions) > 1)
        if self.program.ports.is_of_shared_pass and len(self.pass_functions) == 1:
            # A shared pass is one small tile, so its run-time loops must not pay for a call.
            noinline = False
        by_code: dict[object, Function] = {}
        functions = {}
        for number, (pass_, own) in enumerate(self.pass_functions.items(), 1):
            named = replace(own.function, name=f"pass{number}")
            part = _working_part(named)
            part.noinline = noinline
            if part is not named:
                part.name = f"pass{number}_loops"
                part.heading.append(f"The loops of pass {number}, and of any other pass with the same body")
            functions[pass_] = by_code.setdefault((named.parameters, named.body), named)
            functions[pass_].heading.append(f"Pass {number}: {heading(pass_, self.program)}")
        return functions

    def build(self) -> Module:
        entries = {phase: entry for phase in PHASES if (entry := self._entry(phase)).body}
        # Constants that only meet zeros are never loaded, and C compilers warn of an unused array.
        used = {pointer.memory for own in self.pass_functions.values() for pointer in own.pointers}
        homes = (home for memory, home in self.program.homes.items() if memory in used)
        arrays = list(dict.fromkeys(home for home in homes if isinstance(home, Array)))
        passes = [
            each for function in self.functions.values() for each in (_working_part(function), function)
        ]
        functions = [*dict.fromkeys(passes), *self.fillers, *entries.values()]
        work_scalars, symbols = self.lengths[self.work], self.program.symbols
        if self.program.machine.wants_small_code:
            for function in functions:
                function.body = _rolled(function.body)
        return Module(
            functions, entries, arrays, self.lengths, work_scalars, self.views, symbols, self.x_pointers
        )

    def _entry(self, phase: Phase) -> Function:
        """The function that runs the phase's passes. Its parameters are only what they turn out to use."""
        uses = self.uses = _Uses()
        passes = [pass_ for pass_ in self.program.passes if pass_.phase == phase]
        # The pointers to tables are set before those to buffers.
        for area in self._filled_tables(passes):
            self._area(area)
        body: list[Statement] = []
        if phase == "init":
            body += self._fillings(passes)
        for loops, inside in groupby(passes, key=lambda pass_: pass_.run_time_loops):
            body += self._in_run_time_loops(loops, list(inside))
        if phase == "init":
            # The later phases' tables are filled last, as they may overwrite the tables of `init`'s passes.
            body += self._fillings([pass_ for pass_ in self.program.passes if pass_.phase != "init"])
        in_order = sorted(uses.arguments, key=lambda a: (get_args(Role).index(a.role), a.pointer))
        parameters = [uses.arguments[argument] for argument in in_order]
        parameters += [variable_of(symbol) for symbol in self.program.symbols if symbol in uses.symbols]
        if uses.has_work:
            parameters.append(self.work)
        is_rare = phase == "init" and self.program.machine.wants_small_code
        return Function(phase, tuple(parameters), (*chain(*uses.starts.values()), *body), is_rare=is_rare)

    def _filled_tables(self, passes: Sequence[Pass]) -> dict[Area, ConstantTable]:
        tables: dict[Area, ConstantTable] = {}
        for pass_ in passes:
            for table, _ in self.program.tables[pass_].values():
                if isinstance(home := self.program.homes[table], Area):
                    tables[home] = table
        return tables

    def _fillings(self, passes: Sequence[Pass]) -> list[Statement]:
        return [self._filling(table, area) for area, table in self._filled_tables(passes).items()]

    def _filling(self, table: ConstantTable, area: Area) -> Statement:
        if not self.program.machine.wants_small_code:
            return filling_loop(table, self._area(area))
        from tpcc.lower.tables.short_filling import filling_call

        call = filling_call(table, self._area(area))
        call.function.name = f"fill{len(self.fillers) + 1}"
        call.function.heading.append("Fills a table with roots of unity")
        self.fillers.append(call.function)
        return call

    def _in_run_time_loops(self, loops: Sequence[RunTimeLoop], passes: list[Pass]) -> list[Statement]:
        self.uses.moving = {}
        calls = self._calls(passes, depth=0, thread=0)
        body = [*chain(*self.uses.moving.values()), *calls]
        for depth, loop in reversed(list(enumerate(loops))):
            count = self._variable(loop.count)
            end: Integer = count
            if loop.step > 1:
                rounded_up = linear([(1, count)], loop.step - 1) if loop.overlaps else count
                end = operation("/", rounded_up, loop.step)
            if _first_item(depth).name in names_in(body):
                body.insert(0, _starting_early(loop, depth, count))
            body = [Loop(_run_time_counter(depth), 0, end, tuple(body))]
        return body

    def _calls(self, passes: list[Pass], depth: int, thread: Integer) -> list[Statement]:
        """The calls of passes that lie inside `depth` shared loops already, with any further shared loops."""
        statements: list[Statement] = []
        # The key is the label of the next shared loop, or is empty for a pass that has no more.
        for shared, group in groupby(passes, key=lambda pass_: pass_.shared[depth : depth + 1]):
            inside = list(group)
            if not shared:
                statements += [self._call(pass_, thread) for pass_ in inside]
                continue
            counter = _shared_counter(depth)
            extent = inside[0].extents[depth]
            threads = self.program.nests[inside[0]].threads
            # The threads divide only the outermost shared loop.
            if depth > 0 or threads == 1:
                statements.append(Loop(counter, 0, extent, tuple(self._calls(inside, depth + 1, thread))))
            else:
                first, end = _thread_range(extent, threads)
                loop = Loop(counter, first, end, tuple(self._calls(inside, 1, _THREAD)))
                statements.append(Loop(_THREAD, 0, threads, (loop,), form="parallel"))
        return statements

    def _call(self, pass_: Pass, thread: Integer) -> Statement:
        own, nest = self.pass_functions[pass_], self.program.nests[pass_]
        is_threaded = nest.threads > 1 and not pass_.shared
        if is_threaded:
            thread = _THREAD
        arguments: list[Integer | Address] = []
        arguments += [self._address(pointer, len(pass_.shared), thread) for pointer in own.pointers]
        arguments += map(self._variable, own.symbols)
        if own.register_scalars:
            arguments.append(Address(self._area(self.registers), linear([(self.register_scalars, thread)])))
        if not is_threaded:
            return Call(self.functions[pass_], tuple(arguments))
        outermost = self.program.segments[pass_].counts[nest.order[0]]
        arguments += _thread_range(outermost, nest.threads)
        call = Call(self.functions[pass_], tuple(arguments))
        return Loop(_THREAD, 0, nest.threads, (call,), form="parallel")

    def _address(self, pointer: PointerArgument, depth: int, thread: Integer) -> Address:
        """What a call inside `depth` shared loops passes for the pointer."""

        def shared_terms(index: Index) -> list[Term]:
            return [(index.strides[loop], _shared_counter(loop)) for loop in range(depth)]

        memory, position = pointer
        terms = shared_terms(position)
        if isinstance(memory, ConstantTable) or memory.contents:
            home = self.program.homes[memory]
            base = home if isinstance(home, Array) else self._area(home)
            return Address(base, linear(terms, position.offset))
        terms.append((self.program.locations[memory].thread_stride, thread))
        for symbol, index in position.run_time:
            multiple = linear(shared_terms(index), index.offset)
            if multiple != 0:
                terms.append(times(multiple, self._variable(symbol)))
        return Address(self._pointer(memory), linear(terms, position.offset))

    def _variable(self, symbol: Symbol) -> Variable:
        self.uses.symbols.add(symbol)
        return variable_of(symbol)

    def _pointer(self, buffer: Buffer) -> Variable:
        """A pointer to the start of the buffer."""
        argument, offset, _ = self.program.locations[buffer]
        if argument is None:
            return self._area(self.scratch[offset])
        kind = Pointer(argument.samples or self.scalar, is_const=argument.role != "y")
        pointer = Variable(argument.pointer, kind)
        self.uses.arguments[argument] = pointer
        if argument.role == "x":
            self.x_pointers.add(pointer)
        # `buffer` may be smaller than the y that it borrows, so take the size of the argument's own buffer.
        self.lengths[pointer] = next(b.size for b in self.program.locations if b.argument == argument)
        if argument.view:
            self.views[pointer] = argument.view
        if argument.view and argument.view.loops:
            pointer = self._moved(pointer, argument.view)
        spare = self.program.spare(buffer)
        return self._area(spare, unless_aligned=pointer) if spare else pointer

    def _moved(self, pointer: Variable, view: View) -> Variable:
        """A pointer to where the view is in this iteration of the run-time loops."""
        terms = []
        for depth, (factor, symbol, is_per_item) in enumerate(view.steps):
            counts_items = is_per_item and view.loops[depth].step > 1
            multiple = linear([(factor, _first_item(depth) if counts_items else _run_time_counter(depth))])
            terms.append(times(multiple, self._variable(symbol)) if symbol else (1, multiple))
        moved = Variable(f"{pointer.name}_view", pointer.type)
        self.uses.moving[moved] = [Let(moved, Address(pointer, linear(terms)))]
        return moved

    def _area(self, area: Area, unless_aligned: Variable | None = None) -> Variable:
        """A pointer to that part of `work`. If `unless_aligned` is an aligned y, it points there instead."""
        self.uses.has_work = True
        pointer = Variable(area.name, Pointer(self.scalar))
        start = Address(self.work, area.offset)
        width = self.program.machine.lanes * self.scalar.bytes
        value = IfAligned(unless_aligned, width, start) if unless_aligned else start
        # Where y moves, the choice between y and its spare is made again in each iteration.
        assignments = self.uses.moving if unless_aligned in self.uses.moving else self.uses.starts
        assignments[pointer] = [Comment(f"{area.name}: {area.holds}"), Let(pointer, value)]
        return pointer


def _working_part(function: Function) -> Function:
    """The function that holds a pass's body. For small code, the pass's function may only call it."""
    calls = (statement for statement in walk(function.body) if isinstance(statement, Call))
    return next((call.function for call in calls), function)


def _rolled(body: Sequence[Statement]) -> tuple[Statement, ...]:
    """Asks the C compiler to leave the loops as they are. clang would unroll the short ones."""
    statements = list(body)
    for place, loop in enumerate(statements):
        if isinstance(loop, Loop):
            form = "rolled" if loop.form == "up" else loop.form
            statements[place] = replace(loop, body=_rolled(loop.body), form=form)
    return tuple(statements)


def _run_time_counter(depth: int) -> Variable:
    return Variable(f"r{depth}")


def _first_item(depth: int) -> Variable:
    return Variable(f"first{depth}")


def _starting_early(loop: RunTimeLoop, depth: int, count: Variable) -> Let:
    """Sets the iteration's first item. The last iteration ends at the last item."""
    usual = linear([(loop.step, _run_time_counter(depth))])
    latest = linear([(1, count)], -loop.step)
    return Let(_first_item(depth), operation("?:", operation("<", usual, latest), usual, latest))


def _shared_counter(depth: int) -> Variable:
    return Variable(f"s{depth}")


def _thread_range(count: int, threads: int) -> tuple[Integer, Integer]:
    """The first of the iterations that a thread takes, and the first that the next one takes."""

    def start(thread: Integer) -> Integer:
        # In 64 bits, since the product may be too large for a short ptrdiff_t.
        product = operation("*", Cast(INT64, count), thread)
        return Cast(INDEX, operation("/", product, threads))

    return start(_THREAD), start(linear([(1, _THREAD)], 1))

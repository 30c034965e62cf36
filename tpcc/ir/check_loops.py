"""Checks the loop form by running it on flags that say whether a scalar is defined. It is for tests.

Branches, calls and the loops around calls run here, one statement at a time. `check_nests.py` runs the loops
inside them. In the end all of y must be defined.
"""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from tpcc.ir import loops
from tpcc.ir.check_memory import AddressEvaluator, Memory, MemoryCells
from tpcc.ir.check_nests import check_nest, contains
from tpcc.ir.check_passes import require
from tpcc.ir.expressions import Address, Expression, Pointer, Variable
from tpcc.ir.symbols import Values, sample_values
from tpcc.machine.target import Target

_MOST_ROUNDS = 10_000
"""A while loop that goes round more often is taken to be endless."""
# In place, these parts of a split x share the memory of the same part of y.
_SPLIT_PARTS = {"x_re": "y_re", "x_im": "y_im"}


def check_loops(module: loops.Module, in_place: bool = False, is_aligned: bool = True) -> None:
    """Runs the module's init, prepare and call, at sample values of any run-time counts and strides."""
    for values in sample_values(module.symbols, in_place):
        _check_at(values, module, in_place, is_aligned)


def _check_at(values: Values, module: loops.Module, in_place: bool, is_aligned: bool) -> None:
    own = {pointer: _own_offsets(pointer, module, values) for pointer in module.lengths}
    # A pointer that moves backwards starts further into its memory.
    starts = {pointer.name: -int(offsets.min(initial=0)) for pointer, offsets in own.items()}
    own = {pointer: offsets + starts[pointer.name] for pointer, offsets in own.items()}
    memories = _memories(own, module.x_pointers if in_place else ())
    arguments: dict[str, Any] = {symbol.name: value for symbol, value in values.items()}
    arguments |= {name: MemoryCells(memory, starts[name]) for name, memory in memories.items()}
    interpreter = LoopInterpreter(Circumstances(is_aligned))
    for entry in module.entries.values():
        interpreter.call(entry, [arguments[parameter.name] for parameter in entry.parameters])
    for pointer, offsets in own.items():
        is_work = pointer.name == "w"
        if not (_is_input(pointer) or is_work):
            memory = memories[pointer.name]
            require(memory.is_defined[offsets].all(), "a part of y is undefined")
            require(not np.delete(memory.was_written, offsets).any(), "a store lands between the rows of y")


def _own_offsets(pointer: Variable, module: loops.Module, values: Values) -> Any:
    """The offsets of the scalars that belong to the pointer's vectors. Any others are gaps between rows."""
    if view := module.views.get(pointer):
        return view.all_addresses(values).reshape(-1)
    return np.arange(module.lengths[pointer])


def _is_input(pointer: Variable) -> bool:
    return isinstance(pointer.type, Pointer) and pointer.type.is_const


def _memories(own: dict[Variable, Any], in_y: Collection[Variable]) -> dict[str, Memory]:
    """The memory of each pointer, by name. At first only the inputs are defined.

    `own` holds the result of `_own_offsets` for each pointer. Those of `in_y` share the memory of y.
    """
    sharing: dict[str, list[Variable]] = {}
    for pointer in own:
        owner = _SPLIT_PARTS.get(pointer.name, "y") if pointer in in_y else pointer.name
        sharing.setdefault(owner, []).append(pointer)
    memories = {}
    for pointers in sharing.values():
        length = 1 + max(own[pointer].max(initial=-1) for pointer in pointers)
        memory = Memory(Address(pointers[0]).scalar, length)
        for pointer in pointers:
            memory.is_defined[own[pointer]] |= _is_input(pointer)
            memories[pointer.name] = memory
    return memories


class Circumstances(NamedTuple):
    """What the C would find out as it runs."""

    is_aligned: bool = True
    """Whether y is aligned."""
    target: Target | None = None
    """The best target that the CPU runs."""
    rank: int = 0
    ranks: int = 1


class _Leaving(NamedTuple):
    """A break or a return, on its way out of the blocks around it."""

    statement: loops.Break | loops.Return
    value: int | None = None


class LoopInterpreter:
    """Calls functions one after another, on memory that lasts from each to the next."""

    def __init__(self, circumstances: Circumstances) -> None:
        self.circumstances = circumstances
        self.evaluator = AddressEvaluator()
        self._parts: dict[range, dict[str, Memory]] = {}
        """For each stretch of bytes in `work`, a `Memory` for each C type that it is used as."""

    def call(self, function: loops.Function, arguments: Sequence[Any]) -> int | None:
        """The arguments are integers and `MemoryCells`. Returns the function's result."""
        require(
            len(arguments) == len(function.parameters), f"{function.name} gets too few or too many values"
        )
        scope: ChainMap[str, Any] = ChainMap()
        for parameter, argument in zip(function.parameters, arguments, strict=True):
            is_right = _has_type_of(argument, parameter)
            require(is_right, f"{function.name} gets the wrong type for {parameter.name}")
            scope[parameter.name] = argument
        is_pass = contains(function.body, loops.Store)
        if is_pass:
            check_nest(function.body, scope, self.evaluator)
            return None
        leaving = self._block(function.body, scope)
        result = leaving.value if leaving else None
        has_result, declares_result = result is not None, function.result is not None
        require(has_result == declares_result, f"{function.name} returns the wrong type")
        return result

    def _block(self, body: Sequence[loops.Statement], outer: ChainMap[str, Any]) -> _Leaving | None:
        scope = outer.new_child()
        for statement in body:
            if leaving := self._statement(statement, scope):
                return leaving
        return None

    def _statement(self, statement: loops.Statement, scope: ChainMap[str, Any]) -> _Leaving | None:
        match statement:
            case loops.Let(Variable(name), value):
                require(name not in scope, f"{name} is defined twice")
                scope[name] = self._value(value, scope)
            case loops.Update(Variable(name), value):
                require(name in scope, f"{name} is not defined here")
                declaring_block = next(names for names in scope.maps if name in names)
                declaring_block[name] = self._value(value, scope)
            case loops.Write(address, value):
                memory, offset = self.evaluator.cells(address, scope)
                memory.write_integers(offset, self._value(value, scope))
            case loops.Call(function, arguments):
                self.call(function, [self._value(argument, scope) for argument in arguments])
            case loops.Loop() if contains(statement.body, loops.Call):
                for counter in range(self._value(statement.first, scope), self._value(statement.end, scope)):
                    self._block(statement.body, scope.new_child({statement.counter.name: counter}))
            case loops.If(condition, body):
                return self._block(body, scope) if self._value(condition, scope) else None
            case loops.While():
                return self._while(statement, scope)
            case loops.Switch():
                return self._switch(statement, scope)
            case loops.Break():
                return _Leaving(statement)
            case loops.Return(value):
                return _Leaving(statement, self._value(value, scope))
            case loops.KeepCommunicator(place, communicator):
                self._part(place, scope).write_integers(0, self._value(communicator, scope))
            case loops.AllToAll():
                self._exchange(statement, scope)
            case loops.Comment():
                pass
            case _:
                check_nest([statement], scope, self.evaluator)
        return None

    def _while(self, loop: loops.While, scope: ChainMap[str, Any]) -> _Leaving | None:
        rounds = 0
        while self._value(loop.condition, scope):
            if leaving := self._block(loop.body, scope):
                # A break ends here, and a return goes on outwards.
                return leaving if isinstance(leaving.statement, loops.Return) else None
            rounds += 1
            require(rounds <= _MOST_ROUNDS, "a loop does not end")
        return None

    def _switch(self, switch: loops.Switch, scope: ChainMap[str, Any]) -> _Leaving | None:
        value = self._value(switch.value, scope)
        for case in switch.cases:
            if case.value == value:
                require(case.target in (None, self.circumstances.target), "another target's code runs")
                return self._block(case.body, scope)
        return self._block(switch.default, scope)

    def _exchange(self, exchange: loops.AllToAll, scope: ChainMap[str, Any]) -> None:
        """Every rank runs the same statements, so what arrives is defined if all that leaves is."""
        self._require_defined(exchange.communicator, scope)
        whole = np.arange(exchange.block * self.circumstances.ranks)
        source = self.evaluator.cells(Address(exchange.source), scope, whole)
        result = self.evaluator.cells(Address(exchange.result), scope, whole)
        types = {source.memory.scalar.c_name, result.memory.scalar.c_name}
        require(types == {exchange.scalar.c_name}, "an exchange names the wrong type")
        require(source.memory is not result.memory, "an exchange receives into what it sends")
        require(source.memory.is_defined[source.offsets].all(), "an exchange sends what is undefined")
        result.memory.write(result.offsets, True)

    def _value(self, value: loops.Value, scope: ChainMap[str, Any]) -> Any:
        circumstances = self.circumstances
        match value:
            case loops.IfAligned(pointer, _, spare):
                return self._value(pointer if circumstances.is_aligned else spare, scope)
            case loops.AsBytes(work):
                return self._value(work, scope)
            case loops.AlignedAfter(work, size):
                # The worst case: `work` is itself aligned, so all `size` bytes are skipped.
                return self._value(Address(work, size), scope)
            case loops.InWork():
                return MemoryCells(self._part(value, scope), 0)
            case loops.Either(condition, first, second):
                return self._value(first if self._value(condition, scope) else second, scope)
            case loops.BestTarget(targets):
                return targets.index(circumstances.target)
            case loops.KeptCommunicator(place):
                kept = self._part(place, scope)
                require(kept.is_defined[0], "the communicator has not been kept")
                return kept.integers[0]
            case loops.RankIn(communicator):
                self._require_defined(communicator, scope)
                return circumstances.rank
            case loops.SizeOf(communicator):
                self._require_defined(communicator, scope)
                return circumstances.ranks
        assert isinstance(value, Expression)
        return self.evaluator.value(value, scope)

    def _require_defined(self, variable: Variable, scope: ChainMap[str, Any]) -> None:
        require(variable.name in scope, f"{variable.name} is not defined here")

    def _part(self, part: loops.InWork, scope: ChainMap[str, Any]) -> Memory:
        """Each part is a memory of its own, so an access that strays into its neighbour is out of bounds."""
        work, aligned_start = self._value(Address(part.start.pointer), scope)
        first = aligned_start + self._value(part.start.offset, scope) * part.start.scalar.bytes
        stretch = range(first, first + part.bytes)
        if stretch not in self._parts:
            require(aligned_start <= first and stretch.stop <= len(work), "a part of work is out of bounds")
            for other in self._parts:
                is_apart = max(stretch.start, other.start) >= min(stretch.stop, other.stop)
                require(is_apart, "two parts of work overlap")
            self._parts[stretch] = {}
        by_type = self._parts[stretch]
        if part.scalar.c_name not in by_type:
            by_type[part.scalar.c_name] = Memory(part.scalar, part.bytes // part.scalar.bytes)
        return by_type[part.scalar.c_name]


def _has_type_of(argument: Any, parameter: Variable) -> bool:
    if not isinstance(parameter.type, Pointer):
        return not isinstance(argument, MemoryCells)
    return isinstance(argument, MemoryCells) and argument.memory.scalar.c_name == parameter.type.scalar.c_name

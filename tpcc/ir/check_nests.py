"""Checks a nest of loops with no calls in it, such as a pass. All its iterations run at once, as arrays.

Every access must be in bounds, and every operand known and of the right type. A wide load may take in
neighbours that are undefined, so each lane has a flag for "defined", which follows it through the shuffles.
A scalar that one iteration stores counts as undefined for that iteration's later loads, and for all loads of
the other iterations. That shows when a nest overwrites data that it still needs.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from tpcc.ir import loops
from tpcc.ir.check_memory import AddressEvaluator, Memory, MemoryCells, Scope
from tpcc.ir.check_passes import require
from tpcc.ir.expressions import Element, Expression, Integer, Pointer, Variable
from tpcc.machine.registers import Register

# In place of an iteration's number, for a scalar that no iteration stores.
_NOBODY = -1


class _Writes(NamedTuple):
    """What one statement stores in all the iterations. The three arrays have the same shape."""

    memory: Memory
    offsets: Any
    is_defined: Any
    iteration: Any


def check_nest(body: Sequence[loops.Statement], scope: Scope, evaluator: AddressEvaluator) -> None:
    """Checks the nest, and records its stores in memory.

    The nest runs twice. The first run only learns which iteration stores where, which the second needs.
    """
    writers: dict[Memory, Any] = {}
    for store in _NestRun(evaluator, writers={}).stores_of(body, scope):
        if store.memory not in writers:
            writers[store.memory] = np.full(len(store.memory), _NOBODY)
        writers[store.memory][store.offsets] = store.iteration
    for store in _NestRun(evaluator, writers).stores_of(body, scope):
        store.memory.write(store.offsets, store.is_defined)


def contains(body: Sequence[loops.Statement], *kinds: type) -> bool:
    return any(isinstance(statement, kinds) for statement in loops.walk(body))


class _NestRun:
    def __init__(self, evaluator: AddressEvaluator, writers: dict[Memory, Any]) -> None:
        self.evaluator = evaluator
        self.value = evaluator.value
        self.writers = writers
        """For each scalar, the iteration that stores it."""
        self.stores: list[_Writes] = []
        self.still_defined: dict[Memory, Any] = {}
        """For each memory that the run has stored to, which scalars still hold their earlier values."""

    def stores_of(self, body: Sequence[loops.Statement], scope: Scope) -> list[_Writes]:
        self._block(body, dict(scope), depth=0, iteration=0)
        return self.stores

    def _block(self, body: Sequence[loops.Statement], scope: Scope, depth: int, iteration: Any) -> None:
        """`depth` counts the loops around the block. The array `iteration` numbers their iterations."""
        for statement in body:
            match statement:
                case loops.Let(Variable(name, Register() as register), value):
                    assert isinstance(value, loops.RegisterValue)
                    scope[name] = self._in_register(value, register, scope, iteration)
                case loops.Let(variable, value):
                    assert isinstance(value, Expression)
                    scope[variable.name] = self.value(value, scope)
                case loops.Assign(variable, value):
                    is_assignable = variable.name in scope and variable.type is value.type
                    require(is_assignable, f"{variable.name} cannot be assigned")
                    scope[variable.name] = self.value(value, scope)
                case loops.Store(place, Variable(_, Register() as register) as value):
                    _require_writable(place)
                    cells = self._lanes(place, register, scope)
                    stored_lanes = cells.offsets.shape[-1]
                    self._store(cells, self.value(value, scope)[..., :stored_lanes], iteration)
                case loops.Fill(address, root):
                    require(np.min(self.value(root.exponent, scope)) >= 0, "a root's exponent is negative")
                    self._store(self.evaluator.cells(address, scope), True, iteration)
                case loops.Write(address, value):
                    self._write(self.evaluator.cells(address, scope), value, scope, iteration)
                case loops.Barrier(values):
                    require(all(value.name in scope for value in values), "a barrier comes before its values")
                case loops.Loop():
                    self._loop(statement, scope, depth, iteration)
                case loops.Strips(_, length, inside):
                    # Assume the longest register, which takes the whole segment in one strip.
                    whole = {loops.STRIP.name: 0, loops.VECTOR_LENGTH.name: self.value(length, scope)}
                    self._block(inside, {**scope, **whole}, depth, iteration)
                case _:
                    is_hint = isinstance(statement, loops.Prefetch | loops.Comment)
                    require(is_hint, f"a nest cannot hold this {type(statement).__name__}")

    def _loop(self, loop: loops.Loop, scope: Scope, depth: int, iteration: Any) -> None:
        first = self.value(loop.first, scope)
        count = self.value(loop.end, scope) - first
        require(count > 0, "a loop is empty")
        # Each loop adds an axis in front: in a second loop, arrays have the shape (inner, outer, lanes).
        completed = np.arange(count).reshape(-1, *[1] * (depth + 1))
        inner = dict(scope)
        counts_up = loop.form in ("up", "unrolled", "rolled", "parallel")
        if counts_up:
            inner[loop.counter.name] = first + completed
        for pointer, step in loop.steps:
            memory, start = scope[pointer.name]
            inner[pointer.name] = MemoryCells(memory, start + step * completed)
        # A loop with no stores only adds up a sum, so all its rounds count as one iteration of the nest.
        if contains(loop.body, loops.Store, loops.Fill, loops.Write):
            # Each iteration of the nest gets a number of its own, with this loop as the lowest digit.
            iteration = iteration * count + completed
        self._block(loop.body, inner, depth + 1, iteration)
        # After the loop, a sum is defined only if it was defined in every round.
        for statement in loop.body:
            if isinstance(statement, loops.Assign):
                terms = inner[statement.variable.name]
                varies_with_loop = terms.ndim == completed.ndim
                scope[statement.variable.name] = terms.all(axis=0) if varies_with_loop else terms

    def _write(self, cells: MemoryCells, value: Integer, scope: Scope, iteration: Any) -> None:
        """A copy of a scalar passes on its flag. Any other value is an integer that steers the function."""
        if isinstance(value, Element):
            source = self.evaluator.cells(value.address, scope)
            self._store(cells, self._load(source, iteration), iteration)
        else:
            cells.memory.write_integers(cells.offsets, self.value(value, scope))

    def _store(self, cells: MemoryCells, is_defined: Any, iteration: Any) -> None:
        memory = cells.memory
        offsets, is_defined, iteration = np.broadcast_arrays(cells.offsets, is_defined, iteration)
        self.stores.append(_Writes(memory, offsets, is_defined, iteration))
        if memory not in self.still_defined:
            self.still_defined[memory] = memory.is_defined.copy()
        self.still_defined[memory][offsets] = False

    def _load(self, cells: MemoryCells, iteration: Any) -> Any:
        """Whether each cell is defined, and no other iteration stores to it."""
        memory, offsets = cells
        is_defined = self.still_defined.get(memory, memory.is_defined)[offsets]
        writer = self.writers[memory][offsets] if memory in self.writers else _NOBODY
        return is_defined & ((writer == _NOBODY) | (writer == iteration))

    def _in_register(
        self, value: loops.RegisterValue, register: Register, scope: Scope, iteration: Any
    ) -> Any:
        """Whether each lane of the value is defined."""
        if isinstance(value, loops.Splat):
            return np.ones(register.segment, bool)
        if isinstance(value, loops.Runs | loops.Strided):
            loaded = self._load(self._lanes(value, register, scope), iteration)
            # A load of fewer lanes than the register has clears the others, so they are defined.
            cleared = np.ones((*loaded.shape[:-1], register.segment - loaded.shape[-1]), bool)
            return np.concatenate([loaded, cleared], axis=-1)
        operands = [value.operand] if isinstance(value, loops.Permuted) else value.operands
        require(
            all(each.type is register for each in operands), "an operand has another type than its result"
        )
        flags = np.broadcast_arrays(*(self.value(operand, scope) for operand in operands))
        if isinstance(value, loops.Apply):
            require(register.has(value.operation), f"the register has no {value.operation}")
            return reduce(operator.and_, flags)
        if isinstance(value, loops.Permuted):
            sources = list(value.order[: register.lanes])
        else:
            # The shuffle lists the sources of both its results, one result after the other.
            start = value.half * register.lanes
            sources = value.shuffle.sources[start : start + register.lanes]
        operand_lanes = np.concatenate(flags, axis=-1)
        return operand_lanes[..., sources]

    def _lanes(self, place: loops.Runs | loops.Strided, register: Register, scope: Scope) -> MemoryCells:
        """The memory of each lane that is moved."""
        if isinstance(place, loops.Strided):
            # A lane past the vector length moves nothing, so it stands for the last lane again.
            last_lane = self.value(loops.VECTOR_LENGTH, scope) - 1
            lanes = np.minimum(np.arange(register.segment), last_lane)
            distances = lanes * self.value(place.stride, scope)
            if place.positions:
                distances = distances + self.evaluator.integers(place.positions, scope, lanes)
            return self.evaluator.cells(place.address, scope, distances)
        is_broadcast = place.length == 0
        # A partly filled register moves only `filled` lanes, though `place` gives its full length.
        run_length = register.filled or place.length
        in_run = np.zeros(register.lanes, int) if is_broadcast else np.arange(run_length)
        runs = [self.evaluator.cells(address, scope, in_run) for address in place.addresses]
        offsets = np.broadcast_arrays(*(run.offsets for run in runs))
        return MemoryCells(runs[0].memory, np.concatenate(offsets, axis=-1))


def _require_writable(place: loops.Runs | loops.Strided) -> None:
    address = place.address if isinstance(place, loops.Strided) else place.addresses[0]
    kind = address.pointer.type if isinstance(address.pointer, Variable) else None
    require(isinstance(kind, Pointer) and not kind.is_const, "a store goes through a constant pointer")

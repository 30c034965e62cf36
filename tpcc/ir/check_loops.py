"""Checks the loop form by running it on flags that say whether a scalar is defined. It is for tests.

Every access must be in bounds, and every operand known and of the right type. A wide load may take in
neighbours that are undefined, so the flags follow the lanes through the shuffles, and in the end all of y
must be defined. All the iterations of a nest run at once, as arrays. What a nest stores counts as undefined
for its own later loads and for all its other iterations, which shows live data that is overwritten.
"""

from __future__ import annotations

import operator
from collections.abc import Hashable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from tpcc.ir import loops
from tpcc.ir.check_passes import require
from tpcc.ir.expressions import Address, Array, Cast, Element, Integer, Operation, Pointer, Sum, Variable
from tpcc.machine.registers import Register

_OPERATORS: dict[str, Any] = {
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.floordiv,
    "%": operator.mod,
    ">>": operator.rshift,
    "&": operator.and_,
    "<": operator.lt,
    "?:": np.where,
}
_NOBODY = -1
Scope = dict[Variable, Any]
"""Integers; pointers, as memory and offsets; and registers, as flags with the lanes on the last axis."""


def check_loops(module: loops.Module, in_place: bool = False, is_aligned: bool = True) -> None:
    def key(pointer: Variable) -> str:
        return "y" + pointer.name[1:] if in_place and pointer.name[0] == "x" else pointer.name

    checker = _Checker({array: np.ones(array.size, bool) for array in module.arrays}, is_aligned)
    for pointer, length in sorted(module.lengths.items(), key=lambda item: item[1]):
        checker.memory[key(pointer)] = np.zeros(length, bool)
    for pointer, length in module.lengths.items():
        checker.memory[key(pointer)][:length] |= isinstance(pointer.type, Pointer) and pointer.type.is_const
    # Rows lie as far apart as the stand-in says, and the gaps between them are undefined.
    gaps = {
        p: np.arange(module.lengths[p]) % pitch.stand_in >= pitch.run for p, pitch in module.pitches.items()
    }
    distance = max((pitch.stand_in for pitch in module.pitches.values()), default=0)
    for pointer in (pointer for pointer in gaps if pointer.name[0] == "x"):
        checker.memory[key(pointer)][: len(gaps[pointer])] &= ~gaps[pointer]
    for entry in module.entries.values():
        scope = {p: (key(p), 0) if isinstance(p.type, Pointer) else distance for p in entry.parameters}
        checker.run(entry.body, scope)
    for pointer, length in module.lengths.items():
        if isinstance(pointer.type, Pointer) and not pointer.type.is_const and pointer.name != "w":
            is_defined = checker.memory[pointer.name][:length] | gaps.get(pointer, False)
            require(is_defined.all(), "a part of y is undefined")


def _has(body: Sequence[loops.Statement], *kinds: type) -> bool:
    return any(isinstance(statement, kinds) for statement in loops.walk(body))


class _Checker:
    def __init__(self, memory: dict[Hashable, Any], is_aligned: bool) -> None:
        self.memory, self.is_aligned = memory, is_aligned
        self.stores: list[tuple[Hashable, Any, Any, Any]] = []
        self.writers: dict[Hashable, Any] = {}

    def run(self, body: Sequence[loops.Statement], scope: Scope) -> None:
        """The statements of an entry, whose loops around calls run one iteration at a time."""
        for statement in body:
            if isinstance(statement, loops.Call):
                function, values = statement.function, (self._integer(a, scope) for a in statement.arguments)
                self._nest(function.body, dict(zip(function.parameters, values, strict=True)))
            elif isinstance(statement, loops.Loop) and _has(statement.body, loops.Call):
                for counter in range(
                    self._integer(statement.first, scope), self._integer(statement.end, scope)
                ):
                    self.run(statement.body, scope | {statement.counter: counter})
            elif isinstance(statement, loops.Loop):
                self._nest([statement], scope)
            else:
                self._block([statement], scope, 0, 0)

    def _nest(self, body: Sequence[loops.Statement], scope: Scope) -> None:
        """The first run only learns which iteration stores where."""
        before, self.writers = self.memory, {}
        for _ in range(2):
            self.memory, self.stores = {key: flags.copy() for key, flags in before.items()}, []
            self._block(body, dict(scope), 0, 0)
            for key, addresses, _, iteration in self.stores:
                self.writers.setdefault(key, np.full(len(before[key]), _NOBODY))[addresses] = iteration
        for key, addresses, flags, _ in self.stores:
            self.memory[key][addresses] = flags

    def _block(self, body: Sequence[loops.Statement], scope: Scope, depth: int, iteration: Any) -> None:
        for statement in body:
            match statement:
                case loops.Let(variable, value):
                    scope[variable] = self._value(value, variable.type, scope, iteration)
                case loops.Assign(variable, value):
                    require(
                        variable in scope and variable.type is value.type,
                        f"{variable.name} cannot be assigned",
                    )
                    scope[variable] = self._integer(value, scope)
                case loops.Store(place, value):
                    key, addresses = self._addresses(place, value.type, scope, stores=True)
                    self._store(
                        key, addresses, self._integer(value, scope)[..., : addresses.shape[-1]], iteration
                    )
                case loops.Fill(address, root):
                    require(np.min(self._integer(root.exponent, scope)) >= 0, "a root's exponent is negative")
                    self._store(*self._checked(address, scope, 0), True, iteration)
                case loops.Barrier(values):
                    require(scope.keys() >= set(values), "a barrier comes before its values")
                case loops.Loop():
                    self._loop(statement, scope, depth, iteration)
                case loops.Strips(_, length, inside):
                    # As for the longest register, which takes the segment at once.
                    whole = {loops.STRIP: 0, loops.VECTOR_LENGTH: self._integer(length, scope)}
                    self._block(inside, scope | whole, depth, iteration)

    def _loop(self, loop: loops.Loop, scope: Scope, depth: int, iteration: Any) -> None:
        first, end = self._integer(loop.first, scope), self._integer(loop.end, scope)
        require(first < end, "a loop is empty")
        done = np.arange(end - first).reshape(-1, *[1] * (depth + 1))
        inner = scope | ({loop.counter: first + done} if loop.form in ("up", "parallel") else {})
        inner |= {
            pointer: (scope[pointer][0], scope[pointer][1] + step * done) for pointer, step in loop.steps
        }
        stores = _has(loop.body, loops.Store, loops.Fill)
        self._block(loop.body, inner, depth + 1, iteration * (end - first) + done if stores else iteration)
        for total in (s.variable for s in loop.body if isinstance(s, loops.Assign)):
            scope[total] = inner[total].all(axis=0) if inner[total].ndim == done.ndim else inner[total]

    def _store(self, key: Hashable, addresses: Any, flags: Any, iteration: Any) -> None:
        addresses, flags, iteration = np.broadcast_arrays(addresses, flags, iteration)
        self.stores.append((key, addresses, flags, iteration))
        self.memory[key][addresses] = False

    def _value(self, value: loops.Value, kind: object, scope: Scope, iteration: Any) -> Any:
        if isinstance(value, loops.IfAligned):
            return self._integer(value.pointer if self.is_aligned else value.spare, scope)
        if not isinstance(
            value, loops.Splat | loops.Runs | loops.Strided | loops.Apply | loops.Shuffled | loops.Permuted
        ):
            return self._integer(value, scope)
        assert isinstance(kind, Register)
        if isinstance(value, loops.Splat):
            return np.ones(kind.segment, bool)
        if isinstance(value, loops.Runs | loops.Strided):
            key, addresses = self._addresses(value, kind, scope)
            writer = self.writers[key][addresses] if key in self.writers else _NOBODY
            flags = self.memory[key][addresses] & ((writer == _NOBODY) | (writer == iteration))
            return np.concatenate(
                [flags, np.ones((*flags.shape[:-1], kind.segment - flags.shape[-1]), bool)], axis=-1
            )
        operands = [value.operand] if isinstance(value, loops.Permuted) else value.operands
        require(
            all(operand.type is kind for operand in operands), "an operand has another type than its result"
        )
        flags = np.broadcast_arrays(*(self._integer(operand, scope) for operand in operands))
        if isinstance(value, loops.Apply):
            require(value.operation in kind.operations, f"the register has no {value.operation}")
            return reduce(operator.and_, flags)
        order = (
            value.order
            if isinstance(value, loops.Permuted)
            else value.shuffle.sources[value.half * kind.lanes :]
        )
        return np.concatenate(flags, axis=-1)[..., list(order[: kind.lanes])]

    def _addresses(
        self, place: loops.Runs | loops.Strided, register: object, scope: Scope, stores: bool = False
    ) -> tuple[Hashable, Any]:
        """Of each lane that is moved."""
        assert isinstance(register, Register)
        pointer = (place.address if isinstance(place, loops.Strided) else place.addresses[0]).pointer
        is_writable = (
            isinstance(pointer, Variable) and isinstance(pointer.type, Pointer) and not pointer.type.is_const
        )
        require(is_writable or not stores, "a store goes through a constant pointer")
        if isinstance(place, loops.Strided):
            lanes = np.minimum(np.arange(register.segment), self._integer(loops.VECTOR_LENGTH, scope) - 1)
            looked_up = self._entries(place.positions, scope, lanes) if place.positions else 0
            return self._checked(place.address, scope, lanes * self._integer(place.stride, scope) + looked_up)
        run = (
            np.arange(register.filled or place.length) if place.length else np.zeros(register.lanes, np.int64)
        )
        runs = [self._checked(address, scope, run) for address in place.addresses]
        return runs[0][0], np.concatenate(np.broadcast_arrays(*(addresses for _, addresses in runs)), axis=-1)

    def _checked(self, address: Address, scope: Scope, distances: Any) -> tuple[Hashable, Any]:
        key, offsets = self._integer(address, scope)
        addresses = np.asarray(offsets + distances)
        require(
            0 <= addresses.min() <= addresses.max() < len(self.memory[key]),
            f"an access through {address.pointer.name} is out of bounds",
        )
        return key, addresses

    def _entries(self, address: Address, scope: Scope, distances: Any) -> Any:
        array, addresses = self._checked(address, scope, distances)
        assert isinstance(array, Array)
        return np.frombuffer(array.data, array.scalar.numpy_name)[addresses].astype(np.int64)

    def _integer(self, value: Integer | Address, scope: Scope) -> Any:
        """Also of an address, or of any variable."""
        match value:
            case Variable(name):
                require(value in scope, f"{name} is not defined here")
                return scope[value]
            case Address(pointer, offset):
                key, start = (pointer, 0) if isinstance(pointer, Array) else self._integer(pointer, scope)
                return key, start + self._integer(offset, scope)
            case Sum(terms, constant):
                return sum(factor * self._integer(term, scope) for factor, term in terms) + constant
            case Operation(name, operands):
                return _OPERATORS[name](*(self._integer(operand, scope) for operand in operands))
            case Cast(_, operand):
                return self._integer(operand, scope)
            case Element(address):
                return self._entries(address, scope, 0)
        return value

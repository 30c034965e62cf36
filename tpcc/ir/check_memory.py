"""Memory as the checkers of the loop form see it, and the values of integers and addresses there.

A scalar has no value, only a flag that says whether it is defined. The exceptions are the integers that
steer a function: positions in a static table, and counters that an entry point keeps in `work`.
"""

from __future__ import annotations

import operator
from collections.abc import MutableMapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from tpcc.ir.check_passes import require
from tpcc.ir.expressions import (
    Address,
    Array,
    Cast,
    Element,
    HeaderMacro,
    Integer,
    LinearSum,
    Operation,
    Variable,
)
from tpcc.kernel.dtypes import ScalarType

_OPERATORS: dict[str, Any] = {
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.floordiv,
    "%": operator.mod,
    ">>": operator.rshift,
    "&": operator.and_,
    "<": operator.lt,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "&&": lambda *conditions: reduce(np.logical_and, conditions),
    "?:": np.where,
}

Scope = MutableMapping[str, Any]
"""Each variable's value, by its name. A pointer's is `MemoryCells`. A register's is an array of flags, with
the lanes on the last axis. In a nest, a value also has an axis for every loop that it depends on."""


class Memory:
    """An array that no pointer may leave: x, y, a param, a static table, or a part of `work`."""

    def __init__(self, scalar: ScalarType, length: int, is_constant: bool = False) -> None:
        self.scalar = scalar
        self.is_constant = is_constant
        self.is_defined = np.full(length, is_constant)
        self.was_written = np.zeros(length, bool)
        self.integers: Any = None
        """The values, if it holds integers that steer a function."""

    def __len__(self) -> int:
        return len(self.is_defined)

    def write(self, offsets: Any, is_defined: Any) -> None:
        require(not self.is_constant, "a store changes x, a param or a static table")
        self.is_defined[offsets] = is_defined
        self.was_written[offsets] = True

    def write_integers(self, offsets: Any, values: Any) -> None:
        self.write(offsets, True)
        if self.integers is None:
            self.integers = np.zeros(len(self), np.int64)
        self.integers[offsets] = values


class MemoryCells(NamedTuple):
    memory: Memory
    offsets: Any


class AddressEvaluator:
    def __init__(self) -> None:
        self._tables: dict[Array, Memory] = {}

    def value(self, value: Integer | Address, scope: Scope) -> Any:
        """Of an integer, an address, or any variable."""
        match value:
            case Variable(name):
                require(name in scope, f"{name} is not defined here")
                return scope[name]
            case Address(Array() as array, offset):
                return MemoryCells(self._table(array), self.value(offset, scope))
            case Address(Variable() as pointer, offset):
                memory, start = self.value(pointer, scope)
                return MemoryCells(memory, start + self.value(offset, scope))
            case LinearSum(terms, constant):
                return sum(factor * self.value(term, scope) for factor, term in terms) + constant
            case Operation(name, operands):
                return _OPERATORS[name](*(self.value(operand, scope) for operand in operands))
            case Cast(_, operand):
                return self.value(operand, scope)
            case Element(address):
                return self.integers(address, scope)
            case HeaderMacro(_, number):
                return number
        return value

    def cells(self, address: Address, scope: Scope, distances: Any = 0) -> MemoryCells:
        """The scalars at these distances from the address. They must be in bounds."""
        memory, start = self.value(address, scope)
        offsets = np.asarray(start + distances)
        is_inside = 0 <= offsets.min() <= offsets.max() < len(memory)
        require(is_inside, f"an access through {address.pointer.name} is out of bounds")
        return MemoryCells(memory, offsets)

    def integers(self, address: Address, scope: Scope, distances: Any = 0) -> Any:
        memory, offsets = self.cells(address, scope, distances)
        is_known = memory.integers is not None and memory.is_defined[offsets].all()
        require(is_known, f"{address.pointer.name} is read before it is written")
        return memory.integers[offsets].astype(np.int64)

    def _table(self, array: Array) -> Memory:
        if array not in self._tables:
            self._tables[array] = Memory(array.scalar, array.size, is_constant=True)
            self._tables[array].integers = np.frombuffer(array.data, array.scalar.numpy_name)
        return self._tables[array]

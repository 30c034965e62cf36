"""The loop form: functions of loops, pointers and typed values. Emitters only print it.

I(4) ⊗ F(2) on `scalar` becomes this, as `ir.printing` writes it:

    function pass1(in0: const double*, out1: double*)
      for i0 in 0..4
        p0: const double* = in0 + 2 * i0
        p1: double* = out1 + 2 * i0
        v0: double = load p0
        v1: double = load p0 + 1
        v2: double = add v0 v1
        store v2 to p1
        ...
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from tpcc.ir.expressions import Address, Array, Integer, Variable, variables
from tpcc.ir.passes import Phase
from tpcc.ir.ports import Pitch
from tpcc.ir.rings import Ring
from tpcc.machine.registers import Register, Shuffle

VECTOR_LENGTH = Variable("vl")
"""A strided register works on this many lanes."""
STRIP = Variable("lane")
"""Where a scalable register stands in its segment."""


@dataclass(frozen=True, slots=True)
class Splat:
    number: float
    kind: str = "literal"
    """One of `graph.CONSTANTS`; or a factor, where the register spells those in a way of their own."""


@dataclass(frozen=True, slots=True)
class Runs:
    """The memory that a register is loaded from or stored to. As a value, it is the load."""

    length: int
    """Consecutive scalars at each address; 0 for one scalar in every lane."""
    addresses: tuple[Address, ...]


@dataclass(frozen=True, slots=True)
class Strided:
    """The same for a strided register: lane i is at address + i·stride, plus entry i of the positions."""

    address: Address
    stride: Integer
    positions: Address | None = None


@dataclass(frozen=True, slots=True)
class Apply:
    operation: str
    """One of the register's."""
    operands: tuple[Variable, ...]
    bits: int = 0
    """Of a shift."""


@dataclass(frozen=True, slots=True)
class Shuffled:
    shuffle: Shuffle
    half: int
    operands: tuple[Variable, ...]


@dataclass(frozen=True, slots=True)
class Permuted:
    order: tuple[int, ...]
    operand: Variable


@dataclass(frozen=True, slots=True)
class Root:
    """a·Re(w) + b·Im(w) for w = w(order, exponent), as that column of a table holds it."""

    ring: Ring
    order: int
    exponent: Integer
    weights: tuple[float, float]
    column: int


@dataclass(frozen=True, slots=True)
class IfAligned:
    """The pointer if its address is a multiple of so many bytes, and otherwise the spare."""

    pointer: Variable
    bytes: int
    spare: Address


Value: TypeAlias = "Integer | Address | IfAligned | Splat | Runs | Strided | Apply | Shuffled | Permuted"


@dataclass(frozen=True, slots=True)
class Let:
    variable: Variable
    value: Value
    is_mutable: bool = False


@dataclass(frozen=True, slots=True)
class Assign:
    variable: Variable
    value: Variable


@dataclass(frozen=True, slots=True)
class Store:
    place: Runs | Strided
    value: Variable


@dataclass(frozen=True, slots=True)
class Fill:
    address: Address
    value: Root


@dataclass(frozen=True, slots=True)
class Prefetch:
    """Only a hint, so the address may lie outside its array."""

    address: Address


@dataclass(frozen=True, slots=True)
class Barrier:
    """Only a hint, that these values should be ready before what follows begins."""

    values: tuple[Variable, ...]


@dataclass(frozen=True, slots=True)
class Call:
    function: Function
    arguments: tuple[Integer | Address, ...]


@dataclass(frozen=True, slots=True)
class Comment:
    text: str


@dataclass(frozen=True, slots=True)
class Loop:
    counter: Variable
    first: Integer
    end: Integer
    body: tuple[Statement, ...]
    steps: tuple[tuple[Variable, int], ...] = ()
    """Pointers that move on by so much after each iteration."""
    form: Literal["up", "parallel", "down", "down and break"] = "up"
    """A parallel loop has a thread for each iteration. In the last two forms the body does not see the
    counter; the very last leaves before the pointers' final step, which would take them out of their
    arrays."""


@dataclass(frozen=True, slots=True)
class Strips:
    """Goes through a segment, a scalable register at a time. The body has STRIP and VECTOR_LENGTH."""

    register: Register
    length: Integer
    body: tuple[Statement, ...]


Statement: TypeAlias = Let | Assign | Store | Fill | Prefetch | Barrier | Call | Comment | Loop | Strips


@dataclass(eq=False)
class Function:
    name: str
    parameters: tuple[Variable, ...]
    body: tuple[Statement, ...]
    heading: list[str] = field(default_factory=list)
    noinline: bool = False
    registers: Mapping[Variable, Address] = field(default_factory=dict)
    """Where each value lives, on a target whose registers are a part of `work`."""


class Area(NamedTuple):
    """A named part of the work area."""

    name: str
    offset: int
    size: int
    holds: str


@dataclass(frozen=True)
class Module:
    functions: Sequence[Function]
    """Each before its callers."""
    entries: Mapping[Phase, Function]
    arrays: Sequence[Array]
    lengths: Mapping[Variable, int]
    """The scalars behind each pointer that an entry takes."""
    work_scalars: int
    pitches: Mapping[Variable, Pitch] = field(default_factory=dict)
    """Of the pointers to rows, whose lengths count with the stand-in."""


def walk(body: Sequence[Statement]) -> Iterator[Statement]:
    for statement in body:
        yield statement
        if isinstance(statement, Loop | Strips):
            yield from walk(statement.body)


def mentioned(statement: Statement) -> set[Variable]:
    """The integers in the offsets of its addresses."""
    match statement:
        case Let(_, Address() as address):
            return variables(address.offset)
        case Let(_, Runs(_, addresses)) | Store(Runs(_, addresses)):
            return {variable for address in addresses for variable in variables(address.offset)}
    return set()

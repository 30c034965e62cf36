"""The loop form: functions of loops, pointers and typed values. Emitters only print it.

I(4) ⊗ F(2) on `scalar` becomes this, as `print_loops.py` writes it:

    function pass1(in0: const double*, out1: double*)
      for i0 in 0..4
        p0: const double* = in0 + 2 * i0
        p1: double* = out1 + 2 * i0
        v0: double = load p0
        v1: double = load p0 + 1
        v2: double = add v0 v1
        store v2 to p1
        ...

The public functions are in this form too. `tpcc/entry/` builds them, mostly from the nodes under "Entry
points" below.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Literal, NamedTuple, TypeAlias

from tpcc.immutable import value_class
from tpcc.ir.expressions import Address, Array, Integer, Variable
from tpcc.ir.passes import Phase
from tpcc.ir.symbols import Symbol, View
from tpcc.kernel.dtypes import ScalarType
from tpcc.machine.registers import Register, Shuffle
from tpcc.machine.target import Target

VECTOR_LENGTH = Variable("vl")
"""A strided register works on this many lanes."""
STRIP = Variable("lane")
"""A scalable register goes through its segment in strips. This is the first iteration of the strip."""


@value_class
class Splat:
    """A constant in all the lanes of a register."""

    number: float
    kind: str = "literal"
    """One of `graph.CONSTANTS`, or "factor": a multiplier, if the register spells those specially.
    x86 hides such an integer from gcc. Otherwise gcc would turn the product into slower shifts and sums."""


@value_class
class Runs:
    """The memory that a register is loaded from or stored to. As a value, it is the load."""

    length: int
    """Consecutive scalars at each address; 0 for one scalar in every lane."""
    addresses: tuple[Address, ...]
    is_held: bool = False
    """Only a hint, that the C compiler should load it once, and not again for each use."""


@value_class
class Strided:
    """Like `Runs`, for a strided register. Lane i is at address + i·stride + positions[i]."""

    address: Address
    stride: Integer
    positions: Address | None = None


@value_class
class Apply:
    operation: str
    """A key of `Register.operations` or of `FUNCTION_OPERANDS`."""
    operands: tuple[Variable, ...]
    bits: int = 0
    """How far a shift moves its operand."""


@value_class
class Shuffled:
    shuffle: Shuffle
    half: int
    """Which of the shuffle's two results it is: 0 or 1."""
    operands: tuple[Variable, ...]


@value_class
class Permuted:
    """Lane i is lane order[i] of the operand."""

    order: tuple[int, ...]
    operand: Variable


@value_class
class ComplexRoot:
    """a·Re(w) + b·Im(w) for w = exp(−2πi·exponent / order). a and b are the weights."""

    exponent: Integer
    order: Integer
    weights: tuple[float, float]


@value_class
class ModularRoot:
    """The residue r = a·u + b·v, where u + v·i = base^exponent modulo a prime. a and b are the weights."""

    exponent: Integer
    base: tuple[int, int]
    weights: tuple[int, int]
    modulus: int
    scalar: ScalarType
    quotient_bits: int
    """If not 0, the value is instead ⌊r · 2^quotient_bits / modulus⌋."""
    as_double: bool
    """If set, the value is instead the bits of a double: r or r − modulus, whichever is nearer to 0."""


@value_class
class IfAligned:
    """The pointer if its address is a multiple of `bytes`, and otherwise the spare."""

    pointer: Variable
    bytes: int
    spare: Address


@value_class
class Let:
    variable: Variable
    value: Value
    is_mutable: bool = False


@value_class
class Assign:
    """Gives a mutable register, such as a running sum, a new value."""

    variable: Variable
    value: Variable


@value_class
class Store:
    place: Runs | Strided
    value: Variable


@value_class
class Fill:
    """Computes one entry of a table, and stores it."""

    address: Address
    value: ComplexRoot | ModularRoot


@value_class
class Prefetch:
    """Only a hint, so the address may lie outside its array."""

    address: Address


@value_class
class Barrier:
    """Only a hint, that these values should be ready before what follows begins."""

    values: tuple[Variable, ...]


@value_class
class Call:
    function: Function
    arguments: tuple[Integer | Address | InWork, ...]


@value_class
class Comment:
    text: str


@value_class
class Loop:
    counter: Variable
    first: Integer
    end: Integer
    body: tuple[Statement, ...]
    steps: tuple[tuple[Variable, int], ...] = ()
    """Pointers, each with the distance that it moves after an iteration."""
    form: Literal["up", "unrolled", "rolled", "parallel", "down", "down and break"] = "up"
    """An unrolled or a rolled loop counts up, with a hint to the C compiler. A parallel loop has a thread for
    each iteration. In a loop that counts down, the body does not see the counter. "down and break" skips the
    pointers' final step, which would take them out of their arrays."""


@value_class
class Strips:
    """Goes through a segment, a scalable register at a time. It sets STRIP and VECTOR_LENGTH for its body."""

    register: Register
    length: Integer
    body: tuple[Statement, ...]


# Entry points: their values.


@value_class
class AsBytes:
    """The caller's `work`, as a pointer to its bytes."""

    work: Variable


@value_class
class AlignedAfter:
    """The first multiple of `bytes` that is above `work`.

    It is never `work` itself, whose first byte is kept for the choice of target or of a family's member.
    """

    work: Variable
    bytes: int


@value_class
class InWork:
    """A pointer to a part of the aligned work area. Two parts either cover the same bytes, or share none."""

    start: Address
    bytes: int
    scalar: ScalarType
    """What it holds. That may differ from the type of the start's pointer."""


@value_class
class Either:
    """The first pointer if the condition holds, and otherwise the second."""

    condition: Integer
    first: Variable
    second: Variable


@value_class
class BestTarget:
    """The number, from 0, of the first of these targets that the CPU runs."""

    targets: tuple[Target, ...]


@value_class
class KeptCommunicator:
    """The communicator that `KeepCommunicator` has stored at the place."""

    place: InWork


@value_class
class RankIn:
    communicator: Variable


@value_class
class SizeOf:
    """The number of ranks in the communicator, or 0 if that is not valid."""

    communicator: Variable


# Entry points: their statements.


@value_class
class Update:
    """Gives a mutable integer or pointer a new value."""

    variable: Variable
    value: Integer | Address


@value_class
class Write:
    """Stores one scalar: an integer, or a copy of an `Element`."""

    address: Address
    value: Integer


@value_class
class If:
    condition: Integer
    body: tuple[Statement, ...]


@value_class
class While:
    condition: Integer
    body: tuple[Statement, ...]


@value_class
class Break:
    """Leaves the innermost `While`."""


@value_class
class Return:
    value: Integer


@value_class
class Case:
    value: int
    body: tuple[Statement, ...]
    note: str = ""
    target: Target | None = None
    """The case exists only where the C is built for this target's architecture."""

    @property
    def needs_one_architecture(self) -> bool:
        return self.target is not None and self.target.architecture != "any"


@value_class
class Switch:
    """Runs the body of the one case that has the value, or else the default."""

    value: Integer
    cases: tuple[Case, ...]
    default: tuple[Statement, ...] = ()


@value_class
class KeepCommunicator:
    place: InWork
    communicator: Variable


@value_class
class AllToAll:
    """Block q of the source goes to rank q, and block q of the result comes from there."""

    source: Variable
    result: Variable
    scalar: ScalarType
    block: int
    """The scalars in each block."""
    communicator: Variable


RegisterValue: TypeAlias = Splat | Runs | Strided | Apply | Shuffled | Permuted
PointerValue: TypeAlias = Address | IfAligned | AsBytes | AlignedAfter | InWork | Either
Query: TypeAlias = BestTarget | KeptCommunicator | RankIn | SizeOf
"""What a function asks of the CPU or of MPI."""
Value: TypeAlias = "Integer | RegisterValue | PointerValue | Query"

Control: TypeAlias = Loop | Strips | If | While | Switch | Break | Return | Call
Effect: TypeAlias = Store | Fill | Write | KeepCommunicator | AllToAll
Statement: TypeAlias = Let | Assign | Update | Effect | Control | Prefetch | Barrier | Comment


@dataclass(eq=False)
class Function:
    name: str
    parameters: tuple[Variable, ...]
    body: tuple[Statement, ...]
    heading: list[str] = field(default_factory=list)
    noinline: bool = False
    registers: Mapping[Variable, Address] = field(default_factory=dict)
    """Where each value lives, on a target whose registers are a part of `work`."""
    result: ScalarType | None = None
    is_rare: bool = False
    """It seldom runs, so the C compiler should make it short rather than quick."""


class Area(NamedTuple):
    """A named part of the work area."""

    name: str
    offset: int
    size: int
    holds: str


@value_class
class Module:
    functions: Sequence[Function]
    """Each comes before its callers."""
    entries: Mapping[Phase, Function]
    arrays: Sequence[Array]
    lengths: Mapping[Variable, int]
    """The scalars behind each pointer that an entry takes."""
    work_scalars: int
    views: Mapping[Variable, View] = field(default_factory=dict)
    """Where those scalars lie, if that depends on run-time values."""
    symbols: Sequence[Symbol] = ()
    """The run-time counts and strides. An entry takes those that it uses, under their names."""
    x_pointers: Collection[Variable] = ()
    """The pointers that may equal y in place: x, its split parts, or an operator's first argument."""


def blocks_of(statement: Statement) -> list[tuple[Statement, ...]]:
    """The bodies that are directly inside it."""
    if isinstance(statement, (Loop, Strips, If, While)):
        return [statement.body]
    if isinstance(statement, Switch):
        return [*(case.body for case in statement.cases), statement.default]
    return []


def walk(body: Sequence[Statement]) -> Iterator[Statement]:
    for statement in body:
        yield statement
        for block in blocks_of(statement):
            yield from walk(block)


def names_in(node: object, on_every_machine: bool = False) -> set[str]:
    """The variables in a statement, a value, or a sequence of them.

    With `on_every_machine`, the cases that exist on only one architecture do not count.
    """
    if isinstance(node, Variable):
        return {node.name}
    if on_every_machine and isinstance(node, Case) and node.needs_one_architecture:
        return set()
    parts: Sequence[object] = ()
    if isinstance(node, tuple | list):
        parts = node
    elif is_dataclass(node) and not isinstance(node, Function | Register | Target):
        parts = [getattr(node, part.name) for part in fields(node)]
    return {name for part in parts for name in names_in(part, on_every_machine)}

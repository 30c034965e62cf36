"""Prints the statements of the loop form. Scalar code is the case of one lane."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tpcc.backends.c.roots import root_call
from tpcc.backends.c.text import block, comment, literals, scope
from tpcc.ir.expressions import (
    Address,
    Array,
    Element,
    Integer,
    Pointer,
    Variable,
    difference,
    linear,
    operation,
    text,
)
from tpcc.ir.loops import (
    STRIP,
    VECTOR_LENGTH,
    Apply,
    Assign,
    Barrier,
    Call,
    Comment,
    Fill,
    Function,
    IfAligned,
    Let,
    Loop,
    Permuted,
    Prefetch,
    Runs,
    Shuffled,
    Splat,
    Statement,
    Store,
    Strided,
    Strips,
    Value,
)
from tpcc.kernel.dtypes import DOUBLE, ScalarType
from tpcc.machine.lowering import Machine
from tpcc.machine.registers import Register, on_samples


def declaration(variable: Variable, is_const: bool = False) -> str:
    kind = variable.type
    if isinstance(kind, Pointer):
        return f"{'const ' * kind.is_const}{kind.scalar.c_name} *{variable.name}"
    return (
        f"{'const ' * is_const}{kind.c_type if isinstance(kind, Register) else kind.c_name} {variable.name}"
    )


@dataclass(frozen=True)
class _Operand:
    """An address in a register's format strings."""

    address: Address
    first: Address
    array_name: Callable[[Array], str]

    def __format__(self, specification: str) -> str:
        if specification.startswith("+"):
            distance = difference(self.address.offset, self.first.offset)
            return text(linear([(1, distance)], int(specification)), self.array_name)
        return text(Element(self.address) if specification == "e" else self.address, self.array_name)


@dataclass
class StatementPrinter:
    function: Function
    prefix: str
    """Of the macros."""
    routines: str
    """Of the functions that fill tables, and that stand for instructions."""
    machine: Machine
    array_name: Callable[[Array], str]
    function_names: Mapping[Function, str]

    def lines(self, body: Sequence[Statement]) -> list[str]:
        return [line for statement in body for line in self._statement(statement)]

    def _statement(self, statement: Statement) -> list[str]:
        if call := self.function.registers and instruction(statement):
            arguments = [VECTOR_LENGTH.name, *map(self._register_operand, call.operands)]
            return [f"{self.routines}_{call.function}({', '.join(arguments)});"]
        match statement:
            case Let(variable, value, is_mutable):
                return [f"{declaration(variable, not is_mutable)} = {self._value(value, variable)};"]
            case Store(Runs(length, addresses), Variable(name, Register() as register)):
                stores = on_samples(register, _pointee(addresses[0])).stores[length]
                places = [_Operand(address, addresses[0], self.array_name) for address in addresses]
                return [f"{store.format(*places[run:], v=name)};" for run, store in enumerate(stores)]
            case Store(Strided() as place, Variable(name, Register() as register)):
                return [f"{self._strided(place, register, name)};"]
            case Strips(register, length, body):
                return self._strips(register, length, body)
            case Assign(variable, value):
                return [f"{variable.name} = {value.name};"]
            case Fill(address, root):
                return [f"{text(Element(address))} = {root_call(self.routines, root, self.machine)};"]
            case Prefetch(Address(pointer, int(offset))):
                # As an integer, since a pointer must stay inside its array.
                distance = f"{'-' if offset < 0 else '+'} {abs(offset) * self.machine.dtype.scalar_bytes}u"
                return [self.machine.target.prefetch.format(f"(uintptr_t){pointer.name} {distance}")]
            case Barrier(values):
                assert self.machine.target.barriers
                inputs = ", ".join(
                    f'"{self.machine.target.barriers.constraint}"({value.name})' for value in values
                )
                return [f"{self.prefix.upper()}_READY({inputs});"]
            case Call(function, given):
                arguments = [text(value, self.array_name) for value in given]
                return [f"{self.function_names[function]}({', '.join(arguments)});"]
            case Comment(words):
                return [comment(words)]
        assert isinstance(statement, Loop)
        return self._loop(statement)

    def _value(self, value: Value, variable: Variable) -> str:
        register = variable.type
        if isinstance(value, IfAligned):
            name = value.pointer.name
            return f"(uintptr_t){name} % {value.bytes} == 0 ? {name} : {text(value.spare)}"
        if not isinstance(value, Splat | Runs | Strided | Apply | Shuffled | Permuted):
            return text(value, self.array_name)
        assert isinstance(register, Register)
        match value:
            case Apply(name, operands, bits):
                return register.operations[name].format(*(operand.name for operand in operands), n=bits)
            case Runs(0, (address,)) | Strided(address, 0, None):
                return register.operations["splat"].format(text(Element(address), self.array_name))
            case Runs(length, addresses):
                load = on_samples(register, _pointee(addresses[0])).loads[length]
                return load.format(*(_Operand(a, addresses[0], self.array_name) for a in addresses))
            case Strided():
                return self._strided(value, register)
            case Shuffled(shuffle, half, operands):
                return (shuffle.second if half else shuffle.first).format(
                    *(operand.name for operand in operands)
                )
            case Permuted(order, operand):
                return (register.permutation(order) or "").format(operand.name)
        assert isinstance(value, Splat)
        if value.kind == "double":
            return register.operations["double"].format(*literals([value.number], DOUBLE))
        if value.kind == "alternating":
            numbers = literals([-value.number, value.number], register.scalar)
            return register.operations["alternate"].format(*numbers)
        spelled = register.operations["factor" if value.kind == "factor" else "splat"]
        return spelled.format(*literals([value.number], register.scalar))

    def _strided(self, place: Strided, register: Register, stored: str = "") -> str:
        """A load of a scalable register, or else its store."""
        assert register.scalable
        name = "strided " * (place.stride != 1) + ("store" if stored else "load")
        if place.positions:
            name = "scatter" if stored else "gather"
        address, positions = (text(each or 0, self.array_name) for each in (place.address, place.positions))
        move = register.scalable.moves(_pointee(place.address))[name]
        return move.format(address, s=text(place.stride), at=positions, v=stored)

    def _strips(self, register: Register, length: Integer, body: Sequence[Statement]) -> list[str]:
        assert register.scalable
        lane, vl = STRIP.name, VECTOR_LENGTH.name
        left = text(operation("-", length, STRIP))
        return block(
            f"for ({declaration(STRIP)} = 0; {text(operation('<', STRIP, length))};)",
            [
                f"const size_t {vl} = {register.scalable.length.format(f'(size_t)({left})')};",
                *self.lines(body),
                f"{lane} += (ptrdiff_t){vl};",
            ],
        )

    def _register_operand(self, operand: Integer | Address | Splat) -> str:
        if isinstance(operand, Splat):
            return literals([operand.number], self.machine.dtype.scalar)[0]
        place = self.function.registers.get(operand, operand) if isinstance(operand, Variable) else operand
        return text(place, self.array_name)

    def _loop(self, loop: Loop) -> list[str]:
        i, body, declared = loop.counter.name, self.lines(loop.body), declaration(loop.counter)
        first, end = text(loop.first), text(loop.end)
        steps = [f"{pointer.name} {'-' if step < 0 else '+'}= {abs(step)};" for pointer, step in loop.steps]
        start = f"{declared} = {text(linear([(1, loop.end), (-1, loop.first)]))}"
        match loop.form:
            case "down":
                return block(f"for ({start}; {i} > 0; {i}--)", [*body, *steps])
            case "down and break":
                return block(f"for ({start};;)", [*body, f"if (--{i} == 0) break;", *steps])
            case "parallel":
                pragma = f"#pragma omp parallel for num_threads({end}) schedule(static, 1)"
                # OpenMP 2.0, which MSVC has, takes no declaration in the loop's head.
                head = f"for ({i} = {first}; {i} < {end}; {i}++)"
                return scope([f"{declared};", "#ifdef _OPENMP", pragma, "#endif", *block(head, body)])
        return block(f"for ({declared} = {first}; {i} < {end}; {i}++)", [*body, *steps])


def _pointee(address: Address) -> ScalarType | None:
    """The type of the samples there, if they are not the kernel's own scalars."""
    kind = address.pointer.type if isinstance(address.pointer, Variable) else None
    return kind.scalar if isinstance(kind, Pointer) and not kind.scalar.arithmetic else None


class Instruction(NamedTuple):
    name: str
    operands: list[Integer | Address | Splat]
    samples: ScalarType | None = None

    @property
    def function(self) -> str:
        return f"{self.name}_{self.samples.numpy_name}" if self.samples else self.name


def instruction(statement: Statement) -> Instruction | None:
    """For registers that live in `work`: the instruction that does the statement."""
    match statement:
        case Let(result, Strided(address, stride, None)):
            return Instruction("load", [result, address, stride], _pointee(address))
        case Let(result, Strided(address, stride, Address() as positions)):
            return Instruction("gather", [result, address, stride, positions], _pointee(address))
        case Store(Strided(address, stride, None), value):
            return Instruction("store", [address, stride, value], _pointee(address))
        case Store(Strided(address, stride, Address() as positions), value):
            return Instruction("scatter", [address, stride, positions, value], _pointee(address))
        case Let(result, Apply(name, operands, bits)):
            return Instruction(name, [result, *operands, *[bits] * bool(bits)])
        case Let(result, Splat() as number):
            return Instruction("splat", [result, number])
        case Assign(result, value):
            return Instruction("copy", [result, value])
    return None

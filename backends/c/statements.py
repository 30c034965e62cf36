"""Prints the statements that work on registers, as their target spells them. A scalar is one lane."""

from __future__ import annotations

from collections.abc import Sequence

from tpcc.backends.c.control import ControlPrinter, declaration
from tpcc.backends.c.instructions import instruction
from tpcc.backends.c.roots import root_call
from tpcc.backends.c.spelling import Speller
from tpcc.backends.c.text import block, literals
from tpcc.backends.isa.short_floats import scalar_moves
from tpcc.immutable import value_class
from tpcc.ir.expressions import (
    Address,
    ArrayName,
    Element,
    Integer,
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
    Fill,
    Function,
    Let,
    Permuted,
    Prefetch,
    RegisterValue,
    Runs,
    Shuffled,
    Splat,
    Statement,
    Store,
    Strided,
    Strips,
)
from tpcc.kernel.dtypes import DOUBLE
from tpcc.machine.registers import Register, on_samples


@value_class
class _AddressField:
    """An address that fills a field such as `{0}`, `{0:e}` or `{1:+3}`. `Register` explains those forms."""

    address: Address
    first: Address
    """The address of the register's first run. `{1:+3}` gives a distance from there."""
    array_name: ArrayName

    def __format__(self, specification: str) -> str:
        if specification.startswith("+"):
            distance = difference(self.address.offset, self.first.offset)
            return text(linear([(1, distance)], int(specification)), self.array_name)
        return text(Element(self.address) if specification == "e" else self.address, self.array_name)


class StatementPrinter(ControlPrinter):
    """For one static function."""

    def __init__(self, function: Function, speller: Speller) -> None:
        super().__init__(speller.statics)
        self.function = function
        self.speller = speller
        self.spell = speller.spell
        self.machine = speller.machine

    def statement(self, statement: Statement) -> list[str]:
        registers_live_in_work = bool(self.function.registers)
        if registers_live_in_work and (used := instruction(statement)):
            arguments = [VECTOR_LENGTH.name, *map(self._instruction_operand, used.operands)]
            return [f"{self.speller.lane_prefix}_{used.function}({', '.join(arguments)});"]
        match statement:
            case Let(Variable(_, Register() as register) as variable, value, is_mutable):
                assert isinstance(value, RegisterValue)
                return [f"{declaration(variable, not is_mutable)} = {self._in_register(value, register)};"]
            case Store(Runs(length, addresses), Variable(name, Register() as register)):
                stores = on_samples(register, addresses[0].samples).stores[length]
                places = self._fields(addresses)
                # The slice makes {0} the address of the store's own run. A scatter also uses the later ones.
                return [f"{self.spell(store, *places[run:], v=name)};" for run, store in enumerate(stores)]
            case Store(Strided() as place, Variable(name, Register() as register)):
                return [f"{self._strided(place, register, name)};"]
            case Strips(register, length, body):
                return self._strips(register, length, body)
            case Assign(variable, value):
                return [f"{variable.name} = {value.name};"]
            case Fill(address, root):
                return [f"{self.text(Element(address))} = {root_call(root, self.speller)};"]
            case Prefetch(Address(pointer, int(offset))):
                # The address is an integer, since it may lie outside the array and a pointer may not.
                distance = f"{'-' if offset < 0 else '+'} {abs(offset) * self.machine.dtype.scalar_bytes}u"
                return [self.spell(self.machine.target.prefetch, f"(uintptr_t){pointer.name} {distance}")]
            case Barrier(values):
                assert self.machine.target.barriers
                constraint = self.machine.target.barriers.constraint
                inputs = ", ".join(f'"{constraint}"({value.name})' for value in values)
                return [f"{self.speller.barrier_macro()}({inputs});"]
        return super().statement(statement)

    def _fields(self, addresses: Sequence[Address]) -> list[_AddressField]:
        return [_AddressField(address, addresses[0], self.statics.array_name) for address in addresses]

    def _in_register(self, value: RegisterValue, register: Register) -> str:
        match value:
            case Apply(name, operands, bits):
                template = self.speller.operation(name, register)
                return self.spell(template, *(each.name for each in operands), n=bits)
            case Runs(length=0, addresses=(address,)) | Strided(address, stride=0, positions=None):
                # Every lane reads the same scalar.
                return self.spell(register.operations["splat"], self._scalar_at(address, register))
            case Runs(length, addresses):
                load = on_samples(register, addresses[0].samples).loads[length]
                loaded = self.spell(load, *self._fields(addresses))
                return self.spell(register.operations["hold"], loaded) if value.is_held else loaded
            case Strided():
                return self._strided(value, register)
            case Shuffled(shuffle, half, operands):
                template = shuffle.second if half else shuffle.first
                return self.spell(template, *(each.name for each in operands))
            case Permuted(order, operand):
                permutation = register.permutation(order)
                assert permutation
                return self.spell(permutation, operand.name)
        assert isinstance(value, Splat)
        return self._constant(value, register)

    def _scalar_at(self, address: Address, register: Register) -> str:
        """One element of memory. C itself converts an integer sample, but a short float needs a helper."""
        if not (address.samples and address.samples.is_short_float):
            return self.text(Element(address))
        loads, _ = scalar_moves(register.scalar, address.samples)
        return self.spell(loads[1], *self._fields([address]))

    def _constant(self, value: Splat, register: Register) -> str:
        if value.kind == "double":
            return self.spell(register.operations["double"], *literals([value.number], DOUBLE))
        if value.kind == "alternating":
            numbers = literals([-value.number, value.number], register.scalar)
            return self.spell(register.operations["alternate"], *numbers)
        template = register.operations["factor" if value.kind == "factor" else "splat"]
        return self.spell(template, self.speller.number(value.number, register.scalar))

    def _strided(self, place: Strided, register: Register, stored: str = "") -> str:
        """The load of a scalable register, or its store if `stored` names the variable to store."""
        assert register.scalable
        name = "store" if stored else "load"
        if place.positions:
            name = "scatter" if stored else "gather"
        elif place.stride != 1:
            name = f"strided {name}"
        move = register.scalable.moves(place.address.samples)[name]
        positions = self.text(place.positions or 0)
        return self.spell(move, self.text(place.address), s=self.text(place.stride), at=positions, v=stored)

    def _strips(self, register: Register, length: Integer, body: Sequence[Statement]) -> list[str]:
        assert register.scalable
        lane, vl = STRIP.name, VECTOR_LENGTH.name
        left = self.text(operation("-", length, STRIP))
        return block(
            f"for ({declaration(STRIP)} = 0; {self.text(operation('<', STRIP, length))};)",
            [
                f"const size_t {vl} = {self.spell(register.scalable.length, f'(size_t)({left})')};",
                *self.lines(body),
                f"{lane} += (ptrdiff_t){vl};",
            ],
        )

    def _instruction_operand(self, operand: Integer | Address | Splat) -> str:
        if isinstance(operand, Splat):
            return self.speller.number(operand.number, self.machine.dtype.scalar)
        if isinstance(operand, Variable) and operand in self.function.registers:
            return self.text(self.function.registers[operand])
        return self.text(operand)

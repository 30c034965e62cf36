"""For a target whose registers live in `work`: each instruction is a C function that loops over the lanes."""

from __future__ import annotations

import re
from typing import NamedTuple

from tpcc.backends.c.spelling import Speller
from tpcc.backends.c.text import function
from tpcc.backends.isa.scalar import plain
from tpcc.ir.expressions import Address, Integer
from tpcc.ir.loops import Apply, Assign, Let, Module, Splat, Statement, Store, Strided, walk
from tpcc.kernel.dtypes import ScalarType
from tpcc.machine.registers import on_samples

# In the step of a move: an element of memory, cast to the lanes' type.
_CAST_ELEMENT = re.compile(r"\(\{T\}\)(p\[.*\])")


class Instruction(NamedTuple):
    name: str
    operands: list[Integer | Address | Splat]
    samples: ScalarType | None = None
    """For a load or store, the memory's type if that is not the lanes' own."""

    @property
    def function(self) -> str:
        return f"{self.name}_{self.samples.numpy_name}" if self.samples else self.name


def instruction(statement: Statement) -> Instruction | None:
    """The instruction that does the statement. None if the statement does not work on registers."""
    match statement:
        case Let(result, Strided(address, stride, positions=None)):
            return Instruction("load", [result, address, stride], address.samples)
        case Let(result, Strided(address, stride, Address() as positions)):
            return Instruction("gather", [result, address, stride, positions], address.samples)
        case Store(Strided(address, stride, positions=None), value):
            return Instruction("store", [address, stride, value], address.samples)
        case Store(Strided(address, stride, Address() as positions), value):
            return Instruction("scatter", [address, stride, positions, value], address.samples)
        case Let(result, Apply(name, operands, bits=0)):
            return Instruction(name, [result, *operands])
        case Let(result, Apply(name, operands, bits)):
            return Instruction(name, [result, *operands, bits])
        case Let(result, Splat() as number):
            return Instruction("splat", [result, number])
        case Assign(result, value):
            return Instruction("copy", [result, value])
    return None


def define_instructions(module: Module, speller: Speller) -> None:
    """Defines a C function for each instruction that the module uses, unless the file has it already."""
    statements = (statement for each in module.functions if each.registers for statement in walk(each.body))
    used = {found.function: found for found in map(instruction, statements) if found}
    for short_name in sorted(used):
        name = f"{speller.lane_prefix}_{short_name}"
        if speller.statics.is_new(name):
            parameters, step = _parameters_and_step(used[short_name], speller)
            lines = ["for (ptrdiff_t i = 0; i < vl; i++)", f"    {step};"]
            speller.define(function(f"static void {name}", ["ptrdiff_t vl", parameters], lines))


def _parameters_and_step(used: Instruction, speller: Speller) -> tuple[str, str]:
    """The C function's parameters, and the statement that it runs for lane i."""
    scalar = speller.machine.dtype.scalar
    if used.name in speller.target.moves:
        parameters, step = speller.target.moves[used.name]
        types = {"T": scalar.c_name, "S": (used.samples or scalar).c_name}
        # Take the conversion from the right side of plain C's store, such as `{0:e} = (int16_t)lrintf({v})`.
        single = on_samples(plain(scalar), used.samples)
        (store,) = single.stores[1]
        _, conversion = store.split(" = ", 1)
        # In a move's step, {a} stands for a[i] converted to the memory's type.
        step = step.replace("{a}", conversion)
        if used.samples and used.samples.is_short_float:
            # A cast does not convert a short float, so plain C's load replaces the cast.
            step = _CAST_ELEMENT.sub(lambda found: single.loads[1].replace("{0:e}", found[1]), step)
        return parameters.format(**types), speller.spell(step, v="a[i]", **types)
    template = speller.operation(used.name, plain(scalar))
    # The template's fields {0} to {3} become the arrays a to d.
    operands = [name for number, name in enumerate("abcd") if f"{{{number}}}" in template]
    declared = [f"{scalar.c_name} *r", *(f"const {scalar.c_name} *{name}" for name in operands)]
    if "{n}" in template:
        declared.append("int n")
    value = speller.spell(template, *(f"{name}[i]" for name in operands), n="n")
    return ", ".join(declared), f"r[i] = {value}"

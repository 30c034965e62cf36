"""The loop form as text, for `tpcc explain --stages` and for the tests."""

from __future__ import annotations

from collections.abc import Sequence

from tpcc.ir import loops
from tpcc.ir.expressions import Element, Expression, Pointer, Variable, text
from tpcc.machine.registers import Register


def function_lines(function: loops.Function) -> list[str]:
    parameters = ", ".join(map(_typed, function.parameters))
    return [f"function {function.name}({parameters})", *_block(function.body)]


def _typed(variable: Variable) -> str:
    name, kind = variable.name, variable.type
    if isinstance(kind, Pointer):
        return f"{name}: const {kind.scalar.c_name}*" if kind.is_const else f"{name}: {kind.scalar.c_name}*"
    if isinstance(kind, Register):
        lanes = f" x {kind.lanes}" if kind.lanes > 1 else ""
        return f"{name}: {kind.scalar.c_name}{lanes}"
    return name


def _block(body: Sequence[loops.Statement]) -> list[str]:
    return [f"  {line}" for statement in body for line in _statement(statement)]


def _statement(statement: loops.Statement) -> list[str]:
    match statement:
        case loops.Loop(counter, first, end, body, steps, form):
            keyword = f"{form} for" if form in ("parallel", "unrolled") else "for"
            stepping = [f"  {pointer.name} += {step}" for pointer, step in steps]
            return [f"{keyword} {counter.name} in {text(first)}..{text(end)}", *_block(body), *stepping]
        case loops.Strips(_, length, body):
            return [f"for {loops.STRIP.name} in 0..{text(length)}, vl at a time", *_block(body)]
        case loops.While(condition, body):
            return [f"while {text(condition)}", *_block(body)]
        case loops.If(condition, body):
            return [f"if {text(condition)}", *_block(body)]
        case loops.Switch(value, cases, default):
            lines = []
            for case in cases:
                note = f"  # {case.note}" if case.note else ""
                lines += [f"case {text(value)} == {case.value}{note}", *_block(case.body)]
            if default:
                lines += ["default", *_block(default)]
            return lines
    return [_line(statement)]


def _line(statement: loops.Statement) -> str:
    """A statement with no others in it."""
    match statement:
        case loops.Let(variable, loops.Runs() | loops.Strided() as place):
            return f"{_typed(variable)} = load {_value(place)}"
        case loops.Let(variable, value):
            return f"{_typed(variable)} = {_value(value)}"
        case loops.Assign(variable, value) | loops.Update(variable, value):
            return f"{variable.name} = {_value(value)}"
        case loops.Store(place, value):
            return f"store {value.name} to {_value(place)}"
        case loops.Write(address, value):
            return f"{text(Element(address))} = {text(value)}"
        case loops.Fill(address, loops.ComplexRoot(exponent, order)):
            return f"fill {text(address)} from w({order}, {text(exponent)})"
        case loops.Fill(address, loops.ModularRoot(exponent, (re, im))):
            base = f"({re} + {im}i)" if im else re
            return f"fill {text(address)} from {base}^({text(exponent)})"
        case loops.Prefetch(address):
            return f"prefetch {text(address)}"
        case loops.Barrier(values):
            return f"ready {' '.join(value.name for value in values)}"
        case loops.Call(function, arguments):
            return f"call {function.name}({', '.join(map(_value, arguments))})"
        case loops.Break():
            return "break"
        case loops.Return(value):
            return f"return {text(value)}"
        case loops.KeepCommunicator(place, communicator):
            return f"keep {communicator.name} at {_value(place)}"
        case loops.AllToAll(source, result, _, block):
            return f"exchange {source.name} into {result.name}, {block} scalars with each rank"
    assert isinstance(statement, loops.Comment)
    return f"# {statement.text}"


def _value(value: loops.Value) -> str:
    if isinstance(value, loops.RegisterValue):
        return _register_value(value)
    match value:
        case loops.IfAligned(pointer, size, spare):
            return f"{pointer.name} if aligned to {size}, else {text(spare)}"
        case loops.AsBytes(work):
            return work.name
        case loops.AlignedAfter(work, size):
            return f"the next multiple of {size} after {work.name}"
        case loops.InWork(start, size):
            return f"{size} bytes at {text(start)}"
        case loops.Either(condition, first, second):
            return f"{first.name} if {text(condition)}, else {second.name}"
        case loops.BestTarget(targets):
            return f"the first that runs of {', '.join(target.name for target in targets)}"
        case loops.KeptCommunicator(place):
            return f"the communicator in {_value(place)}"
        case loops.RankIn(communicator):
            return f"the rank in {communicator.name}"
        case loops.SizeOf(communicator):
            return f"the size of {communicator.name}"
    assert isinstance(value, Expression)
    return text(value)


def _register_value(value: loops.RegisterValue) -> str:
    match value:
        case loops.Splat(number, kind):
            return f"{-number} and {number} by turns" if kind == "alternating" else str(number)
        case loops.Runs(length, addresses):
            listed = ", ".join(map(text, addresses))
            return listed if length else f"{listed} into every lane"
        case loops.Strided(address, stride, positions):
            strided = f"{text(address)} at stride {text(stride)}"
            return f"{strided} plus {text(positions)}" if positions else strided
        case loops.Apply(operation, operands, bits):
            applied = " ".join([operation, *(operand.name for operand in operands)])
            return f"{applied} {bits}" if bits else applied
        case loops.Shuffled(shuffle, half, operands):
            return f"shuffle {operands[0].name} {operands[1].name} by bits {shuffle.bits}, half {half}"
    assert isinstance(value, loops.Permuted)
    return f"permute {value.operand.name} to {value.order}"

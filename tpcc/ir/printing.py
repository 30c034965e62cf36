"""Each form as text, for `tpcc explain --stages` and for the tests."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from tpcc.formula.printing import outline
from tpcc.ir import loops
from tpcc.ir.body import Body, Coefficient, Move
from tpcc.ir.expressions import Pointer, Variable, linear, text
from tpcc.ir.headings import heading, table_contents
from tpcc.ir.passes import Access, Buffer, Pass
from tpcc.ir.program import Program
from tpcc.ir.segments import NATURAL
from tpcc.machine.registers import Register

_MOST_OFFSETS = 16


def sections(program: Program) -> dict[str, list[str]]:
    """The lines of each part of the program that exists so far, by the part's name."""
    if not program.passes:
        return {"formula": [outline(program.formula, 1000)]}
    scratch = dict.fromkeys(b for pass_ in program.passes for b in pass_.buffers if not b.argument)
    names = {buffer: f"b{number}" for number, buffer in enumerate(scratch, 1)}
    numbered = list(enumerate(program.passes, 1))
    tables = {table: n for n, pass_ in numbered for table, _ in program.tables.get(pass_, {}).values()}
    return {
        "passes": [line for n, pass_ in numbered for line in _pass(n, pass_, program, names)],
        "buffers": [f"{name}: {_buffer(buffer, program)}" for buffer, name in names.items()],
        "bodies": [line for n, p in numbered if p in program.bodies for line in _body(n, program.bodies[p])],
        "tables": [
            f"table of pass {n}: {table_contents(table)[1]}"
            + (f", as {home.name}" if (home := program.homes.get(table)) else "")
            for table, n in tables.items()
        ],
        "loops": [line for f in program.module.functions for line in function_lines(f)]
        if program.module
        else [],
    }


def _pass(number: int, pass_: Pass, program: Program, names: dict[Buffer, str]) -> Iterator[str]:
    segments, nest = program.segments.get(pass_), program.nests.get(pass_)
    yield f"pass {number}{f' in {pass_.phase}' * (pass_.phase != 'call')}: {heading(pass_, program)}"
    shared, free = range(len(pass_.shared)), pass_.free_loops
    order = [*nest.order, *(i for i in free if i not in nest.order)] if nest else free
    for loop in [*shared, *order, *[len(pass_.extents) - 1] * pass_.reduces]:
        notes = [f"shared loop {pass_.shared[loop]}"] if loop in shared else ["summed"] * (loop not in free)
        notes += [f"{segments.steps[loop]} lanes"] if segments and segments.steps[loop] > 1 else []
        notes += (
            [f"{nest.threads} threads"] if nest and nest.threads > 1 and loop == [*shared, *order][0] else []
        )
        yield f"  for i{loop} < {pass_.extents[loop]}" + "".join(f", {note}" for note in notes)
    yield from (f"  load {stream}" for stream in _streams(pass_.loads.values(), names))
    yield from (f"  store {stream}" for stream in _streams((access for _, access in pass_.stores), names))
    if hints := program.hints.get(pass_):
        yield f"  prefetch {len(hints)} lines"


def _streams(accesses: Iterable[Access], names: dict[Buffer, str]) -> Iterator[str]:
    offsets: defaultdict[Access, list[int]] = defaultdict(list)
    for buffer, position in accesses:
        offsets[Access(buffer, position._replace(offset=0))].append(position.offset)
    for (buffer, (_, strides, lookup)), found in offsets.items():
        moving = linear((stride, Variable(f"i{loop}")) for loop, stride in enumerate(strides))
        listed = ", ".join(map(str, sorted(found)[:_MOST_OFFSETS])) + ", ..." * (len(found) > _MOST_OFFSETS)
        terms = [text(moving)] * any(strides) + ["table"] * bool(lookup) + [f"({listed})"] * (found != [0])
        yield f"{buffer.argument.pointer if buffer.argument else names[buffer]}[{' + '.join(terms) or 0}]"


def _buffer(buffer: Buffer, program: Program) -> str:
    notes = [f"{buffer.size} {'constants' if buffer.contents else 'scalars'}"]
    if buffer.range:
        exponent = buffer.range.exponent(program.machine.dtype.scalar)
        notes.append(f"up to {buffer.range.peak:.3g} in units of 2^{exponent}")
    notes += [f"private to shared loop {buffer.private_to}"] * (buffer.private_to is not None)
    if (layout := program.layouts.get(buffer, NATURAL)) != NATURAL:
        notes.append("in two planes" if layout.plane else f"in blocks of {1 << len(layout.block)}")
    if location := program.locations.get(buffer):
        notes.append(
            f"in {location.argument.pointer}" if location.argument else f"at work + {location.offset}"
        )
    notes += [f"or else in {spare.name}"] if (spare := program.spare(buffer)) else []
    return ", ".join(notes)


def _body(number: int, body: Body) -> Iterator[str]:
    yield f"body of pass {number}"
    for at in [*body.order, *body.closing]:
        operation, operands, detail = body.graph.nodes[at]
        if isinstance(detail, Move):
            detail = f"stream {detail.stream} at {', '.join(str(run.offset) for run in detail.runs)}"
        elif isinstance(detail, Coefficient):
            detail = f"{('re', 'im')[detail.part]} of entry {detail.factors[0].position.offset}"
        elif operation == "shuffle":
            detail = f"bits {detail[0].bits}, half {detail[1]}"
        words = [operation, *(f"n{operand}" for operand in operands), *[f"[{detail}]"] * (detail is not None)]
        yield f"  n{at} = {' '.join(words)}"


def function_lines(function: loops.Function) -> list[str]:
    return [
        f"function {function.name}({', '.join(map(_typed, function.parameters))})",
        *_block(function.body),
    ]


def _typed(variable: Variable) -> str:
    kind = variable.type
    if isinstance(kind, Pointer):
        return f"{variable.name}: {'const ' * kind.is_const}{kind.scalar.c_name}*"
    if isinstance(kind, Register):
        return f"{variable.name}: {kind.scalar.c_name}{f' x {kind.lanes}' * (kind.lanes > 1)}"
    return variable.name


def _block(body: Sequence[loops.Statement]) -> list[str]:
    return [f"  {line}" for statement in body for line in _statement(statement)]


def _statement(statement: loops.Statement) -> list[str]:
    match statement:
        case loops.Let(variable, value):
            load = "load " * isinstance(value, loops.Runs | loops.Strided)
            return [f"{_typed(variable)} = {load}{_value(value)}"]
        case loops.Assign(variable, value):
            return [f"{variable.name} = {value.name}"]
        case loops.Store(place, value):
            return [f"store {value.name} to {_value(place)}"]
        case loops.Fill(address, root):
            return [f"fill {text(address)} from w({root.order}, {text(root.exponent)})"]
        case loops.Prefetch(address):
            return [f"prefetch {text(address)}"]
        case loops.Barrier(values):
            return [f"ready {' '.join(value.name for value in values)}"]
        case loops.Call(function, arguments):
            return [f"call {function.name}({', '.join(map(text, arguments))})"]
        case loops.Loop(counter, first, end, body, steps, form):
            head = f"{'parallel ' * (form == 'parallel')}for {counter.name} in {text(first)}..{text(end)}"
            return [head, *_block(body), *(f"  {pointer.name} += {step}" for pointer, step in steps)]
        case loops.Strips(_, length, body):
            return [f"for {loops.STRIP.name} in 0..{text(length)}, vl at a time", *_block(body)]
    return [f"# {statement.text}"]


def _value(value: loops.Value) -> str:
    match value:
        case loops.IfAligned(pointer, size, spare):
            return f"{pointer.name} if aligned to {size}, else {text(spare)}"
        case loops.Splat(number, kind):
            return f"{-number} and {number} by turns" if kind == "alternating" else str(number)
        case loops.Runs(length, addresses):
            return ", ".join(map(text, addresses)) + ("" if length else " into every lane")
        case loops.Strided(address, stride, positions):
            return f"{text(address)} at stride {text(stride)}" + (
                f" plus {text(positions)}" if positions else ""
            )
        case loops.Apply(operation, operands, bits):
            return " ".join([operation, *(operand.name for operand in operands), *[str(bits)] * bool(bits)])
        case loops.Shuffled(shuffle, half, operands):
            return f"shuffle {operands[0].name} {operands[1].name} by bits {shuffle.bits}, half {half}"
        case loops.Permuted(order, operand):
            return f"permute {operand.name} to {order}"
    return text(value)

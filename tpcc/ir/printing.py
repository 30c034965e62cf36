"""Each form as text, for `tpcc explain --stages` and for the tests."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator

from tpcc.formula.printing import outline
from tpcc.ir.body import Body, Coefficient, LoadOrStore
from tpcc.ir.expressions import Variable, linear, text
from tpcc.ir.graph import Node
from tpcc.ir.headings import heading, table_contents
from tpcc.ir.index import Index
from tpcc.ir.pass_names import pass_names
from tpcc.ir.passes import Access, Buffer, Pass
from tpcc.ir.print_loops import function_lines
from tpcc.ir.program import Nest, Program
from tpcc.ir.segments import NATURAL
from tpcc.ir.tables import ConstantTable

# A line is cut short after this many offsets, and a formula after this many characters.
_MOST_OFFSETS = 16
_LONGEST_FORMULA = 1000


def sections(program: Program) -> dict[str, list[str]]:
    """The lines of each part of the program that exists so far, by the part's name."""
    if not program.passes:
        return {"formula": [outline(program.formula, _LONGEST_FORMULA)]}
    buffers = (buffer for pass_ in program.passes for buffer in pass_.buffers)
    scratch = dict.fromkeys(buffer for buffer in buffers if not buffer.argument)
    names = {buffer: f"b{number}" for number, buffer in enumerate(scratch, 1)}
    passes: list[str] = []
    bodies: list[str] = []
    readers: dict[ConstantTable, int] = {}
    for number, (pass_, name) in enumerate(pass_names(program.passes).items(), 1):
        passes += _pass(number, name, pass_, program, names)
        if pass_ in program.bodies:
            bodies += _body(number, program.bodies[pass_])
        for table, _ in program.tables.get(pass_, {}).values():
            readers[table] = number
    functions = program.module.functions if program.module else ()
    return {
        "passes": passes,
        "buffers": [f"{name}: {_buffer(buffer, program)}" for buffer, name in names.items()],
        "bodies": bodies,
        "tables": [_table(table, number, program) for table, number in readers.items()],
        "loops": [line for function in functions for line in function_lines(function)],
    }


def _pass(number: int, name: str, pass_: Pass, program: Program, names: dict[Buffer, str]) -> Iterator[str]:
    phase = "" if pass_.phase == "call" else f" in {pass_.phase}"
    yield f"pass {number}{phase}: {heading(pass_, program)}"
    yield f"  name {name}"
    yield from _loops(pass_, program)
    for group in _access_groups(pass_.loads.values(), names):
        yield f"  load {group}"
    for group in _access_groups((access for _, access in pass_.stores), names):
        yield f"  store {group}"
    if hints := program.hints.get(pass_):
        yield f"  prefetch {len(hints)} lines"


def _loops(pass_: Pass, program: Program) -> Iterator[str]:
    """The outermost first."""
    for depth, around in enumerate(pass_.run_time_loops):
        divided = f" / {around.step}" if around.step > 1 else ""
        yield f"  for r{depth} < {around.count.name}{divided}"
    segments = program.segments.get(pass_)
    nest = program.nests.get(pass_, Nest(order=()))
    shared_loops = range(len(pass_.shared))
    unordered = [loop for loop in pass_.free_loops if loop not in nest.order]
    order = [*shared_loops, *nest.order, *unordered]
    if pass_.reduces:
        order.append(len(pass_.extents) - 1)
    for loop in order:
        words = [f"for i{loop} < {pass_.extents[loop]}"]
        if loop in shared_loops:
            label = pass_.shared[loop]
            words.append(f"shared loop {label}")
        elif loop not in pass_.free_loops:
            words.append("summed")
        if segments and segments.steps[loop] > 1:
            words.append(f"{segments.steps[loop]} lanes")
        if nest.threads > 1 and loop == order[0]:
            words.append(f"{nest.threads} threads")
        yield f"  {', '.join(words)}"


def _access_groups(accesses: Iterable[Access], names: dict[Buffer, str]) -> Iterator[str]:
    """Accesses that differ only in their offsets take one line."""
    offsets: defaultdict[Access, list[int]] = defaultdict(list)
    for buffer, position in accesses:
        offsets[Access(buffer, position._replace(offset=0))].append(position.offset)
    for (buffer, position), found in offsets.items():
        terms = _moving_terms(position)
        if found != [0]:
            listed = [str(offset) for offset in sorted(found)]
            if len(listed) > _MOST_OFFSETS:
                listed[_MOST_OFFSETS:] = ["..."]
            terms.append(f"({', '.join(listed)})")
        name = buffer.argument.pointer if buffer.argument else names[buffer]
        yield f"{name}[{' + '.join(terms) or 0}]"


def _moving_terms(position: Index) -> list[str]:
    """All its terms but the offset, such as "pitch * (i0 + 1)", "2 * i1" and "table"."""
    terms = []
    for symbol, index in position.run_time:
        inner_terms = _moving_terms(index)
        if index.offset:
            inner_terms.append(str(index.offset))
        multiplier = " + ".join(inner_terms)
        terms.append(symbol.name if multiplier == "1" else f"{symbol.name} * ({multiplier})")
    if any(position.strides):
        counters = (Variable(f"i{loop}") for loop in range(len(position.strides)))
        terms.append(text(linear(zip(position.strides, counters, strict=True))))
    if position.lookup:
        terms.append("table")
    return terms


def _buffer(buffer: Buffer, program: Program) -> str:
    notes = [f"{buffer.size} {'constants' if buffer.contents else 'scalars'}"]
    if buffer.range:
        exponent = buffer.range.exponent(program.machine.dtype.scalar)
        notes.append(f"up to {buffer.range.peak:.3g} in units of 2^{exponent}")
    if buffer.private_to is not None:
        notes.append(f"private to shared loop {buffer.private_to}")
    if (layout := program.layouts.get(buffer, NATURAL)) != NATURAL:
        block_size = 1 << len(layout.block)
        notes.append("in two planes" if layout.plane else f"in blocks of {block_size}")
    if location := program.locations.get(buffer):
        notes.append(
            f"in {location.argument.pointer}" if location.argument else f"at work + {location.offset}"
        )
    if spare := program.spare(buffer):
        notes.append(f"or else in {spare.name}")
    return ", ".join(notes)


def _table(table: ConstantTable, reader: int, program: Program) -> str:
    _, contents = table_contents(table)
    line = f"table of pass {reader}: {contents}"
    return f"{line}, as {program.homes[table].name}" if table in program.homes else line


def _body(number: int, body: Body) -> Iterator[str]:
    yield f"body of pass {number}"
    for at in [*body.order, *body.closing]:
        node = body.graph.nodes[at]
        words = [node.operation, *(f"n{operand}" for operand in node.operands)]
        if node.detail is not None:
            words.append(f"[{_detail(node)}]")
        yield f"  n{at} = {' '.join(words)}"


def _detail(node: Node) -> str:
    detail = node.detail
    if isinstance(detail, LoadOrStore):
        return f"group {detail.group} at {', '.join(str(run.offset) for run in detail.runs)}"
    if isinstance(detail, Coefficient):
        return f"{'im' if detail.part else 're'} of entry {detail.factors[0].position.offset}"
    if node.operation == "shuffle":
        shuffle, half = detail
        return f"bits {shuffle.bits}, half {half}"
    return str(detail)

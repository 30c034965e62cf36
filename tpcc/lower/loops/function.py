"""One pass as one function. The caller runs the loops that the pass shares with others."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from heapq import heappop, heappush
from typing import NamedTuple

from tpcc.ir.body import Coefficient, Move
from tpcc.ir.expressions import POSITION, Address, Element, Integer, Pointer, Variable, linear
from tpcc.ir.graph import CONSTANTS, Node
from tpcc.ir.loops import (
    STRIP,
    VECTOR_LENGTH,
    Apply,
    Assign,
    Barrier,
    Function,
    Let,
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
    mentioned,
    walk,
)
from tpcc.ir.passes import Buffer, Pass
from tpcc.ir.program import Program
from tpcc.ir.segments import Stream
from tpcc.ir.tables import ConstantTable, Slot
from tpcc.lower.loops.nests import Axis, Cursor, indexed_nest, stepped_nest

FIRST, LAST = Variable("first"), Variable("last")
"""A thread's share of the outermost loop."""


class Operand(NamedTuple):
    """What the caller passes for a pointer."""

    memory: Buffer | ConstantTable
    offset: int
    strides: tuple[int, ...]
    """For each shared loop."""


class PassFunction(NamedTuple):
    function: Function
    operands: list[Operand]
    """For its first parameters. The pitches, the registers' memory and a thread's share follow."""
    register_scalars: int
    pitches: list[Variable]


def pitch_of(buffer: Buffer) -> Variable:
    """The scalars from one row to the next."""
    return Variable("y_pitch" if buffer.is_y else "x_pitch")


def resolved(memory: Buffer | ConstantTable, offset: Integer) -> Integer:
    """The offset with its run-time pitch."""
    return (
        memory.pitch.resolved(offset, pitch_of(memory))
        if isinstance(memory, Buffer) and memory.pitch
        else offset
    )


def pass_function(pass_: Pass, program: Program) -> PassFunction:
    return _Builder(pass_, program).build()


class _Builder:
    def __init__(self, pass_: Pass, program: Program) -> None:
        self.pass_, self.program = pass_, program
        self.segments, self.body = program.segments[pass_], program.bodies[pass_]
        self.register = self.segments.register
        self.cursors: dict[object, tuple[Cursor, Operand]] = {}
        self.sums = [Variable(f"sum{i}", self.register) for i in range(len(pass_.stores) * pass_.reduces)]
        self.constants: dict[Splat, Let] = {}
        self.value_count = 0

    def build(self) -> PassFunction:
        pass_, segments, nest = self.pass_, self.segments, self.program.nests[self.pass_]
        strided, is_shared_out = self.register.strided, nest.threads > 1 and not pass_.shared
        axes = [
            Axis(
                i,
                pass_.extents[i],
                segments.steps[i],
                segments.is_ragged(i) and not strided,
                0,
                segments.counts[i],
            )
            for i in nest.order
        ]
        if is_shared_out:
            axes[0] = axes[0]._replace(first=FIRST, end=LAST)
        starts = [Let(total, Splat(0), is_mutable=True) for total in self.sums]
        repeated, closing = self._statements(self.body.order), self._statements(self.body.closing)
        memory = Variable("registers", Pointer(self.register.scalar))
        is_in_work = strided and not self.register.scalable
        numbers = _numbered_registers([*starts, *repeated, *closing], self.sums) if is_in_work else {}
        hints = list(self._prefetches())
        cursors = [cursor for cursor, _ in self.cursors.values()]
        moved = [operand.memory for _, operand in self.cursors.values()]
        pitches = list(dict.fromkeys(pitch_of(b) for b in moved if isinstance(b, Buffer) and b.pitch))
        parameters = (
            *(c.base for c in cursors),
            *pitches,
            *[memory] * is_in_work,
            *(FIRST, LAST) * is_shared_out,
        )
        # A step is a constant, and the same after each segment.
        steps = self.program.machine.target.style.stepped_pointers and not (segments.overlaps or pitches)
        around = stepped_nest if steps else indexed_nest
        if pass_.reduces:
            terms = Axis(len(pass_.extents) - 1, pass_.extents[-1], 1, False, 0, pass_.extents[-1])
            bases = {c: Variable(f"{c.pointer.name}_start", c.pointer.type) for c in cursors if c.strides[-1]}
            repeated = around([terms], [c._replace(base=base) for c, base in bases.items()], repeated)
            cursors = [c._replace(pointer=bases.get(c, c.pointer)) for c in cursors]
        segment = self._with_length(axes, [*starts, *hints, *repeated, *closing])
        body = *self.constants.values(), *around(axes, cursors, segment)
        # A pass that keeps to one row does not use its pitch.
        used = (
            {variable for statement in walk(body) for variable in mentioned(statement)} if pitches else set()
        )
        parameters = tuple(p for p in parameters if p not in pitches or p in used)
        places = {value: Address(memory, number * self.register.lanes) for value, number in numbers.items()}
        return PassFunction(
            Function("", parameters, body, registers=places),
            [operand for _, operand in self.cursors.values()],
            (1 + max(numbers.values(), default=-1)) * self.register.lanes,
            [pitch for pitch in pitches if pitch in used],
        )

    def _with_length(self, axes: Sequence[Axis], body: list[Statement]) -> list[Statement]:
        if not self.register.strided:
            return body
        length = _vector_length(axes, self.segments.lanes)
        if self.register.scalable:
            return [Strips(self.register, length, tuple(body))]
        return [Let(VECTOR_LENGTH, length), *body]

    def _in_strip(self, address: Address, stride: int) -> Address:
        terms = [(1, address.offset), (stride, STRIP)]
        return Address(address.pointer, linear(terms)) if self.register.scalable else address

    def _statements(self, order: Sequence[int]) -> list[Statement]:
        names: dict[int, Variable] = {}
        statements: list[Statement] = []
        products = (node for node in map(self.body.graph.nodes.__getitem__, order) if node.operation == "mul")
        factors = {o for node in products for o in node.operands if "factor" in self.register.operations}
        for number in order:
            node = self.body.graph.nodes[number]
            operands = tuple(names[operand] for operand in node.operands)
            if node.operation == "sum":
                names[number] = self.sums[node.detail]
            elif node.operation == "accumulate":
                total = self.sums[node.detail]
                statements += [Assign(total, operands[0])] * (operands[0] != total)
            elif node.operation == "ready":
                statements.append(Barrier(operands))
            elif node.operation == "store":
                statements.append(Store(self._data(node.detail), operands[0]))
            elif node.operation in CONSTANTS and not self.register.strided:
                value = Splat(node.detail, "factor" if number in factors else node.operation)
                constant = Let(Variable(f"k{len(self.constants)}", self.register), value)
                names[number] = self.constants.setdefault(value, constant).variable
            else:
                names[number] = Variable(f"v{self.value_count}", self.register)
                self.value_count += 1
                statements.append(Let(names[number], self._value(node, operands)))
        return statements

    def _value(self, node: Node, operands: tuple[Variable, ...]) -> Value:
        match node.operation:
            case "literal":
                return Splat(node.detail)
            case "load":
                return self._data(node.detail)
            case "coefficient":
                return self._coefficient(node.detail)
            case "shuffle":
                return Shuffled(node.detail[0], node.detail[1], operands)
            case "permute":
                return Permuted(node.detail, operands[0])
            case "shift_left" | "shift_right":
                return Apply(node.operation, operands, node.detail)
        return Apply(node.operation, operands)

    def _coefficient(self, coefficient: Coefficient) -> Runs | Strided:
        address, by_lane = self._slot(coefficient), self.program.tables[self.pass_][coefficient][0].width > 1
        return (
            Strided(self._in_strip(address, int(by_lane)), int(by_lane))
            if self.register.strided
            else Runs(self.register.lanes * by_lane, (address,))
        )

    def _data(self, move: Move) -> Runs | Strided:
        stream = self.body.streams[move.stream]
        position, lane_loop = stream.position, self.segments.lane_loop if self.register.strided else None
        positions = None
        if position.lookup is not None and lane_loop is not None and position.looks_up(lane_loop):
            positions = self._in_strip(self._slot(position.lookup), 1)
        addresses = []
        for offset, lane in move.runs:
            looked_up = (
                [(1, Element(self._slot(position.lookup, lane)))] if position.lookup and not positions else []
            )
            cursor, start = self._cursor(stream)
            addresses.append(
                Address(
                    cursor.pointer,
                    cursor.resolved(linear(looked_up, position.offset - start.offset + offset)),
                )
            )
        if lane_loop is None:
            return Runs(move.run_length, tuple(addresses))
        stride = position.strides[lane_loop]
        return Strided(self._in_strip(addresses[0], stride), stride, positions)

    def _prefetches(self) -> Iterator[Prefetch]:
        for buffer, strides, offset in self.program.hints[self.pass_]:
            # A stream that is only multiplied by 0 is never loaded, and has no pointer.
            if found := self.cursors.get((self._memory(buffer), strides)):
                yield Prefetch(Address(found[0].pointer, offset - found[1].offset))

    def _slot(self, slot: Slot, lane: int = 0) -> Address:
        table, offset = self.program.tables[self.pass_][slot]
        if table not in self.cursors:
            pointer = Pointer(POSITION if table.holds_positions else self.register.scalar, is_const=True)
            strides = tuple(map(table.stride, range(len(self.pass_.extents))))
            self._add_cursor(table, "table", pointer, Operand(table, 0, strides), may_overstep=True)
        return Address(self.cursors[table][0].pointer, offset + lane * (table.width > 1))

    def _cursor(self, stream: Stream) -> tuple[Cursor, Operand]:
        """Streams that move alike through the same memory share a pointer."""
        offset, strides, _ = stream.position
        path = self._memory(stream.buffer), strides
        if path not in self.cursors:
            is_written = path[0] in map(self._memory, self.pass_.outputs)
            pointer = Pointer(stream.buffer.samples or self.register.scalar, is_const=not is_written)
            operand = Operand(stream.buffer, offset, strides)
            self._add_cursor(
                path, "out" if is_written else "in", pointer, operand, self._may_overstep(stream)
            )
        return self.cursors[path]

    def _memory(self, buffer: Buffer) -> object:
        return self.program.spare(buffer) or self.program.locations.get(buffer, buffer)

    def _add_cursor(
        self, key: object, role: str, pointer: Pointer, operand: Operand, may_overstep: bool
    ) -> None:
        number, is_table = len(self.cursors), role == "table"
        moving, base = (
            Variable(f"{'t' if is_table else 'p'}{number}", pointer),
            Variable(f"{role}{number}", pointer),
        )
        cursor = Cursor(
            moving,
            base,
            operand.strides,
            is_table,
            may_overstep and not self.pass_.reduces,
            partial(resolved, operand.memory),
        )
        self.cursors[key] = cursor, operand._replace(strides=operand.strides[: len(self.pass_.shared)])

    def _may_overstep(self, stream: Stream) -> bool:
        innermost = self.program.nests[self.pass_].order[-1:]
        extents = tuple(extent + (loop in innermost) for loop, extent in enumerate(self.pass_.extents))
        low, high = stream.position._replace(lookup=None).bounds(extents)
        return low >= 0 and high <= stream.size


def _vector_length(axes: Sequence[Axis], lanes: int) -> Integer:
    ragged = (axis.on_last_segment(axis.extent % lanes, lanes) for axis in axes if axis.extent % axis.step)
    return next(ragged, lanes)


def _numbered_registers(statements: Sequence[Statement], sums: Sequence[Variable]) -> dict[Variable, int]:
    """A value takes the lowest register that is free. Sums keep theirs, as they outlive the loop."""

    def operands(statement: Statement) -> Sequence[Variable]:
        if isinstance(statement, Store | Assign):
            return [statement.value]
        return (
            statement.value.operands
            if isinstance(statement, Let) and isinstance(statement.value, Apply)
            else ()
        )

    uses = Counter(operand for statement in statements for operand in operands(statement))
    numbers: dict[Variable, int] = {}
    free: list[int] = []
    count = 0
    for statement in statements:
        for operand in operands(statement):
            uses[operand] -= 1
            if not uses[operand] and operand not in sums:
                heappush(free, numbers[operand])
        if isinstance(statement, Let):
            numbers[statement.variable] = heappop(free) if free else count
            count = max(count, numbers[statement.variable] + 1)
    return numbers

"""One pass as one function. The caller runs its run-time loops, and those that it shares with others."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from heapq import heappop, heappush
from typing import NamedTuple

from tpcc.ir.body import Coefficient, LoadOrStore
from tpcc.ir.expressions import (
    INDEX,
    POSITION,
    Address,
    Cast,
    Element,
    Integer,
    Pointer,
    Term,
    Variable,
    linear,
    times,
)
from tpcc.ir.graph import CONSTANTS, Node
from tpcc.ir.index import Index, Lookup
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
)
from tpcc.ir.passes import Buffer, Pass
from tpcc.ir.program import Program
from tpcc.ir.segments import AccessGroup
from tpcc.ir.symbols import Symbol
from tpcc.ir.tables import ConstantTable, Slot
from tpcc.lower.loops.nests import Axis, Cursor, indexed_nest, stepped_nest, variable_of

FIRST, LAST = Variable("first"), Variable("last")
"""One thread takes the segments from FIRST up to, but not including, LAST of the outermost loop."""


class PointerArgument(NamedTuple):
    """What the caller passes for a pointer."""

    memory: Buffer | ConstantTable
    position: Index
    """It has no index tables. The caller evaluates it at the shared loops' counters, with the others at 0."""


class PassFunction(NamedTuple):
    """Its parameters are the pointers, the symbols, the registers' memory, and FIRST and LAST, in order."""

    function: Function
    pointers: list[PointerArgument]
    symbols: list[Symbol]
    register_scalars: int
    """The size of the registers' memory. 0 unless the registers live in `work`."""


def pass_function(pass_: Pass, program: Program) -> PassFunction:
    return _FunctionBuilder(pass_, program).build()


class _FunctionBuilder:
    def __init__(self, pass_: Pass, program: Program) -> None:
        self.pass_, self.program = pass_, program
        self.segments = program.segments[pass_]
        self.body = program.bodies[pass_]
        self.nest = program.nests[pass_]
        self.register = self.segments.register
        # If the pass has shared loops, the threads divide one of those, which the caller runs.
        self.is_threaded = self.nest.threads > 1 and not pass_.shared
        self.cursors: dict[object, Cursor] = {}
        """The key is a table, or else a buffer's memory with the strides through it."""
        self.arguments: dict[Cursor, PointerArgument] = {}
        self.symbols: set[Symbol] = set()
        """The symbols that the function uses. A pass that keeps to one row does not use the pitch."""
        sum_count = len(pass_.stores) if pass_.reduces else 0
        self.sums = [Variable(f"sum{i}", self.register) for i in range(sum_count)]
        self.constants: dict[Splat, Let] = {}
        self.fixed_inputs = _fixed_inputs(pass_, program)
        self.early_loads: list[Let] = []
        self.value_count = 0

    def build(self) -> PassFunction:
        starts = [Let(total, Splat(0), is_mutable=True) for total in self.sums]
        repeated = self._statements(self.body.order)
        closing = self._statements(self.body.closing)
        body = tuple(self._loops([*starts, *self._prefetches()], repeated, closing))
        symbols = sorted(self.symbols, key=lambda symbol: symbol.name)
        parameters = [*(cursor.base for cursor in self.arguments), *map(variable_of, symbols)]
        places: dict[Variable, Address] = {}
        register_scalars = 0
        if self.register.strided and not self.register.scalable:
            # Such registers live in `work`.
            memory = Variable("registers", Pointer(self.register.scalar))
            numbers = _numbered_registers([*starts, *repeated, *closing], self.sums)
            places = {
                value: Address(memory, number * self.register.lanes) for value, number in numbers.items()
            }
            register_scalars = (1 + max(numbers.values(), default=-1)) * self.register.lanes
            parameters.append(memory)
        if self.is_threaded:
            parameters += [FIRST, LAST]
        function = Function("", tuple(parameters), body, registers=places)
        return PassFunction(function, list(self.arguments.values()), symbols, register_scalars)

    def _loops(
        self, opening: list[Statement], repeated: list[Statement], closing: list[Statement]
    ) -> list[Statement]:
        """The function's whole body. A loop that sums goes around only `repeated`."""
        axes = self._axes()
        # A fixed param is loaded before the loops, so they do not move its pointer.
        cursors = [each for each, (memory, _) in self.arguments.items() if memory not in self.fixed_inputs]
        own_loops = *self.nest.order, *self.pass_.summed_loops
        # A symbol that moves a pointer in the function's own loops must be one of its parameters.
        for cursor in cursors:
            for symbol, index in cursor.motion.run_time:
                if any(map(index.varies_with, own_loops)):
                    self.symbols.add(symbol)
        # A pointer steps by a constant, which rules out a run-time pitch and a segment that starts early.
        can_step = not (self.segments.overlaps or any(buffer.pitch for buffer in self.pass_.buffers))
        prefers_steps = self.program.machine.target.style.stepped_pointers
        around = stepped_nest if can_step and prefers_steps else indexed_nest
        for loop in self.pass_.summed_loops:
            # The outer loops move a pointer `p_start`, and the loop that sums moves `p` on from there.
            in_sum = []
            for number, cursor in enumerate(cursors):
                if cursor.motion.varies_with(loop):
                    start = Variable(f"{cursor.pointer.name}_start", cursor.pointer.type)
                    in_sum.append(cursor._replace(base=start))
                    cursors[number] = cursor._replace(pointer=start)
            terms = self.pass_.term_count
            summing = Axis(loop, terms, step=1, overlaps=False, first=0, end=terms)
            if count := self.program.ports.terms:
                self.symbols.add(count)
                summing = summing._replace(end=variable_of(count))
            repeated = around([summing], in_sum, repeated)
        before = [*self.constants.values(), *self.early_loads]
        inside = self._with_length(axes, [*opening, *repeated, *closing])
        if self.program.machine.wants_small_code and axes and self._has_plain_loops(axes):
            from tpcc.lower.loops.reusable import call_of_reusable, is_worth_reusing

            if is_worth_reusing(inside):
                return call_of_reusable(axes, cursors, [each.base for each in self.arguments], before, inside)
        return [*before, *around(axes, cursors, inside)]

    def _has_plain_loops(self, axes: Sequence[Axis]) -> bool:
        """Whether the body needs nothing from its loops but pointers."""
        if self.program.symbols:
            return False
        if not self.register.strided:
            return True
        return bool(self.register.scalable) and not any(axis.extent % axis.step for axis in axes)

    def _axes(self) -> list[Axis]:
        segments = self.segments
        axes = []
        for loop in self.nest.order:
            overlaps = segments.is_ragged(loop) and not self.register.strided
            extent, step = self.pass_.extents[loop], segments.steps[loop]
            end = segments.counts[loop]
            axes.append(Axis(loop, extent, step, overlaps, 0, end, self.nest.is_unrolled))
        if self.is_threaded:
            axes[0] = axes[0]._replace(first=FIRST, end=LAST)
        return axes

    def _with_length(self, axes: Sequence[Axis], body: list[Statement]) -> list[Statement]:
        """Sets the vector length for the body, if the register is strided."""
        if not self.register.strided:
            return body
        length = _vector_length(axes, self.segments.lanes)
        if self.register.scalable:
            return [Strips(self.register, length, tuple(body))]
        return [Let(VECTOR_LENGTH, length), *body]

    def _in_strip(self, address: Address, stride: Integer) -> Address:
        """Moves the address of a segment's first lane on to the current strip of a scalable register."""
        if not self.register.scalable:
            return address
        return Address(address.pointer, linear([(1, address.offset), times(stride, STRIP)]))

    def _statements(self, order: Sequence[int]) -> list[Statement]:
        names: dict[int, Variable] = {}
        statements: list[Statement] = []
        factors = self._factors(order)
        for number in order:
            node = self.body.graph.nodes[number]
            operands = tuple(names[operand] for operand in node.operands)
            if node.operation == "sum":
                names[number] = self.sums[node.detail]
            elif node.operation == "accumulate":
                total = self.sums[node.detail]
                # A term of zero leaves the sum as it is, and needs no statement.
                if operands[0] != total:
                    statements.append(Assign(total, operands[0]))
            elif node.operation == "ready":
                statements.append(Barrier(operands))
            elif node.operation == "store":
                statements.append(Store(self._data(node.detail), operands[0]))
            elif node.operation in CONSTANTS and not self.register.strided:
                # Constants are set once, before the loops. A strided register has no length there yet.
                value = Splat(node.detail, "factor" if number in factors else node.operation)
                constant = Let(Variable(f"k{len(self.constants)}", self.register), value)
                names[number] = self.constants.setdefault(value, constant).variable
            elif node.operation == "load" and self.body.groups[node.detail.group].buffer in self.fixed_inputs:
                names[number] = Variable(f"h{len(self.early_loads)}", self.register)
                self.early_loads.append(Let(names[number], self._data(node.detail)))
            else:
                names[number] = Variable(f"v{self.value_count}", self.register)
                self.value_count += 1
                computed = self._value(node, operands)
                if number in self.body.held:
                    computed = self._held(computed)
                statements.append(Let(names[number], computed))
        return statements

    def _held(self, load: Value) -> Value:
        """Marks the load as held, if it loads a whole register. No other load can be a memory operand."""
        if isinstance(load, Runs) and load.length == self.register.lanes:
            return replace(load, is_held=True)
        return load

    def _factors(self, order: Sequence[int]) -> set[int]:
        """The operands of products, if the register spells a constant factor in a way of its own."""
        if "factor" not in self.register.operations:
            return set()
        nodes = [self.body.graph.nodes[number] for number in order]
        return {operand for node in nodes if node.operation == "mul" for operand in node.operands}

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
        address = self._slot(coefficient)
        table, _ = self.program.tables[self.pass_][coefficient]
        # A table of width 1 has one entry for all the lanes.
        stride = 1 if table.width > 1 else 0
        if self.register.strided:
            return Strided(self._in_strip(address, stride), stride)
        # A run of length 0 puts one scalar into every lane.
        return Runs(self.register.lanes * stride, (address,))

    def _data(self, move: LoadOrStore) -> Runs | Strided:
        group = self.body.groups[move.group]
        position = group.position
        if not self.register.strided:
            addresses = tuple(self._address(group, position, offset, lane) for offset, lane in move.runs)
            return Runs(move.run_length, addresses)
        lane_loop = self.segments.lane_loop
        positions = None
        if position.lookup and position.looks_up(lane_loop):
            # The instruction itself adds each lane's entry.
            positions = self._in_strip(self._slot(position.lookup), 1)
            position = position._replace(lookup=None)
        ((offset, lane),) = move.runs
        stride = self._lane_stride(position)
        address = self._address(group, position, offset, lane)
        return Strided(self._in_strip(address, stride), stride, positions)

    def _lane_stride(self, position: Index) -> Integer:
        """The distance in memory from one lane of a strided register to the next."""
        loop = self.segments.lane_loop
        multiples = {symbol: index.strides[loop] for symbol, index in position.run_time}
        stride = linear(self._run_time_terms(multiples), position.strides[loop])
        # A target's format string may multiply the stride. The cast puts a sum in parentheses for that.
        return stride if isinstance(stride, int | Variable) else Cast(INDEX, stride)

    def _address(self, group: AccessGroup, position: Index, offset: int, lane: int) -> Address:
        """The address of the run that starts `offset` after the position, and belongs to that lane."""
        entry = self._entry(position.lookup, lane)
        cursor = self._cursor(group)
        start = self.arguments[cursor].position
        # The pointer is at `start` already. From pitch + 2 to the position 3·pitch + 5, it needs 2·pitch + 3.
        multiples: dict[Symbol, Integer] = {symbol: -index.offset for symbol, index in start.run_time}
        for symbol, index in position.run_time:
            constant = index.offset + self.segments.lane_distance(index.strides, lane)
            terms = [(1, self._entry(index.lookup, lane)), (1, multiples.get(symbol, 0))]
            multiples[symbol] = linear(terms, constant)
        terms = [*self._run_time_terms(multiples), (1, entry)]
        pointer = cursor.base if group.buffer in self.fixed_inputs else cursor.pointer
        return Address(pointer, linear(terms, position.offset - start.offset + offset))

    def _entry(self, lookup: Lookup | None, lane: int) -> Integer:
        return Element(self._slot(lookup, lane)) if lookup else 0

    def _run_time_terms(self, multiples: Mapping[Symbol, Integer]) -> list[Term]:
        used = [symbol for symbol, multiple in multiples.items() if multiple != 0]
        self.symbols.update(used)
        return [times(multiples[symbol], variable_of(symbol)) for symbol in used]

    def _prefetches(self) -> Iterator[Prefetch]:
        for buffer, strides, offset in self.program.hints[self.pass_]:
            # What is only multiplied by 0 is never loaded, and has no pointer.
            if cursor := self.cursors.get((self._memory(buffer), Index(0, strides))):
                start = self.arguments[cursor].position.offset
                yield Prefetch(Address(cursor.pointer, offset - start))

    def _slot(self, slot: Slot, lane: int = 0) -> Address:
        """The address of that lane's entry in a table of coefficients or of positions."""
        table, offset = self.program.tables[self.pass_][slot]
        if table not in self.cursors:
            pointer = Pointer(POSITION if table.holds_positions else self.register.scalar, is_const=True)
            strides = tuple(map(table.stride, range(len(self.pass_.extents))))
            argument = PointerArgument(table, Index(0, strides))
            # A table lies in the order of the loops, so a last step takes its pointer at most to its end.
            self.cursors[table] = self._new_cursor("table", pointer, argument, may_overstep=True)
        if table.width > 1:
            offset += lane
        return Address(self.cursors[table].pointer, offset)

    def _cursor(self, group: AccessGroup) -> Cursor:
        """Groups that move alike through the same memory share a pointer."""
        memory = self._memory(group.buffer)
        key = memory, _motion(group.position)
        if key not in self.cursors:
            is_written = memory in map(self._memory, self.pass_.outputs)
            pointer = Pointer(group.buffer.samples or self.register.scalar, is_const=not is_written)
            start = self._in_first_row(group).mapped(lambda component: component._replace(lookup=None))
            argument = PointerArgument(group.buffer, start)
            role = "out" if is_written else "in"
            may_overstep = self._may_overstep(start, group.size)
            self.cursors[key] = self._new_cursor(role, pointer, argument, may_overstep)
        return self.cursors[key]

    def _in_first_row(self, group: AccessGroup) -> Index:
        """The lowest position that moves like the group's. From there, no address subtracts the pitch."""
        if not group.buffer.pitch:
            return group.position
        positions = (other.position for other in self.body.groups if other.buffer is group.buffer)
        alike = [position for position in positions if _motion(position) == _motion(group.position)]
        return min(alike, key=lambda position: position.typical.offset)

    def _memory(self, buffer: Buffer) -> object:
        """Equal for buffers that start at the same address. A buffer of constants stands for itself."""
        return self.program.spare(buffer) or self.program.locations.get(buffer, buffer)

    def _new_cursor(self, role: str, kind: Pointer, argument: PointerArgument, may_overstep: bool) -> Cursor:
        number = len(self.cursors)
        is_table = role == "table"
        cursor = Cursor(
            pointer=Variable(f"t{number}" if is_table else f"p{number}", kind),
            base=Variable(f"{role}{number}", kind),
            motion=_motion(argument.position),
            by_segment=is_table,
            # In a sum the innermost loop is the summed one, which `_may_overstep` does not check.
            may_overstep=may_overstep and not self.pass_.reduces,
        )
        self.arguments[cursor] = argument
        return cursor

    def _may_overstep(self, position: Index, size: int) -> bool:
        """Whether one more iteration of the innermost loop stays in the array, or just past its end."""
        if position.run_time:
            return False
        extents = list(self.pass_.extents)
        if self.nest.order:
            extents[self.nest.order[-1]] += 1
        low, high = position.bounds(tuple(extents))
        return low >= 0 and high <= size


def _fixed_inputs(pass_: Pass, program: Program) -> list[Buffer]:
    """The params that every iteration reads at the same few places, as a short filter does its taps.

    In a pass with maps, scratch that is read in this way counts too, such as the sum in v / sum(v).
    All these are loaded before the loops. The C compiler cannot do that, since a store might change them.
    """
    segments = program.segments[pass_]
    if segments.total == 1 or segments.register.strided:
        return []
    inputs = [buffer for buffer in pass_.inputs if buffer.argument and buffer.argument.role == "param"]
    if pass_.maps:
        inputs += [buffer for buffer in pass_.inputs if _is_apart(buffer, pass_, program)]
    fixed = [buffer for buffer in inputs if all(position.is_fixed for position in pass_.reads_of(buffer))]
    values = sum(len(set(pass_.reads_of(buffer))) for buffer in fixed)
    return fixed if values <= program.machine.register_count // 2 else []


def _is_apart(buffer: Buffer, pass_: Pass, program: Program) -> bool:
    """Whether the buffer is scratch that shares its pointer with none of the pass's other buffers."""
    if buffer.argument or buffer.contents:
        return False
    others = (program.locations.get(other) for other in pass_.buffers if other is not buffer)
    return program.locations[buffer] not in others


def _motion(position: Index) -> Index:
    """The position with only its strides, and no offsets or tables."""
    return position.mapped(lambda component: Index(0, component.strides))


def _vector_length(axes: Sequence[Axis], lanes: int) -> Integer:
    """The number of lanes in use. It is less in the last segment of a loop that the lanes do not divide."""
    for axis in axes:
        if axis.extent % axis.step:
            return axis.on_last_segment(axis.extent % lanes, lanes)
    return lanes


def _numbered_registers(statements: Sequence[Statement], sums: Sequence[Variable]) -> dict[Variable, int]:
    """A value takes the lowest free register. A sum never frees its register, as it outlives the loop."""

    def operands(statement: Statement) -> Sequence[Variable]:
        if isinstance(statement, Store | Assign):
            return [statement.value]
        if isinstance(statement, Let) and isinstance(statement.value, Apply):
            return statement.value.operands
        return ()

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

"""For small code: fills a table by a function that loops over the slots, and takes its sizes as arguments.

The twiddle factors of a pass of radix 8 have 14 slots: a real and an imaginary part for each of 7 rows of T.
`filling.py` writes a statement for each. Here a loop over k < 7 has two. Tables that differ only in their
sizes get the same function, which a file prints only once.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

from tpcc.ir.body import Coefficient
from tpcc.ir.expressions import INT64, Address, Integer, Parameters, Variable, linear, operation, times
from tpcc.ir.loops import Call, ComplexRoot, Fill, Function, Let, Loop, ModularRoot, Statement
from tpcc.ir.sources import Factor, Powers
from tpcc.ir.tables import ConstantTable, Slot
from tpcc.lower.tables.filling import LANE, counter_in, exponent_at, literal, order_of, root_with

_SLOT = Variable("slot", INT64)
# The powers of ±1 and ±i are the same in every table, so their numbers stay in the code.
_LARGEST_LITERAL_ORDER = 4


class _SlotRun(NamedTuple):
    """Neighbouring slots whose positions lie evenly apart."""

    first: int
    length: int
    slot: Coefficient
    """The first one."""
    steps: tuple[int, ...]
    """How far each factor's position moves from one slot to the next."""


def in_filling_order(slots: Sequence[Slot]) -> list[Slot]:
    """The real parts in the order of their positions, and then the imaginary parts."""
    by_kind: defaultdict[Hashable, list[Coefficient]] = defaultdict(list)
    for slot in slots:
        if not isinstance(slot, Coefficient):
            return list(slots)
        by_kind[_kind(slot)].append(slot)
    kinds = sorted(
        by_kind.values(), key=lambda alike: (len(alike[0].factors), alike[0].part, alike[0].column)
    )
    return [slot for alike in kinds for slot in sorted(alike, key=_offsets)]


def _kind(slot: Coefficient) -> Hashable:
    """Equal for slots that differ only in where their moving factors start."""
    factors = tuple((source, at if at.is_fixed else at.path) for source, at in slot.factors)
    return factors, slot.ring, slot.part, slot.column


def _offsets(slot: Coefficient) -> tuple[int, ...]:
    return tuple(factor.position.offset for factor in slot.factors)


def _runs(table: ConstantTable) -> list[_SlotRun]:
    runs: list[_SlotRun] = []
    for number, slot in enumerate(table.slots):
        assert isinstance(slot, Coefficient)
        if runs and _kind(slot) == _kind(runs[-1].slot):
            run, before = runs[-1], table.slots[number - 1]
            assert isinstance(before, Coefficient)
            steps = tuple(now - then for now, then in zip(_offsets(slot), _offsets(before), strict=True))
            if run.length == 1 or steps == run.steps:
                runs[-1] = run._replace(length=run.length + 1, steps=steps)
                continue
        runs.append(_SlotRun(number, 1, slot, (0,) * len(slot.factors)))
    return runs


def _row_loops(table: ConstantTable) -> Sequence[int]:
    """A table of one row gets a loop too, so that it can share a function with longer tables."""
    if table.loops:
        return table.loops
    slot = table.slots[0]
    assert isinstance(slot, Coefficient)
    moving = (loop for _, at in slot.factors for loop, stride in enumerate(at.strides) if stride)
    return [loop for loop in moving if table.segments.counts[loop] == 1][:1]


def filling_call(table: ConstantTable, start: Variable) -> Call:
    return _Filler(table, Variable("table", start.type)).call(start)


class _Filler:
    def __init__(self, table: ConstantTable, pointer: Variable) -> None:
        self.table, self.pointer = table, pointer
        self.numbers = Parameters()
        self.rows = {loop: Variable(f"row{depth}", INT64) for depth, loop in enumerate(_row_loops(table))}
        self.counters: dict[int, Let] = {}
        """The iteration of each of the pass's loops that a lane serves."""
        self.exponents: dict[Hashable, tuple[Let, Let]] = {}
        """The position and the exponent of each factor, in the current loop over slots."""
        self.orders: dict[int, Integer] = {}

    def call(self, start: Variable) -> Call:
        table, numbers = self.table, self.numbers
        counts = [self._number("rows", table.segments.counts[loop]) for loop in self.rows]
        place = [times(self._number("pitch", table.stride(loop)), row) for loop, row in self.rows.items()]
        entry = Variable("entry", self.pointer.type)
        by_length: defaultdict[int, list[_SlotRun]] = defaultdict(list)
        for run in _runs(table):
            by_length[run.length].append(run)
        loops = [self._over_slots(runs, entry) for runs in by_length.values()]
        in_lane = Let(entry, Address(self.pointer, linear([*place, (1, LANE)])))
        nest = Loop(LANE, 0, table.width, (*self.counters.values(), in_lane, *loops))
        for row, count in reversed(list(zip(self.rows.values(), counts, strict=True))):
            nest = Loop(row, 0, count, (nest,))
        function = Function("", (self.pointer, *numbers.values), (nest,), is_rare=True)
        return Call(function, (Address(start), *numbers.values.values()))

    def _over_slots(self, runs: Sequence[_SlotRun], entry: Variable) -> Loop:
        """One loop for runs of the same length."""
        self.exponents = {}
        count = self._number("slots", runs[0].length)
        fills: list[Statement] = []
        for run in runs:
            # Runs that follow the first without a gap need no argument for their place.
            place, rest = divmod(run.first, run.length)
            first = self._number("first", run.first) if rest else linear([(place, count)])
            slot = linear([(1, first), (1, _SLOT)])
            fills.append(Fill(Address(entry, linear([(self.table.width, slot)])), self._root(run)))
        return Loop(_SLOT, 0, count, (*chain(*self.exponents.values()), *fills))

    def _root(self, run: _SlotRun) -> ComplexRoot | ModularRoot:
        order = order_of(run.slot)
        terms = []
        for factor, step in zip(run.slot.factors, run.steps, strict=True):
            if not factor.position.is_fixed:
                terms.append((1, self._exponent(factor, step, order)))
        root = root_with(run.slot, linear(terms))
        if not isinstance(root, ComplexRoot):
            return root
        if order not in self.orders:
            self.orders[order] = self._number("order", order)
        return replace(root, order=self.orders[order])

    def _exponent(self, factor: Factor, step: int, order: int) -> Variable:
        """The factor's entry is w(order) to this power. The real and imaginary parts share the variable."""
        key = factor, step, order
        if key not in self.exponents:
            source, position = factor
            assert isinstance(source, Powers)
            number = literal if source.order <= _LARGEST_LITERAL_ORDER else self._number
            terms = [times(number("slot_stride", step), _SLOT), (1, number("offset", position.offset))]
            for loop, stride in enumerate(position.strides):
                if stride:
                    terms.append(times(number("stride", stride), self._counter(loop)))
            at = Let(Variable(f"at{len(self.exponents)}", INT64), linear(terms))
            exponent = exponent_at(source, at.variable, number)
            if order != source.order:
                reduced = operation("%", exponent, number("period", source.order))
                exponent = linear([times(self._number("scale", order // source.order), reduced)])
            self.exponents[key] = at, Let(Variable(f"e{len(self.exponents)}", INT64), exponent)
        return self.exponents[key][1].variable

    def _counter(self, loop: int) -> Variable:
        if loop not in self.counters:
            value = counter_in(self.table, loop, self.rows.get(loop, 0), self._number)
            self.counters[loop] = Let(Variable(f"c{len(self.counters)}", INT64), value)
        return self.counters[loop].variable

    def _number(self, name: str, value: int) -> Integer:
        return self.numbers.another(name, value, INT64)

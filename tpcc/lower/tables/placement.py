"""Decides where each table lives: in a static array, or filled in `work` by `init`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from math import lcm

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tpcc.codelet.expand import arithmetic_for
from tpcc.cost.code_size import FILLING_CODE_BYTES
from tpcc.formula import fields
from tpcc.formula.printing import outline
from tpcc.ir.expressions import POSITION, Array
from tpcc.ir.headings import table_contents
from tpcc.ir.index import Index, Lookup
from tpcc.ir.loops import Area
from tpcc.ir.passes import Buffer
from tpcc.ir.program import Program
from tpcc.ir.sources import Powers, check_table_length, product_of
from tpcc.ir.tables import ConstantTable, Slot
from tpcc.kernel.dtypes import ScalarType
from tpcc.lower.memory.storage import aligned
from tpcc.machine.lowering import Machine

# Static tables make the C long. These are the most scalars in one, for a file of one kernel and of many.
_LONGEST_STATIC, _LONGEST_STATIC_OF_MANY = 4096, 512
# For small code, a table is static if it is no longer than the call that would fill it.
_FILLING_CALL_BYTES = 96
# Once a program's static tables have more scalars than this in all, `init` fills the rest where it can.
_MOST_STATIC = 24_000
# The C that fills a table multiplies two exponents in 64 bits.
_LARGEST_COMPUTED_ORDER = (1 << 31) - 1


_Homes = dict[ConstantTable | Buffer, Array | Area]


def place_tables(program: Program) -> Program:
    """Makes the short tables static, and gives the others a part of `work`. Equal ones get the same home."""
    placer = _Placer(program)
    homes: _Homes = {}
    earlier_phase = None
    for pass_ in program.passes:
        # `init` runs its own passes before it fills the later phases' tables, so those can reuse the areas.
        if earlier_phase == "init" and pass_.phase != "init":
            placer.areas.clear()
        earlier_phase = pass_.phase
        for buffer in pass_.inputs:
            if not buffer.contents:
                continue
            holds = outline(buffer.holds) if buffer.holds else "the diagonals of a Toeplitz matrix"
            homes[buffer] = placer.static(buffer.contents, placer.scalar, "constants", holds)
        for table in dict.fromkeys(table for table, _ in program.tables[pass_].values()):
            homes[table] = placer.place(table)
    # Without caches, skipping through a longer table wastes no cache lines. Small code accepts that waste.
    if program.machine.wants_small_code or not program.machine.target.style.has_caches:
        _reuse_longer_tables(homes)
    return replace(program, homes=homes)


def _reuse_longer_tables(homes: _Homes) -> None:
    """Lets a static table read every k-th row of a longer one, where those rows are the same.

    That holds for the twiddle factors of two passes with the same radix.
    """
    arrays = {
        t: home for t, home in homes.items() if isinstance(t, ConstantTable) and isinstance(home, Array)
    }

    def rows(table: ConstantTable) -> NDArray[np.uint8]:
        return np.frombuffer(arrays[table].data, np.uint8).reshape(table.size // table.row_length, -1)

    longest_first = sorted(arrays, key=lambda table: -table.size)
    for table in longest_first:
        for longer in longest_first:
            spacing, rest = divmod(longer.size, table.size)
            if spacing < 2 or rest or arrays[longer].scalar != arrays[table].scalar:
                continue
            if np.array_equal(rows(longer)[::spacing], rows(table)):
                table.spacing = spacing
                homes[table] = arrays[longer]
                break


class _Placer:
    def __init__(self, program: Program) -> None:
        self.program, self.scalar = program, program.machine.dtype.scalar
        self.arrays: dict[Array, Array] = {}
        """Names do not count when arrays are compared. So an unnamed array is the key of the named one."""
        self.areas: dict[Hashable, Area] = {}
        self._counts: Counter[str] = Counter()

    def place(self, table: ConstantTable) -> Array | Area:
        kind, holds = table_contents(table)
        identity = tuple(map(table.identity, table.slots))
        if identity in self.areas:
            return self.areas[identity]
        wants_static = self._is_short(table) or self.program.machine.constant_tables
        if wants_static or not all(map(_can_be_filled, table.slots)):
            scalar = POSITION if table.holds_positions else self.scalar
            return self.static(_values(table), scalar, kind, holds)
        ends = (area.offset + area.size for area in self.areas.values())
        start = max(ends, default=self.program.scratch_scalars)
        self.areas[identity] = Area(self._name(kind), start, aligned(table.size, self.scalar), holds)
        return self.areas[identity]

    def _is_short(self, table: ConstantTable) -> bool:
        if self.program.machine.wants_small_code:
            if table.size * self.scalar.bytes <= _FILLING_CALL_BYTES:
                return True
            # A kernel with only short tables does without the code that fills them. A family shares it.
            return not self.program.machine.few_static_tables and self._fillable_bytes <= FILLING_CODE_BYTES
        longest = _LONGEST_STATIC_OF_MANY if self.program.machine.few_static_tables else _LONGEST_STATIC
        return table.size <= longest and sum(array.size for array in self.arrays) <= _MOST_STATIC

    @cached_property
    def _fillable_bytes(self) -> int:
        tables = {table for own in self.program.tables.values() for table, _ in own.values()}
        fillable = (table for table in tables if all(map(_can_be_filled, table.slots)))
        sizes = {tuple(map(table.identity, table.slots)): table.size for table in fillable}
        return sum(sizes.values()) * self.scalar.bytes

    def static(self, values: ArrayLike, scalar: ScalarType, kind: str, holds: str) -> Array:
        array = Array(scalar, scalar.rounded(values).tobytes(), "", holds)
        if array not in self.arrays:
            self.arrays[array] = replace(array, name=self._name(kind))
        return self.arrays[array]

    def _name(self, kind: str) -> str:
        self._counts[kind] += 1
        return f"{kind}{self._counts[kind]}"


def split_for_filling(table: ConstantTable, machine: Machine) -> list[ConstantTable]:
    """Sets apart the slots that `init` can fill, where they are many. The others must be printed in the C."""
    filled = replace(table, slots=[slot for slot in table.slots if _can_be_filled(slot)])
    printed = replace(table, slots=[slot for slot in table.slots if not _can_be_filled(slot)])
    longest = _LONGEST_STATIC
    if machine.wants_small_code:
        longest = FILLING_CODE_BYTES // machine.dtype.scalar_bytes
    return [printed, filled] if printed.slots and filled.size > longest else [table]


def _can_be_filled(slot: Slot) -> bool:
    """Whether its entries follow a rule that C can compute in 64 bits, with roots that the ring has."""
    if isinstance(slot, Lookup):
        return False
    order = 1
    for source, position in slot.factors:
        if position.is_fixed:
            continue
        if not isinstance(source, Powers) or position.lookup is not None:
            return False
        order = lcm(order, source.order)
    if order > _LARGEST_COMPUTED_ORDER:
        return False
    # A plain modulus may lack a root of that order. An extended ring, Z_M[i], is taken to have it.
    return slot.ring.extended or slot.ring.arithmetic.can_transform(order, parts=1)


def _values(table: ConstantTable) -> fields.Array:
    """The table's scalars: an array of the shape (a count for each loop…, slots, lanes), made flat."""
    check_table_length(table.size)
    shape = (*(table.segments.counts[loop] for loop in table.loops), table.width)
    counters = [table.counter(loop) for loop in range(len(table.segments.extents))]
    products: dict[Hashable, tuple[fields.Array, fields.Array]] = {}
    columns = []
    for slot in table.slots:
        if isinstance(slot, Lookup):
            only_lookup = Index(offset=0, strides=(0,) * len(counters), lookup=slot)
            columns.append(only_lookup.at(counters))
            continue
        factors, ring, part, column = slot
        if (factors, ring) not in products:
            products[factors, ring] = ring.parts(product_of(factors, counters, ring))
        values = products[factors, ring][part]
        columns.append(arithmetic_for(ring).table_column(values, column))
    return np.stack([np.broadcast_to(column, shape) for column in columns], axis=-2).reshape(-1)

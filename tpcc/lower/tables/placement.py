"""Decides where each table lives: printed as constants, or filled in `work` by `init`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from math import lcm

import numpy as np
from numpy.typing import ArrayLike

from tpcc.codelet.expand import arithmetic_for
from tpcc.formula import fields
from tpcc.formula.printing import outline
from tpcc.ir.expressions import POSITION, Array
from tpcc.ir.headings import table_contents
from tpcc.ir.index import Index, Lookup
from tpcc.ir.loops import Area
from tpcc.ir.passes import Buffer
from tpcc.ir.program import Program
from tpcc.ir.sources import Powers, check_table_length, product_of
from tpcc.ir.tables import ConstantTable
from tpcc.kernel.dtypes import ScalarType
from tpcc.lower.memory.storage import aligned

_LONGEST_PRINTED, _LONGEST_PRINTED_OF_MANY = 4096, 512
_MOST_PRINTED = 24_000
# The C that fills a table multiplies two exponents in 64 bits.
_LARGEST_COMPUTED_ORDER = (1 << 31) - 1


def place_tables(program: Program) -> Program:
    """Prints the short tables, and gives the others a part of `work`. Equal ones get the same home."""
    placer = _Placer(program)
    homes: dict[ConstantTable | Buffer, Array | Area] = {}
    for before, pass_ in zip([None, *program.passes], program.passes, strict=False):
        # The tables that transform the constants are needed no longer when the others are filled.
        if before and before.phase == "init" != pass_.phase:
            placer.areas.clear()
        for buffer in (buffer for buffer in pass_.inputs if buffer.contents):
            holds = outline(buffer.holds) if buffer.holds else "the diagonals of a Toeplitz matrix"
            homes[buffer] = placer.printed(buffer.contents or (), placer.scalar, "constants", holds)
        for table in dict.fromkeys(table for table, _ in program.tables[pass_].values()):
            homes[table] = placer.place(table)
    return replace(program, homes=homes if program.machine.target.style.has_caches else _shared(homes))


def _shared(homes: dict[ConstantTable | Buffer, Array | Area]) -> dict[ConstantTable | Buffer, Array | Area]:
    """The twiddle factors of an early pass are among those of a later one of the same radix."""
    printed = {
        t: home for t, home in homes.items() if isinstance(t, ConstantTable) and isinstance(home, Array)
    }
    rows = {
        t: np.frombuffer(home.data, np.uint8).reshape(t.size // t.row_length, -1)
        for t, home in printed.items()
    }
    longest_first = sorted(printed, key=lambda table: -table.size)
    for table in longest_first:
        for other in (
            other for other in longest_first if other.size > table.size and other.size % table.size == 0
        ):
            spacing = other.size // table.size
            if printed[other].scalar == printed[table].scalar and np.array_equal(
                rows[other][::spacing], rows[table]
            ):
                table.spacing, homes[table] = spacing, printed[other]
                break
    return homes


class _Placer:
    def __init__(self, program: Program) -> None:
        self.program, self.scalar = program, program.machine.dtype.scalar
        self.arrays: dict[Array, Array] = {}
        self.areas: dict[Hashable, Area] = {}
        self._counts: Counter[str] = Counter()

    def place(self, table: ConstantTable) -> Array | Area:
        kind, holds = table_contents(table)
        identity = tuple(map(table.identity, table.slots))
        is_short = (
            table.size
            <= (_LONGEST_PRINTED_OF_MANY if self.program.machine.few_static_tables else _LONGEST_PRINTED)
            and sum(array.size for array in self.arrays) <= _MOST_PRINTED
        )
        if identity not in self.areas:
            if is_short or self.program.machine.constant_tables or not _can_be_filled(table):
                return self.printed(
                    _values(table), POSITION if table.holds_positions else self.scalar, kind, holds
                )
            start = max(
                (a.offset + a.size for a in self.areas.values()), default=self.program.scratch_scalars
            )
            self.areas[identity] = Area(self._name(kind), start, aligned(table.size, self.scalar), holds)
        return self.areas[identity]

    def printed(self, values: ArrayLike, scalar: ScalarType, kind: str, holds: str) -> Array:
        array = Array(scalar, scalar.rounded(values).tobytes(), "", holds)
        if array not in self.arrays:
            self.arrays[array] = replace(array, name=self._name(kind))
        return self.arrays[array]

    def _name(self, kind: str) -> str:
        self._counts[kind] += 1
        return f"{kind}{self._counts[kind]}"


def _can_be_filled(table: ConstantTable) -> bool:
    """Whether its entries follow a rule that C can compute in 64 bits, with roots that the ring has."""
    for slot in table.slots:
        if isinstance(slot, Lookup):
            return False
        moving = [factor for factor in slot.factors if not factor.position.is_fixed]
        orders = [s.order for s, position in moving if isinstance(s, Powers) and position.lookup is None]
        _, modulus, extended = slot.ring
        lacks_root = modulus and not extended and (modulus - 1) % lcm(*orders)
        if len(orders) < len(moving) or lcm(*orders) > _LARGEST_COMPUTED_ORDER or lacks_root:
            return False
    return True


def _values(table: ConstantTable) -> fields.Array:
    check_table_length(table.size)
    shape = (*(table.segments.counts[loop] for loop in table.loops), table.width)
    counters = [table.counter(loop) for loop in range(len(table.segments.extents))]
    products: dict[Hashable, tuple[fields.Array, fields.Array]] = {}
    columns = []
    for slot in table.slots:
        if isinstance(slot, Lookup):
            columns.append(Index(0, (0,) * len(counters), slot).at(counters))
            continue
        if slot[:2] not in products:
            products[slot[:2]] = slot.ring.parts(product_of(slot.factors, counters, slot.ring))
        columns.append(arithmetic_for(slot.ring).table_column(products[slot[:2]][slot.part], slot.column))
    return np.stack([np.broadcast_to(column, shape) for column in columns], axis=-2).reshape(-1)

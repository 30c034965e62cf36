"""Gathers each pass's constants and looked-up positions into tables.

A pass over i < 8 on 4 lanes that multiplies by w^i gets a table of two rows, one for each segment. A row has
two slots: the 4 real parts, and the 4 imaginary parts. The body then reads it straight through.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

from tpcc.ir.index import Index, Lookup
from tpcc.ir.passes import Pass
from tpcc.ir.program import Program
from tpcc.ir.tables import ConstantTable, PassTables, Slot
from tpcc.lower.tables.placement import split_for_filling


def lay_out_tables(program: Program) -> Program:
    """Gives a pass one table for each set of loops that some of its constants depend on.

    Slots lie in the order of their use. A table with the same slots as an earlier table takes its order, so
    that the two are equal and can share their memory.
    """
    orders: dict[frozenset[Hashable], list[Hashable]] = {}
    tables: dict[Pass, PassTables] = {}
    for pass_ in program.passes:
        places: dict[Slot, tuple[ConstantTable, int]] = {}
        for table in _tables(pass_, program):
            if program.machine.wants_small_code:
                from tpcc.lower.tables.short_filling import in_filling_order

                table.slots[:] = in_filling_order(table.slots)
            # Slots with the same values have the same identity, even in different passes.
            identities = {slot: table.identity(slot) for slot in table.slots}
            own_order = list(identities.values())
            # The first table with this set of slots decides the order for all of them.
            order = orders.setdefault(frozenset(own_order), own_order)
            rank_of = {identity: rank for rank, identity in enumerate(order)}
            table.slots.sort(key=lambda slot: rank_of[identities[slot]])
            places |= {slot: (table, number * table.width) for number, slot in enumerate(table.slots)}
        tables[pass_] = places
    return replace(program, tables=tables)


def _tables(pass_: Pass, program: Program) -> list[ConstantTable]:
    segments, body = program.segments[pass_], program.bodies[pass_]
    order = [*range(len(pass_.shared)), *program.nests[pass_].order, *pass_.summed_loops]
    slots: list[Slot] = []
    for move in body.details("load", "store"):
        slots += body.groups[move.group].position.lookups
    slots += body.details("coefficient")
    tables: dict[Hashable, ConstantTable] = {}
    for slot in dict.fromkeys(slots):
        if isinstance(slot, Lookup):
            # Wrap the lookup in a position with no offset or strides, to ask which loops it varies with.
            positions = [Index(0, (0,) * len(pass_.extents), slot)]
        else:
            positions = [factor.position for factor in slot.factors]
        loops = tuple(loop for loop in order if any(p.varies_with(loop) for p in positions))
        # A slot that is the same in all lanes is stored once.
        width = segments.lanes if any(map(segments.varies_by_lane, positions)) else 1
        key = loops, width, isinstance(slot, Lookup)
        table = tables.setdefault(key, ConstantTable(segments, loops, width, []))
        table.slots.append(slot)
    return [part for table in tables.values() for part in split_for_filling(table, program.machine)]

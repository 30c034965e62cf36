"""Replaces a long table of twiddle factors by two short ones: w^(k·(a + b)) = w^(k·a) · w^(k·b).

A table as long as the data misses the cache as often as the data does. One more multiplication costs less.

    before    for i < 4096: times w^(k·i), from a table of 4096 entries for each k
    after     for a < 64, b < 64: times w^(k·b), and then times w^(k·64a), from two tables of 64
"""

from __future__ import annotations

from dataclasses import replace
from math import isqrt

from tpcc.cost.footprints import table_bytes
from tpcc.formula.numbers import divisors
from tpcc.ir.index import Index, with_item
from tpcc.ir.passes import Pass, Scale, Step, new_values
from tpcc.ir.program import Program
from tpcc.ir.sources import Factor, TwiddlePowers
from tpcc.machine.lowering import Machine

# Limits on the iterations of the inner loop. The inner table has an entry for each lane, and must stay in the
# first cache. But a very short inner loop would leave the outer table nearly as long as before.
_SHORTEST_INNER, _LONGEST_INNER = 16, 64
# The outer loop keeps at least this many iterations, so that the inner table is well below the old one.
_SHORTEST_OUTER = 4
# In bytes. A longer static table takes more room than the code for a second multiplication.
_LONGEST_IN_SMALL_CODE = 2048


def shorten_tables(program: Program) -> Program:
    """Splits each table of twiddle factors that would not stay in cache."""
    return replace(program, passes=[_shorten(p, program.machine_for(p)) for p in program.passes])


def _longest_table_bytes(machine: Machine) -> int:
    # In fixed point, the second multiplication would cost too much precision.
    if machine.wants_small_code and machine.constant_tables and not machine.dtype.arithmetic.follows_ranges:
        return min(machine.lowering.table_bytes, _LONGEST_IN_SMALL_CODE)
    return machine.lowering.table_bytes


def _shorten(pass_: Pass, machine: Machine) -> Pass:
    if table_bytes(pass_, machine) <= _longest_table_bytes(machine):
        return pass_
    entries = [entry for step in pass_.scalings for entry in step.entries]
    columns = [loop for loop in pass_.free_loops if any(_is_column(entry, loop, pass_) for entry in entries)]
    if not columns:
        return pass_
    loop = max(columns, key=pass_.extents.__getitem__)
    extent = pass_.extents[loop]
    # In a short loop, the two tables are smallest together if each has about √extent entries.
    shortest = min(_SHORTEST_INNER, isqrt(extent))
    longest = min(_LONGEST_INNER, extent // _SHORTEST_OUTER)
    inner_extents = [d for d in divisors(extent) if d % machine.lanes == 0 and shortest <= d <= longest]
    if not inner_extents:
        return pass_
    pass_ = pass_.split(loop, max(inner_extents))
    return replace(pass_, steps=[part for step in pass_.steps for part in _factor(step, loop + 1, pass_)])


def _is_column(entry: Factor, loop: int, pass_: Pass) -> bool:
    """Whether the loop moves the entry along a row of its twiddle diagonal, and never into the next row.

    The diagonal's entry at the position row·width + column is w^(row·column).
    """
    source, position = entry
    if not isinstance(source, TwiddlePowers) or position.lookup is not None or entry.is_one(pass_.extents):
        return False
    width = source.width
    # This is position % width, provided that it never reaches the width.
    column = Index(position.offset % width, tuple(stride % width for stride in position.strides))
    _, last_column = column.bounds(pass_.extents)
    return 0 < position.strides[loop] < width and last_column < width


def _factor(step: Step, inner: int, pass_: Pass) -> list[Step]:
    """The step as two steps: one for what the loop `inner` adds to the column, and one for the rest."""
    if not isinstance(step, Scale):
        return [step]
    # With the column 64a + b, the fine factor is w^(row·b) and the coarse one is w^(row·64a).
    fine, coarse = [], []
    for entry in step.entries:
        source, position = entry
        if isinstance(source, TwiddlePowers) and _is_column(entry, inner, pass_):
            offset, strides = position.offset, position.strides
            # The start of the same row, from which only the inner loop moves along.
            row_offset = offset - offset % source.width
            row_strides = [stride - stride % source.width for stride in strides]
            fine.append(Factor(source, Index(row_offset, with_item(row_strides, inner, strides[inner]))))
            coarse.append(Factor(source, Index(offset, with_item(strides, inner, 0))))
        else:
            coarse.append(entry)
    if not fine:
        return [step]
    between = new_values(len(step.outputs))
    return [
        replace(step, outputs=between, entries=tuple(fine)),
        replace(step, inputs=between, entries=tuple(coarse)),
    ]

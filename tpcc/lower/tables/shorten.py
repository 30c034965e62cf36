"""Replaces a long table of twiddle factors by two short ones: w^(k·(a + b)) = w^(k·a) · w^(k·b).

A table as long as the data is read from as far away as the data is. One more multiplication costs less.
"""

from __future__ import annotations

from dataclasses import replace
from math import isqrt

from tpcc.cost.footprints import table_bytes
from tpcc.formula.numbers import divisors
from tpcc.ir.index import Index
from tpcc.ir.passes import Pass, Scale, Step, new_values
from tpcc.ir.program import Program
from tpcc.ir.sources import Factor, TwiddlePowers
from tpcc.machine.lowering import Machine

_SHORTEST_INNER, _LONGEST_INNER = 16, 64


def shorten_tables(program: Program) -> Program:
    """Splits each table of twiddle factors that would not stay in cache."""
    return replace(program, passes=[_shorten(pass_, program.machine) for pass_ in program.passes])


def _shorten(pass_: Pass, machine: Machine) -> Pass:
    if table_bytes(pass_, machine) <= machine.lowering.table_bytes:
        return pass_
    entries = [entry for step in pass_.steps if isinstance(step, Scale) for entry in step.entries]
    columns = [loop for loop in pass_.free_loops if any(_is_column(entry, loop, pass_) for entry in entries)]
    if not columns:
        return pass_
    loop = max(columns, key=pass_.extents.__getitem__)
    extent = pass_.extents[loop]
    # The inner table has an entry for each lane, so it is the one to keep within the first cache.
    sizes = [d for d in divisors(extent) if d % machine.lanes == 0 and d <= min(_LONGEST_INNER, extent // 4)]
    if not sizes or sizes[-1] < min(_SHORTEST_INNER, isqrt(extent)):
        return pass_
    pass_ = pass_.split(loop, sizes[-1])
    return replace(pass_, steps=[part for step in pass_.steps for part in _factor(step, loop + 1, pass_)])


def _is_column(entry: Factor, loop: int, pass_: Pass) -> bool:
    """Whether the loop moves the entry along a row of its twiddle diagonal, and never into the next row."""
    source, position = entry
    if not isinstance(source, TwiddlePowers) or position.lookup is not None or entry.is_one(pass_.extents):
        return False
    column = Index(
        position.offset % source.width, tuple(stride % source.width for stride in position.strides)
    )
    return 0 < position.strides[loop] < source.width and column.bounds(pass_.extents)[1] < source.width


def _factor(step: Step, inner: int, pass_: Pass) -> list[Step]:
    if not isinstance(step, Scale):
        return [step]
    fine, coarse = [], []
    for entry in step.entries:
        source, (offset, strides, _) = entry
        if isinstance(source, TwiddlePowers) and _is_column(entry, inner, pass_):
            row = tuple(s if loop == inner else s - s % source.width for loop, s in enumerate(strides))
            fine.append(Factor(source, Index(offset - offset % source.width, row)))
            coarse.append(
                Factor(source, Index(offset, tuple(s * (loop != inner) for loop, s in enumerate(strides))))
            )
        else:
            coarse.append(entry)
    if not fine:
        return [step]
    between = new_values(len(step.outputs))
    return [
        replace(step, outputs=between, entries=tuple(fine)),
        replace(step, inputs=between, entries=tuple(coarse)),
    ]

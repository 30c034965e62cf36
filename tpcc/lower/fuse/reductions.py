"""Turns each reduction into folds, which are ordinary passes with no loop that carries a result.

A fold sees its elements as a table, and reduces each column. The columns fill the lanes, and the rows are
combined as a tree. The folds go on until one element is left:

    before    y[0] = max of b[k] for k < 1024
    after     for i < 64: c[i] = max of b[i], b[i + 64], …, b[i + 960]      and then folds of c

A sum's rounding error therefore grows only with the logarithm of its length. If a pass stores several of the
elements in each iteration, the first fold takes place there, while they are still in registers.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

from tpcc.ir.index import Extents, Index, counter
from tpcc.ir.passes import Access, Buffer, Mapped, Pass, Reduced, Step, new_values
from tpcc.ir.program import Program
from tpcc.lower.fuse.flow import Flow
from tpcc.lower.vector.pairs import least_cycles_paired_or_not
from tpcc.machine.cycles import is_cheaper
from tpcc.machine.lowering import Machine

# The most elements that one body combines.
_MOST_ROWS = 16
# A reduction too short for the widest register uses this many lanes. Most targets have such a register.
_NARROW_LANES = 4
# Rows that lie a multiple of _CONFLICT_SCALARS apart would crowd a few cache sets, so they get _STAGGER more.
_CONFLICT_SCALARS, _STAGGER = 512, 64


def fold_reductions(program: Program) -> Program:
    """Replaces each reduction by a few passes that each combine up to 16 elements."""
    if not any(map(_is_reduction, program.passes)):
        return program
    flow = Flow(program.passes)
    for place in flow.places():
        if _is_reduction(flow.passes[place]):
            _start_in_writers(flow, place, program.machine)
    passes = []
    for place in flow.places():
        pass_ = flow.passes[place]
        passes += _folds(pass_, program.machine.lanes) if _is_reduction(pass_) else [pass_]
    return replace(program, passes=[pass_.with_fewest_loops() for pass_ in passes])


def _is_reduction(pass_: Pass) -> bool:
    return pass_.reduces and bool(pass_.steps) and isinstance(pass_.steps[-1], Reduced)


def _combining(step: Reduced, elements: Sequence[int], offsets: Sequence[int] = ()) -> Mapped:
    """The step for one column. For argmax it gives the index too, and `offsets` has each row's start."""
    from tpcc.rules.operators.folds import fold_function

    function = fold_function(step.function, len(elements), tuple(offsets))
    return Mapped(tuple(elements), new_values(len(function.results)), step.ring, function, origin=step.origin)


def _start_in_writers(flow: Flow, place: int, machine: Machine) -> None:
    """Lets the writers of a buffer combine what each iteration stores, if that is cheaper."""
    reduction = flow.passes[place]
    step, *other_steps = reduction.steps
    if other_steps or len(reduction.extents) > 1 or len(reduction.loads) != 1:
        return
    assert isinstance(step, Reduced)
    ((element, (buffer, position)),) = reduction.loads.items()
    reads_all = position == counter(0, 1) and reduction.term_count == buffer.size
    writers = {at: flow.passes[at] for at in sorted(flow.writers[buffer])}
    are_plain = all(writer.runs_with(reduction) and not writer.reduces for writer in writers.values())
    # The writers' order is not that of the indices, which argmax needs.
    if step.function == "argmax" or not (reads_all and writers and are_plain):
        return
    partial = Buffer(sum(writer.iterations for writer in writers.values()), modulus=buffer.modulus)
    if partial.size == buffer.size:
        return
    is_read_by_others = flow.readers[buffer] != {place}
    changed: dict[int, Pass | None] = {}
    start = 0
    for at, writer in writers.items():
        own = [(value, access) for value, access in writer.stores if access.buffer is buffer]
        combining = _combining(step, [value for value, _ in own])
        stores = [store for store in writer.stores if is_read_by_others or store not in own]
        target = Access(partial, _packed(own[0][1].position, writer.extents).shifted(start))
        stores.append((combining.outputs[0], target))
        changed[at] = replace(writer, steps=[*writer.steps, combining], stores=stores)
        start += writer.iterations
    rest = replace(reduction, extents=(partial.size,), loads={element: Access(partial, position)})

    def cycles(passes: Sequence[Pass | None], reduction: Pass) -> float:
        whole = [*filter(None, passes), *_folds(reduction, machine.lanes)]
        return sum(least_cycles_paired_or_not(pass_, machine) for pass_ in whole)

    if is_cheaper(cycles([*changed.values()], rest), cycles([*writers.values()], reduction)):
        flow.commit(changed | {place: rest}, [])


def _packed(position: Index, extents: Extents) -> Index:
    """A place for each iteration, with no gaps. The loop that moves `position` least gets the stride 1."""
    strides = [0] * len(extents)
    size = 1
    typical = position.typical.strides
    for loop in sorted(range(len(extents)), key=lambda loop: abs(typical[loop])):
        strides[loop] = size
        size *= extents[loop]
    return Index(0, tuple(strides))


def _columns(reduction: Pass, lanes: int) -> int:
    """The width of the table: whole registers, and from 2 to about 16 rows. It is 1 for the last fold."""
    length = reduction.term_count
    outer_loops_fill_lanes = reduction.iterations >= lanes * length
    if length >= 2 * lanes:
        columns = ceil(length / (_MOST_ROWS * lanes)) * lanes
        return columns + _STAGGER if columns % _CONFLICT_SCALARS == 0 else columns
    if outer_loops_fill_lanes and length <= _MOST_ROWS:
        return 1
    return _NARROW_LANES if length >= 2 * _NARROW_LANES else 1


def _folds(reduction: Pass, lanes: int) -> list[Pass]:
    """The passes that replace the reduction.

    Its `Reduced` step takes an element. After the first fold of argmax, it takes the element's index too.
    """
    step = reduction.steps[-1]
    assert isinstance(step, Reduced)
    *outer, length = reduction.extents
    columns = _columns(reduction, lanes)
    if columns == 1:
        last = _fold(reduction, columns, range(1), rows=length)
        result = last.steps[-1].outputs[-1]
        stores = [(result, access) for access in reduction.stored]
        return [replace(last, stores=stores).reordered(range(len(outer))).without_dead_values()]
    extents = (*outer, columns)
    size = reduction.iterations // length * columns
    position = _packed(reduction.first_read if reduction.loads else counter(0, len(extents)), extents)
    results = 2 if step.function == "argmax" else 1
    partial = [Access(Buffer(size, modulus=step.ring.modulus), position) for _ in range(results)]
    # The last row may be incomplete. The columns that it reaches have one more element than the others.
    rows, long_columns = divmod(length, columns)
    passes = []
    for own, own_rows in ((range(long_columns), rows + 1), (range(long_columns, columns), rows)):
        if own:
            fold = _fold(reduction, columns, own, own_rows)
            shift = own.start * position.strides[-1]
            targets = [Access(buffer, position.shifted(shift)) for buffer, _ in partial]
            passes.append(replace(fold, stores=list(zip(fold.steps[-1].outputs, targets, strict=True))))
    loads = dict(zip(new_values(results), partial, strict=True))
    rest = replace(reduction, extents=extents, loads=loads, steps=[replace(step, inputs=tuple(loads))])
    return passes + _folds(rest, lanes)


def _fold(reduction: Pass, columns: int, own: range, rows: int) -> Pass:
    """A pass with no stores yet. Its last loop runs over the columns `own`. Its last step reduces one."""
    *earlier_steps, step = reduction.steps
    assert isinstance(step, Reduced)
    loops = len(reduction.extents)
    outer_counters = [counter(loop, loops) for loop in range(loops - 1)]
    extents = (*reduction.extents[:-1], len(own))
    # These stores only let `renamed` tell the new numbers of the step's inputs.
    marks = [(value, reduction.stored[0]) for value in step.inputs]
    reading = replace(reduction, steps=earlier_steps, stores=marks, reduces=False)
    loads: dict[int, Access] = {}
    steps: list[Step] = []
    elements: list[int] = []
    for row in range(rows):
        along = counter(loops - 1, loops, start=row * columns + own.start)
        instance = reading.substituted([*outer_counters, along], extents).renamed({})
        loads |= instance.loads
        steps += instance.steps
        elements += [value for value, _ in instance.stores]
    offsets = range(0, rows * columns, columns) if step.function == "argmax" else ()
    return replace(
        reading, extents=extents, loads=loads, steps=[*steps, _combining(step, elements, offsets)], stores=[]
    )

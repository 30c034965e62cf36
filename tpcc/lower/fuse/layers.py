"""Merges neighbouring layers of small butterflies into one pass of larger ones.

F(2) ⊗ I(8) stores b[i] and b[i + 8], and I(2) ⊗ F(2) ⊗ I(4) after it loads b[8j + k] and b[8j + k + 4]. With
its loop j unrolled, the second loads four values that are just the results of two iterations of the first. So
it can compute them itself, and the data makes one trip through memory in place of two.
"""

from __future__ import annotations

from itertools import count

from tpcc.formula.numbers import prime_factors
from tpcc.formula.transforms import FastTransform
from tpcc.ir.index import Index
from tpcc.ir.passes import Block, Buffer, Pass
from tpcc.ir.program import Program
from tpcc.lower.fuse.flow import Flow
from tpcc.lower.fuse.inlining import into_reader
from tpcc.lower.fuse.matching import Matcher
from tpcc.lower.vector.vectorize import cheapest_segments
from tpcc.machine.cycles import is_cheaper

# The most inputs of a block that counts as a butterfly.
_WIDEST_BUTTERFLY = 4
# The most steps in a merged body.
_MOST_STEPS = 256


def merge_layers(program: Program) -> Program:
    """Merges each layer into the next, while the values fit the registers and the cost model agrees."""
    machine, flow, matcher = program.machine, Flow(program.passes), Matcher()
    if machine.keeps_radices or machine.as_written:
        return program
    most_values = machine.lowering.layer_values or machine.register_count
    for place in flow.places():
        writer = flow.passes[place]
        buffer, *others = writer.outputs
        links_two_passes = flow.writers[buffer] == {place} and len(flow.readers[buffer]) == 1
        if others or buffer.argument or not links_two_passes:
            continue
        (later,) = flow.readers[buffer]
        reader = flow.passes[later]
        if not (is_layer(writer) and is_layer(reader) and writer.runs_with(reader)):
            continue
        wide = _unroll_over(reader, writer, buffer, most_values)
        merged = into_reader(wide, writer, matcher) if wide else None
        if merged and buffer not in merged.inputs and len(merged.steps) <= _MOST_STEPS:
            merged = merged.with_fewest_loops()
            cycles_merged, _ = cheapest_segments(merged, machine)
            writer_cycles, _ = cheapest_segments(writer, machine)
            reader_cycles, _ = cheapest_segments(reader, machine)
            is_forced = machine.lowering.layer_values != 0
            if is_forced or is_cheaper(cycles_merged, writer_cycles + reader_cycles):
                flow.commit({later: merged}, [buffer])
    return flow.applied_to(program)


def is_layer(pass_: Pass) -> bool:
    """Whether all its blocks are small butterflies. Of the transforms, only those of size 2 count.

    A larger transform is a radix that the planner has chosen, so it stays as it is.
    """
    blocks = pass_.blocks
    return bool(blocks) and not pass_.reduces and all(map(_is_butterfly, blocks))


def _is_butterfly(block: Block) -> bool:
    widest = 2 if isinstance(block.formula, FastTransform) else _WIDEST_BUTTERFLY
    return block.formula.cols <= widest


def _unroll_over(reader: Pass, writer: Pass, buffer: Buffer, most_values: int) -> Pass | None:
    """The reader, unrolled until its loads lie at all the distances that the writer's stores do."""
    stored = {access.position.offset for _, access in writer.stores}
    distances = sorted(offset - min(stored) for offset in stored)
    while len(reader.stores) <= most_values:
        loads = reader.reads_of(buffer)
        loaded = {position.offset for position in loads}
        missing = next((d for d in distances if min(loaded) + d not in loaded), None)
        if missing is None:
            return reader
        # Say that the stores are at 0, 8, 16 and 24, and no load is at 8. These 4 multiples of 8 need 4
        # copies of the body. Each round unrolls by one prime factor of that number, here 2.
        multiples = next(n for n in count(2) if n * missing not in distances)
        wider = _unrolled_at(reader, loads[0], missing, min(prime_factors(multiples)))
        if wider is None:
            return None
        reader = wider
    return None


def _unrolled_at(reader: Pass, position: Index, distance: int, copies: int) -> Pass | None:
    """The reader unrolled into `copies` bodies, with the position `distance` further on in each."""
    for loop in reader.free_loops:
        stride = position.strides[loop]
        if stride <= 0 or distance % stride:
            continue
        iterations_apart = distance // stride
        if reader.extents[loop] % (copies * iterations_apart) == 0:
            # The loop becomes three. The middle one has `copies` steps of `distance`, and is unrolled.
            return reader.split(loop, iterations_apart).split(loop, copies).unrolled(loop + 1)
    return None

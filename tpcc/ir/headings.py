"""What each pass computes and each part of memory holds, in words, from the steps that fusion has left."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import groupby
from math import prod

from tpcc.formula.inspection import params_in
from tpcc.formula.nodes import Twiddle
from tpcc.formula.printing import outline, scalar_text
from tpcc.formula.vectors import Constants
from tpcc.ir.index import Lookup
from tpcc.ir.loops import Area
from tpcc.ir.passes import ZERO, Block, Buffer, Canonical, Masked, Pass, Scale, Step
from tpcc.ir.program import Program
from tpcc.ir.sources import BOTH_PARTS, SIGNS_OF_I, Listed, Powers, Source, TwiddlePowers
from tpcc.ir.tables import ConstantTable

_MOST_ITEMS = 6


def heading(pass_: Pass, program: Program) -> str:
    """Such as: times T(8, 4), then 4 x F(2)."""
    results = prod(pass_.extents[: len(pass_.extents) - pass_.reduces - pass_.is_paired])
    zeros = results * sum(value == ZERO for value, _ in pass_.stores)
    moved = results * len(pass_.stores) - zeros
    # Steps that have the same number of blocks before them are side by side.
    depths: defaultdict[int, int] = defaultdict(int)
    layers: defaultdict[tuple[int, bool], Counter[str]] = defaultdict(Counter)
    for step in pass_.steps:
        depth, is_block = max(depths[value] for value in step.inputs), isinstance(step, Block)
        depths |= dict.fromkeys(step.outputs, depth + is_block)
        layers[depth, is_block].update(_labels(step, pass_, program))
    phrases = [
        _listed(f"{count * results} x {label}" for label, count in labels.items())
        if is_block
        else _listed(labels)
        for (_, is_block), labels in sorted(layers.items())
        if labels
    ]
    text = ", then ".join(phrases[:_MOST_ITEMS]) + ", ..." * (len(phrases) > _MOST_ITEMS)
    if pass_.is_paired:
        text += ", with whole complex numbers in the registers"
    elif any(isinstance(step, Block) and step.parts > program.parts for step in pass_.steps):
        text += ", on complex pairs"
    if pass_.reduces:
        return f"{moved} scalars, each a sum of {pass_.extents[-1]} terms: {text}"
    is_reordered = any(
        value in pass_.loads and pass_.loads[value].position[1:] != a.position[1:]
        for value, a in pass_.stores
    )
    text = text or f"{'reorders' if is_reordered else 'copies'} {moved} scalars" * bool(moved)
    return _listed(filter(None, [text, f"writes {zeros} zeros" * bool(zeros)]))


def _labels(step: Step, pass_: Pass, program: Program) -> list[str]:
    if isinstance(step, Block):
        text = outline(step.formula)
        return [f"({text})" if step.formula.children else text]
    if isinstance(step, Scale):
        return [f"times {_source_name(f.source)}" for f in step.entries if not f.is_one(pass_.extents)]
    if isinstance(step, Canonical):
        return [f"reduced modulo {step.ring.modulus}"]
    if isinstance(step, Masked):
        return ["masked where the partner is padding"]
    factor = pass_.loads.get(step.inputs[-1])
    return [f"times {_buffer_name(factor.buffer, program) if factor else 'run-time values'}"]


def _source_name(source: Source) -> str:
    if isinstance(source, TwiddlePowers):
        k = -source.multiplier if 2 * source.multiplier <= source.order else source.order - source.multiplier
        return outline(Twiddle(source.order, source.width, k))
    if source == SIGNS_OF_I:
        return "the signs of a product by i"
    if source == BOTH_PARTS:
        return "1 and -i, which give both parts"
    if isinstance(source, Powers):
        return f"powers of w({source.order})"
    assert isinstance(source, Listed)
    vector = source.vector
    if isinstance(vector, Constants) and len(vector) == 1:
        return scalar_text(vector.values[0], brief=True)
    return outline(vector, 40)


def _buffer_name(buffer: Buffer, program: Program) -> str:
    if buffer.argument:
        return buffer.argument.pointer
    if buffer.contents:
        return outline(buffer.holds, 40) if buffer.holds else "constants"
    return f"the results of pass {program.passes.index(program.writers[buffer]) + 1}"


def _listed(items: Iterable[str]) -> str:
    items = list(items)
    *others, last = [*items[:_MOST_ITEMS], *["others"] * (len(items) > _MOST_ITEMS)] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def _ranges(numbers: Iterable[int]) -> Iterable[str]:
    for _, group in groupby(enumerate(numbers), key=lambda pair: pair[1] - pair[0]):
        run = [str(number) for _, number in group]
        yield from [f"{run[0]} to {run[-1]}"] if len(run) > 2 else run


def table_contents(table: ConstantTable) -> tuple[str, str]:
    """A stem for its name, and what it holds."""
    shape = f"{table.size // table.row_length} x {len(table.slots)} x {table.width} (rows, slots, lanes)"
    sources = [f.source for slot in table.slots if not isinstance(slot, Lookup) for f in slot.factors]
    if not sources:
        return "positions", f"positions of a permutation, {shape}"
    kind = "twiddles" if any(isinstance(source, Powers) for source in sources) else "constants"
    return kind, f"{_listed(dict.fromkeys(map(_source_name, dict.fromkeys(sources))))}, {shape}"


def scratch_areas(program: Program) -> dict[int, Area]:
    """The buffers in `work`, by their offset. Those that take each other's place have one name."""
    writers: defaultdict[int, dict[int, Buffer]] = defaultdict(dict)
    for number, pass_ in enumerate(program.passes, 1):
        for buffer in pass_.outputs:
            if not (location := program.locations[buffer]).argument:
                writers[location.offset][number] = buffer
    areas: dict[int, Area] = {}
    counts: Counter[str] = Counter()
    for offset, buffers in sorted(writers.items()):
        last = max(buffers)
        phase, kept = program.passes[last - 1].phase, buffers[last].holds
        kind = {"init": "initialized", "prepare": "prepared", "call": "scratch"}[phase]
        counts[kind] += 1
        size = max(program.layouts[buffer].size_of(buffer) for buffer in buffers.values())
        passes = f"{'passes' if len(buffers) > 1 else 'pass'} {_listed(_ranges(buffers))}"
        origin = f", which depend on {_listed(sorted(params_in(kept))) or 'constants'} alone" if kept else ""
        areas[offset] = Area(f"{kind}{counts[kind]}", offset, size, f"{size} scalars from {passes}{origin}")
    return areas

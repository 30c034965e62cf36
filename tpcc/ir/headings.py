"""What each pass computes and each part of memory holds, in words, from the steps that fusion has left."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from math import prod

from tpcc.formula.inspection import params_in
from tpcc.formula.nodes import Twiddle
from tpcc.formula.printing import outline, scalar_text
from tpcc.formula.vectors import Constants
from tpcc.ir.index import Lookup
from tpcc.ir.loops import Area
from tpcc.ir.passes import ZERO, Block, Buffer, Canonical, Mapped, Masked, Pass, Reduced, Scale, Step
from tpcc.ir.program import Program
from tpcc.ir.sources import BOTH_PARTS, SIGNS_OF_I, Listed, Powers, Source, TwiddlePowers
from tpcc.ir.tables import ConstantTable

# These keep a comment in the C short: the items of a list, and the characters of a vector's formula.
_MOST_ITEMS = 6
_LONGEST_OUTLINE = 40
_AREA_NAMES = {"init": "initialized", "prepare": "prepared", "call": "scratch"}


def heading(pass_: Pass, program: Program) -> str:
    """Such as: times T(8, 4), then 4 x F(2)."""
    # A last loop that sums, or that goes over the two parts of a number, gives no more results.
    extents = pass_.extents
    if pass_.reduces:
        extents = extents[:-1]
    if pass_.is_paired:
        extents = extents[:-1]
    repeats = prod(extents)
    zero_stores = [access for value, access in pass_.stores if value == ZERO]
    zeros = repeats * len(zero_stores)
    results = repeats * len(pass_.stores) - zeros
    computing = _computing(pass_, repeats, program)
    if pass_.reduces:
        return f"{results} scalars, each a sum of {pass_.extents[-1]} terms: {computing}"
    phrases = []
    if computing:
        phrases.append(computing)
    elif results:
        verb = "reorders" if _reorders(pass_) else "copies"
        phrases.append(f"{verb} {results} scalars")
    if zeros:
        phrases.append(f"writes {zeros} zeros")
    return _listed(phrases)


def _computing(pass_: Pass, repeats: int, program: Program) -> str:
    """What its steps do. Empty for a pass that only moves its data."""
    phrases = _layers(pass_, repeats, program)
    text = ", then ".join(phrases[:_MOST_ITEMS])
    if len(phrases) > _MOST_ITEMS:
        text += ", ..."
    if pass_.is_paired:
        return f"{text}, with whole complex numbers in the registers"
    is_complex_on_real_data = any(block.parts > program.parts for block in pass_.blocks)
    if is_complex_on_real_data:
        return f"{text}, on complex pairs"
    return text


def _layers(pass_: Pass, repeats: int, program: Program) -> list[str]:
    """A phrase for each layer. A layer is the blocks, or the other steps, at one depth in the data flow."""
    # The depth of each value: the number of blocks in the longest chain that leads to it.
    blocks_before: defaultdict[int, int] = defaultdict(int)
    # By (depth, is_block). So at each depth, the scalings sort before the blocks that they feed.
    layers: defaultdict[tuple[int, bool], Counter[str]] = defaultdict(Counter)
    for step in pass_.steps:
        depth = max((blocks_before[value] for value in step.inputs), default=0)
        is_block = isinstance(step, Block)
        layers[depth, is_block].update(_labels(step, pass_, program))
        for value in step.outputs:
            blocks_before[value] = depth + 1 if is_block else depth
    phrases = []
    for (_, is_block), labels in sorted(layers.items()):
        if is_block:
            phrases.append(_listed(f"{count * repeats} x {label}" for label, count in labels.items()))
        elif labels:
            phrases.append(_listed(labels))
    return phrases


def _reorders(pass_: Pass) -> bool:
    """Whether a value is stored at other strides than it was loaded at."""
    for value, store in pass_.stores:
        load = pass_.loads.get(value)
        if load and load.position._replace(offset=0) != store.position._replace(offset=0):
            return True
    return False


def _labels(step: Step, pass_: Pass, program: Program) -> list[str]:
    if isinstance(step, Block):
        text = outline(step.formula)
        return [f"({text})" if step.formula.children else text]
    if isinstance(step, Scale):
        return [f"times {_source_name(factor.source)}" for factor in step.factors(pass_.extents)]
    if isinstance(step, Mapped):
        return [step.function.label] if step.function.label else []
    if isinstance(step, Reduced):
        return [step.function]
    if isinstance(step, Canonical):
        return [f"reduced modulo {step.ring.modulus}"]
    if isinstance(step, Masked):
        return ["masked where the partner is padding"]
    # The step is a `Product`. Its factor is loaded from a buffer, or else computed in this pass.
    load = pass_.loads.get(step.inputs[-1])
    return [f"times {_buffer_name(load.buffer, program)}" if load else "times run-time values"]


def _source_name(source: Source) -> str:
    if isinstance(source, TwiddlePowers):
        # Twiddle's k has the sign of the exponent, as in F(n, k), while w(n) has a minus sign built in.
        # k and k + order give the same twiddle factors. Print the one nearer to 0.
        k = -source.multiplier
        if 2 * source.multiplier > source.order:
            k += source.order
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
    return outline(vector, _LONGEST_OUTLINE)


def _buffer_name(buffer: Buffer, program: Program) -> str:
    if buffer.argument:
        return buffer.argument.pointer
    if buffer.contents:
        return outline(buffer.holds, _LONGEST_OUTLINE) if buffer.holds else "constants"
    return f"the results of pass {program.passes.index(program.writers[buffer]) + 1}"


def _listed(items: Iterable[str]) -> str:
    """Such as: a, b and c."""
    shown = list(items)
    if len(shown) > _MOST_ITEMS:
        shown[_MOST_ITEMS:] = ["others"]
    if len(shown) <= 1:
        return "".join(shown)
    return f"{', '.join(shown[:-1])} and {shown[-1]}"


def _ranges(numbers: Iterable[int]) -> list[str]:
    """1, 2, 3, 5, 6 gives "1 to 3", "5" and "6"."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][-1] == number - 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    words = []
    for run in runs:
        if len(run) > 2:
            words.append(f"{run[0]} to {run[-1]}")
        else:
            words += map(str, run)
    return words


def table_contents(table: ConstantTable) -> tuple[str, str]:
    """The start of the table's name, such as "twiddles", and a phrase for what the table holds."""
    shape = f"{table.size // table.row_length} x {len(table.slots)} x {table.width} (rows, slots, lanes)"
    coefficients = [slot for slot in table.slots if not isinstance(slot, Lookup)]
    sources = dict.fromkeys(factor.source for slot in coefficients for factor in slot.factors)
    if not sources:
        return "positions", f"positions of a permutation, {shape}"
    kind = "twiddles" if any(isinstance(source, Powers) for source in sources) else "constants"
    names = dict.fromkeys(map(_source_name, sources))
    return kind, f"{_listed(names)}, {shape}"


def scratch_areas(program: Program) -> dict[int, Area]:
    """The areas of `work` that hold buffers, by their offset. Buffers at one offset share an area."""
    # For each offset: the number of each pass that writes there, with the buffer that it writes.
    writers: defaultdict[int, dict[int, Buffer]] = defaultdict(dict)
    for number, pass_ in enumerate(program.passes, 1):
        for buffer in pass_.outputs:
            location = program.locations[buffer]
            if location.argument is None:
                writers[location.offset][number] = buffer
    areas: dict[int, Area] = {}
    counts: Counter[str] = Counter()
    for offset, buffers in sorted(writers.items()):
        # The area is named after what its last writer leaves there.
        last = max(buffers)
        kind = _AREA_NAMES[program.passes[last - 1].phase]
        counts[kind] += 1
        size = max(program.layouts[buffer].size_of(buffer) for buffer in buffers.values())
        noun = "passes" if len(buffers) > 1 else "pass"
        holds = f"{size} scalars from {noun} {_listed(_ranges(buffers.keys()))}"
        if vector := buffers[last].holds:
            origin = _listed(sorted(params_in(vector))) or "constants"
            holds += f", which depend on {origin} alone"
        areas[offset] = Area(f"{kind}{counts[kind]}", offset, size, holds)
    return areas

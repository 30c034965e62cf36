"""Keeps whole complex numbers in a register, with each real part beside its imaginary part.

A matrix A + iB gives A·x + i·(B·x), and the real A and B treat both parts of x alike. So the pass gets a loop
of two over the parts, which takes the first bit of the lane number. Only a product by i has to swap them.

Such a pass fills its lanes with half as many iterations, needs half as many registers, and moves x and y as
they lie. It pays with a shuffle for each twiddle factor, and with tables that are twice as long.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cache

from tpcc.cost.core import computing_cycles
from tpcc.cost.footprints import data_level, table_bytes, table_level
from tpcc.ir.index import counter
from tpcc.ir.passes import ZERO, Access, Block, Buffer, Pass, Scale
from tpcc.ir.program import Program
from tpcc.ir.segments import Segments
from tpcc.ir.sources import TwiddlePowers
from tpcc.lower.vector.layouts import best_layout, users_of
from tpcc.lower.vector.vectorize import choose_segments, fills_a_register
from tpcc.machine.cycles import cheapest, is_cheaper

_Way = tuple[Pass, Segments]
# With more, the spills cost several times what the cost model expects.
_MOST_PAIRS = 32


def pair_parts(program: Program) -> Program:
    """Puts real and imaginary parts side by side, in the passes where the cost model prefers that."""
    machine, preferred = program.machine, program.machine.lowering.pairs
    if not machine.has_pairs:
        return program
    kin: defaultdict[Hashable, list[Pass]] = defaultdict(list)
    for pass_, found in program.segments.items():
        kin[_twiddles(pass_, found) or pass_].append(pass_)
    groups = [g for g in kin.values() if preferred == "always" or any(_may_gain(p, program) for p in g)]
    twins = {p: twin for g in groups for p in g if (twin := _paired(p)) and fills_a_register(twin, machine)}
    ways = {p: (twin, choose_segments(twin, machine)) for p, twin in twins.items()}
    chosen = set(ways)
    if ways and preferred != "always":
        chosen = _worth_pairing(ways, [g for g in groups if chosen.issuperset(g)], program)
    segments = dict(ways[p] if p in chosen else (p, found) for p, found in program.segments.items())
    return replace(program, passes=list(segments), segments=segments) if chosen else program


def _twiddles(pass_: Pass, segments: Segments) -> Hashable:
    """A transform and its inverse can share these, if their passes are paired alike."""
    factors = (factor for step in pass_.steps if isinstance(step, Scale) for factor in step.entries)
    return frozenset(
        (source.order, source.width, len(pass_.stores), segments.varies_by_lane(position))
        for source, position in factors
        if isinstance(source, TwiddlePowers) and position.offset >= source.width
    )


def _may_gain(pass_: Pass, program: Program) -> bool:
    """Not if it needs no shuffles as it is, fills the widest registers, and has enough of them; unless the
    registers have instructions for complex numbers."""
    segments, machine = program.segments[pass_], program.machine
    return (
        segments.register.is_complex
        or any(buffer.argument for buffer in pass_.buffers)
        or len(pass_.stores) > machine.register_count
        or segments.overlaps
        or segments.lanes < machine.lanes
        or any(
            a.position.strides[loop] != 2 for a in pass_.accesses() for loop in {i for i, _ in segments.bits}
        )
    )


def _worth_pairing(ways: Mapping[Pass, _Way], groups: list[list[Pass]], program: Program) -> set[Pass]:
    """Neighbours gain from agreeing, so it starts from none and from all, and changes a group at a time."""
    machine, users = program.machine, users_of(program.passes)
    caches, whole = machine.target.caches, data_level(program.passes, machine)

    def way(pass_: Pass, chosen: set[Pass]) -> _Way:
        return ways[pass_] if pass_ in chosen else (pass_, program.segments[pass_])

    @cache
    def own_cycles(pass_: Pass, segments: Segments) -> float:
        tables = table_bytes(pass_, machine)
        each = sum(computing_cycles(pass_, segments.register, machine, segments).values())
        return each * segments.total + tables * caches.levels[table_level(tables, whole, caches)].table

    def cycles(chosen: set[Pass], passes: list[Pass], buffers: list[Buffer]) -> float:
        return sum(own_cycles(*way(p, chosen)) for p in passes) + sum(
            best_layout(buffer, [way(p, chosen) for p in users[buffer]], machine)[0] for buffer in buffers
        )

    def improved(chosen: set[Pass]) -> set[Pass]:
        for group in groups:
            changed, touched = chosen ^ set(group), (group, [*users_of(group)])
            chosen = changed if is_cheaper(cycles(changed, *touched), cycles(chosen, *touched)) else chosen
        return chosen

    return cheapest([improved(set()), improved(set().union(*groups))], lambda s: cycles(s, [*ways], [*users]))


def _paired(pass_: Pass) -> Pass | None:
    """The pass with one value for each complex number, if it only ever uses whole ones."""
    if pass_.reduces or not pass_.steps or len(pass_.stores) > 2 * _MOST_PAIRS:
        return None
    if pass_.has_samples and all(pass_.extents[loop] == 1 for loop in pass_.free_loops):
        # Half of a register has no loads that convert.
        return None
    pairs: set[tuple[int, int]] = set()
    for step in pass_.steps:
        parts = step.parts if isinstance(step, Block) else len(step.outputs) * isinstance(step, Scale)
        if parts != 2 or step.ring.modulus or len(step.inputs) > 2 * _MOST_PAIRS:
            return None
        values = *step.inputs, *step.outputs
        pairs.update(zip(values[::2], values[1::2], strict=True))
    pairs.discard((ZERO, ZERO))
    if len({ZERO, *(value for pair in pairs for value in pair)}) <= 2 * len(pairs):
        # Some value is in two pairs, or is alone.
        return None
    partners, loops = dict(pairs), len(pass_.extents)
    loads, stores = _real_parts(list(pass_.loads.items()), partners), _real_parts(pass_.stores, partners)
    if not loads or not stores or any(value < ZERO for pair in pairs for value in pair):
        return None
    steps = [replace(step, inputs=step.inputs[::2], outputs=step.outputs[::2]) for step in pass_.steps]
    paired = replace(pass_, loads=dict(loads), steps=steps, stores=stores, is_paired=True)
    paired = paired.substituted([counter(loop, loops + 1) for loop in range(loops)], (*pass_.extents, 2))
    return paired.redirected(
        lambda a: a._replace(position=a.position._replace(strides=(*a.position.strides[:-1], 1)))
    )


def _real_parts(moves: list[tuple[int, Access]], partners: Mapping[int, int]) -> list[tuple[int, Access]]:
    """None of them, unless each is followed in memory by its imaginary part and nothing else is moved."""
    real = [(value, access) for value, access in moves if value in partners and not access.position.lookup]
    imaginary = {(partners[value], a._replace(position=a.position.shifted(1))) for value, a in real}
    return real if 2 * len(real) == len(moves) and {*real, *imaginary} == set(moves) else []

"""Keeps whole complex numbers in a register, with each real part beside its imaginary part.

A matrix A + iB gives A·x + i·(B·x), and the real A and B treat both parts of x alike. So the pass gets a loop
of two over the parts, which takes the first bit of the lane number. Only a product by i has to swap them.

Such a pass fills its lanes with half as many iterations, needs half as many registers, and moves x and y as
they lie. It pays with a shuffle for each twiddle factor, and with tables that are twice as long.

    before    for i: a = x[2i], b = x[2i + 1], and the steps on (a, b)
    after     for i, for p < 2: a = x[2i + p], and the steps on a alone
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain

from tpcc.cost.code_size import FILLING_CODE_BYTES, fillable_bytes
from tpcc.cost.conflicts import conflict_cycles, likely_order
from tpcc.cost.core import computing_cycles
from tpcc.cost.footprints import part_bytes, table_bytes
from tpcc.cost.memory import line_cycles, table_lines
from tpcc.ir.index import counter, with_item
from tpcc.ir.passes import ONE, ZERO, Access, Block, Buffer, Pass, Product, Scale, Step
from tpcc.ir.program import Program
from tpcc.ir.segments import Segments
from tpcc.ir.sources import TwiddlePowers
from tpcc.lower.vector.layouts import best_layout, users_of
from tpcc.lower.vector.vectorize import cheapest_segments, choose_segments, fills_a_register
from tpcc.machine.cycles import cheapest, is_cheaper
from tpcc.machine.lowering import Machine

_Way = tuple[Pass, Segments]
"""A pass, paired or not, with the segments that suit it."""
# With more complex numbers in a body, the spills cost several times what the cost model expects.
_MOST_PAIRS = 32


def pair_parts(program: Program) -> Program:
    """Puts real and imaginary parts side by side, in the passes where the cost model prefers that."""
    machines = {pass_: program.machine_for(pass_) for pass_ in program.passes}
    allowed = [pass_ for pass_ in program.passes if machines[pass_].has_pairs]
    forced = [pass_ for pass_ in allowed if _must_pair(pass_, program)]
    # Passes that could share their twiddle factors form a group, and are paired together or not at all.
    by_twiddles: defaultdict[Hashable, list[Pass]] = defaultdict(list)
    for pass_ in allowed:
        if pass_ not in forced:
            # A pass with no twiddle factors is a group of its own.
            key = _twiddles(pass_, program.segments[pass_]) or pass_
            by_twiddles[key].append(pass_)
    groups = [group for group in by_twiddles.values() if any(_may_gain(pass_, program) for pass_ in group)]
    # The paired form of each pass that has one.
    ways: dict[Pass, _Way] = {}
    for pass_ in chain(forced, *groups):
        # Only shared passes, whose x is in pieces, are known to gain from pairing a run-time product.
        paired = _paired(pass_, with_products=program.ports.is_of_shared_pass)
        if paired and fills_a_register(paired, machines[pass_]):
            ways[pass_] = paired, choose_segments(paired, machines[pass_])
    always_paired = {pass_ for pass_ in forced if pass_ in ways}
    possible = [group for group in groups if all(pass_ in ways for pass_ in group)]
    chosen = _worth_pairing(ways, always_paired, possible, program) if possible else always_paired
    if not chosen:
        return program
    segments = dict(ways[p] if p in chosen else (p, found) for p, found in program.segments.items())
    return replace(program, passes=list(segments), segments=segments)


def _must_pair(pass_: Pass, program: Program) -> bool:
    machine = program.machine_for(pass_)
    if machine.lowering.pairs == "always":
        return True
    if not machine.wants_small_code:
        return False
    # Pairing halves the body. It also doubles the tables, which counts only if they are static.
    if machine.constant_tables or not all(step.is_computable for step in pass_.scalings):
        return False
    if machine.few_static_tables or not pass_.scalings:
        return True
    # `init` fills the doubled tables if they are larger than the code for that.
    return 2 * fillable_bytes(program) > FILLING_CODE_BYTES


def least_cycles_paired_or_not(pass_: Pass, machine: Machine) -> float:
    """The pass's cycles in the core, in whichever of the two forms is cheaper."""
    cycles, _ = cheapest_segments(pass_, machine)
    paired = _paired(pass_) if machine.has_pairs else None
    if paired and fills_a_register(paired, machine):
        return min(cycles, cheapest_segments(paired, machine)[0])
    return cycles


def _twiddles(pass_: Pass, segments: Segments) -> Hashable:
    """Equal for passes that could share twiddle tables if paired alike, as in a transform and its inverse."""
    factors = (factor for step in pass_.scalings for factor in step.entries)
    # An offset below the width lies in the first row of the twiddle diagonal, which is all ones.
    return frozenset(
        (source.order, source.width, len(pass_.stores), segments.varies_by_lane(position))
        for source, position in factors
        if isinstance(source, TwiddlePowers) and position.offset >= source.width
    )


def _may_gain(pass_: Pass, program: Program) -> bool:
    """Pairing cannot help a pass that needs no shuffles, fills the widest registers, and does not spill."""
    segments, machine = program.segments[pass_], program.machine_for(pass_)
    # A register may have instructions for whole numbers, and the caller's memory holds them whole.
    if segments.register.is_complex or any(buffer.argument for buffer in pass_.buffers):
        return True
    spills = len(pass_.stores) > machine.register_count
    wastes_lanes = segments.overlaps or segments.lanes < machine.lanes
    if spills or wastes_lanes:
        return True
    lane_loops = {loop for loop, _ in segments.bits}
    # At a stride of 2 scalars, the lanes hold neighbouring complex numbers. Any other stride needs shuffles.
    return any(position.strides[loop] != 2 for _, position in pass_.accesses() for loop in lane_loops)


def _worth_pairing(
    ways: Mapping[Pass, _Way], forced: set[Pass], groups: list[list[Pass]], program: Program
) -> set[Pass]:
    """The passes to pair, from a search that switches one group at a time.

    Neighbours gain from being paired alike, so the search runs twice: from no group paired, and from all.
    """
    machine = program.machine
    users = users_of(program.passes)

    def way(pass_: Pass, chosen: Container[Pass]) -> _Way:
        return ways[pass_] if pass_ in chosen else (pass_, program.segments[pass_])

    @cache
    def own_cycles(pass_: Pass, segments: Segments) -> float:
        computing = sum(computing_cycles(pass_, segments.register, machine, segments).values())
        conflicts = conflict_cycles(pass_, segments, likely_order(pass_, segments), machine)
        return computing * segments.total + sum(conflicts.values()) + _table_cycles(pass_, machine)

    @cache
    def moving_cycles(buffer: Buffer, paired: frozenset[Pass]) -> float:
        """`paired` has only passes that use the buffer."""
        least, _ = best_layout(buffer, [way(pass_, paired) for pass_ in users[buffer]], machine)
        return least

    def cycles(chosen: set[Pass], passes: list[Pass], buffers: list[Buffer]) -> float:
        computing = sum(own_cycles(*way(pass_, chosen)) for pass_ in passes)
        moving = sum(moving_cycles(buffer, frozenset(users[buffer]) & chosen) for buffer in buffers)
        return computing + moving

    def improved(chosen: set[Pass]) -> set[Pass]:
        for group in groups:
            switched = chosen.symmetric_difference(group)
            buffers = list(users_of(group))
            if is_cheaper(cycles(switched, group, buffers), cycles(chosen, group, buffers)):
                chosen = switched
        return chosen

    from_none = improved(forced)
    from_all = improved(forced.union(*groups))
    return cheapest([from_none, from_all], lambda chosen: cycles(chosen, list(ways), list(users)))


def _table_cycles(pass_: Pass, machine: Machine) -> float:
    """The cycles to read the pass's tables, from the cache that is likely to hold them."""
    if not machine.core.caches:
        return 0
    lines, depth = table_lines(pass_, machine)
    # The bytes that are touched between two reads of an entry. The buffers have no memory yet, so this
    # guesses that the pass reads one buffer and writes another.
    distance = 2 * part_bytes(pass_, depth, machine) + table_bytes(pass_, machine)
    return lines * line_cycles("read", distance, machine.caches)


def _paired(pass_: Pass, with_products: bool = False) -> Pass | None:
    """The pass with one value for each complex number, if it only ever uses whole ones."""
    if pass_.reduces or not pass_.steps or len(pass_.stores) > 2 * _MOST_PAIRS:
        return None
    if pass_.has_samples and all(pass_.extents[loop] == 1 for loop in pass_.free_loops):
        # One complex number may fill only half of a register, and no load of a half converts samples.
        return None
    if not all(_is_complex(step, with_products) for step in pass_.steps):
        return None
    products = [step for step in pass_.steps if isinstance(step, Product)]
    # A product's inputs are the two parts of its element, and then its factor.
    factors = {value for product in products for value in product.inputs[2:]}
    if not factors <= pass_.loads.keys():
        return None
    # A factor that is the same in all iterations is not paired. Each of its parts fills a register.
    factor_loads = {value: pass_.loads[value] for value in sorted(factors)}
    splats = {value: access for value, access in factor_loads.items() if access.position.is_fixed}
    partners = _partners(pass_.steps, splats)
    other_loads = [(value, access) for value, access in pass_.loads.items() if value not in splats]
    loads = _real_parts(other_loads, partners)
    stores = _real_parts(pass_.stores, partners)
    if not loads or not stores:
        return None
    steps = [_on_whole_numbers(step, splats) for step in pass_.steps]
    paired = replace(pass_, loads=dict(loads) | splats, steps=steps, stores=stores, is_paired=True)
    # A new last loop of two runs over the parts, and moves each access by one scalar.
    loops = len(pass_.extents)
    paired = paired.substituted([counter(loop, loops + 1) for loop in range(loops)], (*pass_.extents, 2))
    unmoved = {paired.loads[value] for value in splats}

    def with_both_parts(access: Access) -> Access:
        buffer, position = access
        if access in unmoved:
            return access
        return Access(buffer, position._replace(strides=with_item(position.strides, loops, 1)))

    return paired.redirected(with_both_parts)


def _on_whole_numbers(step: Step, splats: Container[int]) -> Step:
    """Real and imaginary parts alternate. The value of each real part now stands for the whole number."""
    inputs, outputs = step.inputs[::2], step.outputs[::2]
    if not isinstance(step, Product):
        return replace(step, inputs=inputs, outputs=outputs)
    re, _, *factor = step.inputs
    if factor[0] in splats:
        return replace(step, inputs=(re, *factor), outputs=outputs)
    return replace(step, inputs=inputs, outputs=outputs, has_whole_factor=True)


def _partners(steps: Sequence[Step], splats: Container[int]) -> dict[int, int]:
    """The imaginary part that goes with each real part. Empty unless all steps use both parts together."""
    pairs: set[tuple[int, int]] = set()
    for step in steps:
        values = [value for value in (*step.inputs, *step.outputs) if value not in splats]
        if len(step.inputs) > 2 * _MOST_PAIRS or len(values) % 2 == 1:
            return {}
        pairs.update(zip(values[::2], values[1::2], strict=True))
    pairs.discard((ZERO, ZERO))
    parts = set(chain(*pairs))
    is_each_in_one_pair = len(parts) == 2 * len(pairs)
    return dict(pairs) if is_each_in_one_pair and parts.isdisjoint((ZERO, ONE)) else {}


def _is_complex(step: Step, with_products: bool) -> bool:
    """Whether it multiplies complex numbers by constants. `with_products` also allows run-time factors."""
    if not step.ring.arithmetic.has_complex_numbers:
        return False
    if isinstance(step, Block):
        return step.parts == 2
    if isinstance(step, Product):
        return with_products and len(step.outputs) == 2 and not step.conjugated
    return isinstance(step, Scale) and len(step.outputs) == 2


def _real_parts(moves: list[tuple[int, Access]], partners: Mapping[int, int]) -> list[tuple[int, Access]]:
    """The loads or stores of the real parts.

    Empty unless each real part is followed in memory by its imaginary part, and nothing else is moved.
    """
    real = [(value, access) for value, access in moves if value in partners and not access.position.lookups]
    imaginary = {(partners[value], a._replace(position=a.position.shifted(1))) for value, a in real}
    is_complete = 2 * len(real) == len(moves) and {*real, *imaginary} == set(moves)
    return real if is_complete else []

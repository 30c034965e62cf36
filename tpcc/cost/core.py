"""The cycles that a pass keeps the core busy, with its data in the first cache."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, lru_cache
from math import inf, log2
from typing import NamedTuple

from tpcc.codelet.expand import arithmetic_for, instruction_count
from tpcc.ir.passes import ZERO, Block, Buffer, Masked, Pass, Product, Scale
from tpcc.ir.rings import Ring
from tpcc.ir.segments import NATURAL, Layout, Segments, access_groups, groups_in
from tpcc.machine.lowering import Machine
from tpcc.machine.registers import Pipes, Register

TABLE_OVERHEAD = 1.25
"""A product with a table's entry takes this many times its arithmetic, for the entry's loads."""
# Where additions have pipes of their own, multiplications can use only half of all the pipes. They take
# less than twice the time, since shuffles and loads then use the other half for free.
_ON_HALF_THE_PIPES = 1.6


def core_cycles(
    pass_: Pass, segments: Segments, machine: Machine, layouts: Mapping[Buffer, Layout] | None = None
) -> dict[str, float]:
    """For the whole pass, by their cause. Until layouts are chosen, buffers are in the formula's order."""
    layouts = layouts or dict.fromkeys(pass_.buffers, NATURAL)
    cycles = computing_cycles(pass_, segments.register, machine, segments)
    cycles["transfers"] = sum(transfer_cycles(pass_, segments, b, layouts[b]) for b in pass_.buffers)
    cycles["loops"] = segments.register.pipes.iteration
    return {cause: amount * segments.total for cause, amount in cycles.items()}


def least_cycles(pass_: Pass, register: Register, machine: Machine) -> float:
    """What the whole pass would take on this register with full lanes and one shuffle for each value."""
    pipes = register.pipes
    loading = (pipes.load + pipes.shuffle) * len(pass_.loads)
    storing = (pipes.store + pipes.shuffle) * len(pass_.stores)
    computing = sum(computing_cycles(pass_, register, machine).values())
    return (computing + (loading + storing)) * pass_.iterations / register.lanes


def spill_cycles(live: int, registers: int, pipes: Pipes) -> float:
    """For a codelet that has `live` values alive together, on a machine with that many registers."""
    spills = max(0, live + 2 - registers) * log2(1 + live / registers)
    # Far beyond the registers, speed varies threefold with where the stack happens to lie.
    return pipes.spill * (spills + max(0, spills - 2 * registers))


# Several stages ask for the same prices.
@lru_cache(maxsize=1 << 10)
def transfer_cycles(pass_: Pass, segments: Segments, buffer: Buffer, layout: Layout) -> float:
    """One segment's loads and stores of the buffer, with shuffles. Infinite if the layout does not suit."""
    load = segments.register.pipes.load
    total = 0.0
    for loading, accesses in ((True, pass_.loads.values()), (False, pass_.stored)):
        groups = access_groups((access for access in accesses if access.buffer is buffer), segments, layout)
        if groups is None:
            return inf
        # A sum is stored once, after all its terms.
        iterations = 1 if loading else pass_.term_count
        tables_read = set()
        for group in groups:
            position = group.position
            if segments.varies_by_lane(position):
                cycles, _ = group.transfers(segments, loading)
            else:
                cycles = load * len(group.offsets)
            # The groups in the different rows of a buffer use the same entries of an index table.
            if position.lookups and (tables := (position.strides, *position.lookups)) not in tables_read:
                tables_read.add(tables)
                cycles += load * min(segments.lanes, segments.register.lanes)
            total += cycles / iterations
    return total


def longest_run(pass_: Pass, segments: Segments, buffer: Buffer, layout: Layout, loading: bool) -> int:
    """The most consecutive scalars that one load, or one store, moves."""
    accesses = pass_.loads.values() if loading else pass_.stored
    runs = []
    for group in groups_in(buffer, accesses, segments, layout):
        if segments.varies_by_lane(group.position):
            _, transfers = group.transfers(segments, loading)
            runs += [transposition.run_length for _, transposition in transfers]
    return max(runs, default=1)


def computing_cycles(
    pass_: Pass, register: Register, machine: Machine, segments: Segments | None = None
) -> dict[str, float]:
    """One segment's arithmetic and spills. Without `segments`, it assumes the best choice of lanes."""
    instructions, multiplications, live = _work(pass_, register, segments)
    if register.fused and register.pipes.has_adders:
        instructions = max(instructions, _ON_HALF_THE_PIPES * multiplications)
    spills = spill_cycles(live, machine.register_count, register.pipes)
    return {"arithmetic": instructions * register.pipes.arithmetic, "spills": spills}


def body_instructions(pass_: Pass, segments: Segments) -> float:
    """About the length of the pass's loop body."""
    return _work(pass_, segments.register, segments).instructions + len(pass_.loads) + len(pass_.stores)


class _Work(NamedTuple):
    instructions: float
    multiplications: float
    live: int
    """The most values that are alive together."""


def _work(pass_: Pass, register: Register, segments: Segments | None) -> _Work:
    instructions, multiplications = 0.0, 0.0
    live = 0
    for step in pass_.steps:
        parts = len(step.outputs)
        if isinstance(step, Block):
            nonzero = 1 - step.inputs.count(ZERO) / len(step.inputs)
            paired = step.formula if pass_.is_paired else None
            counts = instruction_count(
                step.expansion, step.parts, step.ring, register.fused, paired, register.is_complex
            )
            instructions += nonzero * counts.total
            multiplications += nonzero * counts.multiplications
            live = max(live, min(len(step.inputs), parts))
        elif isinstance(step, Scale):
            products, shuffles = _scaling(step, pass_, register, segments)
            instructions += (products + shuffles) * TABLE_OVERHEAD
            multiplications += products
        elif isinstance(step, Product):
            factor_parts = len(step.inputs) - parts
            instructions += _product(step.ring, register.fused, parts, factor_parts, is_tabled=False)
        elif isinstance(step, Masked):
            instructions += 1 + parts
    if 2 * len(pass_.stores) <= sum(len(block.outputs) for block in pass_.blocks):
        # The blocks make twice what is stored, so they form layers. All values are alive between two layers.
        live = max(live, len(pass_.stores))
    return _Work(instructions, multiplications, live)


def _scaling(step: Scale, pass_: Pass, register: Register, segments: Segments | None) -> tuple[float, int]:
    """Counts the instructions that multiply, and those that swap re and im or change their signs."""
    factors = step.factors(pass_.extents)
    if not factors:
        return 0, 0
    parts = len(step.outputs)
    if all(factor.source.is_real for factor in factors):
        return _product(step.ring, register.fused, parts, 1, is_tabled=True), 0
    if not pass_.is_paired:
        return _product(step.ring, register.fused, parts, parts, is_tabled=True), 0
    # One instruction works on both parts.
    products = _product(step.ring, register.fused, 2, 2, is_tabled=True) / 2
    if register.is_complex:
        return products, 0
    has_signs = segments is None or segments.tables_signs(factors)
    return products, 1 if has_signs else 2


@cache
def _product(ring: Ring, fused: bool, parts: int, factor_parts: int, is_tabled: bool) -> float:
    """The instructions for an element times a factor. Each has 1 part if real, and 2 if complex."""
    products = parts * factor_parts
    return arithmetic_for(ring, fused=fused).product_instructions(products, products - parts, is_tabled)

"""The cycles that a pass keeps the core busy, with its data in the first cache."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, lru_cache
from math import inf, log2
from typing import NamedTuple

from tpcc.codelet.expand import arithmetic_for, instruction_count
from tpcc.ir.passes import ZERO, Block, Buffer, Masked, Pass, Product, Scale
from tpcc.ir.rings import Ring
from tpcc.ir.segments import NATURAL, Layout, Segments, streams
from tpcc.machine.lowering import Machine
from tpcc.machine.registers import Pipes, Register

TABLE_OVERHEAD = 1.25
"""A product with a table's entry takes this many times its arithmetic, for the entry's loads."""
# Not quite twice the time, since shuffles and loads then use the other pipes for free.
_ON_HALF_THE_PIPES = 1.6


def core_cycles(
    pass_: Pass, segments: Segments, machine: Machine, layouts: Mapping[Buffer, Layout] | None = None
) -> dict[str, float]:
    """For the whole pass, by their cause. Until layouts are chosen, buffers are in the formula's order."""
    transfers = (
        transfer_cycles(pass_, segments, b, layouts[b] if layouts else NATURAL) for b in pass_.buffers
    )
    cycles = computing_cycles(pass_, segments.register, machine, segments)
    cycles |= {"transfers": sum(transfers), "loops": segments.register.pipes.iteration}
    return {cause: amount * segments.total for cause, amount in cycles.items()}


def least_cycles(pass_: Pass, register: Register, machine: Machine) -> float:
    """What the whole pass would take on this register with full lanes and one shuffle for each value."""
    pipes = register.pipes
    transfers = (pipes.load + pipes.shuffle) * len(pass_.loads) + (pipes.store + pipes.shuffle) * len(
        pass_.stores
    )
    return (
        (sum(computing_cycles(pass_, register, machine).values()) + transfers)
        * pass_.iterations
        / register.lanes
    )


def spill_cycles(live: int, registers: int, pipes: Pipes) -> float:
    """For a codelet on that many values."""
    spills = max(0, live + 2 - registers) * log2(1 + live / registers)
    # Far beyond the registers, speed varies threefold with where the stack happens to lie.
    return pipes.spill * (spills + max(0, spills - 2 * registers))


# Several stages ask for the same prices.
@lru_cache(maxsize=1 << 10)
def transfer_cycles(pass_: Pass, segments: Segments, buffer: Buffer, layout: Layout) -> float:
    """For one segment. They are infinite if the pass cannot use the layout."""
    total, load = 0.0, segments.register.pipes.load
    for loading, accesses in ((True, pass_.loads.values()), (False, (access for _, access in pass_.stores))):
        found = streams((access for access in accesses if access.buffer is buffer), segments, layout)
        if found is None:
            return inf
        for stream in found:
            if segments.varies_by_lane(stream.position):
                cycles = stream.transfers(segments, loading)[0]
            else:
                cycles = load * len(stream.offsets)
            cycles += (
                load * min(segments.lanes, segments.register.lanes) * (stream.position.lookup is not None)
            )
            total += cycles / (pass_.extents[-1] if pass_.reduces and not loading else 1)
    return total


def longest_run(pass_: Pass, segments: Segments, buffer: Buffer, layout: Layout, loading: bool) -> int:
    """The most consecutive scalars that one load, or one store, moves."""
    accesses = pass_.loads.values() if loading else [access for _, access in pass_.stores]
    runs = (
        transfer.exchange.run_length
        for stream in streams((a for a in accesses if a.buffer is buffer), segments, layout) or ()
        if segments.varies_by_lane(stream.position)
        for transfer in stream.transfers(segments, loading)[1]
    )
    return max(runs, default=1)


def computing_cycles(
    pass_: Pass, register: Register, machine: Machine, segments: Segments | None = None
) -> dict[str, float]:
    """For one segment. Until the lanes are chosen, it assumes the best."""
    instructions, multiplications, live = _arithmetic(pass_, register, segments)
    if register.fused and register.pipes.has_adders:
        instructions = max(instructions, _ON_HALF_THE_PIPES * multiplications)
    spills = spill_cycles(live, machine.register_count, register.pipes)
    return {"arithmetic": instructions * register.pipes.arithmetic, "spills": spills}


def body_instructions(pass_: Pass, segments: Segments) -> float:
    """About the length of the pass's loop body."""
    return _arithmetic(pass_, segments.register, segments).instructions + len(pass_.loads) + len(pass_.stores)


class _Arithmetic(NamedTuple):
    instructions: float
    multiplications: float
    live: int
    """The most values that are alive together."""


def _arithmetic(pass_: Pass, register: Register, segments: Segments | None) -> _Arithmetic:
    instructions, multiplications, live = 0.0, 0.0, 0
    for step in pass_.steps:
        parts = len(step.outputs)
        if isinstance(step, Block):
            given = 1 - step.inputs.count(ZERO) / len(step.inputs)
            paired = step.formula if pass_.is_paired else None
            counts = instruction_count(
                step.expansion, step.parts, step.ring, register.fused, paired, register.is_complex
            )
            instructions += given * counts.total
            multiplications += given * counts.multiplications
            live = max(live, min(len(step.inputs), parts))
        elif isinstance(step, Scale):
            if factors := [factor for factor in step.entries if not factor.is_one(pass_.extents)]:
                is_real = all(factor.source.is_real for factor in factors)
                product = _product(step.ring, register.fused, parts, 1 if is_real else parts, True)
                swapping = 0
                if pass_.is_paired and not is_real:
                    product = _product(step.ring, register.fused, 2, 2, True) / 2
                    swapping = 1 if segments is None or segments.tables_signs(factors) else 2
                    swapping *= not register.is_complex
                instructions += (product + swapping) * TABLE_OVERHEAD
                multiplications += product
        elif isinstance(step, Product):
            instructions += _product(step.ring, register.fused, parts, len(step.inputs) - parts, False)
        elif isinstance(step, Masked):
            instructions += 1 + parts
    if 2 * len(pass_.stores) <= sum(len(step.outputs) for step in pass_.steps if isinstance(step, Block)):
        # Layers of blocks keep all their values alive together.
        live = max(live, len(pass_.stores))
    return _Arithmetic(instructions, multiplications, live)


@cache
def _product(ring: Ring, fused: bool, parts: int, factor_parts: int, is_tabled: bool) -> float:
    products = parts * factor_parts
    return arithmetic_for(ring, fused=fused).product_instructions(products, products - parts, is_tabled)

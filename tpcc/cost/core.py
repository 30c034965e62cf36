"""The cycles that a pass keeps the core busy, with its data in the first cache."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, lru_cache
from math import inf, log2

from tpcc.codelet.expand import Codelet, Instructions, arithmetic_for, instruction_count
from tpcc.codelet.maps import map_instructions
from tpcc.codelet.pressure import longest_chain, spill_count
from tpcc.ir.passes import ZERO, Block, Buffer, Mapped, Masked, Pass, Product, Scale
from tpcc.ir.rings import Ring
from tpcc.ir.segments import NATURAL, Layout, Segments, access_groups
from tpcc.ir.sources import Factor
from tpcc.machine.lowering import Machine
from tpcc.machine.prices import Prices
from tpcc.machine.registers import Register

# Beside a codelet's values, a body needs registers for a twiddle factor and for constants.
_OTHER_VALUES = 3
# Spills beyond twice the number of registers cost this fraction more: the stack then conflicts with the data.
_OF_FAR_SPILLS = 0.3
# A value without a register makes trips to the stack. Each doubling of the live values adds this many trips.
_TRIPS_A_DOUBLING = 1.2
# The dependent instructions in a complex product: a multiplication, and then an addition.
_CHAIN_OF_A_PRODUCT = 2


def core_cycles(
    pass_: Pass, segments: Segments, machine: Machine, layouts: Mapping[Buffer, Layout] | None = None
) -> dict[str, float]:
    """The whole pass's cycles, by cause. Without `layouts`, buffers are in the formula's order."""
    layouts = layouts or dict.fromkeys(pass_.buffers, NATURAL)
    cycles = computing_cycles(pass_, segments.register, machine, segments)
    cycles["transfers"] = sum(transfer_cycles(pass_, segments, b, layouts[b]) for b in pass_.buffers)
    cycles["loops"] = segments.register.prices.iteration
    if pass_.reduces:
        # Each term waits for the previous sum, so a segment takes at least one latency.
        cycles["chains"] = max(0, segments.register.prices.latency - sum(cycles.values()))
    return {cause: amount * segments.total for cause, amount in cycles.items()}


def least_cycles(pass_: Pass, register: Register, machine: Machine) -> float:
    """What the whole pass would take on this register with full lanes and one shuffle for each value."""
    prices = register.prices
    loading = (prices.load + prices.shuffle) * len(pass_.loads)
    storing = (prices.store + prices.shuffle) * len(pass_.stores)
    computing = sum(computing_cycles(pass_, register, machine).values())
    return (computing + (loading + storing)) * pass_.iterations / register.lanes


def guessed_spills(live: int, registers: int) -> float:
    """About how many spills some layers of butterflies need, if `live` values are alive together."""
    without_register = max(0, live + _OTHER_VALUES - registers)
    trips = _TRIPS_A_DOUBLING * log2(1 + live / registers)
    return without_register * trips


def spill_cycles(spills: float, registers: int, prices: Prices) -> float:
    far_beyond = max(0, spills - 2 * registers)
    return prices.spill * (spills + _OF_FAR_SPILLS * far_beyond)


# Several stages ask for the same prices.
@lru_cache(maxsize=1 << 10)
def transfer_cycles(pass_: Pass, segments: Segments, buffer: Buffer, layout: Layout) -> float:
    """One segment's loads and stores of the buffer, with shuffles. Infinite if the layout does not suit."""
    load = segments.register.prices.load
    total = 0.0
    for loading, accesses in ((True, pass_.loads.values()), (False, pass_.stored)):
        groups = access_groups((access for access in accesses if access.buffer is buffer), segments, layout)
        if groups is None:
            return inf
        # A sum is stored once, after all its terms.
        terms = 1 if loading else pass_.term_count
        lookups_charged = set()
        for group in groups:
            position = group.position
            if segments.varies_by_lane(position):
                cycles, _ = group.transfers(segments, loading)
            else:
                cycles = load * len(group.offsets)
            # Groups in different rows of a buffer share the entries of an index table. Charge them once.
            lookup_key = (position.strides, *position.lookups)
            if position.lookups and lookup_key not in lookups_charged:
                lookups_charged.add(lookup_key)
                # Each lane in use loads its index. A segment may be longer than a scalable register.
                lanes_in_use = min(segments.lanes, segments.register.lanes)
                cycles += load * lanes_in_use
            total += cycles / terms
    return total


def computing_cycles(
    pass_: Pass, register: Register, machine: Machine, segments: Segments | None = None
) -> dict[str, float]:
    """One segment's arithmetic and spills. Without `segments`, it assumes the best choice of lanes."""
    prices, registers = register.prices, machine.register_count
    instructions, multiplications, shuffles = _work(pass_, register, segments)
    arithmetic = (instructions - shuffles) * prices.arithmetic
    if register.scalar.is_floating:
        # The multipliers alone may limit the loop. So may the adders, if no multiply-add takes their work.
        arithmetic = max(arithmetic, multiplications * prices.multiplication)
        if not register.fused:
            additions = instructions - shuffles - multiplications
            arithmetic = max(arithmetic, additions * prices.addition)
    spills = _spills(pass_, register, registers)
    return {
        "arithmetic": arithmetic,
        "swaps": shuffles * prices.shuffle,
        "table loads": _table_loads(pass_, register) * prices.load,
        "spills": spill_cycles(spills, registers, prices),
    }


def body_instructions(pass_: Pass, segments: Segments) -> float:
    """About the length of the pass's loop body."""
    moves = len(pass_.loads) + len(pass_.stores) + _table_loads(pass_, segments.register)
    return _work(pass_, segments.register, segments).total + moves


def chain_length(pass_: Pass, register: Register) -> int:
    """The most instructions in the body that each wait for the one before."""
    depths: dict[int, int] = {}
    for step in pass_.steps:
        own = _CHAIN_OF_A_PRODUCT
        if isinstance(step, Block):
            own = longest_chain(_codelet(step, pass_, register))
        before = max((depths.get(value, 0) for value in step.inputs), default=0)
        depths.update(dict.fromkeys(step.outputs, before + own))
    return max(depths.values(), default=0)


def _codelet(block: Block, pass_: Pass, register: Register) -> Codelet:
    paired = block.formula if pass_.is_paired else None
    return Codelet(block.expansion, block.parts, block.ring, register.fused, paired, register.is_complex)


def _nonzero_fraction(block: Block) -> float:
    return 1 - block.inputs.count(ZERO) / len(block.inputs)


def _spills(pass_: Pass, register: Register, registers: int) -> float:
    spills = 0.0
    blocks = pass_.blocks
    for block in blocks:
        # A block whose inputs and outputs all fit cannot spill, and scheduling it would take time.
        if len(block.inputs) + len(block.outputs) > registers:
            count = spill_count(_codelet(block, pass_, register), registers - _OTHER_VALUES)
            # Zero inputs leave both fewer live values and fewer instructions, so the fraction counts twice.
            spills += _nonzero_fraction(block) ** 2 * count
    # If the blocks have at least twice as many outputs as the pass stores, some blocks feed others.
    has_layers = sum(len(block.outputs) for block in blocks) >= 2 * len(pass_.stores)
    if has_layers:
        # All values are alive between two layers.
        spills = max(spills, guessed_spills(len(pass_.stores), registers))
    return spills


def _work(pass_: Pass, register: Register, segments: Segments | None) -> Instructions:
    instructions, multiplications, shuffles = 0.0, 0.0, 0.0
    for step in pass_.steps:
        parts = len(step.outputs)
        if isinstance(step, Block):
            counts = instruction_count(_codelet(step, pass_, register))
            instructions += _nonzero_fraction(step) * counts.total
            multiplications += _nonzero_fraction(step) * counts.multiplications
            shuffles += _nonzero_fraction(step) * counts.shuffles
        elif isinstance(step, Scale):
            products, swaps = _scaling(step, pass_, register, segments)
            instructions += products + swaps
            shuffles += swaps
            multiplications += products
        elif isinstance(step, Product) and pass_.is_paired:
            products, swaps = _paired_product(step, register)
            instructions += products + swaps
            shuffles += swaps
            multiplications += products
        elif isinstance(step, Product):
            factor_parts = len(step.inputs) - parts
            instructions += _product(step.ring, register.fused, parts, factor_parts, is_tabled=False)
        elif isinstance(step, Mapped):
            instructions += map_instructions(step.function, step.ring, register)
        elif isinstance(step, Masked):
            # One instruction tests the mask, and one applies it to each part.
            instructions += 1 + parts
    return Instructions(instructions, multiplications, shuffles)


def _table_loads(pass_: Pass, register: Register) -> int:
    """One segment's loads from tables of constants. Steps with the same factors share theirs."""
    loads: dict[tuple[Factor, ...], int] = {}
    for step in pass_.scalings:
        factors = step.factors(pass_.extents)
        if all(factor.position.is_fixed for factor in factors):
            continue
        is_one_register = register.is_complex and pass_.is_paired
        parts = 1 if is_one_register or all(factor.source.is_real for factor in factors) else 2
        loads[factors] = parts * arithmetic_for(step.ring).TABLE_COLUMNS
    return sum(loads.values())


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
    table_holds_signs = segments is None or segments.tables_signs(factors)
    # One instruction swaps re and im. A second changes signs, unless the table holds them.
    return products, (1 if table_holds_signs else 2)


def _paired_product(step: Product, register: Register) -> tuple[int, int]:
    """Like `_scaling`, for a factor from memory in a paired pass. `Pairs.times` makes these instructions."""
    has_real_factor = len(step.inputs) == 2 and not step.has_whole_factor
    if has_real_factor:
        return 1, 0
    if register.is_complex:
        return 2, 0
    # Re and im are swapped. A whole factor needs two more shuffles, which repeat each of its parts.
    swaps = 3 if step.has_whole_factor else 1
    if register.has("fmaddsub"):
        return 2, swaps
    return (3 if register.fused else 4), swaps


@cache
def _product(ring: Ring, fused: bool, parts: int, factor_parts: int, is_tabled: bool) -> float:
    """The instructions for an element times a factor. Each has 1 part if real, and 2 if complex."""
    products = parts * factor_parts
    additions = products - parts
    return arithmetic_for(ring, fused=fused).product_instructions(products, additions, is_tabled)

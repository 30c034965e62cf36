"""A first guess at the cycles of a Fourier transform, from its radices. Rules order their choices by it.

It counts the passes that lowering will most likely make, at the prices that the model charges for real ones.
For F(128) as radices (16, 8) on 4 lanes, each element is loaded and stored twice, takes its part of an F(16)
and of an F(8), and is multiplied by a twiddle factor 15 times in 16. Both loops fill the lanes. With radices
(64, 2), the pass of F(64) would spill, and its loop of 2 would fill half of them.

The cycles here are for one complex element in each lane. Multiply them by n / lanes for a whole F(n).
"""

from __future__ import annotations

from functools import lru_cache
from math import ceil, gcd, log2
from typing import NamedTuple

from tpcc.cost.conflicts import load_conflict_cycles, store_conflict_cycles
from tpcc.cost.core import guessed_spills, spill_cycles
from tpcc.cost.memory import line_cycles
from tpcc.formula.numbers import divisors, prime_factors
from tpcc.machine.cpu import Caches
from tpcc.machine.cycles import by_cost
from tpcc.machine.lowering import Machine
from tpcc.machine.registers import Register

Ranked = list[tuple[float, tuple[int, ...]]]
"""Lists of radices with their cycles, the best first. A list starts with the radix of the last pass."""

# How many lists of radices are kept for each size.
_KEPT = 24
_LARGEST_COMPOSITE_RADIX = 32
# Instructions for each complex element, in the codelet of a small prime.
_PRIME_INSTRUCTIONS = {2: 2.2, 3: 4.0, 5: 6.4}
# For each element's twiddle factor: inside a codelet, as between the two 3s of F(9); and between two passes.
_INNER_TWIDDLE_INSTRUCTIONS, _TWIDDLE_INSTRUCTIONS = 1.5, 4
# Shuffles for each element, in a pass that must transpose to fill its lanes.
_TRANSPOSING_SHUFFLES = 5.36
# Shuffles for each element, where a pass with whole complex numbers in its registers has twiddle factors.
_SWAPS = 2
# A loop that is shorter than the register takes a narrower one, and is slower by this further factor.
_SHORT_LOOP_WASTE = 1.2
# If a short loop's count is a power of two, the next loop can fill the other lanes. The loss is then smaller:
# lanes / count is raised to this power.
_BORROWING = 0.4
# Only this fraction of the conflicts in scratch is charged. Padding can remove them, but it is not free.
_OF_SCRATCH_CONFLICTS = 0.25
# The two real rows of a real step are passes of their own. They add about this many complex rows of work.
_REAL_ROWS = 1.5


class _Hardware(NamedTuple):
    register: Register
    register_count: int
    caches: Caches | None
    has_pairs: bool
    largest_radix: int

    @classmethod
    def of(cls, machine: Machine) -> _Hardware:
        largest = machine.largest_radix or _LARGEST_COMPOSITE_RADIX
        return cls(
            machine.registers[0], machine.register_count, machine.core.caches, machine.has_pairs, largest
        )

    @property
    def element_bytes(self) -> int:
        return 2 * self.register.scalar.bytes


class _Sketch(NamedTuple):
    """A pass, as far as the radices tell."""

    radix: int
    iterations: int
    """The count of the loop that the lanes run along."""
    transposes: bool = False
    has_twiddles: bool = True
    read_stride: int = 0
    """The distance between the rows that the pass reads in x, in complex elements. 0 if it reads scratch."""
    written_stride: int = 0
    """Likewise for the rows that it writes."""
    writes_y: bool = False


def ranked_radices(n: int, outer: int, inner: int, machine: Machine) -> Ranked:
    """For I(outer) ⊗ F(n) ⊗ I(inner)."""
    return _ranked(n, n, outer, inner, _Hardware.of(machine), _KEPT)


def transform_cycles(n: int, machine: Machine) -> float:
    """For the whole of F(n)."""
    ranked = _ranked(n, n, 1, 1, _Hardware.of(machine), 1)
    return n * ranked[0][0] / machine.lanes if ranked else 0


def ranked_real_radices(n: int, outer: int, inner: int, allowed: tuple[int, ...], machine: Machine) -> Ranked:
    """For I(outer) ⊗ RDFT(n) ⊗ I(inner), by the `allowed` radices. A list omits the first pass's radix."""
    # A real step keeps real and imaginary parts in separate rows, so no register holds whole numbers.
    hardware = _Hardware.of(machine)._replace(has_pairs=False)
    ranked = _ranked_real(n, n, outer, inner, allowed, hardware)
    return [(cycles, radices) for cycles, radices in ranked if radices]


@lru_cache(maxsize=1 << 12)
def _ranked(n: int, whole: int, outer: int, inner: int, hardware: _Hardware, kept: int) -> Ranked:
    """The best `kept` lists of radices whose product is n. They are for the first passes of F(whole)."""
    found: Ranked = []
    for radix in divisors(n)[1:]:
        # A prime cannot be split, so it may be of any size.
        if radix > hardware.largest_radix and len(prime_factors(radix)) > 1:
            continue
        if radix == n:
            # The first pass is I(blocks) ⊗ F(n) ⊗ I(inner). Its lanes take the longer of the two loops.
            blocks = outer * whole // n
            count = max(blocks, inner)
            transposes = inner < hardware.register.lanes
            first = _Sketch(radix, count, transposes, has_twiddles=False, read_stride=inner * whole // n)
            found.append((_step_cycles(first, hardware), (n,)))
        else:
            stride = inner * n // radix
            last = _Sketch(radix, stride, written_stride=stride, writes_y=n == whole)
            cycles = _step_cycles(last, hardware)
            earlier = _ranked(n // radix, whole, outer, inner, hardware, kept)
            found += [(cycles + more, (radix, *rest)) for more, rest in earlier]
    return _best_distinct(found, kept, set_apart=-1)


@lru_cache(maxsize=1 << 12)
def _ranked_real(
    n: int, whole: int, outer: int, inner: int, allowed: tuple[int, ...], hardware: _Hardware
) -> Ranked:
    """For RDFT(n) ⊗ I(inner), within RDFT(whole). The empty list leaves all of it to the first pass."""
    lanes = hardware.register.lanes
    found: Ranked = []
    for radix in allowed:
        # The number of rows that the step transforms, and of bins in each block of its result.
        rows, remainder = divmod(n, 2 * radix)
        if remainder or rows < 2:
            continue
        # One of the rows stands for the two real rows.
        complex_rows = rows - 1
        is_last_pass = n == whole
        transposes = inner < lanes and is_last_pass
        # By transposing, the lanes can run across the separate transforms, or across the rows of one.
        count = max(inner * outer, complex_rows) if transposes else inner
        step = _Sketch(radix, count, transposes, written_stride=2 * rows * inner, writes_y=is_last_pass)
        cycles = _step_cycles(step, hardware) * (complex_rows + _REAL_ROWS) / rows
        earlier = _ranked_real(n // radix, whole, outer, inner * radix, allowed, hardware)
        found += [(cycles + more, (radix, *rest)) for more, rest in earlier]
    if n <= hardware.largest_radix or not found:
        found.append((_first_real_cycles(n, inner, hardware), ()))
    return _best_distinct(found, _KEPT, set_apart=0)


def _first_real_cycles(n: int, inner: int, hardware: _Hardware) -> float:
    """RDFT(n) is about F(n/2) and one more layer of butterflies. It reads n rows of real numbers."""
    butterflies = _PRIME_INSTRUCTIONS[2] / 2 * hardware.register.prices.arithmetic
    cycles = _step_cycles(_Sketch(max(2, n // 2), inner, has_twiddles=False), hardware) + butterflies
    if not hardware.caches:
        return cycles
    in_one_set = _in_one_set(n, inner * hardware.element_bytes // 2, hardware.caches)
    register_bytes = hardware.register.lanes * hardware.register.scalar.bytes
    ways = _usable_ways(register_bytes, hardware.caches)
    # A complex element stands for the real numbers of two rows.
    return cycles + 2 * load_conflict_cycles(in_one_set, ways, hardware.caches)


def _best_distinct(found: Ranked, kept: int, set_apart: int) -> Ranked:
    """The best `kept` lists. A list that only reorders a better one is dropped, to leave room for others.

    Lists count as different if they differ at the index `set_apart`, since that radix's pass transposes.
    With the index −1, (2, 4, 8) and (4, 2, 8) count as one list, and (2, 8, 4) as another.
    """
    distinct: dict[tuple[int, ...], tuple[float, tuple[int, ...]]] = {}
    # Among equal costs, this order decides.
    by_radices = sorted(found, key=lambda entry: entry[1])
    for cycles, radices in by_cost(by_radices, lambda entry: entry[0]):
        key = (*sorted(radices), radices[set_apart]) if radices else ()
        distinct.setdefault(key, (cycles, radices))
    return list(distinct.values())[:kept]


@lru_cache(maxsize=1 << 12)
def _step_cycles(step: _Sketch, hardware: _Hardware) -> float:
    def cycles(is_paired: bool) -> float:
        return _core_cycles(step, is_paired, hardware) + _cache_cycles(step, is_paired, hardware)

    with_separate_parts = cycles(is_paired=False)
    return min(with_separate_parts, cycles(is_paired=True)) if hardware.has_pairs else with_separate_parts


def _core_cycles(step: _Sketch, is_paired: bool, hardware: _Hardware) -> float:
    radix, prices, registers = step.radix, hardware.register.prices, hardware.register_count
    # A register holds half as many whole complex numbers, but an element needs one register in place of two.
    lanes = hardware.register.lanes // 2 if is_paired else hardware.register.lanes
    # A large prime is split further by other rules, so its elements are not all alive together.
    live_elements = min(radix, 2 * _LARGEST_COMPOSITE_RADIX)
    values = live_elements * (1 if is_paired else 2)
    instructions = _codelet_instructions(radix)
    shuffles = _TRANSPOSING_SHUFFLES * _waste(radix, lanes) if step.transposes else 0
    # An element has 2 scalars, and each is loaded and stored.
    moves = 2 * (prices.load + prices.store)
    if step.has_twiddles:
        twiddled = (radix - 1) / radix
        instructions += twiddled * _TWIDDLE_INSTRUCTIONS
        shuffles += twiddled * _SWAPS if is_paired else 0
        # Whole complex numbers need each part of the factor twice.
        moves += twiddled * prices.load * (4 if is_paired else 2)
    # The spills are shared among `values` registers. One complex element in each lane fills 2 of those.
    spills = 2 * spill_cycles(guessed_spills(values, registers), registers, prices) / values
    work = moves + spills + prices.arithmetic * instructions + prices.shuffle * shuffles
    return (work + prices.iteration / radix) * _waste(step.iterations, lanes)


def _codelet_instructions(radix: int) -> float:
    primes = prime_factors(radix)
    # A larger prime p takes about p + 2 by conjugate pairs, or 12·log2(p) by Rader's two transforms.
    butterflies = sum(_PRIME_INSTRUCTIONS.get(p, min(p + 2, 12 * log2(p))) for p in primes)
    # Each repeat of an odd prime adds a layer of twiddle factors. The figure for 2 includes its own.
    inner_twiddles = sum(primes.count(p) - 1 for p in set(primes) - {2})
    return butterflies + _INNER_TWIDDLE_INSTRUCTIONS * inner_twiddles


def _cache_cycles(step: _Sketch, is_paired: bool, hardware: _Hardware) -> float:
    caches, size = hardware.caches, hardware.element_bytes
    if not caches:
        return 0
    # The cache lines that one element in each lane fills.
    lines = hardware.register.lanes * size / caches.line
    # The bytes of a row that one segment takes. If that is less than a line, the line is touched again.
    taken = hardware.register.lanes * size // (2 if is_paired else 1)
    touches = lines * max(1, caches.line / taken)
    ways = _usable_ways(taken, caches)
    if step.read_stride:
        in_one_set = _in_one_set(step.radix, step.read_stride * size, caches)
        return touches * load_conflict_cycles(in_one_set, ways, caches)
    in_one_set = _in_one_set(step.radix, step.written_stride * size, caches)
    conflicts = store_conflict_cycles(in_one_set, ways, caches)
    conflicts += load_conflict_cycles(in_one_set, ways, caches)
    if not step.writes_y:
        conflicts *= _OF_SCRATCH_CONFLICTS
    # The reuse distance is the data and a table of twiddle factors that is about as large.
    distance = 2 * step.radix * step.written_stride * size
    misses = line_cycles("update", distance, caches)
    return touches * conflicts + lines * misses


def _usable_ways(segment_bytes: int, caches: Caches) -> int:
    """If a later segment needs the line again, other data such as a table may take one way meanwhile."""
    return caches.ways - 1 if segment_bytes < caches.line else caches.ways


def _in_one_set(rows: int, stride_bytes: int, caches: Caches) -> float:
    """How many rows share a set. If the sets repeat after 4 KiB, 16 rows 1 KiB apart give 4."""
    sets_used = caches.way_bytes // gcd(stride_bytes, caches.way_bytes) if stride_bytes else caches.sets
    return max(1, rows / sets_used)


def _waste(count: int, lanes: int) -> float:
    """The factor by which idle or repeating lanes slow a loop: 8/6 for 6 iterations on 4 lanes."""
    if count >= lanes:
        return ceil(count / lanes) * lanes / count
    exponent = _BORROWING if count.bit_count() == 1 else 1
    return _SHORT_LOOP_WASTE * (lanes / count) ** exponent

"""The cost model's first guess, from a formula alone. Rules use it to put their choices in order.

It counts the passes that lowering will most likely make, at the prices that `cost.core` charges for real
ones. For F(128) as radices (16, 8) on 4 lanes, each element is loaded and stored twice, takes its part of an
F(16) and of an F(8), and is multiplied by a twiddle factor 15 times in 16. Both loops fill the lanes. With
radices (64, 2), the pass of F(64) would spill, and its loop of 2 would fill half of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from math import gcd, inf, log2, prod
from typing import NamedTuple

from tpcc.cost.core import TABLE_OVERHEAD, spill_cycles
from tpcc.formula import nodes
from tpcc.formula.nodes import Formula, Identity, Tensor
from tpcc.formula.numbers import divisors, prime_factors
from tpcc.formula.transforms import Transform
from tpcc.machine.cycles import by_cost
from tpcc.machine.lowering import Machine
from tpcc.machine.registers import Register
from tpcc.machine.target import Caches

Ranked = list[tuple[float, tuple[int, ...]]]

_KEPT = 24
_LARGEST_COMPOSITE_RADIX = 32
# Instructions for each complex element, in the codelet of a small prime.
_PRIME_INSTRUCTIONS = {2: 2.2, 3: 4.0, 5: 6.4}
# For each element's twiddle factor: inside a codelet, as between the two 3s of F(9); and between two passes.
_INNER_TWIDDLE_INSTRUCTIONS, _TWIDDLE_INSTRUCTIONS = 1.5, 4
# For each element, in a pass that must transpose to fill its lanes.
_TRANSPOSING_SHUFFLES = 5.36
# Shuffles for each element, where a pass with whole complex numbers in its registers has twiddle factors.
_SWAPS = 2
# A loop that is shorter than the register borrows lanes from the next, or takes a narrower register.
_SHORT_LOOP_WASTE, _BORROWING = 1.2, 0.4


class _Core(NamedTuple):
    register: Register
    register_count: int
    caches: Caches
    has_pairs: bool
    largest_radix: int

    @classmethod
    def of(cls, machine: Machine) -> _Core:
        target = machine.target
        largest = target.style.largest_radix or _LARGEST_COMPOSITE_RADIX
        return cls(machine.registers[0], machine.register_count, target.caches, machine.has_pairs, largest)


def ranked_radices(n: int, outer: int, inner: int, machine: Machine) -> Ranked:
    """Lists of radices for I(outer) ⊗ F(n) ⊗ I(inner), the best first, with cycles for an element."""
    return _ranked(n, n, outer, inner, _Core.of(machine), _KEPT)


def transform_cycles(n: int, machine: Machine) -> float:
    ranked = _ranked(n, n, 1, 1, _Core.of(machine), 1)
    return n * ranked[0][0] / machine.lanes if ranked else 0


@lru_cache(maxsize=1 << 12)
def _ranked(n: int, whole: int, outer: int, inner: int, core: _Core, kept: int) -> Ranked:
    """Lists of radices whose product is n, for the early passes of F(whole). The last radix runs first."""
    found: Ranked = []
    for radix in divisors(n)[1:]:
        if radix > core.largest_radix and len(prime_factors(radix)) > 1:
            continue
        if radix == n:
            count = max(outer * whole // n, inner)
            cycles = _pass_cycles(radix, count, core, transposes=inner < core.register.lanes, is_first=True)
            cycles += _cache_cycles(radix, inner * whole // n, radix * inner, core)
            found.append((cycles, (n,)))
        else:
            stride = inner * n // radix
            cycles = _pass_cycles(radix, stride, core, transposes=False, is_first=False)
            cycles += _cache_cycles(radix, stride, stride, core)
            earlier = _ranked(n // radix, whole, outer, inner, core, kept)
            found += [(cycles + more, (radix, *rest)) for more, rest in earlier]
    # Orders of the same radices score alike, and would crowd out the real alternatives.
    distinct: dict[tuple[int, ...], tuple[float, tuple[int, ...]]] = {}
    in_order = sorted(found, key=lambda entry: entry[1])
    for cycles, radices in by_cost(in_order, lambda entry: entry[0]):
        distinct.setdefault((*sorted(radices[:-1]), radices[-1]), (cycles, radices))
    return list(distinct.values())[:kept]


@lru_cache(maxsize=1 << 12)
def _pass_cycles(radix: int, count: int, core: _Core, transposes: bool, is_first: bool) -> float:
    """For an element, in a pass whose lanes run along a loop of `count` iterations."""
    primes, pipes = prime_factors(radix), core.register.pipes
    # A larger prime takes its conjugate pairs, or else Rader's two transforms.
    instructions = sum(_PRIME_INSTRUCTIONS.get(p, min(p + 2, 12 * log2(p))) for p in primes)
    instructions += _INNER_TWIDDLE_INSTRUCTIONS * sum(primes.count(p) - 1 for p in set(primes) - {2})
    if not is_first:
        instructions += _TWIDDLE_INSTRUCTIONS * TABLE_OVERHEAD * (radix - 1) / radix
    codelet = min(radix, 2 * _LARGEST_COMPOSITE_RADIX)

    def with_values(each: int) -> float:
        """`each` is 1 for whole complex numbers in the registers, and 2 for separate re and im."""
        lanes = core.register.lanes * each // 2
        shuffles = _TRANSPOSING_SHUFFLES * _waste(radix, lanes) if transposes else 0
        if each == 1 and not is_first:
            shuffles += _SWAPS
        spills = spill_cycles(each * codelet, core.register_count, pipes) * 2 / each / codelet
        work = 2 * (pipes.load + pipes.store) + pipes.arithmetic * instructions + pipes.shuffle * shuffles
        return (work + spills + pipes.iteration / radix) * _waste(count, lanes)

    return min(with_values(2), with_values(1)) if core.has_pairs else with_values(2)


def _cache_cycles(radix: int, stride: int, run: int, core: _Core) -> float:
    """For an element, in a pass that reads streams `stride` elements apart, and writes runs of `run`."""
    caches, size = core.caches, 2 * core.register.scalar.bytes
    way_bytes = caches.sets * caches.line
    level = caches.levels[min(1, caches.level(radix * stride * size))]
    in_one_set = radix * gcd(stride * size, way_bytes) / way_bytes
    crowded = caches.crowded * max(0, 1 - caches.ways / in_one_set)
    each_byte = level.read + level.scattered * caches.scattering(run * size) + crowded
    return each_byte * size * core.register.lanes


def _waste(count: int, lanes: int) -> float:
    """The factor by which idle or repeating lanes slow a loop: 8/6 for 6 iterations on 4 lanes."""
    if count >= lanes:
        return -(-count // lanes) * lanes / count
    exponent = _BORROWING if count.bit_count() == 1 else 1
    return _SHORT_LOOP_WASTE * (lanes / count) ** exponent


@lru_cache(maxsize=1 << 12)
def operations(formula: Formula) -> float:
    """About how many multiplications and additions one application takes."""
    match formula:
        case Tensor(factors):
            return order_cost(factors, cheapest_order(factors))
        case nodes.Sum(terms) | nodes.HStack(terms):
            return sum(map(operations, terms)) + formula.rows * (len(terms) - 1)
        case nodes.Mat(rows):
            nonzero = [entry for row in rows for entry in row if entry != 0]
            return len(nonzero) + sum(entry not in (1, -1) for entry in nonzero)
        case nodes.ParamMatrix():
            return 2 * formula.rows * formula.cols
        case Transform():
            estimate = formula.operations()
            return operations(formula.definition) if estimate is None else estimate
        case nodes.Diag() | nodes.Twiddle() | nodes.Ones():
            return formula.cols
        case nodes.Scaled(operand):
            return operations(operand) + formula.rows
    return sum(map(operations, formula.children))


def order_cost(factors: Sequence[Formula], order: Sequence[int]) -> float:
    """The operations of a tensor product whose factors are applied in that order.

    A factor's axis of the data is as long as its columns before it is applied, and as its rows afterwards.
    """
    sizes, total = [factor.cols for factor in factors], 0.0
    for i in order:
        total += operations(factors[i]) * prod(sizes[:i]) * prod(sizes[i + 1 :])
        sizes[i] = factors[i].rows
    return total


def growth_ratio(factor: Formula) -> float:
    growth, cost = factor.rows - factor.cols, operations(factor)
    if cost:
        return growth / cost
    return growth * inf if growth else 0


def cheapest_order(factors: Sequence[Formula]) -> tuple[int, ...]:
    """The order in which to apply a tensor product's factors: by rising (rows − columns)/cost.

    Among equals, the rightmost has the shortest vectors for the lanes. So it runs when there is least data:
    last if they shrink the data, and otherwise first.
    """
    ratios = {i: growth_ratio(factor) for i, factor in enumerate(factors) if not isinstance(factor, Identity)}
    among_equals = sorted(ratios, key=lambda i: i if ratios[i] < 0 else -i)
    return tuple(by_cost(among_equals, ratios.__getitem__))

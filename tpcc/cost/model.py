"""The cost model: the cycles of one prepared call, from the loops that will be emitted.

It prices each pass with its lanes, layouts, loop order, threads, storage and prefetches settled. The CPU's
profile gives the times of instructions and caches. A core overlaps those times, so constants in this folder
weigh them. The constants are the same for every CPU. One named `_OF_…` is a factor on such a time or count.

Run-time counts and strides take their typical values.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from math import prod

from tpcc.cost.conflicts import conflict_cycles
from tpcc.cost.core import body_instructions, chain_length, core_cycles
from tpcc.cost.forwarding import Forwarding, forwarding_of
from tpcc.cost.memory import Traffic
from tpcc.ir.passes import Pass
from tpcc.ir.program import Program
from tpcc.machine.cpu import Core

# A load stalls if it spans several recent stores. Such loads mostly wait at the same time. So a pass that has
# any pays for one whole stall, and for a small fraction of a stall for each of them.
_OF_STALL_FOR_A_PASS, _OF_STALL_FOR_A_LOAD = 1, 0.1
# A load that reads only a part of a recent store costs this many extra shuffles.
_SHUFFLES_FOR_A_PART = 1.5
# A pass starves if it has too little work to hide its cache misses. With no work at all, it pays an extra
# charge of this many times the price of the misses.
_OF_STARVING = 2
# A core's window is the number of instructions that it can reorder. With a window of this size, it waits for
# the whole chain of dependent instructions that ends a pass. With twice the size, it waits half as long.
_WINDOW_HIDING_NOTHING = 32
# The fraction of loads and stores that an unrolled kernel keeps. The other values stay in registers.
_OF_UNROLLED_TRANSFERS = 0.7
# An x86 core keeps a kernel of up to `_ALL_DECODED` instructions decoded, from one call to the next. With
# `_NONE_DECODED` or more it keeps none, and fetching each again costs `_FETCHING_CYCLES`. Other cores have
# shorter instructions, and usually larger caches for them.
_ALL_DECODED, _NONE_DECODED = 1800, 2900
_FETCHING_CYCLES = 0.5
# If static tables take more bytes of C than this, the estimate is multiplied by the penalty.
_LONGEST_TEXT = 1_500_000
_LONG_TEXT_PENALTY = 8


def estimated_cycles(program: Program) -> float:
    cycles = sum(cycles_by_cause(program).values())
    is_short = sum(pass_.static_bytes for pass_ in program.passes) <= _LONGEST_TEXT
    return cycles if is_short else cycles * _LONG_TEXT_PENALTY


def cycles_by_cause(program: Program) -> dict[str, float]:
    traffic = Traffic(program) if program.machine.core.caches else None
    forwarding = forwarding_of(program)
    totals: defaultdict[str, float] = defaultdict(float)
    for pass_ in program.passes:
        if pass_.phase == "call":
            repeats = prod(loop.typical_iterations for loop in pass_.run_time_loops)
            for cause, cycles in _pass_cycles(pass_, program, traffic, forwarding[pass_]):
                totals[cause] += repeats * cycles / program.nests[pass_].threads
    if fetching := _fetching_cycles(program):
        totals["fetching"] = fetching
    return totals


def _fetching_cycles(program: Program) -> float:
    """The cycles that each call spends to fetch instructions which the core could not keep decoded."""
    machine = program.machine
    # The target `scalar` mostly serves other cores than x86, where the number of operations decides.
    if machine.core.kind != "x86" or machine.target.name == "scalar":
        return 0
    passes = (pass_ for pass_ in program.passes if pass_.phase == "call")
    instructions = sum(body_instructions(pass_, program.segments[pass_]) for pass_ in passes)
    lost = (instructions - _ALL_DECODED) / (_NONE_DECODED - _ALL_DECODED)
    return _FETCHING_CYCLES * instructions * min(max(lost, 0), 1)


def _pass_cycles(
    pass_: Pass, program: Program, traffic: Traffic | None, forwarding: Forwarding
) -> Iterator[tuple[str, float]]:
    machine, segments = program.machine, program.segments[pass_]
    # The pass's function is called in each iteration of the shared loops.
    calls = prod(pass_.extents[: len(pass_.shared)])
    in_core = core_cycles(pass_, segments, machine, program.layouts) | {"calls": calls * machine.core.call}
    if program.nests[pass_].is_unrolled:
        del in_core["loops"], in_core["calls"]
        in_core["transfers"] *= _OF_UNROLLED_TRANSFERS
    yield from in_core.items()
    if machine.core.window > 1:
        yield "chains", calls * _draining_cycles(pass_, program)
        yield "stalls", calls * _stalling_cycles(forwarding, machine.core)
        if segments.lanes > 1:
            yield (
                "parts",
                calls * forwarding.partial * _SHUFFLES_FOR_A_PART * segments.register.prices.shuffle,
            )
    if traffic:
        waiting = list(traffic.cycles(pass_))
        yield from waiting
        # "splits" are loads and stores that cross into the next cache line. All the other causes are misses.
        miss_cycles = sum(cycles for cause, cycles in waiting if cause != "splits")
        yield "starving", _starving_cycles(miss_cycles, sum(in_core.values()))
        yield "conflicts", sum(conflict_cycles(pass_, segments, program.nests[pass_].order, machine).values())
        yield "prefetches", len(program.hints[pass_]) * segments.total * segments.register.prices.load


def _starving_cycles(miss_cycles: float, work_cycles: float) -> float:
    """Misses hide behind the core's work. The larger their share of a pass, the more of their time shows."""
    share = miss_cycles / (miss_cycles + work_cycles) if miss_cycles else 0
    return _OF_STARVING * share * miss_cycles


def _draining_cycles(pass_: Pass, program: Program) -> float:
    """The wait for the last iteration's chain and stores. A core with a wide window hides a part of it."""
    core, register = program.machine.core, program.segments[pass_].register
    latency = chain_length(pass_, register) * register.prices.latency + core.forwarding
    return latency * min(1, _WINDOW_HIDING_NOTHING / core.window)


def _stalling_cycles(forwarding: Forwarding, core: Core) -> float:
    if not forwarding.spanning:
        return 0
    return core.stall * (_OF_STALL_FOR_A_PASS + _OF_STALL_FOR_A_LOAD * forwarding.spanning)

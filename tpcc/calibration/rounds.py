"""Builds the loops and times them in cycles.

Another program on the core's second hardware thread can slow a loop by a third, for seconds, with quiet
moments of under 100 µs in between. So a round is very short, the probes take turns for the whole run, and
each one's least time counts. The clock's own loop runs after each probe, at the frequency that the probe had.
"""

from __future__ import annotations

import heapq
from collections.abc import Mapping
from functools import cache
from math import inf, sqrt
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np

from tpcc.calibration.c_loop import C_TYPES, DOUBLE_BYTES, TimedLoop, c_source
from tpcc.calibration.probes import CLOCK, Probe
from tpcc.machine.target import Target
from tpcc.runtime.cache import shared_library
from tpcc.runtime.entries import ffi
from tpcc.runtime.library import opened

FLAGS = ("-O2", "-ffp-contract=fast", "-falign-loops=64")
"""These come after the flags in CC, since the loops mean nothing unless they are optimized."""
_ROUND_SECONDS = 10e-6
_TRIES = 5
_PAGE_BYTES = 4096

ffi.cdef(C_TYPES + "const tpcc_calibration_loop *tpcc_calibration_loops(void);")


class _Timer:
    """Times one probe."""

    def __init__(self, probe: Probe, function: Any, units: int, walk: Any) -> None:
        self.probe, self.function, self.units, self.walk = probe, function, units, walk
        self.count = probe.least_count
        # The iterations of a round grow by half until the round is long enough to time.
        while min(self._elapsed(self.count) for _ in range(_TRIES)) < _ROUND_SECONDS:
            self.count += (self.count + 1) // 2
        self.least_seconds = inf

    def _elapsed(self, count: int) -> float:
        # The look-ups of attributes stay outside the timed stretch.
        function, walk = self.function, self.walk
        start = perf_counter()
        function(walk, count)
        return perf_counter() - start

    def take_turn(self) -> None:
        # Every probe first runs untimed. A quarter of a round is a guess at what the core needs.
        warming = max(self.probe.warming, self.count // 4)
        self._elapsed(warming)
        seconds = median([self._elapsed(self.count) for _ in range(self.probe.rounds)])
        self.least_seconds = min(self.least_seconds, seconds)

    def seconds_of_a_call(self) -> float:
        """What Python and the timer add to each round. It includes one iteration, the fewest possible."""
        return min(self._elapsed(1) for _ in range(_TRIES))

    def seconds_of_a_unit(self, call_seconds: float) -> float:
        # A coarse timer may have read no time at all. The floor only keeps the ratios of times finite.
        return max(self.least_seconds - call_seconds, _ROUND_SECONDS / 10) / (self.count * self.units)


def measured_cycles(
    target: Target, loops: Mapping[str, TimedLoop], probes: Mapping[str, Probe], seconds: float
) -> dict[str, float]:
    """For each probe, the cycles of one unit of its loop. Each has at least one turn."""
    library = opened(shared_library({"calibration.c": c_source(target, loops)}, [*target.flags, *FLAGS]))
    table = library.tpcc_calibration_loops()
    functions = {name: table[i] for i, name in enumerate(loops)}
    data = _page_aligned_ones(max(probe.bytes for probe in probes.values()))
    generator = np.random.default_rng(0)

    @cache  # It also keeps the arrays alive.
    def order(runs: int) -> Any:
        return ffi.from_buffer("uint32_t[]", generator.permutation(runs).astype(np.uint32).data)

    @cache  # Probes of one size share a position, so that none reads lines that another has just cached.
    def walk(runs: int, blocks: int) -> Any:
        return ffi.new("tpcc_calibration_walk *", [data, order(runs), blocks, 0])

    def timer(probe: Probe) -> _Timer:
        return _Timer(probe, functions[probe.loop], loops[probe.loop].units, walk(probe.runs, probe.blocks))

    pairs = {name: (timer(probe), timer(Probe(CLOCK))) for name, probe in probes.items()}
    call = _take_turns(list(pairs.values()), seconds)
    return {
        name: own.seconds_of_a_unit(call) / clock.seconds_of_a_unit(call)
        for name, (own, clock) in pairs.items()
    }


def _take_turns(pairs: list[tuple[_Timer, _Timer]], seconds: float) -> float:
    """Times each probe with its clock, again and again. Returns the least time that Python takes for a call.

    A probe whose turn is 100 times as long gets a tenth of the turns.
    """
    deadline = perf_counter() + seconds
    # For each probe: turns × √(seconds of a turn), and its number. The probe with the least goes next.
    queue = [(0.0, number) for number in range(len(pairs))]
    turns, shortest = [0] * len(pairs), [inf] * len(pairs)
    call = inf
    while perf_counter() < deadline or not all(turns):
        _, number = queue[0]
        own, clock = pairs[number]
        start = perf_counter()
        own.take_turn()
        clock.take_turn()
        call = min(call, clock.seconds_of_a_call())
        # The shortest turn counts, since in the others another process may have had the core.
        shortest[number] = min(shortest[number], perf_counter() - start)
        turns[number] += 1
        heapq.heapreplace(queue, (turns[number] * sqrt(shortest[number]), number))
    return call


def _page_aligned_ones(size: int) -> Any:
    """Not zeros, since some cores skip a store of zeros over zeros."""
    ones = np.ones((size + _PAGE_BYTES) // DOUBLE_BYTES)
    bytes_to_next_page = -ones.ctypes.data % _PAGE_BYTES
    skipped = bytes_to_next_page // DOUBLE_BYTES
    return ffi.from_buffer("double[]", ones[skipped:].data)

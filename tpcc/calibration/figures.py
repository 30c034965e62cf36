"""From the probes' cycles to the figures of a profile.

Each figure is rounded more coarsely than runs differ, and is kept within bounds. So two runs give nearly the
same profile, and any times give a valid one.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import sqrt
from statistics import mean, median

from tpcc.calibration.cache_loops import FILLERS
from tpcc.calibration.core_loops import PRODUCTS_PER_STORE, SHORT_LENGTHS
from tpcc.calibration.probes import SWEEPS, shares
from tpcc.machine.cpu import Caches, Core, Level, Pipes

Cycles = Mapping[str, float]
"""For each probe, the cycles of one unit of its loop."""

_LEAST_FIGURE = 0.01
_LARGEST_FIGURE = 10_000
# Noise and the loop's own branch only ever slow a loop, so a rate is raised by this much before rounding.
_SLOWED = 1.03
# Two misses that cannot overlap take twice as long. A step of less than this is taken for noise.
_LEAST_STEP = 1.4
# A step needs at least this many measurements on each side of it.
_LEAST_SIDE = 2


def measured_core(cycles: Cycles, widths: Sequence[int], caches: Caches, generic: Core) -> Core:
    """`widths` are the bits of the registers that were timed, and `caches` gives the sizes."""
    cycles = {name: _bounded(value) for name, value in cycles.items()}
    width = _whole(1 / min(cycles[f"mix_{bits}"] for bits in widths))
    return Core(
        kind=generic.kind,
        width=width,
        window=reorder_window(cycles, width) or generic.window,
        call=_whole(cycles["call"]),
        forwarding=_whole(cycles["forwarding"]),
        # A scalar target has no "stall" loop, since a scalar's load never spans several stores.
        stall=_whole(max(cycles["forwarding"], cycles.get("stall", 0))),
        pipes=tuple(_pipes(cycles, bits) for bits in widths),
        caches=_caches(cycles, caches),
    )


def reorder_window(cycles: Cycles, width: float) -> int | None:
    """The fewest instructions between two cache misses that keep them from overlapping.

    At that number of filler instructions, the loop's time steps up. None if the times show no clear step.
    """
    # Without the time of its two fillers, a loop takes as long as one miss or as two.
    times = [_bounded(cycles[f"misses_{filler}"] - 2 * filler / width) for filler in FILLERS]

    def misfit(step: int) -> float:
        """How far the times are from being one level before that index, and another level from there on."""
        sides = times[:step], times[step:]
        return sum(abs(time - median(side)) for side in sides for time in side)

    step = min(range(_LEAST_SIDE, len(times) - _LEAST_SIDE + 1), key=misfit)
    is_high = median(times[step:]) > _LEAST_STEP * median(times[:step])
    # A slow climb does not show a window, so the time must also jump between two neighbouring fillers.
    is_sudden = times[step] > sqrt(_LEAST_STEP) * times[step - 1]
    return FILLERS[step] if is_high and is_sudden else None


def _pipes(cycles: Cycles, bits: int) -> Pipes:
    def of(loop: str, scalars_take: str = "") -> float:
        """The loop's cycles. Scalars have no shuffles or split accesses, and use `scalars_take` instead."""
        if bits == 0 and scalars_take:
            loop = scalars_take
        return cycles[f"{loop}_{bits}"]

    # What `stored_products` would take if its stores and its products did not delay each other.
    unhindered = max(PRODUCTS_PER_STORE * of("multiplications"), of("stores"))
    # The loop's counter and branch add `iteration` cycles. So each of a short body's n instructions takes
    # iteration / n longer than one of the long body, `mix`, where that cost is negligible.
    iteration = mean(n * (of(f"mix_of_{n}") - of("mix")) for n in SHORT_LENGTHS)
    return Pipes(
        bits=bits,
        additions=_rate(of("additions")),
        multiplications=_rate(of("multiplications")),
        arithmetic=_rate(of("arithmetic")),
        shuffles=_rate(of("shuffles", scalars_take="additions")),
        mixed=_rate(of("mixed", scalars_take="arithmetic")),
        loads=_rate(of("loads")),
        stores=_rate(of("stores")),
        store_delay=_halves(of("stored_products") - unhindered),
        addition_latency=_whole(of("addition_latency")),
        multiplication_latency=_whole(of("multiplication_latency")),
        split_load=_halves(of("split_loads", scalars_take="loads") - of("loads")),
        split_store=_halves(of("split_stores", scalars_take="stores") - of("stores")),
        iteration=_halves(iteration),
    )


def _caches(cycles: Cycles, caches: Caches) -> Caches:
    levels: list[Level] = []
    prices = [0.0] * len(SWEEPS)
    for i, level in enumerate(caches.levels):
        measured = [_two_digits(cycles[f"{sweep}_level_{i}"]) for sweep in SWEEPS]
        # No level is quicker than the one before it.
        prices = list(map(max, prices, measured))
        levels.append(Level(level.bytes, level.ways, **dict(zip(SWEEPS, prices, strict=True))))
    *inner, last, memory = levels
    # One core may get only a share of the last cache. A walk fits in that share if its time is nearer, as a
    # ratio, to the last cache's than to the memory's.
    limit = sqrt(last.read * memory.read)
    sizes = shares(caches)
    fitting = [size for size in sizes if cycles[f"share_{size}"] < limit]
    gets_only_a_share = bool(sizes) and sizes[-1] not in fitting
    if gets_only_a_share:
        last = last._replace(bytes=max(fitting, default=sizes[0]))
    return Caches(
        caches.line,
        (*inner, last, memory),
        crowded_load=_halves(cycles["crowded_load"] - cycles["spread_load"]),
        crowded_store=_halves(cycles["crowded_store"] - cycles["spread_store"]),
    )


def _rate(cycles: float) -> float:
    """Instructions in a cycle, from the cycles of one. Whichever of the two is above 1 is rounded to halves.

    So 0.34 cycles give the rate 3, and 2.1 cycles give 1/2.
    """
    if cycles <= 1:
        return _halves(_SLOWED / cycles)
    return _two_digits(max(1 / _halves(cycles), _LEAST_FIGURE))


def _whole(value: float) -> int:
    return max(1, round(value))


def _halves(value: float) -> float:
    """Rounds to a multiple of 1/2. A difference that noise has made negative becomes 0."""
    return _int_if_whole(round(2 * min(max(value, 0), _LARGEST_FIGURE)) / 2)


def _two_digits(value: float) -> float:
    return _int_if_whole(float(f"{value:.2g}"))


def _int_if_whole(value: float) -> float:
    """The file then has 2 for 2.0."""
    return int(value) if value == int(value) else value


def _bounded(cycles: float) -> float:
    return min(max(cycles, _LEAST_FIGURE), _LARGEST_FIGURE)

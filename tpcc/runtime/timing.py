"""Times calls inside a C loop, so that Python's own time does not count."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from time import perf_counter

import numpy as np

from tpcc.runtime.arrays import Array, aligned_empty, empty_y, random_values, to_c_layout
from tpcc.runtime.entries import from_buffer
from tpcc.runtime.library import LoadedKernel, ParamPointers

Loop = Callable[[int], object]
"""Calls a kernel the given number of times."""

_ROUND_SECONDS = 0.004
_FEWEST_ROUNDS = 5


def best_times(loops: Sequence[Loop], seconds: float) -> list[float]:
    """Each loop's least time for a call, from about `seconds` of rounds for each.

    The loops take turns, so that a spell of noise or a change of clock speed meets them all.
    """
    counts = [_calls_in_a_round(loop) for loop in loops]
    best = [float("inf")] * len(loops)
    deadline = perf_counter() + seconds * len(loops)
    rounds = 0
    while rounds < _FEWEST_ROUNDS or perf_counter() < deadline:
        for i, (loop, calls) in enumerate(zip(loops, counts, strict=True)):
            if len(loops) > 1:
                loop(1)  # Brings back the tables that the others pushed out of the cache.
            best[i] = min(best[i], _elapsed(loop, calls) / calls)
        rounds += 1
    return best


def kernel_loop(kernel: LoadedKernel, y: Array, x: Array, params: Sequence[Array], prepared: bool) -> Loop:
    """The arrays are in C's layout. y is not x, so values neither grow nor sink from call to call."""
    pointers = ParamPointers(kernel.signature, params)
    work = kernel.new_work()
    if prepared:
        kernel.entry.prepare(pointers.array, work)
    step = kernel.entry.prepared_step if prepared else kernel.entry.step
    y_start, x_start = from_buffer(y), from_buffer(x)
    # In the split layout the imaginary parts are the second half. Other kernels ignore these pointers.
    y_im, x_im = y_start + y.nbytes // 2, x_start + x.nbytes // 2
    return lambda calls: kernel.repeat(step, y_start, y_im, x_start, x_im, pointers.array, work, calls)


def time_kernel(kernel: LoadedKernel, seconds: float, prepared: bool = False) -> float:
    """The seconds that a call takes, on random data aligned to a cache line."""
    signature = kernel.signature
    generator = np.random.default_rng(0)
    x, *params = (
        aligned_copy(to_c_layout(random_values(operand, generator), operand))
        for operand in (signature.x, *signature.params)
    )
    y = empty_y(signature.y)
    return best_times([kernel_loop(kernel, y, x, params, prepared)], seconds)[0]


def aligned_copy(array: Array) -> Array:
    copy = aligned_empty(array.shape, array.dtype)
    copy[...] = array
    return copy


def duration_text(seconds: float) -> str:
    for unit, scale in (("ns", 1e9), ("us", 1e6), ("ms", 1e3)):
        # From 999.5 on, three digits would print as 1e+03.
        if seconds * scale < 999.5:
            return f"{seconds * scale:.3g} {unit}"
    return f"{seconds:.3g} s"


def _calls_in_a_round(loop: Loop) -> int:
    loop(1)  # The first call pays for page faults.
    calls = 1
    # Grows the count until the time is long enough to scale up to a whole round.
    while (elapsed := _elapsed(loop, calls)) < _ROUND_SECONDS / 4:
        calls *= 4
    return max(1, round(calls * _ROUND_SECONDS / elapsed))


def _elapsed(loop: Loop, calls: int) -> float:
    start = perf_counter()
    loop(calls)
    return perf_counter() - start

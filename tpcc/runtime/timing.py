"""Times calls inside a C loop, so that Python's own time does not count."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from time import perf_counter

import numpy as np

from tpcc.kernel.signature import Operand, Signature
from tpcc.runtime.arrays import Array, aligned_empty, empty_y, random_values, to_c_layout
from tpcc.runtime.entries import BatchLayout, from_buffer
from tpcc.runtime.library import LoadedKernel, ParamPointers

Loop = Callable[[int], object]
"""Calls a kernel the given number of times."""

_ROUND_SECONDS = 0.004
_FEWEST_ROUNDS = 5
# Each loop runs for at least this long in all. So if a caller asks for shorter rounds, it gets more of them.
_LEAST_SECONDS = _FEWEST_ROUNDS * _ROUND_SECONDS
# An operator's inputs are divided by this, if they are too large for it.
_SHRINKING = 1024


def best_times(loops: Sequence[Loop], seconds: float, round_seconds: float = _ROUND_SECONDS) -> list[float]:
    """Each loop's least time for a call, from about `seconds` of rounds for each.

    The loops take turns, so that a spell of noise or a change of clock speed meets them all.
    """
    counts = [_calls_in_a_round(loop, round_seconds) for loop in loops]
    best = [float("inf")] * len(loops)
    deadline = perf_counter() + seconds * len(loops)
    rounds, seconds_each = 0, 0.0
    while rounds < _FEWEST_ROUNDS or seconds_each < _LEAST_SECONDS or perf_counter() < deadline:
        for i, (loop, calls) in enumerate(zip(loops, counts, strict=True)):
            if len(loops) > 1:
                loop(1)  # Brings back the tables that the others pushed out of the cache.
            best[i] = min(best[i], _elapsed(loop, calls) / calls)
        rounds += 1
        # This time is estimated, because the clock would also count the waits for a busy core.
        # A round lasts `round_seconds`, or one call if that is longer.
        seconds_each = rounds * max([round_seconds, *best])
    return best


def kernel_loop(
    kernel: LoadedKernel,
    y: Array,
    x: Array,
    params: Sequence[Array],
    prepared: bool,
    batch: BatchLayout | None = None,
) -> Loop:
    """A loop that calls NAME_batch if `batch` is given, and otherwise the function for one vector.

    `params` ends with the arguments after x, if there are any.
    The arrays are in C's layout. y is not x, so values neither grow nor shrink from call to call.
    """
    entry, pointers = kernel.entry, _pointers_after_x(kernel.signature, params)
    work = kernel.new_work()
    if prepared:
        entry.prepare(pointers.array, work)
    y_start, x_start = from_buffer(y), from_buffer(x)
    # In the split layout the imaginary parts are the second half. Other kernels ignore these pointers.
    data = y_start, y_start + y.nbytes // 2, x_start, x_start + x.nbytes // 2
    if batch:
        strided = entry.prepared_strided if prepared else entry.strided
        return lambda calls: kernel.repeat_strided(strided, *data, pointers.array, work, *batch, calls)
    step = entry.prepared_step if prepared else entry.step
    return lambda calls: kernel.repeat(step, *data, pointers.array, work, calls)


def _pointers_after_x(signature: Signature, arrays: Sequence[Array]) -> ParamPointers:
    return ParamPointers([*signature.params, *signature.other_arguments], arrays)


def timing_arrays(signature: Signature, batch: BatchLayout | None = None) -> list[Array]:
    """y, x, the params and any other arguments, aligned to a cache line. All but y hold random values.

    The steps and strides of `batch` must not be negative.
    """
    generator = np.random.default_rng(0)

    def filled(operand: Operand) -> Array:
        return aligned_copy(to_c_layout(random_values(operand, generator), operand))

    sides = [empty_y(signature.y), *map(filled, signature.arguments)]
    if batch:
        layouts = zip(sides, signature.sides, batch.steps, batch.strides, strict=True)
        sides = [
            _for_batch(array, side, batch.vectors, step, stride) for array, side, step, stride in layouts
        ]
    y, x, *others = sides
    return [y, x, *map(filled, signature.params), *others]


def tame_inputs(kernel: LoadedKernel, arrays: Sequence[Array]) -> None:
    """Changes the `timing_arrays` of an operator, if they make it give NaN, infinities or subnormal numbers.

    Some cores are far slower on those. So a logarithm gets positive inputs, and an exponential small ones.
    """
    y, *inputs = arrays
    if not kernel.signature.is_operator or y.dtype.kind not in "fc":
        return
    floating = [(array, array.copy()) for array in inputs if array.dtype.kind in "fc"]
    # If nothing helps, the last change brings the first values back.
    for change in (np.abs, lambda values: np.abs(values) / _SHRINKING, np.asarray):
        if _gives_normal_numbers(kernel, arrays):
            return
        for array, original in floating:
            array[...] = change(original)


def _gives_normal_numbers(kernel: LoadedKernel, arrays: Sequence[Array]) -> bool:
    signature = kernel.signature
    _, x, *params = arrays
    y, pointers = empty_y(signature.y), _pointers_after_x(signature, params)
    y_start, x_start = from_buffer(y), from_buffer(x)
    kernel.entry.step(y_start, y_start, x_start, x_start, pointers.array, kernel.new_work())
    sizes, limits = np.abs(y.view(y.real.dtype)), np.finfo(y.dtype)
    return bool(np.all((sizes == 0) | ((sizes >= limits.tiny) & (sizes <= limits.max))))


def _for_batch(vector: Array, side: Operand, vectors: int, step: int, stride: int) -> Array:
    """Enough copies of the vector to reach the batch's last element."""
    last = (vectors - 1) * step + (side.elements - 1) * stride
    return aligned_copy(np.broadcast_to(vector, (last // side.elements + 1, *vector.shape)))


def time_kernel(
    kernel: LoadedKernel, seconds: float, prepared: bool = False, batch: BatchLayout | None = None
) -> float:
    """The seconds that a call takes."""
    y, x, *params = arrays = timing_arrays(kernel.signature, batch)
    tame_inputs(kernel, arrays)
    return best_times([kernel_loop(kernel, y, x, params, prepared, batch)], seconds)[0]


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


def _calls_in_a_round(loop: Loop, round_seconds: float) -> int:
    loop(1)  # The first call pays for page faults.
    calls = 1
    # Grows the count until the time is long enough to scale up to a whole round.
    while (elapsed := _elapsed(loop, calls)) < round_seconds / 4:
        calls *= 4
    return max(1, round(calls * round_seconds / elapsed))


def _elapsed(loop: Loop, calls: int) -> float:
    start = perf_counter()
    loop(calls)
    return perf_counter() - start

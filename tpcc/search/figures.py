"""Times the kernels of a sweep, and works out the figures of their rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import gcd, log2, tau
from statistics import median
from time import perf_counter, thread_time
from typing import NamedTuple

import numpy as np

from tpcc.formula import nodes
from tpcc.formula.interpreter import apply, norm
from tpcc.formula.transforms import DFT
from tpcc.ir.batches import Arrangement
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.signature import Signature
from tpcc.runtime.library import LoadedKernel
from tpcc.runtime.timing import Loop, best_times, kernel_loop, tame_inputs, time_kernel, timing_arrays
from tpcc.runtime.toolchains import toolchain_for
from tpcc.search.columns import COLUMNS_SECONDS, ROWS_SECONDS, Row
from tpcc.search.tile_space import timed_layout

_MOST_REPEATS = 7
_FEWEST_REPEATS = 2
_REPEAT_SECONDS = 0.03
_PROBE_SECONDS = 0.05
# Two results within this relative distance are taken to come from the same matrix.
_SAME_MATRIX = 1e-9
_BATCH_FIGURES: dict[str, Arrangement] = {ROWS_SECONDS: "dense", COLUMNS_SECONDS: "columns"}


class Timing(NamedTuple):
    seconds: float
    spread: float
    """How uncertain the time is, as a fraction of it."""

    def after(self, earlier: Timing) -> Timing:
        """This timing, with its spread widened to cover an earlier time of the same kernel."""
        gap = max(self.seconds, earlier.seconds) / min(self.seconds, earlier.seconds) - 1
        return Timing(self.seconds, max(self.spread, gap))


def probed_waiting(signatures: Sequence[Signature]) -> float | None:
    """How busy the machine is, as `_waiting_since` measures it. None if no kernel will run in a server.

    Call this before the server starts, since a waiting server keeps a core busy itself.
    """
    if not any(toolchain_for(each.target, each.ranks) for each in signatures):
        return None
    start, cpu_start = perf_counter(), thread_time()
    while thread_time() < cpu_start + _PROBE_SECONDS:
        pass
    return _waiting_since(start, cpu_start)


def _waiting_since(start: float, cpu_start: float) -> float:
    """The time that this thread has waited for a core, over the time that it has run. Such waiting slows
    every round alike, so the spread of the rounds would not show it."""
    elapsed, cpu_time = perf_counter() - start, thread_time() - cpu_start
    return elapsed / cpu_time - 1 if cpu_time else 0.0


def timings(kernels: Sequence[LoadedKernel], seconds: float, probed: float | None) -> list[Timing]:
    """Times each kernel for about `seconds`, in alternating rounds. `probed` is from `probed_waiting`."""
    loops = [_loop(kernel) for kernel in kernels]
    repeats = min(_MOST_REPEATS, max(_FEWEST_REPEATS, int(seconds / _REPEAT_SECONDS)))
    start, cpu_start = perf_counter(), thread_time()
    measured = [best_times(loops, seconds / repeats) for _ in range(repeats)]
    # A kernel in a server uses no CPU time of this process, so there the earlier probe must serve.
    waiting = _waiting_since(start, cpu_start) if probed is None else probed
    return [
        Timing(min(times), max(median(times) / min(times) - 1, waiting))
        for times in zip(*measured, strict=True)
    ]


def batch_figures(kernel: LoadedKernel, seconds: float) -> Row:
    """The time for each vector of a batch, from about `seconds` in all. Empty if the kernel has no batch."""
    if not kernel.signature.has_batch or kernel.signature.ranks:
        return {}
    row: Row = {}
    for column, arrangement in _BATCH_FIGURES.items():
        layout = timed_layout(kernel.signature, arrangement)
        whole = time_kernel(kernel, seconds / len(_BATCH_FIGURES), batch=layout)
        row[column] = rounded(whole / layout.vectors)
    return row


def _loop(kernel: LoadedKernel) -> Loop:
    y, x, *params = arrays = timing_arrays(kernel.signature)
    tame_inputs(kernel, arrays)
    return kernel_loop(kernel, y, x, params, prepared=False)


@dataclass(frozen=True)
class Operations:
    emitted: int | None
    """None for a family over a range, whose `init` chooses them."""
    of_fft: float | None
    """5 n log2(n), if the matrix is a Fourier transform."""

    def figures(self, timing: Timing) -> Row:
        row: Row = {"seconds": rounded(timing.seconds), "spread": rounded(timing.spread)}
        if self.emitted is not None:
            row["gflops"] = rounded(self.emitted / timing.seconds / 1e9)
        if self.of_fft is not None:
            row["fft_gflops"] = rounded(self.of_fft / timing.seconds / 1e9)
        return row


def rounded(figure: float) -> float:
    return float(f"{figure:.4g}")


def fft_operations(definition: KernelDefinition) -> float | None:
    formula, n = definition.formula, definition.formula.rows
    if definition.is_operator or not definition.dtype.is_complex:
        return None
    is_plain = not (definition.params or definition.stream)
    if isinstance(formula, DFT) or (is_plain and _is_fourier_transform(formula)):
        return 5 * n * log2(n)
    return None


def _is_fourier_transform(formula: nodes.Formula) -> bool:
    """Whether it is c * F(n, k) for some c and k, however it is written."""
    n = formula.rows
    if n != formula.cols or n < 2:
        return False
    with np.errstate(all="ignore"):
        # Column 1 starts with c and c·w^k.
        unit_vector_1 = np.eye(1, n, 1)[0]
        scale, next_entry = apply(formula, unit_vector_1)[:2]
        turns = np.angle(next_entry / scale) / tau
        if not np.isfinite(turns):
            return False
        k = round(n * turns)
        if gcd(k, n) != 1:
            return False
        real, imaginary = np.random.default_rng(0).standard_normal((2, n))
        x = real + 1j * imaginary
        # NumPy's transform is F(n, -1), so row j of F(n, k) is its row -k·j mod n.
        expected = np.fft.fft(x)[-k * np.arange(n) % n]
        return norm(apply(formula, x) / scale - expected) <= _SAME_MATRIX * norm(expected)

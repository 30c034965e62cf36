"""The transforms whose instructions are counted against CMSIS-DSP's, with their data."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

from tpcc.runtime.arrays import Array

SIZES = [2**k for k in range(6, 13)]
CALLER = """
static union { char bytes[KERNEL_WORK_BYTES]; int64_t aligned; } work;
void setup(void) { kernel_init(&work); }
void run(void *y, void *x) { kernel(y, x, &work); }
"""


class Work(NamedTuple):
    core: str
    transform: str
    dtype: str
    scalar: str

    @property
    def is_fixed(self) -> bool:
        return "q" in self.dtype

    def text(self, n: int) -> str:
        return f"{self.transform}({n}){f' / {n}' * self.is_fixed}"


def data(work: Work, n: int) -> tuple[Array, Array]:
    """The scalars of x, whose elements stay within 1, and those of the exact y."""
    full_scale = np.iinfo(work.scalar).max if work.is_fixed else 1
    count = {"F": 2 * n, "RDFT": n, "IRDFT": n + 2}[work.transform]
    x = (np.random.default_rng(0).uniform(-0.7, 0.7, count) * full_scale).astype(work.scalar)
    exact = x.astype(float)
    if work.transform == "IRDFT":
        return x, np.fft.irfft(exact.view(complex))
    y = np.fft.fft(exact.view(complex)) if work.transform == "F" else np.fft.rfft(exact)
    return x, y.view(float) / (n if work.is_fixed else 1)


def error(memory: bytes, exact: Array, work: Work) -> float:
    """The rms of the scalars, in units of the last place, or relative and in ε."""
    gap = float(np.sqrt(np.mean((np.frombuffer(memory, work.scalar)[: len(exact)] - exact) ** 2)))
    return gap if work.is_fixed else gap / float(np.sqrt(np.mean(exact**2)) * np.finfo(work.scalar).eps)


def print_mean(ratios: Sequence[float], remark: str = "") -> None:
    if ratios:
        print(f"\nThe geometric mean{remark} is **{geometric_mean(ratios):.2f}×**.")

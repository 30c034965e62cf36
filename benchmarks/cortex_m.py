"""The dsp32 target against CMSIS-DSP on Cortex-M cores: instructions, flash and error.

Instructions are counted in an emulator, and not timed.
"""

from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

from harness import cmsis, cortex_m
from harness.report import Report, Table
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.runtime.arrays import Array

SIZES = [2**k for k in range(6, 13)]


class Work(NamedTuple):
    core: str
    transform: str
    dtype: str
    scalar: str

    @property
    def is_fixed(self) -> bool:
        return "q" in self.dtype


WORKS = (
    Work("M4F", "F", "complex64", "float32"),
    Work("M4F", "RDFT", "float32", "float32"),
    Work("M4F", "IRDFT", "float32", "float32"),
    Work("M0", "F", "cq15", "int16"),
    Work("M0", "F", "cq31", "int32"),
    Work("M0", "RDFT", "q15", "int16"),
    Work("M0", "RDFT", "q31", "int32"),
)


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


def compare(work: Work, report: Report) -> None:
    columns = (
        "instructions",
        "CMSIS-DSP's",
        "ratio",
        "flash",
        "CMSIS-DSP's",
        "work",
        "stack",
        "error",
        "CMSIS-DSP's",
    )
    table, ratios = Table(f"{work.dtype} on the {work.core}", *columns), []
    for n in (n for n in SIZES if report.wants(f"{work.transform}({n})", work.dtype)):
        text, (x, exact) = f"{work.transform}({n}){f' / {n}' * work.is_fixed}", data(work, n)
        translation = translate(Request(text, Options("dsp32", tables="const"), work.dtype))
        ours = cortex_m.of_kernel(work.core, translation, x.tobytes())
        if (own_error := error(ours.y, exact, work)) > 2:
            raise SystemExit(f"{text} is wrong in {work.dtype}")
        theirs = min(cmsis.builds(work.core, n, work.dtype, x.tobytes(), work.transform == "IRDFT"))
        # Its real transforms have layouts of their own.
        peer_error = f"{error(theirs.x, exact, work):.2f}" if work.transform == "F" else ""
        ratios.append(theirs.instructions / ours.instructions)
        counts = f"{ours.instructions:,}", f"{theirs.instructions:,}", f"{ratios[-1]:.2f}×"
        sizes = ours.flash, theirs.flash, translation.signatures[0].work_bytes, ours.stack
        table.row(f"`{text}`", *counts, *(f"{size:,}" for size in sizes), f"{own_error:.2f}", peer_error)
    if ratios:
        print(f"\nThe geometric mean is **{geometric_mean(ratios):.2f}×**.")


if __name__ == "__main__":
    own = f"{cortex_m.COMPILER} {cortex_m.version()}; tpcc's C has `--tables const` and `-O2`"
    conditions = Report(__doc__, [own, cmsis.description()])
    for each in WORKS:
        compare(each, conditions)
    print()

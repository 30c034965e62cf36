"""NAME_batch: contiguous vectors against I(m) ⊗ A with m fixed, and strided ones against FFTW."""

from functools import cache, partial
from typing import Any

import cffi
import numpy as np

from harness import fftw
from harness.race import Race
from harness.report import Report, SpeedTable
from harness.transform import Axis, Family, Transform
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.runtime.arrays import Array, aligned_empty
from tpcc.runtime.cache import shared_library
from tpcc.runtime.entries import ENTRY_TYPE, ffi, from_buffer
from tpcc.runtime.library import load
from tpcc.runtime.timing import Loop, best_times

CONTIGUOUS = [
    *(
        (f"F({n})", m, d)
        for d in ("complex128", "complex64")
        for n, m in ((3, 4000), (8, 1000), (15, 500), (64, 250), (1024, 16))
    ),
    *((formula, m, "float32") for formula, m in (("DCT(8)", 4000), ("RDFT(32)", 1000), ("RDFT(400)", 100))),
]
# n, count, step and stride, which are the same for x and y.
STRIDED = {
    "rows": [(8, 1000, 11, 1), (30, 500, 32, 1), (64, 250, 72, 1), (640, 100, 648, 1)],
    "columns": [
        (8, 1000, 1, 1000),
        (64, 100, 1, 100),
        (256, 256, 1, 256),
        (480, 640, 1, 640),
        (1024, 1024, 1, 1024),
    ],
    "channels": [(1024, 2, 1, 2), (256, 6, 1, 6)],
}


# Python's call of so many arguments would take as long as a small batch.
REPEAT = """
__attribute__((visibility("default"))) void repeat(void *function, void *y, void *x, void *work, size_t count,
                                                   const ptrdiff_t *d, size_t calls)
{
    while (calls--)
        ((tpcc_runtime_strided)function)(y, 0, x, 0, 0, work, count, d[0], d[1], d[2], d[3], 0);
}
"""


@cache
def repeater() -> Any:
    own = cffi.FFI()
    own.cdef("void repeat(void *, void *, void *, void *, size_t, const ptrdiff_t *, size_t);")
    return own.dlopen(str(shared_library({"repeat.c": f"#include <stddef.h>\n{ENTRY_TYPE}{REPEAT}"})))


def batch_loop(formula: str, dtype: str, y: Array, x: Array, count: int, *distances: int) -> Loop:
    translation = translate(Request(formula, Options(batch=True), dtype))
    (kernel,) = load(translation.signatures, translation.source, translation.header)
    pointers = ffi.cast("void *", kernel.entry.strided), from_buffer(y), from_buffer(x), kernel.new_work()
    return partial(repeater().repeat, *pointers, count, distances)


def contiguous(report: Report) -> None:
    table = SpeedTable("batch", "fixed")
    for formula, count, dtype in CONTIGUOUS:
        if report.wants(formula, "contiguous", dtype):
            race = Race(f"I({count}) ⊗ {formula}", dtype)
            steps = race.y.size // count, race.x.size // count
            race.add_loop("batch", batch_loop(formula, dtype, race.y, race.x, count, *steps, 1, 1))
            race.add_kernel()
            table.row(f"{count} × `{formula}`", dtype, *race.run(report.seconds).values())
    table.summarize()


def strided(report: Report) -> None:
    table = SpeedTable("batch", "FFTW")
    cases = (
        (d, kind, *case) for d in ("complex128", "complex64") for kind in STRIDED for case in STRIDED[kind]
    )
    for dtype, kind, n, count, step, stride in cases:
        if not report.wants(f"F({n})", kind, dtype):
            continue
        places = np.add.outer(step * np.arange(count), stride * np.arange(n))
        y, x = (aligned_empty((int(places.max()) + 1,), np.dtype(dtype)) for _ in range(2))
        transform = Transform(Family.FORWARD, (Axis(n, stride, stride),), (Axis(count, step, step),))
        loops = [
            batch_loop(f"F({n})", dtype, y, x, count, step, step, stride, stride),
            next(fftw.contenders(transform, y, x)).loop,
        ]
        x[:] = np.random.default_rng(0).standard_normal((x.size, 2)) @ [1, 1j]
        for loop in loops:
            y[:] = 0
            loop(1)
            if not np.allclose(y[places], np.fft.fft(x[places]), atol=1e4 * np.finfo(dtype).eps):
                raise SystemExit(f"a wrong result for {count} {kind} of F({n}) in {dtype}")
        table.row(f"{count} {kind} of `F({n})`", dtype, *best_times(loops, report.seconds))
    table.summarize()


if __name__ == "__main__":
    REPORT = Report(__doc__, [fftw.description()])
    contiguous(REPORT)
    strided(REPORT)

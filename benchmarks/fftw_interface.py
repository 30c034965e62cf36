"""The library of `tpcc fftw` against FFTW, through the same calls."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import chain
from math import prod
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from harness import fftw, fftw_layer
from harness.peers import peer_library
from harness.report import Report, SpeedTable
from harness.transform import Axis, Family, Transform, real_type
from tpcc.runtime.arrays import Array
from tpcc.runtime.entries import from_buffer
from tpcc.runtime.timing import Loop, aligned_copy, best_times

SHAPES = [[16], [1024], [8, 8], [64, 64], [480, 640], [1024, 1024], [32, 32, 32], [96, 96, 96]]
KINDS = {"complex": Family.FORWARD, "r2c": Family.FROM_REAL, "REDFT10": Family.TRIGONOMETRIC}
_REDFT10 = 5

_ffi = cffi.FFI()
_ffi.cdef("""
    void *peer_plan(int, int, const int *, int, const int *, const int *, void *, void *,
                    int, double, unsigned);
    void peer_destroy(void *);
    void peer_repeat(void *, void *, const void *, size_t, size_t);
""")


@cache
def layer(prefix: Path, real: str) -> Any:
    """The C that calls FFTW, built on our library instead."""
    letter = "f" if real == "float" else ""
    flags = [f"-DX(name)=fftw{letter}_##name", f"-DREAL={real}", f"-I{prefix}/include"]
    flags += [f"{prefix}/lib/libfftw3{letter}.so", f"-Wl,-rpath,{prefix}/lib"]
    return peer_library(_ffi, Path(fftw.__file__).with_suffix(".c"), flags, "gcc")


def our_loop(library: Any, transform: Transform, y: Array, x: Array) -> Loop:
    rank, source = len(transform.axes), from_buffer(x)
    problem = transform.family, rank, [*chain(*transform.axes)], 0, _ffi.NULL, [_REDFT10] * rank
    plan = _ffi.gc(library.peer_plan(*problem, from_buffer(y), source, 1, -1, 0), library.peer_destroy)
    return lambda calls: library.peer_repeat(plan, source, source, 0, calls)


def times(prefix: Path, family: Family, shape: Sequence[int], real: str, seconds: float) -> list[float]:
    y_shape = [*shape[:-1], shape[-1] // 2 + 1] if family == Family.FROM_REAL else shape
    axes = tuple(Axis(n, prod(shape[i + 1 :]), prod(y_shape[i + 1 :])) for i, n in enumerate(shape))
    transform = Transform(family, axes, kinds=("DCT2",) * len(shape))
    x = aligned_copy(np.zeros(prod(shape) * (2 if family == Family.FORWARD else 1), real))
    y = aligned_copy(np.zeros(prod(y_shape) * (1 if family == Family.TRIGONOMETRIC else 2), real))
    loops = [
        our_loop(layer(prefix, real_type(x)), transform, y, x),
        next(fftw.contenders(transform, y, x)).loop,
    ]
    x[:] = np.random.default_rng(0).standard_normal(x.size)
    results = []
    for loop in loops:
        y[:] = np.nan
        loop(1)
        results.append(y.copy())
    if not np.linalg.norm(results[0] - results[1]) <= 20 * np.finfo(real).eps * np.linalg.norm(y):
        raise SystemExit(f"the two results differ for {shape}")
    return best_times(loops, seconds)


def main() -> None:
    report = Report(__doc__, [fftw.description()], [fftw_layer.OPTIONS])
    report.note(f"`tpcc fftw --target {report.arguments.target}`")
    prefix, table = fftw_layer.installed(report.arguments.target), SpeedTable("tpcc", "FFTW")
    for real in ("float64", "float32"):
        for kind, family in KINDS.items():
            for shape in SHAPES:
                case = f"{kind} {' × '.join(map(str, shape))}"
                if report.wants(case, real):
                    table.row(case, real, *times(prefix, family, shape, real, report.seconds))
    table.summarize()


if __name__ == "__main__":
    main()

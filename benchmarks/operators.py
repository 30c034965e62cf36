"""The cookbook's five operators, against linear kernels with glue, and against NumPy and JAX.

The glue is harness/glue.c. It is built twice: with plain `-O2`, and with `-O3 -march=native -ffast-math` and
libmvec. Of two ways to write the glue, the quicker counts. A ratio is the other's time over tpcc's.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import cffi
import numpy as np
from threadpoolctl import threadpool_limits

import tpcc
from harness import fftw_build
from harness.cookbook_jobs import COOKBOOK, ROWS, Job, jobs
from harness.peers import built_library
from harness.report import Report, Table
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.runtime.arrays import Array, aligned_empty
from tpcc.runtime.entries import from_buffer
from tpcc.runtime.timing import Loop, aligned_copy, best_times, duration_text

GLUE = Path(__file__).parent / "harness" / "glue.c"
MARCH = {"native": "native", "avx2": "haswell"}

_ffi = cffi.FFI()
_ffi.cdef("void job_start(void *second); void job_repeat(void *y, void *first, void *second, size_t calls);")


def check(label: str, found: Any, expected: Array) -> None:
    """This only keeps a wrong result from being timed. A few elements may fall beyond a threshold."""
    found = np.asarray(found).reshape(expected.shape)
    is_near = np.abs(found - expected) <= 1e-3 * np.abs(expected).mean()
    if is_near.mean() < 0.99:
        raise SystemExit(f"{label} gives a wrong result")


def glue_loop(job: Job, folder: Path, flags: Sequence[str], libraries: Sequence[object] = ()) -> Loop:
    """The job in C. `folder` has kernels.h and kernels.o."""
    macros = [f"-D{job.file.upper()}", f"-DKERNEL={job.kernel}", f"-I{folder}"]
    # Compile and link apart: linking with -ffast-math would make the process flush subnormal numbers.
    subprocess.run(["cc", "-c", "-fPIC", *flags, *macros, GLUE, "-o", folder / "glue.o"], check=True)
    objects = [folder / "glue.o", folder / "kernels.o"]
    library = built_library(_ffi, "glue", ["cc", *objects, *libraries, "-lm"], "libmvec")
    expected = job.in_arrays(np, job.first, job.second)
    y = aligned_empty(expected.shape[1:], np.dtype(job.dtype))
    first = aligned_copy(job.first[0])
    second = aligned_copy(job.second[0] if job.takes_second else job.second)
    pointers = [from_buffer(array) for array in (y, first, second)]
    library.job_start(pointers[-1])
    found = []
    for row in range(ROWS):
        first[:] = job.first[row]
        if job.takes_second:
            second[:] = job.second[row]
        library.job_repeat(*pointers, 1)
        found.append(y.copy())
    check(f"{job.file} with {' '.join(flags)}", found, expected)
    return lambda calls: library.job_repeat(*pointers, calls)


def loops_in_c(job: Job, folder: Path, target: str, with_fftw: bool) -> list[tuple[str, Loop]]:
    text = (COOKBOOK / f"{job.file}.tp").read_text("utf-8") + job.linear
    translation = translate(Request(text, Options(target, x_type=job.x_type), job.dtype))
    (folder / "kernels.h").write_text(translation.header)
    (folder / "kernels.c").write_text(translation.source)
    subprocess.run(["cc", "-c", "-fPIC", "-O2", "kernels.c"], cwd=folder, check=True)
    fast = ["-O3", f"-march={MARCH[target]}", "-ffast-math"]
    builds = {"-O2": [["-O2"]], "-O3": [fast, [*fast, "-mprefer-vector-width=512"]]}
    ways = [[], ["-DMEL_KERNEL"]] if job.file == "log_mel" else [[]]
    loops = [("tpcc", glue_loop(job, folder, ["-O2", "-DFUSED"]))]
    for build, choices in builds.items():
        for flags in choices:
            loops += [(f"glue {build}", glue_loop(job, folder, [*flags, *way])) for way in ways]
            if with_fftw and job.has_fourier:
                real, suffix = ("float", "f") if job.dtype == "float32" else ("double", "")
                prefix = fftw_build.installed(real)
                fftw = [*flags, "-DFFTW", f"-I{prefix}/include"]
                archive = prefix / f"lib/libfftw3{suffix}.a"
                loops.append((f"FFTW {build}", glue_loop(job, folder, fftw, [archive])))
    return loops


def loops_in_python(job: Job, target: str) -> list[tuple[str, Loop]]:
    kernel: Any = tpcc.compile(COOKBOOK / f"{job.file}.tp", dtype=job.dtype, target=target, x_type=job.x_type)
    arguments = [job.first, job.second] if job.takes_second else [job.first]
    if job.file in ("log_mel", "gate"):  # A stream takes its blocks as one signal.
        arguments = [job.first.ravel()]
    functions: dict[str, Callable[[], Any]] = {
        "tpcc": partial(kernel, *arguments, **job.params),
        "NumPy": partial(job.in_arrays, np, job.first, job.second),
    }
    if find_spec("jax"):
        import jax

        with jax.enable_x64(job.dtype == "float64"):
            data = jax.numpy.asarray(job.first), jax.numpy.asarray(job.second)
            compiled = jax.jit(partial(job.in_arrays, jax.numpy)).lower(*data).compile()
        functions["JAX"] = lambda: compiled(*data).block_until_ready()
    for label, function in functions.items():
        check(f"{job.file} in {label}", function(), functions["NumPy"]())

    def repeat(function: Callable[[], Any], calls: int) -> None:
        for _ in range(calls):
            function()

    return [(label, partial(repeat, function)) for label, function in functions.items()]


def race(report: Report, peers: Sequence[str], loops_of: Callable[[Job], list[tuple[str, Loop]]]) -> None:
    table = Table("job", "tpcc", *peers)
    ratios = defaultdict(list)
    for name, job in jobs().items():
        if not report.wants(name):
            continue
        labels, loops = zip(*loops_of(job), strict=True)
        best: dict[str, float] = {}
        for label, seconds in zip(labels, best_times(loops, report.seconds), strict=True):
            best[label] = min(seconds, best.get(label, seconds))
        for peer in best:
            ratios[peer].append(best[peer] / best["tpcc"])
        cells = (f"{ratios[peer][-1]:.2f}×" if peer in best else "" for peer in peers)
        table.row(name, duration_text(best["tpcc"]), *cells)
    means = (f"**{geometric_mean(ratios[peer]):.2f}×**" if ratios[peer] else "" for peer in peers)
    table.row("geometric mean", "", *means)


def main() -> None:
    options = argparse.ArgumentParser(add_help=False)
    options.add_argument("--target", choices=MARCH, default="native")
    options.add_argument("--only-glue", action="store_true", help="leave out FFTW, NumPy and JAX")
    report = Report(__doc__, own_options=[options])
    target, only_glue = report.arguments.target, report.arguments.only_glue
    with_fftw = not only_glue and not fftw_build.why_no_source()
    report.note(
        "FFTW is built for this CPU, with PATIENT plans", f"Python takes {ROWS} frames a call, on one core"
    )
    with tempfile.TemporaryDirectory() as folder:
        peers = ["glue -O2", "glue -O3", "FFTW -O2", "FFTW -O3"]
        race(report, peers, lambda job: loops_in_c(job, Path(folder), target, with_fftw))
    if not only_glue:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        with threadpool_limits(1):
            race(report, ["NumPy", "JAX"], lambda job: loops_in_python(job, target))
    print()


if __name__ == "__main__":
    main()

"""tpcc.fft against scipy.fft: whole calls from Python, and lengths that are new."""

import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import numpy as np
import scipy.fft
import scipy.signal

import tpcc.fft
from harness.report import Report, SpeedTable, Table
from tpcc.runtime.timing import best_times, duration_text

SHAPES = [(16,), (64,), (256,), (1000,), (1024,), (4096,), (1000, 256), (400, 500)]
NEW_LENGTHS = 200
PROCESSES = 5
FIRST_CALL = """
import numpy
from time import perf_counter
start = perf_counter()
import tpcc.fft
tpcc.fft.fft(numpy.ones(3001))
print(perf_counter() - start)
"""


def repeated(function: Callable[[Any], Any], x: Any, calls: int) -> None:
    for _ in range(calls):
        function(x)


def seconds_for(function: Callable[[Any], Any], x: Any) -> float:
    start = perf_counter()
    function(x)
    return perf_counter() - start


def warm_calls(report: Report) -> None:
    table, generator = SpeedTable("tpcc", "SciPy"), np.random.default_rng(0)
    for dtype in ("float64", "float32"):
        for name in ("fft", "rfft", "irfft", "dct"):
            for shape in SHAPES:
                # The last shape is an image, and the one before it a batch.
                full_name = name + "n" if shape == SHAPES[-1] else name
                case = f"`{full_name}`, {' × '.join(map(str, shape))}"
                if not report.wants("warm", case, dtype):
                    continue
                x = generator.standard_normal(shape).astype(dtype)
                x = {"fft": x + 1j * x[::-1], "irfft": scipy.fft.rfft(x)}.get(name, x)
                ours, theirs = (getattr(module, full_name) for module in (tpcc.fft, scipy.fft))
                if not np.linalg.norm(ours(x) - theirs(x)) <= 10 * np.finfo(dtype).eps * np.linalg.norm(
                    theirs(x)
                ):
                    raise SystemExit(f"a wrong result for {case} in {dtype}")
                loops = [partial(repeated, function, x) for function in (ours, theirs)]
                table.row(case, dtype, *best_times(loops, report.seconds))
    table.summarize()


def new_lengths() -> None:
    table = Table(
        f"first call at {NEW_LENGTHS} lengths from 2,000 to 9,000", "median", "slowest", "SciPy's median"
    )
    lengths = np.random.default_rng(0).permutation(range(2000, 9000))[:NEW_LENGTHS]
    for name, dtype in [("fft", complex), ("rfft", float), ("dct", float)]:
        ours, theirs = (
            [seconds_for(getattr(module, name), np.ones(n, dtype)) for n in lengths]
            for module in (tpcc.fft, scipy.fft)
        )
        table.row(f"`{name}`", *map(duration_text, [median(ours), max(ours), median(theirs)]))


def recordings() -> None:
    """Each is from 2 to 10 seconds at 44.1 kHz."""
    generator = np.random.default_rng(0)
    signals = [generator.standard_normal(n) for n in generator.integers(2 * 44100, 10 * 44100, 5)]
    times = []
    for backend in (tpcc.scipy_backend, "scipy"):
        with scipy.fft.set_backend(backend, only=True):
            times.append(sum(seconds_for(scipy.signal.hilbert, x) for x in signals))
    SpeedTable("tpcc", "SciPy").row("`hilbert` on five recordings of new lengths", "float64", *times)


def first_call(**variables: str) -> float:
    return float(subprocess.check_output([sys.executable, "-c", FIRST_CALL], env=os.environ | variables))


def main() -> None:
    report = Report(__doc__, [f"SciPy {scipy.__version__}", "The run-time kernels only"])
    tpcc.fft.use_special_kernels(False)
    tpcc.fft.fft([1, 2])
    if report.wants("new lengths"):
        new_lengths()
        recordings()
    table = Table("import and first call, with NumPy imported", "time")
    if report.wants("new process"):
        table.row("in a new process", duration_text(median(first_call() for _ in range(PROCESSES))))
    if report.wants("empty cache"):
        with TemporaryDirectory() as folder:
            table.row("with an empty cache", duration_text(first_call(TPCC_CACHE_DIR=folder)))
    warm_calls(report)


if __name__ == "__main__":
    main()

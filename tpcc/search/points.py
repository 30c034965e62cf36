"""The points of a sweep, and the measurement of one, on this machine or on another."""

from __future__ import annotations

import hashlib
import json
import os
import platform
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from math import log2
from pathlib import Path
from statistics import median

import numpy as np

from tpcc.backends.c.kernel import KernelCode
from tpcc.errors import Error
from tpcc.formula import nodes
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.runtime.arrays import empty_y, random_values, to_c_layout
from tpcc.runtime.c_compiler import CCompiler
from tpcc.runtime.cache import built_library, shared_library
from tpcc.runtime.library import LoadedKernel, load, opened, require_runnable
from tpcc.runtime.timing import aligned_copy, best_times, kernel_loop
from tpcc.runtime.verification import verify
from tpcc.search.tuner import Settings, tune_request
from tpcc.search.workers import Failure, Workers, in_child
from tpcc.version import VERSION

Cell = str | int | float | None
Row = dict[str, Cell]

_REPEATS = 7
_CHECK_SECONDS = 120


@dataclass(frozen=True)
class Point:
    request: Request
    budget: float
    """0 for the default plan."""
    seed: int
    seconds: float
    timeout: float
    folder: Path
    """The caller's current folder."""
    files: Mapping[Path, bytes] | None = None
    """What it reads, by absolute path, for a machine that does not have it."""

    @property
    def identity(self) -> str:
        request = self.request
        settings = [request.options.stored(), request.dtype, sorted(request.defines.items()), self.budget]
        return digest(json.dumps([*settings, request.kernel, request.name, request.prefix]).encode())


def digest(data: bytes) -> str:
    # The letter keeps a spreadsheet from reading 12e34 as a number.
    return "h" + hashlib.sha256(data).hexdigest()[:12]


def failed(cause: str) -> Row:
    return {"status": "failed", "cause": cause}


def measure(point: Point, workers: Workers) -> list[Row]:
    """A row of results for each kernel, or one row with the cause of failure.

    A row is for good, so a fault of the machine raises an Error instead.
    """
    with host_lock():
        (rows,) = workers.run([partial(in_child, partial(_rows, point))], point.timeout + point.budget)
        if isinstance(rows, Failure):
            (fault,) = workers.run([partial(in_child, _build_and_load)], _CHECK_SECONDS)
            if isinstance(fault, Failure):
                raise Error(f"no kernel can be built: {fault.cause}")
    machine: Row = {"cpu": cpu_name(), "host": platform.node()}
    return [row | machine for row in ([failed(rows.cause)] if isinstance(rows, Failure) else rows)]


def measure_for_cluster(version: str, point: Point) -> list[Row]:
    """The task that a Dask worker runs. It raises an exception if this worker is unfit for the point."""
    try:
        if version != VERSION:
            raise Error(f"the release of tpcc is {VERSION}, not {version}")
        CCompiler.find()
        require_runnable(point.request.options.target, point.request.options.ranks)
        with closing(Workers(1, __name__)) as workers:
            return measure(point, workers)
    except (Error, OSError) as problem:
        raise Error(f"on {platform.node()}, {getattr(problem, 'cause', problem)}") from None


def _build_and_load() -> None:
    source = "#include <math.h>\n#include <stdlib.h>\ndouble probe(double x) { return cos(x); }\n"
    files = {"probe.c": source}
    built_library(files)  # The cache may hold it from before the compiler broke.
    opened(shared_library(files))


@contextmanager
def host_lock() -> Iterator[None]:
    """One point at a time on a host, whoever asks. The system frees the lock if its holder is killed."""
    import fcntl

    # Not TMPDIR, which often differs between the workers of one host.
    path = Path("/tmp" if os.access("/tmp", os.W_OK) else tempfile.gettempdir(), "tpcc-timing.lock")
    flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
    try:
        descriptor = os.open(path, flags | os.O_CREAT | os.O_EXCL, 0o444)
        os.fchmod(descriptor, 0o444)
    except FileExistsError:
        descriptor = os.open(path, flags)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def cpu_name() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"^model name\s*: (.*)", info.read_text(), re.MULTILINE) if info.exists() else None
    return found[1] if found else platform.processor() or platform.machine()


def _rows(point: Point) -> list[Row]:
    request = _with_files(point)
    require_runnable(request.options.target, request.options.ranks)
    if point.budget:
        tuning = tune_request(request, Settings(point.budget, point.seed))
        translation = tuning.translation
    else:
        translation = translate(request)
    kernels = load(translation.signatures, translation.source, translation.header)
    return [
        _row(code, kernel, point.seconds) for code, kernel in zip(translation.codes, kernels, strict=True)
    ]


def _with_files(point: Point) -> Request:
    """Lays the files out as they lie on the caller's machine, so that relative names hold."""
    if point.files is None:
        os.chdir(point.folder)
        return point.request
    scratch = Path(tempfile.mkdtemp())  # It is removed with the workers' folder.

    def mirrored(path: Path) -> Path:
        return scratch / os.path.abspath(path).lstrip("/")

    mirrored(point.folder).mkdir(parents=True, exist_ok=True)
    for path, data in point.files.items():
        mirrored(path).parent.mkdir(parents=True, exist_ok=True)
        mirrored(path).write_bytes(data)
    os.chdir(mirrored(point.folder))
    origin = point.request.origin
    return replace(
        point.request, origin=mirrored(point.folder / origin) if isinstance(origin, Path) else origin
    )


def _row(code: KernelCode, kernel: LoadedKernel, seconds: float) -> Row:
    signature, formula = kernel.signature, code.definition.formula
    row: Row = {"kernel": signature.label, "target": signature.target, "dtype": signature.dtype.name}
    row |= {"rows": signature.y.elements, "cols": signature.x.elements, "adds": code.adds, "muls": code.muls}
    try:
        verdict = verify(code, kernel)
    except Error as problem:
        return row | failed(problem.cause)
    if not verdict.passed:
        return row | failed(f"verification failed: {verdict.summary}")
    times = _times(kernel, seconds)
    time = min(times)
    error = verdict.error * signature.dtype.epsilon if verdict.error else 0.0
    figures = {"seconds": time, "spread": median(times) / time - 1, "error": error}
    figures["gflops"] = (code.adds + code.muls) / time / 1e9
    if isinstance(formula, nodes.DFT) and signature.dtype.is_complex:
        figures["fft_gflops"] = 5 * formula.n * log2(formula.n) / time / 1e9
    return row | {name: float(f"{value:.4g}") for name, value in figures.items()} | {"status": "ok"}


def _times(kernel: LoadedKernel, seconds: float) -> list[float]:
    signature, generator = kernel.signature, np.random.default_rng(0)
    operands = signature.x, *signature.params
    x, *params = (aligned_copy(to_c_layout(random_values(each, generator), each)) for each in operands)
    y = empty_y(signature.y)
    loop = kernel_loop(kernel, y, x, params, prepared=False)
    return [best_times([loop], seconds / _REPEATS)[0] for _ in range(_REPEATS)]

"""The points of a sweep, and the measurement of one, on this machine or on another."""

from __future__ import annotations

import json
import os
import platform
import tempfile
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from tpcc.backends.c.kernel import KernelCode
from tpcc.errors import Error
from tpcc.kernel.request import Request
from tpcc.pipeline import Translation, translate
from tpcc.rules.pins import Pins
from tpcc.rules.registry import algorithms, rules_by_name
from tpcc.runtime.c_compiler import CCompiler
from tpcc.runtime.cache import built_library, shared_library
from tpcc.runtime.library import LoadedKernel, load, opened, require_runnable
from tpcc.runtime.verification import verify
from tpcc.search.columns import RULES_USED, Row, digest
from tpcc.search.figures import Operations, batch_figures, fft_operations, probed_waiting, rounded, timings
from tpcc.search.host import host_cells, host_lock
from tpcc.search.kept_code import PLAN_SUFFIX, KeptCode, default_plan, replayed
from tpcc.search.shared_rounds import Entrant, save_code
from tpcc.search.tuner import Settings, tune_request
from tpcc.search.workers import Failure, Workers, in_child
from tpcc.version import VERSION

# After a point fails, the time for a trivial build that shows whether the machine is at fault.
_CHECK_SECONDS = 120


@dataclass(frozen=True)
class Point:
    request: Request
    budget: float
    """The seconds of tuning. 0 for the default plan."""
    seed: int
    seconds: float
    """How long each kernel is timed."""
    timeout: float
    folder: Path
    """The caller's current folder."""
    files: Mapping[Path, bytes] | None = None
    """The files that the point reads, by absolute path, for a machine that does not have them."""
    kept_stem: str | None = None
    """The name of its plan and C without a suffix, if they are to be kept."""

    @property
    def identity(self) -> str:
        """A hash of the settings. A resumed sweep finds the rows of this point by it."""
        request = self.request
        settings = [request.options.stored(), request.dtype, sorted(request.defines.items()), self.budget]
        return digest(json.dumps([*settings, request.kernel, request.name, request.prefix]).encode())


class Measurement(NamedTuple):
    rows: list[Row]
    """One for each kernel, or one with the cause of failure."""
    entrants: tuple[Entrant, ...] = ()
    """The kernels that can be timed again, for as long as their workers last."""
    kept: KeptCode | None = None
    untuned: tuple[str, ...] = ()
    """The kernels for which the budget was too short to compare two plans."""


def failed(cause: str) -> Row:
    return {"status": "failed", "cause": cause}


def measure(point: Point, workers: Workers) -> Measurement:
    """Measures the point. A fault of the point gives a failed row, and a fault of the machine an Error.

    The machine's fault must give no row, since a point with a failed row is not measured again.
    """
    job = partial(_measurement, point, workers.folder / f"{point.identity}.code")
    with host_lock():
        (result,) = workers.run([partial(in_child, job)], point.timeout + point.budget)
        if isinstance(result, Failure):
            (fault,) = workers.run([partial(in_child, _build_and_load)], _CHECK_SECONDS)
            if isinstance(fault, Failure):
                raise Error(f"no kernel can be built: {fault.cause}")
            result = Measurement([failed(result.cause)])
    host = host_cells(point.request.options)
    return result._replace(rows=[row | host for row in result.rows])


def measure_for_cluster(version: str, point: Point) -> Measurement:
    """The task that a Dask worker runs. It raises an exception if this worker is unfit for the point."""
    try:
        if version != VERSION:
            raise Error(f"the release of tpcc is {VERSION}, not {version}")
        CCompiler.find()
        require_runnable(point.request.options.target, point.request.options.ranks)
        with closing(Workers(1, __name__)) as workers:
            return measure(point, workers)._replace(entrants=())
    except (Error, OSError) as problem:
        raise Error(f"on {platform.node()}, {getattr(problem, 'cause', problem)}") from None


def _build_and_load() -> None:
    source = "#include <math.h>\n#include <stdlib.h>\ndouble probe(double x) { return cos(x); }\n"
    files = {"probe.c": source}
    built_library(files)  # Not through the cache, which may hold it from before the compiler broke.
    opened(shared_library(files))  # Tries the cache and the loader too.


def _measurement(point: Point, code_path: Path) -> Measurement:
    request = _with_files(point)
    require_runnable(request.options.target, request.options.ranks)
    translation, kept, untuned = _translated(point, request)
    # How busy the machine is. This must come before `load`, which may start a server that spins.
    waiting = probed_waiting(translation.signatures)
    kernels = load(translation.signatures, translation.source, translation.header)
    save_code(translation, code_path)
    rows, entrants = [], []
    for index, (code, kernel) in enumerate(zip(translation.codes, kernels, strict=True)):
        row = _verified_row(code, kernel) | {RULES_USED: _rules_used(code, request.options.algorithm)}
        if row["status"] == "ok":
            (timing,) = timings([kernel], point.seconds, waiting)
            emitted = None if code.signature.any_size else code.adds + code.muls
            operations = Operations(emitted, fft_operations(code.definition))
            row |= operations.figures(timing) | batch_figures(kernel, point.seconds)
            entrants.append(Entrant(code_path, index, kernel.signature, operations, timing))
        rows.append(row)
    return Measurement(rows, tuple(entrants), kept if point.kept_stem else None, untuned)


def _translated(point: Point, request: Request) -> tuple[Translation, KeptCode | None, tuple[str, ...]]:
    """The last result is `Measurement.untuned`."""
    if point.budget:
        plan_name = (point.kept_stem or "sweep") + PLAN_SUFFIX
        tuning = tune_request(request, Settings(point.budget, point.seed, plan_name=plan_name))
        translation = tuning.translation
        untuned = tuple(each.kernel for each in tuning.outcomes if each.lacked_time)
        return translation, KeptCode(tuning.plan, translation.source, translation.header), untuned
    if point.kept_stem:
        translation, kept = replayed(request, default_plan(request), point.kept_stem)
        return translation, kept, ()
    return translate(request), None, ()


def _with_files(point: Point) -> Request:
    """Enters the point's folder, and returns the request to compile there.

    On another machine, it first lays the files out as on the caller's, so that relative names still work.
    """
    if point.files is None:
        os.chdir(point.folder)
        return point.request
    scratch = Path(tempfile.mkdtemp())  # It is removed with the workers' folder.

    def mirrored(path: Path) -> Path:
        return scratch / os.path.abspath(path).lstrip("/")

    mirrored(point.folder).mkdir(parents=True, exist_ok=True)
    for path, data in point.files.items():
        # A name such as a/../b.tp needs the folder a too.
        for folder in path.parents:
            mirrored(folder).mkdir(parents=True, exist_ok=True)
        mirrored(path).write_bytes(data)
    os.chdir(mirrored(point.folder))
    origin = point.request.origin
    if not isinstance(origin, Path):
        return point.request
    return replace(point.request, origin=mirrored(point.folder / origin))


def _rules_used(code: KernelCode, algorithm: str | None) -> str:
    """The algorithms, written rules and pinned rules in its plan and its codelets, in order of first use."""
    used = []
    for derivation in code.derivations:
        used += [visit.decision.rule for visit in derivation.visits.values() if visit.decision]
        used += [step.rule for step in (*derivation.steps, *derivation.codelet_steps)]
    # The other built-in rules, such as those that arrange loops, would bury these.
    shown_built_ins = {rule.name for rule in algorithms()} | Pins.of(algorithm).allowed
    left_out = rules_by_name().keys() - shown_built_ins
    return " ".join(name for name in dict.fromkeys(used) if name not in left_out)


def _verified_row(code: KernelCode, kernel: LoadedKernel) -> Row:
    signature = kernel.signature
    row: Row = {"kernel": signature.label, "target": signature.target, "dtype": signature.dtype.name}
    row |= {"rows": signature.y.elements, "cols": signature.x.elements}
    if not signature.any_size:
        row |= {"adds": code.adds, "muls": code.muls}
    try:
        verdict = verify(code, kernel)
    except Error as problem:
        return row | failed(problem.cause)
    if not verdict.passed:
        return row | failed(f"verification failed: {verdict.summary}")
    # The verdict's error is in units of ε, and the row's is not.
    error = verdict.error * signature.dtype.arithmetic.epsilon if verdict.error else 0.0
    return row | {"error": rounded(error), "status": "ok"}

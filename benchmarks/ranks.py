"""Transforms in two and three dimensions on two MPI ranks, against FFTW's MPI transforms."""

import hashlib
import os
import subprocess
import tempfile
from itertools import product
from math import prod
from pathlib import Path

from harness import fftw_build
from harness.peers import BUILD, ROOT, cpu_name, package_version
from harness.report import Report, SpeedTable
from tpcc.errors import Error
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.runtime.toolchains import mpi

RANKS = 2
SHAPES = [
    *([n, n] for n in (512, 1000, 1024, 2048, 4096)),
    *([n, n, n] for n in (64, 100, 128, 256)),
]
REALS = {"complex128": "double", "complex64": "float"}
TOOLCHAIN = mpi(RANKS)


def formula(shape: list[int], transposed: bool) -> str:
    """FFTW's transposed result has its first two axes swapped."""
    swap = f"(L({shape[0] * shape[1]}, {shape[1]}) ⊗ I({prod(shape[2:])})) * "
    return f"{swap * transposed}F({shape})"


def fftw_flags(real: str) -> list[str]:
    """The distribution's MPI layer, over an FFTW that is built for this CPU."""
    name = "fftw3f" if real == "float" else "fftw3"
    serial = f"-l{name}" if fftw_build.why_no_source() else f"{fftw_build.installed(real)}/lib/lib{name}.a"
    return [*["-DSINGLE"] * (real == "float"), f"-l:lib{name}_mpi.a", serial, "-lm"]


def race(shape: list[int], transposed: bool, dtype: str, seconds: float) -> tuple[float, float]:
    translation = translate(Request(formula(shape, transposed), Options(ranks=RANKS), dtype))
    flags = fftw_flags(REALS[dtype])
    wisdom = BUILD / "wisdom" / f"mpi-{hashlib.sha256(f'{cpu_name()} {flags}'.encode()).hexdigest()[:12]}"
    wisdom.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.c").write_text(translation.source, encoding="utf-8")
        Path(folder, "kernel.h").write_text(translation.header, encoding="utf-8")
        sources, program = (
            ["-I.", "kernel.c", str(ROOT / "benchmarks/harness/mpi_race.c")],
            Path(folder, "race"),
        )
        try:
            TOOLCHAIN.compiler().build_library(sources, flags, program)
        except Error as problem:
            raise SystemExit(
                f"{problem}\nThis benchmark needs Debian's libfftw3-mpi-dev, or its like."
            ) from None
        command = [*TOOLCHAIN.command(), *map(str, [program, wisdom, seconds, int(transposed), *shape])]
        ours, theirs, error = map(
            float, subprocess.check_output(command, env={**TOOLCHAIN.environment, **os.environ}).split()
        )
    if not error < (1e-6 if dtype == "complex64" else 2e-15):
        raise SystemExit(f"the results for {shape} differ by {error}")
    return ours, theirs


def main() -> None:
    build = "Debian's" if fftw_build.why_no_source() else "built for this CPU"
    layer = f"libfftw3-mpi-dev {package_version('libfftw3-mpi-dev')}"
    peer = f"{layer} over an FFTW that is {build}; out of place, MEASURE"
    report = Report(__doc__, [peer, f"Open MPI {package_version('libopenmpi-dev')}, through shared memory"])
    for transposed in (False, True):
        table = SpeedTable("tpcc", "FFTW")
        for dtype, shape in product(REALS, SHAPES):
            if report.wants(case := f"`F({shape})`" + ", transposed" * transposed, dtype):
                table.row(case, dtype, *race(shape, transposed, dtype, report.seconds))
        table.summarize()


if __name__ == "__main__":
    main()

"""F and IF from 2^6 to 2^13 as two families, against sixteen kernels that are each compiled by themselves."""

import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean
from time import perf_counter

from harness.race import Race
from harness.report import Report, Table
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.runtime.c_compiler import CCompiler
from tpcc.runtime.library import load
from tpcc.runtime.timing import kernel_loop

SIZES = [2**k for k in range(6, 14)]
FAMILIES = f"kernel fft = F(n) for n in {SIZES}; kernel ifft = IF(n) for n in {SIZES}"
SEPARATE = [f"{symbol}({n})" for symbol in ("F", "IF") for n in SIZES]


def generated(text: str, dtype: str) -> tuple[float, int]:
    """The seconds that `tpcc compile` takes, and the bytes of code and constants in the object file."""
    with tempfile.TemporaryDirectory() as folder:
        start = perf_counter()
        subprocess.run(
            [sys.executable, "-m", "tpcc", "compile", "-e", text, "--dtype", dtype], cwd=folder, check=True
        )
        seconds = perf_counter() - start
        CCompiler.find().run(["-O2", "-c", "kernel.c"], Path(folder))
        sizes = subprocess.run(["size", "kernel.o"], cwd=folder, check=True, capture_output=True, text=True)
    return seconds, int(sizes.stdout.splitlines()[1].split()[3])


def speeds(dtype: str, seconds: float) -> list[float]:
    translation, found = translate(Request(FAMILIES, dtype=dtype)), []
    for formula, member in zip(
        SEPARATE, load(translation.signatures, translation.source, translation.header), strict=True
    ):
        race = Race(formula, dtype)
        race.add_loop("member", kernel_loop(member, race.y, race.x, [], prepared=False))
        race.add_kernel()
        in_family, alone = race.run(seconds).values()
        found.append(alone / in_family)
    return found


def main() -> None:
    report = Report(__doc__)
    table = Table(
        "dtype", "code and tables", "of the separate ones'", "generating", "of theirs", "speed", "lowest"
    )
    for dtype in filter(report.wants, ("complex128", "complex64")):
        seconds, size = generated(FAMILIES, dtype)
        their_seconds, their_size = map(
            sum, zip(*(generated(formula, dtype) for formula in SEPARATE), strict=True)
        )
        found = speeds(dtype, report.seconds)
        costs = (
            f"{size / 1000:.0f} kB",
            f"{size / their_size:.2f}",
            f"{seconds:.1f} s",
            f"{seconds / their_seconds:.2f}",
        )
        table.row(dtype, *costs, f"{geometric_mean(found):.2f}×", f"{min(found):.2f}×")
    print()


if __name__ == "__main__":
    main()

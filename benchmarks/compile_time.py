"""The time and the size of compilation, with the start of Python included.

Times are CPU times, the least of several rounds. With --against, each round runs both checkouts in turn.
"""

import argparse
import os
import re
import resource
import subprocess
import tempfile
from pathlib import Path

from harness.checkouts import TPCC, installed
from harness.report import Report, Table
from tpcc.runtime.c_compiler import CCompiler

CHECKOUT = Path(__file__).resolve().parents[1]
FORMULAS = [
    "I(2)",
    "F(1024)",
    "F(2^20)",
    "F(10^6)",
    "F(3^12)",
    "F(48000)",
    "F(1031)",
    "F(10007)",
    "F(1048573)",
    "F(2 * 524287)",
    "RDFT(4096)",
    "RDFT(2^20)",
    "RDFT(3^12)",
    "IRDFT(10^6)",
    "DCT(2^20, 2)",
    "DCT(2^20, 1)",
    "DCT(1048573, 4)",
    "DST(999999, 4)",
    "WHT(2^20)",
    "F(1024) ⊗ F(1024)",
    "F(100) ⊗ F(100) ⊗ F(100)",
    "I(2^14) ⊗ DCT(8) ⊗ DCT(8)",
    "F(2^20) * I(2^20, 4096)",
    "param A[32, 32]; A ⊗ A ⊗ A ⊗ A",
    "param h[100]; Conv(h, 1000)",
]
ASSERT = "assert F(2^20) == (F(2^10) ⊗ I(2^10)) * T(2^20, 2^10) * (I(2^10) ⊗ F(2^10)) * L(2^20, 2^10)"


def cpu_seconds(command: list[str], folder: Path) -> float:
    # The idle threads of NumPy's BLAS would count as work.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return (after.ru_utime - before.ru_utime) + (after.ru_stime - before.ru_stime)


def least_seconds(command: list[str], folders: list[Path], rounds: int) -> list[float]:
    """For each folder."""
    by_round = [[cpu_seconds(command, folder) for folder in folders] for _ in range(rounds)]
    return [min(times) for times in zip(*by_round, strict=True)]


def work_over_x(header: str) -> float:
    """For the default dtypes, whose scalars are doubles."""
    macros = dict(re.findall(r"#define KERNEL_(\w+) (\d+)", header))
    return int(macros["WORK_BYTES"]) / (8 * int(macros["X_SCALARS"]))


def figures_of_c(folder: Path) -> list[str]:
    program, *own_flags = CCompiler.find().command
    building = cpu_seconds([program, "-O2", *own_flags, "-c", "kernel.c"], folder)
    size = (folder / "kernel.c").stat().st_size
    work = work_over_x((folder / "kernel.h").read_text(encoding="utf-8"))
    return [f"{size / 1000:.0f} kB", f"{building:.2f} s", f"{work:.2f}"]


def own_options() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="also time this checkout of tpcc")
    parser.add_argument("--rounds", type=int, default=3, help="how often to run each compile")
    return parser


def main() -> None:
    report = Report(__doc__, own_options=[own_options()])
    other, rounds = report.arguments.against, report.arguments.rounds
    compared = ["the other", "ratio"] if other else []
    table = Table("case", "`tpcc compile`", *compared, "C", "`cc -O2 -c`", "work / x")
    with tempfile.TemporaryDirectory() as scratch:
        own = installed(CHECKOUT, Path(scratch, "own"))
        folders = [own, installed(other, Path(scratch, "other"))] if other else [own]
        for formula in filter(report.wants, FORMULAS):
            times = least_seconds([*TPCC, "compile", "-e", formula], folders, rounds)
            cells = [f"{seconds:.2f} s" for seconds in times]
            if other:
                cells.append(f"{times[0] / times[1]:.2f}")
            table.row(f"`{formula}`", *cells, *figures_of_c(own))
        if report.wants("assert"):
            (checking,) = least_seconds([*TPCC, "check", "-e", ASSERT], [own], rounds)
            print(f"\n`tpcc check` settles an assert of 2^20 points in {checking:.2f} s.")
    print()


if __name__ == "__main__":
    main()

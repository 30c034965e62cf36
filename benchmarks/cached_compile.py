"""tpcc.compile of a request that is in the cache: in a new process that has NumPy, and then again."""

import subprocess
import sys
from statistics import median

from harness.report import Report, Table

CASES = "F(1024)", "F(10007)", "kernel fft = F(n) for n in [2^k for k in 6..13]"
RUNS = 5
SCRIPT = """
import sys, numpy
from time import perf_counter
for _ in range(2):
    start = perf_counter()
    import tpcc
    tpcc.compile(sys.argv[1])
    print(perf_counter() - start)
"""


def times(formula: str) -> list[float]:
    return [*map(float, subprocess.check_output([sys.executable, "-c", SCRIPT, formula]).split())]


def main() -> None:
    report, table = Report(__doc__, [f"The median of {RUNS} processes"]), Table("case", "first", "second")
    for formula in filter(report.wants, CASES):
        _, *runs = (times(formula) for _ in range(RUNS + 1))
        table.row(f"`{formula}`", *(f"{1000 * median(each):.1f} ms" for each in zip(*runs, strict=True)))
    print()


if __name__ == "__main__":
    main()

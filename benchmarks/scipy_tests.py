"""SciPy's own tests of fft and signal through tpcc's backend, against their usual CPU time."""

import os
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import scipy

import tpcc.fft
from harness.report import Report, Table


class TestRun(NamedTuple):
    seconds: float
    calls: str
    outcome: str


def run(package: str, backend: str) -> TestRun:
    """The time includes that of any process that compiles a special kernel."""
    variables = {"BACKEND": backend, "PYTHONPATH": str(Path(__file__).resolve().parent)}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "harness.scipy_plugin", "--pyargs", package]
    before = os.times()
    with TemporaryDirectory() as folder:
        output = subprocess.run(
            command, cwd=folder, env=os.environ | variables, capture_output=True, text=True
        ).stdout
    after = os.times()
    seconds = after.children_user + after.children_system - before.children_user - before.children_system
    print(*re.findall("^(?:FAILED|ERROR) .*\n", output, re.MULTILINE), sep="", end="", file=sys.stderr)
    (calls,) = re.findall("^calls: (.*)", output, re.MULTILINE)
    return TestRun(seconds, calls, output.splitlines()[-1].partition(" in ")[0])


def main() -> None:
    report = Report(__doc__, [f"SciPy {scipy.__version__}", "The run-time kernels are in the cache"])
    for dtype in (np.float32, np.float64):
        tpcc.fft.fft(np.ones(2, dtype))
    table = Table("tests", "usual", "through tpcc", "ratio", "calls", "usual outcome", "outcome")
    for package in filter(report.wants, ["scipy.fft", "scipy.signal"]):
        usual, ours = run(package, "scipy"), run(package, "tpcc")
        times = f"{usual.seconds:.1f} s", f"{ours.seconds:.1f} s", f"{ours.seconds / usual.seconds:.2f}"
        table.row(f"`{package}`", *times, ours.calls, usual.outcome, ours.outcome)
    print()


if __name__ == "__main__":
    main()

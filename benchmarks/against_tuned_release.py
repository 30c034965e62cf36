"""Default plans against those that another checkout of tpcc finds with `tune --budget 25`.

None of these cases is among those that `cost_model.py` fits. The other checkout's C is kept in
build/tuned_release, so a second run only times; delete that folder to tune afresh. Where there are params,
the prepared call is timed.
"""

import argparse
import hashlib
import subprocess
import tempfile
from pathlib import Path

from harness.checkouts import TPCC, installed
from harness.peers import BUILD
from harness.race import Race
from harness.report import Report, SpeedTable
from tpcc.machine.profiles import cpu_named

KEPT = BUILD / "tuned_release"
CASES = [
    ("F(45)", "complex128"),
    ("F(105)", "complex64"),
    ("F(243)", "complex128"),
    ("F(625)", "complex64"),
    ("F(1001)", "complex128"),
    ("F(3375)", "complex64"),
    ("F(11025)", "complex128"),
    ("F(127)", "complex128"),
    ("F(1031)", "complex64"),
    ("F(4099)", "complex128"),
    ("RDFT(400)", "float32"),
    ("RDFT(1000)", "float64"),
    ("RDFT(1125)", "float64"),
    ("RDFT(9600)", "float32"),
    ("RDFT(44100)", "float64"),
    ("IRDFT(512)", "float32"),
    ("IRDFT(4096)", "float64"),
    ("IRDFT(16384)", "float32"),
    ("DCT(32, 2)", "float32"),
    ("DCT(1024, 2)", "float64"),
    ("DCT(4096, 3)", "float32"),
    ("DCT(480, 4)", "float32"),
    ("DST(8192, 2)", "float64"),
    ("I(64) ⊗ F(32)", "complex64"),
    ("I(16) ⊗ F(1024)", "complex128"),
    ("F(256) ⊗ I(64)", "complex64"),
    ("I(40) ⊗ RDFT(256)", "float32"),
    ("F(128) ⊗ F(128)", "complex128"),
    ("I(100) ⊗ DCT(8) ⊗ DCT(8)", "float32"),
    ("param h[4096]; Circulant(h)", "complex128"),
    ("param h[1000]; Circulant(h)", "float64"),
    ("param h[8192]; Circulant(h)", "float32"),
    ("param h[129]; Conv(h, 16384)", "float32"),
    ("param h[24]; Conv(h, 4000)", "float64"),
    ("param h[500]; Conv(h, 2000)", "float64"),
    ("F(256)", "mod:7681"),
    ("F(1024)", "mod:12289"),
    ("F(4096)", "mod:998244353"),
    ("F(65536)", "mod:998244353"),
    ("param h[256]; Circulant(h)", "mod:8380417"),
]


def tuned_source(formula: str, dtype: str, folder: Path, budget: float) -> str:
    """The header and the C as one text."""
    key = hashlib.sha256(f"{formula} {dtype} {budget}".encode()).hexdigest()
    kept = KEPT / f"{key[:12]}.c"
    if not kept.exists():
        tuning = ["tune", "-e", formula, "--dtype", dtype, "--budget", str(budget), "--quiet"]
        subprocess.run([*TPCC, *tuning], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        header, source = ((folder / name).read_text("utf-8") for name in ("kernel.h", "kernel.c"))
        KEPT.mkdir(parents=True, exist_ok=True)
        kept.write_text(source.replace('#include "kernel.h"', header), "utf-8")
    return kept.read_text("utf-8")


def own_options() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="the checkout that tunes")
    parser.add_argument("--budget", type=float, default=25)
    parser.add_argument("--cpu", action="append", default=[], help="also time the plans for this profile")
    return parser


def main() -> None:
    report = Report(__doc__, own_options=[own_options()])
    arguments = report.arguments
    if not arguments.against:
        report.note("Name the other checkout with --against.")
        return
    profiles = ["native", "generic", *arguments.cpu]
    results = []
    with tempfile.TemporaryDirectory() as scratch:
        other = installed(arguments.against, Path(scratch))
        for formula, dtype in CASES:
            if report.wants(formula, dtype):
                race = Race(formula, dtype)
                race.add_source("tuned", tuned_source(formula, dtype, other, arguments.budget), prepared=True)
                for profile in profiles:
                    race.add_kernel(profile, prepared=True, cpu=cpu_named(profile))
                results.append((formula, dtype, race.run(report.seconds)))
    for profile in profiles:
        table = SpeedTable(f"default, `--cpu {profile}`", "tuned")
        for formula, dtype, times in results:
            table.row(f"`{formula}`", dtype, times[profile], times["tuned"])
        table.summarize()


if __name__ == "__main__":
    main()

"""Tuned and default plans against FFTW and MKL.

Tuning and FFTW's planning take most of the time. Their results are kept in build/tuned and build/wisdom, so
a second run only times. Delete build/tuned to tune afresh. With --prepare the script does that slow part
alone, and several such processes share the cases among them. --budget and --jobs go to `tpcc tune`.
"""

import argparse
import sys
from collections.abc import Callable, Mapping
from math import log2
from statistics import geometric_mean

from harness import fftw_effort, mkl
from harness.headline_plot import Times, draw
from harness.peak import vector_peak
from harness.peers import BUILD
from harness.race import Race
from harness.report import Report, SpeedTable, Table
from harness.tuned_plans import claimed, plan_path, tuned
from tpcc.backends.targets import resolve_target
from tpcc.kernels import KernelCode
from tpcc.runtime.timing import duration_text
from tpcc.tune.points import cpu_name

SCALARS = {"complex128": "double", "complex64": "float"}
SMOOTH = [60, 120, 360, 1000, 1920, 6000, 15625, 44100, 48000, 100000]
TRANSFORMS = [(n, dtype) for dtype in SCALARS for n in [*(2**k for k in range(4, 21)), *SMOOTH]]
OTHERS = [
    ("RDFT(4096)", "float64"),
    ("RDFT(48000)", "float32"),
    ("DCT(1024, 2)", "float64"),
    ("param h[4096]; Circulant(h)", "complex128"),
    ("param h[1000]; Circulant(h)", "float64"),
    ("param h[129]; Conv(h, 16384)", "float32"),
    ("param h[40]; Conv(h, 4000)", "float64"),
    ("param A[8, 8]; A ⊗ A ⊗ A ⊗ A", "float64"),
    ("param A[20, 20]; A ⊗ A ⊗ A", "float32"),
    ("param A[6, 10]; param B[10, 6]; param C[12, 7]; A ⊗ B ⊗ C", "float32"),
    ("F(64) ⊗ F(64)", "complex64"),
]
PLOT = BUILD.parent / "docs" / "images" / "speed.png"


def transform(n: int) -> str:
    return f"F(2^{n.bit_length() - 1})" if n.bit_count() == 1 else f"F({n})"


def entered(formula: str, dtype: str, own: argparse.Namespace, peers: bool) -> tuple[Race, KernelCode]:
    """The winner is built and checked again, and none of the search's own figures is used."""
    race = Race(formula, dtype)
    code = race.add_translation("tuned", tuned(formula, dtype, own.budget, own.jobs), prepared=True)
    race.add_kernel("default", prepared=True)
    if peers:
        race.add_loop("MEASURE", fftw_effort.planned(race.y, race.x, patient=False))
        race.add_loop("PATIENT", fftw_effort.planned(race.y, race.x, patient=True))
        if mkl.is_installed():
            race.add_loop("MKL", mkl.planned(race.y, race.x))
            mkl.check_apart()
    return race, code


def prepare(report: Report, own: argparse.Namespace) -> None:
    cases = [(transform(n), dtype, True) for n, dtype in TRANSFORMS] + [(*case, False) for case in OTHERS]
    for formula, dtype, peers in cases:
        path = plan_path(formula, dtype, own.budget)
        with claimed(path) as is_ours:
            is_ready = path.exists() and path.with_suffix(".ready").exists()
            if is_ours and not is_ready and report.wants(formula, dtype):
                entered(formula, dtype, own, peers)
                path.with_suffix(".ready").touch()
                print(f"prepared {formula} in {dtype}", file=sys.stderr)


def best_peer(times: Mapping[str, float]) -> float:
    return min(times[peer] for peer in ("PATIENT", "MKL") if peer in times)


def report_transforms(report: Report, own: argparse.Namespace) -> None:
    cases = [(n, dtype) for n, dtype in TRANSFORMS if report.wants(transform(n), dtype)]
    if not cases:
        return
    peaks = {dtype: vector_peak(scalar) for dtype, scalar in SCALARS.items()}
    measured = " and ".join(f"{peak / 1e9:.1f} Gop/s in {SCALARS[dtype]}" for dtype, peak in peaks.items())
    print(f"- The vector peak of one core, measured with multiply-adds alone: {measured}")
    print("- The share of the peak counts the tuned code's own operations; GFLOP/s counts 5 n log2 n")
    contenders = ["tuned", "default", "MEASURE", "PATIENT", *["MKL"] * mkl.is_installed()]
    table = Table(
        "case", "dtype", *contenders, "against MEASURE", "against the best peer", "GFLOP/s", "of peak"
    )
    results = {}
    for n, dtype in cases:
        race, code = entered(transform(n), dtype, own, peers=True)
        times = results[n, dtype] = race.run(report.seconds)
        ours = times["tuned"]
        speeds = [f"{time / ours:.2f}×" for time in (times["MEASURE"], best_peer(times))]
        rates = f"{5 * n * log2(n) / ours / 1e9:.1f}", f"{(code.adds + code.muls) / ours / peaks[dtype]:.0%}"
        table.row(f"`{race.formula}`", dtype, *(duration_text(times[c]) for c in contenders), *speeds, *rates)
    summarize(results)
    # A part of the cases must not replace the published plot.
    path = PLOT if cases == TRANSFORMS else BUILD / PLOT.name
    draw(results, f"F(n) on one core: {cpu_name()}, {resolve_target('native')}", path)
    print(f"\nThe plot is {path.relative_to(BUILD.parent)}.")


def summarize(results: Times) -> None:
    best = "the faster of PATIENT and MKL" if mkl.is_installed() else "PATIENT"
    comparisons: dict[str, Callable[[Mapping[str, float]], float]] = {
        "tuned against MEASURE": lambda times: times["MEASURE"] / times["tuned"],
        f"tuned against {best}": lambda times: best_peer(times) / times["tuned"],
        "default against MEASURE": lambda times: times["MEASURE"] / times["default"],
        f"default against {best}": lambda times: best_peer(times) / times["default"],
        "tuned against default": lambda times: times["default"] / times["tuned"],
    }
    dtypes = list(dict.fromkeys(dtype for _, dtype in results))
    table = Table("geometric mean of speeds", *dtypes, "all", "lowest")
    for title, speed in comparisons.items():
        speeds = {case: speed(times) for case, times in results.items()}
        means = [geometric_mean(s for (_, own), s in speeds.items() if own == dtype) for dtype in dtypes]
        n, dtype = min(speeds, key=speeds.__getitem__)
        overall = f"**{geometric_mean(speeds.values()):.2f}×**"
        lowest = f"{speeds[n, dtype]:.2f}× at `{transform(n)}`, {dtype}"
        table.row(title, *(f"{mean:.2f}×" for mean in means), overall, lowest)
    losses = []
    for (n, dtype), times in results.items():
        peer = min((name for name in times if name not in ("tuned", "default")), key=times.__getitem__)
        if times[peer] < times["tuned"]:
            losses.append(f"`{transform(n)}` in {dtype} ({peer}, {times['tuned'] / times[peer]:.2f}×)")
    print(f"\nA peer is faster than the tuned plan at: {', '.join(losses) or 'no size'}.")


def report_gains(report: Report, own: argparse.Namespace) -> None:
    table = SpeedTable("tuned", "default")
    for formula, dtype in OTHERS:
        if report.wants(formula, dtype):
            times = entered(formula, dtype, own, peers=False)[0].run(report.seconds)
            table.row(f"`{formula}`", dtype, times["tuned"], times["default"])
    table.summarize()


def main() -> None:
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--prepare", action="store_true")
    parser.add_argument("--budget", type=float, default=20)
    parser.add_argument("--jobs", type=int)
    own, sys.argv[1:] = parser.parse_known_args()
    tuning = f"Tuned with `--budget {own.budget:g}`; where there are params, the prepared call is timed"
    report = Report(__doc__, [fftw_effort.description(), mkl.description(), tuning])
    if own.prepare:
        prepare(report, own)
    else:
        report_transforms(report, own)
        report_gains(report, own)


if __name__ == "__main__":
    main()

"""Families over a range against FFTW and against kernels of a fixed size, at sixty random sizes."""

import argparse
import math
import random
from statistics import geometric_mean

from harness import fftw
from harness.peers import Width
from harness.race import Race
from harness.report import Report, SpeedTable, Table
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.runtime.library import LoadedKernel, load
from tpcc.runtime.range_members import at_size
from tpcc.runtime.timing import best_times, duration_text, kernel_loop

SHORTEST, LONGEST = 16, 1 << 20
EACH_KIND = 20
FAMILIES = [("F", "complex64"), ("F", "complex128"), ("RDFT", "float32"), ("RDFT", "float64")]


def drawn_sizes(seed: int) -> dict[str, list[int]]:
    """The logarithms of the sizes are spread evenly. A smooth size has no prime factor above 7."""
    generator = random.Random(seed)
    smooth = [1]
    for prime in (2, 3, 5, 7):
        smooth = [n * prime**k for n in smooth for k in range(21) if n * prime**k <= LONGEST]
    powers = [n for n in smooth if n.bit_count() == 1 and n >= SHORTEST]
    others = [n for n in smooth if n.bit_count() > 1 and n >= SHORTEST]

    def any_size() -> int:
        return round(math.exp(generator.uniform(math.log(SHORTEST), math.log(LONGEST))))

    def nearest_smooth(n: int) -> int:
        return min(others, key=lambda other: abs(other - n))

    return {
        "power of two": sorted(generator.choices(powers, k=EACH_KIND)),
        "smooth": sorted(nearest_smooth(any_size()) for _ in range(EACH_KIND)),
        "anything": sorted(any_size() for _ in range(EACH_KIND)),
    }


def loaded_family(transform: str, dtype: str) -> LoadedKernel:
    text = f"kernel k = {transform}(n) for n in 1..{LONGEST}"
    translation = translate(Request(text, Options(Width.target), dtype))
    return load(translation.signatures, translation.source, translation.header)[0]


def timed(race: Race, member: LoadedKernel, with_fixed: bool, seconds: float) -> dict[str, float]:
    race.add_loop("FFTW", fftw.measured(race.transform, race.y, race.x))
    race.add_loop("range", kernel_loop(member, race.y, race.x, [], prepared=False))
    if with_fixed:
        race.add_kernel("fixed", target=Width.target)
    times = race.run(seconds)
    work = member.new_work()

    def initializing(calls: int) -> None:
        for _ in range(calls):
            member.entry.init(work)

    assert member.signature.member
    with fftw.estimating(member.signature.member, race.y, race.x) as estimating:
        times["init"], times["ESTIMATE"] = best_times([initializing, estimating], seconds / 4)
    return times


def summary_row(table: Table, label: str, cases: list[tuple[str, dict[str, float]]]) -> None:
    cells = []
    for ours, theirs in (("range", "FFTW"), ("range", "fixed"), ("init", "ESTIMATE")):
        ratios = [(times[theirs] / times[ours], case) for case, times in cases if theirs in times]
        if not ratios:
            cells.append("not run")
            continue
        lowest, case = min(ratios)
        cells.append(
            f"**{geometric_mean(ratio for ratio, _ in ratios):.2f}×**, lowest {lowest:.2f}× at {case}"
        )
    table.row(label, *cells)


def main() -> None:
    own = argparse.ArgumentParser(add_help=False)
    own.add_argument("--target", default="native", choices=["native", "avx2"], help="of tpcc and of FFTW")
    own.add_argument("--seed", type=int, default=0, help="of the sizes")
    own.add_argument("--no-fixed", action="store_true", help="leave out the kernels of a fixed size")
    report = Report(__doc__, own_options=[own])
    Width.target = report.arguments.target
    report.note(fftw.description(is_patient=False), "`init` reuses its work area, as FFTW reuses its heap")
    table = SpeedTable("range", "FFTW", "fixed size", "`init`", "ESTIMATE")
    groups: dict[str, list[tuple[str, dict[str, float]]]] = {}
    for transform, dtype in FAMILIES:
        family = loaded_family(transform, dtype)
        known: dict[int, dict[str, float]] = {}
        for kind, sizes in drawn_sizes(report.arguments.seed).items():
            for n in sizes:
                formula = f"{transform}({n})"
                if not report.wants(formula, dtype, kind):
                    continue
                if n not in known:
                    race, with_fixed = Race(formula, dtype), not report.arguments.no_fixed
                    known[n] = timed(race, at_size(family, n), with_fixed, report.seconds)
                times = known[n]
                others = (
                    duration_text(times[key]) if key in times else "" for key in ("fixed", "init", "ESTIMATE")
                )
                table.row(f"`{formula}`", dtype, times["range"], times["FFTW"], *others)
                for label in (f"`{transform}`, {dtype}", kind, "all"):
                    groups.setdefault(label, []).append((f"`{formula}`, {dtype}", times))
    summary = Table("cases", "speed over FFTW's", "over the fixed size's", "`init` over ESTIMATE")
    for label in sorted(groups):
        summary_row(summary, label, groups[label])
    print()


if __name__ == "__main__":
    main()

"""Races between tpcc's default plans, or any C, and FFTW."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from harness import fftw
from harness.race import Race
from harness.report import Report, SpeedTable


def report_cases(title: str | None, cases: Iterable[tuple[str, str]]) -> None:
    """Each case is a formula and a dtype."""
    report = Report(title, [fftw.description()])
    table = SpeedTable("tpcc", "FFTW")
    for formula, dtype in cases:
        if report.wants(formula, dtype):
            race = Race(formula, dtype)
            race.add_kernel()
            race.add_fftw()
            if "IRDFT" in formula:  # FFTW's best plans for it destroy their input.
                race.add_fftw("FFTW on a copy", copy_x=True)
            ours, *theirs = race.run(report.seconds).values()
            table.row(f"`{formula}`", dtype, ours, min(theirs))
    table.summarize()


def speeds(
    formula: str, dtype: str, sources: Mapping[str, str], name: str = "kernel", seconds: float = 0.25
) -> dict[str, float]:
    """Each C source's speed as a multiple of FFTW's. `name` is the kernel's name in the sources."""
    race = Race(formula, dtype)
    for label, source in sources.items():
        race.add_source(label, source, name)
    race.add_fftw()
    times = race.run(seconds)
    return {label: times["FFTW"] / times[label] for label in sources}

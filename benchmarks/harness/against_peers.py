"""Races between tpcc's default plans and the fastest of FFTW, IPP and MKL."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from harness import fftw, ipp, mkl
from harness.peers import Width
from harness.race import Race
from harness.report import Report, SpeedTable
from tpcc.runtime.timing import duration_text

PEERS = ("FFTW", "IPP", "MKL")
COMPLEX_POWERS = [(f"F(2^{k})", dtype) for dtype in ("complex128", "complex64") for k in range(4, 21)]
REAL_POWERS = [(f"RDFT({2**k})", dtype) for dtype in ("float64", "float32") for k in range(5, 17)]


class Result(NamedTuple):
    formula: str
    dtype: str
    points: int
    peer: str
    """The fastest."""
    speed: float
    """Its time over tpcc's."""


def has_every_peer() -> bool:
    return fftw.is_built_here() and ipp.is_installed() and mkl.is_installed()


def compare(report: Report, *groups: Iterable[tuple[str, str]]) -> list[Result]:
    """Prints a table with its means and losses for each group of cases. A case is a formula and a dtype."""
    report.note(fftw.description(), ipp.description(), *[mkl.description()] * (Width.target == "native"))
    return [result for cases in groups for result in _compare(report, cases)]


def _compare(report: Report, cases: Iterable[tuple[str, str]]) -> list[Result]:
    table = SpeedTable("tpcc", "fastest peer", "which", *PEERS)
    results = []
    for formula, dtype in cases:
        if not report.wants(formula, dtype):
            continue
        race = Race(formula, dtype)
        race.add_kernel(target=Width.target)
        race.add_peers()
        times = race.run(report.seconds)
        ours = times.pop("tpcc")
        best: dict[str, str] = {}
        for label in sorted(times, key=times.__getitem__):
            best.setdefault(label.split()[0], label)
        cells = {
            peer: f"{duration_text(times[label])},{label.removeprefix(peer)}" for peer, label in best.items()
        }
        fastest = next(iter(best))
        theirs = times[best[fastest]]
        table.row(f"`{formula}`", dtype, ours, theirs, fastest, *(cells.get(peer, "none") for peer in PEERS))
        results.append(Result(formula, dtype, race.transform.points, fastest, theirs / ours))
    table.summarize()
    if results:
        slower = sorted((result for result in results if result.speed < 1), key=lambda result: result.speed)
        losses = [f"`{r.formula}` in {r.dtype} ({r.speed:.2f}×, {r.peer})" for r in slower]
        print(f"Losses: {', '.join(losses) or 'none'}.")
    return results

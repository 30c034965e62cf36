"""What `tune` and `sweep` say of their results. The times and the builds are made up where they matter."""

import csv
from contextlib import nullcontext
from pathlib import Path

import pytest

import tpcc
from tpcc.plan.by_site import SitePlan
from tpcc.plan.plan import Plan
from tpcc.search import search, trials, verdicts
from tpcc.search.agenda import Agenda, Candidate
from tpcc.search.moves import Move
from tpcc.search.verdicts import _LARGE_SPREAD, winner_lines
from tpcc.search.workers import OUT_OF_TIME, Failure

RULES = """
rule coprime: F(n) = inverse(CRT([2, 3])) * (F(2) ⊗ F(3)) * Perm([0, 2, 4, 3, 5, 1]) if n == 6
rule ct: F(n) = (F(2) ⊗ I(n/2)) * T(n, n/2) * (I(2) ⊗ F(n/2)) * L(n, 2) if n == 4 or n == 8
kernel fft = F(8)
"""


class Bench:
    """Stands in for the workers and the clock. A build takes 4 s, and every plan 1 µs."""

    count = 1

    def __init__(self, other):
        self.now, self._other = 0, other

    def built(self):
        return trials.Built(SitePlan(), Plan(), 1, (), None, None, 0, 4)

    def run(self, jobs, patience, deadline, lead=0):
        if jobs[0].func is trials.race:
            return [[[1e-6]] * len(jobs[0].args[1])]
        is_default = self.now == 0
        self.now += 4
        return [self.built() if is_default else self._other(self) for _ in jobs]


def interrupt(_):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("budget", "other", "summary"),
    [
        (7, Bench.built, "as there was no time to compare it (1 timed); a build takes 4.0 s, so give a"),
        (99, lambda _: OUT_OF_TIME, "as there was no time to compare it (1 timed)"),
        (99, lambda _: trials.Duplicate(), "as no other was timed (1 timed); nothing was left to try"),
        (99, lambda _: Failure("wrong"), "no other was timed (1 timed, 1 rejected); nothing was left to try"),
        (99, interrupt, "as no other was timed (1 timed); the search was interrupted"),
        (10, Bench.built, "is the fastest, at 1 us (2 timed); the budget left no time for more"),
        (99, Bench.built, "is the fastest, at 1 us (2 timed); nothing was left to try"),
    ],
)
def test_a_search_says_why_it_ended(budget, other, summary, monkeypatch):
    bench = Bench(other)
    monkeypatch.setattr(search, "monotonic", lambda: bench.now)
    default = Candidate(SitePlan(), Plan(), 1, [Move("layout", "planes")], ratios=[1.0])
    running = search.Search("k", None, Agenda(default, 0, {}), bench, lambda _: None)
    with pytest.raises(KeyboardInterrupt) if other is interrupt else nullcontext():
        running.run(budget, [], spares_a_build=False)
    assert summary in running.outcome.summary
    assert ("fastest" in running.outcome.summary) == (running.outcome.timed > 1)


def test_a_sweep_warns_of_a_budget_that_compared_nothing():
    with pytest.warns(RuntimeWarning, match="has the default plan, as 0.001 s left no time"):
        tpcc.sweep("F(2)", target="scalar", budget=0.001, seconds=0)


def row(size, radix, microseconds, spread=0.01, **cells):
    known = {"kernel": "k", "N": size, "rows": size, "radix": radix, "algorithm": None, "status": "ok"}
    return known | {"seconds": microseconds * 1e-6, "spread": spread} | cells


def test_each_size_has_its_winner():
    rows = [row(8, None, 2), row(8, 4, 1, **{"c-file": "'=kept/a.c", "rules-used": "a b"})]
    rows += [row(16, None, 3), row(16, 2, 5), row(16, 4, 4, spread=0.4)]
    rows += [row(32, None, 9), row(32, 4, 0, status="failed")]
    assert winner_lines(rows, ["N", "radix"]) == [
        "k N=8: radix=4 is the fastest, at 1 us; uses a, b",
        "  its C is =kept/a.c",
        "k N=16: radix=default is the fastest, at 3 us",
        "  too close to call against radix=4",
        "k N=32 radix=default: the only setting that was timed, at 9 us",
    ]


def test_many_close_rivals_are_counted():
    rows = [row(8, radix, 1 + radix / 100, spread=0.1) for radix in range(2, 7)]
    assert winner_lines(rows, ["radix"])[1] == "  too close to call against 4 of the others"


@pytest.mark.parametrize("column", ["kernel", "rows", "dtype", "x-type", "cpu", "c-compiler"])
def test_rows_that_do_not_compare_have_no_winner(column):
    assert not winner_lines([row(8, 2, 1), row(8, 4, 2) | {column: "other"}], ["radix"])


def test_a_sweep_names_its_winner_its_rules_and_its_noise(cli, monkeypatch):
    def stored():
        with open("f.sweep.csv", newline="") as file:
            return list(csv.DictReader(file))

    def store(rows):
        with open("f.sweep.csv", "w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)

    Path("f.tp").write_text(RULES)
    command = "sweep", "f.tp", "--target", "scalar", "--seconds", 0, "--keep", "kept", "--algorithm"
    assert "; uses ct\n" in cli(*command, "coprime+ct,stockham").err
    either, pinned = stored()
    assert either["rules-used"] == "ct" and pinned["rules-used"].split()[0] == "stockham"

    # As a release without that column would have written it.
    del either["rules-used"], pinned["rules-used"]
    monkeypatch.setattr(verdicts, "_LARGE_SPREAD", _LARGE_SPREAD)
    for spread, warnings in [(0.1, 0), (0.6, 1)]:
        store([either | {"seconds": 1e-6, "spread": spread}, pinned | {"seconds": 2e-6, "spread": 0}])
        result = cli(*command, "coprime+ct,stockham", "-q")
        assert result.out.splitlines()[:2] == [
            "fft: algorithm=coprime+ct is the fastest, at 1 us",
            f"  its C is {either['c-file']}",
        ]
        assert result.err.count("over 20% for 1 of 2 times, and up to 60%") == warnings
    cli(*command, "ct")
    assert [each["rules-used"] for each in stored()] == ["", "", "ct"]

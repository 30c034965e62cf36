import csv
import os
import shlex
import sys
import threading
import time
from pathlib import Path

import pytest

import tpcc
from tpcc.backends.isa.targets import runs_here
from tpcc.cli.sweep import split_values
from tpcc.runtime.c_compiler import CCompiler
from tpcc.search import sweeper
from tpcc.search.columns import cell_text
from tpcc.search.host import host_lock
from tpcc.search.plot.chart import chart_of
from tpcc.search.plot.options import PlotOptions
from tpcc.search.plot.samples import settings_among

QUICK = "--target", "scalar", "--seconds", 0


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def wait_until(condition):
    for _ in range(6000):
        if found := condition():
            return found
        time.sleep(0.05)
    pytest.fail("what the test waits for never happened")


def test_every_combination_gets_a_row(cli):
    lists = "-D", "N=5,8", "--algorithm", "default,rader", "--dtype", "complex64"
    cli("sweep", "-e", "F(N)", *lists, *QUICK, "-o", "r.csv")
    rows = rows_of("r.csv")
    assert [(row["N"], row["algorithm"], row["status"]) for row in rows] == [
        ("5", "", "ok"),
        ("5", "rader", "ok"),
        ("8", "", "ok"),
        ("8", "rader", "failed"),
    ]
    assert "applies nowhere" in rows[3]["cause"] and not rows[3]["seconds"]
    row = rows[2]
    assert (row["target"], row["dtype"], row["adds"], row["muls"]) == ("scalar", "complex64", "52", "4")
    assert float(row["gflops"]) == pytest.approx(56 / float(row["seconds"]) / 1e9, rel=2e-3)
    assert 0 < float(row["error"]) < 3e-7 and float(row["spread"]) >= 0 and row["cpu"]

    pytest.importorskip("matplotlib")
    before = Path("r.csv").read_bytes()
    cli("sweep", "-e", "F(N)", *lists, *QUICK, "-o", "r.csv", "--plot", "r.png")
    assert Path("r.png").read_bytes().startswith(b"\x89PNG") and Path("r.csv").read_bytes() == before


def test_a_killed_sweep_goes_on(cli, start):
    Path("f.tp").write_text("kernel a = F(N); kernel b = WHT(N)")
    arguments = "sweep", "f.tp", "-D", "N=2,4,8", *QUICK, "-o", "r.csv"
    process = start("tpcc", *arguments)
    assert process.stderr.readline().startswith("[1/3]")
    process.kill()
    process.wait()
    kept = b"".join(Path("r.csv").read_bytes().splitlines(keepends=True)[:3])
    cli(*arguments)
    whole = Path("r.csv").read_bytes()
    assert whole.startswith(kept)
    # As if the kill had come in the middle of the last point's second row.
    Path("r.csv").write_bytes(whole[:-20])
    assert "2 of 3 points" in cli(*arguments).err
    assert [(row["N"], row["kernel"]) for row in rows_of("r.csv")] == [(n, k) for n in "248" for k in "ab"]

    Path("f.tp").write_text("kernel a = F(N); kernel b = DCT(N)")
    assert "another formula" in cli(*arguments, status=1).err


@pytest.mark.parametrize(
    ("arguments", "status", "complaint"),
    [
        (["-D", "N=4", "-o", "other.csv"], 1, "columns"),
        (["-D", "N=4", "-o", "f.tp"], 1, "overwrite"),
        (["-D", "N=4", "-D", "M=1,2"], 1, "M"),
        (["-D", "N=4,,8"], 2, "empty"),
        (["-D", "N=4", "--target", "scalar,avx3"], 2, "avx3"),
        (["-D", "N=4", "--plot", "out.gif"], 1, ".png"),
        (["-D", "N=0,-1"], 1, "every point failed"),
    ],
)
def test_refusals(cli, arguments, status, complaint):
    Path("f.tp").write_text("F(N)")
    Path("other.csv").write_text("mine,1")
    assert complaint in cli("sweep", "f.tp", *arguments, status=status).err
    assert (Path("f.tp").read_text(), Path("other.csv").read_text()) == ("F(N)", "mine,1")


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+2", "@SUM(A1)", "\t=A1", "\r\n =A1", "＝A1", '"=A1'])
def test_no_cell_is_a_formula(text):
    assert cell_text(text).startswith("'") and cell_text(text).isprintable()
    assert cell_text(f"a;{text}").startswith("a;'")


def test_numbers_stay_numbers():
    assert [cell_text(value) for value in (-1, "-2.5", 1e-9, None, "a-b")] == [
        "-1",
        "-2.5",
        "1e-09",
        "",
        "a-b",
    ]


def test_values_may_hold_commas():
    assert split_values('[1, 2], w(8, 3),load("a,b.csv")') == ["[1, 2]", "w(8, 3)", 'load("a,b.csv")']


def test_from_python(tmp_path):
    defines = {"radix": [4, "-2+4", 0]}
    rows = tpcc.sweep("F(radix)", defines=defines, target="scalar", seconds=0, output=tmp_path / "r.csv")
    assert [(row["D:radix"], row["rows"], row["status"]) for row in rows] == [
        ("4", 4, "ok"),
        ("'-2+4", 2, "ok"),
        ("0", None, "failed"),
    ]
    assert tpcc.sweep("F(radix)", defines=defines, target=["scalar"], output=tmp_path / "r.csv") == rows
    chart = chart_of(rows, settings_among(rows[0], ["D:radix"]), ["D:radix"], PlotOptions())
    assert [(mark.color, mark.position) for mark in chart.marks] == [((), 4), ((), 2), ((), None)]


def test_as_written_is_a_setting(cli):
    text = "(F(2) ⊗ I(2)) * (I(2) ⊗ F(2))"
    command = "sweep", "-e", text, *QUICK, "-o", "r.csv"
    cli(*command)
    assert "as-written" not in rows_of("r.csv")[0]
    cli(*command, "--as-written", "--keep", "kept")
    assert "1 of 1 points" in cli(*command).err
    plain, written = tpcc.sweep(text, target="scalar", as_written=[False, True], output="r.csv")
    assert [row["as-written"] for row in rows_of("r.csv")] == ["no", "yes"] and plain["point"] != written[
        "point"
    ]
    assert "--as-written" in Path(written["c-file"]).read_text()


def test_a_point_that_takes_too_long_is_a_row():
    (row,) = tpcc.sweep("F(4)", target="scalar", seconds=1000, timeout=0.1)
    assert (row["status"], row["cause"]) == ("failed", "it took too long")


@pytest.mark.full
def test_tuned_and_not():
    rows = tpcc.sweep("F(48)", target="scalar", budget=[0, 4], seconds=0)
    assert [(row["tuned"], row["budget"], row["status"]) for row in rows] == [
        ("no", 0, "ok"),
        ("yes", 4, "ok"),
    ]


def test_a_broken_compiler_gives_no_rows(cli, monkeypatch):
    monkeypatch.setenv("CC", "cc --no-such-flag")
    assert "no kernel can be built" in cli("sweep", "-e", "F(2)", *QUICK, "-o", "r.csv", status=1).err
    assert not rows_of("r.csv")


def test_the_host_lock_admits_one_thread():
    inside, counts = [], []

    def hold():
        with host_lock():
            inside.append(1)
            time.sleep(0.01)
            counts.append(len(inside))
            inside.pop()

    threads = [threading.Thread(target=hold) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert counts == [1] * 4


def test_the_scheduler_needs_dask(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "needs Dask" in cli("sweep", "-e", "F(4)", "--scheduler", "unused", status=1).err


# Logs each build with its worker's name. The second one never ends, so its worker is killed in mid-point.
LOGGING_COMPILER = """
import os, pathlib, subprocess, sys, time
log = pathlib.Path(sys.argv[1])
def note(event):
    with log.open("a") as file:
        file.write(f"{event} {os.environ['WORKER']}\\n")
if "kernels.c" not in sys.argv:
    os.execv(sys.argv[2], sys.argv[2:])
is_second = len(log.read_text().splitlines()) == 2
note("start")
time.sleep(600 * is_second)
status = subprocess.call(sys.argv[2:])
note("end")
sys.exit(status)
"""


class Cluster:
    def __init__(self, start, folder):
        self._distributed = pytest.importorskip("distributed")
        self._card = folder / "scheduler.json"
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        quiet = {"DASK_LOGGING__DISTRIBUTED": "error", "TMPDIR": str(folder)}
        self._start = lambda *words, **settings: start(
            "dask", *words, *local, "--scheduler-file", self._card, cwd=folder, **quiet, **settings
        )
        self.scheduler = self._start("scheduler", "--port", 0)

    def add_worker(self, **environment):
        return self._start("worker", "--no-nanny", "--nthreads", 2, **environment)

    def address(self, workers):
        """Once it has that many."""
        card = os.fspath(self._card)
        with self._distributed.Client(scheduler_file=card, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
            return client.scheduler.address


@pytest.mark.full
def test_a_cluster_outlives_a_worker(tmp_path, start):
    home, away, log = tmp_path / "home", tmp_path / "away", tmp_path / "log"
    home.mkdir(), away.mkdir(), log.touch()
    (home / "f.tp").write_text('Conv(load("taps.csv"), N)')
    (home / "taps.csv").write_text("1, 2, 3")
    (away / "cc.py").write_text(LOGGING_COMPILER)
    compiler = shlex.join([sys.executable, "-S", str(away / "cc.py"), str(log), *CCompiler.find().command])

    cluster = Cluster(start, away)
    workers = {name: cluster.add_worker(CC=compiler, WORKER=name) for name in "ab"}
    address = cluster.address(workers=2)

    arguments = "f.tp", "-D", "N=2,3,4,5", *QUICK, "--scheduler", address, "-o", "r.csv"
    sweep = start("tpcc", "sweep", *arguments, cwd=home, CC="no-such-compiler")
    wait_until(lambda: len(log.read_text().splitlines()) == 3)
    # From here on, the workers can only know the input from what they were sent.
    (home / "f.tp").unlink(), (home / "taps.csv").unlink()
    victim = log.read_text().split()[-1]
    workers[victim].kill()
    assert sweep.wait(300) == 0, sweep.stderr.read()
    assert sweep.stderr.read().count("has died") == 1
    rows = rows_of(home / "r.csv")
    assert sorted((row["N"], row["rows"], row["status"]) for row in rows) == [
        (str(n), str(n + 2), "ok") for n in (2, 3, 4, 5)
    ]
    events = [line.split() for line in log.read_text().splitlines()]
    del events[2]
    assert [event for event, _ in events] == ["start", "end"] * 4
    assert victim not in {name for _, name in events[2:]}


@pytest.mark.parametrize(
    ("environment", "cause"),
    [
        ({"CC": "no-such-compiler"}, "no-such-compiler, which was not found"),
        pytest.param({"CC": "cc --no-such-flag"}, "no kernel can be built", marks=pytest.mark.full),
        pytest.param({"HOOK": "sys.modules['tpcc'] = None"}, "ModuleNotFoundError", marks=pytest.mark.full),
        pytest.param(
            {"HOOK": "import tpcc.version; tpcc.version.VERSION = '0'"}, "release", marks=pytest.mark.full
        ),
    ],
    ids=["no compiler", "broken compiler", "no tpcc", "another release"],
)
def test_an_unfit_worker_leaves_its_points_to_others(environment, cause, cli, start, tmp_path):
    cluster = Cluster(start, tmp_path)
    (tmp_path / "hook.py").write_text("import os, sys; exec(os.environ.get('HOOK', ''))")
    cluster.add_worker(DASK_DISTRIBUTED__WORKER__PRELOAD="['hook.py']", **environment)
    arguments = "sweep", "-e", "F(N)", "-D", "N=2,3", *QUICK, "-q", "-o", "r.csv", "--scheduler"
    errors = cli(*arguments, cluster.address(workers=1), status=1).err
    assert errors.count("warning: ") == 1 and cause in errors and not rows_of("r.csv")

    cluster.add_worker()
    errors = cli(*arguments, cluster.address(workers=2)).err
    assert errors.count("warning: ") == 1 and cause in errors
    assert sorted((row["N"], row["status"]) for row in rows_of("r.csv")) == [("2", "ok"), ("3", "ok")]


@pytest.mark.full
def test_a_target_that_no_worker_runs_gets_no_row(cli, start, tmp_path):
    cluster = Cluster(start, tmp_path)
    cluster.add_worker()
    address, targets = cluster.address(workers=1), ["avx2" if runs_here("neon") else "neon", "scalar"]
    with pytest.warns(RuntimeWarning) as caught:
        rows = tpcc.sweep("F(2)", target=targets, seconds=0, scheduler=address)
    assert [(row["target"], row["status"]) for row in rows] == [("scalar", "ok")]
    assert "cannot run" in str(caught[0].message) and "1 of 2 points have no row" in str(caught[-1].message)
    arguments = "-e", "F(2)", "--target", ",".join(targets), "--seconds", 0, "--scheduler", address
    assert "1 of 2 points have no row" in cli("sweep", *arguments, status=1).err


@pytest.mark.full
def test_a_sweep_ends_with_its_scheduler(start, tmp_path):
    cluster = Cluster(start, tmp_path)
    worker = cluster.add_worker()
    sweep = start("tpcc", "sweep", "-e", "F(2)", "--seconds", 1000, "--scheduler", cluster.address(workers=1))
    wait_until(lambda: list(tmp_path.glob("tpcc-*")))
    worker.kill()
    assert "has died" in sweep.stderr.readline() and "waiting" in sweep.stderr.readline()
    cluster.scheduler.kill()
    assert sweep.wait(300) == 1 and "no longer answers" in sweep.stderr.read()
    assert not rows_of(tmp_path / "kernel.sweep.csv") and not list(tmp_path.glob("tpcc-*"))


def test_a_range_is_swept_unless_the_program_takes_it_as_a_list(tmp_path):
    pytest.importorskip("matplotlib")
    settings = {"seconds": 0, "target": "scalar", "plot": tmp_path / "speed.svg"}
    rows = tpcc.sweep("Diag(h) ⊗ J(2^k)", defines={"k": "1..2", "h": "1..3"}, **settings)
    assert [(row["k"], row["h"], row["rows"]) for row in rows] == [("1", "1..3", 6), ("2", "1..3", 12)]
    picture = settings["plot"].read_text("utf-8")
    assert "Diag(h) ⊗ J(2^k)" in picture and f"float64 on {rows[0]['cpu']}"[:60] in picture


@pytest.mark.full
def test_rules_travel_to_a_cluster_and_their_code_comes_back(cli, start, tmp_path, monkeypatch):
    (away := tmp_path / "away").mkdir()
    cluster = Cluster(start, away)
    cluster.add_worker()
    address = cluster.address(workers=1)
    texts = {
        "home/f.tp": 'include "../empty/../lib/rules.tp"\nWHT(16)',
        "lib/rules.tp": 'include "more.tp"\nrule a: WHT(n) = WHT(2) ⊗ WHT(n/2) if n > 2',
        "lib/more.tp": 'rule b: WHT(n) = WHT(r) ⊗ WHT(n/r) for r in load("r.txt") if r < n',
        "lib/r.txt": "4\n8",
    }

    def write_inputs():
        for name, text in {**texts, "empty/unused": ""}.items():
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_text(text)

    def without_inputs(*arguments):
        for name in texts:
            Path(name).unlink()
        return on_cluster(*arguments)

    write_inputs()
    on_cluster = sweeper.measured_on_cluster
    monkeypatch.setattr(sweeper, "measured_on_cluster", without_inputs)
    lists = "--algorithm", "default,a,a+b", "--budget", "0,0.001"
    cli("sweep", "home/f.tp", *lists, *QUICK, "--scheduler", address, "--keep", "kept", "-o", "r.csv")
    write_inputs()
    rows = rows_of("r.csv")
    assert [row["status"] for row in rows] == ["ok"] * 6
    for row in rows:
        cli("compile", "home/f.tp", "--plan", row["plan-file"], "-o", "again.c")
        assert Path("again.c").read_bytes() == Path(row["c-file"]).read_bytes()

import csv
import os
import shlex
import sys
import threading
import time
from pathlib import Path

import pytest

import tpcc
from tpcc.cli.sweep import split_values
from tpcc.runtime.c_compiler import CCompiler
from tpcc.tune.points import host_lock
from tpcc.tune.results_file import cell_text
from tpcc.tune.speed_plot import curves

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
    assert [len(points) for points in curves(rows[:2], ["D:radix"], "gflops").values()] == [2]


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


def test_a_cluster_outlives_a_worker(tmp_path, start):
    distributed = pytest.importorskip("distributed")
    home, away, log = tmp_path / "home", tmp_path / "away", tmp_path / "log"
    home.mkdir(), away.mkdir(), log.touch()
    (home / "f.tp").write_text('Conv(load("taps.csv"), N)')
    (home / "taps.csv").write_text("1, 2, 3")
    (away / "cc.py").write_text(LOGGING_COMPILER)
    compiler = shlex.join([sys.executable, "-S", str(away / "cc.py"), str(log), *CCompiler.find().command])

    card = away / "scheduler.json"
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    quiet = {"DASK_LOGGING__DISTRIBUTED": "error", "TMPDIR": str(away)}
    start("dask", "scheduler", *local, "--port", 0, "--scheduler-file", card, cwd=away, **quiet)
    worker = "dask", "worker", *local, "--no-nanny", "--nthreads", 2, "--scheduler-file", card
    workers = {name: start(*worker, cwd=away, CC=compiler, WORKER=name, **quiet) for name in "ab"}
    with distributed.Client(scheduler_file=os.fspath(card), timeout=120, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        address = client.scheduler.address

    arguments = "f.tp", "-D", "N=2,3,4,5", *QUICK, "--scheduler", address, "-o", "r.csv"
    sweep = start("tpcc", "sweep", *arguments, cwd=home, CC="no-such-compiler")
    wait_until(lambda: len(log.read_text().splitlines()) == 3)
    # From here on, the workers can only know the input from what they were sent.
    (home / "f.tp").unlink(), (home / "taps.csv").unlink()
    victim = log.read_text().split()[-1]
    workers[victim].kill()
    assert sweep.wait(300) == 0, sweep.stderr.read()
    rows = rows_of(home / "r.csv")
    assert sorted((row["N"], row["rows"], row["status"]) for row in rows) == [
        (str(n), str(n + 2), "ok") for n in (2, 3, 4, 5)
    ]
    events = [line.split() for line in log.read_text().splitlines()]
    del events[2]
    assert [event for event, _ in events] == ["start", "end"] * 4
    assert victim not in {name for _, name in events[2:]}

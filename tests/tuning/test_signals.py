import csv
import os
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.toolchains import require, sampled
from tpcc.runtime.c_compiler import CCompiler
from tpcc.search.tuner import _Tuner

ENDLESS = 10_000
TUNE = "tune", "-e", "F(12)", "--target", "scalar", "--budget", ENDLESS, "-j", 1, "-o", "t.c"
WRITTEN = ["t.c", "t.h", "t.plan.json"]

# The second build of a kernel says so and never ends.
STALLING_COMPILER = """
import os, pathlib, sys, time
if "kernels.c" in sys.argv:
    mark = pathlib.Path(sys.argv[1])
    if mark.exists():
        with open(mark.with_name("stalled"), "w") as pipe:
            print("stalled", file=pipe, flush=True)
            time.sleep(600)
    mark.touch()
os.execv(sys.argv[2], sys.argv[2:])
"""


@pytest.fixture
def stalled(tmp_path):
    """Starts a command, and returns it when it is in its second build.

    With it comes a function that waits until its workers and compilers are gone, and lists the files left.
    """
    home, scratch, tools = (tmp_path / name for name in ("home", "scratch", "tools"))
    home.mkdir(), scratch.mkdir(), tools.mkdir()
    os.mkfifo(tools / "stalled")
    (tools / "cc.py").write_text(STALLING_COMPILER)
    words = [sys.executable, "-S", tools / "cc.py", tools / "mark", *CCompiler.find().command]
    settings = {"CC": shlex.join(map(str, words)), "TMPDIR": str(scratch)}
    processes = []

    def start(*arguments, before=()):
        command = [*before, sys.executable, "-m", "tpcc", *map(str, arguments)]
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        process = subprocess.Popen(command, cwd=home, env=os.environ | settings, text=True, **streams)
        listener = subprocess.Popen(["cat", tools / "stalled"], stdout=subprocess.PIPE)
        processes.extend([process, listener])
        assert listener.stdout.readline()

        def files_left():
            # The workers share the command's standard error, and the compiler holds the listener's pipe.
            assert "Traceback" not in (process.communicate(timeout=60)[1] or "")
            listener.communicate(timeout=60)
            return sorted(path.name for path in (*home.iterdir(), *scratch.iterdir()))

        return process, files_left

    yield start
    for process in processes:
        with suppress(ValueError), process:
            process.kill()


@pytest.mark.parametrize("name", sampled(["TERM", "INT"], "TERM"))
def test_tune_under_timeout_writes_the_best_so_far(name, stalled):
    require("timeout")
    process, files_left = stalled(*TUNE, before=["timeout", "--preserve-status", "-s", name, str(ENDLESS)])
    process.send_signal(signal.SIGALRM)  # Its time is up: it signals the command, and then the whole group.
    assert files_left() == WRITTEN
    assert process.returncode == 128 + getattr(signal, f"SIG{name}")


@pytest.mark.full
def test_tune_outlives_its_terminal(stalled):
    process, files_left = stalled(*TUNE, "-q")
    process.stderr.close()
    process.stderr = None
    process.send_signal(signal.SIGHUP)
    assert files_left() == WRITTEN
    assert process.returncode == 129


@pytest.mark.full
def test_nohup_is_obeyed(stalled):
    process, files_left = stalled(*TUNE, before=["nohup"])
    process.send_signal(signal.SIGHUP)
    process.send_signal(signal.SIGTERM)
    assert files_left() == WRITTEN
    assert process.returncode == 143


def test_signals_after_the_search_let_the_files_be_written(cli, monkeypatch):
    def signalled(*arguments):
        for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGTERM):
            assert callable(signal.getsignal(number))
            signal.raise_signal(number)
        return result(*arguments)

    result = _Tuner.result
    monkeypatch.setattr(_Tuner, "result", signalled)
    cli(*TUNE, "--budget", 0.001, status=143)
    assert sorted(path.name for path in Path().iterdir()) == WRITTEN
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


@pytest.mark.parametrize(
    ("number", "status"),
    [(signal.SIGTERM, 143), pytest.param(signal.SIGKILL, -signal.SIGKILL, marks=pytest.mark.full)],
)
def test_a_sweep_keeps_its_rows_and_leaves_nothing_else(number, status, stalled, tmp_path):
    # The second point is tuned, so its compiler belongs to the worker of a worker.
    settings = "--target", "scalar", "--budget", f"0,{ENDLESS}", "--seconds", 0
    process, files_left = stalled("sweep", "-e", "F(12)", *settings, "-o", "r.csv")
    process.send_signal(number)
    assert files_left() == ["r.csv"]
    assert process.returncode == status
    rows = csv.DictReader((tmp_path / "home" / "r.csv").read_text().splitlines())
    assert [(row["tuned"], row["status"]) for row in rows] == [("no", "ok")]

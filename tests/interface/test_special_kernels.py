"""The kernels that `tpcc.fft` compiles for a length in much use, and the process that compiles them."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import scipy.fft

import tpcc.fft
from tpcc.fft import plans, special
from tpcc.fft.engine import FftTask, formula_for
from tpcc.runtime import cache
from tpcc.runtime.background import BackgroundJob
from tpcc.runtime.entries import BatchLayout


def task_for(n, is_batch=False, in_place=False):
    return FftTask(formula_for("F", "backward"), n, "complex128", is_batch, in_place)


def is_special(task):
    return plans.plan_for(task)._pool.kernel.signature.any_size is None


def transform(*shape):
    x = np.random.default_rng(0).standard_normal(shape) + 1j
    assert np.allclose(tpcc.fft.fftn(x), np.fft.fftn(x), rtol=0, atol=1e-12)


def wait_until(condition):
    while not condition():  # The test's timeout ends this.
        time.sleep(0.01)


@pytest.fixture
def jobs(fft_cache, monkeypatch, tmp_path):
    """Every use earns a kernel. The list gets each job, which the test must run if it wants that."""
    started = []

    class Job:
        def __init__(self, module, function, arguments):
            self.arguments, self.running = arguments, True
            started.append(self)

        def is_running(self):
            return self.running

        def stop(self):
            self.running = False

        def run(self):
            special.compile_special(*self.arguments)
            self.stop()

    tpcc.fft.use_special_kernels(False)
    monkeypatch.setenv("TPCC_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(special, "BackgroundJob", Job)
    monkeypatch.setattr(special, "_tried", set())
    monkeypatch.setattr(special, "_is_faster", lambda *_: True)
    monkeypatch.setattr(special, "seconds_to_earn", lambda _: 0)
    monkeypatch.setattr(plans, "_SECONDS_BETWEEN_LOOKS", 0)
    tpcc.fft.use_special_kernels(True)
    yield started
    tpcc.fft.use_special_kernels(False)
    monkeypatch.undo()
    tpcc.fft.use_special_kernels(True)


def begin_again():
    """As a new process does."""
    special._tried.clear()
    tpcc.fft.use_special_kernels(False)
    tpcc.fft.use_special_kernels(True)


def test_little_use_earns_nothing(jobs, monkeypatch):
    monkeypatch.setattr(special, "seconds_to_earn", lambda _: 600)
    begin_again()
    transform(6)
    assert not jobs


def test_a_kernel_is_earned_used_and_kept(jobs, monkeypatch):
    for n in (6, 5, 6):
        transform(n)
    (job,) = jobs  # The other length waits for its turn.
    assert not is_special(task_for(6))
    job.run()
    transform(6), transform(6)
    assert is_special(task_for(6))

    tpcc.fft.use_special_kernels(False)
    transform(6)
    assert not is_special(task_for(6)) and len(jobs) == 1
    begin_again()
    assert is_special(task_for(6))

    # The caller never waits for a library that the cache has lost.
    for library in cache.cache_folder().glob("*/*.so"):
        library.unlink()
    monkeypatch.setattr(cache, "built_library", None)
    begin_again()
    assert not is_special(task_for(6))


@pytest.mark.full
@pytest.mark.parametrize("shape", [(7,), (6, 20)])
@pytest.mark.parametrize("name", ["fftn", "ihfftn", "irfftn", "idctn"])
def test_special_kernels_for_vectors_rows_and_columns_in_place(name, shape, jobs):
    x = np.random.default_rng(0).standard_normal((*shape, 2)) @ [1, 1j if name in ("fftn", "irfftn") else 0]
    for _ in range(2 * len(shape) + 1):
        assert np.allclose(getattr(tpcc.fft, name)(x), getattr(scipy.fft, name)(x), rtol=0, atol=1e-13)
        if jobs[-1].running:
            jobs[-1].run()
    assert len(jobs) == len(shape) and all(is_special(job.arguments[0]) for job in jobs)


def test_a_failed_job_is_not_repeated(jobs):
    transform(6)
    jobs[0].stop()
    transform(6), transform(6)
    assert len(jobs) == 1 and not is_special(task_for(6))


def test_a_kernel_that_is_no_faster_is_never_compiled_again(jobs, monkeypatch):
    monkeypatch.setattr(special, "_is_faster", lambda *_: False)
    transform(2)
    jobs[0].run()
    begin_again()
    transform(2)
    assert len(jobs) == 1 and not is_special(task_for(2))


@pytest.mark.full
@pytest.mark.parametrize("layout", [None, BatchLayout(9, 12, 12), BatchLayout(9, 1, 1, 9, 9)])
def test_a_real_job_leaves_its_outcome_in_the_cache(layout, fft_cache):
    task = task_for(12, is_batch=bool(layout), in_place=bool(layout and layout.x_stride > 1))
    wait_until(lambda: special.asked_for(task, layout))
    assert special.kept(task)


def test_the_environment_turns_them_off():
    program = "from tpcc.fft import plans; assert not plans._uses_special"
    subprocess.run([sys.executable, "-c", program], env=os.environ | {"TPCC_FFT_SPECIAL": "0"}, check=True)


def test_a_frozen_program_does_not_start_itself(monkeypatch):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    assert not BackgroundJob("time", "sleep", [600]).is_running()


PARENT = """
import os, sys
from tpcc.runtime.background import BackgroundJob
report = 'echo $$ $PPID $(nice) $TMPDIR > "$0.part"; mv "$0.part" "$0"; exec sleep 600'
BackgroundJob("subprocess", "run", [["sh", "-c", report, sys.argv[1]]])
os.fork()  # The fork lives on, and must not keep the job alive.
sys.stdin.read()
"""


def has_ended(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2].startswith("Z")
    except OSError:
        return True


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("is_killed", [False, True])
def test_a_job_has_low_priority_and_ends_with_its_parent(is_killed, tmp_path):
    report = tmp_path / "report"
    command = [sys.executable, "-X", "dev", "-c", PARENT, report]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as parent:
        wait_until(report.exists)
        program, job, niceness, folder = report.read_text().split()
        assert niceness == "19" and Path(folder).is_dir()
        parent.kill() if is_killed else parent.stdin.close()
        wait_until(lambda: has_ended(program) and has_ended(job))
        parent.stdin.close()
        assert not Path(folder).exists() and parent.stderr.read() == b""

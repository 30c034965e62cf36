"""A sweep's times, rates and plot. A scripted clock stands in for the machine."""

import errno
import fcntl
import os
from types import SimpleNamespace

import pytest

import tpcc
from tpcc.kernel.request import Request
from tpcc.pipeline import read
from tpcc.runtime import timing
from tpcc.search import figures, host, shared_rounds, sweeper
from tpcc.search.plot.chart import chart_of
from tpcc.search.plot.options import PlotOptions
from tpcc.search.plot.samples import settings_among
from tpcc.search.workers import Failure

FACTORED = "(F(4) ⊗ I(4)) * T(16, 4) * (I(4) ⊗ F(4)) * L(16, 4)"


@pytest.mark.parametrize(
    ("text", "is_fft"),
    [
        ("F(16)", True),
        (FACTORED, True),
        (f"conj({FACTORED}) / 16", True),
        ("Mat([[w(16, 3 * j * k) for j in 0..15] for k in 0..15])", True),
        (FACTORED.removesuffix(" * L(16, 4)"), False),
        ("F(16) * Diag([if k == 9 then 1.001 else 1 for k in 0..15])", False),
        ("F(16) * I(16, 8)", False),
        ("F(4) ⊗ F(4)", False),
        ("WHT(16)", False),
        ("O(16)", False),
        ("param h[16]; F(16) * Diag(h)", False),
        ("stream(F(16) * F(16) * F(16), 8, 8)", False),
    ],
)
def test_a_fourier_transform_is_known_however_it_is_written(text, is_fft):
    (definition,) = read(Request(text, dtype="complex128")).kernels
    assert figures.fft_operations(definition) == (5 * 16 * 4 if is_fft else None)


@pytest.mark.parametrize("fft_operations", [(None, None), (1920, None), (1920, 1920)])
def test_the_quicker_of_two_formulas_is_drawn_higher(fft_operations):
    def row(formula, size, seconds, emitted, of_fft):
        rates = figures.Operations(emitted, of_fft).figures(figures.Timing(seconds, 0))
        cells = {"A": formula, "kernel": "k", "target": "scalar", "status": "ok"}
        return cells | {"rows": size, "cols": size, "fft_gflops": None} | rates

    quick, slow = fft_operations
    rows = [row("quick", 64, 1e-7, 1000, quick), row("slow", 64, 7e-7, 30_000, slow)]
    rows.append(row("long", 128, 1e-6, 3000, quick))
    marks = chart_of(rows, settings_among(rows[0], ["A"]), ["A"], PlotOptions()).marks
    heights = {mark.x: mark.value for mark in marks}
    assert heights["quick",] == pytest.approx(7 * heights["slow",], rel=1e-3)


class Machine:
    """Runs a sweep's jobs in this process. A call takes 1 µs, times the slowdown of the present job."""

    def __init__(self, folder, slowdowns):
        self.folder, self._slowdowns = folder, iter(slowdowns)
        self.now = self.cpu_time = 0.0
        self.is_shared = False

    def loop(self, calls):
        self.now += 1e-6 * calls * self._slowdown
        self.cpu_time += 1e-6 * calls * (1 if self.is_shared else self._slowdown)

    def run(self, jobs, _):
        self._slowdown = next(self._slowdowns)
        return [job.args[0]() if self._slowdown else Failure("it crashed") for job in jobs]

    def close(self):
        pass


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def made(*slowdowns):
        machine = Machine(tmp_path, slowdowns)
        monkeypatch.setattr(sweeper, "Workers", lambda *_: machine)
        monkeypatch.setattr(figures, "_loop", lambda _: machine.loop)
        monkeypatch.setattr(figures, "thread_time", lambda: machine.cpu_time)
        for module in (figures, timing):
            monkeypatch.setattr(module, "perf_counter", lambda: machine.now)
        return machine

    return made


def thrice(**settings):
    return tpcc.sweep("F(N)", defines={"N": ["2", "1+1", "3-1"]}, target="scalar", **settings)


def test_a_slow_spell_does_not_set_one_point_apart(machine, tmp_path):
    machine(1, 1.7, 1, 1.1)
    rows = thrice(output=tmp_path / "r.csv")
    assert [(row["seconds"], row["gflops"]) for row in rows] == [(1.1e-6, pytest.approx(4 / 1100, 1e-3))] * 3
    assert [row["spread"] for row in rows] == pytest.approx([0.1, 1.7 / 1.1 - 1, 0.1], 1e-3)
    assert thrice(output=tmp_path / "r.csv") == rows


def test_the_spread_shows_a_core_that_is_shared_all_the_time(machine):
    machine(2).is_shared = True
    (row,) = tpcc.sweep("F(2)", target="scalar")
    assert (row["seconds"], row["spread"]) == (2e-6, 1)


def test_the_spread_of_a_kernel_in_a_server_shows_a_busy_machine(machine, monkeypatch):
    def thread_time():
        clock.loop(1000)
        return clock.cpu_time

    clock = machine(3)
    clock.is_shared = True
    monkeypatch.setattr(figures, "thread_time", thread_time)
    monkeypatch.setattr(figures, "toolchain_for", lambda *_: "a server")
    (row,) = tpcc.sweep("F(2)", target="scalar")
    assert row["spread"] == pytest.approx(2, abs=0.1)


def test_the_rows_outlast_a_failure_of_the_shared_rounds(machine):
    machine(1, 2, 1, None)
    with pytest.warns(RuntimeWarning, match="separate times.* it crashed"):
        assert [row["seconds"] for row in thrice()] == [1e-6, 2e-6, 1e-6]


def test_kernels_of_one_size_share_their_rounds(monkeypatch):
    def grouped(sizes, ranks=None):
        signature = SimpleNamespace(ranks=ranks)
        entrants = [SimpleNamespace(size=size, bytes=size, signature=signature) for size in sizes]
        return [[each.size for each in group] for group in shared_rounds.groups(entrants)]

    monkeypatch.setattr(shared_rounds, "_MOST_KERNELS", 3)
    monkeypatch.setattr(shared_rounds, "_MOST_BYTES", 100)
    assert grouped([4, 2, 1, 4, 60, 60]) == [[1, 2], [4, 4], [60], [60]]
    assert grouped([1] * 4 + [2]) == [[1, 1, 1], [1, 2]]
    assert grouped([1, 1], ranks=2) == []


@pytest.mark.parametrize("earlier_mode", [None, 0o444, 0o666])
def test_the_host_lock_works_where_locking_needs_a_writable_file(earlier_mode, tmp_path, monkeypatch):
    def as_on_nfs(descriptor, operation):
        if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(errno.EBADF, os.strerror(errno.EBADF))
        flock(descriptor, operation)

    def as_not_root(name, flags, *mode):
        if flags & os.O_RDWR and not flags & os.O_CREAT and not path.stat().st_mode & 0o200:
            raise PermissionError
        return opened(name, flags, *mode)

    flock, opened, path = fcntl.flock, os.open, tmp_path / "lock"
    monkeypatch.setattr(fcntl, "flock", as_on_nfs)
    monkeypatch.setattr(host, "_lock_path", lambda: path)
    if earlier_mode:
        path.touch()
        path.chmod(earlier_mode)
    monkeypatch.setattr(os, "open", as_not_root)
    with host.host_lock(), path.open() as other, pytest.raises(BlockingIOError):
        flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
    assert path.stat().st_mode & 0o777 == 0o666


def test_a_lock_that_cannot_be_taken_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(host, "_lock_path", lambda: tmp_path)
    with pytest.raises(tpcc.Error, match="cannot lock"), host.host_lock():
        pass


def test_arm_cores_have_different_names():
    template = "processor\t: 0\nCPU implementer\t: 0x41\nCPU part\t: {}\n"
    assert host.name_in_cpuinfo(template.format("0xd0c") * 2).endswith(" 0x41 0xd0c")
    assert host.name_in_cpuinfo("model name\t: Some CPU\n") == "Some CPU"

"""Processes that run jobs, so that a crash or a job that takes too long costs that job alone.

A worker is a fresh interpreter: a fork of the caller would inherit its threads, and `multiprocessing` would
run the caller's script again. Each worker has its own process group. So Ctrl-C reaches only the caller, and
stopping a worker also stops its C compiler. A worker's standard input is a pipe that nothing is written to.
When that pipe closes, the worker knows that the caller has died.
"""

from __future__ import annotations

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from multiprocessing.connection import Connection, Pipe, wait
from pathlib import Path
from time import monotonic, sleep
from typing import Any, TypeVar

from tpcc.errors import Error

Result = TypeVar("Result")

_LONGEST_WAIT_SECONDS = 60
_REMOVAL_TRIES = 20
_SECONDS_BETWEEN_TRIES = 0.05
# A worker's program. Its arguments are those of `serve`, and then the caller's sys.path.
_START = (
    "import sys; sys.path[:] = sys.argv[4:]; "
    "from tpcc.search.workers import serve; serve(int(sys.argv[1]), *sys.argv[2:4])"
)


@dataclass(frozen=True)
class Failure:
    cause: str


OUT_OF_TIME = Failure("the deadline came first")


def require_posix() -> None:
    if not hasattr(os, "fork"):
        raise Error("tuning and sweeps need a POSIX system", hint="a plan made on one replays anywhere")


class _Worker:
    def __init__(self, module: str, folder: Path) -> None:
        self.connection, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _START, str(theirs.fileno()), module, folder, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                # NumPy's idle threads would spin beside the timing.
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "TMPDIR": str(folder)},
                start_new_session=True,
            )

    def stop(self) -> int:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self.connection.close()
        self._process.communicate()
        return self._process.returncode


class Workers:
    """A pool of workers. They start at once and import `module`, while the caller does other work.

    Their temporary files, and those of a compiler that is killed, go in `folder`, which `close` removes.
    """

    def __init__(self, count: int, module: str) -> None:
        require_posix()
        self.count = count
        self.folder = Path(tempfile.mkdtemp(prefix="tpcc-workers-"))
        self._worker_arguments = module, self.folder
        self._idle = [_Worker(*self._worker_arguments) for _ in range(count)]
        self._busy: dict[_Worker, tuple[int, float]] = {}
        """For each busy worker, the number of its job and the time when that must be done."""

    def close(self) -> None:
        for worker in [*self._idle, *self._busy]:
            worker.stop()
        self._idle, self._busy = [], {}
        _remove(self.folder)

    def run(
        self, jobs: Sequence[Callable[[], Result]], patience: float, deadline: float = inf, lead: float = 0
    ) -> list[Result | Failure]:
        """The jobs' results, in order.

        Each job has `patience` seconds. None runs past the deadline, or starts within `lead` seconds of it.
        """
        results: list[Result | Failure] = [OUT_OF_TIME] * len(jobs)
        waiting = deque(enumerate(jobs))

        def may_start_one() -> bool:
            return bool(waiting) and monotonic() < deadline - lead

        while self._busy or may_start_one():
            while len(self._busy) < self.count and may_start_one():
                number, job = waiting.popleft()
                worker = self._idle.pop() if self._idle else _Worker(*self._worker_arguments)
                self._busy[worker] = number, min(deadline, monotonic() + patience)
                # Unless the job answers, its result names the limit that comes first: patience or deadline.
                if monotonic() + patience < deadline:
                    results[number] = Failure("it took too long")
                with suppress(OSError):  # A worker that has died shows as such when its answer is read.
                    worker.connection.send(job)
            self._collect(results)
        return results

    def _collect(self, results: list[Any]) -> None:
        soonest = min((limit for _, limit in self._busy.values()), default=0)
        # A job's limit may be infinite, which `wait` does not take.
        seconds = min(max(0, soonest - monotonic()), _LONGEST_WAIT_SECONDS)
        ready = wait([worker.connection for worker in self._busy], seconds)
        for worker, (number, limit) in list(self._busy.items()):
            if worker.connection in ready:
                try:
                    results[number] = worker.connection.recv()
                    self._idle.append(worker)
                except (EOFError, OSError):
                    results[number] = _death(worker.stop())
            elif monotonic() >= limit:
                worker.stop()
            else:
                continue
            del self._busy[worker]


def serve(descriptor: int, module: str, folder: str) -> None:
    # A batch system signals every process. If a worker died of that, its job would seem to have crashed.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    # The thread below sleeps in a system call and holds no lock, so forking beside it is safe.
    warnings.filterwarnings("ignore", "This process .* is multi-threaded", DeprecationWarning)
    threading.Thread(target=_end_with_caller, args=[Path(folder)], daemon=True).start()
    __import__(module)
    with Connection(descriptor) as connection, suppress(EOFError, OSError):
        while True:
            connection.send(_attempted(connection.recv()))
    # The connection has closed. Sleep until the caller, or `_end_with_caller`, kills this process.
    threading.Event().wait()


def _end_with_caller(folder: Path) -> None:
    os.read(sys.stdin.fileno(), 1)  # Returns only when the caller has closed the pipe, or has died.
    _remove(folder)
    os.killpg(0, signal.SIGKILL)


def _remove(folder: Path) -> None:
    # A process that is about to die may still add a file, until the folder itself is gone.
    for _ in range(_REMOVAL_TRIES):
        shutil.rmtree(folder, ignore_errors=True)
        if not folder.exists():
            return
        sleep(_SECONDS_BETWEEN_TRIES)


def in_child(job: Callable[[], Result]) -> Result | Failure:
    """For a worker: runs untried C in a fork, which keeps the worker's caches safe from it."""
    ours, theirs = Pipe(duplex=False)
    if (child := os.fork()) == 0:
        try:
            theirs.send(_attempted(job))
        finally:
            os._exit(0)
    theirs.close()
    with ours:
        try:
            result: Result | Failure = ours.recv()
        except EOFError:
            return _death(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    os.waitpid(child, 0)
    return result


def _attempted(job: Callable[[], Result]) -> Result | Failure:
    try:
        return job()
    except Error as problem:
        return Failure(problem.cause)
    except MemoryError:
        return Failure("there is not enough memory")
    except Exception as problem:
        return Failure(f"tpcc itself failed: {type(problem).__name__}: {problem}")


def _death(status: int) -> Failure:
    how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
    return Failure(f"its process crashed ({how})")

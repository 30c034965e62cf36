"""Runs a function in another Python process, at the lowest priority, and only as long as this one lives.

The job's standard input is a pipe from this process, on which nothing is written. However this process ends,
the pipe closes. The job then ends its C compiler, removes its temporary files and exits.
"""

from __future__ import annotations

import atexit
import importlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

# The job gets a process group of its own, so that one signal reaches all that it starts.
_START = f"""\
import os, sys
os.setpgid(0, 0)
os.nice(19)
sys.path[:] = sys.argv[2:]
from {__name__} import serve
serve(sys.argv[1])
"""
_SECONDS_TO_STOP = 0.05
_processes: list[subprocess.Popen[bytes]] = []
"""Those that have not been seen to end."""


class BackgroundJob:
    """`arguments` go as JSON. A job that cannot start is like one that has failed: it has simply ended."""

    def __init__(self, module: str, function: str, arguments: Sequence[object]) -> None:
        self._process = None
        _processes[:] = [process for process in _processes if not _has_ended(process)]
        if not _can_start_python():
            return
        call = json.dumps([module, function, arguments])
        with suppress(OSError, ValueError, RuntimeError):
            self._process = subprocess.Popen(
                [sys.executable, "-c", _START, call, *(path for path in sys.path if isinstance(path, str))],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )
            _processes.append(self._process)

    def is_running(self) -> bool:
        return self._process is not None and not _has_ended(self._process)

    def stop(self) -> None:
        if self._process:
            _stop(self._process)


def _can_start_python() -> bool:
    """In a frozen or embedding program, `sys.executable` is that program, which must not start again."""
    is_python = Path(sys.executable or "").name.lower().startswith(("python", "pypy"))
    return os.name == "posix" and is_python and not getattr(sys, "frozen", False)


def _has_ended(process: subprocess.Popen[bytes]) -> bool:
    if process.poll() is None:
        return False
    _stop(process)
    return True


def _stop(process: subprocess.Popen[bytes]) -> None:
    assert process.stdin
    process.stdin.close()
    with suppress(subprocess.TimeoutExpired):
        process.wait(_SECONDS_TO_STOP)


@atexit.register
def _stop_all() -> None:
    """In a fork, this only closes the fork's copy of each pipe, which would keep the job alive."""
    while _processes:
        _stop(_processes.pop())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_stop_all)


def serve(call: str) -> None:
    """The job's side."""
    module, function, arguments = json.loads(call)
    folder = tempfile.tempdir = os.environ["TMPDIR"] = tempfile.mkdtemp(prefix="tpcc-")

    def end(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        os.killpg(os.getpid(), signal.SIGTERM)
        shutil.rmtree(folder, ignore_errors=True)
        os.killpg(os.getpid(), signal.SIGKILL)

    def watch() -> None:
        os.read(0, 1)
        # The main thread then ends the job, so it cannot start a program or make a file meanwhile.
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    signal.signal(signal.SIGTERM, end)
    threading.Thread(target=watch, daemon=True).start()
    try:
        _wait_for_turn()
        getattr(importlib.import_module(module), function)(*arguments)
    finally:
        end()


def _wait_for_turn() -> None:
    """The jobs of all processes that share a cache run one at a time. The lock lasts until this one ends."""
    import fcntl

    from tpcc.runtime.cache import cache_folder

    with suppress(OSError):
        fcntl.flock(os.open(cache_folder(), os.O_RDONLY), fcntl.LOCK_EX)

"""Keeps threaded kernels working after a fork.

gcc's OpenMP library keeps a team of threads for each thread that has run a parallel loop. A fork copies one
thread with its record of the team, but not the team, so its next loop waits for ever. That holds whichever
library ran the first loop. A thread that starts in the child has no such record, and gets a team of its own.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from concurrent.futures import Executor

_IMPORTING_PROCESS = os.getpid()
_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC


def fork_safe(function: Callable[..., Any], library: Any) -> Callable[..., Any]:
    """In a forked process, hands the main thread's calls of the library's `function` to a new thread."""

    def call(*arguments: object) -> Any:
        may_lack_team = _is_forked(os.getpid()) and threading.get_ident() == threading.main_thread().ident
        if not may_lack_team:
            return function(*arguments)
        try:
            future = _new_thread(os.getpid()).submit(function, *arguments)
        except (RuntimeError, ImportError):
            # Python is ending, as in an atexit function, or the system has no thread to give.
            with _without_team(library):
                return function(*arguments)
        try:
            return future.result()
        finally:
            # This only waits, so that after Ctrl-C too the kernel ends before its caller goes on.
            future.exception()

    return call


@cache
def _is_forked(process: int) -> bool:
    return process != _IMPORTING_PROCESS or _is_marked_as_forked()


@cache
def _new_thread(process: int) -> Executor:
    """An executor with one thread. `process` is only the cache's key, so that each fork makes its own."""
    from concurrent.futures import ThreadPoolExecutor

    executor = ThreadPoolExecutor(1, "tpcc")
    # Start the thread now, with an empty job. If it failed to start later, a kernel's call would be left in
    # the queue.
    executor.submit(lambda: None).result()
    return executor


@contextmanager
def _without_team(library: Any) -> Iterator[None]:
    """Parallel loops then run on the calling thread alone, and wait for no other."""
    if not hasattr(library, "omp_set_max_active_levels"):  # It was built without OpenMP.
        yield
        return
    levels = library.omp_get_max_active_levels()
    library.omp_set_max_active_levels(0)
    try:
        yield
    finally:
        library.omp_set_max_active_levels(levels)


def _is_marked_as_forked() -> bool:
    """Linux also tells of a fork that came before this module was imported."""
    try:
        # The line is "pid (name) state ...", and the flags are the seventh field after the name.
        flags = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]
    except (OSError, IndexError):
        return False
    return bool(int(flags) & _FORKED_WITHOUT_EXEC)

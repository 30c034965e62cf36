"""A pytest plugin that sends the transforms of SciPy's own tests to the backend that BACKEND names."""

from __future__ import annotations

import multiprocessing
import os
from collections import Counter
from typing import Any

import scipy.fft

_calls: Counter[str] = Counter()


def _set_backend() -> None:
    from tpcc import scipy_backend

    uncounted = scipy_backend.__ua_function__

    def counted(method: Any, args: Any, kwargs: Any) -> Any:
        result = uncounted(method, args, kwargs)
        _calls["declined" if result is NotImplemented else "taken"] += 1
        return result

    scipy_backend.__ua_function__ = counted
    # A global backend also serves the threads that a test starts.
    scipy.fft.set_global_backend(scipy_backend)
    # Some tests compare the bits of results with those from a pool, whose processes need the backend too.
    multiprocessing.set_forkserver_preload(["__main__", __name__])


if os.environ["BACKEND"] == "tpcc":
    _set_backend()


def pytest_terminal_summary(terminalreporter: Any) -> None:
    terminalreporter.write_line(f"calls: {_calls['taken']} taken, {_calls['declined']} declined")

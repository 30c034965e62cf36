"""A pytest plugin that sends the transforms of SciPy's own tests to the backend that BACKEND names."""

from __future__ import annotations

import os
from collections import Counter
from typing import Any

import scipy.fft

import tpcc

_calls: Counter[str] = Counter()


class CountingBackend:
    __ua_domain__ = "numpy.scipy.fft"

    @staticmethod
    def __ua_function__(method: Any, args: Any, kwargs: Any) -> Any:
        result = tpcc.scipy_backend.__ua_function__(method, args, kwargs)
        _calls["declined" if result is NotImplemented else "taken"] += 1
        return result


def pytest_sessionstart() -> None:
    if os.environ["BACKEND"] == "tpcc":
        # A global backend also serves the threads that a test starts.
        scipy.fft.set_global_backend(CountingBackend)
        scipy.fft.register_backend("scipy")


def pytest_terminal_summary(terminalreporter: Any) -> None:
    terminalreporter.write_line(f"calls: {_calls['taken']} taken, {_calls['declined']} declined")

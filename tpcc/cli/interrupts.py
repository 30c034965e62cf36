"""Lets a long command end in order on Ctrl-C, on SIGTERM, and when its terminal closes."""

from __future__ import annotations

import signal
import threading
from time import monotonic
from typing import Any, NamedTuple

# Windows has no SIGHUP.
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
# `timeout` signals the command and then its whole group, so one request may arrive twice.
_ECHO_SECONDS = 1.0


class Interrupted(BaseException):
    def __init__(self, signal_number: int) -> None:
        self.signal_number = signal_number


class _Received(NamedTuple):
    number: int
    time: float


class Interrupts:
    """In a `with` block, the first signal raises KeyboardInterrupt. The block's end then raises Interrupted.

    Later signals would cut the cleaning up short, so only a second Ctrl-C is obeyed.
    """

    def __init__(self) -> None:
        self._first: _Received | None = None
        self._deferred = False
        self._replaced: dict[int, Any] = {}

    def defer(self) -> None:
        """From now on, a signal lets the command finish."""
        self._deferred = True

    def __enter__(self) -> Interrupts:
        # Only the main thread may set handlers.
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                # An ignored signal, as under nohup, stays ignored. None is a handler from outside Python.
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._replaced[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, kind: object, problem: BaseException | None, traceback: object) -> None:
        for number, handler in self._replaced.items():
            signal.signal(number, handler)
        # An OSError counts too, since the signal may have closed the terminal or the pipe of the output.
        comes_from_signal = isinstance(problem, KeyboardInterrupt | OSError)
        if self._first and (problem is None or comes_from_signal):
            raise Interrupted(self._first.number)

    def _receive(self, number: int, frame: object) -> None:
        if self._first is None:
            self._first = _Received(number, monotonic())
            if not self._deferred:
                raise KeyboardInterrupt
        elif number == signal.SIGINT and monotonic() - self._first.time > _ECHO_SECONDS:
            raise KeyboardInterrupt

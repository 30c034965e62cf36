"""Measures a sweep's points on the workers of a Dask scheduler.

At first Dask chooses each point's worker, and moves the point if that worker dies. A point that comes back
without a result is "returned". It is then offered to one worker at a time, to learn which workers are unfit.
"""

from __future__ import annotations

import pickle
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import Any

from tpcc.errors import Error
from tpcc.search.points import Measurement, Point, measure_for_cluster
from tpcc.version import VERSION

Say = Callable[[str], object]

_CONNECTION_SECONDS = 10
_POLLING_SECONDS = 0.5
# A point is given up once this many tries of it have ended with a dead worker.
_MOST_DEATHS = 3


def require_dask() -> Any:
    try:
        return import_module("distributed")
    except ImportError:
        raise Error("--scheduler needs Dask", hint="install it: pip install 'dask[distributed]'") from None


def measured_on_cluster(
    points: Sequence[Point], address: str, say: Say, warn: Say
) -> Generator[tuple[Point, Measurement], None, None]:
    """In the order in which they finish. A point that no worker can measure is left out."""
    try:
        client = require_dask().Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as problem:
        raise Error(f"cannot reach the scheduler {address}: {problem}") from None
    with client:
        yield from _Dispatcher(client, say, warn).results(points)


@dataclass(frozen=True)
class _Task:
    """Measures its point when it is unpickled.

    Dask gets the task as plain bytes. If Dask itself unpickled it, a worker that cannot import tpcc would
    lose its connection.
    """

    point: Point

    def __reduce__(self) -> tuple[Any, ...]:
        return measure_for_cluster, (VERSION, self.point)


class _Dispatcher:
    def __init__(self, client: Any, say: Say, warn: Say) -> None:
        self._client = client
        self._say = say
        self._warn = warn
        self._workers: set[str] | None = None
        self._finished: SimpleQueue[Any] = SimpleQueue()
        # Each future's point, and its worker. The worker is None if Dask chooses it.
        self._pending: dict[Any, tuple[Point, str | None]] = {}
        # For a worker that has been offered a returned point, that point's future.
        self._offers: dict[str, Any] = {}
        self._returned: list[Point] = []
        # Pairs of a worker and a target, since a worker may be unfit for one target only.
        self._unfit: set[tuple[str, str]] = set()
        self._deaths: Counter[str] = Counter()
        self._warnings: set[str] = set()

    def results(self, points: Sequence[Point]) -> Iterator[tuple[Point, Measurement]]:
        self._poll_workers()
        for point in points:
            self._submit(point, None)
        # Once nothing is pending, every worker is unfit for the returned points, so they are given up.
        # But with no worker at all, one may yet join.
        while self._pending or (self._returned and not self._workers):
            try:
                future = self._finished.get(timeout=_POLLING_SECONDS)
            except Empty:
                future = None
            if future in self._pending:  # A cancelled future is no longer pending.
                yield from self._collect(future)
            self._offer_returned(self._poll_workers())

    def _submit(self, point: Point, worker: str | None) -> None:
        # A timing is not a pure function of its point: an earlier sweep's result must not be reused.
        future = self._client.submit(pickle.loads, pickle.dumps(_Task(point)), workers=worker, pure=False)
        self._pending[future] = point, worker
        if worker:
            self._offers[worker] = future
        future.add_done_callback(self._finished.put)

    def _collect(self, future: Any) -> Iterator[tuple[Point, Measurement]]:
        point, worker = self._pending.pop(future)
        if worker:
            self._offers.pop(worker, None)
        try:
            measurement = future.result()
        except require_dask().KilledWorker:
            self._retry_after_death(point)
        except Exception as problem:
            # A fault of the point comes back as a failed row, so an exception is the worker's fault.
            self._returned.append(point)
            cause = problem.cause if isinstance(problem, Error) else f"{type(problem).__name__}: {problem}"
            if worker:
                self._unfit.add((worker, point.request.options.target))
            self._warn_once(f"a worker leaves its points to others: {cause}")
        else:
            yield point, measurement

    def _warn_once(self, warning: str) -> None:
        if warning not in self._warnings:
            self._warnings.add(warning)
            self._warn(warning)

    def _retry_after_death(self, point: Point) -> None:
        self._deaths[point.identity] += 1
        if self._deaths[point.identity] < _MOST_DEATHS:
            self._returned.append(point)

    def _poll_workers(self) -> set[str]:
        try:
            present = set(self._client.nthreads())
        except Exception as problem:
            cause = f"the scheduler no longer answers: {type(problem).__name__}: {problem}"
            raise Error(cause, hint="the same command goes on from here") from None
        for worker in sorted((self._workers or set()) - present):
            self._warn(f"the worker {worker} has died or left; its points go to others")
            if future := self._offers.pop(worker, None):
                self._retry_after_death(self._pending.pop(future)[0])
                future.cancel()
        has_changed = present != self._workers
        if not present and has_changed:
            self._say("waiting for a worker to join")
        self._workers = present
        return present

    def _offer_returned(self, workers: set[str]) -> None:
        for worker in sorted(workers - self._offers.keys()):
            for place, point in enumerate(self._returned):
                if (worker, point.request.options.target) not in self._unfit:
                    self._submit(self._returned.pop(place), worker)
                    break

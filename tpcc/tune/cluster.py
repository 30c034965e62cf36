"""Measures a sweep's points on the workers of a Dask scheduler."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from importlib import import_module
from typing import Any

from tpcc.errors import Error
from tpcc.tune.points import Point, Row, failed, measure_alone

_CONNECTION_SECONDS = 10


def require_dask() -> Any:
    try:
        return import_module("distributed")
    except ImportError:
        raise Error("--scheduler needs Dask", mend="install it: pip install 'dask[distributed]'") from None


def measured_on_cluster(
    points: Sequence[Point], address: str, say: Callable[[str], object]
) -> Generator[tuple[Point, list[Row]], None, None]:
    """In the order in which they finish. Dask gives the point of a worker that dies to another."""
    distributed = require_dask()
    try:
        client = distributed.Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as problem:
        raise Error(f"cannot reach the scheduler {address}: {problem}") from None
    with client:
        if not client.nthreads():
            say("waiting for a worker to join")
        # A timing is not a pure function of its point: an earlier sweep's result must not be reused.
        futures = {client.submit(measure_alone, point, pure=False): point for point in points}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                rows = future.result()
            except distributed.KilledWorker:
                rows = [failed("every worker that took it died")]
            except Exception as problem:
                # The point is not at fault, so it gets no row and the next run takes it up.
                raise Error(
                    f"the cluster failed: {type(problem).__name__}: {problem}",
                    mend="every worker needs this release of tpcc; the same command goes on from here",
                ) from None
            yield futures[future], rows

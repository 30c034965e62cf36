"""Runs a plan on all the vectors along one axis of a contiguous array, in one thread or in several."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

from tpcc.fft.engine import FftTask
from tpcc.fft.plans import plan_for
from tpcc.runtime.entries import BatchLayout

# A thread must have this many elements to repay its start.
_LEAST_SHARE = 1 << 16
# Shares of many vectors are multiples of this, so that they fill whole registers.
_GRAIN = 64


class AxisVectors(NamedTuple):
    """An array as slabs, each of which is one batch. For the shape (5, 6, 7), the axis 1 has 5 slabs of 7."""

    layout: BatchLayout
    element_bytes: int
    slabs: int = 1
    slab_bytes: int = 0

    @staticmethod
    def in_rows(rows: int, y_row_bytes: int, x_row_bytes: int, element_bytes: int) -> AxisVectors:
        layout = BatchLayout(rows, y_row_bytes // element_bytes, x_row_bytes // element_bytes)
        return AxisVectors(layout, element_bytes)

    @staticmethod
    def in_columns(slabs: int, n: int, columns: int, element_bytes: int) -> AxisVectors:
        layout = BatchLayout(columns, 1, 1, columns, columns)
        return AxisVectors(layout, element_bytes, slabs, n * columns * element_bytes)


class _Share(NamedTuple):
    slabs: range
    vectors: range


def on_vectors(task: FftTask, vectors: AxisVectors, threads: int) -> Callable[[Any, Any], None]:
    """A function of the memory of y and of x."""
    plan, layout = plan_for(task), vectors.layout
    if not task.is_batch:
        return plan.run
    shares = _shares(vectors, min(threads, task.n * layout.vectors * vectors.slabs // _LEAST_SHARE))
    if len(shares) == 1 and vectors.slabs == 1:
        return partial(plan.run, layout=layout)

    def run_share(y: Any, x: Any, share: _Share) -> None:
        own = layout._replace(vectors=len(share.vectors))
        skipped = share.vectors.start * vectors.element_bytes
        for slab in share.slabs:
            start = slab * vectors.slab_bytes
            plan.run(y + (start + skipped * layout.y_step), x + (start + skipped * layout.x_step), own)

    def in_threads(y: Any, x: Any) -> None:
        from concurrent.futures import ThreadPoolExecutor

        # The threads end with the call, so none is missing after a fork.
        with ThreadPoolExecutor(len(shares) - 1, "tpcc") as executor:
            others = [executor.submit(run_share, y, x, share) for share in shares[1:]]
            run_share(y, x, shares[0])
        for other in others:
            other.result()

    return partial(run_share, share=shares[0]) if len(shares) == 1 else in_threads


def _shares(vectors: AxisVectors, threads: int) -> list[_Share]:
    slabs, count = vectors.slabs, vectors.layout.vectors
    if slabs >= threads:
        return [_Share(part, range(count)) for part in _parts(slabs, max(threads, 1), 1)]
    grain = _GRAIN if count >= threads * _GRAIN else 1
    return [_Share(range(slabs), part) for part in _parts(count, threads, grain)]


def _parts(count: int, parts: int, grain: int) -> list[range]:
    starts = [i * count // parts // grain * grain for i in range(parts)]
    return [range(start, stop) for start, stop in pairwise([*starts, count]) if start < stop]

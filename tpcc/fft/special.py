"""Special kernels: those of one fixed length, which another process compiles while the caller goes on.

That process leaves its outcome in the cache. It is the kernel's record, or None if the kernel is no faster
than the run-time one. So a later run need not compile either kind again.
"""

from __future__ import annotations

import pickle
from contextlib import suppress
from functools import cache
from math import inf
from typing import Any, NamedTuple

import numpy as np

from tpcc.backends.isa.targets import resolve_options
from tpcc.errors import Error
from tpcc.fft.engine import FftTask, run_time_kernel
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.runtime import cache as disk
from tpcc.runtime.arrays import aligned_empty
from tpcc.runtime.background import BackgroundJob
from tpcc.runtime.c_compiler import CCompiler
from tpcc.runtime.entries import BatchLayout, ffi, from_buffer
from tpcc.runtime.library import LoadedKernel, load_files
from tpcc.runtime.records import as_record, record_key

# Building and timing a longer one would take much memory.
_LONGEST = 1 << 20
# About what it costs to compile one, whatever its length.
_SECONDS_TO_COMPILE = 2.0
# A batch is timed on at most about this many elements.
_MOST_TIMED = 1 << 22
_SECONDS_TO_TIME = 0.1


class SpecialOutcome(NamedTuple):
    kernel: LoadedKernel | None
    """None if the run-time kernel stays for good."""


NO_KERNEL = SpecialOutcome(None)
_running: dict[FftTask, BackgroundJob] = {}
"""At most one job runs at a time."""
_tried: set[FftTask] = set()


def seconds_to_earn(task: FftTask) -> float:
    """How long the task must run first. So compiling never costs much more than the transforms have."""
    return _SECONDS_TO_COMPILE if task.n <= _LONGEST else inf


def kept(task: FftTask) -> SpecialOutcome | None:
    """What the cache has. This never compiles."""
    stored = disk.recalled(_key(task))
    if not stored:
        return None
    record = pickle.loads(stored)
    if record is None:
        return NO_KERNEL
    with suppress(Error):
        (kernel,) = load_files(record.signatures, record.files, builds=False)
        return SpecialOutcome(kernel)
    return None


def asked_for(task: FftTask, layout: BatchLayout | None) -> SpecialOutcome | None:
    """Starts the compiling if it can, and never waits. None means that the caller should ask again later."""
    for other, job in list(_running.items()):
        if job.is_running():
            return None
        del _running[other]
    if outcome := kept(task):
        return outcome
    if task in _tried:
        return NO_KERNEL
    _tried.add(task)
    _running[task] = BackgroundJob(__name__, compile_special.__name__, [task, layout])
    return None


def stop() -> None:
    while _running:
        task, job = _running.popitem()
        _tried.discard(task)
        job.stop()


def compile_special(task_fields: list[Any], layout_fields: list[Any] | None) -> None:
    """This runs in the other process."""
    from tpcc.pipeline import translate

    task = FftTask(*task_fields)
    if kept(task):  # A third process has been quicker.
        return
    options = Options(batch=task.is_batch, in_place=task.in_place)
    record = as_record(translate(Request(f"n = {task.n}; {task.formula}", options, task.dtype)))
    (kernel,) = load_files(record.signatures, record.files)
    layout = BatchLayout(*layout_fields) if layout_fields else None
    disk.remember(_key(task), pickle.dumps(record if _is_faster(kernel, task, layout) else None))


def _is_faster(kernel: LoadedKernel, task: FftTask, layout: BatchLayout | None) -> bool:
    from tpcc.runtime.timing import best_times

    timed, elements = _timed_layout(task.n, layout)
    # Zeros take as long as any other numbers, and do not grow in place.
    arrays = [aligned_empty((elements,), np.dtype(task.dtype)) for _ in range(1 if task.in_place else 2)]
    for array in arrays:
        array.fill(0)
    pointers = from_buffer(arrays[0]), ffi.NULL, from_buffer(arrays[-1]), ffi.NULL, ffi.NULL

    def loop_of(each: LoadedKernel) -> Any:
        work = each.new_work()
        if layout is None:
            return lambda calls: each.repeat(each.entry.step, *pointers, work, calls)
        return lambda calls: each.repeat_strided(each.entry.strided, *pointers, work, *timed, calls)

    own, general = best_times([loop_of(kernel), loop_of(run_time_kernel(task))], seconds=_SECONDS_TO_TIME)
    return own < general


def _timed_layout(n: int, layout: BatchLayout | None) -> tuple[BatchLayout, int]:
    """The layout, with fewer vectors if it has many. Also the elements that y and x then need."""
    if layout is None:
        return BatchLayout(), n + 2  # A half spectrum is that long.
    count = min(layout.vectors, max(_MOST_TIMED // n, 1))
    is_in_columns = layout.x_stride > 1
    if is_in_columns:
        return BatchLayout(count, 1, 1, count, count), count * n
    return BatchLayout(count, layout.y_step, layout.x_step), count * max(layout.y_step, layout.x_step)


def _key(task: FftTask) -> str:
    return record_key([_machine(), *task])


@cache
def _machine() -> str:
    return ascii([resolve_options(Options()), CCompiler.find()])

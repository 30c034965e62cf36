"""A plan is the kernel for one task, with its work areas. Once it has run long, it gets a special kernel."""

from __future__ import annotations

import os
import threading
from math import inf
from time import perf_counter
from typing import Any
from weakref import WeakValueDictionary

from tpcc.fft import special
from tpcc.fft.engine import FftTask, run_time_kernel
from tpcc.runtime.entries import BatchLayout, ffi
from tpcc.runtime.library import LoadedKernel

_NULL = ffi.NULL
# Past either limit, the oldest pool loses its work areas.
_MOST_POOLS = 128
_MOST_BYTES = 256_000_000
# These stay whatever their size, so that a long transform and its inverse do not push each other out.
_FEWEST_POOLS = 2
# Work areas up to this size do not come from NumPy. It asks for huge pages, and clearing one takes
# milliseconds. Yet most of such an area is scratch that only a batch touches.
_MOST_IN_SMALL_PAGES = 32_000_000
_uncleared = ffi.new_allocator(should_clear_after_alloc=False)
# While a plan waits for its special kernel, it looks again after this many seconds of use.
_SECONDS_BETWEEN_LOOKS = 0.05

# A plan lives as long as a kept call, or one of its pools, refers to it.
_plans: WeakValueDictionary[FftTask, FftPlan] = WeakValueDictionary()
_pool_bytes: dict[_Pool, int] = {}
"""The pools that have work areas, the oldest first."""
_lock = threading.RLock()
_uses_special = os.environ.get("TPCC_FFT_SPECIAL") != "0"


class _Pool:
    """A kernel, and those of its work areas that no call is using."""

    def __init__(self, plan: FftPlan, kernel: LoadedKernel) -> None:
        self.plan, self.kernel = plan, kernel
        self.step, self.strided = kernel.entry.step, kernel.entry.strided
        # Popping and appending are atomic, so threads share the idle areas without a lock.
        self.idle: list[Any] = []

    def new_work(self) -> Any:
        with _lock:
            _pool_bytes[self] = _pool_bytes.pop(self, 0) + self.kernel.work_bytes
            while len(_pool_bytes) > _FEWEST_POOLS and (
                len(_pool_bytes) > _MOST_POOLS or sum(_pool_bytes.values()) > _MOST_BYTES
            ):
                next(iter(_pool_bytes)).empty()
        if self.kernel.work_bytes > _MOST_IN_SMALL_PAGES:
            return self.kernel.new_work()
        work = _uncleared("char[]", self.kernel.work_bytes)
        self.kernel.entry.init(work)
        return work

    def empty(self) -> None:
        with _lock:
            _pool_bytes.pop(self, None)
            # A running call returns its area to the old list, which is then freed.
            self.idle = []


class FftPlan:
    def __init__(self, task: FftTask) -> None:
        self.task = task
        self._credit = inf
        """The seconds of use that are left before the plan asks for a special kernel."""
        self._pool = _Pool(self, self.first_kernel())

    def first_kernel(self) -> LoadedKernel:
        """The special kernel if the cache has it, and else the run-time one. It also resets the credit."""
        outcome = special.kept(self.task) if _uses_special else special.NO_KERNEL
        self._credit = inf if outcome else special.seconds_to_earn(self.task)
        return outcome.kernel if outcome and outcome.kernel else run_time_kernel(self.task)

    def change_to(self, kernel: LoadedKernel) -> None:
        earlier, self._pool = self._pool, _Pool(self, kernel)
        earlier.empty()

    def run(self, y: Any, x: Any, layout: BatchLayout | None = None) -> None:
        """On one vector, or on a batch."""
        pool = self._pool
        idle = pool.idle
        try:
            work = idle.pop()
        except IndexError:
            work = pool.new_work()
        start = perf_counter()
        if layout is None:
            pool.step(y, _NULL, x, _NULL, _NULL, work)
        else:
            pool.strided(y, _NULL, x, _NULL, _NULL, work, *layout)
        self._credit -= perf_counter() - start
        idle.append(work)
        if self._credit < 0:
            self._ask_for_special(layout)

    def _ask_for_special(self, layout: BatchLayout | None) -> None:
        self._credit = _SECONDS_BETWEEN_LOOKS
        # If another thread is at it, this one goes on with its own work.
        if _lock.acquire(blocking=False):
            try:
                outcome = special.asked_for(self.task, layout) if _uses_special else special.NO_KERNEL
                if outcome:
                    self._credit = inf
                    if outcome.kernel:
                        self.change_to(outcome.kernel)
            finally:
                _lock.release()


def plan_for(task: FftTask) -> FftPlan:
    with _lock:
        plan = _plans.get(task)
        if plan is None:
            plan = _plans[task] = FftPlan(task)
        return plan


def use_special_kernels(wanted: bool) -> None:
    """With False, every later call takes the run-time kernel, so the same x always gives the same bits."""
    global _uses_special
    with _lock:
        if bool(wanted) != _uses_special:
            _uses_special = bool(wanted)
            special.stop()
            for plan in list(_plans.values()):
                plan.change_to(plan.first_kernel())


def _renew_lock() -> None:
    """The thread that held it may not exist in the fork."""
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)

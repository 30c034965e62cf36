"""Makes Python's garbage collector run less often during a compile.

The collector looks for reference cycles. The compiler makes many objects and hardly any cycles, and at the
usual rate the collector takes a fifth of the time.
"""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_NEW_OBJECTS = 500_000
"""The collector runs after this many new objects."""


@contextmanager
def collected_seldom() -> Iterator[None]:
    """The caller's own setting comes back at the end."""
    before, *_ = gc.get_threshold()
    # At 0 the collector is off. If another thread has raised the threshold, that thread will restore it.
    if before == 0 or before >= _NEW_OBJECTS:
        yield
        return
    gc.set_threshold(_NEW_OBJECTS)
    try:
        yield
    finally:
        gc.set_threshold(before)


def collect_seldom_until_exit() -> None:
    """Like `collected_seldom`, for a process that belongs to tpcc.

    The usual rate is never restored, since that would at once start a needless collection.
    """
    gc.set_threshold(_NEW_OBJECTS)

"""The compiler makes many objects and hardly any cycles, so it lets Python look for those only seldom.

At Python's usual rate, looking takes a fifth of a compile.
"""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_NEW_OBJECTS = 500_000


@contextmanager
def collected_seldom() -> Iterator[None]:
    """The caller's own setting comes back at the end."""
    before, *_ = gc.get_threshold()
    # 0 means never. A large number may be another thread's, which will restore it.
    if before == 0 or before >= _NEW_OBJECTS:
        yield
        return
    gc.set_threshold(_NEW_OBJECTS)
    try:
        yield
    finally:
        gc.set_threshold(before)

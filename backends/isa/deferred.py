"""Descriptions that are worked out when they are first read. Most runs need few of the many spellings."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from importlib import import_module
from typing import TypeVar

from tpcc.machine.registers import Primitives

Key = TypeVar("Key")
Item = TypeVar("Item")


class Deferred(Mapping[Key, Item]):
    def __init__(self, ready: Mapping[Key, Item], others: Callable[[], Mapping[Key, Item]]) -> None:
        self._ready = ready
        self._all = cache(lambda: {**ready, **others()})

    def __getitem__(self, key: Key) -> Item:
        return self._ready[key] if key in self._ready else self._all()[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._all())

    def __len__(self) -> int:
        return len(self._all())


def primitives_in(file: str, *arguments: object) -> Callable[[], Primitives]:
    """For `Register.primitives`: the result of `describe` in that file of the folder `primitives`."""
    return lambda: import_module(f"{__package__}.primitives.{file}").describe(*arguments)

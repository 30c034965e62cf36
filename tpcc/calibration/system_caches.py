"""The sizes of this machine's caches, as the operating system gives them."""

from __future__ import annotations

import os
import sys
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from tpcc.backends.isa.host import sysctl_number
from tpcc.machine.cpu import Caches, Level

_LINES = (32, 64, 128, 256)
# A first cache outside these bounds is a hypervisor's invention.
_FIRST_CACHE_BYTES = range(4 << 10, (1 << 20) + 1)
_MOST_FIRST_WAYS = 32
_MOST_WAYS = 1024
_UNITS = {"K": 1 << 10, "M": 1 << 20}


class Reported(NamedTuple):
    """A cache for data. What the system does not say is 0."""

    bytes: int
    ways: int
    line: int


def reported_caches() -> list[Reported]:
    """The first cache comes first."""
    if sys.platform == "darwin":
        return _from_sysctl()
    core = min(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 0
    return from_sysfs(Path(f"/sys/devices/system/cpu/cpu{core}/cache"))


def from_sysfs(folder: Path) -> list[Reported]:
    by_level = {}
    for index in folder.glob("index*"):
        if _text(index / "type") in ("Data", "Unified"):
            names = ("size", "ways_of_associativity", "coherency_line_size")
            by_level[_number(index / "level")] = Reported(*(_number(index / name) for name in names))
    return [by_level[level] for level in sorted(by_level)]


def _text(path: Path) -> str:
    try:
        return path.read_text("ascii", "replace").strip()
    except OSError:
        return ""


def _number(path: Path) -> int:
    """The file holds text such as "64" or "32K". Anything else gives 0."""
    text = _text(path)
    digits = text.rstrip("KM")
    return int(digits) * _UNITS.get(text[-1], 1) if digits.isdecimal() else 0


def _from_sysctl() -> list[Reported]:
    line = sysctl_number("hw.cachelinesize")
    # Where the cores differ, perflevel0 describes the large ones.
    names = ("l1dcachesize", "l2cachesize", "l3cachesize")
    sizes = [sysctl_number(f"hw.perflevel0.{name}") or sysctl_number(f"hw.{name}") for name in names]
    return [Reported(size, 0, line) for size in sizes if size]


def with_sizes(generic: Caches, reported: list[Reported]) -> Caches | None:
    """Caches of the reported sizes, with `generic` for all else. None if the report cannot be true."""
    sizes = [cache.bytes for cache in reported]
    if not sizes or sizes[0] not in _FIRST_CACHE_BYTES:
        return None
    # A cache that is hardly larger than the one before it cannot be timed apart from it.
    timed = reported[:1] + [cache for before, cache in pairwise(reported) if cache.bytes >= 2 * before.bytes]
    # The sizes may still fail to ascend, as when 32K, 4K, 16K leaves 32K, 16K.
    if any(before.bytes >= cache.bytes for before, cache in pairwise(timed)):
        return None
    line = reported[0].line if reported[0].line in _LINES else generic.line
    *usual, memory = generic.levels
    levels: list[Level] = []
    for i, cache in enumerate(timed):
        # A cache beyond generic's last one takes that one's figures.
        level = usual[min(i, len(usual) - 1)]
        most_ways = _MOST_FIRST_WAYS if i == 0 else _MOST_WAYS
        are_ways_plausible = 1 <= cache.ways <= min(most_ways, cache.bytes // line)
        ways = cache.ways if are_ways_plausible else level.ways
        levels.append(level._replace(bytes=whole_sets(cache.bytes, ways, line), ways=ways))
    return generic._replace(line=line, levels=(*levels, memory))


def whole_sets(size: int, ways: int, line: int) -> int:
    return size - size % (ways * line)

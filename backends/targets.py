"""Every target, and which of them this machine runs."""

from __future__ import annotations

import platform
from functools import cache

from tpcc.backends.neon import NEON
from tpcc.backends.scalar import DSP32, SCALAR
from tpcc.backends.x86 import AVX, AVX2, AVX512, SSE2
from tpcc.backends.xmp import XMP
from tpcc.errors import Error
from tpcc.machine import Target

_BEST_FIRST = (AVX512, AVX2, AVX, SSE2, NEON, SCALAR)
PORTABLE = Target("portable", "every x86 level, NEON and scalar, chosen at run time", members=_BEST_FIRST)
TARGETS = {target.name: target for target in (SCALAR, SSE2, AVX, AVX2, AVX512, NEON, XMP, DSP32, PORTABLE)}


def _architecture() -> str:
    name = platform.machine().lower()
    if name in ("x86_64", "amd64", "x86", "i386", "i686"):
        return "x86"
    return "aarch64" if name in ("aarch64", "arm64") else name


@cache
def _features() -> frozenset[str]:
    try:
        with open("/proc/cpuinfo", encoding="ascii", errors="replace") as lines:
            return frozenset(next((line for line in lines if line.startswith("flags")), "").split())
    except OSError:
        # NumPy has asked the processor already, on every system.
        from importlib import import_module

        found = import_module("numpy._core._multiarray_umath").__cpu_features__
        return frozenset(name.lower().replace("fma3", "fma") for name, present in found.items() if present)


def runs_here(name: str) -> bool:
    target = TARGETS[resolve_target(name)]
    return target.architecture in ("any", _architecture()) and all(f in _features() for f in target.features)


def resolve_target(name: str) -> str:
    if name == "native":
        return next(target.name for target in _BEST_FIRST if runs_here(target.name))
    if name not in TARGETS:
        raise Error(f"there is no target {name!r}", mend=f"choose from native, {', '.join(TARGETS)}")
    return name

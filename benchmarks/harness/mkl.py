"""MKL as a peer, from the package mkl-devel, on one thread.

MKL also exports FFTW's symbols. It is linked only to this small library, which is loaded with its symbols
private.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import cffi

from harness.transform import Axis, Contender, Family, Transform, real_type
from tpcc.runtime.arrays import Array
from tpcc.runtime.cache import shared_library
from tpcc.runtime.entries import from_buffer

_PREFIX = Path(sys.prefix)
_PARTS = ("intel_lp64", "sequential", "core")

_ffi = cffi.FFI()
_ffi.cdef("""
    void peer_version(char *text, int length);
    void *peer_plan(int family, int single, long rank, const long *lengths, const long *x_strides,
                    const long *y_strides, long count, long x_distance, long y_distance);
    void peer_repeat(void *plan, int family, void *y, void *x, size_t calls);
    void peer_destroy(void *plan);
""")


def is_installed() -> bool:
    return (_PREFIX / "include" / "mkl_dfti.h").exists() and all(map(_versions, _PARTS))


def description() -> str:
    if not is_installed():
        return "**MKL is left out**: the package mkl-devel, which is for x86-64 only, is not installed"
    text = _ffi.new("char[256]")
    _library().peer_version(text, 255)
    return f"{os.fsdecode(_ffi.string(text)).strip()}; DFTI, sequential, out of place"


def contenders(transform: Transform, y: Array, x: Array) -> Iterator[Contender]:
    """DFTI has no cosine or sine transforms, and one loop for a batch."""
    if not is_installed() or transform.family == Family.TRIGONOMETRIC or len(transform.loops) > 1:
        return
    library, family = _library(), transform.family
    lengths, x_strides, y_strides = zip(*transform.axes, strict=True)
    (batch,) = transform.loops or [Axis(1, 0, 0)]
    geometry = len(lengths), lengths, [0, *x_strides], [0, *y_strides], *batch
    if not (plan := library.peer_plan(family, real_type(x) == "float", *geometry)):
        raise SystemExit("MKL has no plan for this transform")
    plan, buffers = _ffi.gc(plan, library.peer_destroy), (from_buffer(y), from_buffer(x))
    yield Contender(
        "DFTI",
        lambda calls: library.peer_repeat(plan, family, *buffers, calls),
        lambda: transform.normalized(y),
    )


def _versions(part: str) -> list[Path]:
    return sorted((_PREFIX / "lib").glob(f"libmkl_{part}.so.*"))


@cache
def _library() -> Any:
    source = Path(__file__).with_suffix(".c")
    flags = [f"-I{_PREFIX / 'include'}", "-Wl,--no-as-needed", *(str(_versions(p)[-1]) for p in _PARTS)]
    path = shared_library({source.name: source.read_text()}, [*flags, f"-Wl,-rpath,{_PREFIX / 'lib'}"])
    return _ffi.dlopen(str(path), os.RTLD_NOW | os.RTLD_LOCAL)

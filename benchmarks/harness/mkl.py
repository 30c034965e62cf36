"""MKL as a peer, from the package mkl-devel, on one thread.

MKL also exports FFTW's symbols. It is linked only to this small library, which is loaded with its symbols
private, and `check_apart` shows that none of them has reached the scope where FFTW's callers look first.
"""

from __future__ import annotations

import ctypes
import os
import sys
from functools import cache
from pathlib import Path
from typing import Any

import cffi

from tpcc.runtime.arrays import Array
from tpcc.runtime.cache import shared_library
from tpcc.runtime.library import from_buffer
from tpcc.runtime.timing import Loop

_PREFIX = Path(sys.prefix)
_PARTS = ("intel_lp64", "sequential", "core")

_ffi = cffi.FFI()
_ffi.cdef("""
    void peer_version(char *text, int length);
    void *peer_plan(long n, int single);
    void peer_repeat(void *plan, void *y, void *x, size_t calls);
    void peer_destroy(void *plan);
""")


def is_installed() -> bool:
    return (_PREFIX / "include" / "mkl_dfti.h").exists() and all(map(_versions, _PARTS))


def description() -> str:
    if not is_installed():
        return "MKL is left out: the package mkl-devel, which is for x86 only, is not installed"
    text = _ffi.new("char[256]")
    _library().peer_version(text, 255)
    return f"{os.fsdecode(_ffi.string(text)).strip()}; DFTI, sequential, out of place"


def planned(y: Array, x: Array) -> Loop:
    library = _library()
    if not (plan := library.peer_plan(x.size, x.dtype.char == "F")):
        raise SystemExit("MKL has no plan for this transform")
    plan, buffers = _ffi.gc(plan, library.peer_destroy), (from_buffer(y), from_buffer(x))
    return lambda calls: library.peer_repeat(plan, *buffers, calls)


def check_apart() -> None:
    if any(hasattr(ctypes.CDLL(None), name) for name in ("fftw_execute", "fftwf_execute")):
        raise SystemExit("FFTW's symbols are in the global scope, so the FFTW columns may be MKL's")


def _versions(part: str) -> list[Path]:
    return sorted((_PREFIX / "lib").glob(f"libmkl_{part}.so.*"))


@cache
def _library() -> Any:
    source = Path(__file__).with_suffix(".c")
    flags = [f"-I{_PREFIX / 'include'}", "-Wl,--no-as-needed", *(str(_versions(p)[-1]) for p in _PARTS)]
    path = shared_library({source.name: source.read_text()}, [*flags, f"-Wl,-rpath,{_PREFIX / 'lib'}"])
    return _ffi.dlopen(str(path), os.RTLD_NOW | os.RTLD_LOCAL)

"""KissFFT as a peer: a plain scalar library, of the kind that runs on small processors."""

from __future__ import annotations

from pathlib import Path

import cffi

from harness.peers import package_version, peer_library
from tpcc.runtime.arrays import Array
from tpcc.runtime.library import from_buffer
from tpcc.runtime.timing import Loop

_PACKAGE = "libkissfft-dev"
_ffi = cffi.FFI()
_ffi.cdef("void *peer_plan(int n); void peer_repeat(void *plan, void *y, const void *x, size_t calls);")


def description() -> str:
    return f"KissFFT {package_version(_PACKAGE)}"


def planned(y: Array, x: Array) -> Loop:
    library = peer_library(_ffi, Path(__file__).with_suffix(".c"), ["-lkissfft-float"], _PACKAGE)
    plan, y_start, x_start = library.peer_plan(x.size), from_buffer(y), from_buffer(x)
    return lambda calls: library.peer_repeat(plan, y_start, x_start, calls)

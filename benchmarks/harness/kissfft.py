"""KissFFT as a peer, from Debian's source. It is built as tpcc's C is, in single precision."""

from __future__ import annotations

import subprocess
from functools import cache
from pathlib import Path
from typing import Any

import cffi

from harness.archives import why_no_debian_source
from harness.peers import BUILD, built_library
from tpcc.runtime.arrays import Array
from tpcc.runtime.c_compiler import CCompiler
from tpcc.runtime.entries import from_buffer
from tpcc.runtime.timing import Loop

_FOLDER = BUILD / "kissfft"
_LOOPS = """\
#include "kiss_fftr.h"
void *peer_plan(int n, int is_real)
{
    return is_real ? (void *)kiss_fftr_alloc(n, 0, 0, 0) : (void *)kiss_fft_alloc(n, 0, 0, 0);
}
void peer_repeat(void *plan, int is_real, void *y, void *x, long calls)
{
    while (calls--) is_real ? kiss_fftr(plan, x, y) : kiss_fft(plan, x, y);
}
"""
_ffi = cffi.FFI()
_ffi.cdef("void *peer_plan(int, int); void peer_repeat(void *, int, void *, void *, long);")


@cache
def _source() -> Path:
    if reason := why_no_debian_source("kissfft", _FOLDER):
        raise SystemExit(f"This benchmark needs Debian's source of kissfft, and {reason}")
    unpack = ["tar", "--extract", "--strip-components=1", "--file", _archive().name]
    subprocess.run(unpack, cwd=_FOLDER, check=True)
    return _FOLDER


def _archive() -> Path:
    return max(_FOLDER.glob("kissfft_*.orig.tar.*"))


def description() -> str:
    _source()
    version = _archive().name.removeprefix("kissfft_").partition(".orig")[0]
    return f"KissFFT {version} in single precision, built with the same compiler and `-O2`"


def files(is_real: bool) -> list[Path]:
    """The C files that a forward transform needs."""
    return [_source() / "kiss_fft.c", *[_source() / "kiss_fftr.c"] * is_real]


@cache
def _library() -> Any:
    loops = _source() / "peer_loops.c"
    loops.write_text(_LOOPS)
    command = [*CCompiler.find().command, "-O2", loops, *files(is_real=True), "-lm"]
    return built_library(_ffi, "kissfft", command, "a C compiler that builds KissFFT")


def loop(y: Array, x: Array) -> Loop:
    """For F of a complex x, or RDFT of a real x of even length."""
    is_real, library = x.dtype.kind != "c", _library()
    plan = library.peer_plan(x.size, is_real)
    y_start, x_start = from_buffer(y), from_buffer(x)
    return lambda calls: library.peer_repeat(plan, is_real, y_start, x_start, calls)

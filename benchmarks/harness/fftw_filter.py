"""FFTW's cyclic convolution as a peer: two transforms, with a vectorized product between them."""

from __future__ import annotations

import os
from functools import cache
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from harness import fftw
from harness.peers import BUILD, peer_library
from tpcc.runtime.arrays import Array
from tpcc.runtime.library import from_buffer
from tpcc.runtime.timing import Loop

PRODUCT_FLAGS = ("-O3", "-march=native")

_ffi = cffi.FFI()
_ffi.cdef("""
    void *filter_plan(int n, int is_real, void *spectrum, void *y, void *x, const char *wisdom);
    void filter_repeat(void *filter, size_t calls);
    void filter_destroy(void *filter);
""")


def planned(taps: Array, y: Array, x: Array) -> Loop:
    """A loop that sets y to Circulant(taps)·x."""
    n, is_real = len(taps), taps.dtype.kind == "f"
    prefix = "fftwf" if x.dtype.char in "fF" else "fftw"
    spectrum = np.fft.fft(taps.astype(np.complex128), norm="forward").astype(np.result_type(x, np.complex64))
    library = _library(prefix)
    BUILD.mkdir(exist_ok=True)
    wisdom = os.fsencode(BUILD / f"{prefix}-filter.wisdom")
    plan = library.filter_plan(n, is_real, *map(from_buffer, (spectrum, y, x)), wisdom)
    plan = _ffi.gc(plan, library.filter_destroy)
    return lambda calls: library.filter_repeat(plan, calls)


@cache
def _library(prefix: str) -> Any:
    flags = [*PRODUCT_FLAGS, *fftw.link_flags(prefix)]
    return peer_library(_ffi, Path(__file__).with_suffix(".c"), flags, "libfftw3-dev")

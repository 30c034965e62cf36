"""FFTW with MEASURE and with PATIENT in one process. Each plan has a wisdom file, so they stay apart."""

from __future__ import annotations

import os
from functools import cache
from pathlib import Path
from typing import Any

import cffi

from harness import fftw
from harness.peers import BUILD, peer_library
from tpcc.runtime.arrays import Array
from tpcc.runtime.library import from_buffer
from tpcc.runtime.timing import Loop

PATIENCE = 4.0
"""The seconds that PATIENT may add to what MEASURE has found."""

_ffi = cffi.FFI()
_ffi.cdef("""
    void *effort_plan(int n, void *y, void *x, double patience, const char *known, const char *learned);
    void effort_repeat(void *plan, size_t calls);
    void effort_destroy(void *plan);
""")


def description() -> str:
    return f"{fftw.description()}; PATIENT starts from MEASURE's wisdom, with a limit of {PATIENCE:g} s"


def wisdom_file(x: Array, patient: bool) -> Path:
    effort = f"patient-{PATIENCE:g}s" if patient else "measure"
    return BUILD / "wisdom" / f"{x.size}-{x.dtype.name}-{effort}"


def planned(y: Array, x: Array, patient: bool) -> Loop:
    """The forward transform. Plan MEASURE first: a PATIENT search that is cut short then falls back on it."""
    library, own = _library("fftwf" if x.dtype.char == "F" else "fftw"), wisdom_file(x, patient)
    own.parent.mkdir(parents=True, exist_ok=True)
    known, learned = (
        own if own.exists() else wisdom_file(x, False),
        own.with_name(f"{own.name}.{os.getpid()}"),
    )
    files = os.fsencode(known), os.fsencode(learned)
    plan = library.effort_plan(x.size, from_buffer(y), from_buffer(x), PATIENCE * patient, *files)
    if not plan:
        raise SystemExit("FFTW has no plan for this transform")
    learned.replace(own)
    plan = _ffi.gc(plan, library.effort_destroy)
    return lambda calls: library.effort_repeat(plan, calls)


@cache
def _library(prefix: str) -> Any:
    return peer_library(_ffi, Path(__file__).with_suffix(".c"), fftw.link_flags(prefix), "libfftw3-dev")

"""Loads generated C into this process."""

from __future__ import annotations

import ctypes
import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import _cffi_backend
import cffi
import numpy as np
from numpy.typing import NDArray

from tpcc.backends.isa.targets import resolve_target, runs_here
from tpcc.errors import Error
from tpcc.kernel.signature import Signature
from tpcc.runtime.arrays import aligned_empty
from tpcc.runtime.c_compiler import CCompiler
from tpcc.runtime.cache import shared_library
from tpcc.runtime.forks import fork_safe

# A step is one call. It ignores the _im pointers unless the layout is split.
# A batch is many, on vectors that lie one after another, each with its re before its im when split.
# A strided call is the kernel's own NAME_batch. What a kernel lacks is NULL.
ENTRY_TYPE = """\
typedef void (*tpcc_runtime_step)(void *y, void *y_im, const void *x, const void *x_im, void **params,
                                  void *work);
typedef void (*tpcc_runtime_strided)(void *y, void *y_im, const void *x, const void *x_im, void **params,
                                     void *work, size_t count, ptrdiff_t y_step, ptrdiff_t x_step,
                                     ptrdiff_t y_stride, ptrdiff_t x_stride);
typedef struct {
    void (*init)(void *work);
    tpcc_runtime_step step;
    int (*batch)(void *y, const void *x, void **params, void *work, size_t count);
    void (*prepare)(void **params, void *work);
    tpcc_runtime_step prepared_step;
    int (*prepared_batch)(void *y, const void *x, void **params, void *work, size_t count);
    tpcc_runtime_strided strided, prepared_strided;
    void (*reset)(void *work);
} tpcc_runtime_entry;"""

ffi = cffi.FFI()
ffi.cdef(
    ENTRY_TYPE
    + """
    const tpcc_runtime_entry *tpcc_runtime_entries(void);
    void tpcc_runtime_repeat(tpcc_runtime_step step, void *y, void *y_im, const void *x, const void *x_im,
                             void **params, void *work, size_t calls);
    """
)
# The back end's own method is C, where that of cffi.FFI would add a Python call to each use.
from_buffer: Any = _cffi_backend.FFI().from_buffer


@dataclass(frozen=True)
class LoadedKernel:
    signature: Signature
    entry: Any
    """A `tpcc_runtime_entry`."""
    repeat: Any

    def function(self, name: str) -> Any:
        """One of the entry's functions, in a form that may be called after a fork."""
        function = getattr(self.entry, name)
        return fork_safe(function) if self.signature.threads > 1 else function

    def new_work(self) -> Any:
        """A work area, after `init`."""
        work = from_buffer(aligned_empty((self.signature.work_bytes,), np.dtype(np.uint8)))
        self.function("init")(work)
        return work


class ParamPointers:
    """A C array of pointers to params, which keeps their memory alive. The arrays are in C's layout."""

    def __init__(self, signature: Signature, arrays: Sequence[NDArray[Any]]) -> None:
        self._buffers = [
            from_buffer(plane)
            for param, array in zip(signature.params, arrays, strict=True)
            for plane in (array if param.is_split else [array])
        ]
        self.array = ffi.new("void *[]", self._buffers)


def c_files(signatures: Sequence[Signature], source: str, header: str) -> dict[str, str]:
    from tpcc.backends.c.frame import render

    # The entries are a file of their own, so that the kernels compile just as they do for a user.
    entries = render("entries.c.j2", entry_type=ENTRY_TYPE, kernels=signatures)
    return {"kernels.c": source, "kernels.h": header, "entries.c": entries}


def load(
    signatures: Sequence[Signature], source: str, header: str, flags: Sequence[str] = ()
) -> list[LoadedKernel]:
    return load_files(signatures, c_files(signatures, source, header), flags)


def load_files(
    signatures: Sequence[Signature], files: dict[str, str], flags: Sequence[str] = ()
) -> list[LoadedKernel]:
    for signature in signatures:
        require_runnable(signature.target)
    if any(signature.threads > 1 for signature in signatures):
        flags = [*flags, *CCompiler.find().openmp_flags]
    return load_built(signatures, shared_library(files, flags))


def load_built(signatures: Sequence[Signature], path: Path) -> list[LoadedKernel]:
    library = opened(path)
    entries = library.tpcc_runtime_entries()
    return [LoadedKernel(s, entries[i], library.tpcc_runtime_repeat) for i, s in enumerate(signatures)]


def require_runnable(target: str) -> None:
    if not runs_here(target):
        raise Error(
            f"this CPU cannot run the target {target}",
            hint=f"use native, which is {resolve_target('native')} here; "
            f"`tpcc compile` writes C for {target} on any machine",
        )


# Never closed: function pointers outlive the library's object, and OpenMP's threads outlive their calls.
@cache
def opened(path: Path) -> Any:
    try:
        if sys.platform == "win32":
            _load_with_compiler_dlls(path)
        return ffi.dlopen(str(path))
    except OSError as problem:
        hint = "CC must build for this machine, and TPCC_CACHE_DIR and TMPDIR must allow programs to run"
        raise Error(f"the built kernel cannot be loaded: {problem}", hint=hint) from None


if sys.platform == "win32":

    def _load_with_compiler_dlls(path: Path) -> None:
        """ctypes searches the added folders, which not every release of cffi does."""
        with ExitStack() as stack:
            for folder in CCompiler.find().dll_folders:
                stack.enter_context(os.add_dll_directory(str(folder)))
            ctypes.CDLL(str(path))

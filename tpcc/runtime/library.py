"""Builds generated C and loads it: into this process, or else into a server that this one starts."""

from __future__ import annotations

import ctypes
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tpcc import limits
from tpcc.backends.isa.targets import target_named
from tpcc.errors import Error
from tpcc.kernel.signature import Operand, Signature
from tpcc.runtime.arrays import aligned_empty
from tpcc.runtime.c_compiler import CCompiler
from tpcc.runtime.cache import shared_library
from tpcc.runtime.entries import ENTRY_TYPE, ffi, from_buffer, new_pointers
from tpcc.runtime.forks import fork_safe
from tpcc.runtime.toolchains import Toolchain, toolchain_for


@dataclass(frozen=True)
class LoadedKernel:
    signature: Signature
    entry: Any
    """A `tpcc_runtime_entry`, or a `RemoteEntry`."""
    repeat: Any
    """For timing: calls a step of the entry many times. `repeat_strided` does the same for NAME_batch."""
    repeat_strided: Any
    library: Any = None
    """None if the kernel runs in another process."""

    @property
    def work_bytes(self) -> int:
        """The sum over all the kernel's ranks."""
        return self.signature.work_bytes * (self.signature.ranks or 1)

    def function(self, name: str) -> Any:
        """One of the entry's functions, in a form that may be called after a fork."""
        function = getattr(self.entry, name)
        return fork_safe(function, self.library) if self.signature.threads > 1 else function

    def new_work(self) -> Any:
        """A work area, after `init`."""
        work = from_buffer(aligned_empty((self.work_bytes,), np.dtype(np.uint8)))
        self.function("init")(work)
        return work


class ParamPointers:
    """A C array of pointers to params, which keeps their memory alive. The arrays are in C's layout."""

    def __init__(self, params: Sequence[Operand], arrays: Sequence[NDArray[Any]]) -> None:
        self.buffers = []
        for param, array in zip(params, arrays, strict=True):
            planes = array if param.is_split else [array]
            self.buffers += [from_buffer(plane) for plane in planes]
        self.array = new_pointers(self.buffers)


def c_files(signatures: Sequence[Signature], source: str, header: str) -> dict[str, str]:
    from tpcc.backends.c.templates import render

    # The entries are a file of their own, so that the kernels compile just as they do for a user.
    entries = render("entries.c.j2", entry_type=ENTRY_TYPE, kernels=signatures)
    return {"kernels.c": source, "kernels.h": header, "entries.c": entries}


class Recipe(NamedTuple):
    compiler: CCompiler
    flags: Sequence[str]
    files: dict[str, str]
    """The files that the build needs beside `c_files`."""


def recipe_for(signature: Signature, emulates: bool = False) -> Recipe:
    """The kernels of a file all have the same recipe, so any one signature serves."""
    toolchain = toolchain_for(signature.target, signature.ranks, emulates)
    compiler = toolchain.compiler() if toolchain else CCompiler.find()
    is_cross_build = toolchain is not None and not signature.ranks  # With ranks, it is this machine's MPI.
    flags = list(target_named(signature.target).flags)
    # A cross build runs on one thread, as the C is also right without OpenMP. `openmp_flags` cannot
    # answer for it, since it probes without the toolchain's flags, such as --target.
    if signature.threads > 1 and not is_cross_build:
        flags += compiler.openmp_flags
    if not toolchain:
        return Recipe(compiler, flags, {})
    from tpcc.backends.c.templates import render
    from tpcc.runtime.server import FUNCTIONS

    server = render("server.c.j2", entry_type=ENTRY_TYPE, functions=FUNCTIONS, has_ranks=signature.ranks)
    return Recipe(compiler, [*flags, *toolchain.flags], {"server.c": server, **toolchain.rendered()})


def load(
    signatures: Sequence[Signature],
    source: str,
    header: str,
    flags: Sequence[str] = (),
    emulates: bool = False,
) -> list[LoadedKernel]:
    """With `emulates`, a target that this CPU lacks runs under its emulator."""
    return load_files(signatures, c_files(signatures, source, header), flags, emulates)


def load_files(
    signatures: Sequence[Signature],
    files: dict[str, str],
    flags: Sequence[str] = (),
    emulates: bool = False,
    builds: bool = True,
) -> list[LoadedKernel]:
    def built() -> Path:
        compiler, own_flags, own_files = recipe_for(signatures[0], emulates)
        return shared_library(files | own_files, [*flags, *own_flags], compiler, builds)

    return _loaded(signatures, built, toolchain_for(signatures[0].target, signatures[0].ranks, emulates))


def load_built(signatures: Sequence[Signature], path: Path) -> list[LoadedKernel]:
    return _loaded(signatures, lambda: path, toolchain_for(signatures[0].target, signatures[0].ranks))


def _loaded(
    signatures: Sequence[Signature], built: Callable[[], Path], toolchain: Toolchain | None
) -> list[LoadedKernel]:
    """`built` builds the library or program. A server calls it only when it starts."""
    if not toolchain:
        library = opened(built())
        entries = library.tpcc_runtime_entries()
        repeats = library.tpcc_runtime_repeat, library.tpcc_runtime_repeat_strided
        return [LoadedKernel(s, entries[i], *repeats, library) for i, s in enumerate(signatures)]
    longest = max(side.elements for signature in signatures for side in signature.sides)
    if longest > limits.MATRIX_SIZE:  # The compiler allows that many elements on each rank.
        cause = f"to run a kernel, tpcc holds the whole of its vectors, and {longest:,} elements are too many"
        raise Error(cause, hint="try a smaller size; `tpcc compile` writes the C for this one")
    from tpcc.runtime.remote import RemoteEntry
    from tpcc.runtime.server import Server

    server = Server(toolchain, signatures[0].ranks, built)
    remote = [RemoteEntry(server, number, signature) for number, signature in enumerate(signatures)]
    return [
        LoadedKernel(signature, entry, repeat=entry.repeat, repeat_strided=entry.repeat)
        for signature, entry in zip(signatures, remote, strict=True)
    ]


def require_runnable(target: str, ranks: int | None = None) -> None:
    """Raises an Error if the target cannot run here, or if a tool that it needs is missing."""
    if toolchain := toolchain_for(target, ranks):
        toolchain.compiler()
        toolchain.command()


# The cache keeps each library open for ever. Pointers to its functions may still be in use, and OpenMP's
# threads live on after a call.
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

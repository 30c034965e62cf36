"""FFTW as a peer, planned with MEASURE. Its wisdom is kept under build/, so that a second run is quick."""

from __future__ import annotations

import os
from functools import cache
from math import prod
from pathlib import Path
from typing import Any

import cffi

from harness.peers import BUILD, peer_library
from tpcc.formula import nodes
from tpcc.formula.inspection import walk
from tpcc.formula.nodes import Formula
from tpcc.runtime.arrays import Array
from tpcc.runtime.library import from_buffer
from tpcc.runtime.timing import Loop, aligned_copy

_COMPLEX, _FROM_REAL, _TO_REAL, _TRIGONOMETRIC = range(4)
# The values of fftw_r2r_kind for types 1 to 4.
_KINDS: dict[type[Formula], tuple[int, ...]] = {nodes.DCT: (3, 5, 4, 6), nodes.DST: (7, 9, 8, 10)}

_ffi = cffi.FFI()
_ffi.cdef("""
    const char *peer_start(const char *wisdom);
    int peer_save(const char *wisdom);
    void *peer_plan(int family, int rank, const int *axes, int loop_rank, const int *loops,
                    const int *kinds, void *y, void *x, int threads, int preserve_x);
    void peer_repeat(void *plan, void *input, const void *x, size_t bytes, size_t calls);
    void peer_destroy(void *plan);
""")


def description() -> str:
    """The version names the instruction sets of the build. Under MKL's FFTW symbols it would name MKL."""
    version = _started("fftw")[1]
    if not version.startswith("fftw-3"):
        raise SystemExit(f"the FFTW symbols come from {version}")
    return f"{version}, MEASURE, out of place, input preserved"


def planned(
    formula: Formula, y: Array, x: Array, threads: int = 1, copy_x: bool = False
) -> tuple[Loop, float]:
    """A loop for a tensor product of transforms and identities, and the scale that FFTW leaves in y.

    With `copy_x`, each call copies x and lets FFTW destroy the copy, which opens other plans to it.
    """
    planned_x = aligned_copy(x) if copy_x else x
    plan, library = _plan(formula, y, planned_x, threads, not copy_x), _started(_prefix_for(x))[0]
    scale = next((term.n for term in walk(formula) if isinstance(term, nodes.IRDFT)), 1)
    copying = from_buffer(planned_x), from_buffer(x), x.nbytes
    return (lambda calls: library.peer_repeat(plan, *copying, calls)), scale


def _plan(formula: Formula, y: Array, x: Array, threads: int, preserve_x: bool) -> Any:
    factors = formula.operands if isinstance(formula, nodes.Tensor) else (formula,)
    family, kinds = _family([a for a in factors if not isinstance(a, nodes.Identity)])
    axes: list[int] = []
    loops: list[int] = []
    for i, factor in enumerate(factors):
        read, write = prod(a.cols for a in factors[i + 1 :]), prod(a.rows for a in factors[i + 1 :])
        if isinstance(factor, nodes.Identity):
            # FFTW's strides count bins on the complex side of a real transform.
            loops += [factor.n, read // (1 + (family == _TO_REAL)), write // (1 + (family == _FROM_REAL))]
        else:
            axes += [min(factor.shape), read, write]

    prefix = _prefix_for(x)
    library = _started(prefix)[0]
    buffers = from_buffer(y), from_buffer(x)
    geometry = len(axes) // 3, axes, len(loops) // 3, loops
    plan = library.peer_plan(family, *geometry, kinds, *buffers, threads, preserve_x)
    if not plan:
        raise SystemExit("FFTW has no plan for this transform")
    library.peer_save(_wisdom(prefix))
    return _ffi.gc(plan, library.peer_destroy)


def _prefix_for(x: Array) -> str:
    return "fftwf" if x.dtype.char in "fF" else "fftw"


def _family(transforms: list[Formula]) -> tuple[int, list[int]]:
    signs = {a.k if isinstance(a, nodes.DFT) else 0 for a in transforms}
    if signs in ({-1}, {1}):
        return _COMPLEX, list(signs)
    if len(transforms) == 1 and isinstance(transforms[0], nodes.RDFT | nodes.IRDFT):
        return (_FROM_REAL if isinstance(transforms[0], nodes.RDFT) else _TO_REAL), [0]
    kinds = [_KINDS[type(a)][a.type - 1] for a in transforms if isinstance(a, nodes.DCT | nodes.DST)]
    if not kinds or len(kinds) < len(transforms):
        raise SystemExit("FFTW has no transform like this formula")
    return _TRIGONOMETRIC, kinds


def link_flags(prefix: str) -> list[str]:
    """For C that says X(execute) and REAL, in the precision of `prefix`: fftw or fftwf."""
    real, name = ("float", "fftw3f") if prefix == "fftwf" else ("double", "fftw3")
    return [f"-DX(name)={prefix}_##name", f"-DREAL={real}", f"-l{name}_omp", f"-l{name}"]


@cache
def _started(prefix: str) -> tuple[Any, str]:
    library = peer_library(_ffi, Path(__file__).with_suffix(".c"), link_flags(prefix), "libfftw3-dev")
    return library, os.fsdecode(_ffi.string(library.peer_start(_wisdom(prefix))))


def _wisdom(prefix: str) -> bytes:
    BUILD.mkdir(exist_ok=True)
    return os.fsencode(BUILD / f"{prefix}.wisdom")

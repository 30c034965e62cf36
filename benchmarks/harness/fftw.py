"""FFTW as a peer, built for this CPU. Its wisdom is kept in build/wisdom, so that a second run is quick."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import cffi
import numpy as np

from harness import fftw_build
from harness.peers import BUILD, Width, cpu_name, peer_library
from harness.transform import Axis, Contender, Family, Transform, real_type
from tpcc.runtime.arrays import Array
from tpcc.runtime.entries import from_buffer
from tpcc.runtime.timing import Loop, aligned_copy

PRODUCT_FLAGS = ("-O3", "-march=native")
_PATIENT_POINTS, _PATIENT_SECONDS = 4096, 6
# The values in fftw3.h.
_MEASURE, _DESTROY_INPUT, _PRESERVE_INPUT, _PATIENT, _WISDOM_ONLY, _NO_LIMIT = 0, 1, 16, 32, 1 << 21, -1
_KINDS = {"DCT1": 3, "DCT2": 5, "DCT3": 4, "DCT4": 6, "DST1": 7, "DST2": 9, "DST3": 8, "DST4": 10}

_ffi = cffi.FFI()
_ffi.cdef("""
    const char *peer_version(void);
    void peer_start(const char *wisdom);
    void peer_save(const char *wisdom);
    void *peer_plan(int family, int rank, const int *axes, int loop_rank, const int *loops,
                    const int *kinds, void *y, void *x, int threads, double seconds, unsigned flags);
    void peer_estimate(int n, int is_real, void *y, void *x, size_t calls);
    void peer_destroy(void *plan);
    void peer_repeat(void *plan, void *input, const void *x, size_t bytes, size_t calls);
    void peer_filter(void *forward, void *inverse, void *bins, const void *spectrum, size_t count,
                     size_t calls);
    size_t peer_partitioned(void *forward, void *inverse, void *window, void *bins, const void *result,
                            const void *taps, void *line, void *y, const void *x, size_t block, size_t pitch,
                            size_t parts, size_t next, size_t calls);
""")


class _Loaded(NamedTuple):
    library: Any
    version: str
    wisdom: bytes


def is_built_here() -> bool:
    return not fftw_build.why_no_source()


def description(is_patient: bool = True) -> str:
    if is_built_here():
        build = f"built by `{fftw_build.COMPILER}` with `{' '.join(fftw_build.options())}`"
        build += ", its AVX-512 codelets turned off" * (Width.target == "avx2")
    else:
        build = f"**the system's build, which may be slower on this CPU**: {fftw_build.why_no_source()}"
    effort = "MEASURE with no time limit"
    if is_patient:
        patient = f"PATIENT to {_PATIENT_POINTS:,} points if it finishes in {_PATIENT_SECONDS} s"
        effort = f"{patient}, and otherwise {effort}"
    return f"{_loaded('double').version}, {build}. Out of place. {effort}"


def measured(transform: Transform, y: Array, x: Array) -> Loop:
    """The plan that MEASURE finds, or a better one if the wisdom has it. Planning overwrites x."""
    plan, _ = _plan(transform, y, x, threads=1, preserve_x=True, is_patient=False)
    library, no_copy = _loaded(real_type(x)).library, (from_buffer(x), from_buffer(x), 0)
    return lambda calls: library.peer_repeat(plan, *no_copy, calls)


@contextmanager
def estimating(n: int, y: Array, x: Array) -> Iterator[Loop]:
    """A loop that plans F(n) with ESTIMATE, or RDFT(n) if x is real."""
    library, _, wisdom = _loaded(real_type(x))
    yield lambda calls: library.peer_estimate(n, x.dtype.kind == "f", from_buffer(y), from_buffer(x), calls)
    library.peer_start(wisdom)


def contenders(transform: Transform, y: Array, x: Array, threads: int = 1) -> Iterator[Contender]:
    """Planning overwrites x."""

    def contender(source: Array, remark: str) -> Contender:
        plan, effort = _plan(transform, y, source, threads, preserve_x=source is x)
        library, copying = _loaded(real_type(x)).library, (from_buffer(source), from_buffer(x), x.nbytes)
        return Contender(
            effort + remark,
            lambda calls: library.peer_repeat(plan, *copying, calls),
            lambda: transform.normalized(y),
        )

    yield contender(x, "")
    if transform.family == Family.TO_REAL:  # Its best plans destroy their input.
        yield contender(aligned_copy(x), " on a copy")


def convolution(taps: Array, y: Array, x: Array) -> tuple[Loop, str]:
    """A loop that sets y to Circulant(taps)·x, and the efforts of its two plans."""
    n, is_real = len(taps), taps.dtype.kind == "f"
    exact = np.fft.fft(taps.astype(np.complex128), norm="forward")[: n // 2 + 1 if is_real else n]
    spectrum = aligned_copy(exact.astype(np.result_type(x, np.complex64)))
    bins, axes = aligned_copy(spectrum), (Axis(n, 1, 1),)
    there, back = (Family.FROM_REAL, Family.TO_REAL) if is_real else (Family.FORWARD, Family.BACKWARD)
    forward, first = _plan(Transform(there, axes), bins, x, threads=1, preserve_x=True)
    inverse, second = _plan(Transform(back, axes), y, bins, threads=1, preserve_x=False)
    library, product = _loaded(real_type(x)).library, (from_buffer(bins), from_buffer(spectrum), bins.size)
    return (lambda calls: library.peer_filter(forward, inverse, *product, calls)), f"{first}, {second}"


def partitioned(taps: Array, y: Array, x: Array) -> Loop:
    """A loop that streams the block x through a filter, with a transform of twice its length."""
    block, parts, axes = len(x), -(-len(taps) // len(x)), (Axis(2 * len(x), 1, 1),)
    pitch = block + 64 // x.itemsize
    exact = np.fft.rfft(
        np.pad(taps, (0, -len(taps) % block)).reshape(parts, block), 2 * block, norm="forward"
    )
    spectra = np.pad(np.stack([exact.real, exact.imag], 1), [(0, 0), (0, 0), (0, pitch - block - 1)]).ravel()
    window, bins, result, line = (
        np.zeros(n) for n in (2 * block, 2 * pitch, 2 * block, 2 * pitch * (parts + 1))
    )
    arrays = [aligned_copy(array.astype(x.dtype)) for array in (window, bins, result, spectra, line)]
    forward, _ = _plan(Transform(Family.FROM_REAL, axes), arrays[1], arrays[0], threads=1, preserve_x=True)
    inverse, _ = _plan(Transform(Family.TO_REAL, axes), arrays[2], arrays[1], threads=1, preserve_x=False)
    arrays[0][:] = 0
    library, pointers, place = _loaded(real_type(x)).library, [*map(from_buffer, [*arrays, y, x])], 0

    def loop(calls: int) -> None:
        nonlocal place
        place = library.peer_partitioned(forward, inverse, *pointers, block, pitch, parts, place, calls)

    return loop


def _plan(
    transform: Transform, y: Array, x: Array, threads: int, preserve_x: bool, is_patient: bool = True
) -> tuple[Any, str]:
    """A plan, and the effort that made it."""
    library, _, wisdom = _loaded(real_type(x))
    axes, loops, kinds = transform.axes, transform.loops, [_KINDS[kind] for kind in transform.kinds]
    problem = transform.family, len(axes), [*chain(*axes)], len(loops), [*chain(*loops)], kinds

    def planned(flags: int, seconds: float = _NO_LIMIT) -> Any:
        flags |= _PRESERVE_INPUT if preserve_x else _DESTROY_INPUT
        plan = library.peer_plan(*problem, from_buffer(y), from_buffer(x), threads, seconds, flags)
        return _ffi.gc(plan, library.peer_destroy) if plan else None

    if is_patient and transform.points <= _PATIENT_POINTS:
        planned(_PATIENT, _PATIENT_SECONDS)
    # A search that runs out of time may give an estimated plan, which can be several times slower.
    patient = planned(_PATIENT | _WISDOM_ONLY)
    if not (plan := patient or planned(_MEASURE)):
        raise SystemExit("FFTW has no plan for this transform")
    library.peer_save(wisdom)
    return plan, "PATIENT" if patient else "MEASURE"


@cache
def _loaded(real: str) -> _Loaded:
    suffix = "f" if real == "float" else ""
    flags = [*PRODUCT_FLAGS, f"-DX(name)=fftw{suffix}_##name", f"-DREAL={real}"]
    parts = [f"fftw3{suffix}_omp", f"fftw3{suffix}"]
    if is_built_here():
        # It is linked statically and its symbols are hidden, so no other FFTW can be bound in its place.
        prefix = fftw_build.installed(real)
        flags += [f"-I{prefix}/include", *(f"{prefix}/lib/lib{part}.a" for part in parts)]
        flags += ["-Wl,--exclude-libs,ALL", "-lgomp", *["-DONLY_AVX2"] * (Width.target == "avx2")]
    else:
        flags += [f"-l{part}" for part in parts]
    library = peer_library(_ffi, Path(__file__).with_suffix(".c"), flags, "libfftw3-dev")
    version = os.fsdecode(_ffi.string(library.peer_version()))
    # MKL exports FFTW's symbols too, with a version string of its own.
    if not version.startswith("fftw-3"):
        raise SystemExit(f"the FFTW symbols come from {version}")
    if is_built_here() and (missing := set(fftw_build.instruction_sets()) - set(version.split("-"))):
        raise SystemExit(f"{version} lacks {', '.join(sorted(missing))}")
    key = hashlib.sha256(f"{cpu_name()} {version} {flags}".encode()).hexdigest()
    (BUILD / "wisdom").mkdir(parents=True, exist_ok=True)
    wisdom = os.fsencode(BUILD / "wisdom" / f"{key[:12]}-{real}")
    library.peer_start(wisdom)
    return _Loaded(library, version, wisdom)

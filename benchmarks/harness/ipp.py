"""IPP as a peer, from the package ipp-devel, on one thread.

Its functions are named by the algorithm, the direction and the element type, so they are looked up by name.
"""

from __future__ import annotations

import ctypes
import re
import sys
from collections.abc import Iterator
from ctypes import byref, c_char_p, c_int, c_size_t, c_void_p
from functools import cache, reduce
from math import prod, sqrt
from pathlib import Path
from typing import Any

import numpy as np

from harness.peers import BUILD, Width
from harness.transform import Contender, Family, Transform, real_type
from tpcc.backends.isa.targets import resolve_target
from tpcc.runtime.arrays import Array
from tpcc.runtime.cache import shared_library
from tpcc.runtime.timing import Loop, aligned_copy

_PREFIX = Path(sys.prefix)
# IPP's names for its code, by the least that each of tpcc's native targets calls for.
_WIDEST = {"avx512": ("k0", "k1", "d1"), "avx2": ("l9",)}
_NO_SCALING, _NO_HINT = 8, 0
_FILTER_ALGORITHMS, _DATA_TYPES = (1, 2), {"32f": 13, "64f": 19}
_CALLS = {
    Family.FORWARD: "Fwd_CToC",
    Family.BACKWARD: "Inv_CToC",
    Family.FROM_REAL: "Fwd_RToCCS",
    Family.TO_REAL: "Inv_CCSToR",
}


class _Batch(ctypes.Structure):
    _fields_ = (
        *((name, c_void_p) for name in ("x", "y")),
        *((name, c_size_t) for name in ("count", "x_bytes", "y_bytes")),
    )


class _Size(ctypes.Structure):
    _fields_ = (("width", c_int), ("height", c_int))


def is_installed() -> bool:
    return (_PREFIX / "include" / "ipp.h").exists()


def description() -> str:
    if not is_installed():
        return "**IPP is left out**: the package ipp-devel, which is for x86-64 only, is not installed"
    library = _library()
    names = " and ".join(f"`{library.peer_name(domain).decode()}`" for domain in (0, 1))
    return f"IPP {library.peer_version().decode()}, running {names}. Out of place; a batch is a C loop"


def contenders(transform: Transform, y: Array, x: Array) -> Iterator[Contender]:
    """IPP has no strides, and no 3-D transforms. In 2-D it has single precision only."""
    lengths = [axis.length for axis in transform.axes]
    is_dense = all(loop.x_stride > transform.axes[0].x_stride for loop in transform.loops)
    if is_installed() and is_dense and (len(lengths) == 1 or (len(lengths) == 2 and real_type(x) == "float")):
        count = prod(loop.length for loop in transform.loops)
        batch = _Batch(x.ctypes.data, y.ctypes.data, count, x.nbytes // count, y.nbytes // count)
        element = "32f" if real_type(x) == "float" else "64f"
        if transform.family != Family.TRIGONOMETRIC:
            for name, loop in _fourier(transform.family, lengths, element, batch):
                yield Contender(name, loop, lambda: transform.normalized(y))
        elif transform.kinds in (("DCT2",), ("DCT2", "DCT2")):
            yield Contender(*_cosine("Fwd", lengths, element, batch), lambda: _as_dct2(y, lengths))
        elif transform.kinds == ("DCT3",):
            yield Contender(*_cosine("Inv", lengths, element, batch), lambda: _as_dct3(y, x, lengths[0]))


def filters(taps: Array, y: Array, x: Array) -> list[Loop]:
    """Loops that stream the block x through `ippsFIRSR`, with each of its algorithms."""
    element, loops = "32f" if real_type(x) == "float" else "64f", []
    for algorithm in _FILTER_ALGORITHMS:
        sizes = [c_int(), c_int()]
        _checked("ippsFIRSRGetSize", len(taps), _DATA_TYPES[element], *map(byref, sizes))
        spec, work, *lines = map(_zeroed, (sizes[0].value, sizes[1].value, taps.nbytes, taps.nbytes))
        _checked(f"ippsFIRSRInit_{element}", c_void_p(taps.ctypes.data), len(taps), algorithm, spec)
        batch = _Batch(x.ctypes.data, y.ctypes.data)
        loops.append(_loop("peer_filter", batch, f"ippsFIRSR_{element}", len(x), spec, work, *lines))
    return loops


def _zeroed(size: int) -> Any:
    """A pointer that keeps its memory alive."""
    return aligned_copy(np.zeros(size + 1, np.uint8)).ctypes.data_as(c_void_p)


def _fourier(family: Family, lengths: list[int], element: str, batch: _Batch) -> Iterator[tuple[str, Loop]]:
    is_complex, is_image = family in (Family.FORWARD, Family.BACKWARD), len(lengths) == 2
    domain, element = ("C", f"{element}c") if is_complex else ("R", element)
    shapes: dict[str, list[Any]] = {"DFT": [_Size(*reversed(lengths))] if is_image else lengths}
    if all(n.bit_count() == 1 for n in lengths):
        shapes["FFT"] = [n.bit_length() - 1 for n in reversed(lengths)]
    for algorithm, shape in shapes.items():
        name = f"{'ippi' if is_image else 'ipps'}{algorithm}"
        state = _prepared(name, f"_{domain}_{element}", [*shape, _NO_SCALING, _NO_HINT])
        call = f"{name}{_CALLS[family]}_{element}"
        if is_image:
            yield name, _loop("peer_image", batch, f"{call}_C1R", *state, 8 * lengths[1])
        else:
            yield name, _loop("peer_signal", batch, call, *state)


def _cosine(direction: str, lengths: list[int], element: str, batch: _Batch) -> tuple[str, Loop]:
    if lengths == [8, 8]:
        return "ippiDCT8x8", _loop("peer_block", batch, f"ippiDCT8x8{direction}_32f_C1")
    if len(lengths) == 2:
        state = _prepared(f"ippiDCT{direction}", "_32f", [_Size(*reversed(lengths))])
        return "ippiDCT", _loop("peer_image", batch, f"ippiDCT{direction}_32f_C1R", *state, 4 * lengths[1])
    state = _prepared(f"ippsDCT{direction}", f"_{element}", [*lengths, _NO_HINT])
    return "ippsDCT", _loop("peer_signal", batch, f"ippsDCT{direction}_{element}", *state)


def _as_dct2(y: Array, lengths: list[int]) -> Array:
    """IPP's DCTs are orthonormal."""
    scales = [np.sqrt(np.where(np.arange(n) == 0, 4 * n, 2 * n)) for n in lengths]
    return np.ravel(y.reshape(-1, *lengths) * reduce(np.multiply.outer, scales))


def _as_dct3(y: Array, x: Array, n: int) -> Array:
    return np.ravel(sqrt(2 * n) * y.reshape(-1, n) - (sqrt(2) - 1) * x.reshape(-1, n)[:, :1])


def _prepared(name: str, suffix: str, settings: list[Any]) -> tuple[Any, Any]:
    """Pointers to a transform's tables and to its work area, which keep their memory alive."""
    sizes = [c_int(), c_int(), c_int()]
    _checked(f"{name}GetSize{suffix}", *settings, *map(byref, sizes))
    spec, scratch, work = (_zeroed(size.value) for size in sizes)
    if name.startswith(("ippsFFT", "ippsDCT")):  # These say where in the memory they have put the tables.
        _checked(f"{name}Init{suffix}", byref(spec), *settings, c_void_p(spec.value), scratch)
    elif name.startswith("ippiDCT"):
        _checked(f"{name}Init{suffix}", spec, *settings, scratch)
    else:
        _checked(f"{name}Init{suffix}", *settings, spec, scratch)
    return spec, work


def _checked(function: str, *arguments: Any) -> None:
    if status := _library()[function](*arguments):
        raise SystemExit(f"{function} failed with status {status}")


def _loop(repeater: str, batch: _Batch, function: str, *state: Any) -> Loop:
    repeat, arguments = _library()[repeater], (batch, _library()[function], *state)
    return lambda calls: repeat(c_size_t(calls), *arguments)


@cache
def _library() -> ctypes.CDLL:
    source, links = Path(__file__).with_suffix(".c"), _links()
    parts = [str(min(links.glob(f"libipp{part}.so.*"))) for part in ("s", "i", "core")]
    # IPP's loader inherits an RPATH, but not a RUNPATH.
    flags = [f"-I{_PREFIX / 'include'}", *parts, f"-Wl,--disable-new-dtags,-rpath,{links}"]
    library = ctypes.CDLL(str(shared_library({source.name: source.read_text()}, flags)))
    library.peer_name.restype = library.peer_version.restype = c_char_p
    target = resolve_target(Width.target)
    library.peer_start(target == "avx2")
    for name in (library.peer_name(domain).decode() for domain in (0, 1)):
        if target in _WIDEST and not any(f"({code})" in name for code in _WIDEST[target]):
            raise SystemExit(f"IPP runs {name}, which is not its code for {target}")
    return library


def _links() -> Path:
    """IPP's loader asks for libippsk0.so.12.1, where the package has only libippsk0.so.12."""
    header = (_PREFIX / "include" / "ipp" / "ippversion.h").read_text()
    (minor,) = re.findall(r"#define IPP_INTERFACE_VERSION_MINOR\s+(\d+)", header)
    folder = BUILD / "ipp"
    folder.mkdir(parents=True, exist_ok=True)
    for path in (_PREFIX / "lib").glob("libipp*.so.*"):
        for link in (folder / path.name, folder / f"{path.name}.{minor}"):
            if link.resolve() != path.resolve():
                link.unlink(missing_ok=True)
                link.symlink_to(path)
    return folder

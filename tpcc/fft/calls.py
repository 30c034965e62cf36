"""Checks a call's arguments, and turns them into a function of x alone.

Many callers make thousands of small calls that are all alike, so each such function is kept.
Errors have the types that SciPy's have.
"""

from __future__ import annotations

import operator
import os
from functools import lru_cache
from math import prod, sqrt
from typing import Any, Literal

import numpy as np

from tpcc.fft.steps import Step, Steps
from tpcc.kernel.any_size import INVERSE_TYPES, LARGEST_SIZE
from tpcc.runtime.arrays import Array

Variety = Literal["fft", "ifft", "rfft", "irfft", "hfft", "ihfft", "dct", "idct", "dst", "idst"]
Shape = tuple[int, ...]

_TAKE_HALF = ("irfft", "hfft")
_GIVE_HALF = ("rfft", "ihfft")
# A norm names the direction that divides by the length. So it changes for a transform that runs as its twin
# of the other direction, as `hfft` runs as `irfft`.
_OPPOSITE = {"backward": "forward", "ortho": "ortho", "forward": "backward"}
_KEPT_CALLS = 256


def along_axis(variety: Variety, x: Array, *settings: Any) -> Step:
    try:
        return _for_axis(variety, x.shape, x.dtype, *settings)
    except TypeError:
        pass  # A setting may be an array, which the cache cannot hash. Any other error comes again below.
    return _for_axis.__wrapped__(variety, x.shape, x.dtype, *settings)


def along_axes(variety: Variety, x: Array, s: Any, axes: Any, *settings: Any) -> Step:
    arguments = variety, x.shape, x.dtype, _whole_numbers("s", s), _whole_numbers("axes", axes), *settings
    try:
        return _for_axes(*arguments)
    except TypeError:
        pass  # As in `along_axis`.
    return _for_axes.__wrapped__(*arguments)


# The caches compare types too, since n=8.0 must not find the entry for n=8.
@lru_cache(_KEPT_CALLS, typed=True)
def _for_axis(
    variety: Variety, shape: Shape, dtype: np.dtype[Any], n: Any, axis: Any, *settings: Any
) -> Step:
    axis = operator.index(axis)
    if not -len(shape) <= axis < len(shape):
        raise np.exceptions.AxisError(axis, len(shape))
    if n is None:
        # Given m bins and no length, SciPy assumes the even length 2·(m − 1).
        n = 2 * (shape[axis] - 1) if variety in _TAKE_HALF else shape[axis]
    return _function(variety, shape, dtype, {axis % len(shape): operator.index(n)}, *settings)


@lru_cache(_KEPT_CALLS, typed=True)
def _for_axes(
    variety: Variety, shape: Shape, dtype: np.dtype[Any], s: Shape | None, axes: Shape | None, *settings: Any
) -> Step:
    rank = len(shape)
    if axes is None:
        count = rank if s is None else len(s)
        if count > rank:
            raise ValueError(f"s has {count} lengths, but x has the shape {shape}")
        axes = tuple(range(rank - count, rank))
    if any(not -rank <= axis < rank for axis in axes):
        raise ValueError(f"x has the shape {shape}, so it lacks some of the axes {axes}")
    if s is not None and len(s) != len(axes):
        raise ValueError(f"s has {len(s)} lengths, but there are {len(axes)} axes")
    # In s, −1 stands for the array's own length.
    sizes = [-1] * len(axes) if s is None else s
    lengths = {axis % rank: shape[axis] if n == -1 else n for axis, n in zip(axes, sizes, strict=True)}
    if len(lengths) != len(axes):
        raise ValueError(f"the axes {axes} name one axis twice")
    # As for one axis, except that here SciPy takes a single bin for one point.
    if s is None and axes and variety in _TAKE_HALF and shape[axes[-1]] > 1:
        lengths[axes[-1] % rank] = 2 * (shape[axes[-1]] - 1)
    return _function(variety, shape, dtype, lengths, *settings)


def _whole_numbers(name: str, values: Any) -> Shape | None:
    if values is None:
        return None
    try:
        return tuple(map(operator.index, values if np.iterable(values) else [values]))
    except TypeError:
        raise ValueError(f"{name} must be a whole number or a list of them, not {values!r}") from None


def _function(
    variety: Variety,
    shape: Shape,
    dtype: np.dtype[Any],
    lengths: dict[int, int],
    norm: Any,
    workers: Any,
    kind: Any = None,
    orthogonalize: Any = None,
) -> Step:
    """`lengths` is by axis. A half spectrum lies along the last axis listed."""
    norm = "backward" if norm is None else norm
    if norm not in _OPPOSITE:
        raise ValueError(f'norm must be "backward", "ortho" or "forward", not {norm!r}')
    for n in lengths.values():
        if not 1 <= n <= LARGEST_SIZE:
            raise ValueError(f"a transform must have from 1 to {LARGEST_SIZE:,} points, not {n}")
    if variety in _GIVE_HALF and dtype.kind == "c":
        raise TypeError(f"{variety} takes real numbers, but x holds {dtype}")
    if variety in (*_TAKE_HALF, *_GIVE_HALF) and not lengths:
        raise ValueError(f"{variety} needs an axis for the half spectrum")
    steps = Steps(shape, _precision(dtype), dtype.kind == "c", _threads(workers))
    if not lengths:
        return lambda x: x  # SciPy does not copy it either.
    if variety in _TAKE_HALF:
        _from_half_spectrum(steps, lengths, norm, is_mirrored=variety == "hfft")
    elif variety in _GIVE_HALF:
        _to_half_spectrum(steps, lengths, norm, is_mirrored=variety == "ihfft")
    elif variety in ("fft", "ifft"):
        _whole_spectrum(steps, lengths, norm, is_inverse=variety == "ifft")
    else:
        _trigonometric(steps, lengths, norm, variety, kind, orthogonalize)
    return steps.joined()


def _precision(dtype: np.dtype[Any]) -> str:
    if dtype.kind not in "fc":
        return "float64"
    part_bytes = dtype.itemsize // 2 if dtype.kind == "c" else dtype.itemsize
    if part_bytes > 8:
        raise TypeError(
            f"x holds {dtype}, but tpcc.fft is only as precise as float64; convert x if that will do"
        )
    return "float64" if part_bytes == 8 else "float32"


def _threads(workers: Any) -> int:
    if workers is None:
        return 1
    count, cores = operator.index(workers), os.cpu_count() or 1
    if count == 0 or count < -cores:
        raise ValueError(f"workers must be above 0, or from -1 for all cores to -{cores}, not {count}")
    return min(count, cores) if count > 0 else cores + 1 + count


def _whole_spectrum(steps: Steps, lengths: dict[int, int], norm: str, is_inverse: bool) -> None:
    steps.resize(lengths)
    axes = sorted(lengths, reverse=True)
    if not steps.is_complex:
        # This halves the work, and makes the result exactly symmetric.
        axis = axes.pop(0)
        steps.to_half(_OPPOSITE[norm] if is_inverse else norm, axis)
        steps.mirror(axis, lengths[axis], is_inverse)
    steps.fourier("IF" if is_inverse else "F", norm, axes)


def _to_half_spectrum(steps: Steps, lengths: dict[int, int], norm: str, is_mirrored: bool) -> None:
    """The mirrored transform has the other sign. For real x that gives the conjugate."""
    *others, axis = lengths
    norm = _OPPOSITE[norm] if is_mirrored else norm
    steps.resize(lengths)
    steps.to_half(norm, axis)
    steps.fourier("F", norm, others)
    if is_mirrored:
        steps.conjugate()


def _from_half_spectrum(steps: Steps, lengths: dict[int, int], norm: str, is_mirrored: bool) -> None:
    """The mirrored transform has the other sign. As y is real, conjugate bins give that."""
    *others, axis = lengths
    norm = _OPPOSITE[norm] if is_mirrored else norm
    steps.resize(lengths | {axis: lengths[axis] // 2 + 1})
    if is_mirrored and steps.is_complex:
        steps.conjugate()
    steps.fourier("IF", norm, others)
    steps.from_half(norm, axis, lengths[axis])


def _trigonometric(
    steps: Steps, lengths: dict[int, int], norm: str, variety: Variety, kind: Any, orthogonalize: Any
) -> None:
    symbol, kind = variety[-3:].upper(), operator.index(kind)
    if kind not in (1, 2, 3, 4):
        raise ValueError(f"the type of a {symbol} is 1, 2, 3 or 4, not {kind}")
    if (symbol, kind) == ("DCT", 1) and 1 in lengths.values():
        raise RuntimeError("a DCT of type 1 needs at least 2 points")
    if variety.startswith("i"):
        kind, norm = INVERSE_TYPES.get(kind, kind), _OPPOSITE[norm]
    # A kernel orthogonalizes only under the norm "ortho". If `orthogonalize` disagrees with `norm`, the
    # kernel follows `orthogonalize`, and a last step corrects the scale.
    own_norm = norm
    if orthogonalize is not None and bool(orthogonalize) != (norm == "ortho"):
        own_norm = "ortho" if orthogonalize else "backward"
    steps.resize(lengths)
    for axis in sorted(lengths, reverse=True):
        steps.trigonometric(symbol, kind, own_norm, axis)
    if own_norm != norm:
        root = sqrt(prod(_period(symbol, kind, n) for n in lengths.values()))
        steps.scale(root if norm == "backward" else 1 / root)


def _period(symbol: str, kind: int, n: int) -> int:
    """The length of the DFT that a DCT or DST stands for, which SciPy scales by."""
    if kind > 1:
        return 2 * n
    return 2 * (n - 1) if symbol == "DCT" else 2 * (n + 1)

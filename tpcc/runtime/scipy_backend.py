"""A backend for `scipy.fft.set_backend`. The module itself is the backend.

Each call becomes one kernel, for all its axes. Whatever is declined, wrong arguments included,
goes back to SciPy, which computes it or raises its own error.
"""

from __future__ import annotations

import inspect
import operator
import re
import sys
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from math import prod
from typing import Any

import numpy as np

from tpcc import limits
from tpcc.runtime.arrays import Array
from tpcc.runtime.axis_transforms import (
    ArrayLayout,
    Function,
    Scale,
    complex_dft,
    from_half_spectrum,
    to_half_spectrum,
    trigonometric,
)

__ua_domain__ = "numpy.scipy.fft"

_FUNCTION = re.compile(r"(?P<inverse>i?)(?P<family>fft|rfft|hfft|dct|dst)(?P<rank>[2n]?)")
_NORMS = (None, "backward", "ortho", "forward")
_signature_of = lru_cache(maxsize=64)(inspect.signature)


class _Declined(Exception):
    pass


def __ua_function__(method: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    try:
        if not args:
            kwargs = dict(kwargs)
            args = (kwargs.pop("x", None),)
        x = args[0] if type(args[0]) is np.ndarray else _as_array(args[0])
        # Callers such as ShortTimeFFT make many small calls, so the arguments are worked out once.
        try:
            function = _planned(method, x.shape, x.dtype, tuple(kwargs), *args[1:], *kwargs.values())
        except TypeError:  # Such as for a setting that cannot be hashed.
            function = None
        if function is None:
            function = _planned_afresh(method, x, args[1:], kwargs)
        return function(x)
    except _Declined:
        _keep_scipy_as_fallback()
        return NotImplemented


def _planned_afresh(
    method: Callable[..., Any], x: Array, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Function:
    """For settings that the cache cannot hash as they are, such as a list of axes."""
    settings = tuple(tuple(value) if type(value) is list else value for value in (*args, *kwargs.values()))
    planned: Callable[..., Function] = _planned
    try:
        hash(settings)
    except TypeError:
        planned = _planned.__wrapped__  # The same function without its cache.
    return planned(method, x.shape, x.dtype, tuple(kwargs), *settings)


@lru_cache(maxsize=256, typed=True)
def _planned(
    method: Callable[..., Any],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    keywords: tuple[str, ...],
    *settings: Any,
) -> Function:
    """`settings` are the positional arguments after x, and then the values of the keywords.

    They come one by one so that the cache compares their types: n=8.0 must not find the entry for n=8.
    """
    if (function := _FUNCTION.fullmatch(method.__name__)) is None:
        raise _Declined
    # Half, single and double precision, complex of the last two, and integers.
    is_supported = dtype.char in "efdFD" or dtype.kind in "biu"
    if not is_supported or not shape or 0 in shape:
        raise _Declined
    positional = len(settings) - len(keywords)
    by_keyword = dict(zip(keywords, settings[positional:], strict=True))
    # None stands for x.
    bound = _signature_of(method).bind(None, *settings[:positional], **by_keyword)
    bound.apply_defaults()
    if bound.arguments.get("plan") is not None or bound.arguments["norm"] not in _NORMS:
        raise _Declined
    return _transform(function["family"], bool(function["inverse"]), shape, dtype, bound.arguments)


def _keep_scipy_as_fallback() -> None:
    """`set_global_backend` removes SciPy's own backend, which leaves none to take what is declined.

    SciPy's backend is registered again only if it is missing, since it hides any that is registered later.
    """
    import scipy.fft

    try:
        with scipy.fft.skip_backend(sys.modules[__name__]):
            # A probe for SciPy's backend: other registered ones are unlikely to have this transform.
            scipy.fft.fht(np.ones(2), 1.0, 0.0)
    except NotImplementedError:
        _register_scipy()


@cache
def _register_scipy() -> None:
    import scipy.fft

    scipy.fft.register_backend("scipy")


@cache
def _scipy_orthogonalizes_complex_data() -> bool:
    """Up to 1.18 at least, SciPy ignores `orthogonalize` for complex data, and goes by `norm`."""
    import scipy.fft

    with scipy.fft.set_backend("scipy", only=True):
        on, off = (scipy.fft.dct([1j, 0], orthogonalize=choice) for choice in (True, False))
    return not np.array_equal(on, off)


def _transform(
    family: str, inverse: bool, shape: tuple[int, ...], dtype: np.dtype[Any], arguments: Mapping[str, Any]
) -> Function:
    # irfft and hfft take a half spectrum, and give real numbers.
    takes_half = (family, inverse) in (("rfft", True), ("hfft", False))
    is_complex = dtype.kind == "c"
    lengths = _lengths(shape, arguments, takes_half)
    layout = ArrayLayout(shape, is_single=dtype.char in "efF", lengths=lengths)
    most_scalars = 2 * prod(layout.whole[axis] for axis in layout.covered)  # Two in a complex number.
    if most_scalars > limits.MATRIX_SIZE:
        raise _Declined
    norm = arguments["norm"] or "backward"
    scale = _scale(norm, inverse)

    if family in ("dct", "dst"):
        kind = arguments["type"]
        is_dct1_of_one_point = family == "dct" and kind == 1 and 1 in lengths.values()
        if kind not in (1, 2, 3, 4) or is_dct1_of_one_point:
            raise _Declined
        # Types 2 and 3 invert each other. Types 1 and 4 are their own inverses.
        kind = {2: 3, 3: 2}.get(kind, kind) if inverse else kind
        orthogonalize = arguments["orthogonalize"]
        if orthogonalize is None or (is_complex and not _scipy_orthogonalizes_complex_data()):
            orthogonalize = norm == "ortho"
        y_type = layout.complex_type if is_complex else layout.real_type
        return trigonometric(layout, family.upper(), int(kind), scale, bool(orthogonalize), y_type)

    sign = 1 if inverse else -1
    if family == "fft":
        return complex_dft(layout, sign, scale)
    if takes_half:
        return from_half_spectrum(layout, sign, scale)
    if is_complex:
        raise _Declined
    return to_half_spectrum(layout, sign, scale)


def _scale(norm: str, inverse: bool) -> Scale:
    """A norm names the direction that divides by the length."""
    if norm == "ortho":
        return "half"
    direction = "backward" if inverse else "forward"
    return "whole" if norm == direction else "none"


def _as_array(value: object) -> Array:
    if not isinstance(value, np.ndarray | list | tuple):
        raise _Declined
    return np.asarray(value)


def _lengths(shape: tuple[int, ...], arguments: Mapping[str, Any], takes_half: bool) -> dict[int, int]:
    """The length of the transform along each axis, in the caller's order of axes."""
    sizes: list[int] | None
    # A 1-D function has the arguments n and axis. The others have s and axes.
    is_one_dimensional = "axis" in arguments
    if is_one_dimensional:
        axes = _integers([arguments["axis"]])
        sizes = None if arguments["n"] is None else _integers([arguments["n"]])
    else:
        sizes = None if arguments["s"] is None else _integers(arguments["s"])
        default_count = len(shape) if sizes is None else len(sizes)
        last_axes = range(-default_count, 0)
        axes = _integers(last_axes if arguments["axes"] is None else arguments["axes"])
    if not axes or any(not -len(shape) <= axis < len(shape) for axis in axes):
        raise _Declined
    if sizes is None:
        sizes = [shape[axis] for axis in axes]
        if takes_half:
            # Given m bins and no length, SciPy assumes the even length 2·(m − 1).
            sizes[-1] = 2 * (sizes[-1] - 1)
    elif len(sizes) != len(axes):
        raise _Declined
    elif not is_one_dimensional:
        # In s, −1 stands for the array's own length.
        sizes = [shape[axis] if n == -1 else n for axis, n in zip(axes, sizes, strict=True)]
    lengths = {axis % len(shape): n for axis, n in zip(axes, sizes, strict=True)}
    repeats_an_axis = len(lengths) != len(axes)
    if repeats_an_axis or min(sizes) < 1:
        raise _Declined
    return lengths


def _integers(values: Any) -> list[int]:
    try:
        return [operator.index(value) for value in (values if np.iterable(values) else [values])]
    except TypeError:
        raise _Declined from None

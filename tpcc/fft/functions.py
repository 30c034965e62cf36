"""The public transforms. They have four kinds of signature, and a function here makes those of each kind."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tpcc.fft.calls import Variety, along_axes, along_axis
from tpcc.runtime.arrays import Array

_Public = TypeVar("_Public", bound=Callable[..., Array])
_NO_PLANS = "tpcc.fft keeps its own plans, so plan must be None"


def _fourier(variety: Variety) -> Callable[..., Array]:
    def transform(
        x: ArrayLike,
        n: int | None = None,
        axis: int = -1,
        norm: str | None = None,
        overwrite_x: bool = False,
        workers: int | None = None,
        *,
        plan: None = None,
    ) -> Array:
        if plan is not None:
            raise NotImplementedError(_NO_PLANS)
        x = np.asarray(x)
        return along_axis(variety, x, n, axis, norm, workers)(x)

    return _named(transform, variety, "")


def _fourier_on_axes(variety: Variety, suffix: str) -> Callable[..., Array]:
    usual_axes = (-2, -1) if suffix == "2" else None

    def transform(
        x: ArrayLike,
        s: Any = None,
        axes: Any = usual_axes,
        norm: str | None = None,
        overwrite_x: bool = False,
        workers: int | None = None,
        *,
        plan: None = None,
    ) -> Array:
        if plan is not None:
            raise NotImplementedError(_NO_PLANS)
        x = np.asarray(x)
        return along_axes(variety, x, s, axes, norm, workers)(x)

    return _named(transform, variety, suffix)


def _trigonometric(variety: Variety) -> Callable[..., Array]:
    def transform(
        x: ArrayLike,
        type: int = 2,
        n: int | None = None,
        axis: int = -1,
        norm: str | None = None,
        overwrite_x: bool = False,
        workers: int | None = None,
        orthogonalize: bool | None = None,
    ) -> Array:
        x = np.asarray(x)
        return along_axis(variety, x, n, axis, norm, workers, type, orthogonalize)(x)

    return _named(transform, variety, "")


def _trigonometric_on_axes(variety: Variety) -> Callable[..., Array]:
    def transform(
        x: ArrayLike,
        type: int = 2,
        s: Any = None,
        axes: Any = None,
        norm: str | None = None,
        overwrite_x: bool = False,
        workers: int | None = None,
        orthogonalize: bool | None = None,
    ) -> Array:
        x = np.asarray(x)
        return along_axes(variety, x, s, axes, norm, workers, type, orthogonalize)(x)

    return _named(transform, variety, "n")


def _named(function: _Public, variety: Variety, suffix: str) -> _Public:
    """`help` and pickle then find it under its public name."""
    name = function.__name__ = function.__qualname__ = variety + suffix
    function.__module__ = "tpcc.fft"
    function.__doc__ = f"As `scipy.fft.{name}`. It never changes x, whatever `overwrite_x` says."
    return function


fft = _fourier("fft")
fft2 = _fourier_on_axes("fft", "2")
fftn = _fourier_on_axes("fft", "n")
ifft = _fourier("ifft")
ifft2 = _fourier_on_axes("ifft", "2")
ifftn = _fourier_on_axes("ifft", "n")
rfft = _fourier("rfft")
rfft2 = _fourier_on_axes("rfft", "2")
rfftn = _fourier_on_axes("rfft", "n")
irfft = _fourier("irfft")
irfft2 = _fourier_on_axes("irfft", "2")
irfftn = _fourier_on_axes("irfft", "n")
hfft = _fourier("hfft")
hfft2 = _fourier_on_axes("hfft", "2")
hfftn = _fourier_on_axes("hfft", "n")
ihfft = _fourier("ihfft")
ihfft2 = _fourier_on_axes("ihfft", "2")
ihfftn = _fourier_on_axes("ihfft", "n")
dct = _trigonometric("dct")
dctn = _trigonometric_on_axes("dct")
idct = _trigonometric("idct")
idctn = _trigonometric_on_axes("idct")
dst = _trigonometric("dst")
dstn = _trigonometric_on_axes("dst")
idst = _trigonometric("idst")
idstn = _trigonometric_on_axes("idst")

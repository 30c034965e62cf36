"""SciPy's transforms of arrays of one shape, each as one formula."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from math import prod
from typing import Literal, NamedTuple

import numpy as np

from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.runtime.arrays import Array
from tpcc.runtime.kernel import Kernel, from_record
from tpcc.runtime.records import recorded

Function = Callable[[Array], Array]
Scale = Literal["none", "half", "whole"]
"""The power of the transform's length that divides the result."""


class Layout(NamedTuple):
    """The arrays that a transform is for."""

    shape: tuple[int, ...]
    is_single: bool
    lengths: Mapping[int, int]
    """Of the transform along each axis. A real transform has its half spectrum along the last of these."""

    @property
    def types(self) -> tuple[str, str]:
        return ("float32", "complex64") if self.is_single else ("float64", "complex128")

    @property
    def covered(self) -> range:
        """The formula's axes. One axis alone goes to a batch function, so that any other lengths share it."""
        first = min(self.lengths)
        return range(first, first + 1 if len(self.lengths) == 1 else len(self.shape))

    @property
    def whole(self) -> tuple[int, ...]:
        return tuple(self.lengths.get(axis, n) for axis, n in enumerate(self.shape))

    @property
    def real_axis(self) -> int:
        return next(reversed([*self.lengths]))

    @property
    def halved(self) -> tuple[int, ...]:
        return tuple(n // 2 + 1 if axis == self.real_axis else n for axis, n in enumerate(self.whole))

    def tensor(self, factor: Callable[[int], str], shape: Sequence[int], skipped: int | None = None) -> str:
        return " ⊗ ".join(
            f"({factor(shape[axis])})" if axis in self.lengths and axis != skipped else f"I({shape[axis]})"
            for axis in self.covered
        )

    def along_real_axis(self, symbol: str, is_inverse: bool) -> str:
        """A real transform whose bins are pairs re, im, whatever axes follow it."""
        whole, axis = self.whole, self.real_axis
        outer, inner = prod(whole[self.covered.start : axis]), prod(whole[axis + 1 : self.covered.stop])
        pairs = f"(I({self.halved[axis]}) ⊗ L({2 * inner}, {2 if is_inverse else inner}))"
        factors = [pairs, f"({symbol}({whole[axis]}) ⊗ I({inner}))"]
        return f"I({outer}) ⊗ {' * '.join(factors[::-1] if is_inverse else factors)}"


def complex_dft(layout: Layout, sign: int, scale: Scale) -> Function:
    transform = layout.tensor(lambda n: f"F({n}, {sign})", layout.whole)
    formula = f"{_factor(prod(layout.lengths.values()), scale)} * ({transform})"
    return _whole_to_whole(layout, formula, layout.types[1])


def trigonometric(
    layout: Layout, symbol: str, kind: int, scale: Scale, orthogonal: bool, dtype: str
) -> Function:
    def factor(n: int) -> str:
        period = 2 * n if kind > 1 else 2 * (n - 1) if symbol == "DCT" else 2 * (n + 1)
        matrix = (
            f'sqrt({period}) * {symbol}({n}, {kind}, "ortho")' if orthogonal else f"{symbol}({n}, {kind})"
        )
        return f"{_factor(period, scale)} * {matrix}"

    return _whole_to_whole(layout, layout.tensor(factor, layout.whole), dtype)


def to_half_spectrum(layout: Layout, sign: int, scale: Scale) -> Function:
    (real_type, complex_type), whole, halved = layout.types, layout.whole, layout.halved
    others = layout.tensor(lambda n: f"F({n})", halved, layout.real_axis)
    formula = f"RC({others}) * ({layout.along_real_axis('RDFT', False)})"
    formula = f"{_factor(prod(layout.lengths.values()), scale)} * ({formula})"
    if layout.shape == whole == whole[:1] and sign < 0:
        return _on_one_vector(formula, real_type, real_type, complex_type)
    run, is_last = _along(layout, formula, real_type, whole), layout.covered.stop == len(whole)

    def transform(x: Array) -> Array:
        parts = run(_resized(x, whole))
        if is_last:
            y = parts.view(complex_type).reshape(halved)
        else:
            real, imaginary = (parts[(*[slice(None)] * layout.real_axis, slice(i, None, 2))] for i in (0, 1))
            y = np.empty_like(real, complex_type)
            y.real, y.imag = real, imaginary
        return y.conj() if sign > 0 else y

    return transform


def from_half_spectrum(layout: Layout, sign: int, scale: Scale) -> Function:
    (real_type, complex_type), whole, halved = layout.types, layout.whole, layout.halved
    others, count = (
        layout.tensor(lambda n: f"IF({n})", halved, layout.real_axis),
        prod(layout.lengths.values()),
    )
    formula = (
        f"({count} * {_factor(count, scale)}) * ({layout.along_real_axis('IRDFT', True)}) * RC({others})"
    )
    if layout.shape == halved == halved[:1] and sign > 0:
        return _on_one_vector(formula, real_type, complex_type, real_type)
    end = layout.covered.stop
    run = _along(layout, formula, real_type, (*halved[: end - 1], 2 * halved[end - 1], *halved[end:]))

    def transform(x: Array) -> Array:
        bins = _resized(x, halved)
        bins = bins.conj() if sign < 0 else bins
        if end == len(whole):
            return run(np.ascontiguousarray(bins, complex_type).view(real_type)).reshape(whole)
        return run(np.stack([bins.real, bins.imag], end))

    return transform


def _whole_to_whole(layout: Layout, formula: str, dtype: str) -> Function:
    whole = layout.whole
    if layout.shape == whole == whole[:1]:
        return _on_one_vector(formula, dtype, dtype, dtype)
    run = _along(layout, formula, dtype, whole)
    return lambda x: run(_resized(x, whole)).reshape(whole)


def _on_one_vector(formula: str, dtype: str, x_dtype: str, y_dtype: str) -> Function:
    return _kernel(formula, dtype, False)._runner.on_one_vector(x_dtype, y_dtype)


def _along(layout: Layout, formula: str, dtype: str, shape: tuple[int, ...]) -> Function:
    """Applies the formula to the covered axes of an array of this shape. They become one axis."""
    start, stop = layout.covered.start, layout.covered.stop
    kernel, joined = _kernel(formula, dtype, stop < len(shape)), (*shape[:start], -1, *shape[stop:])
    if stop == len(shape):
        return lambda x: kernel(x.reshape(joined))
    return lambda x: kernel(x.reshape(joined), axis=start)


@lru_cache(maxsize=64)
def _kernel(formula: str, dtype: str, batch: bool) -> Kernel:
    kernel: Kernel = from_record(recorded(Request(formula, Options(batch=batch), dtype)))
    return kernel


def _factor(length: int, scale: Scale) -> str:
    return {"none": "1", "half": f"(1/sqrt({length}))", "whole": f"(1/{length})"}[scale]


def _resized(x: Array, shape: tuple[int, ...]) -> Array:
    """Truncates each axis, or pads it with zeros."""
    if x.shape == shape:
        return x
    kept = x[tuple(map(slice, shape))]
    if kept.shape == shape:
        return kept
    padded = np.zeros(shape, x.dtype)
    padded[tuple(map(slice, kept.shape))] = kept
    return padded

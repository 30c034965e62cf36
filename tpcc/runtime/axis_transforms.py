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
"""What the result is divided by: 1, √n or n, where n is the transform's length."""


class ArrayLayout(NamedTuple):
    """The arrays that a transform is for."""

    shape: tuple[int, ...]
    is_single: bool
    """Whether the precision is single, and not double."""
    lengths: Mapping[int, int]
    """The transform's length, by axis. A real transform has its half spectrum along the last axis listed."""

    @property
    def real_type(self) -> str:
        return "float32" if self.is_single else "float64"

    @property
    def complex_type(self) -> str:
        return "complex64" if self.is_single else "complex128"

    @property
    def covered(self) -> range:
        """The axes that the formula spans: from the first transformed axis to the end. For a transform
        along one axis it is only that axis, so that one kernel serves any lengths of the others."""
        first = min(self.lengths)
        return range(first, first + 1 if len(self.lengths) == 1 else len(self.shape))

    @property
    def whole(self) -> tuple[int, ...]:
        """The shape, with each transformed axis cut or padded to the transform's length."""
        return tuple(self.lengths.get(axis, n) for axis, n in enumerate(self.shape))

    @property
    def real_axis(self) -> int:
        return list(self.lengths)[-1]

    @property
    def halved(self) -> tuple[int, ...]:
        """The shape of the half spectrum."""
        return tuple(n // 2 + 1 if axis == self.real_axis else n for axis, n in enumerate(self.whole))

    def tensor(self, factor: Callable[[int], str], shape: Sequence[int], skipped: int | None = None) -> str:
        """The text of a tensor product over the covered axes, such as "(F(4)) ⊗ I(3) ⊗ (F(8))".

        A transformed axis of length n gets `factor(n)`. The other axes get identities, and so does `skipped`.
        """
        factors = []
        for axis in self.covered:
            is_transformed = axis in self.lengths and axis != skipped
            factors.append(f"({factor(shape[axis])})" if is_transformed else f"I({shape[axis]})")
        return " ⊗ ".join(factors)

    def along_real_axis(self, symbol: str, is_inverse: bool) -> str:
        """A real transform whose bins are pairs re, im, whatever axes follow it."""
        whole, axis = self.whole, self.real_axis
        outer = prod(whole[self.covered.start : axis])
        inner = prod(whole[axis + 1 : self.covered.stop])
        # The transform gives a bin's `inner` real parts and then its imaginary parts. L pairs them up,
        # or for the inverse takes the pairs apart.
        pairs = f"(I({self.halved[axis]}) ⊗ L({2 * inner}, {2 if is_inverse else inner}))"
        transform = f"({symbol}({whole[axis]}) ⊗ I({inner}))"
        product = f"{transform} * {pairs}" if is_inverse else f"{pairs} * {transform}"
        return f"I({outer}) ⊗ {product}"


def complex_dft(layout: ArrayLayout, sign: int, scale: Scale) -> Function:
    transform = layout.tensor(lambda n: f"F({n}, {sign})", layout.whole)
    formula = f"{_scale_text(prod(layout.lengths.values()), scale)} * ({transform})"
    return _whole_to_whole(layout, formula, layout.complex_type)


def trigonometric(
    layout: ArrayLayout, symbol: str, kind: int, scale: Scale, orthogonal: bool, dtype: str
) -> Function:
    def factor(n: int) -> str:
        period = _period(symbol, kind, n)
        matrix = f"{symbol}({n}, {kind})"
        if orthogonal:
            # SciPy's `orthogonalize` leaves the scale to `norm`, so this undoes the scale of "ortho".
            matrix = f'sqrt({period}) * {symbol}({n}, {kind}, "ortho")'
        return f"{_scale_text(period, scale)} * {matrix}"

    return _whole_to_whole(layout, layout.tensor(factor, layout.whole), dtype)


def _period(symbol: str, kind: int, n: int) -> int:
    """The length of the DFT that a DCT or DST stands for, which SciPy scales by."""
    if kind > 1:
        return 2 * n
    return 2 * (n - 1) if symbol == "DCT" else 2 * (n + 1)


def to_half_spectrum(layout: ArrayLayout, sign: int, scale: Scale) -> Function:
    real_type, complex_type = layout.real_type, layout.complex_type
    whole, halved = layout.whole, layout.halved
    others = layout.tensor(lambda n: f"F({n})", halved, skipped=layout.real_axis)
    formula = f"RC({others}) * ({layout.along_real_axis('RDFT', is_inverse=False)})"
    formula = f"{_scale_text(prod(layout.lengths.values()), scale)} * ({formula})"
    if _is_vector(layout, whole) and sign < 0:  # The other sign needs the conjugation below.
        return _on_one_vector(formula, real_type, real_type, complex_type)
    run = _along(layout, formula, real_type, whole)
    covers_last_axis = layout.covered.stop == len(whole)

    def transform(x: Array) -> Array:
        parts = run(_resized(x, whole))
        if covers_last_axis:
            y = parts.view(complex_type).reshape(halved)
        else:
            # The parts alternate along the real axis.
            earlier_axes = (slice(None),) * layout.real_axis
            real = parts[(*earlier_axes, slice(0, None, 2))]  # Such as parts[:, :, 0::2].
            imaginary = parts[(*earlier_axes, slice(1, None, 2))]
            y = np.empty_like(real, complex_type)
            y.real, y.imag = real, imaginary
        # RDFT has the sign −1. For real x, the other sign gives the conjugate.
        return y.conj() if sign > 0 else y

    return transform


def from_half_spectrum(layout: ArrayLayout, sign: int, scale: Scale) -> Function:
    real_type, complex_type = layout.real_type, layout.complex_type
    whole, halved = layout.whole, layout.halved
    others = layout.tensor(lambda n: f"IF({n})", halved, skipped=layout.real_axis)
    real_inverse = layout.along_real_axis("IRDFT", is_inverse=True)
    count = prod(layout.lengths.values())
    # IF and IRDFT divide by their lengths, which `count` undoes.
    formula = f"({count} * {_scale_text(count, scale)}) * ({real_inverse}) * RC({others})"
    if _is_vector(layout, halved) and sign > 0:  # The other sign needs the conjugation below.
        return _on_one_vector(formula, real_type, complex_type, real_type)
    end = layout.covered.stop
    # As real numbers, the last covered axis is twice as long: a re and an im for each bin.
    real_shape = (*halved[: end - 1], 2 * halved[end - 1], *halved[end:])
    run = _along(layout, formula, real_type, real_shape)

    def transform(x: Array) -> Array:
        bins = _resized(x, halved)
        # IRDFT has the sign +1. As y is real, conjugate bins give the other sign.
        bins = bins.conj() if sign < 0 else bins
        if end == len(whole):
            return run(np.ascontiguousarray(bins, complex_type).view(real_type)).reshape(whole)
        return run(np.stack([bins.real, bins.imag], axis=end))

    return transform


def _is_vector(layout: ArrayLayout, shape: tuple[int, ...]) -> bool:
    """Whether x is one vector that has that shape already."""
    return len(shape) == 1 and layout.shape == shape


def _whole_to_whole(layout: ArrayLayout, formula: str, dtype: str) -> Function:
    whole = layout.whole
    if _is_vector(layout, whole):
        return _on_one_vector(formula, dtype, dtype, dtype)
    run = _along(layout, formula, dtype, whole)
    return lambda x: run(_resized(x, whole)).reshape(whole)


def _on_one_vector(formula: str, dtype: str, x_dtype: str, y_dtype: str) -> Function:
    return _kernel(formula, dtype, batch=False)._runner.on_one_vector(x_dtype, y_dtype)


def _along(layout: ArrayLayout, formula: str, dtype: str, shape: tuple[int, ...]) -> Function:
    """Applies the formula to the covered axes of an array of this shape. They become one axis."""
    start, stop = layout.covered.start, layout.covered.stop
    vectors_are_columns = stop < len(shape)
    kernel = _kernel(formula, dtype, batch=vectors_are_columns)
    joined = (*shape[:start], -1, *shape[stop:])
    if stop == len(shape):
        return lambda x: kernel(x.reshape(joined))
    return lambda x: kernel(x.reshape(joined), axis=start)


@lru_cache(maxsize=64)
def _kernel(formula: str, dtype: str, batch: bool) -> Kernel:
    kernel: Kernel = from_record(recorded(Request(formula, Options(batch=batch), dtype)))
    return kernel


def _scale_text(length: int, scale: Scale) -> str:
    return {"none": "1", "half": f"(1/sqrt({length}))", "whole": f"(1/{length})"}[scale]


def _resized(x: Array, shape: tuple[int, ...]) -> Array:
    """Truncates each axis, or pads it with zeros."""
    if x.shape == shape:
        return x
    kept = x[_corner(shape)]
    if kept.shape == shape:
        return kept
    padded = np.zeros(shape, x.dtype)
    padded[_corner(kept.shape)] = kept
    return padded


def _corner(shape: tuple[int, ...]) -> tuple[slice, ...]:
    """For the shape (2, 3), the index [:2, :3]."""
    return tuple(slice(n) for n in shape)

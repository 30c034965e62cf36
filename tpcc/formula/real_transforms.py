"""The real transforms, each through one FFT, along the middle axis of a real array."""

from __future__ import annotations

import numpy as np

from tpcc.formula.fields import Array
from tpcc.formula.roots import roots_of_unity


def interleaved(z: Array) -> Array:
    outer, n, inner = z.shape
    return np.stack((z.real, z.imag), axis=2).reshape(outer, 2 * n, inner)


def paired(x: Array) -> Array:
    return x[:, 0::2] + 1j * x[:, 1::2]


def rdft(x: Array) -> Array:
    return interleaved(np.fft.rfft(x, axis=1))


def irdft(x: Array, n: int) -> Array:
    return np.fft.irfft(paired(x), n, axis=1)


def _shifted_dft(x: Array, period: int, row_halves: int, column_halves: int) -> Array:
    """y[k] = Σ x[j]·w(period, (k + row_halves/2)·(j + column_halves/2))"""
    index = np.arange(x.shape[1])
    before = roots_of_unity(2 * period, row_halves * index, x.dtype.type)
    after = roots_of_unity(4 * period, (2 * index + row_halves) * column_halves, x.dtype.type)
    return np.asarray(np.fft.fft(x * before[:, None], period, axis=1)[:, : len(index)] * after[:, None])


def dct(x: Array, kind: int) -> Array:
    n = x.shape[1]
    weights = np.full((n, 1), 2)
    weights[{1: [0, -1], 3: [0]}.get(kind, [])] = 1
    period = 2 * (n - 1) if kind == 1 else 2 * n
    return _shifted_dft(x * weights.astype(x.dtype), period, int(kind in (3, 4)), int(kind in (2, 4))).real


def dst(x: Array, kind: int) -> Array:
    n = x.shape[1]
    weights = np.full((n, 1), 2)
    weights[-1] = 1 if kind == 3 else 2
    period = 2 * (n + 1) if kind == 1 else 2 * n
    row_halves, column_halves = 1 if kind in (3, 4) else 2, 1 if kind in (2, 4) else 2
    return -_shifted_dft(x * weights.astype(x.dtype), period, row_halves, column_halves).imag

"""The cookbook's five operators, each with its linear parts, its data, and the same job in NumPy or JAX."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from harness.peers import ROOT
from tpcc.runtime.arrays import Array

COOKBOOK = ROOT / "examples" / "cookbook"
ROWS = 100
"""From Python, a job takes this many frames or rows at once."""


class Job(NamedTuple):
    file: str
    kernel: str
    dtype: str
    linear: str
    """The kernels that the glue calls, in terms of the file's definitions."""
    first: Array
    """The input of each call, one in each row."""
    second: Array
    """The other argument, or else the constants that the glue needs."""
    in_arrays: Callable[[Any, Any, Any], Any]
    """The job for all the rows. It takes numpy or jax.numpy, then `first` and `second`."""
    params: Mapping[str, Any] = {}
    x_type: str | None = None
    takes_second: bool = False
    """Whether `second` is an argument, with a row for each call."""
    has_fourier: bool = True
    """Whether FFTW can do its transforms."""


def _frames(xp: Any, blocks: Any, length: int) -> Any:
    """The latest `length` samples at each call, with zeros before the first."""
    count, hop = blocks.shape
    earlier = ceil(length / hop) - 1
    padded = xp.pad(blocks, ((earlier, 0), (0, 0)))
    return xp.concatenate([padded[i : i + count] for i in range(earlier + 1)], axis=1)[:, -length:]


_HANN = ((1 - np.cos(2 * np.pi * np.arange(400) / 400)) / 2 / 32768).astype(np.float32)
_SINE = np.sin(np.pi * (np.arange(1024) + 0.5) / 1024).astype(np.float32)


def _log_mel(xp: Any, blocks: Any, mel: Any) -> Any:
    bins = xp.fft.rfft(_frames(xp, blocks, 400) * _HANN)
    return xp.log10(xp.maximum((bins.real**2 + bins.imag**2) @ mel.T, 1e-10))


def _delay(xp: Any, a: Any, b: Any) -> Any:
    cross = xp.fft.rfft(a) * xp.conj(xp.fft.rfft(b))
    return xp.argmax(xp.fft.irfft(cross / xp.maximum(xp.abs(cross), 1e-20)), axis=1)[:, None]


def _gate(xp: Any, blocks: Any, noise: Any) -> Any:
    bins = xp.fft.rfft(_frames(xp, blocks, 1024) * _SINE)
    frames = xp.fft.irfft(xp.where(xp.abs(bins) > noise, bins, 0.1 * bins)) * (_SINE / 2)
    quarters = xp.pad(frames.reshape(-1, 4, 256), ((3, 0), (0, 0), (0, 0)))
    return sum(quarters[3 - i : len(quarters) - i, i] for i in range(4))


_DT, _NU = 1e-3, 0.05
_K = np.arange(513)
_DECAY, _SLOPE = np.exp(-_NU * _DT * _K**2), np.where(3 * _K < 1024, 0.5j * _DT * _K, 0)


def _burgers(xp: Any, u: Any, _: Any) -> Any:
    return xp.fft.irfft(_DECAY * (xp.fft.rfft(u) - _SLOPE * xp.fft.rfft(u * u)))


def _sylvester(n: int) -> Array:
    return np.ones((1, 1)) if n == 1 else np.kron([[1, 1], [1, -1]], _sylvester(n // 2))


def _paley_28() -> Array:
    squares = {k * k % 13 for k in range(1, 13)}
    legendre = [0, *(1 if k in squares else -1 for k in range(1, 13))]
    core = np.ones((14, 14))
    core[0, 0] = 0
    core[1:, 1:] = [[legendre[j - i] for j in range(13)] for i in range(13)]
    return np.asarray(np.kron(core, [[1, 1], [1, -1]]) + np.kron(np.eye(14), [[1, -1], [-1, -1]]))


_FACTORS = [
    factor.astype(np.float32) for factor in (_paley_28() / 14336**0.5, _sylvester(16), _sylvester(32))
]


def _rotation(xp: Any, bits: Any, _: Any) -> Any:
    """Hadamard(14336) is a tensor product of three small matrices, which suit a matrix product."""
    first, second, third = _FACTORS
    z = (bits.astype(np.uint32) << 16).view(np.float32)
    z = second @ (z.reshape(-1, 32) @ third).reshape(-1, 16, 32)
    z = (first @ z.reshape(-1, 28, 512)).reshape(bits.shape)
    scale = xp.maximum(xp.abs(z).max(axis=1, keepdims=True), 1e-30) / 127
    return xp.concatenate([xp.round(z / scale), scale], axis=1)


def _mel_filters() -> Array:
    corners = 700 * np.expm1(np.linspace(0, np.log1p(8000 / 700), 82))
    hertz = np.fft.rfftfreq(400, 1 / 16000)
    return np.array([np.interp(hertz, corners[m : m + 3], [0, 1, 0]) for m in range(80)], np.float32)


def jobs() -> dict[str, Job]:
    random = np.random.default_rng(0)

    def rows(length: int, dtype: type = np.float32) -> Array:
        return random.standard_normal((ROWS, length)).astype(dtype)

    sound, noise = rows(1024), np.full(513, 20, np.float32)
    delayed = np.roll(sound, 37, axis=1) + rows(1024) / 2
    weights = (rows(14336).view(np.uint32) >> 16).astype(np.uint16)
    transforms = "kernel forward = RDFT(n); kernel backward = IRDFT(n)"
    streams = (
        "kernel analysis = stream(RDFT(frame) * W, hop, frame + 2)\n"
        "kernel synthesis = stream(W / 2 * IRDFT(frame), frame + 2, hop)"
    )
    spectra = "kernel spectra = stream(spectrum, hop, 2 * bins); kernel mel_bands = mel"
    hadamard = 'kernel hadamard = Hadamard(n, norm="ortho")'
    steps = {"dt": _DT, "nu": _NU}
    return {
        "log-mel": Job("log_mel", "log_mel", "float32", spectra, 3000 * rows(160), _mel_filters(), _log_mel),
        "GCC-PHAT": Job("delay", "lag", "float32", transforms, delayed, sound, _delay, takes_second=True),
        "gate": Job("gate", "gate", "float32", streams, rows(256), noise, _gate, {"noise": noise}),
        "Burgers": Job(
            "burgers",
            "step",
            "float64",
            transforms,
            rows(1024, np.float64),
            np.array([_DT, _NU]),
            _burgers,
            steps,
        ),
        "rotation": Job(
            "rotation",
            "rotate",
            "float32",
            hadamard,
            weights,
            noise,
            _rotation,
            x_type="bfloat16",
            has_fourier=False,
        ),
    }

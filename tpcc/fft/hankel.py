"""The Hankel transform of samples that are evenly spaced in log r, by the method FFTLog.

In log r it is a correlation with a Bessel function, whose spectrum is known. At the frequency t that is

    2^(bias + it) · Γ((mu + 1 + bias + it) / 2) / Γ((mu + 1 − bias − it) / 2)
"""

from __future__ import annotations

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from tpcc.fft.functions import irfft, rfft
from tpcc.runtime.arrays import Array

# Stirling's series for log Γ(z): the factors of 1/z, 1/z^3 and so on. They suffice if re z ≥ _FAR.
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_FAR = 10


def fht(a: ArrayLike, dln: float, mu: float, offset: float = 0.0, bias: float = 0.0) -> Array:
    """As `scipy.fft.fht`."""
    a = np.asarray(a)
    n = a.shape[-1]
    factors = _spectrum(n, dln, mu, offset, bias)
    if np.isinf(factors[0]):
        warnings.warn("with this mu and bias the transform is singular, so the mean is dropped", stacklevel=2)
        factors[0] = 0
    bins = rfft(_tilted(a, dln, 0, -bias))
    bins *= factors
    return _tilted(irfft(bins, n)[..., ::-1], dln, offset, -bias)


def ifht(A: ArrayLike, dln: float, mu: float, offset: float = 0.0, bias: float = 0.0) -> Array:
    """As `scipy.fft.ifht`."""
    A = np.asarray(A)
    n = A.shape[-1]
    factors = _spectrum(n, dln, mu, offset, bias)
    if factors[0] == 0:
        warnings.warn("with this mu and bias the inverse is singular, so the mean is dropped", stacklevel=2)
        factors[0] = np.inf
    bins = rfft(_tilted(A, dln, offset, bias))
    bins /= factors.conj()
    return _tilted(irfft(bins, n)[..., ::-1], dln, 0, bias)


def fhtoffset(dln: float, mu: float, initial: float = 0.0, bias: float = 0.0) -> float:
    """As `scipy.fft.fhtoffset`: the offset nearest to `initial` for which the last bin's factor is real."""
    half_turns = float(_log_spectrum(np.array([np.pi / dln]), mu, initial, bias)[0].imag) / np.pi
    return initial + (half_turns - round(half_turns)) * dln


def _tilted(values: Array, dln: float, offset: float, power: float) -> Array:
    """Times r^power, where log r is `offset` at the middle."""
    if not power:
        return values
    n = values.shape[-1]
    tilted: Array = values * np.exp(power * ((np.arange(n) - (n - 1) / 2) * dln + offset))
    return tilted


def _spectrum(n: int, dln: float, mu: float, offset: float, bias: float) -> Array:
    frequencies = 2 * np.pi / (n * dln) * np.arange(1, n // 2 + 1)
    at_zero = 2**bias * _gamma_ratio((mu + 1 + bias) / 2, (mu + 1 - bias) / 2)
    factors = np.concatenate([[at_zero], np.exp(_log_spectrum(frequencies, mu, offset, bias))])
    if n % 2 == 0:
        factors[-1] = factors[-1].real
    return factors


def _log_spectrum(frequencies: Array, mu: float, offset: float, bias: float) -> Array:
    power = bias + 1j * frequencies
    ratio = _log_gamma((mu + 1 + power) / 2) - _log_gamma((mu + 1 - power) / 2)
    logarithm: Array = power * math.log(2) + ratio - 1j * frequencies * offset
    return logarithm


def _gamma_ratio(a: float, b: float) -> float:
    """Γ(a) / Γ(b), also at the poles 0, −1, −2 and so on."""
    is_a_pole, is_b_pole = (value <= 0 and value == int(value) for value in (a, b))
    if is_a_pole and is_b_pole:
        return (-1 if (a - b) % 2 else 1) * _gamma_ratio(1 - b, 1 - a)
    if is_a_pole or is_b_pole:
        return math.inf if is_a_pole else 0.0
    above, below = _log_gamma(np.array([a, b], complex))
    return float(np.exp(above - below).real)


def _log_gamma(z: Array) -> Array:
    """Up to a multiple of 2πi. Γ(z + 1) = z·Γ(z) first moves z far enough to the right."""
    moves = max(0, math.ceil(_FAR - z.real.min(initial=_FAR)))
    passed = sum(np.log(z + i) for i in range(moves))
    z = z + moves
    series = np.polyval(_STIRLING[::-1], z**-2) / z
    logarithm: Array = (z - 0.5) * np.log(z) - z + math.log(2 * math.pi) / 2 + series - passed
    return logarithm

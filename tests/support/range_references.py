"""What a family over a range computes, by SciPy."""

import numpy as np
import scipy.fft

_FORWARD = {"none": "backward", "ortho": "ortho", "full": "forward"}
_INVERSE = {"none": "forward", "ortho": "ortho", "full": "backward"}


def expected(any_size, n, x):
    """Along the last axis. A half spectrum is re, im pairs."""
    return any_size.constant * n ** (any_size.root_power / 2) * _transformed(any_size, n, x)


def _transformed(any_size, n, x):
    transform, forward, inverse = any_size.transform, _FORWARD[any_size.norm], _INVERSE[any_size.norm]
    if transform == "F":
        return scipy.fft.fft(x, norm=forward) if any_size.type < 0 else scipy.fft.ifft(x, norm=inverse)
    if np.iscomplexobj(x):
        return _transformed(any_size, n, x.real) + 1j * _transformed(any_size, n, x.imag)
    if transform == "RDFT":
        return np.ascontiguousarray(scipy.fft.rfft(x, norm=forward)).view(x.dtype)
    if transform == "IRDFT":
        return scipy.fft.irfft(x[..., ::2] + 1j * x[..., 1::2], n, norm=inverse)
    if transform == "DHT":
        spectrum = scipy.fft.fft(x, norm=forward)
        return spectrum.real - spectrum.imag
    return getattr(scipy.fft, transform.lower())(x, any_size.type, norm=forward)

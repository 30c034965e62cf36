"""The transforms of `scipy.fft`, for any length and without SciPy.

>>> import tpcc.fft
>>> tpcc.fft.fft([3, 1])
array([4.+0.j, 2.+0.j])

A call goes through these files:

    functions → calls → steps → vectors → plans → engine, or special
"""

from numpy.fft import fftfreq, fftshift, ifftshift, rfftfreq

from tpcc.fft.functions import (
    dct,
    dctn,
    dst,
    dstn,
    fft,
    fft2,
    fftn,
    hfft,
    hfft2,
    hfftn,
    idct,
    idctn,
    idst,
    idstn,
    ifft,
    ifft2,
    ifftn,
    ihfft,
    ihfft2,
    ihfftn,
    irfft,
    irfft2,
    irfftn,
    rfft,
    rfft2,
    rfftn,
)
from tpcc.fft.hankel import fht, fhtoffset, ifht
from tpcc.fft.lengths import next_fast_len, prev_fast_len
from tpcc.fft.plans import use_special_kernels

__all__ = [
    "dct",
    "dctn",
    "dst",
    "dstn",
    "fft",
    "fft2",
    "fftfreq",
    "fftn",
    "fftshift",
    "fht",
    "fhtoffset",
    "hfft",
    "hfft2",
    "hfftn",
    "idct",
    "idctn",
    "idst",
    "idstn",
    "ifft",
    "ifft2",
    "ifftn",
    "ifftshift",
    "ifht",
    "ihfft",
    "ihfft2",
    "ihfftn",
    "irfft",
    "irfft2",
    "irfftn",
    "next_fast_len",
    "prev_fast_len",
    "rfft",
    "rfft2",
    "rfftfreq",
    "rfftn",
    "use_special_kernels",
]

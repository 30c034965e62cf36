"""The named transforms that are built in. Each class holds all that the compiler knows of its symbol."""

from tpcc.formula.transforms.base import FastTransform, SlidingProduct, Transform
from tpcc.formula.transforms.companion import Companion
from tpcc.formula.transforms.convolution import Circulant, Conv, Toeplitz, ValidConv
from tpcc.formula.transforms.cosine import DCT, DST
from tpcc.formula.transforms.fourier import DFT, WHT
from tpcc.formula.transforms.image import Conv2D
from tpcc.formula.transforms.real import IRDFT, RDFT

__all__ = [
    "DCT",
    "DFT",
    "DST",
    "IRDFT",
    "RDFT",
    "WHT",
    "Circulant",
    "Companion",
    "Conv",
    "Conv2D",
    "FastTransform",
    "SlidingProduct",
    "Toeplitz",
    "Transform",
    "ValidConv",
]

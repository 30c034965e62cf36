"""A compiler from tensor-product formulas to fast C.

>>> import tpcc
>>> tpcc.compile("F(2)")([3, 1])
array([4.+0.j, 2.+0.j])
"""

from __future__ import annotations

import importlib
import typing

from tpcc.errors import Error
from tpcc.version import VERSION as __version__

if typing.TYPE_CHECKING:
    from tpcc import fft, scipy_backend
    from tpcc.api import compile
    from tpcc.runtime.kernel import Family, Kernel, PreparedKernel
    from tpcc.runtime.open_stream import OpenStream
    from tpcc.search.api import TunedKernel, sweep, tune

__all__ = [
    "Error",
    "Family",
    "Kernel",
    "OpenStream",
    "PreparedKernel",
    "TunedKernel",
    "__version__",
    "compile",
    "fft",
    "scipy_backend",
    "sweep",
    "tune",
]

# These need NumPy and the whole compiler, so they load on first use and `tpcc --help` stays quick.
# This maps each name to its module.
_HOMES = {"compile": "tpcc.api"}
_HOMES |= dict.fromkeys(["Family", "Kernel", "PreparedKernel"], "tpcc.runtime.kernel")
_HOMES["OpenStream"] = "tpcc.runtime.open_stream"
_HOMES |= dict.fromkeys(["TunedKernel", "sweep", "tune"], "tpcc.search.api")


def __getattr__(name: str) -> object:
    if name in ("fft", "scipy_backend"):
        return importlib.import_module(f"tpcc.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'tpcc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)

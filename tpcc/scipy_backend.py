"""The module itself is a backend for `scipy.fft.set_backend`. It passes each call to `tpcc.fft`.

Whatever is declined, wrong arguments included, goes back to SciPy, which computes it or raises its own error.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from tpcc.fft import functions

__ua_domain__ = "numpy.scipy.fft"

# Another library's array is left to SciPy, which gives a result of the same kind.
_ARRAYS = (np.ndarray, list, tuple)
_BEFORE_ORTHOGONALIZE = 7
"""How many arguments of `dct` and its like come before `orthogonalize`."""


def __ua_function__(method: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    function = getattr(functions, method.__name__, None)
    x: Any = args[0] if args else kwargs.get("x")
    if function and isinstance(x, _ARRAYS):
        try:
            has_orthogonalize = "orthogonalize" in kwargs or len(args) > _BEFORE_ORTHOGONALIZE
            if has_orthogonalize and np.iscomplexobj(x) and not _scipy_orthogonalizes_complex_data():
                args, kwargs = args[:_BEFORE_ORTHOGONALIZE], kwargs | {"orthogonalize": None}
            return function(*args, **kwargs)
        except (TypeError, ValueError, RuntimeError):
            pass  # SciPy computes it, or raises its own error.
    _keep_scipy_as_fallback()
    return NotImplemented


def _keep_scipy_as_fallback() -> None:
    """`set_global_backend` removes SciPy's own backend, which leaves none to take what is declined.

    SciPy's backend is registered again only if it is missing, since it hides any that is registered later.
    """
    import scipy.fft

    try:
        with scipy.fft.skip_backend(sys.modules[__name__]):
            # A probe for SciPy's backend: other registered ones are unlikely to have this transform.
            scipy.fft.fht(np.ones(2), 1.0, 0.0)
    except NotImplementedError:
        _register_scipy()


@cache
def _register_scipy() -> None:
    import scipy.fft

    scipy.fft.register_backend("scipy")


@cache
def _scipy_orthogonalizes_complex_data() -> bool:
    """Up to 1.18 at least, SciPy ignores `orthogonalize` for complex data, and goes by `norm`."""
    import scipy.fft

    with scipy.fft.set_backend("scipy", only=True):
        on, off = (scipy.fft.dct([1j, 0], orthogonalize=choice) for choice in (True, False))
    return not np.array_equal(on, off)

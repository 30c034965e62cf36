"""A kernel as a SciPy `LinearOperator`, for iterative solvers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from tpcc.errors import Error
from tpcc.kernel.signature import Signature
from tpcc.runtime.arrays import Array, numpy_dtype

Function = Callable[[Array], Array]


def linear_operator(signature: Signature, forward: Function, adjoint: Function) -> Any:
    if not signature.dtype.scalar.is_floating:
        raise Error(f"a LinearOperator needs a floating dtype, not {signature.dtype.name}")
    try:
        from scipy.sparse.linalg import LinearOperator
    except ImportError:
        raise Error("as_linear_operator needs SciPy", hint="install it: pip install scipy") from None

    shape, dtype = (signature.y.elements, signature.x.elements), numpy_dtype(signature.y.dtype)

    def on_rows(kernel: Function, x: Array) -> Array:
        if x.dtype.kind == "c" and not signature.x.dtype.is_complex:
            return np.asarray(kernel(x.real) + 1j * kernel(x.imag))
        return kernel(x)

    def on_columns(kernel: Function, x: Array) -> Array:
        """x has the shape (..., N, K): K vectors of length N."""
        return on_rows(kernel, np.asarray(x).swapaxes(-1, -2)).swapaxes(-1, -2)

    def on_vectors(kernel: Function, length: int, x: Array) -> Array:
        """SciPy gives (..., N) from 1.18 on, and (N,) or (N, 1) before."""
        return on_rows(kernel, np.asarray(x)) if x.shape[-1] == length else on_columns(kernel, x)

    return LinearOperator(
        shape,
        dtype=dtype,
        matvec=lambda x: on_vectors(forward, shape[1], x),
        matmat=lambda x: on_columns(forward, x),
        rmatvec=lambda x: on_vectors(adjoint, shape[0], x),
        rmatmat=lambda x: on_columns(adjoint, x),
    )

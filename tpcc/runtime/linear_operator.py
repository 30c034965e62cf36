"""A kernel as a SciPy `LinearOperator`, for iterative solvers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from tpcc.api import compile
from tpcc.errors import Error
from tpcc.runtime.arrays import Array
from tpcc.runtime.kernel import PreparedKernel
from tpcc.signature import Signature


def linear_operator(
    signature: Signature,
    forward: PreparedKernel,
    formula_text: Callable[[], str],
    params: Mapping[str, Array],
) -> Any:
    if signature.dtype.modulus is not None:
        raise Error(f"a LinearOperator needs a floating dtype, not {signature.dtype.name}")
    try:
        from scipy.sparse.linalg import LinearOperator
    except ImportError:
        raise Error("as_linear_operator needs SciPy", mend="install it: pip install scipy") from None

    # Many solvers never ask for the adjoint, so it is compiled on first use.
    @cache
    def adjoint() -> PreparedKernel:
        text = "\n".join([*signature.param_declarations, f"conj(transpose({formula_text()}))"])
        kernel = compile(
            text,
            name="adjoint",
            dtype=signature.dtype.name,
            target=signature.target,
            threads=signature.threads,
        )
        return kernel.prepare(**params)

    def apply(x: Array) -> Array:
        return _on_columns(forward, x)

    def apply_adjoint(x: Array) -> Array:
        return _on_columns(adjoint(), x)

    return LinearOperator(
        forward.shape,
        dtype=forward.dtype,
        matvec=apply,
        matmat=apply,
        rmatvec=apply_adjoint,
        rmatmat=apply_adjoint,
    )


def _on_columns(kernel: PreparedKernel, columns: Array) -> Array:
    rows = np.asarray(columns).T
    if rows.dtype.kind == "c" and kernel.dtype.kind != "c":
        return np.asarray(kernel(rows.real) + 1j * kernel(rows.imag)).T
    return kernel(rows).T

"""The relative L2 error on random data, in ε, against SciPy in long double."""

import numpy as np
import scipy.fft

import tpcc
from harness.report import Report, Table
from tpcc.runtime.arrays import Array

SIZES = range(8, 513, 24), range(5, 513, 46)
KINDS = {"complex128": "F", "complex64": "F", "float64": "RDFT", "float32": "RDFT"}


def errors(n: int, dtype: str) -> list[float]:
    """tpcc's and SciPy's."""
    is_real = KINDS[dtype] == "RDFT"
    real, imaginary = np.random.default_rng(n).standard_normal((2, 4096 // n, n))
    x = (real if is_real else real + 1j * imaginary).astype(dtype)

    def peer(values: Array) -> Array:
        return np.asarray(scipy.fft.rfft(values).view(values.dtype) if is_real else scipy.fft.fft(values))

    exact = peer(x.astype(np.longdouble if is_real else np.clongdouble))
    results = tpcc.compile(f"{KINDS[dtype]}({n})", dtype=dtype)(x), peer(x)
    return [float(np.linalg.norm(y - exact) / np.linalg.norm(exact) / np.finfo(dtype).eps) for y in results]


def main() -> None:
    report = Report(__doc__)
    table = Table("case", "dtype", "mean", "worst", "SciPy's mean")
    for dtype in KINDS:
        if report.wants(dtype):
            ours, theirs = np.array([errors(n, dtype) for sizes in SIZES for n in sizes]).T
            figures = (f"{figure:.2f}" for figure in (ours.mean(), ours.max(), theirs.mean()))
            table.row(f"`{KINDS[dtype]}`", dtype, *figures)
    print()


if __name__ == "__main__":
    main()

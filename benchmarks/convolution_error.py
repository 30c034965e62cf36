"""The rounding error of each convolution algorithm, in ε.

Each figure is the L2 error of a float64 kernel against long double, over several random inputs and taps.
"""

import numpy as np

import tpcc
from harness.report import Report, Table

ALGORITHMS = (
    None,
    "direct",
    "fft",
    "overlap-save",
    "f-circulant",
    "agarwal-cooley",
    "winograd",
    "split-nesting",
)
CASES = [(12, 1), (45, 1), (64, -1), (100, 1000), (1024, 1)]
"""The size and f of a circulant."""
TRIALS = 20


def error_in_eps(n: int, f: int, algorithm: str | None) -> float:
    kernel = tpcc.compile(f"param h[{n}]; Circulant(h, {f})", dtype="float64", algorithm=algorithm)
    errors, results = [], []
    for h, x in np.random.default_rng(0).standard_normal((TRIALS, 2, n)):
        product = np.convolve(h.astype(np.longdouble), x.astype(np.longdouble))
        results.append(product[:n] + f * np.append(product[n:], 0))
        errors.append(kernel(x, h=h) - results[-1])
    return float(np.linalg.norm(errors) / np.linalg.norm(results) / np.finfo(np.float64).eps)


def main() -> None:
    report = Report(__doc__)
    table = Table("algorithm", *(f"n = {n}, f = {f}" for n, f in CASES))
    for algorithm in ALGORITHMS:
        label = f"`{algorithm}`" if algorithm else "default"
        if report.wants(label):
            table.row(label, *(f"{error_in_eps(n, f, algorithm):.1f}" for n, f in CASES))
    print()


if __name__ == "__main__":
    main()

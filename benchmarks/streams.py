"""Streams with prepared taps: short filters against IPP's, and a long one against one built on FFTW.

Last, sums and direct sums of long filters against their plain forms.
"""

from collections.abc import Sequence

import numpy as np
from scipy.signal import fftconvolve

from harness import fftw, ipp
from harness.report import Report, SpeedTable, Table
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.runtime.arrays import Array
from tpcc.runtime.library import load
from tpcc.runtime.timing import Loop, aligned_copy, best_times, duration_text, kernel_loop

DTYPES = "float64", "float32"
SHORT = [(taps, block) for block in (128, 1024) for taps in (16, 31, 64, 127, 256)]
LONG_TAPS, LONG_BLOCK = 96_000, 128
FILTERS = "param g[30000]; param h[30000]; G = Conv(g, 64); H = Conv(h, 64); r = rows(H)"
ALONE, STEREO = "stream(H, 64, 64)", "stream(H ⊗ I(2), 128, 128)"
# Each with its plain form.
NETWORKS = {
    "wet and dry": ("stream(H / 4 + I(r, 64), 64, 64)", ALONE),
    "one filter on two channels": ("stream(L(2*r, r) * (H ⊕ H) * L(128, 2), 128, 128)", STEREO),
    "two filters on two channels": ("stream(L(2*r, r) * (G ⊕ H) * L(128, 2), 128, 128)", STEREO),
}


def arrays(taps: int, block: int, dtype: str) -> tuple[Array, Array, Array]:
    generator = np.random.default_rng(0)
    h, y, x = (aligned_copy(generator.standard_normal(n).astype(dtype)) for n in (taps, block, block))
    return h, y, x


def raced(h: Array, y: Array, x: Array, peers: Sequence[Loop], seconds: float) -> tuple[float, float]:
    """tpcc's time and the quickest peer's. Each first filters the same block over and over, to be checked."""
    translation = translate(
        Request(f"param h[{len(h)}]; stream(Conv(h, {len(x)}), {len(x)}, {len(x)})", dtype=x.dtype.name)
    )
    (kernel,) = load(translation.signatures, translation.source, translation.header)
    loops, calls = [kernel_loop(kernel, y, x, [h], prepared=True), *peers], len(h) // len(x) + 3
    expected = fftconvolve(np.tile(x.astype(float), calls), h.astype(float))[(calls - 1) * len(x) :][: len(x)]
    for loop in loops:
        y[:] = 0
        loop(calls)
        if not np.linalg.norm(y - expected) <= 200 * np.finfo(x.dtype).eps * np.linalg.norm(expected):
            raise SystemExit(f"a wrong result for {len(h)} taps and blocks of {len(x)} in {x.dtype}")
    ours, *theirs = best_times(loops, seconds)
    return ours, min(theirs)


def prepared_loop(formula: str, dtype: str) -> Loop:
    translation = translate(Request(f"{FILTERS}; {formula}", dtype=dtype))
    (kernel,) = load(translation.signatures, translation.source, translation.header)
    (signature,) = translation.signatures
    generator = np.random.default_rng(0)
    operands = signature.y, signature.x, *signature.params
    y, x, *params = (
        aligned_copy(generator.standard_normal(each.elements).astype(dtype)) for each in operands
    )
    return kernel_loop(kernel, y, x, params, prepared=True)


def time_networks(report: Report) -> None:
    table = Table("case", "dtype", "time", "plain form", "time over the plain form's")
    for dtype in DTYPES:
        for case, formulas in NETWORKS.items():
            if report.wants(case, dtype):
                time, plain = best_times([prepared_loop(each, dtype) for each in formulas], report.seconds)
                table.row(case, dtype, duration_text(time), duration_text(plain), f"{time / plain:.2f}")


def main() -> None:
    report = Report(__doc__, [ipp.description(), fftw.description()])
    table = SpeedTable("tpcc", "`ippsFIRSR`")
    for dtype, (taps, block) in ((dtype, case) for dtype in DTYPES for case in SHORT):
        if ipp.is_installed() and report.wants(case := f"{taps} taps, blocks of {block}", dtype):
            h, y, x = arrays(taps, block, dtype)
            table.row(case, dtype, *raced(h, y, x, ipp.filters(h, y, x), report.seconds))
    table.summarize()
    table = SpeedTable("tpcc", "on FFTW")
    for dtype in DTYPES:
        if report.wants(case := f"{LONG_TAPS} taps, blocks of {LONG_BLOCK}", dtype):
            h, y, x = arrays(LONG_TAPS, LONG_BLOCK, dtype)
            table.row(case, dtype, *raced(h, y, x, [fftw.partitioned(h, y, x)], report.seconds))
    table.summarize()
    time_networks(report)


if __name__ == "__main__":
    main()

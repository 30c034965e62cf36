"""The error of fixed point for noise of full scale, the lanes that it takes, and its time beside float32."""

import numpy as np
import scipy.signal

from harness.report import Report, Table
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.runtime.library import LoadedKernel, load
from tpcc.runtime.timing import time_kernel
from tpcc.runtime.verification import verify


def low_pass(length: int, rounded: bool = False) -> list[float]:
    taps = scipy.signal.firwin(length, 0.25)
    taps /= np.abs(taps).sum() * 1.001
    return list((np.rint(taps * 2**15) / 2**15 if rounded else taps).tolist())


CASES = {
    **{f"`F({n}) / {n}`": f"F({n}) / {n}" for n in (64, 1000, 1024, 4093, 4096)},
    "`RDFT(1024) / 1024`": "RDFT(1024) / 1024",
    "`IRDFT(1024) / 1.5`": "IRDFT(1024) / 1.5",
    "`DCT(256) / 512`": "DCT(256) / 512",
    "`DCT([8, 8]) / 256`": "DCT([8, 8]) / 256",
    "`MDCT(256) / 512`": "MDCT(256) / 512",
    "63 taps, as a stream": f"stream(Conv({low_pass(63)}, 64), 64, 64)",
    "The same, with taps that Q15 holds": f"stream(Conv({low_pass(63, rounded=True)}, 64), 64, 64)",
    "32 run-time taps, as a stream": "param h[32]; stream(Conv(h, 64), 64, 64)",
    "2,047 taps, as a stream": f"stream(Conv({low_pass(2047)}, 256), 256, 256)",
    "A windowed short-time transform": 'stream(RDFT(256) * Diag(window("hann", 256)) / 128, 128, 258)',
}


def built(text: str, dtype: str, target: str) -> tuple[LoadedKernel, str]:
    """With its error and the bits of its lanes."""
    translation = translate(Request(text, Options(target), dtype))
    (code,), (kernel,) = (
        translation.codes,
        load(translation.signatures, translation.source, translation.header),
    )
    if not (verdict := verify(code, kernel)).passed:
        raise SystemExit(f"{text[:60]} is wrong in {dtype}: {verdict.summary}")
    return kernel, f"{verdict.error:.2f} in {code.work_scalar.bits} bits"


def main() -> None:
    report = Report(__doc__)
    table = Table("case", "Q15 on `dsp32`", "Q31 on `dsp32`", "Q15's time on `native`", "Q31's")
    for case, text in CASES.items():
        if report.wants(case):
            dtypes = ("cq15", "cq31", "complex64") if text.startswith("F") else ("q15", "q31", "float32")
            errors = [built(text, dtype, "dsp32")[1] for dtype in dtypes[:2]]
            kernels = [built(text, dtype, "native")[0] for dtype in dtypes]
            *times, single = (time_kernel(k, report.seconds, k.signature.can_prepare) for k in kernels)
            table.row(case, *errors, *(f"{time / single:.1f}×" for time in times))
    print()


if __name__ == "__main__":
    main()

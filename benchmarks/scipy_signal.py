"""SciPy's signal functions through tpcc's backend, against SciPy's own, once warm."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.fft
import scipy.signal

import tpcc
from harness.report import Report, SpeedTable
from tpcc.runtime.timing import best_times


def jobs(dtype: str) -> dict[str, Callable[[], Any]]:
    generator = np.random.default_rng(0)
    x, image = (generator.standard_normal(shape).astype(dtype) for shape in (100_000, (400, 500)))
    frames = scipy.signal.ShortTimeFFT(scipy.signal.get_window("hann", 512), 128, 1)
    spectra = frames.stft(x)
    return {
        "`fftconvolve`, 1,000 by 100": partial(scipy.signal.fftconvolve, x[:1000], x[:100]),
        "`fftconvolve`, 100,000 by 1,000": partial(scipy.signal.fftconvolve, x, x[:1000]),
        "`fftconvolve`, 400 × 500 by 31 × 31": partial(scipy.signal.fftconvolve, image, image[:31, :31]),
        "`welch`, frames of 256": partial(scipy.signal.welch, x),
        "`ShortTimeFFT.stft`, frames of 512": partial(frames.stft, x),
        "`ShortTimeFFT.istft`, frames of 512": partial(frames.istft, spectra),
    }


def repeated(job: Callable[[], Any], backend: Any, calls: int) -> Any:
    with scipy.fft.set_backend(backend, only=True):
        return [job() for _ in range(calls)][-1]


def main() -> None:
    report, table = (
        Report(__doc__, [f"SciPy {scipy.__version__}", "The run-time kernels only"]),
        SpeedTable("tpcc", "SciPy"),
    )
    tpcc.fft.use_special_kernels(False)
    for dtype in ("float64", "float32"):
        for case, job in jobs(dtype).items():
            if report.wants(case, dtype):
                loops = [partial(repeated, job, backend) for backend in (tpcc.scipy_backend, "scipy")]
                ours, theirs = (np.asarray(loop(1)) for loop in loops)
                if not np.linalg.norm(ours - theirs) <= 100 * np.finfo(dtype).eps * np.linalg.norm(theirs):
                    raise SystemExit(f"a wrong result for {case} in {dtype}")
                table.row(case, dtype, *best_times(loops, report.seconds))
    table.summarize()


if __name__ == "__main__":
    main()

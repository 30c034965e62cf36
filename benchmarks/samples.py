"""Kernels on other sample types, against the same on float32. A ratio is the first time over the second."""

import numpy as np

from harness.report import Report, Table
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.runtime.arrays import empty_y, random_values
from tpcc.runtime.library import load
from tpcc.runtime.timing import Loop, aligned_copy, best_times, duration_text, kernel_loop
from tpcc.runtime.verification import verify

CASES = [
    ("RDFT(512)", "int16", None),
    ("IRDFT(512)", None, "int16"),
    ("I(64) ⊗ DCT(8) ⊗ DCT(8)", "uint8", "int16"),
    ("WHT(2048) ⊗ Hadamard(28)", "bfloat16", "bfloat16"),
    ("WHT(2048) ⊗ Hadamard(28)", "float16", "float16"),
    ("WHT(4096)", "bfloat16", "bfloat16"),
    ("WHT(4096)", "float16", "float16"),
]


def checked_loop(formula: str, options: Options) -> Loop:
    translation = translate(Request(formula, options, "float32"))
    (kernel,) = load(translation.signatures, translation.source, translation.header)
    if not verify(translation.codes[0], kernel).passed:
        raise SystemExit(f"a wrong result for {formula}")
    x = aligned_copy(random_values(kernel.signature.x, np.random.default_rng(0)))
    return kernel_loop(kernel, empty_y(kernel.signature.y), x, [], prepared=False)


def main() -> None:
    report, table = Report(__doc__), Table("case", "x", "y", "time", "ratio")
    for formula, x_type, y_type in CASES:
        if report.wants(formula):
            loops = [
                checked_loop(formula, options)
                for options in (Options(x_type=x_type, y_type=y_type), Options())
            ]
            ours, plain = best_times(loops, report.seconds)
            table.row(
                f"`{formula}`",
                x_type or "float32",
                y_type or "float32",
                duration_text(ours),
                f"{ours / plain:.2f}",
            )
    print()


if __name__ == "__main__":
    main()

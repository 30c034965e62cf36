"""`--target avx2` against the faster of FFTW and IPP, both held to AVX2. The profile is `generic`."""

from harness.against_peers import COMPLEX_POWERS, REAL_POWERS, compare
from harness.peers import Width
from harness.report import Report
from tpcc.backends.isa.targets import resolve_target

OTHERS = ["F(60)", "F(360)", "F(1000)", "I(128) ⊗ F(64)"]


def main() -> None:
    report = Report(__doc__)
    if resolve_target("native") in ("avx2", "avx512"):
        Width.target = "avx2"
        others = [(formula, dtype) for dtype in ("complex128", "complex64") for formula in OTHERS]
        compare(report, COMPLEX_POWERS, REAL_POWERS, others)
    else:
        report.note("This CPU has no AVX2.")


if __name__ == "__main__":
    main()

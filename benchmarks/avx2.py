"""`--target avx2` against the faster of FFTW and IPP, both held to AVX2."""

from harness.against_peers import compare
from harness.peers import Width
from harness.report import Report
from tpcc.backends.isa.targets import resolve_target

COMPLEX = [*(f"F(2^{k})" for k in range(4, 17)), "F(60)", "F(360)", "F(1000)", "I(128) ⊗ F(64)"]
REAL = [f"RDFT({2**k})" for k in range(6, 17, 2)]
CASES = [
    *((formula, dtype) for dtype in ("complex128", "complex64") for formula in COMPLEX),
    *((formula, dtype) for dtype in ("float64", "float32") for formula in REAL),
]


def main() -> None:
    report = Report(__doc__)
    if resolve_target("native") in ("avx2", "avx512"):
        Width.target = "avx2"
        compare(report, CASES)
    else:
        report.note("This CPU has no AVX2.")


if __name__ == "__main__":
    main()

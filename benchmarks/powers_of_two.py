"""Powers of two against FFTW."""

from harness.against_fftw import report_cases

CASES = [(f"F(2^{k})", dtype) for dtype in ("complex128", "complex64") for k in range(4, 21)]

if __name__ == "__main__":
    report_cases(__doc__, CASES)

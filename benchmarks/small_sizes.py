"""Transforms too small to fill the registers against FFTW."""

from harness.against_fftw import report_cases

FORMULAS = [*(f"F({n})" for n in (6, 8, 12, 20, 24, 48)), "I(1000) ⊗ F(3)", "I(4096) ⊗ F(16)"]
CASES = [(formula, dtype) for dtype in ("complex128", "complex64") for formula in FORMULAS]

if __name__ == "__main__":
    report_cases(__doc__, CASES)

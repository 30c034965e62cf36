"""Factorizations as a user writes them: vector code against scalar code."""

from harness.race import Race
from harness.report import Report, SpeedTable

STOCKHAM = """
stage(m, s) = (F(r) ⊗ I(m*s)) * (T(r*m, m) ⊗ I(s)) * (L(r*m, r) ⊗ I(s))
compose([stage(r^(k-1-j), r^j) for j in 0..k-1])
"""
FORMULAS = {
    "Cooley–Tukey step in time": "(F(8) ⊗ I(128)) * T(1024, 128) * (I(8) ⊗ F(128)) * L(1024, 8)",
    "Cooley–Tukey step in frequency": "L(1024, 128) * (I(8) ⊗ F(128)) * T(1024, 128) * (F(8) ⊗ I(128))",
    "Stockham, radix 2": f"r = 2; k = 10 {STOCKHAM}",
    "Stockham, radix 4": f"r = 4; k = 5 {STOCKHAM}",
    "`F(32) ⊗ F(32)`": "F(32) ⊗ F(32)",
    "`I(125) ⊗ F(8)`": "I(125) ⊗ F(8)",
    "`F(8) ⊗ I(125)`": "F(8) ⊗ I(125)",
}


def main() -> None:
    report = Report(__doc__, ["`scalar` is built with `-fno-tree-vectorize` as well"])
    table = SpeedTable("native", "scalar")
    for case, formula in FORMULAS.items():
        if report.wants(case):
            race = Race(formula, "complex64")
            race.add_kernel("native")
            race.add_kernel("scalar", target="scalar", flags=["-fno-tree-vectorize"])
            table.row(case, race.dtype, *race.run(report.seconds).values())
    table.summarize()


if __name__ == "__main__":
    main()

"""Rosowski's table: `f-circulant` against three transforms, for polynomial products modulo 2^31 − 1.

Both factors are given at run time, and both algorithms work in the field's quadratic extension.
"""

from harness.race import Race
from harness.report import Report, Table
from tpcc.runtime.timing import duration_text

DTYPE = f"mod:{2**31 - 1}"
PUBLISHED_RATIOS = {8: 2.18, 16: 2.24, 32: 2.24, 64: 2.26, 128: 2.24, 256: 2.43, 512: 2.38}


def main() -> None:
    report = Report(__doc__)
    table = Table("n", "`fft`", "`f-circulant`", "ratio", "the paper's ratio")
    for n, published in PUBLISHED_RATIOS.items():
        if report.wants(f"{n} terms", DTYPE):
            race = Race(f"param h[{n}]; Conv(h, {n})", DTYPE)
            for algorithm in ("fft", "f-circulant"):
                code = race.add_kernel(algorithm, algorithm=algorithm)
                if all(step.rule != "quadratic-extension" for step in code.rules):
                    raise SystemExit(f"{algorithm} works in another field at n = {n}")
            classic, halving = race.run(report.seconds).values()
            table.row(
                n, duration_text(classic), duration_text(halving), f"{classic / halving:.2f}", published
            )
    print()


if __name__ == "__main__":
    main()

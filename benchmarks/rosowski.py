"""Rosowski's table: `f-circulant` against three transforms, for polynomial products modulo 2^31 − 1.

Both factors are given at run time. The transforms are taken in two ways: as tpcc plans them, and in radix 2,
which is nearer to what the paper times.
"""

from harness.race import Race
from harness.report import Report, Table
from tpcc.runtime.timing import duration_text

DTYPE = f"mod:{2**31 - 1}"
PUBLISHED_RATIOS = {8: 2.18, 16: 2.24, 32: 2.24, 64: 2.26, 128: 2.24, 256: 2.43, 512: 2.38}


def main() -> None:
    report = Report(__doc__)
    table = Table("n", "`f-circulant`", "`fft`", "ratio", "radix 2", "ratio", "the paper's ratio")
    for n, published in PUBLISHED_RATIOS.items():
        if report.wants(f"{n} terms", DTYPE):
            race = Race(f"param h[{n}]; Conv(h, {n})", DTYPE)
            race.add_kernel("f-circulant", algorithm="f-circulant")
            race.add_kernel("fft", algorithm="fft")
            race.add_kernel("radix 2", algorithm="fft", radix=2)
            ours, *others = race.run(report.seconds).values()
            cells = [cell for other in others for cell in (duration_text(other), f"{other / ours:.2f}")]
            table.row(n, duration_text(ours), *cells, published)
    print()


if __name__ == "__main__":
    main()

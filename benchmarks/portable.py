"""The portable target against native."""

from harness.race import Race
from harness.report import Report, SpeedTable


def main() -> None:
    report = Report(__doc__)
    table = SpeedTable("portable", "native")
    for dtype in ("complex128", "complex64"):
        for formula in ("F(256)", "F(1000)", "F(1024)", "F(4096)", "F(65536)"):
            if report.wants(formula, dtype):
                race = Race(formula, dtype)
                race.add_kernel("portable", target="portable")
                race.add_kernel("native")
                table.row(f"`{formula}`", dtype, *race.run(report.seconds).values())
    table.summarize()


if __name__ == "__main__":
    main()

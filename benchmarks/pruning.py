"""Zero padding, truncation and Pick against the whole transform."""

from harness.race import Race
from harness.report import Report, SpeedTable

WHOLE = "F(4096)"
PRUNED = [
    *(f"F(4096) * I(4096, {kept})" for kept in (3000, 256, 16)),
    *(f"I({kept}, 4096) * F(4096)" for kept in (3000, 256, 16)),
    "Pick(4096, [16*k for k in 0..255]) * F(4096)",
]


def main() -> None:
    report = Report(__doc__)
    table = SpeedTable("pruned", f"`{WHOLE}`", "operations, pruned", "operations, whole")
    for dtype in ("complex128", "complex64"):
        for formula in PRUNED:
            if report.wants(formula, dtype):
                race = Race(WHOLE, dtype)
                codes = race.add_kernel("pruned", formula), race.add_kernel("whole")
                pruned, whole = race.run(report.seconds).values()
                table.row(f"`{formula}`", dtype, pruned, whole, *(f"{c.adds + c.muls:,}" for c in codes))
    table.summarize()


if __name__ == "__main__":
    main()

"""Each pinned algorithm at 1,024 points: vector code against scalar code."""

from harness.race import Race
from harness.report import Report, SpeedTable

ALGORITHMS = [
    "cooley-tukey",
    "cooley-tukey-dif",
    "pease",
    "stockham",
    "korn-lambiotte",
    "de-boor",
    "split-radix",
    "four-step",
]


def main() -> None:
    report = Report(__doc__)
    table = SpeedTable("native", "scalar")
    for dtype in ("complex128", "complex64"):
        for algorithm in ALGORITHMS:
            if report.wants(algorithm, dtype):
                race = Race("F(1024)", dtype)
                race.add_kernel("native", algorithm=algorithm)
                race.add_kernel("scalar", algorithm=algorithm, target="scalar")
                table.row(f"`{algorithm}`", dtype, *race.run(report.seconds).values())
    table.summarize()


if __name__ == "__main__":
    main()

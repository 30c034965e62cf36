"""A whole call from Python, with out=, against scipy.fft.fft."""

import scipy.fft

import tpcc
from harness.race import Race
from harness.report import Report, SpeedTable


def times(formula: str, dtype: str, seconds: float) -> dict[str, float]:
    race = Race(formula, dtype)
    kernel, fft, x, y = tpcc.compile(formula, dtype=dtype), scipy.fft.fft, race.x, race.y
    race.add_function("tpcc", lambda: kernel(x, out=y))
    race.add_function("SciPy", lambda: fft(x))
    return race.run(seconds)


def main() -> None:
    report = Report(__doc__, [f"SciPy {scipy.__version__}"])
    table = SpeedTable("tpcc", "SciPy")
    for dtype in ("complex128", "complex64"):
        for formula in ("F(64)", "F(1024)"):
            if report.wants(formula, dtype):
                table.row(f"`{formula}`", dtype, *times(formula, dtype, report.seconds).values())
    table.summarize()


if __name__ == "__main__":
    main()

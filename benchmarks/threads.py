"""What a second thread gains, for tpcc and for FFTW."""

from harness import fftw
from harness.race import Race
from harness.report import Report, SpeedTable
from tpcc.runtime.timing import duration_text

FORMULAS = ["F(2^20)", "I(1024) ⊗ F(1024)", "F(1024) ⊗ F(1024)"]


def main() -> None:
    report = Report(__doc__, ["`-fopenmp` for two threads", fftw.description()])
    table = SpeedTable("2 threads", "1 thread", "FFTW, 2 threads", "FFTW's gain")
    for dtype in ("complex128", "complex64"):
        for formula in FORMULAS:
            if report.wants(formula, dtype):
                race = Race(formula, dtype)
                race.add_kernel("two", threads=2)
                race.add_kernel("one")
                race.add_fftw("FFTW two", threads=2)
                race.add_fftw("FFTW one")
                two, one, fftw_two, fftw_one = race.run(report.seconds).values()
                table.row(
                    f"`{formula}`", dtype, two, one, duration_text(fftw_two), f"{fftw_one / fftw_two:.2f}×"
                )
    table.summarize()


if __name__ == "__main__":
    main()

"""The algorithms of examples/rules/fourier.tp, each pinned, against the built-in rule for that algorithm."""

from pathlib import Path
from time import perf_counter

from harness.race import Race
from harness.report import Report, SpeedTable
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate

RULES = Path(__file__).parents[1] / "examples" / "rules" / "fourier.tp"
BUILT_IN = {
    "step": "cooley-tukey",
    "autosort": "stockham",
    "constant_geometry": "pease",
    "split": "split-radix",
}


def main() -> None:
    report = Report(__doc__)
    text = RULES.read_text("utf-8")
    for n in (256, 1024, 4096):
        table = SpeedTable("written", "built in")
        for dtype in ("complex128", "complex64"):
            for written, built_in in BUILT_IN.items():
                if report.wants(f"F({n}) {written}", dtype):
                    race = Race(f"F({n})", dtype)
                    race.add_kernel("written", text.replace("N = 1024", f"N = {n}"), algorithm=written)
                    race.add_kernel("built in", algorithm=built_in)
                    table.row(f"`F({n})` by `{written}`", dtype, *race.run(report.seconds).values())
        table.summarize()
    start = perf_counter()
    source = translate(Request(RULES, Options(algorithm="split"), defines={"N": "4096"})).source
    report.note(
        f"`F(4096)` by `split` compiles in {perf_counter() - start:.1f} s, to {len(source) // 1000} kB of C."
    )


if __name__ == "__main__":
    main()

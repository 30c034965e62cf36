"""Buffers that are aligned to 16 bytes only, and a build by clang, each against aligned buffers and gcc."""

import os
import shutil
from statistics import geometric_mean
from unittest.mock import patch

from harness.race import Race
from harness.report import Report, Table
from tpcc.kernel.request import Request
from tpcc.pipeline import Translation, translate
from tpcc.runtime.arrays import Array, aligned_empty
from tpcc.runtime.library import LoadedKernel, load
from tpcc.runtime.timing import duration_text, kernel_loop

CASES = [
    *(
        (f"F({n})", dtype)
        for dtype in ("complex128", "complex64")
        for n in (64, 256, 1000, 1024, 4096, 65536)
    ),
    *((f"RDFT({n})", dtype) for dtype in ("float64", "float32") for n in (512, 8192)),
]


def built_by(compiler: str, translation: Translation) -> LoadedKernel:
    with patch.dict(os.environ, CC=compiler):
        return load(translation.signatures, translation.source, translation.header)[0]


def on_16_bytes(array: Array) -> Array:
    skipped = 16 // array.itemsize
    moved = aligned_empty((array.size + skipped,), array.dtype)[skipped:]
    moved[:] = array
    return moved


def main() -> None:
    report = Report(__doc__)
    if not (shutil.which("gcc") and shutil.which("clang")):
        return report.note("This needs both gcc and clang.")
    table, ratios = Table("case", "dtype", "time", "time on 16 bytes", "speed by clang"), []
    for formula, dtype in (case for case in CASES if report.wants(*case)):
        race, translation = Race(formula, dtype), translate(Request(formula, dtype=dtype))
        gcc, clang = built_by("gcc", translation), built_by("clang", translation)
        for label, kernel in (("gcc", gcc), ("clang", clang)):
            race.add_loop(label, kernel_loop(kernel, race.y, race.x, [], prepared=False))
        x, y = on_16_bytes(race.x), on_16_bytes(race.y)
        race.add_loop("moved", kernel_loop(gcc, y, x, [], prepared=False), y.copy)
        aligned, by_clang, moved = race.run(report.seconds).values()
        ratios.append((moved / aligned, aligned / by_clang))
        table.row(f"`{formula}`", dtype, duration_text(aligned), *(f"{ratio:.2f}×" for ratio in ratios[-1]))
    if ratios:
        table.row(
            "mean", "", "", *(f"**{geometric_mean(column):.2f}×**" for column in zip(*ratios, strict=True))
        )
    print()


if __name__ == "__main__":
    main()

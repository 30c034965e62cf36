"""The stack that a call takes, in KiB, as the C compilers report it with -fstack-usage."""

import subprocess
import tempfile
from itertools import product
from pathlib import Path

from harness import traced
from harness.report import Report, Table
from tpcc.backends.isa.targets import runs_here
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate

TARGETS = "scalar", "sse2", "avx", "avx2", "avx512", "neon"
# A usual kernel, and two with passes of the largest radix.
CASES = [
    ("F(1024)", "complex64", None),
    ("param h[1369]; Circulant(h)", "complex64", "fft"),
    ("F(37) ⊗ I(16)", "mod:149", None),
]
# Not for neon, where clang takes many minutes over them at -O0.
WIDE_MODULI = [("F(37) ⊗ I(32)", f"mod:{prime}", None) for prime in (4294966661, 1125899906841263)]
BUILDS = [*product(("-O2", "-Og", "-O0"), ("gcc", "clang"))]


def stack_bytes(command: list[str], source: str) -> int:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.c").write_text(source, encoding="utf-8")
        subprocess.run([*command, "-fstack-usage", "-c", "kernel.c"], cwd=folder, check=True)
        frames = [line.split("\t")[:2] for line in Path(folder, "kernel.su").read_text().splitlines()]
    # One pass runs at a time, below the functions that call it.
    passes = [int(size) for name, size in frames if "_pass" in name]
    return max(passes, default=0) + sum(int(size) for name, size in frames if "_pass" not in name)


def main() -> None:
    report = Report(__doc__, [f"`neon` is built by {traced.versions('neon')}"])
    table = Table("case", "dtype", "target", *(f"{family} `{level}`" for level, family in BUILDS))
    runs = *product(TARGETS, CASES), *product(TARGETS[:-1], WIDE_MODULI)
    for target, (formula, dtype, algorithm) in runs:
        if report.wants(formula, dtype, target) and (target == "neon" or runs_here(target)):
            compilers = traced.compilers(target) if target == "neon" else {"gcc": ["gcc"], "clang": ["clang"]}
            source = translate(Request(formula, Options(target, algorithm=algorithm), dtype)).source
            sizes = (stack_bytes([*compilers[family], level], source) for level, family in BUILDS)
            table.row(f"`{formula}`", dtype, f"`{target}`", *(f"{size / 1024:,.1f}" for size in sizes))
    print()


if __name__ == "__main__":
    main()

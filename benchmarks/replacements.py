"""The code size of each way to replace an FFT library, in single precision and in both directions."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Literal

from code_size import kernel_bytes, kilobytes, object_bytes

from harness import fftw_build, kissfft
from harness.fftw_layer import run_in
from harness.peers import BUILD
from harness.report import Report, Table
from tpcc.fftw_files import fftw_files
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate

PAIRS = {"complex": ("F(n)", "F(n, 1)", "complex64"), "real": ("RDFT(n)", "n * IRDFT(n)", "float32")}
SIZES = ("[1024]", "[160, 320, 640, 960]", "1..2^24")
GOALS: tuple[Literal["speed", "size"], ...] = ("speed", "size")


def pair_bytes(pair: str, sizes: str, options: Options) -> int:
    forward, backward, dtype = PAIRS[pair]
    text = f"kernel there = {forward} for n in {sizes}; kernel back = {backward} for n in {sizes}"
    return kernel_bytes(translate(Request(text, options, dtype)))


def layer_bytes(options: Options) -> int:
    files = fftw_files(options)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "fftw3.h").write_text(files["fftw3.h"])
        Path(folder, "fftw3.c").write_text(f"#define TPCC_FFTW_NO_DOUBLE\n{files['fftw3.c']}")
        return object_bytes([Path(folder, "fftw3.c")])


def fftw_bytes() -> int:
    if reason := fftw_build.why_no_source():
        raise SystemExit(f"This benchmark needs FFTW's source: {reason}")
    totals = run_in(BUILD, "size", "--totals", fftw_build.installed("float") / "lib" / "libfftw3f.a")
    text, data = totals.splitlines()[-1].split()[:2]
    return int(text) + int(data)


def main() -> None:
    report = Report(__doc__, [kissfft.description(), f"FFTW with `{' '.join(fftw_build.options())}`"])
    table = Table("choice", "target", "default", "`--optimize size`")
    for pair in PAIRS:
        for sizes in SIZES:
            if report.wants(pair, sizes):
                counts = [pair_bytes(pair, sizes, Options("avx2", optimize=goal)) for goal in GOALS]
                table.row(f"{pair}, `for n in {sizes}`", "`avx2`", *map(kilobytes, counts))
    for target in ("avx2", "portable"):
        if report.wants("tpcc fftw", target):
            counts = [layer_bytes(Options(target, optimize=goal)) for goal in GOALS]
            table.row("`tpcc fftw`", f"`{target}`", *map(kilobytes, counts))
    if report.wants("peers"):
        table.row("KissFFT, complex and real", "", kilobytes(object_bytes(kissfft.files(is_real=True))), "")
        table.row("FFTW", "", kilobytes(fftw_bytes()), "")
    print()


if __name__ == "__main__":
    main()

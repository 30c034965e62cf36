"""Code size and speed: `--optimize size` against the default and KissFFT.

A size is the code and constants of the object file that `cc -O2` makes, as `size` counts them.
"""

from __future__ import annotations

import argparse
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

from harness import kissfft
from harness.race import Race
from harness.report import Report, Table
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import Translation, translate
from tpcc.runtime.c_compiler import CCompiler
from tpcc.runtime.library import LoadedKernel, load
from tpcc.runtime.range_members import at_size
from tpcc.runtime.timing import kernel_loop

FIVE_SIZES = [60, 120, 240, 480, 960]
POWERS_OF_TWO = [2**k for k in range(6, 14)]
FRAMES = [160, 320, 640, 960]
# A family over a range is timed at these sizes.
SAMPLES = [60, 128, 480, 1000, 1024, 1536, 4096]


class Case(NamedTuple):
    formula: str
    """For a family, {} stands for n."""
    dtype: str = "complex64"
    members: str = ""
    """What follows `for n in`."""
    timed: Sequence[int] = ()
    params: str = ""
    has_peer: bool = True

    @property
    def label(self) -> str:
        return f"{self.formula.format('n')} for n in {self.members}" if self.members else self.formula

    @property
    def text(self) -> str:
        return f"{self.params}kernel k = {self.label}"


def listed(formula: str, dtype: str, sizes: Sequence[int]) -> Case:
    return Case(formula, dtype, str(list(sizes)), sizes)


CASES = [
    listed("F({})", "complex64", FIVE_SIZES),
    listed("F({})", "complex64", POWERS_OF_TWO),
    listed("RDFT({})", "float32", FRAMES),
    Case("F(1024)"),
    Case("F(1000)"),
    Case("F(10007)", has_peer=False),  # KissFFT takes n² steps for a prime.
    Case("RDFT(960)", "float32"),
    Case("DCT(512, 2)", "float32", has_peer=False),
    Case("F(64) ⊗ F(64)", has_peer=False),
    Case("Conv(h, 1000)", "float32", params="param h[31]; ", has_peer=False),
    Case("Circulant(h)", "float32", params="param h[1024]; ", has_peer=False),
    Case("F(256)", "mod:8380417", has_peer=False),
    Case("F({})", "complex64", "1..2^24", SAMPLES),
    Case("RDFT({})", "float32", "1..2^24", SAMPLES),
]


def object_bytes(sources: Sequence[Path]) -> int:
    total = 0
    with tempfile.TemporaryDirectory() as folder:
        for source in sources:
            CCompiler.find().run(["-O2", "-c", str(source), "-o", "code.o"], Path(folder))
            sizes = subprocess.run(["size", "code.o"], cwd=folder, check=True, capture_output=True, text=True)
            text, data = sizes.stdout.splitlines()[1].split()[:2]
            total += int(text) + int(data)
    return total


def kernel_bytes(translation: Translation) -> int:
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "k.c")
        source.write_text(translation.source)
        return object_bytes([source])


def loaded(case: Case, translation: Translation) -> list[LoadedKernel]:
    """The kernel, or each member that is timed."""
    kernels = list(load(translation.signatures, translation.source, translation.header))
    return [at_size(kernels[0], n) for n in case.timed] if kernels[0].signature.any_size else kernels


def timings(case: Case, kernels: dict[str, list[LoadedKernel]], seconds: float) -> list[dict[str, float]]:
    formulas = [case.formula.format(n) for n in case.timed] or [case.formula]
    found = []
    for number, formula in enumerate(formulas):
        race = Race(case.params + formula, case.dtype)
        params = list(race.params.values())
        for label, members in kernels.items():
            race.add_loop(label, kernel_loop(members[number], race.y, race.x, params, prepared=bool(params)))
        if case.has_peer:
            race.add_loop("KissFFT", kissfft.loop(race.y, race.x))
        found.append(race.run(seconds))
    return found


def speed(times: Sequence[dict[str, float]], ours: str, theirs: str) -> str:
    """The mean over a family's members, and the lowest."""
    ratios = [each[theirs] / each[ours] for each in times]
    mean = f"{geometric_mean(ratios):.2f}×"
    return f"{mean} ({min(ratios):.2f}×)" if len(ratios) > 1 else mean


def kilobytes(count: int) -> str:
    return f"{count / 1000:.1f} kB"


def main() -> None:
    own = argparse.ArgumentParser(add_help=False)
    own.add_argument("--target", default="avx2", help="the target of tpcc's kernels")
    report = Report(__doc__, [kissfft.description()], [own])
    target = report.arguments.target
    report.note(
        f"The target is `{target}`. A family's speed is the geometric mean, with the lowest in brackets"
    )
    table = Table(
        *("kernel", "dtype", "default", "size", "KissFFT"),
        *("size's speed over the default's", "size's over KissFFT's", "the default's over KissFFT's"),
    )
    for case in CASES:
        if not report.wants(case.label, case.dtype):
            continue
        translations = {
            "speed": translate(Request(case.text, Options(target), case.dtype)),
            "size": translate(Request(case.text, Options(target, optimize="size"), case.dtype)),
        }
        sizes = [kilobytes(kernel_bytes(translation)) for translation in translations.values()]
        kernels = {label: loaded(case, translation) for label, translation in translations.items()}
        times = timings(case, kernels, report.seconds)
        peer_size, against_peer = "", ["", ""]
        if case.has_peer:
            peer_size = kilobytes(object_bytes(kissfft.files(is_real=case.dtype == "float32")))
            against_peer = [speed(times, label, "KissFFT") for label in ("size", "speed")]
        table.row(
            f"`{case.label}`", case.dtype, *sizes, peer_size, speed(times, "size", "speed"), *against_peer
        )
    print()


if __name__ == "__main__":
    main()

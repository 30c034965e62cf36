"""The wasm target against PFFFT's SIMD build, under Node."""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from harness import archives
from harness.peers import ROOT
from harness.report import Report, SpeedTable
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.runtime.toolchains import TOOLCHAINS

TOOLCHAIN = TOOLCHAINS["wasm"]
CASES = [(t, 2**k, dtype) for t, dtype in (("F", "complex64"), ("RDFT", "float32")) for k in range(6, 15)]


def built(text: str, dtype: str, folder: Path) -> Path:
    module = Path(tempfile.mkdtemp(dir=folder), "kernel.wasm")
    module.with_suffix(".c").write_text(translate(Request(text, Options("wasm"), dtype)).source)
    flags = [*TOOLCHAIN.flags, "-Wl,--no-entry,--export-all"]
    TOOLCHAIN.compiler().build_library(["kernel.c"], flags, module)
    return module


def check(text: str, x: np.ndarray, ours: list[float], theirs: list[float]) -> None:
    exact = (np.fft.fft(x.view(complex)) if text.startswith("F") else np.fft.rfft(x)).view(float)
    # PFFFT keeps the last bin of a real transform in the first one's imaginary part.
    packed = exact if text.startswith("F") else np.r_[exact[0], exact[-2], exact[2:-2]]
    for name, y, expected in (("tpcc", ours, exact), ("PFFFT", theirs, packed)):
        if not np.linalg.norm(y - expected) < 1e-6 * np.linalg.norm(expected):
            raise SystemExit(f"{name} is wrong for {text}")


def main() -> None:
    peer, node = archives.from_npm("@echogarden/pffft-wasm"), TOOLCHAIN.command()[:-1]
    conditions = [
        f"PFFFT from @echogarden/pffft-wasm {archives.version_of(peer)}, with `pffft_transform_ordered`",
        f"Node {subprocess.check_output([node[0], '--version'], text=True).strip()}",
        f"tpcc's modules are built by {TOOLCHAIN.compiler().version.splitlines()[0]} with `-O2`",
    ]
    report, table = Report(__doc__, conditions), SpeedTable("tpcc", "PFFFT")
    chosen = [(f"{t}({n})", n, dtype) for t, n, dtype in CASES if report.wants(f"{t}({n})", dtype)]
    generator = np.random.default_rng(0)
    inputs = [generator.standard_normal(n * (2 if dtype == "complex64" else 1)) for _, n, dtype in chosen]
    with tempfile.TemporaryDirectory() as folder:
        cases = [
            {"module": str(built(text, dtype, Path(folder))), "n": n, "isReal": len(x) == n, "x": x.tolist()}
            for (text, n, dtype), x in zip(chosen, inputs, strict=True)
        ]
        job = json.dumps([str(peer / "dist/simd"), report.seconds, cases])
        lines = subprocess.check_output(
            [*node, ROOT / "benchmarks/harness/wasm_race.mjs"], input=job, text=True
        )
    for (text, _, dtype), x, answer in zip(chosen, inputs, map(json.loads, lines.splitlines()), strict=True):
        check(text, x, *answer["results"])
        table.row(f"`{text}`", dtype, *answer["times"])
    table.summarize()


if __name__ == "__main__":
    main()

"""Builds FFTW for this CPU from the distribution's source, and keeps it under build/.

A packaged FFTW has to run on every CPU, so it usually lacks AVX2, FMA and AVX-512.
"""

from __future__ import annotations

import hashlib
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from harness.archives import why_no_debian_source
from harness.peers import BUILD

# Not $CC: trying tpcc with another compiler should leave the peer as it is.
COMPILER = "gcc -march=native"
_INSTRUCTION_SETS = {
    "__SSE2__": "sse2",
    "__AVX__": "avx",
    "__AVX2__": "avx2",
    "__AVX512F__": "avx512",
    "__aarch64__": "neon",
}
_FOLDER = BUILD / "fftw"
_ARCHIVE = "fftw3_*.orig.tar.*"


@cache
def why_no_source() -> str | None:
    """Fetches the source unless it is kept already, and says why if that fails."""
    return why_no_debian_source("fftw3", _FOLDER)


def instruction_sets() -> list[str]:
    return [name for macro, name in _INSTRUCTION_SETS.items() if f"#define {macro} " in _macros()]


def options() -> list[str]:
    features = [*instruction_sets(), "openmp"]
    if "#define __FP_FAST_FMA " in _macros():
        features.append("fma")
    if "neon" in features:
        features.append("armv8-cntvct-el0")  # Without a cycle counter the planner only estimates.
    return [f"--enable-{feature}" for feature in features]


def installed(real: str) -> Path:
    """The prefix of a static FFTW in `real`: float or double. The source must have been fetched."""
    # The macros tell the compiler's version and the CPU's features.
    key = hashlib.sha256(f"{COMPILER} {options()} {sorted(_macros().splitlines())}".encode()).hexdigest()
    prefix = _FOLDER / f"{key[:12]}-{real}"
    if not prefix.exists():
        _build(max(_FOLDER.glob(_ARCHIVE)), prefix, [*options(), *["--enable-single"] * (real == "float")])
    return prefix


@cache
def _macros() -> str:
    command = [*COMPILER.split(), "-dM", "-E", "-x", "c", os.devnull]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def _build(archive: Path, prefix: Path, features: list[str]) -> None:
    log = prefix.with_suffix(".log")
    print(f"Building FFTW, which takes some minutes and is done once; see {log}", file=sys.stderr)
    # FFTW chooses its own flags only where CFLAGS is not set.
    environment = {name: value for name, value in os.environ.items() if name not in ("CFLAGS", "MAKEFLAGS")}
    static = ["--disable-shared", "--with-pic", "--disable-fortran", "--disable-doc"]
    with tempfile.TemporaryDirectory(dir=prefix.parent) as scratch, log.open("w") as output:
        for command in (
            ["tar", "--extract", "--strip-components=1", "--file", str(archive)],
            ["./configure", f"CC={COMPILER}", f"--prefix={scratch}/installed", *static, *features],
            ["nice", "make", f"-j{os.cpu_count()}"],
            ["make", "install"],
        ):
            if subprocess.call(command, cwd=scratch, env=environment, stdout=output, stderr=output):
                raise SystemExit(f"FFTW's build failed at `{' '.join(command)}`; see {log}")
        # The prefix appears last, so that an interrupted build is not taken for a whole one.
        Path(scratch, "installed").rename(prefix)

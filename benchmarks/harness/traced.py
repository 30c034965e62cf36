"""Builds a program for an Arm target, and counts its instructions in a trace from qemu.

The program defines `setup(void)` and `run(y, x)`. Only `run` is counted.
"""

from __future__ import annotations

import re
import subprocess
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from tpcc.backends.isa.targets import TARGETS
from tpcc.runtime.toolchains import TOOLCHAINS

_TRIPLES = {"helium": "arm-none-eabi", "neon": "aarch64-linux-gnu"}
_CLANG_FLAGS = {"helium": ["-isystem", "/usr/lib/arm-none-eabi/include", "-fshort-enums"], "neon": []}
_MAIN = """
#include <stdio.h>
void setup(void);
void run(void *y, void *x);
static _Alignas(64) unsigned char x[{size}], y[{size}];
int main(void)
{{
    FILE *given = fopen("x", "rb"), *result = fopen("y", "wb");
    const size_t size = fread(x, 1, sizeof x, given);
    setup();
    run(y, x);
    return !size || !fwrite(x, sizeof x, 1, result) || !fwrite(y, sizeof y, 1, result) || fclose(result);
}}
"""


class Figures(NamedTuple):
    instructions: int
    x: bytes
    y: bytes
    """The memory at x and y after the run."""
    by_function: Mapping[str, int]


def compilers(target: str) -> dict[str, list[str]]:
    """The commands of gcc and clang."""
    gcc, clang = TOOLCHAINS[target].compiler(), TOOLCHAINS["wasm"].compiler()
    flags = [*TARGETS[target].flags, "-ffunction-sections", "-fdata-sections"]
    for_arm = [f"--target={_TRIPLES[target]}", *_CLANG_FLAGS[target]]
    return {"gcc": [*gcc.command, *flags], "clang": [*clang.command, *for_arm, *flags]}


def versions(target: str) -> str:
    found = (subprocess.check_output([c[0], "-dumpversion"], text=True) for c in compilers(target).values())
    return "gcc {} and clang {}".format(*(version.strip() for version in found))


def compiled(command: Sequence[str], source: Path, output: Path) -> Path:
    if not output.exists():
        output.parent.mkdir(parents=True, exist_ok=True)
        subprocess.run([*command, "-c", source, "-o", output], check=True)
    return output


def of_program(
    target: str, command: Sequence[str], source: str, x: bytes, objects: Sequence[Path] = ()
) -> Figures:
    toolchain, size = TOOLCHAINS[target], 4 * len(x)
    with tempfile.TemporaryDirectory() as scratch:
        folder, files = Path(scratch), {"main.c": _MAIN.format(size=size), **toolchain.rendered()}
        for name, text in (files | {"run.c": source}).items():
            (folder / name).write_text(text, encoding="utf-8")
        (folder / "x").write_bytes(x)
        inputs = [*files, *map(str, [compiled(command, folder / "run.c", folder / "run.o"), *objects])]
        flags = [*TARGETS[target].flags, *toolchain.flags, "-Wl,--gc-sections,-z,noexecstack"]
        toolchain.compiler().build_library(inputs, flags, folder / "program")
        emulator, *arguments = toolchain.command()
        tracing = [_one_at_a_time(emulator), "-d", "exec,nochain", "-D", "trace"]
        subprocess.run(
            [emulator, *" ".join(tracing).split(), *arguments, "./program"],
            cwd=folder,
            check=True,
            capture_output=True,
        )
        functions = re.findall(r"(?m)^Trace .*\] ?(.*)$", (folder / "trace").read_text())
        first, after = functions.index("run"), (folder / "y").read_bytes()
    counts = Counter(functions[first : functions.index("main", first)])
    return Figures(counts.total(), after[:size], after[size:], counts)


def _one_at_a_time(emulator: str) -> str:
    """The option has had three names."""
    options = subprocess.run([emulator, "-h"], capture_output=True, text=True).stdout
    if "-singlestep" in options:
        return "-singlestep"
    return "-accel tcg,one-insn-per-tb=on" if "system" in emulator else "-one-insn-per-tb"

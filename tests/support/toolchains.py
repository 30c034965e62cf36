"""How each target is built and run on this machine: directly, under qemu or Node, or through SIMDe."""

import os
import platform
import re
import shutil
import subprocess
from dataclasses import dataclass, replace
from pathlib import Path

import pytest

from tpcc.backends.isa.targets import TARGETS, resolve_target, runs_here
from tpcc.runtime.toolchains import TOOLCHAINS

ROOT = Path(__file__).resolve().parents[2]
ON_X86 = platform.machine() in ("x86_64", "AMD64")


@dataclass(frozen=True)
class Toolchain:
    compiler: str = "cc"
    flags: tuple = ("-O2",)
    emulator: tuple = ()
    other_emulators: tuple = ()
    """The same program must work under these too."""
    linking: tuple = ("-pthread", "-lm")

    def with_flags(self, *flags):
        return replace(self, flags=self.flags + flags)


AARCH64 = Toolchain("aarch64-linux-gnu-gcc", ("-O2", "-static"), ("qemu-aarch64",))
I686 = Toolchain("i686-linux-gnu-gcc", ("-O2", "-static"), ("qemu-i386", "-cpu", "max"))
SIMDE = Toolchain("cc", ("-O0", "-Wno-psabi", f"-I{Path(__file__).with_name('simde')}"))

STREAMS = Path(__file__).with_name("streams.c")
# Lanes past the vector length are filled with ones, so that a use of them shows.
_RISC_V = [
    ("qemu-riscv64", "-cpu", f"rv64,v=true,vext_spec=v1.0,rvv_ta_all_1s=true,vlen={bits}")
    for bits in (128, 256, 1024)
]
FOREIGN = {
    "rvv": Toolchain(
        "clang-19",
        ("-O2", "--target=riscv64-linux-gnu", "-march=rv64gcv"),
        _RISC_V[0],
        tuple(_RISC_V[1:]),
        ("-fuse-ld=lld", "-static", "-pthread", "-lm"),
    ),
    "wasm": Toolchain(
        "clang-19",
        ("-O2", "--target=wasm32-wasi"),
        (
            "node",
            "--no-warnings",
            "--experimental-wasi-unstable-preview1",
            Path(__file__).with_name("wasi.mjs"),
        ),
        linking=("-Wl,-z,stack-size=4194304",),
    ),
    "helium": Toolchain(
        "arm-none-eabi-gcc",
        ("-O2", *TARGETS["helium"].flags),
        TOOLCHAINS["helium"].launcher,
        linking=(STREAMS, "-xc", ROOT / "templates/cortex_m_start.c.j2", *TOOLCHAINS["helium"].flags),
    ),
}
HELIUM_BY_CLANG = (
    *("clang-19", "--target=arm-none-eabi", *TARGETS["helium"].flags),
    *("-fshort-enums", "-isystem", "/usr/lib/arm-none-eabi/include"),
)

_LIBRARY_HEADER = (
    r"(assert|errno|features|math|mpi|omp|pthread|stdint|stdio|stdlib|string|unistd|windows|cstdio|cmath|cstddef"
    r"|(asm|avr|bits|gnu|simde|sys|valgrind)/[-\w/]+)(\.h)?"
)
_LIBRARY = r"(-l(c|m|gcc\w*|gomp|omp|[a-z]+san|stdc\+\+|mpi)|\S*(crt\w+\.o|san_preinit\.o|libclang_rt\.\S+))"
# What compilers, linkers and emulators say where a package is not installed, or is too old.
_LACKING = re.compile(
    "|".join(
        [
            rf"error: {_LIBRARY_HEADER}: No such file",
            rf"error: '{_LIBRARY_HEADER}' file not found",
            rf"(cannot find|cannot open|unable to find library) {_LIBRARY}(?![\w+])",
            r"cannot read spec file \S+",
            r"cannot execute .cc1plus",
            r"invalid linker name in argument \S+",
            r"unable to execute command: posix_spawn failed: No such file",
            r'Executable "\S+" doesn.t exist',
            r"error while loading shared libraries: lib([a-z]+san|gomp|omp|mpi)\S+",
            r"unsupported machine type",
            r"Property '\S+-cpu\.\w+' not found",
        ]
    )
)


def toolchain_for(target):
    if target in FOREIGN:
        return FOREIGN[target]
    if runs_here(target):
        return Toolchain()
    if TARGETS[resolve_target(target)].architecture == "aarch64":
        return AARCH64
    return SIMDE


def sampled(values, *quick):
    """Parameters of which only those run without --full."""
    return [pytest.param(value, marks=() if value in quick else pytest.mark.full) for value in values]


def require(*programs):
    for program in programs:
        if not shutil.which(program):
            missing(program)


def require_whole_tools(output):
    """A failure whose output tells of a part that the tool lacks counts as a missing tool."""
    if found := _LACKING.search(output):
        missing(f"more of a tool than is installed: {found[0]}")


def missing(tool):
    """CI and the full tests install every tool, so there a skip would hide a test that never ran."""
    (pytest.fail if os.environ.get("TPCC_REQUIRE_TOOLS") else pytest.skip)(f"needs {tool}")


def run_tool(*command, cwd=None, **settings):
    """Returns the standard output of a command that must succeed."""
    require(str(command[0]))
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True, **settings)
    assert result.returncode == 0, (
        f"{' '.join(map(str, command))}\n{result.stdout[-1500:]}{result.stderr[:3000]}"
    )
    return result.stdout

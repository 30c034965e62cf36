"""How to build and start a program for kernels that cannot be loaded into this process."""

from __future__ import annotations

import os
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

from tpcc.backends.isa.host import usable_cores
from tpcc.backends.isa.targets import resolve_target, runs_here
from tpcc.errors import Error
from tpcc.runtime.c_compiler import CCompiler, command_words


@dataclass(frozen=True)
class _ProgramCompiler(CCompiler):
    """Its `build_library` builds a program, which a launcher can start."""

    def build_library(self, sources: Sequence[str], flags: Sequence[str], library: Path) -> None:
        self.run([*self._unless_overridden(["-O2"]), *sources, *flags, "-o", library.name], library.parent)


_program_compiler = cache(_ProgramCompiler.of)


class Toolchain(NamedTuple):
    purpose: str
    packages: str
    """The Debian packages to suggest if a tool is missing."""
    compilers: tuple[str, ...]
    """In order of preference. The first one that is installed, and has its linker, is used."""
    flags: tuple[str, ...]
    launcher: tuple[str, ...]
    """The command that starts the program. The program's name is added at its end."""
    is_emulated: bool = True
    """Times that are measured under an emulator say nothing."""
    files: tuple[str, ...] = ()
    """Templates that the build or the launcher needs."""
    environment: Mapping[str, str] = {}
    """Variables for the launcher. The user's own environment overrides them."""
    header: str | None = None
    """If the compiler is a wrapper for a library, as mpicc is, that library's header."""

    def compiler(self) -> CCompiler:
        commands = self._installed("TPCC_CROSS_CC", [(name,) for name in self.compilers])
        chosen = commands[0]
        if len(commands) > 1:
            # A system often has several releases of clang, and the linker of only one.
            able_to_link = (each for each in commands if _program_compiler(each).links(self.flags))
            chosen = next(able_to_link, commands[0])
        compiler = _program_compiler(chosen)
        return compiler.with_libraries(self.header) if self.header else compiler

    def command(self) -> tuple[str, ...]:
        return self._installed("TPCC_LAUNCHER", [self.launcher])[0]

    def rendered(self) -> dict[str, str]:
        from tpcc.backends.c.templates import render

        return {name: render(f"{name}.j2") for name in self.files}

    @property
    def is_installed(self) -> bool:
        try:
            return bool(self.compiler() and self.command())
        except Error:
            return False

    def _installed(self, variable: str, usual: Sequence[tuple[str, ...]]) -> list[tuple[str, ...]]:
        named = os.environ.get(variable, "").strip()
        commands = [tuple(command_words(named, variable))] if named else usual
        installed = []
        for program, *arguments in commands:
            if found := shutil.which(program):
                installed.append((os.path.abspath(found), *arguments))
        if installed:
            return installed
        hint = (
            f"install Debian's {self.packages}, or their like, or set {variable}; `tpcc compile` needs none"
        )
        raise Error(f"{self.purpose} needs {commands[-1][0]}, which was not found", hint=hint)


def _for_linux(machine: str, packages: str, *cpu: str) -> Toolchain:
    return Toolchain(
        purpose=f"emulating {machine}",
        packages=f"qemu-user, {packages}",
        compilers=(f"{machine}-linux-gnu-gcc",),
        flags=("-static", "-lm"),
        launcher=(f"qemu-{machine}", *cpu),
    )


# Releases before 16 lack the intrinsics of RISC-V, so a plain clang, which may be old, comes last.
_CLANGS = (*(f"clang-{release}" for release in range(25, 15, -1)), "clang")
_X86 = _for_linux("x86_64", "gcc-x86-64-linux-gnu", "-cpu", "max")
_NO_DEVICES = ("-display", "none", "-serial", "none", "-monitor", "none", "-nic", "none")
TOOLCHAINS = {
    **dict.fromkeys(("sse2", "avx", "avx2"), _X86),  # qemu has no AVX-512.
    "neon": _for_linux("aarch64", "gcc-aarch64-linux-gnu and libc6-dev-arm64-cross"),
    "rvv": _for_linux(
        "riscv64",
        "clang-19, lld-19, libc6-dev-riscv64-cross and libgcc-12-dev-riscv64-cross",
        *("-cpu", "rv64,v=true,vext_spec=v1.0,vlen=256"),
    )._replace(
        compilers=_CLANGS,
        flags=("--target=riscv64-linux-gnu", "-fuse-ld=lld", "-static", "-lm"),
    ),
    "helium": Toolchain(
        "emulating the Cortex-M55",
        "qemu-system-arm, gcc-arm-none-eabi and libnewlib-arm-none-eabi",
        ("arm-none-eabi-gcc",),
        (
            *("--specs=rdimon.specs", "-lm"),
            # The board's large memory, and the place where its core looks for the interrupt vectors.
            "-Wl,-Ttext-segment=0x60000000,--section-start=.vectors=0,--undefined=_vectors",
        ),
        ("qemu-system-arm", "-M", "mps3-an547", *_NO_DEVICES, "-semihosting", "-kernel"),
        files=("cortex_m_start.c",),
    ),
    "wasm": Toolchain(
        "running WebAssembly",
        "clang, lld and nodejs",
        _CLANGS,
        (
            *("--target=wasm32", "-mbulk-memory", "-ffreestanding", "-nostdlib"),
            # The default stack of 64 KiB is too small at -O0. With the stack first, an overflow traps.
            f"-Wl,-z,stack-size={8 << 20},--stack-first",
        ),
        # Without --no-liftoff, Node would first run the slow code that its quick compiler makes.
        ("node", "--no-liftoff", "host.mjs"),
        is_emulated=False,
        files=("host.mjs",),
    ),
}


def mpi(ranks: int) -> Toolchain:
    """All the ranks run on this machine, and Open MPI passes their data through shared memory."""
    # ob1 sends messages through the transports that btl lists, and vader is the one for shared memory.
    # `oob_tcp_if_include` keeps the launcher's own messages on the loopback.
    settings = {"pml": "ob1", "btl": "self,vader", "oob_tcp_if_include": "lo"}
    if ranks > usable_cores():
        settings |= {"mpi_yield_when_idle": "1"}
    # If ranks were bound to cores, those of several kernels would all run on the same first cores.
    settings["hwloc_base_binding_policy"] = "none"
    environment = {f"OMPI_MCA_{name}": value for name, value in settings.items()}
    # Open MPI 5 leaves binding to its launcher, PRRTE. That gets no `oob_tcp_if_include`, because it does
    # not start if it is kept to the loopback.
    environment["PRTE_MCA_hwloc_default_binding_policy"] = "none"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        environment |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    launcher = ("mpirun", "-host", f"localhost:{ranks}", "-n", str(ranks))
    packages = "libopenmpi-dev and openmpi-bin"
    return Toolchain(
        "running on ranks",
        packages,
        ("mpicc",),
        ("-lm",),
        launcher,
        is_emulated=False,
        environment=environment,
        header="mpi.h",
    )


def toolchain_for(target: str, ranks: int | None = None, emulates: bool = False) -> Toolchain | None:
    """None where the kernel loads into this process. An Error where it cannot run at all."""
    target = resolve_target(target)
    if runs_here(target):
        return mpi(ranks) if ranks else None
    # Ranks run only on this machine's own CPU.
    found = None if ranks else TOOLCHAINS.get(target)
    if found and (emulates or not found.is_emulated):
        return found._replace(purpose=f"this CPU cannot run the target {target}, and {found.purpose}")
    hint = f"use native, which is {resolve_target('native')} here; "
    hint += f"`tpcc compile` writes C for {target} on any machine"
    if found:
        hint += ", and `tpcc verify` runs it under an emulator"
    raise Error(f"this CPU cannot run the target {target}", hint=hint)

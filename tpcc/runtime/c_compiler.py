"""The machine's C compiler, and the flags that it needs to build a library."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from tpcc.errors import Error

# Hidden symbols bind inside the library, so a kernel never meets a namesake elsewhere in the process.
SHARED_FLAGS = ("-O2", "-fPIC", "-shared", "-fvisibility=hidden")
# A DLL is relocatable and hides its symbols anyway, and clang refuses -fPIC when it builds one.
_NOT_FOR_DLLS = ("-fPIC", "-fvisibility=hidden")
# MinGW's gcc aligns the stack to 16 bytes only, but may spill AVX registers with instructions that need 32.
_UNALIGNED_SPILLS = "-Wa,-muse-unaligned-vector-move"
# Our flags follow those in CC, and a later flag overrides an earlier one. So ours is left out if CC has a
# flag that matches its pattern: with CC="gcc -O3", -O2 is not added.
_RIVALS = {
    "-O2": r"-O(\d*|[gsz]|fast)|--optimize(=.*)?",
    "-fPIC": r"-fpic|-fno-(pic|PIC)",
    "-fvisibility=hidden": r"-fvisibility=.*",
    "-fopenmp": r"-fno-openmp|-fopenmp=.*",
}
_RUNTIME_DLLS = ("libgomp-1.dll", "libomp.dll", "libwinpthread-1.dll")
_ON_WINDOWS = os.name == "nt"
_INSTALL = "install gcc or clang, or set CC to a C compiler; `tpcc compile` works without one"
_SHOWN_LINES = 12


@dataclass(frozen=True)
class CCompiler:
    command: tuple[str, ...]
    version: str
    libraries: str = ""
    """For a wrapper such as mpicc, a text that identifies its library. It goes into the cache's key."""

    @staticmethod
    def find() -> CCompiler:
        """The one that CC names, else the first usual one on the path."""
        return _located(os.environ.get("CC", "").strip(), os.environ.get("PATH"))

    @classmethod
    def of(cls, command: tuple[str, ...]) -> CCompiler:
        return cls(command, _run([*command, "--version"], None).stdout.strip())

    def with_libraries(self, header: str) -> CCompiler:
        """Fills in `libraries`, from the header's macros and the command that the wrapper runs.

        It asks anew each time: the same mpicc, with the same version, may stand for another MPI later.
        """
        with tempfile.TemporaryDirectory(prefix="tpcc-") as folder:
            Path(folder, "probe.c").write_text(f"#include <{header}>\n")
            defined = _run([*self.command, "-E", "-dM", "probe.c"], Path(folder)).stdout
            command = _run([*self.command, "-show"], Path(folder)).stdout
        macros = sorted(defined.splitlines())
        return replace(self, libraries="\n".join([os.path.realpath(self.command[0]), command, *macros]))

    def links(self, flags: Sequence[str]) -> bool:
        """Whether it can build a program. WebAssembly has no C library to call main, so it gets _start."""
        probe = "#ifdef __wasm__\nvoid _start(void) {}\n#else\nint main(void) { return 0; }\n#endif"
        return _accepts(self, probe, tuple(flags))

    def run(self, arguments: Sequence[str], folder: Path) -> None:
        result = _run([*self.command, *arguments], folder)
        if result.returncode:
            output = (result.stderr + result.stdout).splitlines()[:_SHOWN_LINES]
            cause = f"the C compiler {shlex.join(self.command)} failed with status {result.returncode}"
            raise Error("\n    ".join([cause, *output]))

    def build_library(self, sources: Sequence[str], flags: Sequence[str], library: Path) -> None:
        """The sources lie beside the library. `flags` may name other libraries."""
        # Microsoft's C library holds the mathematical functions too.
        math = [] if "msvc" in self._triple else ["-lm"]
        self.run([*self.shared_flags, *sources, *flags, *math, "-o", library.name], library.parent)
        if not library.exists():
            raise Error(f"{self.command[0]} built nothing", hint="set CC to a C compiler")

    @property
    def shared_flags(self) -> tuple[str, ...]:
        builds_dlls = re.search("windows|mingw|cygwin|msys", self._triple)
        if not builds_dlls:
            return self._unless_overridden(SHARED_FLAGS)
        flags = [flag for flag in SHARED_FLAGS if flag not in _NOT_FOR_DLLS]
        if "clang" not in self.version and _accepts(self, "int unused;", ("-c", _UNALIGNED_SPILLS)):
            flags.append(_UNALIGNED_SPILLS)
        return self._unless_overridden(flags)

    @property
    def openmp_flags(self) -> tuple[str, ...]:
        # Clang takes the flag even where its OpenMP library is missing, so only a link can tell.
        probe = "#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }"
        flags = self._unless_overridden(["-fopenmp"])
        if not flags:  # CC has its own flag for OpenMP.
            return ()
        return flags if _accepts(self, probe, flags) else ()

    @property
    def dll_folders(self) -> list[Path]:
        """Where the compiler's run-time DLLs may be. On Windows, a library cannot record such a path."""
        files = [self.command[0]]
        for name in _RUNTIME_DLLS:
            files.append(_answer(self, f"-print-file-name={name}"))
            # The command may be a launcher such as ccache. The compiler's own folder is then on the path.
            files += [os.path.join(folder, name) for folder in os.get_exec_path()]
        found = [
            Path(file).parent.resolve() for file in files if os.path.isabs(file) and os.path.isfile(file)
        ]
        return list(dict.fromkeys(found))

    @property
    def _triple(self) -> str:
        return _answer(self, "-dumpmachine")

    def _unless_overridden(self, flags: Sequence[str]) -> tuple[str, ...]:
        def is_overridden(flag: str) -> bool:
            return flag in _RIVALS and any(re.fullmatch(_RIVALS[flag], word) for word in self.command[1:])

        return tuple(flag for flag in flags if not is_overridden(flag))


@cache
def _located(named: str, path: str | None) -> CCompiler:
    if not named:
        candidates = [["cc"], ["gcc"], ["clang"]]
    elif shutil.which(named, path=path):
        # A path with spaces is often given without quotes, so it must not be split.
        candidates = [[named]]
    else:
        candidates = [command_words(named)]
    for program, *arguments in candidates:
        if found := shutil.which(program, path=path):
            if Path(found).stem.lower() in ("cl", "clang-cl"):
                raise Error(f"CC names {program}, which does not take gcc's flags", hint=_INSTALL)
            return CCompiler.of((os.path.abspath(found), *arguments))
    cause = f"CC names the C compiler {named}, which was not found" if named else "no C compiler was found"
    raise Error(cause, hint=_INSTALL)


def command_words(command: str, variable: str = "CC") -> list[str]:
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if _ON_WINDOWS:
        # Backslashes and apostrophes are ordinary parts of a path there.
        lexer.escape, lexer.quotes = "", '"'
    try:
        return list(lexer)
    except ValueError as problem:
        raise Error(f"{variable} is not a command: {problem}", hint=_INSTALL) from None


@cache
def _answer(compiler: CCompiler, question: str) -> str:
    return _run([*compiler.command, question], None).stdout.strip()


@cache
def _accepts(compiler: CCompiler, source: str, flags: tuple[str, ...]) -> bool:
    with tempfile.TemporaryDirectory(prefix="tpcc-") as folder:
        Path(folder, "probe.c").write_text(source + "\n")
        return _run([*compiler.command, *flags, "probe.c", "-o", "probe"], Path(folder)).returncode == 0


def _run(command: Sequence[str], folder: Path | None) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
        )
    except OSError as problem:
        raise Error(f"the C compiler {command[0]} cannot run: {problem.strerror}", hint=_INSTALL) from None

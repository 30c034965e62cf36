"""The machine's C compiler."""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from tpcc.errors import Error

# Hidden symbols bind inside the library, so a kernel never meets a namesake elsewhere in the process.
SHARED_FLAGS = ("-O2", "-fPIC", "-shared", "-fvisibility=hidden")
_INSTALL = "install gcc or clang, or set CC to a C compiler; `tpcc compile` works without one"
_SHOWN_LINES = 12


@dataclass(frozen=True)
class CCompiler:
    command: tuple[str, ...]
    version: str

    @staticmethod
    def find() -> CCompiler:
        """The one that CC names, else the first usual one on the path."""
        return _located(os.environ.get("CC", "").strip(), os.environ.get("PATH"))

    def run(self, arguments: Sequence[str], folder: Path) -> None:
        result = _run([*self.command, *arguments], folder)
        if result.returncode:
            output = (result.stderr + result.stdout).splitlines()[:_SHOWN_LINES]
            cause = f"the C compiler {shlex.join(self.command)} failed with status {result.returncode}"
            raise Error("\n    ".join([cause, *output]))

    @property
    def openmp_flags(self) -> tuple[str, ...]:
        return ("-fopenmp",) if _has_openmp(self) else ()


@cache
def _located(named: str, path: str | None) -> CCompiler:
    try:
        candidates = [shlex.split(named)] if named else [["cc"], ["gcc"], ["clang"]]
    except ValueError as problem:
        raise Error(f"CC is not a command: {problem}", mend=_INSTALL) from None
    for program, *arguments in candidates:
        if found := shutil.which(program, path=path):
            command = (os.path.abspath(found), *arguments)
            return CCompiler(command, _run([*command, "--version"], None).stdout.strip())
    cause = f"CC names the C compiler {named}, which was not found" if named else "no C compiler was found"
    raise Error(cause, mend=_INSTALL)


@cache
def _has_openmp(compiler: CCompiler) -> bool:
    # Clang takes the flag even where its OpenMP library is missing, so only a link can tell.
    probe = "#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n"
    with tempfile.TemporaryDirectory(prefix="tpcc-") as folder:
        Path(folder, "probe.c").write_text(probe)
        return _run([*compiler.command, "-fopenmp", "probe.c", "-o", "probe"], Path(folder)).returncode == 0


def _run(command: Sequence[str], folder: Path | None) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
        )
    except OSError as problem:
        raise Error(f"the C compiler {command[0]} cannot run: {problem.strerror}", mend=_INSTALL) from None

"""The machine that a sweep runs on: its names for a row, and the lock that keeps two timings apart."""

from __future__ import annotations

import os
import platform
import re
import shlex
import stat
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from tpcc.errors import Error
from tpcc.kernel.options import Options
from tpcc.runtime.c_compiler import CCompiler
from tpcc.runtime.toolchains import toolchain_for
from tpcc.search.columns import COMPILER, RELEASE, Row
from tpcc.version import VERSION

_FOR_EVERYONE = 0o666
_ASK_MACOS = "/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"


def host_cells(options: Options) -> Row:
    """What a time depends on, apart from the point's own settings."""
    cells: Row = {"cpu": _cpu_name(), "host": platform.node(), RELEASE: VERSION, COMPILER: None}
    with suppress(Error):  # A target that cannot run here has no compiler.
        toolchain = toolchain_for(options.target, options.ranks)
        cells[COMPILER] = _compiler_name(toolchain.compiler() if toolchain else CCompiler.find())
    return cells


@cache
def _cpu_name() -> str:
    if platform.system() == "Darwin":
        with suppress(OSError, subprocess.CalledProcessError):
            return subprocess.check_output(_ASK_MACOS, text=True).strip()
    path = Path("/proc/cpuinfo")
    return name_in_cpuinfo(path.read_text() if path.exists() else "")


def name_in_cpuinfo(text: str) -> str:
    if found := re.search(r"^model name\s*: (.*)", text, re.MULTILINE):
        return found[1]
    # Arm and RISC-V give no model name, but say which cores they have.
    cores = re.findall(r"^(?:CPU implementer|CPU part|uarch)\s*: (.*)", text, re.MULTILINE)
    return " ".join([platform.processor() or platform.machine(), *dict.fromkeys(cores)])


def _compiler_name(compiler: CCompiler) -> str:
    """The first line of its version, and the flags that the user gave it."""
    program, *flags = compiler.command
    version = compiler.version.partition("\n")[0] or program
    # gcc starts with the name that it was called by, but cc, gcc and gcc-12 are often one compiler.
    if "Free Software Foundation" in compiler.version:
        version = re.sub(r"^\S+", "gcc", version)
    return f"{version} {shlex.join(flags)}".strip()


@contextmanager
def host_lock() -> Iterator[None]:
    """One point at a time on a host, whoever asks. The system frees the lock if its holder is killed."""
    import fcntl  # Windows lacks it, and must still import this module.

    path = _lock_path()
    descriptor = None
    try:
        try:
            descriptor = _open_lock(path)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        except OSError as problem:
            hint = "delete the file while no sweep is running"
            raise Error(f"cannot lock {path}: {problem.strerror}", hint=hint) from None
        yield
    finally:
        if descriptor is not None:
            os.close(descriptor)


def _lock_path() -> Path:
    # Not TMPDIR, which often differs between the workers of one host.
    return Path("/tmp" if os.access("/tmp", os.W_OK) else tempfile.gettempdir(), "tpcc-timing.lock")


def _open_lock(path: Path) -> int:
    """Opens the lock file for writing, which NFS requires for an exclusive lock. Nothing is written."""
    # Another user may have put a link or a named pipe in its place.
    flags = os.O_NOFOLLOW | os.O_NONBLOCK
    # Linux may refuse O_CREAT for another user's file in /tmp, so creating and opening are separate steps.
    with suppress(FileExistsError):
        descriptor = os.open(path, flags | os.O_RDWR | os.O_CREAT | os.O_EXCL, _FOR_EVERYONE)
        os.fchmod(descriptor, _FOR_EVERYONE)
        return descriptor
    with suppress(PermissionError):
        return os.open(path, flags | os.O_RDWR)
    # Release 0.1.0 made the file read-only. Only its owner can make it writable.
    # Other users keep the read-only descriptor, which is enough for a lock on a local disk.
    descriptor = os.open(path, flags | os.O_RDONLY)
    status = os.fstat(descriptor)
    # Never widen the permissions of a file that holds anything, or that is a hard link to another.
    is_only_a_lock = stat.S_ISREG(status.st_mode) and status.st_size == 0 and status.st_nlink == 1
    if not (is_only_a_lock and status.st_uid == os.geteuid()):
        return descriptor
    try:
        os.fchmod(descriptor, _FOR_EVERYONE)
    finally:
        os.close(descriptor)
    return os.open(path, flags | os.O_RDWR)

"""Builds the small C files that put a peer library's calls in a loop, and names what they run on."""

from __future__ import annotations

import platform
import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cffi

from tpcc.errors import Error
from tpcc.runtime.cache import shared_library

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / "build"


class Width:
    """The target that tpcc and the peers are held to. A script sets it before it loads any peer."""

    target = "native"


def peer_library(ffi: cffi.FFI, source: Path, flags: Sequence[str], package: str) -> Any:
    try:
        return ffi.dlopen(str(shared_library({source.name: source.read_text()}, flags)))
    except Error as problem:
        raise SystemExit(f"{problem}\nThis benchmark needs Debian's {package}, or its like.") from None


def built_library(ffi: cffi.FFI, name: str, command: Sequence[object], needs: str) -> Any:
    """From a compiler's command that lacks only its output."""
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, f"{name}.so")
        try:
            subprocess.run([*map(str, command), "-shared", "-fPIC", "-o", library], check=True)
        except (OSError, subprocess.CalledProcessError):
            raise SystemExit(f"This benchmark needs {needs}.") from None
        return ffi.dlopen(str(library))


def package_version(package: str) -> str:
    """For a library that cannot report its own."""
    if not shutil.which("dpkg-query"):
        return "of unknown version"
    query = subprocess.run(["dpkg-query", "-W", "-f=${Version}", package], capture_output=True, text=True)
    return query.stdout or "of unknown version"


def cpu_name() -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    name, family = (
        re.search(rf"^{field}\s*: (.*)", text, re.MULTILINE) for field in ("model name", "cpu family")
    )
    return (name[1] if name else platform.machine()) + (f" (family {family[1]})" if family else "")

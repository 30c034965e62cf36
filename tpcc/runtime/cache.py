"""Shared libraries, built once and kept on disk.

An entry is a folder named by a hash of all that goes into the build. The library in it is named by a hash of
its own bytes, which exposes damage, and arrives by one rename, so processes need no lock.
"""

from __future__ import annotations

import atexit
import hashlib
import json
import os
import platform
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

import platformdirs

from tpcc.errors import Error
from tpcc.runtime.c_compiler import SHARED_FLAGS, CCompiler

_SUFFIX = ".dll" if os.name == "nt" else ".so"


def shared_library(files: Mapping[str, str], flags: Sequence[str] = ()) -> Path:
    """Builds the .c files among `files`, which maps names to text. `flags` may name libraries."""
    compiler = CCompiler.find()
    arguments = [*SHARED_FLAGS, *(name for name in files if name.endswith(".c")), *flags, "-lm"]
    recipe = [platform.system(), platform.machine(), compiler.command, compiler.version, arguments, {**files}]
    key = _digest(json.dumps(recipe).encode())
    folder = Path(os.environ.get("TPCC_CACHE_DIR") or platformdirs.user_cache_dir("tpcc")).absolute()
    try:
        return _intact(folder / key) or _build(folder / key, compiler, arguments, files)
    except OSError:
        pass  # A read-only or full cache should cost time, not the result.
    try:
        entry = _process_folder() / key
        return _intact(entry) or _build(entry, compiler, arguments, files)
    except OSError as problem:
        mend = "set TPCC_CACHE_DIR to a folder that can be written"
        raise Error(f"the kernel cannot be built on disk: {problem.strerror}", mend=mend) from None


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def _intact(entry: Path) -> Path | None:
    libraries = sorted(entry.glob(f"*{_SUFFIX}"))
    return next((path for path in libraries if path.stem == _digest(path.read_bytes())), None)


def _build(entry: Path, compiler: CCompiler, arguments: Sequence[str], files: Mapping[str, str]) -> Path:
    entry.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=entry) as scratch:
        for name, text in files.items():
            Path(scratch, name).write_text(text, encoding="utf-8")
        built = Path(scratch, f"library{_SUFFIX}")
        compiler.run([*arguments, "-o", built.name], Path(scratch))
        if not built.exists():
            raise Error(f"{compiler.command[0]} built nothing", mend="set CC to a C compiler")
        return built.replace(entry / f"{_digest(built.read_bytes())}{_SUFFIX}")


@cache
def _process_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="tpcc-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)

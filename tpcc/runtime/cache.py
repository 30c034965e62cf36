"""Shared libraries and the records of requests, made once and kept on disk.

An entry is a private folder named by a key: a hash of the user and of all that goes into the build. The
library in it is named by a hash of the key and its own bytes, which exposes damage and a library from another
entry. It arrives by one rename, so processes need no lock.
"""

from __future__ import annotations

import atexit
import hashlib
import json
import os
import platform
import re
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import platformdirs

from tpcc.errors import Error
from tpcc.runtime import privacy
from tpcc.runtime.c_compiler import SHARED_FLAGS, CCompiler

_SUFFIX = ".dll" if os.name == "nt" else ".so"
_RECORD = ".pickle"
# A `digest` has 32 hexadecimal digits.
_KEY = re.compile("[0-9a-f]{32}")
_OWN_FILE = re.compile(r"[0-9a-f]{32}\.(so|dll|pickle)")
_DEFAULT_MEGABYTES = 500
# The most digits in TPCC_CACHE_MB. Some bound is needed, since `int` refuses a text of thousands of digits.
_MOST_DIGITS = 18
_SECONDS_IN_USE = 10
# By process id, a temporary folder for libraries that cannot be loaded from the cache. A fork inherits this
# dict, but must not remove its parent's folder when it ends.
_process_folders: dict[int, Path] = {}


def shared_library(
    files: Mapping[str, str],
    flags: Sequence[str] = (),
    compiler: CCompiler | None = None,
    builds: bool = True,
) -> Path:
    """Builds the .c files among `files`, which maps names to text. `flags` may name libraries.

    Without `builds`, a library that is not in the cache is an Error.
    """
    compiler = compiler or CCompiler.find()
    key = key_for(
        [
            compiler.command,
            compiler.version,
            compiler.libraries,
            SHARED_FLAGS,
            [*flags],
            {name: digest(text.encode()) for name, text in files.items()},
        ]
    )
    try:
        entry = _entry(key)
        code = _stored(entry) or _stored_for_process(key)
        if not (code or builds):
            raise Error("the kernel is not in the cache")
        code = code or built_library(files, flags, compiler)
        return _store_in_cache(entry, code) or _store(_process_folder() / key, code)
    except OSError as problem:
        hint = "set TMPDIR and TPCC_CACHE_DIR to folders that can be written"
        raise Error(f"the kernel cannot be built on disk: {problem.strerror}", hint=hint) from None


def _store_in_cache(entry: Path, code: bytes) -> Path | None:
    """None if the cache cannot take the library, or if loading it from there would not be safe."""
    try:
        library = _store(entry, code)
        return None if privacy.others_may_replace(library) else library
    except OSError:  # A read-only or full cache should cost time, not the result.
        return None


def key_for(recipe: list[object]) -> str:
    # `maxsize` tells a 32-bit Python from a 64-bit one on the same machine.
    host = [platform.system(), platform.machine(), sys.maxsize, privacy.user_id()]
    return digest(json.dumps([host, *recipe]).encode())


def recalled(key: str) -> bytes | None:
    with suppress(OSError):
        return _stored(_entry(key), _RECORD)
    return None


def remember(key: str, record: bytes) -> None:
    with suppress(OSError):
        kept = _store(_entry(key), record, _RECORD)
        for earlier in set(kept.parent.glob(f"*{_RECORD}")) - {kept}:
            earlier.unlink()


def cache_folder() -> Path:
    folder = os.environ.get("TPCC_CACHE_DIR") or _user_folder() or _process_folder()
    return Path(os.path.realpath(folder))


def _entry(key: str) -> Path:
    return cache_folder() / key


def _user_folder() -> str | None:
    """None for a user with no home, as in a container that runs under an unlisted id."""
    try:
        folder = platformdirs.user_cache_dir("tpcc")
    except (RuntimeError, KeyError, OSError):
        return None
    # Older releases of platformdirs leave the ~ in place.
    return folder if os.path.isabs(folder) else None


def built_library(
    files: Mapping[str, str], flags: Sequence[str] = (), compiler: CCompiler | None = None
) -> bytes:
    """The result of a new build."""
    with tempfile.TemporaryDirectory(prefix="tpcc-", ignore_cleanup_errors=True) as scratch:
        for name, text in files.items():
            Path(scratch, name).write_text(text, encoding="utf-8")
        library = Path(scratch, f"library{_SUFFIX}")
        sources = [name for name in files if name.endswith(".c")]
        (compiler or CCompiler.find()).build_library(sources, flags, library)
        return library.read_bytes()


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def _path(entry: Path, contents: bytes, suffix: str) -> Path:
    return entry / f"{digest(entry.name.encode() + contents)}{suffix}"


def _stored(entry: Path, suffix: str = _SUFFIX) -> bytes | None:
    with suppress(OSError):
        for path in sorted(entry.glob(f"*{suffix}")):
            contents = privacy.private_contents(path)
            # A damaged file no longer matches its name.
            if contents and path == _path(entry, contents, suffix):
                with suppress(OSError):
                    os.utime(entry)  # `_trim` takes this for the time of the last use.
                return contents
    return None


def _stored_for_process(key: str) -> bytes | None:
    folder = _process_folders.get(os.getpid())
    return _stored(folder / key) if folder else None


def _store(entry: Path, contents: bytes, suffix: str = _SUFFIX) -> Path:
    path = _path(entry, contents, suffix)
    if privacy.private_contents(path) == contents:
        return path
    _close_if_left_open(entry.parent)
    privacy.make_private_folder(entry)
    descriptor, unfinished = tempfile.mkstemp(dir=entry)
    try:
        with open(descriptor, "wb") as file:
            file.write(contents)
        os.chmod(unfinished, 0o700)
        os.replace(unfinished, path)
    finally:
        Path(unfinished).unlink(missing_ok=True)
    _trim(entry.parent)
    return path


def _trim(folder: Path) -> None:
    """Removes this user's entries, the longest unused first, until they fit the limit."""
    limit = os.environ.get("TPCC_CACHE_MB") or str(_DEFAULT_MEGABYTES)
    if not (limit.isascii() and limit.isdigit() and len(limit) <= _MOST_DIGITS):
        raise Error(f"TPCC_CACHE_MB must be a whole number of megabytes, not {limit[:40]!r}")
    entries = []
    for entry in filter(lambda path: _KEY.fullmatch(path.name), folder.iterdir()):
        with suppress(OSError):
            status = entry.lstat()
            if stat.S_ISDIR(status.st_mode) and not privacy.others_may_write(status):
                files = [file for file in entry.iterdir() if _OWN_FILE.fullmatch(file.name)]
                size = sum(file.lstat().st_size for file in files)
                entries.append((status.st_mtime, entry, files, size))
    excess = sum(size for *_, size in entries) - int(limit) * 10**6
    for last_used, entry, files, size in sorted(entries):
        # Another process may be about to load an entry that it has just used.
        if excess <= 0 or time.time() - last_used < _SECONDS_IN_USE:
            return
        excess -= size
        with suppress(OSError):
            for file in files:
                file.unlink()
            entry.rmdir()


def _close_if_left_open(folder: Path) -> None:
    """Makes the cache's folder private, since earlier releases left its mode to the umask. A folder that
    holds anything but this user's entries is left alone."""
    with suppress(OSError):
        status = folder.stat()
        is_sticky = status.st_mode & stat.S_ISVTX  # Shared on purpose, as /tmp is.
        if is_sticky or not privacy.others_may_write(status):
            return
        entries = {path.name: path.lstat() for path in folder.iterdir()}
        ours = all(
            _KEY.fullmatch(name) and each.st_uid == privacy.user_id() for name, each in entries.items()
        )
        # This release makes only private entries. So an entry that others may write is from an earlier one.
        has_open_entry = any(map(privacy.others_may_write, entries.values()))
        if ours and has_open_entry:
            privacy.make_private_folder(folder)


def _process_folder() -> Path:
    if (process := os.getpid()) not in _process_folders:
        _process_folders[process] = Path(tempfile.mkdtemp(prefix="tpcc-"))
    return _process_folders[process]


@atexit.register
def _remove_process_folder() -> None:
    if folder := _process_folders.get(os.getpid()):
        shutil.rmtree(folder, ignore_errors=True)

"""Writes a set of files so that all of them change, or none."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from tpcc.errors import Error


def write_together(
    outputs: Sequence[tuple[Path, bytes | Iterable[bytes]]], inputs: Iterable[Path] = ()
) -> None:
    """A long file's contents may come in pieces."""
    check_paths([path for path, _ in outputs], list(inputs))
    # Writing through a symbolic link keeps the link.
    targets = [Path(os.path.realpath(path)) for path, _ in outputs]
    staged = [_beside(target) for target in targets]
    backups = [_beside(target) for target in targets]
    # The path that an error message names.
    current, _ = outputs[0]
    try:
        for (path, data), target, new, backup in zip(outputs, targets, staged, backups, strict=True):
            current = path
            _stage(data, target, new, backup)
        try:
            for (path, _), target, new in zip(outputs, targets, staged, strict=True):
                current = path
                os.replace(new, target)
        except BaseException:
            _roll_back(targets, staged, backups)
            raise
    except OSError as problem:
        raise Error(f"cannot write {current}: {problem.strerror}") from None
    finally:
        for leftover in staged + backups:
            with suppress(OSError):
                leftover.unlink()


def check_paths(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    for i, path in enumerate(outputs):
        if os.path.exists(path) and not os.path.isfile(path):
            raise Error(f"cannot write {path}: it is not a regular file", hint="give the name of a file")
        if not os.path.isdir(path.parent):
            raise Error(f"cannot write {path}: there is no folder {path.parent}")
        if any(_same_file(path, source) for source in inputs):
            raise Error(f"the output {path} would overwrite an input", hint="give the output another name")
        if any(_same_file(path, earlier) for earlier in outputs[:i]):
            raise Error(f"two outputs would both be {path}", hint="give one of them another name")


def check_writable(path: Path) -> None:
    """Lets a slow command find out at its start that it cannot write `path`. The file is not changed."""
    check_paths([path], [])
    target = Path(os.path.realpath(path))
    trial = _beside(target)
    try:
        with suppress(FileNotFoundError):
            target.stat()  # It fails for a name that is too long.
        trial.touch(exist_ok=False)
        trial.unlink()
    except OSError as problem:
        raise Error(f"cannot write {path}: {problem.strerror}") from None


def _same_file(a: Path, b: Path) -> bool:
    try:
        return os.path.samefile(a, b)
    except OSError:
        # One of them may not exist yet.
        return os.path.realpath(a) == os.path.realpath(b)


def _beside(target: Path) -> Path:
    return target.with_name(f".tpcc-{os.urandom(8).hex()}")


def _stage(data: bytes | Iterable[bytes], target: Path, new: Path, backup: Path) -> None:
    """Writes the data to `new`, and keeps the target's old contents as `backup`. The target is unchanged."""
    with new.open("xb") as file:
        file.writelines([data] if isinstance(data, bytes) else data)
        file.flush()
        os.fsync(file.fileno())  # Some file systems report a full disk only here.
    if target.exists():
        new.chmod(stat.S_IMODE(target.stat().st_mode))
        try:
            os.link(target, backup)
        except OSError:
            # Not every file system has hard links.
            import shutil

            shutil.copy2(target, backup)


def _roll_back(targets: Sequence[Path], staged: Sequence[Path], backups: Sequence[Path]) -> None:
    for target, new, backup in zip(targets, staged, backups, strict=True):
        # A staged file that is still there has not replaced its target.
        if new.exists():
            continue
        if backup.exists():
            os.replace(backup, target)
        else:
            target.unlink()

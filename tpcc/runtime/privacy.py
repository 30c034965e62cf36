"""Files and folders that no other user can change.

Windows has no such owners and modes, and relies on the access lists of the user's own folders.
"""

from __future__ import annotations

import errno
import os
import stat
from pathlib import Path

_HAS_OWNERS = os.name == "posix"
_ROOT = 0
_OTHERS_WRITE = stat.S_IWGRP | stat.S_IWOTH
_OTHERS_ENTER = stat.S_IXGRP | stat.S_IXOTH


def user_id() -> int:
    return os.geteuid() if _HAS_OWNERS else 0


def others_may_write(status: os.stat_result) -> bool:
    return _HAS_OWNERS and (status.st_uid != user_id() or bool(status.st_mode & _OTHERS_WRITE))


def make_private_folder(folder: Path) -> None:
    """Makes the folder and its missing parents. If it exists and is this user's, it is closed to others."""
    for each in [*reversed(folder.parents), folder]:
        if not each.exists():
            each.mkdir(0o700, exist_ok=True)
    if _HAS_OWNERS:
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
        try:
            if os.fstat(descriptor).st_uid != user_id():
                raise PermissionError(errno.EPERM, "it belongs to another user", str(folder))
            os.fchmod(descriptor, 0o700)
        finally:
            os.close(descriptor)


def private_contents(path: Path) -> bytes | None:
    """None unless it is a file that only this user can have written."""
    # The checks are made on the open file, which nobody can exchange for another.
    # Without O_NONBLOCK, opening a named pipe would wait for a writer.
    extra = (os.O_NOFOLLOW | os.O_NONBLOCK) if _HAS_OWNERS else 0
    try:
        with open(path, "rb", opener=lambda name, flags: os.open(name, flags | extra)) as file:
            status = os.fstat(file.fileno())
            is_private_file = stat.S_ISREG(status.st_mode) and not others_may_write(status)
            return file.read() if is_private_file else None
    except OSError:
        return None


def others_may_replace(path: Path) -> bool:
    """Whether a user other than root could rename it or a folder above it. The path has no symbolic links."""
    if not _HAS_OWNERS:
        return False
    for folder in reversed(path.parents):
        status = folder.lstat()
        has_trusted_owner = status.st_uid in (_ROOT, user_id())
        if not has_trusted_owner or not stat.S_ISDIR(status.st_mode):
            return True
        if not status.st_mode & _OTHERS_ENTER:
            return False  # They can reach nothing below this folder.
        # In a sticky folder, such as /tmp, users can rename only what is theirs.
        if status.st_mode & _OTHERS_WRITE and not status.st_mode & stat.S_ISVTX:
            return True
    return False

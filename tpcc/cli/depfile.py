"""A Make rule that names the inputs, in a form that Make, Ninja and CMake all read alike.

They disagree about most punctuation: Make needs `\\:` where CMake needs `:`, and Ninja cannot read `&` at
all. But all three follow symbolic links, so an input with such a name is named through a link.
"""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tpcc.errors import Error

# The names that need no link. It leaves out what Make would misread: `~a` is a home folder, `.PHONY` is a
# directive and `a(b)` is a member of an archive.
_PLAIN = re.compile(
    r"(?![~ ]|\.[A-Z_]+\Z)"  # It does not start with ~ or a space, and is no directive.
    r"(?:[\w +,./@~!(){}-]|[^\x00-\x7f])+"  # It has only harmless ASCII, and any other characters.
    r"(?<![ )])"  # It does not end with a space or a bracket.
)
# The names that no escape makes readable for Make.
_BEYOND_MAKE = re.compile(r"[;|\\\x00-\x1f]|\A~|\(.*\)\Z")


@dataclass
class Depfile:
    path: Path
    warnings: list[str] = field(default_factory=list)
    _links: dict[Path, str] = field(default_factory=dict)
    """Each link that the rules name, with its destination."""

    def rules(self, outputs: Sequence[Path], inputs: Sequence[Path], formula: Path | None) -> bytes:
        names = {path: self._plain_name(path) for path in inputs}
        needed = [_word(name) for name in names.values()]
        targets = " ".join(map(self._output_word, outputs))
        lines = [" ".join([f"{targets}:", *needed])]
        # Each input also gets an empty rule, so that Make goes on if the user stops loading that file and
        # deletes it. The formula's own file is always needed, so it gets no rule unless a link names it.
        # CMake 3.20 takes a colon for part of the name, unless a space follows it.
        lines += [f"{_word(name, is_target=True)}: " for name in names.values() if name != formula]
        return os.fsencode("\n".join(lines) + "\n")

    def make_links(self) -> None:
        """A failure only warns. The empty rule of a missing link makes every build run tpcc again."""
        for link, destination in self._links.items():
            try:
                if not link.is_symlink():
                    link.symlink_to(destination)
            except OSError as problem:
                cause = f"cannot link {link} to {destination}: {problem.strerror}"
                self.warnings.append(f"{cause}; every build will run tpcc again")

    def _plain_name(self, path: Path) -> Path:
        """The path itself if it is plain, and else that of a link beside the depfile."""
        if _PLAIN.fullmatch(_without_drive(path)):
            return path
        folder = self.path.parent
        destination = str(path.parent.resolve() / path.name)
        # On Windows no relative path leads to another drive.
        if Path(destination).drive == folder.resolve().drive:
            destination = os.path.relpath(destination, folder.resolve())
        if folder.is_relative_to(Path.cwd()):
            folder = folder.relative_to(Path.cwd())
        digest = hashlib.sha256(os.fsencode(destination)).hexdigest()[:16]
        link = folder / f"tpcc-input-{digest}"
        self._links[link] = destination
        return link

    def _output_word(self, path: Path) -> str:
        """The build tool knows an output by its own name, so no link can stand for it."""
        # Make needs % and = escaped, and CMake needs them as they are.
        has_two_spellings = re.search("[%=]", str(path))
        if not (path.is_absolute() and has_two_spellings):
            return _word(path, is_target=True)
        # Such a path usually comes from CMake, which would not recognize it in Make's spelling.
        self.warnings.append(f"Make cannot read {path} in the depfile; for Make, give -o a relative path")
        return _escaped(path)


def _without_drive(path: Path) -> str:
    return path.as_posix()[len(path.drive) :]


def _escaped(path: Path) -> str:
    name = _without_drive(path)
    if _BEYOND_MAKE.search(name):
        raise Error(f"a depfile cannot name {str(path)!r}", hint="choose a name with less punctuation")
    drive = path.as_posix().removesuffix(name)
    return drive + re.sub(r"([ #:])", r"\\\1", name).replace("$", "$$")


def _word(path: Path, is_target: bool = False) -> str:
    # Make has no escape for =. The function call $(or =) expands to it, too late to be read as an assignment.
    word = _escaped(path).replace("=", "$(or =)")
    return word.replace("%", "\\%") if is_target else word

"""A program's text, with the name and folder that it came from."""

from __future__ import annotations

import os
from functools import cached_property
from pathlib import Path

from tpcc import limits
from tpcc.data.text import decode, read_bytes, with_plain_line_ends
from tpcc.errors import Error, Place
from tpcc.immutable import value_class


@value_class
class Source:
    text: str
    label: str
    path: Path | None = None

    @classmethod
    def from_text(cls, text: str, label: str = "<formula>") -> Source:
        if len(text) > limits.SOURCE_BYTES:
            raise Error(
                f"{label} is larger than the limit of {limits.SOURCE_BYTES >> 20} MiB",
                hint="read long lists with load",
            )
        return cls(with_plain_line_ends(text), label)

    @classmethod
    def from_bytes(cls, data: bytes, label: str) -> Source:
        return cls.from_text(decode(data, label), label)

    @classmethod
    def from_path(cls, path: str | os.PathLike[str]) -> Source:
        path = Path(path)
        source = cls.from_bytes(read_bytes(path, limits.SOURCE_BYTES), str(path))
        return cls(source.text, source.label, path)

    @classmethod
    def of_origin(cls, origin: Path | str | bytes) -> Source:
        """A file, a formula's text, or what came on standard input."""
        if isinstance(origin, Path):
            return cls.from_path(origin)
        return cls.from_bytes(origin, "<stdin>") if isinstance(origin, bytes) else cls.from_text(origin)

    @property
    def folder(self) -> Path:
        """Where `load` looks."""
        return self.path.parent if self.path else Path()

    @cached_property
    def _lines(self) -> list[str]:
        return self.text.split("\n")

    def place(self, line: int, column: int) -> Place:
        return Place(self.label, line, column, self._lines[line - 1])

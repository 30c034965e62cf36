"""The file that a reader works on: its bytes, its text, and messages that point into it."""

from __future__ import annotations

import importlib
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any

from tpcc import limits
from tpcc.data.lines import Lines, count_words
from tpcc.data.text import decode, read_bytes, read_start, with_plain_characters, with_plain_line_ends
from tpcc.errors import Error, Place

NO_LINE = 0
"""The line of a number in a binary file."""
_START_BYTES = 4096
# Text that was captured from a terminal may have these.
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")


class DataFile:
    def __init__(
        self,
        path: Path,
        limit: int,
        raw_type: str = "",
        wants_integers: bool = False,
        wants_bfloat16: bool = False,
    ) -> None:
        self.path = path
        self.label = str(path)
        self.suffix = path.suffix.lower()
        self.limit = limit
        """The most numbers that one variable may have."""
        self.raw_type = raw_type
        """If it is given, the file is bare samples of this type."""
        self.wants_integers = wants_integers
        """Whether sound keeps its integer samples as they are stored."""
        self.wants_bfloat16 = wants_bfloat16
        """Whether a NumPy array of nameless 2-byte items is taken as the bits of bfloat16."""
        # Looking into a pipe would consume it, so a pipe is always text.
        self.start = read_start(path, _START_BYTES) if os.path.isfile(path) else b""

    @cached_property
    def text(self) -> str:
        text = decode(read_bytes(self.path, limits.DATA_TEXT_BYTES), self.label)
        text = with_plain_line_ends(_COLOUR_CODE.sub("", text))
        # Counting is quick, and parsing takes many times the memory of the text.
        hint = "save the numbers as .npy"
        if text.count("\n") > limits.DATA_TEXT_LINES:
            raise Error(
                f"{self.label} has more than the limit of {limits.DATA_TEXT_LINES:,} lines", hint=hint
            )
        if count_words(text) > limits.DATA_TEXT_WORDS:
            cause = f"{self.label} has more than the limit of {limits.DATA_TEXT_WORDS:,} numbers and words"
            raise Error(cause, hint=hint)
        return with_plain_characters(text)

    @cached_property
    def lines(self) -> Lines:
        return Lines(self.text)

    def forget_text(self) -> None:
        """Frees its memory. A regular file is read again if a message needs a line."""
        # This is where `cached_property` keeps its values.
        vars(self).pop("text", None)
        vars(self).pop("lines", None)

    def error(self, cause: str, line: int, at: str = "", hint: str | None = None) -> Error:
        if line == NO_LINE:
            return Error(f"{self.label}: {cause}", hint=hint)
        text = self.lines[line - 1]
        column = text.index(at) + 1 if at in text else 1
        return Error(cause, Place(self.label, line, column, text), hint)

    def warn(self, cause: str, line: int = NO_LINE) -> None:
        place = self.label if line == NO_LINE else f"{self.label}:{line}"
        warnings.warn(f"{place}: {cause}", stacklevel=2)

    def check_size(self, shape: Sequence[int]) -> None:
        """Refuses an empty or too large shape. Call it before making an array of that shape."""
        if any(n < 1 for n in shape):
            raise Error(f"{self.label} holds no numbers")
        if prod(shape) > self.limit:
            raise Error(f"{self.label} holds more than the limit of {self.limit:,} numbers")

    def library(self, module: str, kind: str) -> Any:
        if (found := optional_module(module)) is None:
            package = module.partition(".")[0]
            hint = f"install it: pip install {package} (tpcc's extra 'data' has all the readers)"
            raise Error(f"{self.label} is {kind}, and reading that needs {package}", hint=hint)
        return found

    @contextmanager
    def reading(self, fault: str) -> Iterator[None]:
        """Turns any exception into the Error "FILE is `fault`", and hides warnings.

        On a damaged file, a library may raise any kind of exception and give any kind of warning.
        """
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                yield
        except Error:
            raise
        except Exception as error:
            detail = "".join(filter(str.isprintable, str(error)[:200])) or type(error).__name__
            raise Error(f"{self.label} is {fault}: {detail}") from None


def optional_module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    # soundfile raises OSError where its C library is missing.
    except (ImportError, OSError):
        return None

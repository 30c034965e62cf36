"""What the points of a sweep read, and whether a stored row is a result for the same matrices.

A row has two hashes, and it belongs to this sweep if either one matches:

- `input` covers the bytes of the text and of the files that it reads. It is the same in every release.
- `matrix-hash` covers the kernels and rules that the text defines. It stays the same when comments, spacing
  or names change.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from tpcc.errors import Error
from tpcc.formula.inspection import map_params
from tpcc.formula.vectors import Param
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.request import Request
from tpcc.pipeline import read
from tpcc.plan.plan_file import fingerprint
from tpcc.rules.pins import check_algorithm
from tpcc.search.columns import (
    MATRIX,
    OPTIONAL_COLUMNS,
    RELEASE,
    Row,
    cell_text,
    define_column,
    digest,
    unguarded,
)
from tpcc.search.points import Point
from tpcc.search.rule_texts import rule_lines
from tpcc.syntax.includes import parse_with_includes
from tpcc.syntax.script import ScriptResult, read_script
from tpcc.syntax.source import Source
from tpcc.version import VERSION

# The column `input` holds the text's hash, and then the data's hash if the text loads any.
_HASH_LENGTH = len(digest(b""))
# Limits on guessing an earlier text: the guesses in all, and the consecutive comments that a guess omits.
_MOST_GUESSES = 5000
_LONGEST_RUN = 12
# A comment is a whole line that starts with # or with SPL's ";", or the rest of a line from a #.
_COMMENT = rb"^[ \t]*[#;].*\n?|[ \t]*#[^\r\n]*"


class _Reading(NamedTuple):
    loaded: list[Path]
    input_hash: str
    matrix_hash: str
    rule_names: list[str]


class Inputs:
    """Reads the input of each point of a sweep.

    It refuses the whole sweep if an algorithm is unknown, or if every point fails with the same message.
    """

    def __init__(self, request: Request, points: Sequence[Point]) -> None:
        origin = request.origin
        self._source_paths = [origin.absolute()] if isinstance(origin, Path) else []
        if isinstance(origin, Path):
            Source.from_path(origin)  # Only for its Error, if the file cannot be read as a source.
        self._text = origin.read_bytes() if isinstance(origin, Path) else os.fsencode(origin)
        self._text_hash = digest(self._text)
        self._contents = dict.fromkeys(self._source_paths, self._text)
        self._requests = {point.identity: point.request for point in points}
        self._example = points[0].request
        self._readings: dict[object, _Reading | Error] = {}
        self._earlier_texts: dict[str, bytes | None] = {}
        self.problems: dict[str, Error] = {}
        for identity, each in self._requests.items():
            if isinstance(reading := self._read(each), Error):
                self.problems[identity] = reading
            else:
                check_algorithm(each.options.algorithm, reading.rule_names)
        messages = set(map(str, self.problems.values()))
        all_fail_alike = len(self.problems) == len(points) and len(messages) == 1
        if all_fail_alike:
            raise self.problems[points[0].identity]

    @property
    def paths(self) -> list[Path]:
        return list(self._contents)

    def files(self, point: Point) -> dict[Path, bytes]:
        reading = self._read(point.request)
        loaded = [] if isinstance(reading, Error) else reading.loaded
        return {path: self._contents[path] for path in [*self._source_paths, *loaded]}

    def hashes(self, point: Point) -> Row:
        if isinstance(reading := self._read(point.request), Error):
            return {"input": self._text_hash, MATRIX: None}
        return {"input": reading.input_hash, MATRIX: reading.matrix_hash}

    def require_unchanged(self, point: Point) -> None:
        """A point that is measured here reads the files again, and they may have been edited meanwhile."""
        reading = self._read(point.request)
        changed = [path for path, data in self.files(point).items() if _contents(path) != data]
        if not changed or isinstance(reading, Error):
            return
        with suppress(Error):
            if _hash_of(_script(point.request), point.request) == reading.matrix_hash:
                return
        hint = "put it back to go on, or give the output another name to start again"
        raise Error(f"{changed[0]} has changed while the sweep ran", hint=hint)

    def is_outdated(self, row: Row) -> bool:
        """Whether the row's point failed with other data or included files, and deserves another try."""
        request = self._requests.get(str(row["point"]))
        if request is None or row["status"] == "ok" or row[RELEASE] != VERSION:
            return False
        if isinstance(reading := self._read(request), Error):
            return self._includes_files() and row["cause"] != cell_text(reading.cause)
        return row["input"] != reading.input_hash and row[MATRIX] != reading.matrix_hash

    def difference(self, row: Row) -> str | None:
        """None if the stored row is a result for this input. Otherwise, words for what it is a result of."""
        text_hash = str(row["input"])[:_HASH_LENGTH]
        has_same_text = text_hash == self._text_hash
        has_failed = row["status"] != "ok"
        has_same_text_and_no_data = row["input"] == self._text_hash
        # A failed row holds no result that other data could make wrong, so its text is enough.
        if has_same_text_and_no_data or (has_same_text and has_failed):
            return None
        is_readable = False
        for request in self._requests_for(row):
            if isinstance(reading := self._read(request), Error):
                continue
            is_readable = True
            if row["input"] == reading.input_hash or self._matrix_hash(row, request) == reading.matrix_hash:
                return None
        # A point that could not be read then, and cannot be read now, shows no difference.
        was_unreadable = has_failed and not row[MATRIX]
        if not is_readable and was_unreadable:
            return None
        if has_same_text and self._includes_files():
            return "another formula or other rules: a file that it includes or loads has changed"
        if has_same_text and not is_readable:
            return None  # The row's data may be gone, so there is nothing to compare.
        if has_same_text:
            return "another formula: the data that it loads has changed"
        if row[MATRIX] or has_failed:
            return "another formula, or other rules"
        return "another formula, or of another spelling: release 0.1.0 recorded only a hash of the text"

    def _includes_files(self) -> bool:
        try:
            _, included = parse_with_includes(Source.of_origin(self._example.origin), self._example.defines)
        except Error:
            return False
        return bool(included)

    def _requests_for(self, row: Row) -> list[Request]:
        """The request of the row's point. If this sweep lacks that point, guesses from the row's cells."""
        if request := self._requests.get(str(row["point"])):
            return [request]
        defines = {name: unguarded(row[define_column(name)]) for name in self._example.defines}
        ranks = row.get(OPTIONAL_COLUMNS["ranks"])
        options = replace(self._example.options, ranks=int(ranks) if ranks else None)
        # The cell does not say whether its dtype was given or is the default.
        dtypes = [None, str(row["dtype"])] if row["dtype"] else [None]
        return [replace(self._example, defines=defines, options=options, dtype=dtype) for dtype in dtypes]

    def _matrix_hash(self, row: Row, request: Request) -> str | None:
        """The row's `matrix-hash`, or None if it cannot be known.

        A row of release 0.1.0 stores none. The hash is then worked out from the text of that time, which can
        be guessed if the text has only gained comments since.
        """
        if row[MATRIX]:
            return str(row[MATRIX])
        text_hash = str(row["input"])[:_HASH_LENGTH]
        if text_hash not in self._earlier_texts:
            self._earlier_texts[text_hash] = _earlier_text(self._text, text_hash)
        if (text := self._earlier_texts[text_hash]) is None:
            return None
        earlier = self._read(request, text)
        if isinstance(earlier, Error) or earlier.input_hash != row["input"]:
            return None
        return earlier.matrix_hash

    def _read(self, request: Request, earlier_text: bytes | None = None) -> _Reading | Error:
        key = earlier_text, request.dtype, request.options.ranks, *request.defines.values()
        if key not in self._readings:
            try:
                if earlier_text is None:
                    self._readings[key] = self._reading(_script(request), request, self._text_hash)
                else:
                    script = _read_instead(earlier_text, request)
                    self._readings[key] = self._reading(script, request, digest(earlier_text))
            except Error as problem:
                self._readings[key] = problem
        return self._readings[key]

    def _reading(self, script: ScriptResult, request: Request, text_hash: str) -> _Reading:
        loaded = [path.absolute() for path in script.loaded]
        self._contents |= {path: path.read_bytes() for path in loaded if path not in self._contents}
        data = b"".join(self._contents[path] for path in loaded)
        input_hash = text_hash + (digest(data) if data else "")
        return _Reading(loaded, input_hash, _hash_of(script, request), script.rule_names)


def _script(request: Request) -> ScriptResult:
    """Reads the request without its algorithm, so that one reading serves the points of every algorithm."""
    return read(replace(request, options=replace(request.options, algorithm=None)))


def _contents(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError:
        return None


def _hash_of(script: ScriptResult, request: Request) -> str:
    """The `matrix-hash`. It leaves out the name of a single kernel, which may come from the file's name."""
    kernels = script.kernels
    lines = [
        f"{kernel.label if len(kernels) > 1 else ''} {kernel.dtype.name} {fingerprint(_anonymous(kernel))}"
        for kernel in kernels
    ]
    if script.book:
        parsed, _ = parse_with_includes(Source.of_origin(request.origin), request.defines)
        lines += rule_lines(script.book, parsed, request.defines)
    return digest("\n".join(sorted(lines)).encode())


def _anonymous(kernel: KernelDefinition) -> KernelDefinition:
    names = {param.name: f"p{number}" for number, param in enumerate(kernel.params)}
    if not names:
        return kernel

    def renamed(param: Param) -> Param:
        return replace(param, name=names[param.name])

    params = tuple(map(renamed, kernel.params))
    return replace(kernel, formula=map_params(kernel.formula, renamed), params=params)


def _read_instead(text: bytes, request: Request) -> ScriptResult:
    """Reads this text as if it stood in the request's file."""
    path = request.origin if isinstance(request.origin, Path) else None
    source = replace(Source.from_bytes(text, "<earlier text>"), path=path)
    return read_script(source, defines=request.defines, name=request.name, dtype=request.dtype)


def _earlier_text(text: bytes, text_hash: str) -> bytes | None:
    for guess in islice(_with_fewer_comments(text), _MOST_GUESSES):
        # A comment at the end may have brought the last line break with it.
        for each in (guess, guess.rstrip()):
            if digest(each) == text_hash:
                return each
    return None


def _with_fewer_comments(text: bytes) -> Iterator[bytes]:
    """Guesses at an earlier text: without all of its comments, or without a few that follow each other."""
    # The second pattern takes blank lines for comments too.
    for pattern in (_COMMENT, rb"^[ \t]*\r?\n|" + _COMMENT):
        # The pieces are text, comment, text, and so on, so the comments have the odd indices.
        pieces = re.split(b"(" + pattern + b")", text, flags=re.MULTILINE)
        yield b"".join(pieces[::2])
        # Leaves out the comments from `first` up to `end`, and keeps the text between them.
        for first in range(1, len(pieces), 2):
            for end in range(first + 1, min(len(pieces), first + 2 * _LONGEST_RUN), 2):
                between_comments = pieces[first + 1 : end : 2]
                yield b"".join([*pieces[:first], *between_comments, *pieces[end:]])

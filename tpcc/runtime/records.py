"""A record is the compiler's output, a `Translation`, as plain data. Every `Kernel` is loaded from one.

The cache keeps the record of each request, so that asking again does not even import the compiler.
"""

from __future__ import annotations

import os
import pickle
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from time import time_ns
from typing import TYPE_CHECKING, NamedTuple

from tpcc.backends.isa.targets import resolve_options
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.kernel.signature import Signature
from tpcc.runtime import cache as disk
from tpcc.runtime.library import LoadedKernel, c_files, load_files
from tpcc.version import VERSION

if TYPE_CHECKING:
    from tpcc.pipeline import Translation

_PACKAGE = Path(__file__).parents[1]
# In a clone these lie beside the package.
_FOLDERS = (_PACKAGE, *(_PACKAGE.parent / name for name in ("backends", "grammar", "templates")))


KeptFormula = bytes | str
"""A packed tree. It is text for a member of a family over a range, and in pickles from before 0.3."""


class Record(NamedTuple):
    """One kernel, or the members of one family."""

    signatures: Sequence[Signature]
    formulas: Mapping[int | None, KeptFormula]
    """The key is `Signature.member`. The record of an unpickled member holds only that member's formula."""
    options: Options
    files: dict[str, str]
    inputs: dict[Path, str | None]
    """The digest of each file that was read."""
    warnings: Sequence[str]

    @property
    def source(self) -> str:
        return self.files["kernels.c"]

    @property
    def header(self) -> str:
        return self.files["kernels.h"]


class Member(NamedTuple):
    """One of a record's kernels, ready to call."""

    record: Record
    loaded: LoadedKernel


def loaded_members(record: Record) -> list[Member]:
    """They share one library, or one server."""
    return [Member(record, loaded) for loaded in load_files(record.signatures, record.files)]


def unpickled_member(
    signature: Signature,
    source: str,
    header: str,
    formula: KeptFormula,
    options: Options | None = None,
    family: Sequence[Signature] = (),
) -> Member:
    """The pickles of early releases lack the last two values."""
    if options is None:
        options = Options(signature.target, threads=signature.threads)
        if signature.x.is_split:
            options = replace(options, layout="split")
    signatures = family or [signature]
    files = c_files(signatures, source, header)
    record = Record(signatures, {signature.member: formula}, options, files, inputs={}, warnings=())
    return loaded_members(record)[signatures.index(signature)]


def recorded(request: Request, plan: str | Path | None = None) -> Record:
    """From the cache, or else compiled now. `plan` is a plan file or its text."""
    # The resolved options say what `native` means here, and hold the contents of a CPU profile's file.
    resolved = ascii(resolve_options(request.options))
    # The order of the defines must not change the key.
    asked = replace(request, defines=sorted(request.defines.items()))  # type: ignore[arg-type]
    return recorded_as(["request", ascii(asked), resolved, ascii(plan)], lambda: _translated(request, plan))


def recorded_as(recipe: Sequence[object], translated: Callable[[], Translation]) -> Record:
    """`recipe` is the key in the cache. It must hold all that decides the translation, except tpcc's
    release and the files that are read, which are checked here."""
    key = record_key(recipe)
    if stored := disk.recalled(key):
        record: Record = pickle.loads(stored)
        if all(_digest(path) == digest for path, digest in record.inputs.items()):
            for text in record.warnings:
                warnings.warn(text, stacklevel=4)  # At the line that calls `tpcc.compile`.
            return record
    started = time_ns()
    record = as_record(translated())
    # Do not cache the record if an input is a pipe, which has no digest, or has changed during the compile.
    if all(digest is not None and _changed_at(path) <= started for path, digest in record.inputs.items()):
        disk.remember(key, pickle.dumps(record))
    return record


def record_key(recipe: Sequence[object]) -> str:
    return disk.key_for([_release(), *recipe])


def _translated(request: Request, plan: str | Path | None) -> Translation:
    from tpcc.pipeline import translate

    if plan is not None:
        from tpcc.plan.plan_json import parse_plan, read_plan

        stored = parse_plan(plan) if isinstance(plan, str) else read_plan(plan)
        request = stored.applied_to(request)
    return translate(request, single=True)


def as_record(translation: Translation) -> Record:
    from tpcc.runtime.packed_formulas import packed

    return Record(
        translation.signatures,
        {
            code.signature.member: packed(code.definition.formula, code.derivation.steps)
            for code in translation.codes
        },
        translation.codes[0].options,
        c_files(translation.signatures, translation.source, translation.header),
        {path: _digest(path) for path in translation.inputs},
        translation.warnings,
    )


def _digest(path: Path) -> str | None:
    """None for a pipe, which cannot be read twice."""
    try:
        return disk.digest(path.read_bytes()) if path.is_file() else None
    except OSError:
        return None


def _changed_at(path: Path) -> float:
    try:
        status = path.stat()
    except OSError:
        return float("inf")
    return max(status.st_ctime_ns, status.st_mtime_ns)


@cache
def _release() -> str:
    """The version, and the state of the package's files, which a clone changes without a new version."""
    states = [VERSION, str(_PACKAGE)]
    is_installed = (_PACKAGE / "grammar").is_dir()
    tops = (_PACKAGE,) if is_installed else _FOLDERS
    for top in tops:
        for folder, inner, names in os.walk(top):
            # Changing this list in place tells os.walk which folders to enter, and in what order.
            inner[:] = sorted(name for name in inner if name != "__pycache__")
            for name in sorted(names):
                status = os.stat(os.path.join(folder, name))
                states.append(f"{name} {status.st_size} {status.st_mtime_ns}")
    return disk.digest(ascii(states).encode())

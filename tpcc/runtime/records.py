"""Keeps the C of each request in the cache, so that asking again does not even import the compiler."""

from __future__ import annotations

import os
import pickle
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from time import time_ns
from typing import TYPE_CHECKING, NamedTuple

from tpcc.backends.isa.targets import resolve_target, target_names
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.kernel.signature import Signature
from tpcc.runtime import cache as disk
from tpcc.runtime.library import c_files
from tpcc.version import VERSION

if TYPE_CHECKING:
    from tpcc.pipeline import Translation

_PACKAGE = Path(__file__).parents[1]
# In a clone these lie beside the package.
_FOLDERS = (_PACKAGE, *(_PACKAGE.parent / name for name in ("backends", "grammar", "templates")))


class Record(NamedTuple):
    """A translation as plain data."""

    signatures: Sequence[Signature]
    formulas: Sequence[bytes]
    """Packed."""
    options: Options
    files: dict[str, str]
    inputs: dict[Path, str | None]
    """The digest of each file that was read."""
    warnings: Sequence[str]


def recorded(request: Request, plan: str | Path | None = None) -> Record:
    """For one kernel or one family. `plan` is a plan file or its text."""
    target = request.options.target
    resolved = resolve_target(target) if target in target_names() else None
    asked = replace(request, defines=sorted(request.defines.items()))  # type: ignore[arg-type]
    return recorded_as(["request", ascii(asked), resolved, ascii(plan)], lambda: _translated(request, plan))


def recorded_as(recipe: Sequence[object], translated: Callable[[], Translation]) -> Record:
    """The recipe holds all that decides the translation, but for the release and the files that it reads."""
    key = disk.key_for([_release(), *recipe])
    if stored := disk.recalled(key):
        record: Record = pickle.loads(stored)
        if all(_digest(path) == digest for path, digest in record.inputs.items()):
            for text in record.warnings:
                warnings.warn(text, stacklevel=4)
            return record
    started = time_ns()
    record = _record(translated())
    # A file that changed meanwhile may no longer hold what was read.
    if all(digest and _changed_at(path) <= started for path, digest in record.inputs.items()):
        disk.remember(key, pickle.dumps(record))
    return record


def _translated(request: Request, plan: str | Path | None) -> Translation:
    from tpcc.pipeline import translate

    if plan is not None:
        from tpcc.plan.plan_json import parse_plan, read_plan

        stored = parse_plan(plan) if isinstance(plan, str) else read_plan(plan)
        request = stored.applied_to(request)
    return translate(request, single=True)


def _record(translation: Translation) -> Record:
    from tpcc.runtime.packed_formulas import packed

    return Record(
        translation.signatures,
        [packed(code.definition.formula) for code in translation.codes],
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
    for top in [_PACKAGE] if is_installed else _FOLDERS:
        for folder, inner, names in os.walk(top):
            inner[:] = sorted(name for name in inner if name != "__pycache__")
            statuses = ((name, os.stat(os.path.join(folder, name))) for name in sorted(names))
            states += [f"{name} {status.st_size} {status.st_mtime_ns}" for name, status in statuses]
    return disk.digest(ascii(states).encode())

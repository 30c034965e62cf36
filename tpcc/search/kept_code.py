"""The plan and the C of a sweep's point, and the folder in which --keep stores them."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

from tpcc.backends.isa.targets import resolve_options
from tpcc.errors import Error
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import Translation, translate
from tpcc.plan.plan import Plan
from tpcc.plan.plan_file import KernelPlan, PlanFile, fingerprint
from tpcc.plan.plan_json import parse_plan, plan_text
from tpcc.report.output_files import check_writable, write_together
from tpcc.search.columns import KEPT_COLUMNS, Row, digest, unguarded

PLAN_SUFFIX = ".plan.json"
_SUFFIXES = (PLAN_SUFFIX, ".c", ".h")
"""In the order of `KEPT_COLUMNS`, and of the fields of `KeptCode`."""
# The limits on the part of a name that is for the reader, and on each setting in it.
_LONGEST_NAME = 80
_LONGEST_WORD = 24


class KeptCode(NamedTuple):
    plan: str
    source: str
    header: str


def file_stem(request: Request, budget: float, identity: str) -> str:
    """Such as fft-N64-avx2-stockham-h1a2b3c4d5e6f. The hash of `identity` alone makes it unique."""
    options, origin = request.options, request.origin
    words = [origin.stem if isinstance(origin, Path) else request.name]
    words += [name + value for name, value in sorted(request.defines.items())]
    words += [request.kernel, request.dtype, options.target, options.algorithm]
    for name in ("radix", "threads", "ranks"):
        if (number := getattr(options, name)) != getattr(Options(), name):
            words.append(f"{name}{number}")
    words.append("tuned" if budget else None)
    plain = (re.sub(r"[^A-Za-z0-9]+", "_", word or "").strip("_")[:_LONGEST_WORD] for word in words)
    readable = "-".join(filter(None, plain))[:_LONGEST_NAME].rstrip("-_")
    return f"{readable}-{digest(identity.encode())}"


def default_plan(request: Request) -> PlanFile:
    """The plan that `compile` chooses."""
    options = resolve_options(request.options)
    kernels: dict[tuple[str, str], KernelPlan] = {}
    for code in translate(request).codes:
        definition = code.definition
        plans = {each.program.machine.target.name: Plan.of(each) for each in code.derivations}
        identity = fingerprint(definition), definition.dtype.name
        kernels.setdefault(identity, KernelPlan.of_definition(definition, plans))
    return PlanFile("plan.json", options, request.dtype, tuple(kernels.values()))


def replayed(request: Request, plan: PlanFile, stem: str) -> tuple[Translation, KeptCode]:
    """The C comes from the plan's text, as it does for `compile --plan`, so the two cannot differ."""
    text = plan_text(replace(plan, name=stem + PLAN_SUFFIX))
    translation = translate(parse_plan(text).applied_to(request))
    return translation, KeptCode(text, translation.source, translation.header)


class KeptFolder:
    """The folder that --keep names. No file in it is ever replaced."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def make(self) -> None:
        if os.path.lexists(self._path) and not self._path.is_dir():
            raise Error(f"cannot keep files in {self._path}: it is not a folder")
        try:
            self._path.mkdir(parents=True, exist_ok=True)
        except OSError as problem:
            raise Error(f"cannot make the folder {self._path}: {problem.strerror}") from None

    def store(self, stem: str, code: KeptCode) -> Row:
        """Writes the three files, and returns the cells that name them.

        If a file with other contents has one of the names, the stem gains -2, -3 and so on.
        """
        for number in count(1):
            own = stem if number == 1 else f"{stem}-{number}"
            # The plan records its name, and the C quotes it.
            texts = [text.replace(stem + PLAN_SUFFIX, own + PLAN_SUFFIX).encode() for text in code]
            files = dict(zip(self._paths(own), texts, strict=True))
            missing = {path: data for path, data in files.items() if not os.path.lexists(path)}
            if all(path in missing or _holds(path, data) for path, data in files.items()):
                break
        if missing:
            write_together(list(missing.items()))
        return _cells(list(files))

    def check_writable(self) -> None:
        check_writable(self._path / digest(b""))

    def cells_of(self, row: Row) -> Row | None:
        """The cells that name the files of an earlier run's row. None unless this folder has them all."""
        if (plan := _plan_named(row)) is None:
            return None
        paths = self._paths(plan.name.removesuffix(PLAN_SUFFIX))
        return _cells(paths) if all(map(os.path.isfile, paths)) else None

    def plan_of(self, row: Row) -> Path | None:
        """The plan that a row names, if it is still here or in the folder of an earlier run."""
        if (plan := _plan_named(row)) is None:
            return None
        return next(filter(os.path.isfile, [self._path / plan.name, plan]), None)

    def _paths(self, stem: str) -> list[Path]:
        return [self._path / (stem + suffix) for suffix in _SUFFIXES]


def _plan_named(row: Row) -> Path | None:
    cell = row.get(KEPT_COLUMNS[0])
    return Path(unguarded(cell)) if cell else None


def _cells(paths: Sequence[Path]) -> Row:
    return dict(zip(KEPT_COLUMNS, map(str, paths), strict=True))


def _holds(path: Path, data: bytes) -> bool:
    try:
        return path.is_file() and path.read_bytes() == data
    except OSError:
        return False

"""The plans of a file's kernels, with the formulas and options that they were made for."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from pathlib import Path

from tpcc.backends.isa.targets import resolve_target
from tpcc.errors import Error
from tpcc.formula.inspection import walk
from tpcc.formula.printing import abbreviated, to_text
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.dtypes import parse_dtype
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.machine.target import Target
from tpcc.plan.derivation import Derivation
from tpcc.plan.plan import Plan
from tpcc.plan.replay import replayed

_NUMBER = re.compile(r"\d+(?:/[1-9]\d*|(?:\.\d+)?(?:e-?\d{1,3})?)")


def fingerprint(definition: KernelDefinition) -> str:
    """Identifies the matrix as it is written, whatever the kernel's name and the layout of the text."""
    params = [f"{param.kind} {param.name}{list(param.shape)}" for param in definition.params]
    params += [f"stream {definition.stream.takes} {definition.stream.gives}"] if definition.stream else []
    return hashlib.sha256("\n".join([*params, to_text(definition.formula)]).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class KernelPlan:
    formula: str
    """Abbreviated, for a reader."""
    fingerprint: str
    dtype: str
    targets: Mapping[str, Plan]
    """One plan, or one for each member of `portable`."""


@dataclass(frozen=True)
class PlanFile:
    name: str
    """The name that the file was written under. The C's header quotes it, so renaming changes no byte."""
    options: Options
    dtype: str | None
    """None where each kernel has its default."""
    kernels: tuple[KernelPlan, ...]
    path: Path | None = None

    def applied_to(self, request: Request, stated: Collection[str] = ()) -> Request:
        """The request with this plan's options. Those that are `stated`, or not the default, must agree."""
        for name in (field.name for field in fields(Options) if field.name != "batch"):
            asked, planned = getattr(request.options, name), getattr(self.options, name)
            if name in stated or asked != getattr(Options(), name):
                _require_same(name, resolve_target(asked) if name == "target" else asked, planned)
        if request.dtype is not None and all(
            kernel.dtype != parse_dtype(request.dtype).name for kernel in self.kernels
        ):
            _require_same("dtype", request.dtype, self.kernels[0].dtype)
        # A plan is for one vector, so it also serves a batch.
        options = replace(self.options, batch=self.options.batch or request.options.batch)
        return replace(request, options=options, dtype=self.dtype or request.dtype, plan=self)

    def derivation(self, definition: KernelDefinition, target: Target, options: Options) -> Derivation:
        wanted = fingerprint(definition)
        same_matrix = [kernel for kernel in self.kernels if kernel.fingerprint == wanted]
        spelling = None
        if not same_matrix and any(term.is_rounded for term in walk(definition.formula)):
            # The plan may be from a release whose inverses had the last bits of the machine's long double.
            spelling, shown = _without_lists, abbreviated(definition.formula)
            same_matrix = [k for k in self.kernels if _agree_in_digits(k.formula, shown)]
        if not same_matrix:
            known = "; ".join(kernel.formula for kernel in self.kernels[:4])
            raise Error(
                f"the plan was made for another formula than {abbreviated(definition.formula)}",
                definition.place,
                f"it is for {known!r}; give the same text, data and -D values, or tune again",
            )
        kernel = next((k for k in same_matrix if k.dtype == definition.dtype.name), same_matrix[0])
        _require_same("dtype", definition.dtype.name, kernel.dtype)
        if target.name not in kernel.targets:
            raise Error(f"the plan has nothing for the target {target.name}", hint="tune again")
        return replayed(definition, target, options, kernel.targets[target.name], spelling)


def _agree_in_digits(stored: str, shown: str) -> bool:
    """1/2 and 0.5 are the same. The last number is left out, since the text may be cut inside it."""
    numbers = ([*map(Fraction, _NUMBER.findall(text))][:-1] for text in (stored, shown))
    is_near = (abs(a - b) <= abs(b) / 10**4 for a, b in zip(*numbers, strict=False))
    return _without_lists(stored) == _without_lists(shown) and all(is_near)


def _without_lists(name: str) -> str:
    """The name up to its first list, and the settings that end the name of a site."""
    return re.sub(r"(?<=\()\[.*?( \[\d+x\d+, [^]]*\])?$", r"\1", name)


def _require_same(option: str, asked: object, planned: object) -> None:
    if asked != planned:
        made = f"without {option}" if planned is None or planned is False else f"with {option} {planned}"
        raise Error(
            f"the plan was made {made}, which conflicts with {option} {asked}",
            hint="leave the option out, as the plan supplies it, or tune again",
        )

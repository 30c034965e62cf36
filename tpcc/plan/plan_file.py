"""The plans of a file's kernels, with the formulas and options that they were made for."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from pathlib import Path

from tpcc.backends.isa.targets import resolve_cpu, resolve_target
from tpcc.errors import Error
from tpcc.formula.digest import digest
from tpcc.formula.inspection import walk
from tpcc.formula.printing import abbreviated
from tpcc.formula.vectors import Param
from tpcc.kernel.definition import KernelDefinition, StreamCounts
from tpcc.kernel.dtypes import parse_dtype
from tpcc.kernel.options import Options
from tpcc.kernel.range_text import family_text
from tpcc.kernel.request import Request
from tpcc.machine.profiles import profile_of
from tpcc.machine.target import Target
from tpcc.plan import format1
from tpcc.plan.by_site import SitePlan
from tpcc.plan.derivation import Derivation
from tpcc.plan.plan import Plan
from tpcc.plan.replay import replayed

_LEAVE_OUT = "leave the option out, as the plan supplies it, or tune again"
_LONGEST_NAME = 100
_MOST_FORMULAS_IN_HINT = 4
_AGREEING_DIGITS = 4
# A fraction or a decimal, such as 1/3, 0.25 or 1.5e-7.
_NUMBER = re.compile(r"\d+(?:/[1-9]\d*|(?:\.\d+)?(?:e-?\d{1,3})?)")


def fingerprint(definition: KernelDefinition) -> str:
    """Identifies the matrix as it is written, whatever the kernel's name and the layout of the text."""
    if definition.any_size:  # One plan serves all the members, since they share their C.
        return digest((family_text(definition.any_size),))
    return digest((definition.formula, definition.params, definition.stream))


def _short_text(definition: KernelDefinition) -> str:
    return family_text(definition.any_size) if definition.any_size else abbreviated(definition.formula)


@dataclass(frozen=True)
class KernelPlan:
    formula: str
    """Abbreviated, for a reader."""
    fingerprint: str
    dtype: str
    targets: Mapping[str, Plan | SitePlan]
    """The plan for each target. Only `portable` has several. In format 1, each is a `SitePlan`."""
    params: tuple[str, ...] | None = ()
    """The params' declarations, or None in format 1. Errors use these and `stream` to explain a mismatch."""
    stream: StreamCounts | None = None

    @staticmethod
    def of_definition(definition: KernelDefinition, targets: Mapping[str, Plan]) -> KernelPlan:
        identity = _short_text(definition), fingerprint(definition), definition.dtype.name
        return KernelPlan(*identity, targets, _declarations(definition), definition.stream)


@dataclass(frozen=True)
class PlanFile:
    name: str
    """The file's name when it was written, which the C's header quotes. A renamed file gives the same C."""
    options: Options
    dtype: str | None
    """None where each kernel has its default."""
    kernels: tuple[KernelPlan, ...]
    path: Path | None = None
    is_format_1: bool = False

    @property
    def has_dense_inverses(self) -> bool:
        """In format 1, `inverse` of `DHT` and its like was a dense matrix. A replay must build the same."""
        return self.is_format_1

    def applied_to(self, request: Request, stated: Collection[str] = ()) -> Request:
        """The request with this plan's options.

        An option must agree with the plan if it is not the default, or if it is in `stated`: the names of
        the options that the user wrote out.
        """
        # The options `batch`, `push` and `cpu` have rules of their own below.
        for name in (field.name for field in fields(Options) if field.name not in ("batch", "push", "cpu")):
            asked, planned = getattr(request.options, name), getattr(self.options, name)
            if name in stated or asked != getattr(Options(), name):
                _require_same(name, resolve_target(asked) if name == "target" else asked, planned)
        planned_dtypes = {kernel.dtype for kernel in self.kernels}
        if request.dtype is not None and parse_dtype(request.dtype).name not in planned_dtypes:
            _require_same("dtype", request.dtype, self.kernels[0].dtype)  # They differ, so this raises.
        # The request may ask for a batch that the plan lacks. The planner then chooses the batch's tiles.
        options = replace(self.options, batch=self.options.batch or request.options.batch)
        # It may also add `push`, which changes no decision.
        options = replace(options, push=options.push or request.options.push)
        if request.options.cpu is not None:
            _require_same_cpu(request.options, self.options)
            # Keep the request's own profile, so that its file still counts as an input.
            options = replace(options, cpu=request.options.cpu)
        return replace(request, options=options, dtype=self.dtype or request.dtype, plan=self)

    def is_for(self, definition: KernelDefinition) -> bool:
        return fingerprint(definition) in {kernel.fingerprint for kernel in self.kernels}

    def derivation(self, definition: KernelDefinition, target: Target, options: Options) -> Derivation:
        identify = format1.fingerprint if self.is_format_1 else fingerprint
        # Format 1 is older than families over a range, so none of its plans may pass for that of a member.
        wanted = fingerprint(definition) if definition.any_size else identify(definition)
        same_matrix = [kernel for kernel in self.kernels if kernel.fingerprint == wanted]
        may_differ_in_rounding = not same_matrix and any(term.is_rounded for term in walk(definition.formula))
        if may_differ_in_rounding:
            # The formula holds an inverse that was computed in floating point. Its last bits may differ
            # between releases, and then so does the fingerprint.
            same_matrix = [
                kernel for kernel in self.kernels if _differs_only_in_last_bits(kernel, definition)
            ]
        if not same_matrix:
            raise _mismatch(definition, self.kernels, identify)
        # If none has this dtype, the first one serves to word the error.
        kernel = next((k for k in same_matrix if k.dtype == definition.dtype.name), same_matrix[0])
        _require_same("dtype", definition.dtype.name, kernel.dtype)
        if target.name not in kernel.targets:
            raise Error(f"the plan has nothing for the target {target.name}", hint="tune again")
        plan = kernel.targets[target.name]
        if not isinstance(plan, SitePlan):
            return replayed(definition, target, options, plan)
        if may_differ_in_rounding:
            # Format 1 names its decisions by printed formulas, whose lists hold the rounded numbers.
            return format1.replayed(definition, target, options, plan, spelling=_without_lists)
        return format1.replayed(definition, target, options, plan)


def _declarations(definition: KernelDefinition) -> tuple[str, ...]:
    def declaration(param: Param) -> str:
        kind = "" if param.kind == "plain" else f"{param.kind} "
        return f"{kind}{param.name[:_LONGEST_NAME]}{list(param.shape) or ''}"

    return tuple(map(declaration, definition.params))


def _mismatch(
    definition: KernelDefinition, kernels: Sequence[KernelPlan], identify: Callable[[KernelDefinition], str]
) -> Error:
    """The error for a kernel that no plan fits. It names the difference, which a short formula may hide."""
    shown, place, params = _short_text(definition), definition.place, _declarations(definition)
    advice = "give the same text, data and -D values, or tune again"
    alike = [kernel for kernel in kernels if kernel.formula == shown]
    if not alike:
        known = "; ".join(kernel.formula for kernel in kernels[:_MOST_FORMULAS_IN_HINT])
        cause = f"the plan was made for another formula than {shown}"
        return Error(cause, place, f"it is for {known!r}; {advice}")
    for kernel in alike:
        differs_only_in_stream = identify(replace(definition, stream=kernel.stream)) == kernel.fingerprint
        if differs_only_in_stream:
            cause = f"the plan for {shown} was made for {_call_text(kernel.stream)}"
            return Error(f"{cause}, and this is {_call_text(definition.stream)}", place, advice)
    recorded = [kernel.params for kernel in alike if kernel.params is not None]
    if recorded and params not in recorded:
        cause = f"the plan for {shown} was made for {_params_text(recorded[0])}"
        return Error(f"{cause}, and this has {_params_text(params)}", place, advice)
    difference = "numbers or factors that this short form leaves out"
    if not recorded:  # Format 1 records neither the params nor a stream's counts.
        difference = f"a stream's counts, in the params, or in {difference}"
    cause = f"the plan was made for another formula, which also reads {shown}"
    return Error(f"{cause}; they differ in {difference}", place, advice)


def _params_text(declarations: Sequence[str]) -> str:
    return "; ".join(f"param {each}" for each in declarations) or "no params"


def _call_text(stream: StreamCounts | None) -> str:
    if stream is None:
        return "a kernel that is not a stream"
    return f"a stream that takes {stream.takes} and gives {stream.gives}"


def _differs_only_in_last_bits(kernel: KernelPlan, definition: KernelDefinition) -> bool:
    """Whether the formulas differ only by rounding. The plan holds just a short form to compare with."""
    is_format_1 = kernel.params is None  # It records neither the params nor a stream's counts.
    if not is_format_1 and (kernel.params, kernel.stream) != (_declarations(definition), definition.stream):
        return False
    return _agree_in_digits(kernel.formula, abbreviated(definition.formula))


def _agree_in_digits(stored: str, shown: str) -> bool:
    """Compares the numbers in two texts by value, so 1/2 equals 0.5.

    The last number is skipped, since an abbreviated text may end in the middle of it.
    """
    if _without_lists(stored) != _without_lists(shown):
        return False
    pairs = zip(_numbers(stored)[:-1], _numbers(shown)[:-1], strict=False)
    return all(abs(a - b) <= abs(b) / 10**_AGREEING_DIGITS for a, b in pairs)


def _numbers(text: str) -> list[Fraction]:
    return [Fraction(number) for number in _NUMBER.findall(text)]


def _without_lists(name: str) -> str:
    """A printed formula up to its first list. If a site's settings follow the formula, they are kept.

    "Diag([1, 2]) [2x2, real]" becomes "Diag( [2x2, real]".
    """
    from_first_list = r"(?<=\()\[.*?"  # A list starts at a [ just after a (.
    settings = r" \[\d+x\d+, [^]]*\]"
    return re.sub(f"{from_first_list}({settings})?$", r"\1", name)


def _require_same_cpu(asked: Options, planned: Options) -> None:
    """The profiles are compared by their contents, wherever they come from."""
    wanted, recorded = (profile_of(resolve_cpu(options)) for options in (asked, planned))
    if wanted != recorded:
        other = "a changed profile of that name" if wanted.name == recorded.name else f"cpu {wanted.name}"
        raise Error(
            f"the plan was made with cpu {recorded.name}, which conflicts with {other}", hint=_LEAVE_OUT
        )


def _require_same(option: str, asked: object, planned: object) -> None:
    if asked != planned:
        made = f"without {option}" if planned is None or planned is False else f"with {option} {planned}"
        raise Error(f"the plan was made {made}, which conflicts with {option} {asked}", hint=_LEAVE_OUT)

"""The whole compiler, from a request to C.

    text → formula → rules → passes → loops → entry points → C
           syntax    rules   lower.stages     entry          backends.c

The planner decides which rule applies where, or else a plan file does.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import field, replace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from tpcc import limits
from tpcc.backends.c.frame import frame
from tpcc.backends.c.kernel import KernelCode, print_kernel
from tpcc.backends.c.statics import Statics
from tpcc.backends.isa.targets import resolve_options, target_named
from tpcc.entry.interface import public_functions
from tpcc.entry.kernel import LoweredKernel, with_entries
from tpcc.errors import Error, choose_from
from tpcc.garbage import collected_seldom
from tpcc.immutable import value_class
from tpcc.ir.batches import Batch
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.names import (
    check_public_names,
    check_static_names,
    is_identifier,
    is_reserved,
    name_warnings,
)
from tpcc.kernel.options import CpuFile, Options
from tpcc.kernel.request import Request
from tpcc.kernel.signature import Signature
from tpcc.lower.precision import expected_error
from tpcc.lower.stages import expand
from tpcc.plan.derivation import Derivation, Derive
from tpcc.plan.option_checks import check_interface, check_options, check_pins, check_push
from tpcc.plan.planner import Planner
from tpcc.plan.tiles import Tiler
from tpcc.plan.together import Job, planned_together
from tpcc.rules.pins import check_algorithm, check_rule_names
from tpcc.syntax.script import ScriptResult, default_name, read_script
from tpcc.syntax.source import Source

if TYPE_CHECKING:
    from tpcc.syntax.range_family import RangeFamily


@value_class
class Translation:
    codes: tuple[KernelCode, ...]
    source: str
    header: str
    inputs: tuple[Path, ...] = ()
    """The .tp file, the data that it loads, the plan file and the CPU profile."""
    warnings: tuple[str, ...] = ()
    """The text of each warning that translating has issued."""
    ranges: Mapping[str, RangeFamily] = field(default_factory=dict, compare=False)
    """As `whole_ranges` gives them."""

    @property
    def signatures(self) -> tuple[Signature, ...]:
        return tuple(code.signature for code in self.codes)


Progress = Callable[[int, int], object]
"""Called as progress(done, total). Each kernel counts once for each of its targets."""


@collected_seldom()
def translate(
    request: Request,
    *,
    single: bool = False,
    no_list: bool = False,
    derived: Derive | None = None,
    progress: Progress | None = None,
) -> Translation:
    """With `single`, the request must come down to one kernel or one family.
    With `no_list` too, that may be no family over a list, whose members would take long to generate.

    The rules are chosen by the first of these that exists: the request's plan, `derived`, the planner.
    """
    options, plan = request.options, request.plan
    check_options(options)
    script = read(request)
    kernels = chosen_kernels(request, script)
    if not kernels:
        raise Error("the input has no kernel", hint="write a formula, such as: kernel fft = F(1024)")
    check_push(script.kernels, options)
    names = dict.fromkeys(kernel.name for kernel in kernels)
    if single and len(names) > 1:
        listed = ", ".join(name.removeprefix(request.prefix) for name in names)
        raise Error(
            f"the input has {len(names)} kernels: {listed}",
            hint='pick one with --kernel NAME, or with kernel="NAME" in Python',
        )
    ranges = whole_ranges(request, script)
    if no_list and len(kernels) > 1 and kernels[0].name not in ranges:
        hint = f"pick a member, as in --kernel '{kernels[0].label}'"
        raise Error(f"{kernels[0].name} is a family", hint=hint)
    options = resolve_options(options)
    command = replace(request, options=options).command(options.target)
    translation = translate_definitions(
        kernels, options, command, plan.derivation if plan else derived, progress
    )
    inputs = _files_read(request, script)
    warned = script.warnings + translation.warnings
    return replace(translation, inputs=inputs, warnings=warned, ranges=ranges)


def _files_read(request: Request, script: ScriptResult) -> tuple[Path, ...]:
    plan, cpu = request.plan, request.options.cpu
    origins = [request.origin, *script.loaded]
    plan_path = plan.path if plan else None
    cpu_path = cpu.path if isinstance(cpu, CpuFile) else None
    return tuple(each for each in (*origins, plan_path, cpu_path) if isinstance(each, Path))


def translate_definitions(
    kernels: Sequence[KernelDefinition],
    options: Options,
    command: str,
    derived: Derive | None = None,
    progress: Progress | None = None,
) -> Translation:
    """As `translate`, for kernels whose text has been read. The header quotes `command`."""
    codes = generate(kernels, options, derived, progress)
    check_pins(kernels, [code.derivation for code in codes], options)
    translation = framed(codes, command)
    errors = [_worst_expected_error(code) for code in codes]
    return replace(translation, warnings=warn_of_names(kernels) + warn_of_ranges(kernels, options, errors))


def _worst_expected_error(code: KernelCode) -> float:
    """The rounding error in fixed point, on the worst of the kernel's targets."""
    return max(expected_error(derivation.program) for derivation in code.derivations)


def warn_of_names(definitions: Sequence[KernelDefinition]) -> tuple[str, ...]:
    found = name_warnings(definitions)
    for text in found:
        warnings.warn(text, stacklevel=1)
    return found


def warn_of_ranges(
    definitions: Sequence[KernelDefinition], options: Options, errors: Sequence[float] = ()
) -> tuple[str, ...]:
    """Warns where fixed point may saturate or be imprecise. `errors` has each kernel's expected error."""
    if not any(definition.dtype.arithmetic.follows_ranges for definition in definitions):
        return ()
    from tpcc.plan.saturation import precision_warnings, saturation_warnings

    found = (*saturation_warnings(definitions, options), *precision_warnings(definitions, errors))
    for text in found:
        warnings.warn(text, stacklevel=1)
    return found


def generate(
    definitions: Sequence[KernelDefinition],
    options: Options,
    derived: Derive | None = None,
    progress: Progress | None = None,
) -> list[KernelCode]:
    """A family's members must be neighbours in `definitions`, since they share their public functions."""
    kernels = lower(definitions, options, derived, progress)
    codes = []
    of_ranges = _printed_ranges([kernel for kernel in kernels if kernel.signature.any_size])
    shared: dict[object, Statics] = {}
    for name, group in groupby(kernels, key=lambda kernel: kernel.signature.name):
        if name in of_ranges:
            codes += of_ranges[name]
            continue
        members = list(group)
        first = members[0]
        statics = Statics(f"{name}_tp", len(first.derivations) > 1, options.has_short_floats)
        is_family = first.signature.member is not None
        if is_family or options.optimize == "size":
            # The families of a file that compute alike share their static functions and tables.
            # For small code, all its kernels do.
            dtype = first.definition.dtype
            statics = shared.setdefault((dtype.scalar, dtype.arithmetic), statics)
        codes += print_kernel(members, public_functions(members), statics)
    return codes


def _printed_ranges(members: Sequence[LoweredKernel]) -> dict[str, list[KernelCode]]:
    if not members:
        return {}
    from tpcc.backends.c.any_size.family import print_ranges

    return print_ranges(members)


def lower(
    definitions: Sequence[KernelDefinition],
    options: Options,
    derived: Derive | None,
    progress: Progress | None,
) -> list[LoweredKernel]:
    check_interface(definitions, options)
    options = resolve_options(options)
    chosen = target_named(options.target)
    targets = chosen.members or (chosen,)  # `portable` stands for several.
    jobs = [Job(definition, target) for definition in definitions for target in targets]
    done = {}
    with closing(_derivations(jobs, options, derived)) as derivations:
        for number, derivation in derivations:
            done[number] = derivation.mapped(expand)
            if progress:
                progress(len(done), len(jobs))
    kernels = []
    for index, definition in enumerate(definitions):
        first_job = index * len(targets)
        own = [done[first_job + i] for i in range(len(targets))]
        kernels.append(with_entries(definition, options, own))
    return kernels


def _derivations(
    jobs: Sequence[Job], options: Options, derived: Derive | None
) -> Generator[tuple[int, Derivation]]:
    """Each job's number with its derivation, not always in the jobs' order."""
    if derived is None:
        yield from planned_together(jobs, options)
        return
    for number, job in enumerate(jobs):
        derivation = derived(*job, options)
        # A plan that was made without a batch has no tiles, so the planner adds them.
        if options.batch and not derivation.routine.find(Batch):
            derivation = Tiler(derivation, job.definition, options).default_batch(Planner().decide)
        yield number, derivation


def framed(codes: Sequence[KernelCode], command: str) -> Translation:
    """Puts the kernels into one source file and one header, unless their C names clash."""
    c_names = []
    for code in codes:
        public = [function.name for function in code.functions.values()]
        c_names.append(
            (code.definition, [*code.static_names, *public, *code.signature.scalars_macros.values()])
        )
    check_static_names(c_names)
    return Translation(tuple(codes), *frame(codes, command))


def read(request: Request) -> ScriptResult:
    """Evaluates the text and checks its asserts."""
    origin, name = request.origin, request.name
    source = Source.of_origin(origin)
    if isinstance(origin, Path) and name is None:
        name = _unreserved_name(origin.stem, default_name(source), request.prefix)
    dense_inverses = request.plan is not None and request.plan.has_dense_inverses
    with limits.shared_among(request.options.ranks or 1):
        script = read_script(
            source, defines=request.defines, name=name, dtype=request.dtype, dense_inverses=dense_inverses
        )
    if script.book:
        check_rule_names(script.book)
    check_algorithm(request.options.algorithm, script.rule_names)
    return script


def _unreserved_name(stem: str, cleaned: str, prefix: str) -> str:
    """The kernel's name, from its file's name. A reserved name gets `kernel_` in front, as for sin.tp.

    That is no error, since the user did not declare the name. `stem` is the file's stem as it is. `cleaned`
    is the stem as a C name, with one _ for each run of punctuation and none at the ends.
    """
    # Where it can, a reserved stem stays uncleaned: omp_a__b.tp gives kernel_omp_a__b, not kernel_omp_a_b.
    if not stem.startswith("_") and is_identifier(f"kernel_{stem}") and is_reserved(prefix + stem):
        return f"kernel_{stem}"
    return f"kernel_{cleaned}" if is_reserved(prefix + cleaned) else cleaned


def chosen_kernels(request: Request, script: ScriptResult) -> list[KernelDefinition]:
    """The kernels that the request asks for, under their C names."""
    kernels = [replace(kernel, name=request.prefix + kernel.name) for kernel in script.kernels]
    if request.kernel is not None and kernels:
        # The user may give the name with or without the prefix.
        kernels = _named(kernels, request.prefix + request.kernel) or _named(kernels, request.kernel)
        kernels = kernels or _member_of_range(request, script)
        if not kernels:
            names = [name for kernel in script.kernels for name in (kernel.name, kernel.label)]
            names = list(dict.fromkeys(names))
            raise Error(f"there is no kernel named {request.kernel}", hint=choose_from(request.kernel, names))
    check_public_names(kernels)
    if request.options.optimize == "size" and script.transforms:
        from tpcc.plan.long_lists import planned_at_run_time

        return planned_at_run_time(kernels, script.transforms, request)
    return kernels


def whole_ranges(request: Request, script: ScriptResult) -> dict[str, RangeFamily]:
    """The families over a range, by their C names. None of them counts if --kernel names a member."""
    if (request.kernel or "").endswith("]"):
        return {}
    return {request.prefix + name: family for name, family in script.ranges.items()}


def _member_of_range(request: Request, script: ScriptResult) -> list[KernelDefinition]:
    """The member that --kernel names as fft[1000], if fft is a family over a range."""
    if not (found := re.fullmatch(r"(.+)\[(-?[0-9]{1,20})\]", request.kernel or "")):
        return []
    family = script.ranges.get(found[1]) or script.ranges.get(found[1].removeprefix(request.prefix))
    if family is None:
        return []
    member = family.member(int(found[2]))
    return [replace(member, name=request.prefix + member.name)]


def _named(kernels: Sequence[KernelDefinition], name: str) -> list[KernelDefinition]:
    """A kernel, a whole family, or one member."""
    return [kernel for kernel in kernels if name in (kernel.name, kernel.label)]

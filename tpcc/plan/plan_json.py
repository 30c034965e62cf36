"""Plan files as JSON. The reader trusts nothing: every value is checked for its type and its bounds."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from tpcc import limits
from tpcc.backends.isa.targets import TARGETS, resolve_target
from tpcc.errors import Error
from tpcc.json_values import fields_of, one_of, typed, within, without_repeats
from tpcc.kernel.definition import StreamCounts
from tpcc.kernel.dtypes import parse_dtype
from tpcc.kernel.options import OPTIMIZE_CHOICES, SAMPLE_NAMES, CpuFile, Options
from tpcc.machine.profile_json import parse_profile, profile_text
from tpcc.machine.profiles import shipped_names
from tpcc.plan.by_site import SitePlan
from tpcc.plan.decisions_json import plan_document, read_plan_document, read_site_plan
from tpcc.plan.plan import Plan
from tpcc.plan.plan_file import KernelPlan, PlanFile
from tpcc.plan.replay import RETUNE
from tpcc.rules.pins import check_algorithm
from tpcc.version import VERSION

FORMAT = 2
_LARGEST_FILE = 1 << 24
_LARGEST_COUNT = 2**64
_LARGEST_C_INT = 2**31 - 1
_KERNEL_FIELDS = ("formula", "fingerprint", "dtype", "plans")


def plan_text(plan_file: PlanFile) -> str:
    document = {
        "format": FORMAT,
        "tpcc": VERSION,
        "name": plan_file.name,
        "target": plan_file.options.target,
        "dtype": parse_dtype(plan_file.dtype).name if plan_file.dtype else None,
        "options": {name: value for name, value in plan_file.options.stored().items() if name != "target"},
        "kernels": [_kernel_document(kernel) for kernel in plan_file.kernels],
    }
    return _laid_out(document) + "\n"


def _laid_out(value: object, indent: str = "") -> str:
    """The value as indented JSON, except that a rule and its choice stay together on one line."""
    inner = f"{indent}  "
    if isinstance(value, list):
        items = [inner + _laid_out(item, inner) for item in value]
        return "[\n" + ",\n".join(items) + f"\n{indent}]"
    if not isinstance(value, dict) or not value:
        return _on_one_line(value)
    is_tree_node = "rule" in value
    if is_tree_node:
        decision = _on_one_line({key: item for key, item in value.items() if key != "children"})
        if "children" not in value:
            return decision
        # The children open on their parent's line: {"rule": "four-step", "children": {
        children = _laid_out(value["children"], indent)
        return decision.removesuffix("}") + f', "children": {children}' + "}"
    entries = [f"{inner}{_on_one_line(key)}: {_laid_out(item, inner)}" for key, item in value.items()]
    return "{\n" + ",\n".join(entries) + f"\n{indent}}}"


def _on_one_line(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _kernel_document(kernel: KernelPlan) -> dict[str, object]:
    document: dict[str, object] = {"formula": kernel.formula}
    if kernel.params:
        document["params"] = kernel.params
    if kernel.stream:
        document["stream"] = kernel.stream._asdict()
    plans = {}
    for target, plan in kernel.targets.items():
        assert isinstance(plan, Plan)  # Plans of format 1 are only read, and never written.
        plans[target] = plan_document(plan)
    return document | {"fingerprint": kernel.fingerprint, "dtype": kernel.dtype, "plans": plans}


def read_plan(path: Path) -> PlanFile:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except (OSError, ValueError) as problem:  # A name with a NUL gives the ValueError.
        raise Error(f"cannot read the plan {path}: {getattr(problem, 'strerror', problem)}") from None
    return replace(parse_plan(data, f"the plan {path}"), path=path)


def parse_plan(data: str | bytes, title: str = "the plan") -> PlanFile:
    try:
        if len(data) > _LARGEST_FILE:
            raise Error(f"it is longer than {_LARGEST_FILE:,} bytes")
        document = typed(json.loads(data, object_pairs_hook=without_repeats), dict, "it")
        version = typed(document.get("format"), int, "its format")
        if 1 <= version <= FORMAT:
            return _plan_file(document, is_format_1=version == 1)
    except (ValueError, RecursionError) as problem:
        raise Error(f"{title} is damaged: it is not JSON ({problem})", hint=RETUNE) from None
    except Error as problem:
        raise Error(f"{title} is damaged: {problem.cause}", hint=RETUNE) from None
    cause = f"{title} has the format {version}, and this release reads formats 1 to {FORMAT}"
    raise Error(cause, hint=f"use the release that wrote it, or {RETUNE}")


def _plan_file(document: dict[str, Any], is_format_1: bool) -> PlanFile:
    fields_of(document, "it", ["format", "tpcc", "name", "target", "dtype", "options", "kernels"])
    typed(document["tpcc"], str, "the release")
    name = typed(document["name"], str, "the name")
    if not name or "/" in name:
        raise Error("the name must be that of a file")
    options = _options(document["options"], _target(document["target"]))
    read_kernel = _kernel_of_format_1 if is_format_1 else _kernel
    kernels = tuple(map(read_kernel, typed(document["kernels"], list, "kernels")))
    if not kernels:
        raise Error("it has no kernel")
    dtype = None if document["dtype"] is None else _dtype(document["dtype"])
    return PlanFile(name, options, dtype, kernels, is_format_1=is_format_1)


def _target(value: object) -> str:
    name = typed(value, str, "the target")
    if resolve_target(name) != name:
        raise Error(f"the target {name!r} must be written {resolve_target(name)!r}")
    return name


def _dtype(value: object) -> str:
    return parse_dtype(typed(value, str, "the dtype")).name


def _options(value: object, target: str) -> Options:
    names = [field.name for field in fields(Options) if field.name != "target"]
    options = Options(target, **fields_of(value, "options", optional=names))
    if options.algorithm is not None:
        check_algorithm(typed(options.algorithm, str, "the algorithm"))
    if options.radix is not None:
        within(options.radix, 2, _LARGEST_C_INT, "the radix")
    within(options.threads, 1, _LARGEST_C_INT, "threads")
    if options.ranks is not None:
        within(options.ranks, 1, limits.RANKS, "ranks")
    typed(options.in_place, bool, "in_place")
    typed(options.batch, bool, "batch")
    typed(options.push, bool, "push")
    typed(options.as_written, bool, "as_written")
    for samples in (options.x_type, options.y_type):
        if samples is not None:
            one_of(samples, SAMPLE_NAMES, "the type of samples")
    one_of(options.optimize, OPTIMIZE_CHOICES, "the choice of what to optimize")
    one_of(options.tables, ["auto", "const"], "the choice of tables")
    one_of(options.layout, ["interleaved", "split"], "the layout")
    return replace(options, cpu=_cpu(options.cpu))


def _cpu(value: object) -> str | CpuFile | None:
    """A shipped profile's name, or a whole profile. Older plans have neither, and replay with `generic`."""
    if value is None:
        return None
    if isinstance(value, dict):
        return CpuFile(profile_text(parse_profile(json.dumps(value), "its CPU profile")))
    return one_of(value, shipped_names(), "the CPU")


def _kernel(value: object) -> KernelPlan:
    record = fields_of(value, "a kernel", _KERNEL_FIELDS, ["params", "stream"])
    params = typed(record.get("params", []), list, "params")
    return replace(
        _kernel_with(record, read_plan_document),
        params=tuple(typed(param, str, "a param") for param in params),
        stream=_stream(record["stream"]) if "stream" in record else None,
    )


def _kernel_of_format_1(value: object) -> KernelPlan:
    return replace(_kernel_with(fields_of(value, "a kernel", _KERNEL_FIELDS), read_site_plan), params=None)


def _kernel_with(record: dict[str, Any], read: Callable[[object], Plan | SitePlan]) -> KernelPlan:
    plans = fields_of(record["plans"], "plans", optional=TARGETS)
    return KernelPlan(
        typed(record["formula"], str, "a formula"),
        typed(record["fingerprint"], str, "a fingerprint"),
        _dtype(record["dtype"]),
        {target: read(plan) for target, plan in plans.items()},
    )


def _stream(value: object) -> StreamCounts:
    record = fields_of(value, "a stream", ["takes", "gives"])
    return StreamCounts(
        within(record["takes"], 1, _LARGEST_COUNT, "what a stream takes"),
        within(record["gives"], 1, _LARGEST_COUNT, "what a stream gives"),
    )

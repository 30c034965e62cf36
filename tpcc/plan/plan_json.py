"""Plan files as JSON. The reader trusts nothing: every value is checked for its type and its bounds."""

from __future__ import annotations

import json
import re
from collections.abc import Collection
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, TypeVar

from tpcc import limits
from tpcc.backends.isa.targets import TARGETS
from tpcc.errors import Error
from tpcc.kernel.definition import Stream
from tpcc.kernel.dtypes import parse_dtype
from tpcc.kernel.options import SAMPLE_NAMES, Options
from tpcc.machine.lowering import LOWERING_CHOICES, Lowering
from tpcc.plan.plan import Plan
from tpcc.plan.plan_file import KernelPlan, PlanFile
from tpcc.plan.replay import RETUNE
from tpcc.rules.registry import Choice, Decision, algorithms, rules_by_name
from tpcc.version import FIRST_VERSION, VERSION

FORMAT = 1
_LARGEST_FILE = 1 << 24
_LONGEST_CHOICE = 64
_LONGEST_TEXT = 400
# A choice may hold the modulus.
_LARGEST_NUMBER = 2**64
_KINDS = {dict: "an object", list: "a list", str: "text", int: "a whole number", bool: "true or false"}

Value = TypeVar("Value")


def plan_text(plan_file: PlanFile) -> str:
    document = {
        "format": FORMAT,
        "tpcc": VERSION,
        "name": plan_file.name,
        "target": plan_file.options.target,
        "dtype": plan_file.dtype and parse_dtype(plan_file.dtype).name,
        "options": {name: value for name, value in plan_file.options.stored().items() if name != "target"},
        "kernels": [_kernel_document(kernel) for kernel in plan_file.kernels],
    }
    text = json.dumps(document, indent=2, ensure_ascii=False)
    # One line for each decision. No JSON string holds a line break, so only the layout can match.
    return re.sub(r'\{\n *"rule"[^{}]*\}', lambda found: _on_one_line(found[0]), text) + "\n"


def _on_one_line(text: str) -> str:
    return json.dumps(json.loads(text), ensure_ascii=False)


def _kernel_document(kernel: KernelPlan) -> dict[str, object]:
    document: dict[str, object] = {"formula": kernel.formula}
    if kernel.params:
        document["params"] = kernel.params
    if kernel.stream:
        document["stream"] = kernel.stream._asdict()
    plans = {target: _plan_document(plan) for target, plan in kernel.targets.items()}
    return document | {"fingerprint": kernel.fingerprint, "dtype": kernel.dtype, "plans": plans}


def _plan_document(plan: Plan) -> dict[str, object]:
    decisions = {key: decision._asdict() for key, decision in plan.decisions.items()}
    return {"decisions": decisions, "lowering": asdict(plan.lowering)}


def read_plan(path: Path) -> PlanFile:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except (OSError, ValueError) as problem:
        raise Error(f"cannot read the plan {path}: {getattr(problem, 'strerror', problem)}") from None
    return replace(parse_plan(data, f"the plan {path}"), path=path)


def parse_plan(data: str | bytes, title: str = "the plan") -> PlanFile:
    try:
        if len(data) > _LARGEST_FILE:
            raise Error(f"it is longer than {_LARGEST_FILE:,} bytes")
        document = _typed(json.loads(data, object_pairs_hook=_without_repeats), dict, "it")
        version = _typed(document.get("format"), int, "its format")
        if version == FORMAT:
            return _plan_file(document)
    except (ValueError, RecursionError) as problem:
        raise Error(f"{title} is damaged: it is not JSON ({problem})", hint=RETUNE) from None
    except Error as problem:
        raise Error(f"{title} is damaged: {problem.cause}", hint=RETUNE) from None
    cause = f"{title} has the format {version}, and this release reads format {FORMAT}"
    raise Error(cause, hint=f"use the release that wrote it, or {RETUNE}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if _typed(key, str, "a key") in found:
            raise Error(f"{key!r} occurs twice")
        found[key] = value
    return found


def _typed(value: object, kind: type[Value], what: str) -> Value:
    # The exact type, since Python takes true for a whole number.
    if not isinstance(value, kind) or type(value) is not kind:
        raise Error(f"{what} must be {_KINDS[kind]}")
    if isinstance(value, str) and not (len(value) <= _LONGEST_TEXT and value.isprintable()):
        raise Error(f"{what} must be one short line")
    return value


def _record(
    value: object, what: str, required: Collection[str] = (), optional: Collection[str] = ()
) -> dict[str, Any]:
    record = _typed(value, dict, what)
    if unknown := [key for key in record if key not in required and key not in optional]:
        raise Error(f"{what} has the unknown field {unknown[0]!r}")
    if missing := [key for key in required if key not in record]:
        raise Error(f"{what} lacks the field {missing[0]!r}")
    return record


def _one_of(value: object, known: Collection[object], what: str) -> str:
    if (text := _typed(value, str, what)) not in known:
        raise Error(f"{what} {text!r} is unknown")
    return text


def _within(value: object, least: int, most: int, what: str) -> int:
    if not least <= (number := _typed(value, int, what)) <= most:
        raise Error(f"{what} must lie between {least} and {most}")
    return number


def _plan_file(document: dict[str, Any]) -> PlanFile:
    _record(document, "it", ["format", "tpcc", "name", "target", "dtype", "options", "kernels"])
    release = _typed(document["tpcc"], str, "the release")
    name = _typed(document["name"], str, "the name")
    if not name or "/" in name:
        raise Error("the name must be that of a file")
    options = _options(document["options"], _one_of(document["target"], TARGETS, "the target"))
    kernels = tuple(_kernel(kernel) for kernel in _typed(document["kernels"], list, "kernels"))
    if not kernels:
        raise Error("it has no kernel")
    if release == FIRST_VERSION:
        # It recorded neither params nor streams, so their absence says nothing.
        kernels = tuple(replace(kernel, params=None) for kernel in kernels)
    dtype = None if document["dtype"] is None else _dtype(document["dtype"])
    return PlanFile(name, options, dtype, kernels, has_dense_inverses=release == FIRST_VERSION)


def _dtype(value: object) -> str:
    return parse_dtype(_typed(value, str, "the dtype")).name


def _options(value: object, target: str) -> Options:
    names = [field.name for field in fields(Options) if field.name != "target"]
    options = Options(target, **_record(value, "options", optional=names))
    if options.algorithm is not None:
        _one_of(options.algorithm, [rule.name for rule in algorithms()], "the algorithm")
    if options.radix is not None:
        _within(options.radix, 2, 2**31 - 1, "the radix")
    _within(options.threads, 1, 2**31 - 1, "threads")
    if options.ranks is not None:
        _within(options.ranks, 1, limits.RANKS, "ranks")
    _typed(options.in_place, bool, "in_place")
    _typed(options.batch, bool, "batch")
    for samples in (options.x_type, options.y_type):
        if samples is not None:
            _one_of(samples, SAMPLE_NAMES, "the type of samples")
    _one_of(options.tables, ["auto", "const"], "the choice of tables")
    _one_of(options.layout, ["interleaved", "split"], "the layout")
    return options


def _kernel(value: object) -> KernelPlan:
    record = _record(value, "a kernel", ["formula", "fingerprint", "dtype", "plans"], ["params", "stream"])
    plans = _record(record["plans"], "plans", optional=TARGETS)
    return KernelPlan(
        _typed(record["formula"], str, "a formula"),
        _typed(record["fingerprint"], str, "a fingerprint"),
        _dtype(record["dtype"]),
        {target: _plan(plan) for target, plan in plans.items()},
        tuple(_typed(param, str, "a param") for param in _typed(record.get("params", []), list, "params")),
        _stream(record["stream"]) if "stream" in record else None,
    )


def _stream(value: object) -> Stream:
    record = _record(value, "a stream", Stream._fields)
    return Stream(
        *(_within(record[name], 1, _LARGEST_NUMBER, f"what a stream {name}") for name in Stream._fields)
    )


def _plan(value: object) -> Plan:
    record = _record(value, "a plan", ["decisions", "lowering"])
    decisions = {key: _decision(each) for key, each in _typed(record["decisions"], dict, "decisions").items()}
    return Plan(decisions, _lowering(record["lowering"]))


def _decision(value: object) -> Decision:
    record = _record(value, "a decision", ["rule", "choice"])
    if record["rule"] == "companion":
        return Decision("definition")
    return Decision(_one_of(record["rule"], rules_by_name(), "the rule"), _choice(record["choice"]))


def _choice(value: object) -> Choice:
    if value is None:
        return None
    if isinstance(value, str):
        return _typed(value, str, "a choice")
    if not isinstance(value, list):
        return _within(value, -_LARGEST_NUMBER, _LARGEST_NUMBER, "a choice")
    if len(value) > _LONGEST_CHOICE:
        raise Error(f"a choice lists more than {_LONGEST_CHOICE} numbers")
    return tuple(_within(item, -_LARGEST_NUMBER, _LARGEST_NUMBER, "each part of a choice") for item in value)


def _lowering(value: object) -> Lowering:
    defaults = asdict(Lowering())
    record = _record(value, "lowering", optional=defaults)
    for name, setting in record.items():
        known: list[Any] = [defaults[name], *LOWERING_CHOICES.get(name, ())]
        if all(type(choice) is int for choice in known):
            _within(setting, min(known), max(known), name)
        elif not any(type(setting) is type(choice) and setting == choice for choice in known):
            raise Error(f"{name} must be one of {', '.join(dict.fromkeys(map(json.dumps, known)))}")
    return Lowering(**record)

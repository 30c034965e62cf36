"""One kernel's plan for one target, as the objects of a JSON document."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any

from tpcc.errors import Error
from tpcc.ir.batches import ARRANGEMENTS, Arrangement
from tpcc.json_values import fields_of, one_of, typed, within
from tpcc.kernel.written_rules import LONGEST_CHOSEN_LIST, Bindings
from tpcc.machine.lowering import LOWERING_CHOICES, PASS_CHOICES, Lowering, PassSettings
from tpcc.plan import format1
from tpcc.plan.by_site import SitePlan
from tpcc.plan.plan import Plan, TilePlan
from tpcc.rules.choices import Value, from_named
from tpcc.rules.paths import CODELETS, Path
from tpcc.rules.registry import Decision, named_choice, rules_by_name

_OPTIONAL_FIELDS = ("codelets", "lowering", "passes")
_DECISION_FIELDS = ("choice", "written")
# The most vectors in one tile. It is below the size of `verify`'s batch of short vectors, so that the batch
# fills a whole tile and tests its code.
MOST_VECTORS = 256
# A choice may hold the modulus.
_LARGEST_NUMBER = 2**64
# A choice is quoted in a comment of the C, so it must hold nothing that could end the comment.
_WORD = re.compile(r"[a-z0-9-]+")


def plan_document(plan: Plan) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    codelets: dict[str, Any] = {}
    nodes: dict[Path, dict[str, Any]] = {}
    for path, decision in plan.decisions.items():
        parent, name = path[:-1], path[-1]
        if parent == (CODELETS,):
            siblings = codelets
        elif parent:
            siblings = nodes[parent].setdefault("children", {})
        else:
            siblings = tree
        nodes[path] = siblings[name] = _decision_document(decision)
    lowering = asdict(plan.lowering)
    if not plan.lowering.as_for_speed:
        del lowering["as_for_speed"]  # Earlier releases can then read the plan.
    document: dict[str, Any] = {"tree": tree, "codelets": codelets, "lowering": lowering}
    if plan.passes:
        document["passes"] = {name: dict(own) for name, own in plan.passes.items()}
    if plan.tiles is not None:
        document["tiles"] = {
            arrangement: {"vectors": tile.vectors, **plan_document(tile.plan)}
            for arrangement, tile in plan.tiles.items()
        }
    return document


def _decision_document(decision: Decision) -> dict[str, Any]:
    document: dict[str, Any] = {"rule": decision.rule}
    if isinstance(decision.choice, Bindings):
        document["written"] = True
    if choice := named_choice(decision):
        document["choice"] = choice
    return document


def read_plan_document(value: object) -> Plan:
    record = fields_of(value, "a plan", ["tree"], [*_OPTIONAL_FIELDS, "tiles"])
    plan = _plan(record)
    if "tiles" not in record:
        return plan
    stored = fields_of(record["tiles"], "tiles", optional=ARRANGEMENTS)
    return replace(plan, tiles={each: _tile(each, stored[each]) for each in ARRANGEMENTS if each in stored})


def _tile(arrangement: Arrangement, value: object) -> TilePlan:
    with _inside(f"the tile {arrangement!r}"):
        record = fields_of(value, "the plan", ["vectors", "tree"], _OPTIONAL_FIELDS)
        return TilePlan(within(record["vectors"], 2, MOST_VECTORS, "vectors"), _plan(record))


@contextmanager
def _inside(place: str) -> Iterator[None]:
    try:
        yield
    except Error as problem:
        raise Error(f"in {place}, {problem.cause}") from None


def _plan(record: dict[str, Any]) -> Plan:
    if CODELETS in typed(record["tree"], dict, "a tree"):
        raise Error("the codelets must stand beside the tree")
    decisions = _subtrees(record["tree"], ())
    for name, node in typed(record.get("codelets", {}), dict, "codelets").items():
        decisions[CODELETS, name] = _decision(fields_of(node, "a codelet", ["rule"], _DECISION_FIELDS))
    return Plan(decisions, _lowering(record.get("lowering", {})), _passes(record.get("passes", {})))


def _subtrees(value: object, parent: Path) -> dict[Path, Decision]:
    decisions = {}
    for name, node in typed(value, dict, "children").items():
        record = fields_of(node, f"the node {name}", ["rule"], [*_DECISION_FIELDS, "children"])
        path = (*parent, name)
        decisions[path] = _decision(record)
        decisions |= _subtrees(record.get("children", {}), path)
    return decisions


def _decision(record: dict[str, Any]) -> Decision:
    stored = typed(record.get("choice", {}), dict, "a choice")
    values = {name: _value(value) for name, value in stored.items()}
    if typed(record.get("written", False), bool, "written"):
        # A written rule comes from the .tp text, so its name is checked later, when the plan is replayed.
        return Decision(typed(record["rule"], str, "the rule"), Bindings(sorted(values.items())))
    rule = rules_by_name()[one_of(record["rule"], rules_by_name(), "the rule")]
    try:
        return Decision(rule.name, from_named(values, rule.naming))
    except Error as problem:
        raise Error(f"for {rule.name}, {problem.cause}") from None


def _value(value: object) -> Value:
    if isinstance(value, bool):
        return value
    if isinstance(value, str):
        short_line = typed(value, str, "a choice")
        if not _WORD.fullmatch(short_line):
            raise Error("a choice in words must be one word in lower case")
        return value
    if not isinstance(value, list):
        return _number(value)
    if len(value) > LONGEST_CHOSEN_LIST:
        raise Error(f"a choice lists more than {LONGEST_CHOSEN_LIST} numbers")
    return tuple(map(_number, value))


def _number(value: object) -> int:
    return within(value, -_LARGEST_NUMBER, _LARGEST_NUMBER, "a number in a choice")


def _lowering(value: object) -> Lowering:
    record = fields_of(value, "lowering", optional=asdict(Lowering()))
    _check_settings(record)
    return Lowering(**record)


def _passes(value: object) -> PassSettings:
    """The settings of each pass. Any name is accepted, since another release may fuse differently."""
    passes = typed(value, dict, "passes")
    for name, own in passes.items():
        with _inside(f"the pass {name!r}"):
            record = fields_of(own, "the entry", optional=LOWERING_CHOICES)
            if for_kernels := [setting for setting in record if setting not in PASS_CHOICES]:
                raise Error(f"{for_kernels[0]} cannot be set, as it holds for a whole kernel")
            _check_settings(record)
    return passes


def _check_settings(record: dict[str, Any]) -> None:
    """A number may lie anywhere between the values that the tuner tries. Anything else must be one of them.

    Types are compared too, since Python takes 1 for true.
    """
    for name, setting in record.items():
        known: list[Any] = [getattr(Lowering(), name), *LOWERING_CHOICES.get(name, ())]
        if isinstance(known[0], bool):  # The tuner never tries `as_for_speed`, but a plan may set it.
            known.append(not known[0])
        if all(type(choice) is int for choice in known):
            within(setting, min(known), max(known), name)
        elif not any(type(setting) is type(choice) and setting == choice for choice in known):
            spellings = dict.fromkeys(map(json.dumps, known))
            raise Error(f"{name} must be one of {', '.join(spellings)}")


def read_site_plan(value: object) -> SitePlan:
    """Reads a plan of format 1."""
    record = fields_of(value, "a plan", ["decisions", "lowering"])
    stored = typed(record["decisions"], dict, "decisions")
    decisions = {name: _decision_of_format_1(decision) for name, decision in stored.items()}
    return SitePlan(decisions, _lowering(record["lowering"]))


def _decision_of_format_1(value: object) -> Decision:
    record = fields_of(value, "a decision", ["rule", "choice"])
    name = typed(record["rule"], str, "the rule")
    rule = one_of(format1.RENAMED_RULES.get(name, name), rules_by_name(), "the rule")
    stored = None if record["choice"] is None else _value(record["choice"])
    return Decision(rule, format1.named_choice(rule, stored))

"""The decisions that the planner or a search may weigh for a node."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

from tpcc.formula.nodes import Formula
from tpcc.formula.transforms import DFT, FastTransform
from tpcc.kernel.written_rules import Bindings
from tpcc.rules.engine import Pin
from tpcc.rules.registry import Decision, Rule, Site, rules_by_name
from tpcc.rules.written import rules_at

# In a loop that fills the lanes, a transform up to this size is always best as one codelet.
_LARGEST_SURE_CODELET = 16


def candidates(node: Formula, site: Site, pin: Pin, wide: bool = False) -> list[Decision]:
    """The decisions to weigh for the node. `wide` adds those that are worth trying only in a search."""
    rules = rules_at(node, site)
    state = site.written
    allowed = [rule for rule in rules if rule.name in state.allowed and rule.name not in state.barred]
    if site.in_codelet:
        return _in_codelet(allowed, node, wide) or _in_codelet(rules, node, wide)
    if found := _by_allowed(allowed, node, site, wide):
        return found
    if pin and rules_by_name()[pin] in rules:
        pinned = _offers(rules_by_name()[pin], node, site._replace(pinned=True), wide)
        if pinned:
            return pinned
    # An algorithm or a radix that does not suit this node is ignored here.
    if site.radix and isinstance(node, DFT):
        offered = _unpinned(rules, node, site, pin, wide)
        if with_radix := [each for each in offered if _takes_radix(each, site.radix)]:
            return with_radix
    return list(_unpinned(rules, node, site._replace(radix=None), pin, wide))


def _in_codelet(rules: Sequence[Rule], node: Formula, wide: bool) -> list[Decision]:
    return [Decision(rule.name, choice) for rule in rules for choice in rule.in_codelet(node, wide)]


def _by_allowed(allowed: Sequence[Rule], node: Formula, site: Site, wide: bool) -> list[Decision]:
    """The decisions by the rules that `--algorithm a+b` allows.

    A small transform may still become a codelet, since the allowed rules then hold inside the codelet.
    """
    found = [each for rule in allowed for each in _offers(rule, node, site._replace(pinned=True), wide)]
    if not found or not isinstance(node, FastTransform):
        return found
    if site.radix and node.n > site.radix:
        # A codelet may not be larger than the radix that the user named.
        return found
    written = [rule for rule in allowed if rule.naming is Bindings]
    if written and site.machine.as_written:
        # A codelet would put all the rule's factors into one pass.
        return found
    # A written rule must apply inside the codelet. A built-in algorithm must already have split a transform
    # above this node, since it splits at least once, as it does when it is pinned alone.
    may_be_codelet = bool(_in_codelet(written, node, wide) if written else site.written.entered)
    codelet = _offers(rules_by_name()["codelet"], node, site, wide) if may_be_codelet else []
    is_sure = node.n <= _LARGEST_SURE_CODELET and site.repeats >= site.machine.lanes
    if codelet and is_sure and not wide:
        return codelet
    # The order matters: once the planner's effort is spent, it takes the first candidate.
    return list(dict.fromkeys([*codelet, *found] if is_sure else [*found, *codelet]))


def _offers(rule: Rule, node: Formula, site: Site, wide: bool) -> list[Decision]:
    most = None if wide else rule.breadth
    return [Decision(rule.name, choice) for choice in islice(rule.choices(node, site), most)]


def _unpinned(rules: Sequence[Rule], node: Formula, site: Site, pin: Pin, wide: bool) -> Iterator[Decision]:
    # On a small machine the first rule is Cooley–Tukey, which works in y and needs no other memory.
    is_small_machine = bool(site.machine.target.style.largest_radix)
    takes_first_rule = is_small_machine and isinstance(node, DFT) and not wide and not pin
    has_offered = False
    for rule in rules:
        is_passed_over = takes_first_rule and has_offered and rule.naming is not Bindings
        if not is_passed_over and _may_be_weighed(rule, node, site, wide):
            found = _offers(rule, node, site, wide)
            yield from found
            has_offered = has_offered or bool(found)


def _may_be_weighed(rule: Rule, node: Formula, site: Site, wide: bool) -> bool:
    if wide:
        return rule.use in ("default", "pinned")
    return rule.use == "default" and not rule.yields(node, site)


def _takes_radix(decision: Decision, radix: int) -> bool:
    return isinstance(decision.choice, tuple) and radix in decision.choice

"""The decisions that the planner or a search may weigh for a node."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from tpcc.formula.nodes import Formula
from tpcc.formula.transforms import DFT
from tpcc.rules.engine import Pin
from tpcc.rules.registry import Decision, Rule, Site, rules_by_name, rules_for


def candidates(node: Formula, site: Site, pin: Pin, wide: bool = False) -> list[Decision]:
    """With `wide`, also those that only a search would find worthwhile."""
    rules = rules_for(node)
    if site.in_codelet:
        return [Decision(rule.name, choice) for rule in rules for choice in rule.in_codelet(node, wide)]
    if pin and rules_by_name()[pin] in rules:
        pinned = _offers(rules_by_name()[pin], node, site._replace(pinned=True), wide)
        if pinned:
            return pinned
    # An algorithm or a radix that does not suit this node is ignored here.
    if site.radix and isinstance(node, DFT):
        with_radix = [each for each in _unpinned(node, site, pin, wide) if _takes_radix(each, site.radix)]
        if with_radix:
            return with_radix
    return list(_unpinned(node, site._replace(radix=None), pin, wide))


def _offers(rule: Rule, node: Formula, site: Site, wide: bool) -> list[Decision]:
    most = None if wide else rule.breadth
    return [Decision(rule.name, choice) for choice in islice(rule.choices(node, site), most)]


def _unpinned(node: Formula, site: Site, pin: Pin, wide: bool) -> Iterator[Decision]:
    # On a small machine the first rule is Cooley–Tukey, which works in y and needs no other memory.
    is_small_machine = bool(site.machine.target.style.largest_radix)
    takes_first_rule = is_small_machine and isinstance(node, DFT) and not wide and not pin
    for rule in rules_for(node):
        if _may_be_weighed(rule, node, site, wide):
            found = _offers(rule, node, site, wide)
            yield from found
            if found and takes_first_rule:
                return


def _may_be_weighed(rule: Rule, node: Formula, site: Site, wide: bool) -> bool:
    if wide:
        return rule.use in ("default", "pinned")
    return rule.use == "default" and not rule.yields(node, site)


def _takes_radix(decision: Decision, radix: int) -> bool:
    return isinstance(decision.choice, tuple) and radix in decision.choice

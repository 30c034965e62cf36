"""Decisions that are listed by sub-formula, wherever in the tree it stands.

Such a list may have gaps, and entries that never arise. The tuner works on it, since a good decision for
F(64) ⊗ I(16) is then kept when the rule above it changes. Plan files of format 1 are such lists too.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from tpcc.formula.build import between
from tpcc.formula.nodes import FilterBank, Formula
from tpcc.formula.printing import abbreviated
from tpcc.machine.lowering import Lowering, PassSettings
from tpcc.rules.engine import Decide, Occurrence, Pin
from tpcc.rules.registry import Decision, Site

CODELET_NAME_END = ", codelet]"


@dataclass(frozen=True)
class SitePlan:
    decisions: Mapping[str, Decision] = field(default_factory=dict)
    lowering: Lowering = field(default_factory=Lowering)
    passes: PassSettings = field(default_factory=dict)
    vectors: int = 0
    """In the search for a tile: how many vectors it has, or 0 for no tile."""


def site_name(node: Formula, site: Site, pin: Pin) -> str:
    """Such as "F(64) ⊗ I(16) [64x64, complex]". Plans of format 1 hold these names."""
    shape = f"{node.rows}x{node.cols}"
    if site.in_codelet:
        return f"{abbreviated(node)} [{shape}{CODELET_NAME_END}"  # Such as "F(8) [8x8, codelet]".
    settings = [shape, "complex" if site.parts == 2 else "real"]
    if isinstance(node, FilterBank):
        # It prints as its operand, which may have a decision of its own.
        settings.append("bank")
    if site.radix:
        settings.append(f"radix {site.radix}")
    if pin:
        settings.append(pin)
    with_identities = abbreviated(between(site.outer, node, site.inner), limit=80)
    return f"{with_identities} [{', '.join(settings)}]"


def numbered(name: str, namesakes: Counter[str]) -> str:
    """Adds " #2", " #3" and so on to a repeated name. Abbreviation can give two nodes one name."""
    namesakes[name] += 1
    return name if namesakes[name] == 1 else f"{name} #{namesakes[name]}"


@dataclass
class Follower:
    """Follows `given`, asks `otherwise` about the rest, and records one derivation's decisions in `taken`."""

    given: Mapping[str, Decision]
    otherwise: Decide
    check: Callable[[str, Occurrence, Decision], None] | None = None
    """Sees each given decision before it is used."""
    spelling: Callable[[str], str] = str
    """Rewrites each name before repeated ones are numbered. The default leaves it as it is."""
    taken: dict[str, Decision] = field(default_factory=dict)
    names: dict[Occurrence, str] = field(default_factory=dict)
    acting_on_x: set[Occurrence] = field(default_factory=set)
    """The occurrences that do more than fill a table."""
    _namesakes: Counter[str] = field(default_factory=Counter)

    def decide(self, node: Formula, site: Site, pin: Pin) -> Decision | None:
        # A node gets the same decision whether it fills a table or acts on x.
        occurrence = Occurrence(node, site._replace(fills_table=False), pin)
        if not site.fills_table:
            self.acting_on_x.add(occurrence)
        if occurrence in self.names:
            return self.taken.get(self.names[occurrence])
        name = numbered(self.spelling(site_name(*occurrence)), self._namesakes)
        self.names[occurrence] = name
        if self.check and name in self.given:
            self.check(name, occurrence, self.given[name])
        decision = self.given.get(name) or self.otherwise(node, site, pin)
        if decision:
            self.taken[name] = decision
        return decision

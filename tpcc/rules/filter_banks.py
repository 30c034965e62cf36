"""Short filters with their changes of rate, such as one level of a wavelet transform.

`banks/finding.py` marks them in a formula. The folder is imported only for a formula that has a filter.
"""

from __future__ import annotations

from tpcc.formula.build import compose, direct_sum
from tpcc.formula.inspection import outermost_transforms
from tpcc.formula.nodes import FilterBank, Formula, VStack
from tpcc.rules.choices import Choice
from tpcc.rules.registry import Site, once_if, rule

# A bank's own loops always beat transforms and dense matrices if its sums have at most 32 terms, and it has
# more than 64 rows or columns.
_MOST_SURE_TERMS, _LARGEST_CONTESTED = 32, 64
# The ends are the short loops at the edges of x; see `banks/loops.py`. In a bank above this size, they take
# too little of the time for their length to matter.
_LARGEST_WITH_COSTLY_ENDS = 1024


def _has_written_rules(node: FilterBank, site: Site) -> bool:
    book = site.written.book
    return book is not None and any(book.rules_for(inner) for inner in outermost_transforms(node))


def _keeps_factors(node: FilterBank, site: Site) -> bool:
    """Whether the user has named an algorithm or a radix that may be meant for a filter inside."""
    return site.machine.keep_stages or (bool(site.written.allowed) and _has_written_rules(node, site))


def _end_lengths(node: FilterBank, site: Site) -> list[int]:
    """The choices for the fewest iterations in a loop at an end: enough to fill a register, or 1."""
    from tpcc.rules.banks.finding import is_bank

    if _keeps_factors(node, site) or not is_bank(node.operand):
        return []
    machine = site.machine
    # A strided register can have any length, and an inner loop fills the lanes by itself.
    filling = 1 if machine.registers[0].strided else -(-machine.lanes // site.inner)
    has_choice = filling > 1 and max(node.shape) <= _LARGEST_WITH_COSTLY_ENDS
    return [filling, 1] if has_choice else [filling]


@rule(
    FilterBank,
    "filter-bank",
    _end_lengths,
    choice="ends",
    note=lambda _, ends: f"with ends of at least {ends} iterations" if ends > 1 else "with the shortest ends",
)
def filter_bank(node: FilterBank, ends: int) -> Formula:
    """Down(n, d) · Circulant(h) = the sums y[i] = Σ h[k]·x[d·i − k] over the taps that are not 0,
    and likewise with Up, Conv, shifts and stacks

    Filters that read the same elements of x share a loop.
    """
    from tpcc.formula.transforms.filter_loops import FilterLoops
    from tpcc.rules.banks.bands import groups_of
    from tpcc.rules.banks.loops import loops_of

    groups = groups_of(node.operand)
    assert groups and ends > 0
    loops = tuple(loop for group in groups for loop in loops_of(group, ends))
    return FilterLoops(node.operand, loops, place=node.place)


def _once_if_stacked(node: FilterBank, site: Site) -> list[Choice]:
    from tpcc.rules.banks.finding import stacked_banks

    return once_if(not _keeps_factors(node, site) and stacked_banks(node.operand))


@rule(FilterBank, "shared-trip", _once_if_stacked)
def shared_trip(node: FilterBank, _: None) -> Formula:
    """vstack(A·B₁, B₂) = (A ⊕ I) · vstack(B₁, B₂) and its transpose, so that two filters make one bank"""
    from tpcc.rules.banks.finding import stacked_banks

    found = stacked_banks(node.operand)
    assert found
    other_factors, stacked_filters = found
    others, bank = direct_sum(*other_factors), FilterBank(stacked_filters, place=node.place)
    return compose(others, bank) if isinstance(node.operand, VStack) else compose(bank, others)


def _loops_surely_win(node: FilterBank, site: Site) -> bool:
    from tpcc.rules.banks.bands import groups_of

    if _once_if_stacked(node, site):
        return True
    if _has_written_rules(node, site) or max(node.shape) <= _LARGEST_CONTESTED:
        return False
    groups = groups_of(node.operand) or ()
    return all(len(band.core.reads) <= _MOST_SURE_TERMS for group in groups for band in group)


@rule(
    FilterBank,
    "factor-by-factor",
    lambda node, site: once_if(not _keeps_factors(node, site)),
    yields=_loops_surely_win,
)
def factor_by_factor(node: FilterBank, _: None) -> Formula:
    """A bank of filters = its factors as they are written, each by its own rules"""
    return node.operand

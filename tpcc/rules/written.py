"""Rules that are written in .tp text, as ordinary `Rule`s beside the built-in ones."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial

from tpcc.errors import Error
from tpcc.formula.inspection import is_real, outermost_transforms, params_in
from tpcc.formula.nodes import Formula
from tpcc.formula.transforms import DFT, WHT, FastTransform, Transform
from tpcc.formula.transforms.defined import Defined
from tpcc.kernel.written_rules import DEFINITION, Bindings, Rewrite, RuleBook, WrittenRule
from tpcc.rules.choices import Choice, numbers_in
from tpcc.rules.guesses import guess, ranked
from tpcc.rules.registry import Rule, once_if, rules_by_name, rules_for
from tpcc.rules.site import Site

# How many choices the planner weighs. It is more than for most built-in rules, as the guess is rougher.
_BREADTH = 5
_BREADTH_IN_A_CODELET = 3
# The planner weighs a function's definition if its guessed cost is at most `_NEAR_LOSS` times the best
# rule's. A search tries the definition up to `_FAR_LOSS` times.
_NEAR_LOSS, _FAR_LOSS = 1.5, 8


def rules_at(node: Formula, site: Site) -> tuple[Rule, ...]:
    """The built-in rules for the node, and then the written ones.

    A `Defined` node has only written rules and its definition. They come in the order of their guessed costs.
    """
    book = site.written.book
    if book is None or not isinstance(node, Transform):
        return rules_for(node)
    # Inside a kernel modulo M, a convolution may compute under other moduli, or in an extension field.
    # The written rules are checked only modulo M, so they are not used there.
    is_own_field = site.arithmetic.modulus == book.modulus and (book.modulus is None or site.parts == 1)
    usable = [rule for rule in book.rules_for(node) if is_own_field and rule.name not in site.written.barred]
    rules = [_as_rule(book, rule) for rule in usable]
    if not isinstance(node, Defined):
        return (*rules_for(node), *rules)
    order = [rewrite.rule for rewrite in ranked(book, node, site.machine.register_count)]
    rules.append(_definition(book, node, site, [rule.name for rule in usable]))
    return tuple(sorted(rules, key=lambda rule: order.index(rule.name) if rule.name in order else len(order)))


def rule_at(name: str, node: Formula, site: Site) -> Rule:
    if name in rules_by_name():
        return rules_by_name()[name]
    for rule in rules_at(node, site):
        if rule.name == name:
            return rule
    raise Error(f"there is no rule {name} for it")


def _definition(book: RuleBook, node: Defined, site: Site, usable: list[str]) -> Rule:
    """The rule that replaces a function by its body. It applies if no other does, or if it may be cheaper."""
    registers = site.machine.register_count
    rewrites = [rewrite for rewrite in ranked(book, node, registers) if suits(rewrite.result, site)]
    by_rule = [guess(book, each.result, registers) for each in rewrites if each.rule in usable]
    own = [guess(book, each.result, registers) for each in rewrites if each.rule == DEFINITION]

    def is_within(loss: float) -> bool:
        # Both lists have their lowest guess first.
        return not by_rule or (bool(own) and own[0] <= loss * by_rule[0])

    return replace(
        rules_by_name()[DEFINITION],
        choices=lambda _node, place: once_if(is_within(_FAR_LOSS) or (place.pinned and own)),
        yields=lambda _node, _site: not is_within(_NEAR_LOSS),
    )


def suits(result: Formula, site: Site) -> bool:
    """Real data cannot go through a complex factor. The rule may write RC(...) around it."""
    return not site.packs_reals or is_real(result)


@lru_cache(maxsize=256)
def _as_rule(book: RuleBook, written: WrittenRule) -> Rule:
    return Rule(
        name=written.name,
        symbols=(written.symbol, Defined.symbol),
        rewrite=partial(book.checked, written.name),
        choices=partial(_choices, book, written.name),
        naming=Bindings,
        settles=lambda _node, _choice: (),
        equation=written.equation,
        source=written.source,
        use="default",
        applies_to=written.symbol,
        breadth=_BREADTH,
        yields=lambda _node, _site: False,
        in_codelet=partial(_choices_in_codelet, book, written.name),
        explains=None,
    )


def _choices(book: RuleBook, name: str, node: Formula, site: Site) -> Iterator[Choice]:
    """The rule's choices. Those in the survey's sample come first, in the order of their guessed costs."""
    surveyed = [each for each in ranked(book, node, site.machine.register_count) if each.rule == name]
    suitable = [rewrite.choice for rewrite in surveyed if suits(rewrite.result, site)]
    if not suitable:
        return

    def is_usable(choice: Bindings) -> bool:
        # A result takes time to evaluate. So if the whole sample suits the site, assume that all choices do.
        if len(suitable) == len(surveyed):
            return True
        result = book.unchecked(name, node, choice)
        return result is not None and suits(result, site)

    seen = {rewrite.choice for rewrite in surveyed}
    choices = [*suitable, *(choice for choice in book.choices(name, node) if choice not in seen)]
    # A named radix picks among the choices, if any of them holds that number.
    with_radix = [choice for choice in choices if site.radix in numbers_in(dict(choice))]
    yield from list(filter(is_usable, with_radix)) or filter(is_usable, choices)


def _choices_in_codelet(book: RuleBook, name: str, node: FastTransform, wide: bool) -> list[Choice]:
    fitting = [each for each in ranked(book, node) if each.rule == name and _fits_a_codelet(node, each)]
    return [rewrite.choice for rewrite in fitting[: None if wide else _BREADTH_IN_A_CODELET]]


def _fits_a_codelet(node: FastTransform, rewrite: Rewrite) -> bool:
    """In a codelet, the only transforms in a result may be butterflies and smaller sizes of the node.

    The rules for those cannot lead back to the node.
    """

    def is_part(inner: Transform) -> bool:
        is_butterfly = isinstance(inner, DFT | WHT) and inner.n <= 2 < node.n
        return is_butterfly or (isinstance(inner, type(node)) and node.n % inner.n == 0 and inner.n < node.n)

    result = rewrite.result
    keeps_reals = is_real(result) or not is_real(node)
    return keeps_reals and not params_in(result) and all(map(is_part, outermost_transforms(result)))


def site_below(node: Formula, rule: Rule, result: Formula, site: Site) -> Site:
    """The site for a rewrite's result. It bars a rule from being used again, where that might never end.

    Say that a written rule turns F(n) into a convolution, and a built-in one turns that into a larger F.
    Every such cycle has a step whose transforms do not shrink. The first built-in rule at or after that step
    bars the rules in `Written.entered`: those above it that are written, or named by `--algorithm a+b`.
    A chain of written rules alone needs no bar, as the survey has seen it end.
    """
    state = site.written
    is_written = rule.naming is Bindings
    entered = state.entered | {rule.name} if is_written or rule.name in state.allowed else state.entered
    if not entered or not isinstance(node, Transform):
        return site
    shrinks = all(max(inner.shape) < max(node.shape) for inner in outermost_transforms(result))
    has_grown = state.has_grown or not shrinks
    is_surveyed = is_written or (isinstance(node, Defined) and shrinks)
    if has_grown and not is_surveyed:
        barred = (state.barred | entered) - {DEFINITION}
        return site._replace(written=state._replace(entered=frozenset(), barred=barred, has_grown=False))
    return site._replace(written=state._replace(entered=entered, has_grown=has_grown))

"""Reads a script's rules, and checks them where its kernels lead, before anything is planned."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from tpcc import limits
from tpcc.errors import Error
from tpcc.formula.inspection import outermost_transforms
from tpcc.formula.nodes import Formula
from tpcc.kernel.written_rules import Bindings, Rewrite
from tpcc.syntax import tree
from tpcc.syntax.builtins import BUILTINS, NEWER_BUILTINS
from tpcc.syntax.equality import affordable_operations
from tpcc.syntax.evaluator import Definitions, Evaluator, hiding_names
from tpcc.syntax.rulebook.book import Book
from tpcc.syntax.rulebook.heads import Head, read_head

# Rewrites are checked ahead until the interpreter has done this many operations. That takes about a second.
_OPERATIONS_AHEAD = 2**26


class RuleReport(NamedTuple):
    name: str
    calls: int
    choices: int
    """The rule was compared with a definition at this many calls, and for this many choices in all."""


def read_heads(statements: Sequence[tree.Statement], definitions: Definitions) -> list[Head]:
    """The left sides of all the file's rules. A built-in's name means the built-in until it is redefined."""
    heads: dict[str, Head] = {}
    later = set(hiding_names(definitions))
    for statement in statements:
        if isinstance(statement, tree.Definition | tree.FunctionDefinition | tree.ParamDeclaration):
            later.discard(statement.name)
        elif isinstance(statement, tree.RuleStatement):
            if first := heads.get(statement.name):
                cause = f"there is already a rule named {statement.name}, at {first.rule.place}"
                raise Error(cause, statement.place)
            own = definitions.get(statement.symbol)
            # A rule may be for a function that is defined further down. But if a built-in has that name, the
            # rule is for the built-in, unless that is in `NEWER_BUILTINS`. A function's body does the same.
            is_hidden_later = statement.symbol in (later.intersection(BUILTINS) - NEWER_BUILTINS)
            heads[statement.name] = read_head(statement, None if is_hidden_later else own, frozenset(later))
    return list(heads.values())


def _check_constants(heads: Iterable[Head], evaluator: Evaluator) -> None:
    """Each argument on a left side must be a name, or have a value."""
    for head in heads:
        for pattern in head.patterns.values():
            if type(pattern) is not tree.Name:
                try:
                    evaluator.evaluate(pattern)
                except Error as error:
                    error.hint = (
                        "an argument here is a name or a constant; F(r*s) is written F(n), with s = n/r"
                    )
                    raise


def check_uses(book: Book, evaluator: Evaluator, formulas: Iterable[Formula]) -> None:
    """Checks the rewrites that the kernels lead to, the smallest first, for a limited number of operations.

    So a false rule is an error even if the planner would not choose it. The rest are checked when used.
    """
    _check_constants(book.heads, evaluator)
    roots: list[Formula] = [
        node for formula in formulas for node in outermost_transforms(formula) if book.rules_for(node)
    ]
    for node in roots:
        book.surveyed(node)
    left = _OPERATIONS_AHEAD
    for node, rewrite in sorted(_rewrites(book, list(book.surveys)), key=lambda pair: max(pair[0].shape)):
        left -= _operations(node) + _operations(rewrite.result)
        if left < 0:
            break
        book.checked(rewrite.rule, node, rewrite.choice)
    # Each rule's first choice is checked on the kernel's own transforms, however large they are.
    firsts: dict[tuple[Formula, str], Bindings] = {}
    for node, rewrite in _rewrites(book, roots):
        firsts.setdefault((node, rewrite.rule), rewrite.choice)
    for (node, rule), choice in firsts.items():
        book.checked(rule, node, choice)


def _rewrites(book: Book, nodes: Iterable[Formula]) -> Iterator[tuple[Formula, Rewrite]]:
    """The rewrites of these nodes by the file's own rules."""
    own = {rule.name for rule in book.rules}
    return ((node, rewrite) for node in nodes for rewrite in book.surveyed(node) if rewrite.rule in own)


def _operations(formula: Formula) -> int:
    try:
        return affordable_operations(formula, 1, "check")
    except limits.TooLarge:
        return limits.CHECKED_OPERATIONS


def reports(book: Book) -> tuple[RuleReport, ...]:
    found = []
    for rule in book.rules:
        held = book.checker.held.get(rule.name, set())
        found.append(RuleReport(rule.name, len({call for call, _ in held}), len(held)))
    return tuple(found)

"""All that a file's rules depend on, so that a sweep notices an edit of any of it.

A change in a data file or in -D shows in the results that the rules gave while the file was read. But a rule
may have no results by then: a rule for F meets the F inside an RDFT only during planning. So the text of each
definition that a rule uses counts too.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import fields, is_dataclass

from tpcc.errors import Place
from tpcc.formula.digest import digest
from tpcc.syntax import tree
from tpcc.syntax.includes import names_in
from tpcc.syntax.rulebook.book import Book
from tpcc.syntax.script import definitions_of
from tpcc.syntax.values import Builtin


def rule_lines(book: Book, script: tree.Script, replaced: Collection[str]) -> list[str]:
    texts = tuple((rule.name, rule.equation) for rule in book.rules)
    results = tuple(rewrite.result for rewrites in book.surveys.values() for rewrite in rewrites)
    return [digest((texts, results)), *_used_by_rules(script, replaced)]


def _used_by_rules(script: tree.Script, replaced: Collection[str]) -> list[str]:
    """A line for each definition that a rule leads to, except for the names in `replaced`, which -D sets."""
    unused = {name: each for name, each in definitions_of(script).items() if name not in replaced}
    pending: list[tree.Statement] = [
        each for each in script.statements if isinstance(each, tree.RuleStatement)
    ]
    lines = []
    while pending:
        for name in names_in(pending.pop()) & unused.keys():
            definition = unused.pop(name)
            # A kernel's fingerprint covers its params.
            if not isinstance(definition, tree.ParamDeclaration):
                pending.append(definition)
                lines.append(repr(_without_places(definition)))
    return lines


def _without_places(part: object) -> object:
    if isinstance(part, Place):
        return None
    if isinstance(part, Builtin):
        return part.name
    if isinstance(part, list | tuple):
        return list(map(_without_places, part))
    if isinstance(part, dict):
        return _without_places(list(part.items()))
    if is_dataclass(part):
        return type(part).__name__, [_without_places(getattr(part, each.name)) for each in fields(part)]
    # Python refuses to print a very long integer in decimal.
    return hex(part) if isinstance(part, int) else part

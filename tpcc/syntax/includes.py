"""Replaces each `include` by the statements of its file."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator
from dataclasses import fields, replace
from pathlib import Path

from tpcc import limits
from tpcc.errors import Error, located
from tpcc.syntax import tree
from tpcc.syntax.infix import parse_infix
from tpcc.syntax.source import Source
from tpcc.syntax.spl import is_spl, parse_spl


def parse_with_includes(source: Source, defined: Collection[str]) -> tuple[tree.Script, list[Source]]:
    """The whole script, and the files that it includes. `defined` are the names that come from -D."""
    reader = _Reader(defined)
    statements = list(reader.statements(source, outer=()))
    return tree.Script(statements, frozenset(reader.mentioned), reader.tokens), reader.included


def _identity(path: Path) -> str:
    return os.path.realpath(path)


class _Reader:
    def __init__(self, defined: Collection[str]) -> None:
        self.defined = defined
        self.included: list[Source] = []
        self.mentioned: set[str] = set()
        self.tokens = 0

    def statements(self, source: Source, outer: tuple[Path, ...]) -> Iterator[tree.Statement]:
        """`outer` are the files through which this one is included, outermost first."""
        script = parse_spl(source) if is_spl(source) else parse_infix(source, self.defined)
        self.mentioned |= script.mentioned
        self.tokens += script.tokens
        chain = (*outer, source.path) if source.path else outer
        for statement in script.statements:
            if isinstance(statement, tree.Include):
                with located(statement.place):
                    statements = self._included(source.folder / statement.file, chain)
                yield from statements
            else:
                yield statement

    def _included(self, path: Path, chain: tuple[Path, ...]) -> list[tree.Statement]:
        """The statements of the file at `path`, or none if that file has been included before."""
        source = Source.from_path(path)
        open_files = [_identity(each) for each in chain]
        if _identity(path) in open_files:
            cycle = [*chain[open_files.index(_identity(path)) :], path]
            names = " → ".join(each.name for each in cycle)
            hint = "move what they share into a file that includes neither"
            raise Error(f"these files include each other: {names}", hint=hint)
        if any(earlier.path and _identity(earlier.path) == _identity(path) for earlier in self.included):
            return []
        if len(self.included) >= limits.INCLUDED_FILES:
            raise Error(f"more than the limit of {limits.INCLUDED_FILES} files are included")
        self.included.append(source)
        return _without_kernels(list(self.statements(source, chain)))


def _without_kernels(statements: list[tree.Statement]) -> list[tree.Statement]:
    """Drops the kernels of an included file, and the asserts about them.

    A kernel that a definition or a rule needs stays, as a plain definition.
    """
    kept: list[tree.Statement] = []
    needed: set[str] = set()
    for statement in statements:
        if isinstance(statement, tree.FunctionDefinition | tree.RuleStatement):
            needed |= names_in(statement)
    # Backwards, since a kernel that stays may need an earlier one.
    dropped = set()
    for statement in reversed(statements):
        if isinstance(statement, tree.Definition) and statement.is_kernel:
            is_family = statement.members is not None
            if is_family or statement.name not in needed:
                dropped.add(statement.name)
                continue
            statement = replace(statement, is_kernel=False)
        if isinstance(statement, tree.Definition | tree.ParamDeclaration):
            needed |= names_in(statement)
        if not isinstance(statement, tree.BareKernel):
            kept.append(statement)
    return [
        statement
        for statement in reversed(kept)
        if not isinstance(statement, tree.Assertion) or dropped.isdisjoint(names_in(statement))
    ]


def names_in(statement: tree.Statement) -> set[str]:
    inside = [getattr(statement, field.name) for field in fields(statement)]
    return {part.name for part in tree.parts(inside) if isinstance(part, tree.Name)}

"""Parses classic SPL, the S-expression notation, to the same tree as the infix one."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import cache
from typing import Any

from lark import Lark, Token, v_args

from tpcc.data.text import with_plain_characters
from tpcc.errors import QUOTED_CHARACTERS, Error, did_you_mean
from tpcc.formula.scalars import IMAGINARY_UNIT
from tpcc.immutable import immutable
from tpcc.kernel.dtypes import COMPLEX128, FLOAT64, DType
from tpcc.syntax import tree
from tpcc.syntax.builtins import BUILTINS, ONE_BASED_PERMUTATION
from tpcc.syntax.grammars import load_grammar
from tpcc.syntax.parsing import TreeBuilder, Word, parse_words, word, words
from tpcc.syntax.source import Source
from tpcc.syntax.tree import Expression

_JOINS = {"compose": "compose", "tensor": "tensor", "direct_sum": "dsum", "direct-sum": "dsum"}
_OPERATORS = {
    **{name: BUILTINS[name] for name in "IJFLT"},
    **{name: BUILTINS[builtin] for name, builtin in _JOINS.items()},
    "diagonal": BUILTINS["Diag"],
    "matrix": BUILTINS["Mat"],
    "permutation": ONE_BASED_PERMUTATION,
}
_DATATYPES = {"real": FLOAT64, "complex": COMPLEX128}
_DIRECTIVES = ("subname", "datatype", "codetype", "language", "unroll")
_COMMENT = re.compile(r"[;#].*")
# A bracket and a name, as in "(compose ". `[^\W\d]` is a letter or an underscore.
_OPENING = re.compile(r"\s*\(\s*([^\W\d][\w-]*)[\s(]")
# The words that SPL has and the infix notation lacks.
_OWN_HEADS = ("define", "direct_sum", "direct-sum", "diagonal", "matrix", "permutation")
# Infix text never has two words in a row after a bracket, unless the first is `if`.
_TWO_WORDS = re.compile(r"\(\s*(?!if\b)[^\W\d]\w*\s+\w")
_OWN_OPERAND = re.compile(rf"\(\s*(?:{'|'.join(_OWN_HEADS)})\s*\(")


@immutable
class _Define(Expression):
    name: str
    value: Expression


def _operand(item: Expression) -> Expression:
    """The item as one value. (x) parses as a list of one, but here its brackets only group."""
    while isinstance(item, tree.Display) and len(item.items) == 1:
        item = item.items[0]
    if isinstance(item, _Define):
        raise Error("define cannot be used inside a formula", item.place)
    if isinstance(item, tree.Display):
        if item.items and isinstance(head := item.items[0], tree.Name):
            hint = did_you_mean(head.name, ["define", *_OPERATORS]) or f"SPL has {', '.join(_OPERATORS)}"
            raise Error(f"unknown SPL operator {head.name}", head.place, hint)
        raise Error("a list cannot be used here", item.place, "a complex number is written (re, im)")
    return item


def _list(items: list[Expression], whole: Expression) -> Expression:
    """The numbers of (diagonal 1 2) or of (diagonal (1 2)). `whole` gives the list its place."""
    if len(items) == 1 and isinstance(items[0], tree.Display):
        whole, items = items[0], items[0].items
    return tree.Display(whole.place, [_operand(item) for item in items])


def _arguments(head: tree.Name, items: list[Expression]) -> list[Expression]:
    if head.name in ("diagonal", "permutation"):
        return [_list(items, head)]
    if head.name != "matrix":
        return [_operand(item) for item in items]
    # The rows may have brackets around them all: (matrix ((1 2) (3 4))).
    match items:
        case [tree.Display(items=rows)] if all(isinstance(row, tree.Display) for row in rows):
            items = rows
    for row in items:
        if not isinstance(row, tree.Display):
            raise Error("each row of a matrix is in brackets", row.place, "for example: (matrix (1 2) (3 4))")
    return [tree.Display(head.place, [_list([row], whole=row) for row in items])]


@v_args(inline=True)
class _SplBuilder(TreeBuilder):
    def program(self, *items: Expression | Word) -> tuple[Expression | Word, ...]:
        return items

    def directive(self, token: Token) -> Word:
        return word(token)

    def sum(self, *parts: Any) -> Expression:
        if len(parts) > 1:
            # Operands and signs take turns.
            parts = tuple(part if i % 2 else _operand(part) for i, part in enumerate(parts))
        return TreeBuilder.sum(self, *parts)

    product = sum

    def signed(self, sign: Token, operand: Expression) -> Expression:
        return TreeBuilder.signed(self, sign, _operand(operand))

    def call(self, name: Token, bracket: Token, *arguments: Expression) -> Expression:
        _, text, place = word(name)
        return tree.FunctionCall(
            place, tree.Constant(place, BUILTINS[text]), [_operand(a) for a in arguments]
        )

    def pair(self, bracket: Token, re: Expression, im: Expression) -> Expression:
        place = word(bracket).place
        imaginary = tree.OperatorChain(
            place, [_operand(im), tree.Constant(place, IMAGINARY_UNIT)], [("*", place)]
        )
        # A zero imaginary part must not ask a prime field for a square root of −1.
        if isinstance(im, tree.Constant) and im.value == 0:
            return _operand(re)
        return tree.OperatorChain(place, [_operand(re), imaginary], [("+", place)])

    def group(self, bracket: Token, *items: Expression) -> Expression:
        place = word(bracket).place
        match items:
            case (tree.Name(name="define"), tree.Name() as name, value):
                return _Define(name.place, name.name, _operand(value))
            case (tree.Name(name="define"), *_):
                raise Error("a definition is written (define name formula)", place)
            case (tree.Name() as head, *rest) if head.name in _OPERATORS:
                # An error then shows SPL's name, such as diagonal, and not Diag.
                operator = replace(_OPERATORS[head.name], name=head.name)
                return tree.FunctionCall(place, tree.Constant(place, operator), _arguments(head, rest))
        return tree.Display(place, list(items))


@cache
def _parser() -> Lark:
    return load_grammar("spl", _SplBuilder())


def _explain(found: Word, previous: Word, expected: set[str]) -> Error:
    if found.kind == "$END":
        return Error(f"the input ends too early, after {previous.text[:QUOTED_CHARACTERS]!r}", found.place)
    hint = "spaces separate the items of an SPL list; a comma is only for (re, im) and w(n, k)"
    return Error(
        f"unexpected {found.text[:QUOTED_CHARACTERS]!r}", found.place, hint if found.text == "," else None
    )


def is_spl(source: Source) -> bool:
    """SPL opens with a bracket and a name, but so does the infix text `(F(2) ⊗ I(2))`.

    The text must also have one of SPL's own words at its start, or two words in a row, as in `(F 2)`.
    """
    text = _COMMENT.sub("", with_plain_characters(source.text))
    opening = _OPENING.match(text)
    if opening is None:
        return False
    # As in `(compose (diagonal (1 2)) ...`. In infix text, no `diagonal` would be defined yet.
    first_operand = _OWN_OPERAND.match(text[opening.end(1) :].lstrip())
    return bool(opening[1] in _OWN_HEADS or first_operand or _TWO_WORDS.search(text))


def parse_spl(source: Source) -> tree.Script:
    items, names, tokens = parse_words(_parser(), words(_parser(), source), _explain)
    statements: list[tree.Statement] = []
    subname: tree.Name | None = None
    dtype: DType | None = None
    for item in items:
        if isinstance(item, _Define):
            statements.append(tree.Definition(item.place, item.name, item.value, default_dtype=dtype))
        elif not isinstance(item, Word):
            place, name = (subname.place, subname.name) if subname else (item.place, None)
            statements.append(tree.BareKernel(place, _operand(item), name, dtype))
            subname = None
        else:
            match item.text.removeprefix("#").split():
                case ["subname", name]:
                    subname = tree.Name(item.place, name)
                case ["datatype", kind] if kind in _DATATYPES:
                    dtype = _DATATYPES[kind]
                case ["subname" | "datatype" as directive, *_]:
                    wanted = "one name" if directive == "subname" else "real or complex"
                    raise Error(f"#{directive} takes {wanted}", item.place)
                case [directive, *_]:
                    hint = did_you_mean(directive, _DIRECTIVES) or "an SPL comment starts with ;"
                    raise Error(f"unknown directive #{directive}", item.place, hint)
    if subname:
        raise Error(f"no formula follows #subname {subname.name}", subname.place)
    return tree.Script(statements, names, tokens)

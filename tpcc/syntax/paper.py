"""Parses the papers' notation: LaTeX between $ signs."""

from __future__ import annotations

import re
from bisect import bisect
from functools import cache
from typing import Any

from lark import Lark, Token, v_args

from tpcc.errors import Error, Place
from tpcc.syntax import tree
from tpcc.syntax.builtins import BUILTINS
from tpcc.syntax.latex_words import latex_words
from tpcc.syntax.parsing import Builder, Word, load_grammar, parse_words, word
from tpcc.syntax.source import Source
from tpcc.syntax.tree import Expression

_REPEATED = {r"\prod": "*", r"\bigotimes": "⊗", r"\bigoplus": "⊕", r"\sum": "+"}
_Limits = tuple[Token, Expression, Expression]


@v_args(inline=True)
class _PaperBuilder(Builder):
    direct_sum = tensor = Builder.sum

    def program(self, *parts: Any) -> Expression:
        sides: list[Expression] = list(parts[::2])
        return tree.Equations(word(parts[1]).place, sides) if sides[1:] else sides[0]

    def product(self, *parts: Any) -> Expression:
        chain = self.sum(*parts)
        is_shape = len(parts) == 3 and word(parts[1]).text in ("×", r"\times")
        return tree.Shape(chain.place, [parts[0], parts[2]]) if is_shape else chain

    def factors(self, *factors: Expression) -> Expression:
        return tree.Juxtaposition(factors[0].place, list(factors)) if factors[1:] else factors[0]

    def repeated(self, sign: Token, limits: _Limits, item: Expression) -> Expression:
        (variable, first, last), (_, text, place) = limits, word(sign)
        indices = tree.Chain(first.place, [first, last], [("..", first.place)])
        return tree.Repeated(
            place, _REPEATED[text], tree.Comprehension(place, item, word(variable).text, indices)
        )

    def limits(self, variable: Token, first: Expression, last: Expression) -> _Limits:
        return variable, first, last

    def limits_from_above(self, last: Expression, variable: Token, first: Expression) -> _Limits:
        return variable, first, last

    def scripts(
        self, base: Expression, below: list[Expression] | None, above: Expression | None
    ) -> Expression:
        return tree.Scripts(base.place, base, below or [], above)

    def scripts_from_above(self, base: Expression, above: Expression, below: list[Expression] | None) -> Any:
        return self.scripts(base, below, above)

    def below(self, *items: Expression) -> list[Expression]:
        return list(items)

    def mark(self, token: Token) -> Expression:
        is_transpose = word(token).text in (r"\top", r"\intercal")
        return tree.Mark(word(token).place, conjugates=not is_transpose)

    def name(self, token: Token) -> tree.Name:
        return tree.Letter(word(token).place, word(token).text)

    def bracketed(self, bracket: Token, *items: Expression) -> Expression:
        return tree.Bracketed(word(bracket).place, list(items))

    def accented(self, accent: Token, operand: Expression) -> Expression:
        _, text, place = word(accent)
        return tree.Call(
            place, tree.Constant(place, BUILTINS["sqrt" if "sqrt" in text else "conj"]), [operand]
        )

    def row(self, *cells: Expression) -> Expression:
        return tree.Display(cells[0].place, list(cells))

    def table(self, begin: Token, *rows: Expression) -> Expression:
        place = word(begin).place
        return tree.Call(place, tree.Constant(place, BUILTINS["Mat"]), [tree.Display(place, list(rows))])

    def fraction(self, command: Token, top: Expression, bottom: Expression) -> Expression:
        return tree.Chain(word(command).place, [top, bottom], [("/", word(command).place)])


@cache
def _parser() -> Lark:
    return load_grammar("paper", _PaperBuilder())


def _explain(found: Word, previous: Word, expected: set[str]) -> Error:
    hint = None
    if previous.text in _REPEATED or expected & {"_EQUAL_SIGN"} == expected:
        hint = r"a big operator needs both its limits, as in \prod_{k=1}^t"
    elif found.kind in ("_BELOW", "_ABOVE") and previous.kind in ("NUMBER", "LETTER", "_UNBRACE"):
        hint = "a symbol takes one script of each kind; for another, put brackets around it"
    elif found.kind == "SIGN" and previous.kind in ("_BELOW", "_ABOVE"):
        hint = "put braces around the script, as in ^{-1}"
    elif found.kind == "MARK":
        hint = r"a product is written side by side, or with \cdot"
    elif found.kind == "EQUAL" and not previous.text:
        hint = "put the whole equation between one pair of $ signs"
    if found.text:
        return Error(f"unexpected {found.text[:40]}", found.place, hint)
    return Error(f"the formula ends too early, after {previous.text[:40]}", found.place, hint)


def parse_paper(math: Word, source: Source) -> tuple[Expression, frozenset[str], int]:
    """The formula, the letters in it, and its number of words."""
    text, start = math.text.replace("$", " "), math.place
    line_starts = [1 - start.column, *(match.end() for match in re.finditer("\n", text))]

    def place_at(offset: int) -> Place:
        line = bisect(line_starts, offset) - 1
        return source.place(start.line + line, offset - line_starts[line] + 1)

    if not (found := latex_words(text, place_at)):
        raise Error("there is no formula between the $ signs", start)
    formula, _, count = parse_words(_parser(), iter(found), _explain)
    return formula, frozenset(each.text for each in found if each.kind == "LETTER"), count

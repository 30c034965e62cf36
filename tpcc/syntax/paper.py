"""Parses the papers' notation: LaTeX between $ signs."""

from __future__ import annotations

import re
from bisect import bisect
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any

from lark import Lark, Token, v_args

from tpcc.errors import QUOTED_CHARACTERS, Error, Place
from tpcc.syntax import tree
from tpcc.syntax.builtins import BUILTINS
from tpcc.syntax.grammars import load_grammar
from tpcc.syntax.latex_words import COMPARISONS, latex_words
from tpcc.syntax.parsing import TreeBuilder, Word, parse_words, word
from tpcc.syntax.source import Source
from tpcc.syntax.tree import Expression

_BIG_OPERATORS = {r"\prod": "*", r"\bigotimes": "⊗", r"\bigoplus": "⊕", r"\sum": "+"}
_ACCENTS = {r"\sqrt": "sqrt", r"\overline": "conj", r"\bar": "conj", r"\lfloor": "floor", r"\lceil": "ceil"}
_MOST_CONDITIONS = 32
_Limits = tuple[Token, Expression, Expression]


@v_args(inline=True)
class _PaperBuilder(TreeBuilder):
    """A method for each rule of the grammar. In `parts`, operands and signs take turns."""

    direct_sum = tensor = TreeBuilder.sum

    def program(self, formula: Expression, *relations: tree.Relation) -> Expression:
        if not relations:
            return formula
        conditions = _definitions_first(list(relations))
        if not isinstance(formula, tree.Equations):
            return tree.Where(formula.place, formula, conditions)
        sides: list[Expression] = [tree.Where(side.place, side, conditions) for side in formula.sides]
        return tree.Equations(formula.place, sides)

    def equations(self, *parts: Any) -> Expression:
        sides: list[Expression] = list(parts[::2])
        return tree.Equations(word(parts[1]).place, sides) if len(sides) > 1 else sides[0]

    def condition(self, *parts: Any) -> tree.Relation:
        signs = [COMPARISONS[word(sign).text] for sign in parts[1::2]]
        return tree.Relation(parts[0].place, list(parts[::2]), signs)

    def product(self, *parts: Any) -> Expression:
        signs = [word(sign) for sign in parts[1::2]]
        for operand, sign in zip(parts[::2], signs, strict=False):
            if sign.text == "/" and _has_bare_argument(operand):
                hint = r"write \cos(\pi/3) or \cos(\pi)/3"
                raise Error("this may divide the function or its argument", sign.place, hint)
        chain = self.sum(*parts)
        is_shape = signs and all(sign.text in ("×", r"\times") for sign in signs)
        return tree.Shape(chain.place, list(parts[::2])) if is_shape else chain

    def factors(self, *factors: Expression) -> Expression:
        return tree.Juxtaposition(factors[0].place, list(factors)) if len(factors) > 1 else factors[0]

    def repeated(self, sign: Token, limits: _Limits, item: Expression) -> Expression:
        variable, first, last = limits
        _, text, place = word(sign)
        indices = tree.OperatorChain(first.place, [first, last], [("..", first.place)])
        operands = tree.Comprehension(place, item, [tree.ForClause(place, word(variable).text, indices)])
        return tree.BigOperator(place, _BIG_OPERATORS[text], operands)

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

    def mark(self, token: Token) -> tree.Mark:
        is_transpose = word(token).text in (r"\top", r"\intercal")
        return tree.Mark(word(token).place, conjugates=not is_transpose)

    def inverse_mark(self, sign: Token, mark: tree.Mark) -> Expression:
        return replace(mark, inverts=word(sign).text == "-")

    def repetition(self, sign: Token, count: Expression) -> Expression:
        return tree.Repetition(word(sign).place, "⊗" if sign.type == "OTIMES" else "⊕", count)

    def function_name(self, token: Token) -> Expression:
        return tree.FunctionName(word(token).place, word(token).text)

    def name(self, token: Token) -> tree.Name:
        return tree.Letter(word(token).place, word(token).text)

    def bracketed(self, bracket: Token, *items: Expression) -> Expression:
        return tree.Bracketed(word(bracket).place, list(items))

    def accented(self, accent: Token, operand: Expression) -> Expression:
        _, text, place = word(accent)
        return tree.FunctionCall(place, tree.Constant(place, BUILTINS[_ACCENTS[text]]), [operand])

    def row(self, *cells: Expression) -> list[Expression]:
        return list(cells)

    def table(self, begin: Token, *rows: list[Expression]) -> Expression:
        return tree.Table(word(begin).place, list(rows))

    def fraction(self, command: Token, top: Expression, bottom: Expression) -> Expression:
        return tree.OperatorChain(word(command).place, [top, bottom], [("/", word(command).place)])


def _has_bare_argument(operand: Expression) -> bool:
    r"""Whether the last function in the operand has no brackets around its argument, as in 2 \cos x."""
    factors = operand.factors if isinstance(operand, tree.Juxtaposition) else []
    neighbours = list(pairwise(map(tree.without_scripts, factors)))
    for function, argument in reversed(neighbours):
        if isinstance(function, tree.FunctionName):
            return not isinstance(argument, tree.Bracketed)
    return False


def _definitions_first(conditions: list[tree.Relation]) -> list[tree.Relation]:
    """Puts a condition that defines a letter before those that use it: p = 2 goes before n = pq."""
    if len(conditions) > _MOST_CONDITIONS:
        raise Error(f"a formula is limited to {_MOST_CONDITIONS} conditions", conditions[-1].place)
    defined = {each: _defined_letter(each) for each in conditions}
    used = {each: tree.letters(each) - {defined[each]} for each in conditions}
    ordered = []
    while conditions:
        not_yet_defined = {defined[each] for each in conditions}
        ready = [each for each in conditions if used[each].isdisjoint(not_yet_defined)]
        # If the conditions depend on each other in a circle, `ready` is empty.
        chosen = ready[0] if ready else conditions[0]
        conditions.remove(chosen)
        ordered.append(chosen)
    return ordered


def _defined_letter(condition: tree.Relation) -> str:
    """The n of n = pq. Empty for a condition that defines nothing, such as n > 1."""
    first = condition.sides[0]
    return first.name if isinstance(first, tree.Letter) and condition.operators[0] == "==" else ""


@cache
def _parser() -> Lark:
    return load_grammar("paper", _PaperBuilder())


def _explain(found: Word, previous: Word, expected: set[str]) -> Error:
    hint = None
    if previous.text in _BIG_OPERATORS or expected <= {"_EQUAL_SIGN"}:
        hint = r"a big operator needs both its limits, as in \prod_{k=1}^t"
    elif found.kind in ("_BELOW", "_ABOVE") and previous.kind in ("NUMBER", "LETTER", "_UNBRACE"):
        hint = "a symbol takes one script of each kind; for another, put brackets around it"
    elif found.kind == "SIGN" and previous.kind in ("_BELOW", "_ABOVE"):
        hint = "put braces around the script, as in ^{-1}"
    elif found.kind == "COMPARE" or ("COMPARE" in expected and found.kind in ("_COMMA", "$END")):
        hint = "a condition, such as n = pq or n > 1, follows the formula after a comma"
    elif found.kind == "MARK":
        hint = r"a product is written side by side, or with \cdot"
    elif found.kind == "EQUAL" and not previous.text:
        hint = "put the whole equation between one pair of $ signs"
    if found.text:
        return Error(f"unexpected {found.text[:QUOTED_CHARACTERS]}", found.place, hint)
    return Error(f"the formula ends too early, after {previous.text[:QUOTED_CHARACTERS]}", found.place, hint)


def parse_paper(math: Word, source: Source) -> tuple[Expression, frozenset[str], int]:
    """The formula, the letters in it, and its number of words."""
    # Spaces take the place of the $ signs, so that the columns stay right.
    text, start = math.text.replace("$", " "), math.place
    # The offset in `text` of each line's first column. The first line may start before the text does.
    line_starts = [1 - start.column, *(match.end() for match in re.finditer("\n", text))]

    def place_at(offset: int) -> Place:
        line = bisect(line_starts, offset) - 1
        return source.place(start.line + line, offset - line_starts[line] + 1)

    if not (found := latex_words(text, place_at)):
        raise Error("there is no formula between the $ signs", start)
    formula, _, count = parse_words(_parser(), iter(found), _explain)
    return formula, frozenset(each.text for each in found if each.kind == "LETTER"), count

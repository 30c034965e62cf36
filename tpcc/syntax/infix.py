"""Parses the infix notation."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any

from lark import Lark, Token, v_args

from tpcc import limits
from tpcc.errors import QUOTED_CHARACTERS, Error
from tpcc.syntax import tree
from tpcc.syntax.grammars import load_grammar
from tpcc.syntax.parsing import TreeBuilder, Word, file_name_hint, parse_words, word, words
from tpcc.syntax.soft_keywords import ENDS_OPERAND, with_soft_keywords
from tpcc.syntax.source import Source
from tpcc.syntax.tree import Expression

_BINARY = {"COMPARE", "DOTS", "SIGN", "OPLUS", "OTIMES", "TIMES", "CARET", "THEN", "ELSE", "AND", "OR"}
# A statement goes on in the next line after one of these.
_CONTINUING = _BINARY | {"EQUAL", "IF", "IN", "COLON"}
_STARTS_OPERAND = {"NAME", "NUMBER", "STRING", "MATH", "LPAR"}
_KEYWORDS = {"KERNEL", "ASSERT", "PARAM", "IF", "THEN", "ELSE", "FOR", "IN"}
_RULE_FORM = "a rule is written: rule name: F(n) = formula for r in list if condition"
_OPERATOR_FORM = "an operator is written: f(x[n], real a[m]) = ...; for several sizes, add: for n in list"
_ENDS_IN_INDEX = re.compile(r"\w\[\w+$")


class _Math(Word):
    """LaTeX between $ signs, with the formula that it parses to."""

    formula: Expression


def _sized(argument: Expression) -> tree.SizedArgument | None:
    """An argument of the form x[n] or real x[n], or else None. The parser reads x[n] as an element of x."""
    match argument:
        case tree.SizedArgument():
            return argument
        case tree.OperatorChain(operands=[tree.Name() as name, size], operators=[("[", _)]):
            return tree.SizedArgument(name.place, name.name, "plain", size)
    return None


def _operator(head: tree.FunctionCall, body: Expression) -> tree.OperatorBody:
    assert isinstance(head.function, tree.Name)
    arguments: dict[str, tree.SizedArgument] = {}
    if not head.arguments or head.keywords:
        place = next((default.place for default in head.keywords.values()), head.place)
        raise Error("an operator takes one or more vectors, which have no defaults", place, _OPERATOR_FORM)
    for written in head.arguments:
        if (argument := _sized(written)) is None:
            hint = f"{_OPERATOR_FORM}; a number is an argument t[1], or a param t"
            raise Error("each argument of an operator needs a size", written.place, hint)
        if arguments.setdefault(argument.name, argument) is not argument:
            raise Error(f"the argument {argument.name} is named twice", argument.place)
    return tree.OperatorBody(head.place, head.function.name, list(arguments.values()), body)


@v_args(inline=True)
class _InfixBuilder(TreeBuilder):
    # Each of these rules builds a chain of operators, just as a sum does.
    span = direct_sum = tensor = power = TreeBuilder.sum

    def program(self, *statements: tree.Statement | None) -> list[tree.Statement]:
        return [statement for statement in statements if statement]

    def definition(self, head: Expression, value: Expression) -> tree.Statement:
        if isinstance(head, tree.Name):
            return tree.Definition(head.place, head.name, value)
        if not (isinstance(head, tree.FunctionCall) and isinstance(head.function, tree.Name)):
            raise Error(
                "only a name or name(a, b) can be defined", head.place, "to compare, write assert A == B"
            )
        if any(map(_sized, head.arguments)):
            return tree.Definition(head.place, head.function.name, _operator(head, value))
        parameters: dict[str, None] = {}  # A set that keeps its order.
        with_defaults = [tree.Name(default.place, name) for name, default in head.keywords.items()]
        for argument in [*head.arguments, *with_defaults]:
            if not isinstance(argument, tree.Name):
                hint = "for a special case, write f(n) = if n == 1 then ... else ..."
                raise Error("a function's parameters must be names", argument.place, hint)
            if argument.name in parameters:
                raise Error(f"the parameter {argument.name} is named twice", argument.place)
            parameters[argument.name] = None
        return tree.FunctionDefinition(head.place, head.function.name, list(parameters), value, head.keywords)

    def kernel(self, head: tree.Name | tree.FunctionCall, value: Expression) -> tree.Definition:
        if isinstance(head, tree.Name):
            return tree.Definition(head.place, head.name, value, is_kernel=True)
        operator = _operator(head, value)
        return tree.Definition(head.place, operator.name, operator, is_kernel=True)

    def family(
        self, head: tree.Name | tree.FunctionCall, value: Expression, variable: Token, source: Expression
    ) -> tree.Statement:
        return replace(self.kernel(head, value), members=(word(variable).text, source))

    def declared(self, kind: Token, name: Token, sizes: list[Expression]) -> Expression:
        if len(sizes) > 1:
            raise Error("an operator's argument is a vector, so it has one size", sizes[1].place)
        is_real = word(kind).text == "real"
        return tree.SizedArgument(word(name).place, word(name).text, "real" if is_real else "complex", *sizes)

    def assertion(
        self, keyword: Token, claim: Expression, clauses: list[Expression] | None
    ) -> tree.Statement:
        return tree.Assertion(word(keyword).place, claim, clauses or [])

    def param(self, first: Token, second: Token | None, sizes: list[Expression] | None) -> tree.Statement:
        """In `param real h[4]`, `first` is the kind and `second` the name. `param h[4]` has only `first`."""
        shape = sizes or []
        if len(shape) > 2:
            raise Error("a param is a list or a matrix, so it has one size or two", shape[2].place)
        if second is None:
            return tree.ParamDeclaration(word(first).place, word(first).text, "plain", shape)
        kind, name = word(first), word(second)
        if kind.text not in ("real", "complex"):
            raise Error(f"unknown kind of param {kind.text!r}", kind.place, "write real, complex or neither")
        return tree.ParamDeclaration(
            name.place, name.text, "real" if kind.text == "real" else "complex", shape
        )

    def shape(self, _: Token, *sizes: Expression) -> list[Expression]:
        return list(sizes)

    def rule(
        self, _: Token, name: Token, head: Expression, body: Expression, *clauses: Expression
    ) -> tree.Statement:
        if not isinstance(head, tree.FunctionCall):
            raise Error("the left side of a rule must be one call, such as F(n)", head.place, _RULE_FORM)
        return tree.RuleStatement(word(name).place, word(name).text, head, body, self.loops(*clauses))

    def include(self, _: Token, file: Token) -> tree.Statement:
        return tree.Include(word(file).place, word(file).text[1:-1])

    def loops(self, *clauses: Expression) -> list[Expression]:
        if len(clauses) > limits.CLAUSES:
            cause = f"there are more than the limit of {limits.CLAUSES} clauses with for or if"
            raise Error(cause, clauses[limits.CLAUSES].place)
        return list(clauses)

    def loop(self, variable: Token, source: Expression) -> Expression:
        return tree.ForClause(word(variable).place, word(variable).text, source)

    def condition(self, _: Token, test: Expression) -> Expression:
        return test

    def disjunction(self, *parts: Any) -> Expression:
        """In `parts`, operands and keywords take turns."""
        return tree.Logical(parts[0].place, word(parts[1]).text, list(parts[::2]))

    conjunction = disjunction

    def denial(self, keyword: Token, operand: Expression) -> Expression:
        return tree.Denial(word(keyword).place, operand)

    def comparison(self, *parts: Any) -> Expression:
        chain = self.sum(*parts)
        assert isinstance(chain, tree.OperatorChain)
        if len(chain.operators) == 1:
            return chain
        signs, places = zip(*chain.operators, strict=True)
        return tree.Relation(chain.place, chain.operands, list(signs), list(places))

    def bare_kernel(self, value: Expression) -> tree.Statement:
        return tree.BareKernel(value.place, value)

    def conditional(
        self, keyword: Token, condition: Expression, yes: Expression, no: Expression
    ) -> Expression:
        return tree.Conditional(word(keyword).place, condition, yes, no)

    def string(self, token: Token) -> Expression:
        return tree.Constant(word(token).place, word(token).text[1:-1])

    def math(self, token: Token) -> Expression:
        formula: Expression = token.value.formula
        return formula

    def keyword(self, name: Token, value: Expression) -> tuple[Word, Expression]:
        return word(name), value

    def call(self, name: Token, *arguments: Expression | tuple[Word, Expression]) -> Expression:
        call = tree.FunctionCall(word(name).place, self.name(name), [])
        for argument in arguments:
            if isinstance(argument, tuple):
                keyword, value = argument
                if keyword.text in call.keywords:
                    raise Error(f"the argument {keyword.text} is named twice", keyword.place)
                call.keywords[keyword.text] = value
            elif call.keywords:
                raise Error("an argument without a name cannot follow one with a name", argument.place)
            else:
                call.arguments.append(argument)
        return call

    def element(self, items: Expression, bracket: Token, index: Expression) -> Expression:
        return tree.OperatorChain(items.place, [items, index], [("[", word(bracket).place)])

    def display(self, bracket: Token, *items: Expression) -> Expression:
        return tree.Display(word(bracket).place, list(items))

    def comprehension(self, bracket: Token, item: Expression, clauses: list[Expression]) -> Expression:
        return tree.Comprehension(word(bracket).place, item, clauses)


@cache
def _parser() -> Lark:
    return load_grammar("infix", _InfixBuilder())


def _is_adjacent(before: Word, after: Word) -> bool:
    end = before.place.column + len(before.text)
    return before.place.line == after.place.line and end == after.place.column


def _is_tensor_sign(found: Word, previous: Word | None) -> bool:
    """`(x)` is ⊗ in `A (x) B`, but not in `f(x)` or `2 * (x)`."""
    if previous is None or previous.kind not in ENDS_OPERAND:
        return False
    return not (previous.kind == "NAME" and _is_adjacent(previous, found))


def _statement_words(stream: Iterator[Word]) -> Iterator[Word]:
    """Keeps only the line ends that end a statement, and splits each `(x)` that is not the tensor sign."""
    previous: Word | None = None
    line_end: Word | None = None  # Held back until the next word shows whether the statement goes on.
    depth = 0
    is_in_rule = False
    for found in stream:
        if found.text == "\n":
            if depth == 0 and previous and previous.kind not in _CONTINUING:
                line_end = line_end or found
            continue
        continues_line_above = found.kind in _BINARY | {"FOR"} or (is_in_rule and found.kind == "IF")
        if line_end and not continues_line_above:
            yield line_end
            is_in_rule = False
        line_end = None
        if found.kind in ("RULE", "_END"):
            is_in_rule = found.kind == "RULE"
        if found.text in ("(", "["):
            depth += 1
        elif found.text in (")", "]"):
            depth -= 1
        if found.text == "(x)" and not _is_tensor_sign(found, previous):
            yield Word("LPAR", "(", found.place)
            yield Word("NAME", "x", replace(found.place, column=found.place.column + 1))
            found = Word("RPAR", ")", replace(found.place, column=found.place.column + 2))
        yield found
        previous = found


def _hint(found: Word, previous: Word, expected: set[str]) -> str | None:
    """A hint for the misplaced word `found`. `expected` holds the kinds that would have fitted."""
    # The line up to and including the first character of `previous`.
    before = previous.place.source_line[: previous.place.column]
    if expected == {"COLON"}:
        return "a rule's name has letters, digits and _" if found.text == "-" else _RULE_FORM
    if found.kind == "COLON":
        return _RULE_FORM if before.lstrip().startswith("rule") else "a range is written a..b"
    if before.lstrip().startswith("rule ") and "EQUAL" in expected and ":" in before:
        return _RULE_FORM
    if previous.text in ("real", "complex") and found.kind == "NAME":
        return f"an operator's argument is written with its size: {previous.text} {found.text}[n]"
    if previous.text == "include":
        return 'the name of the file goes in quotes: include "file.tp"'
    if found.kind == "NOT":
        return "put brackets around not ..."
    if previous.kind in _KEYWORDS and found.kind not in _STARTS_OPERAND | {"_END", "$END"}:
        return f"{previous.text} is a keyword, and cannot be used as a name"
    if found.kind in _BINARY and found.place.line > previous.place.line and previous.kind in ENDS_OPERAND:
        return "a line that starts with an operator continues the one above; end that one with ;"
    if found.kind == "FOR" and previous.kind in ENDS_OPERAND and "[" not in before:
        return "a family is written: kernel name = formula for n in list"
    if found.kind == "IF":
        return "put brackets around if ... then ... else ..."
    if found.kind in _KEYWORDS and previous.kind not in ENDS_OPERAND:
        return f"{found.text} is a keyword; is something missing before it?"
    if previous.text == "(x)" and found.kind in ("_END", "$END"):
        return "(x) is the tensor product here; to apply a matrix to x, write A * x"
    if found.text == previous.text == "*":
        return "a power is written with ^"
    if "//" in (found.text, previous.text):
        return "// divides and rounds down; a comment starts with #"
    if found.kind == "EQUAL":
        return "to compare, write =="
    if previous.kind == "NUMBER" and found.text in ("i", "J") and _is_adjacent(previous, found):
        return f"an imaginary number is written {previous.text}j"
    if previous.kind in ENDS_OPERAND and found.kind in _STARTS_OPERAND:
        if before.endswith("(x)"):
            return "name(x) is a call; for a tensor product, put a space before (x)"
        return "is an operator or a comma missing? A product is written with *"
    if found.kind == "COMMA" and _ENDS_IN_INDEX.search(found.place.source_line[: found.place.column - 1]):
        return "a size or an index is one number: a vector is flat, as in x[r * c], and a table takes t[i][j]"
    if found.kind == "COMMA" and previous.kind == "NUMBER":
        return "a decimal is written with a point, and a list in [ ]"
    if found.text == ";" and before.count("[") > before.count("]"):
        return "commas separate the items of a list: [[1, 2], [3, 4]]"
    if expected in ({"EQUAL"}, {"EQUAL", "LPAR"}):
        return "a kernel is written: kernel name = formula"
    if expected <= {"NAME", "OPEN_LIST"} and before.lstrip().startswith("param"):
        return "a param is written: param name, or param name[size]"
    return "a choice is written: if condition then a else b" if expected in ({"THEN"}, {"ELSE"}) else None


def _explain(found: Word, previous: Word, expected: set[str]) -> Error:
    endings = {"": "the input ends", "\n": "the line ends"}
    if found.text in endings:
        cause = f"{endings[found.text]} too early, after {previous.text[:QUOTED_CHARACTERS]!r}"
    else:
        cause = f"unexpected {found.text[:QUOTED_CHARACTERS]!r}"
    return Error(cause, found.place, file_name_hint(found.place) or _hint(found, previous, expected))


def _on_one_line(found: list[Word]) -> str:
    """The words, with a space wherever the text has a gap between them."""
    pieces = [found[0].text]
    for before, after in pairwise(found):
        pieces.append(after.text if _is_adjacent(before, after) else f" {after.text}")
    return " ".join("".join(pieces).split())


def _noting_rules(stream: Iterator[Word], rules: list[list[Word]]) -> Iterator[Word]:
    """Adds the words of each rule, after its colon, to `rules`."""
    is_in_rule = False
    for found in stream:
        if found.kind == "_END":
            is_in_rule = False
        elif found.kind == "COLON":
            is_in_rule = True
            rules.append([])
        elif is_in_rule:
            rules[-1].append(found)
        yield found


def parse_infix(source: Source, defined: Collection[str] = ()) -> tree.Script:
    """`defined` are the names that come from -D."""
    letters: set[str] = set()
    latex_word_counts = []

    def with_formula(found: Word) -> Word:
        if found.kind != "MATH":
            return found
        from tpcc.syntax.paper import parse_paper

        math = _Math(*found)
        math.formula, its_letters, count = parse_paper(found, source)
        letters.update(its_letters)
        latex_word_counts.append(count)
        return math

    rule_words: list[list[Word]] = []
    stream = _statement_words(with_soft_keywords(words(_parser(), source), defined))
    stream = map(with_formula, _noting_rules(stream, rule_words))
    parsed, names, count = parse_words(_parser(), stream, _explain)
    # Parsing has run the stream to its end, so `rule_words` is now filled.
    texts = map(_on_one_line, rule_words)
    statements = [
        replace(each, text=next(texts)) if isinstance(each, tree.RuleStatement) else each for each in parsed
    ]
    return tree.Script(statements, names | letters, count + sum(latex_word_counts))

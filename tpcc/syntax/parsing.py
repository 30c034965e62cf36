"""What the notations share: Lark's parser fed token by token, and the nodes for numbers and operators."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedToken, v_args

from tpcc import limits
from tpcc.data.literals import decimal_value
from tpcc.data.text import with_plain_characters
from tpcc.errors import Error, Place, located
from tpcc.formula import scalars
from tpcc.syntax import tree
from tpcc.syntax.source import Source

_CLOSERS = {"(": ")", "[": "]"}
_SPELLINGS = {"·": "*", "×": "*", "(x)": "⊗", "(+)": "⊕", "≠": "!=", "≤": "<=", "≥": ">="}
_SPELLINGS |= {r"\cdot": "*", r"\times": "*", r"\otimes": "⊗", r"\oplus": "⊕"}
_CHARACTER_HINTS = {
    "?": "if this was ⊗ or ⊕, the file's encoding lost it: save it as UTF-8, or write (x) or (+)",
    "@": "the matrix product is *",
    "'": "close the quote; a transpose is written transpose(A)",
    '"': "close the quote on the same line",
    "{": "brackets are ( ), and lists are [ ]; LaTeX goes between $ signs",
    "$": "close the formula with as many $ signs as open it",
    ":": "a range is written a..b",
    "\\": "a statement goes on after a trailing operator, with no backslash; LaTeX goes between $ signs",
    "!": "write != for 'differs from'",
    "&": "to join two conditions, write and",
    "|": "to join two conditions, write or; a magnitude is abs(x)",
    "…": "a range is written a..b",
    ".": "a name has no dots: write cos(x) or transpose(A), and put the name of a file in quotes",
}
# Each construct that names a file: its right form, and a pattern that matches it without the quotes.
_WITH_FILE_NAMES = {
    'include "file.tp"': r"""(?:^|;)\s*include\s+[^\s"';#=][^"';#=(]*""",
    'load("file.csv")': r"""\bload\([^"',()]*""",
}


class Word(NamedTuple):
    kind: str
    text: str
    place: Place


def word(token: Token) -> Word:
    """`parse_words` puts the whole Word into each token's value."""
    found: Word = token.value
    return found


@v_args(inline=True)
class TreeBuilder(Transformer[Token, Any]):
    """Builds the tree as the parser reduces. It keeps no state, so threads can share a parser."""

    def number(self, token: Token) -> tree.Expression:
        _, text, place = word(token)
        with located(place):
            value = decimal_value(text.removesuffix("j"))
        return tree.Constant(place, scalars.from_parts(0, value) if text.endswith("j") else value)

    def name(self, token: Token) -> tree.Name:
        return tree.Name(word(token).place, word(token).text)

    def signed(self, sign: Token, operand: tree.Expression) -> tree.Expression:
        return tree.Negation(word(sign).place, operand) if word(sign).text == "-" else operand

    def sum(self, *parts: Any) -> tree.Expression:
        """In `parts`, operands and signs take turns."""
        operands: list[tree.Expression] = list(parts[::2])
        operators = [(_SPELLINGS.get(text, text), place) for _, text, place in map(word, parts[1::2])]
        return tree.OperatorChain(operands[0].place, operands, operators) if operators else operands[0]

    product = sum


def file_name_hint(place: Place) -> str | None:
    """A hint about quotes, if the place is inside the name of a file that lacks them."""
    for form, pattern in _WITH_FILE_NAMES.items():
        for found in re.finditer(pattern, place.source_line):
            covers_place = found.start() < place.column <= found.end()  # Columns count from 1.
            has_extension = re.search(r"\.[A-Za-z]", found[0])
            if covers_place and has_extension:
                return f"the name of the file goes in quotes: {form}"
    return None


def stray_character(character: str, place: Place) -> Error:
    name = f"U+{ord(character):04X} {unicodedata.name(character, '')}".rstrip()
    shown = repr(character) if character.isascii() and character.isprintable() else name
    hint = _CHARACTER_HINTS.get(character)
    if place.source_line[place.column - 1 :].startswith((".*", "./", ".^")):
        hint = "on vectors, *, / and ^ act element by element, with no dot"
    return Error(f"unexpected character {shown}", place, file_name_hint(place) or hint)


def words(parser: Lark, source: Source) -> Iterator[Word]:
    """The tokens, with their places. Brackets are matched here, where the opening one is still known."""
    # Only this parser's lexer is used. `parse_words` feeds the words to another.
    lexing: Any = parser.parse_interactive(with_plain_characters(source.text))
    opened: list[Word] = []
    try:
        for token in lexing.lexer_thread.lex(lexing.parser_state):
            text = token.value
            if token.type == "STRING":
                # The lexer saw plain characters, but a string keeps those that were written.
                text = source.text[token.start_pos : token.end_pos]
            found = Word(token.type, text, source.place(token.line, token.column))
            if text in _CLOSERS:
                opened.append(found)
                if len(opened) > limits.BRACKETS:
                    raise Error(f"brackets nest deeper than the limit of {limits.BRACKETS:,}", found.place)
            elif text in (")", "]"):
                if not opened:
                    raise Error(f"this {text!r} closes nothing", found.place)
                opener = opened.pop()
                if _CLOSERS[opener.text] != text:
                    where = f"line {opener.place.line}, column {opener.place.column}"
                    raise Error(f"this {text!r} does not close the {opener.text!r} at {where}", found.place)
            yield found
    except UnexpectedCharacters as error:
        raise stray_character(error.char, source.place(error.line, error.column)) from None
    if opened:
        raise Error(f"this {opened[-1].text!r} is never closed", opened[-1].place)


def parse_words(
    parser: Lark, stream: Iterator[Word], explain: Callable[[Word, Word, set[str]], Error]
) -> tuple[Any, frozenset[str], int]:
    """The start rule's value, the names met and the number of words.

    `explain` is given a misplaced word, the one before it and the kinds that would have fitted.
    """
    parsing = parser.parse_interactive()
    names, count = set(), 0
    previous = current = Word("", "", Place("", 1, 1))
    try:
        for found in stream:
            previous, current = current, found
            count += 1
            if found.kind == "NAME":
                names.add(found.text)
            token = Token(found.kind, found.text)
            token.value = found
            parsing.feed_token(token)
        last = current.place
        end = Place(last.file, last.line, last.column + len(current.text), last.source_line)
        previous, current = current, Word("$END", "", end)
        return parsing.feed_token(Token("$END", "")), frozenset(names), count
    except UnexpectedToken as error:
        # If the misplaced word starts a line, the likely cause is a bracket that was never closed.
        # Reading the stream to its end raises that error instead.
        if current.place.line > previous.place.line:
            for _ in stream:
                pass
        raise explain(current, previous, set(error.expected)) from None

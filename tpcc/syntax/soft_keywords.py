"""Finds the words that are keywords only where a name could not stand.

No word becomes reserved after a release, so a file may have a number called `rule` or a function called
`not`. The lexer takes all of these for names, and their neighbours decide here which are keywords.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Iterator, Sequence

from tpcc.errors import Place
from tpcc.syntax.parsing import Word

ENDS_OPERAND = {"NAME", "NUMBER", "STRING", "MATH", "RPAR", "RSQB"}
_SOFT = ("rule", "include", "and", "or", "not", "real", "complex")
_KINDS = ("real", "complex")
# These kinds start an operand. None can follow a name, so a soft word before one may be an operator.
_OPERANDS = {"NAME", "NUMBER", "STRING", "MATH"}
# These texts start an operand too. But they can follow a name, in a call, an index, a sum or a ⊗.
_AMBIGUOUS = ("(", "[", "-", "+", "(x)")
# Stands before the first word and after the last, as the end of a statement.
_EDGE = Word("_END", ";", Place("", 1, 1))


def with_soft_keywords(stream: Iterator[Word], defined: Collection[str]) -> Iterator[Word]:
    """The same words, where each keyword has its own kind. `defined` are the names that come from -D."""
    # Words pass straight through until the first soft keyword. To judge it, a few earlier words are enough.
    earlier: deque[Word] = deque(maxlen=3)
    for found in stream:
        if _is_soft(found):
            yield from _SoftWords([*earlier, found, *stream], defined).marked(start=len(earlier))
            return
        repeats_line_end = found.text == "\n" and bool(earlier) and earlier[-1].text == "\n"
        if not repeats_line_end:
            earlier.append(found)
        yield found


def _is_soft(found: Word) -> bool:
    return found.kind == "NAME" and found.text in _SOFT


class _SoftWords:
    def __init__(self, words: Sequence[Word], defined: Collection[str]) -> None:
        self._words = list(words)
        self._names = set(defined)
        """The soft keywords that this file uses as names."""
        self._names.update(
            found.text for i, found in enumerate(words) if _is_soft(found) and self._must_be_a_name(i)
        )

    def marked(self, start: int) -> Iterator[Word]:
        for i in range(start, len(self._words)):
            found = self._words[i]
            if _is_soft(found) and self._is_keyword(i):
                # The new kind is stored, so that the next word's test does not take this one for an operand.
                self._words[i] = found._replace(kind="KIND" if found.text in _KINDS else found.text.upper())
            yield self._words[i]

    def _at(self, i: int) -> Word:
        return self._words[i] if 0 <= i < len(self._words) else _EDGE

    def _before(self, i: int) -> Word:
        """The last word before this one that is no line end."""
        i -= 1
        while self._at(i).text == "\n":
            i -= 1
        return self._at(i)

    def _after(self, i: int) -> Word:
        """The first word after this one that is no line end."""
        i += 1
        while self._at(i).text == "\n":
            i += 1
        return self._at(i)

    def _starts_line(self, i: int) -> bool:
        return self._at(i - 1).kind == "_END"

    def _is_keyword(self, i: int) -> bool:
        text, following = self._at(i).text, self._at(i + 1)
        if text == "rule":
            # Do not look for the colon after the rule's name. A faulty rule, such as `rule a-b: ...` or one
            # with no colon, is then still parsed as a rule, and its error gets a hint about rules.
            return self._starts_line(i) and following.kind == "NAME" and not self._is_joining(i + 1)
        if text == "include":
            return self._starts_line(i) and following.kind == "STRING"
        if text in _KINDS:
            # As in f(real x[n]).
            is_sized = following.kind == "NAME" and self._at(i + 2).text == "["
            return is_sized and self._before(i).text in ("(", ",") and not self._is_joining(i + 1)
        if text == "not":
            return self._has_operand(i) and not self._is_declared(i)
        return self._is_joining(i)

    def _is_joining(self, i: int) -> bool:
        """Whether it is `and` or `or` between two operands."""
        follows_operand = self._before(i).kind in ENDS_OPERAND and not self._is_declared(i)
        names_a_rule = self._at(i + 1).kind == "COLON"
        if self._at(i).text not in ("and", "or") or not follows_operand or names_a_rule:
            return False
        # At the start of a line, it could also start a statement such as `and(a, b) = ...`.
        return self._has_operand(i) or not self._starts_line(i)

    def _has_operand(self, i: int) -> bool:
        following = self._at(i + 1)
        is_a_name_here = self._at(i).text in self._names
        if following.kind in _OPERANDS:
            # If the file uses `not` as a name, `not and x` joins that name to x. So `and` is no operand.
            return not (is_a_name_here and following.text in ("and", "or"))
        return following.text in _AMBIGUOUS and not is_a_name_here

    def _is_declared(self, i: int) -> bool:
        """Whether it is the name in `param and[4]` or in `param real and[4]`."""
        return "PARAM" in (self._at(i - 1).kind, self._at(i - 2).kind) and not self._starts_line(i)

    def _must_be_a_name(self, i: int) -> bool:
        """Whether it is declared or defined here, or is a function's parameter or a loop's variable."""
        # Where the left side of a definition would end: after the parameters, if there are any.
        end = i
        if self._at(i + 1).text == "(":
            end = self._closing_bracket(i + 1)
        elif self._at(i + 1).text == "(x)":  # The lexer makes one word of this.
            end = i + 1
        is_defined = self._after(end).kind == "EQUAL"
        return is_defined or self._is_declared(i) or self._after(i).kind in ("COMMA", "RPAR", "IN")

    def _closing_bracket(self, i: int) -> int:
        depth = 0
        for end in range(i, len(self._words)):
            text = self._words[end].text
            if text == "(":
                depth += 1
            elif text == ")":
                depth -= 1
            if depth == 0:
                return end
        raise AssertionError("the lexer has matched the brackets")

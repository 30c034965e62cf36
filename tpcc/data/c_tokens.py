"""C's tokens, after as much preprocessing as one file allows: comments, macros and conditions."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from tpcc.data.c_expressions import Token, evaluate
from tpcc.data.file import DataFile
from tpcc.errors import Error

# Line by line: blanks and comments; strings and characters; numbers, words and operators.
_TOKEN = re.compile(
    r"""(?P<blank>[ \t]+|\\[ \t]*\n|//(?:.*\\\n)*.*|/\*(?s:.*?)(?:\*/|\Z))"""
    r"""|"(?:\\.|[^"\\\n])*"?|'(?:\\.|[^'\\\n])'"""
    r"""|\.?[0-9](?:[eEpP][-+]|[\w.'])*|\w+|<<|>>|[<>=!]=|&&|\|\||(?s:.)"""
)
# How deep macros may nest, well within Python's limit on recursion.
_DEEPEST = 100
# A generous limit on the tokens that macros expand to. It has a fixed part, and a part that grows with the
# length of the file.
_WORK_PER_CHARACTER = 16
_WORK_FOR_ANY_FILE = 100_000
# In an #if, every integer is as wide as intmax_t.
_BITS_IN_CONDITIONS = 64


class Macro(NamedTuple):
    parameters: list[str] | None
    """None for `#define N 3`, and empty for `#define f() 3`."""
    body: list[Token]
    line: int


class _Branch(NamedTuple):
    is_active: bool
    is_settled: bool
    """Whether no later branch of this #if can be taken."""
    unknown: str
    """A name that the choice rests on, and that the file does not define."""


class Preprocessor:
    def __init__(self, file: DataFile) -> None:
        self._file = file
        # A stack with a branch for each open #if. The bottom entry stands for the whole file.
        self._branches = [_Branch(is_active=True, is_settled=True, unknown="")]
        # A few short macros can expand to any length.
        self._work_left = _WORK_PER_CHARACTER * len(file.text) + _WORK_FOR_ANY_FILE
        self.macros: dict[str, Macro] = {}
        self.used: set[str] = set()
        """The macros that have been expanded."""
        self.tokens: list[Token] = []
        # Lines are expanded together, since a macro's arguments may span several.
        pending: list[Token] = []
        for tokens, touches_name in self._lines():
            if tokens[0].text == "#":
                self.tokens += self.expanded(pending)
                pending = []
                self._directive(tokens, touches_name)
            elif self._branches[-1].is_active:
                pending += tokens
            else:
                self._warn_of_skipped(tokens)
        self.tokens += self.expanded(pending)

    def _lines(self) -> Iterator[tuple[list[Token], bool]]:
        """Each line's tokens, and whether the token after a #define's name touches it, as in `f(x)`."""
        tokens: list[Token] = []
        line, touches_name = 1, True
        for found in _TOKEN.finditer(self._file.text + "\n"):
            text = found[0]
            if found["blank"]:
                if text.startswith("/*") and not text[2:].endswith("*/"):
                    raise self._file.error("this comment is never closed", line, "/*")
                # A blank after `#`, `define` and the name means that the macro has no parameters.
                if len(tokens) == 3:
                    touches_name = False
                line += text.count("\n")
            elif text == "\n":
                if tokens:
                    yield tokens, touches_name
                tokens, touches_name = [], True
                line += 1
            else:
                tokens.append(Token(text, line))

    def _warn_of_skipped(self, tokens: list[Token]) -> None:
        branch = self._branches[-1]
        if branch.unknown and any(token.is_number for token in tokens):
            cause = (
                f"the numbers in this branch are skipped, as the file does not define {branch.unknown[:40]}"
            )
            self._file.warn(cause, tokens[0].line)
            self._branches[-1] = branch._replace(unknown="")  # One warning for a branch is enough.

    def _directive(self, tokens: list[Token], touches_name: bool) -> None:
        word = tokens[1].text if len(tokens) > 1 else ""
        rest, line = tokens[2:], tokens[0].line
        branches = self._branches
        if word in ("if", "ifdef", "ifndef"):
            # Inside a skipped branch, every branch is skipped. The condition is tested below, as for #elif.
            branches.append(_Branch(is_active=False, is_settled=not branches[-1].is_active, unknown=""))
        if word in ("elif", "else", "endif") and len(branches) == 1:
            raise self._file.error(f"this #{word} has no #if", line)
        if word in ("if", "ifdef", "ifndef", "elif", "else"):
            _, is_settled, unknown = branches[-1]
            holds, name = (False, "") if is_settled else self._condition(word, rest, line)
            # An unknown name in an earlier condition of this #if has decided this branch too.
            branches[-1] = _Branch(holds, is_settled or holds, name or unknown)
        elif word == "endif":
            branches.pop()
        elif not branches[-1].is_active:
            if word == "define":
                self._warn_of_skipped(rest)
        elif word == "define" and rest:
            texts = [token.text for token in rest]
            has_parameters = touches_name and texts[1:2] == ["("] and ")" in texts
            if has_parameters:
                end = texts.index(")")
                # In `f ( a , b )`, the parameters are every second token from the third.
                self.macros[texts[0]] = Macro(texts[2:end:2], rest[end + 1 :], line)
            else:
                self.macros[texts[0]] = Macro(None, rest[1:], line)
        elif word == "undef" and rest:
            self.macros.pop(rest[0].text, None)
        elif word in ("include", "embed"):
            # The token stays, so that an array with an #include among its values is refused. The ";" keeps it
            # out of the next declaration.
            self.tokens += [Token(f"#{word}", line), Token(";", line)]

    def _condition(self, word: str, tokens: list[Token], line: int) -> tuple[bool, str]:
        """Whether the condition holds, and its first name that the file does not define (empty if none)."""
        if word == "else":
            return True, ""
        text = " ".join(token.text for token in tokens)
        if word == "ifdef":
            text = f"defined {text}"
        elif word == "ifndef":
            text = f"! defined {text}"
        names = [name for name in re.findall(r"\b[^\W\d]\w*", text) if name != "defined"]
        unknown = next((name for name in names if name not in self.macros), "")

        def is_defined(found: re.Match[str]) -> str:
            return "1" if (found[1] or found[2]) in self.macros else "0"

        text = re.sub(r"\bdefined (?:\( (\w+) \)|(\w+))", is_defined, text)
        expanded = self.expanded([Token(part, line) for part in text.split()])
        # In a condition, C takes any name that is left for 0.
        zeroed = [Token("0", line) if token.text.isidentifier() else token for token in expanded]
        try:
            return bool(evaluate(self._file, zeroed, line, {}, {}, _BITS_IN_CONDITIONS).value), unknown
        except Error:
            if not unknown:
                raise
            # The unknown name may ask the compiler something, as __has_include does.
            return False, unknown

    def expanded(self, tokens: list[Token], active: tuple[str, ...] = ()) -> list[Token]:
        """With its macros replaced. `active` names those that are being expanded, which stay as they are."""
        result: list[Token] = []
        position = 0
        while position < len(tokens):
            token = tokens[position]
            position += 1
            macro = None if token.text in active else self.macros.get(token.text)
            is_called = position < len(tokens) and tokens[position].text == "("
            if macro is None or (macro.parameters is not None and not is_called):
                result.append(token)
                continue
            values = {}
            if macro.parameters is not None:
                arguments, position = self._arguments(tokens, position)
                # `f()` has one argument, which is empty.
                if len(arguments) != max(len(macro.parameters), 1):
                    result.append(token)
                    continue
                self._spend(sum(map(len, arguments)), token, active)
                # The length of `active` is the depth. Adding "" counts a level, but blocks no macro.
                expanded = (self.expanded(argument, (*active, "")) for argument in arguments)
                values = dict(zip(macro.parameters, expanded, strict=False))
            self.used.add(token.text)
            parts = [values.get(part.text, [Token(part.text, token.line)]) for part in macro.body]
            self._spend(sum(map(len, parts)) + 1, token, active)  # Even an empty macro costs 1.
            result += self.expanded(list(chain.from_iterable(parts)), (*active, token.text))
        return result

    def _spend(self, work: int, token: Token, active: tuple[str, ...]) -> None:
        self._work_left -= work
        if self._work_left < 0 or len(active) > _DEEPEST:
            raise self._file.error("this macro expands too far", token.line, token.text)

    def _arguments(self, tokens: list[Token], start: int) -> tuple[list[list[Token]], int]:
        """The arguments in the brackets that open at `start`, and the position after those brackets."""
        arguments: list[list[Token]] = [[]]
        depth = 0
        for position in range(start + 1, len(tokens)):
            text = tokens[position].text
            if depth == 0 and text == ")":
                return arguments, position + 1
            if depth == 0 and text == ",":
                arguments.append([])
            else:
                if text == "(":
                    depth += 1
                elif text == ")":
                    depth -= 1
                arguments[-1].append(tokens[position])
        raise self._file.error("this '(' is never closed", tokens[start].line, "(")

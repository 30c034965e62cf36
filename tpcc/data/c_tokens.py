"""C's tokens, after as much preprocessing as one file allows: comments, macros and conditions."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from tpcc.data.c_expressions import Token, evaluate
from tpcc.data.file import DataFile
from tpcc.errors import Error

_TOKEN = re.compile(
    r"""(?P<blank>[ \t]+|\\[ \t]*\n|//(?:.*\\\n)*.*|/\*(?s:.*?)(?:\*/|\Z))"""
    r"""|"(?:\\.|[^"\\\n])*"?|'(?:\\.|[^'\\\n])'"""
    r"""|\.?[0-9](?:[eEpP][-+]|[\w.'])*|\w+|<<|>>|[<>=!]=|&&|\|\||(?s:.)"""
)
_DEEPEST = 100
# The tokens that macros may expand to: some for each character of the file, and some for any file.
_WORK_PER_CHARACTER = 16
_WORK_FOR_ANY_FILE = 100_000


class Macro(NamedTuple):
    parameters: list[str] | None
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
        self._branches = [_Branch(is_active=True, is_settled=True, unknown="")]
        # A few short macros can expand to any length.
        self._work_left = _WORK_PER_CHARACTER * len(file.text) + _WORK_FOR_ANY_FILE
        self.macros: dict[str, Macro] = {}
        self.used: set[str] = set()
        self.tokens: list[Token] = []
        pending: list[Token] = []
        for tokens, is_call in self._lines():
            if tokens[0].text == "#":
                self.tokens += self.expanded(pending)
                pending = []
                self._directive(tokens, is_call)
            elif self._branches[-1].is_active:
                pending += tokens
            else:
                self._skip(tokens)
        self.tokens += self.expanded(pending)

    def _lines(self) -> Iterator[tuple[list[Token], bool]]:
        """Each line's tokens, and whether the fourth touches the third, as in `#define f(x)`."""
        tokens: list[Token] = []
        line, is_call = 1, True
        for found in _TOKEN.finditer(self._file.text + "\n"):
            text = found[0]
            if found["blank"]:
                if text.startswith("/*") and not text[2:].endswith("*/"):
                    raise self._file.error("this comment is never closed", line, "/*")
                # A blank after `#`, `define` and the name means that the macro has no parameters.
                is_call = is_call and len(tokens) != 3
                line += text.count("\n")
            elif text == "\n":
                if tokens:
                    yield tokens, is_call
                tokens, line, is_call = [], line + 1, True
            else:
                tokens.append(Token(text, line))

    def _skip(self, tokens: list[Token]) -> None:
        branch = self._branches[-1]
        if branch.unknown and any(token.is_number for token in tokens):
            cause = (
                f"the numbers in this branch are skipped, as the file does not define {branch.unknown[:40]}"
            )
            self._file.warn(cause, tokens[0].line)
            self._branches[-1] = branch._replace(unknown="")

    def _directive(self, tokens: list[Token], is_call: bool) -> None:
        word = tokens[1].text if len(tokens) > 1 else ""
        rest, line = tokens[2:], tokens[0].line
        branches = self._branches
        if word in ("if", "ifdef", "ifndef"):
            branches.append(_Branch(is_active=False, is_settled=not branches[-1].is_active, unknown=""))
        if word in ("elif", "else", "endif") and len(branches) == 1:
            raise self._file.error(f"this #{word} has no #if", line)
        if word in ("if", "ifdef", "ifndef", "elif", "else"):
            _, is_settled, unknown = branches[-1]
            holds, name = (False, "") if is_settled else self._condition(word, rest, line)
            branches[-1] = _Branch(holds, is_settled or holds, name or unknown)
        elif word == "endif":
            branches.pop()
        elif not branches[-1].is_active:
            self._skip(rest if word == "define" else [])
        elif word == "define" and rest:
            texts = [token.text for token in rest]
            if is_call and texts[1:2] == ["("] and ")" in texts:
                end = texts.index(")")
                # In `f ( a , b )`, the parameters are every second token from the third.
                self.macros[texts[0]] = Macro(texts[2:end:2], rest[end + 1 :], line)
            else:
                self.macros[texts[0]] = Macro(None, rest[1:], line)
        elif word == "undef" and rest:
            self.macros.pop(rest[0].text, None)
        elif word in ("include", "embed"):
            # It does no harm between declarations, and inside an array it is refused as no number.
            self.tokens += [Token(f"#{word}", line), Token(";", line)]

    def _condition(self, word: str, tokens: list[Token], line: int) -> tuple[bool, str]:
        """Whether it holds, and a name in it that the file does not define, or ""."""
        if word == "else":
            return True, ""
        text = " ".join(token.text for token in tokens)
        text = {"ifdef": f"defined {text}", "ifndef": f"! defined {text}"}.get(word, text)
        names = [name for name in re.findall(r"\b[^\W\d]\w*", text) if name != "defined"]
        unknown = next((name for name in names if name not in self.macros), "")

        def is_defined(found: re.Match[str]) -> str:
            return "1" if (found[1] or found[2]) in self.macros else "0"

        text = re.sub(r"\bdefined (?:\( (\w+) \)|(\w+))", is_defined, text)
        expanded = self.expanded([Token(part, line) for part in text.split()])
        zeroed = [Token("0", line) if token.text.isidentifier() else token for token in expanded]
        try:
            return bool(evaluate(self._file, zeroed, line, {}, {}).value), unknown
        except Error:
            # It asks the compiler something, as __has_include does.
            if not unknown:
                raise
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
                if len(arguments) != max(len(macro.parameters), 1):
                    result.append(token)
                    continue
                self._spend(sum(map(len, arguments)), token, active)
                # The empty name hides no macro, and only counts toward the limit on depth.
                expanded = (self.expanded(argument, (*active, "")) for argument in arguments)
                values = dict(zip(macro.parameters, expanded, strict=False))
            self.used.add(token.text)
            parts = [values.get(part.text, [Token(part.text, token.line)]) for part in macro.body]
            self._spend(sum(map(len, parts)) + 1, token, active)
            result += self.expanded([each for part in parts for each in part], (*active, token.text))
        return result

    def _spend(self, work: int, token: Token, active: tuple[str, ...]) -> None:
        self._work_left -= work
        if self._work_left < 0 or len(active) > _DEEPEST:
            raise self._file.error("this macro expands too far", token.line, token.text)

    def _arguments(self, tokens: list[Token], start: int) -> tuple[list[list[Token]], int]:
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

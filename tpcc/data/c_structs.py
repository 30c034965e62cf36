"""Matches the values that initialize a C struct with the declarations of its members."""

from __future__ import annotations

import re

from tpcc.data.c_expressions import Token
from tpcc.data.file import DataFile
from tpcc.errors import Error

# The words of a type, a name, and any lengths, as in `const float taps [ 3 ]`.
_MEMBER = re.compile(r"((?:[\w*]+ )+)(\w+)((?: \[[^\[\]]*\])*)")
# In characters. It is a generous limit on the text that the pattern has to search.
_LONGEST_MEMBER = 200


def end_of_value(tokens: list[Token], start: int) -> int:
    """The position of the comma, semicolon or bracket that ends the value at `start`."""
    depth = 0
    for position in range(start, len(tokens)):
        text = tokens[position].text
        if depth == 0 and text in (",", ";", "}", ")"):
            return position
        if text in ("(", "{"):
            depth += 1
        elif text in (")", "}"):
            depth -= 1
    return len(tokens)


def holds_data(tokens: list[Token]) -> bool:
    """Whether a struct's initializer has inner braces, a number with a point, or no names at all.

    One such as {3, state, taps} has none of these. It only points at data that is declared elsewhere.
    """
    has_values = any(token.text == "{" or (token.is_number and "." in token.text) for token in tokens[1:])
    return has_values or not any(token.text.isidentifier() for token in tokens)


def _declarations(body: str) -> dict[str, str] | None:
    """The declaration of each member, by name. None if a member is a bit-field, a function or the like."""
    members = {}
    for statement in filter(str.strip, body.split(";")):
        shared_type = ""  # In `float a , b`, b takes the type of a.
        for declarator in statement.split(","):
            text = f"{shared_type} {declarator.strip()}".strip()
            if len(text) > _LONGEST_MEMBER or not (found := _MEMBER.fullmatch(text)):
                return None
            members[found[2]] = text
            shared_type = found[1].replace("*", "").strip()
    return members


class Structs:
    def __init__(self, file: DataFile) -> None:
        self._file = file
        self._members: dict[str, dict[str, str]] = {}
        """The declarations of the members, for each tag and typedef."""

    def define(self, words: list[str], tokens: list[Token], start: int) -> tuple[list[str], int] | None:
        """Records the struct that a brace opens. None if it opens no struct, or the members are not plain.

        `words` come before the brace, and `start` is the position after it. Returns words that stand for
        the type, and the position after the closing brace.
        """
        if "struct" not in words:
            return None
        end = start
        while end < len(tokens) and tokens[end].text not in ("{", "}", "="):
            end += 1
        has_plain_members = end < len(tokens) and tokens[end - 1].text == ";" and tokens[end].text == "}"
        if not has_plain_members:
            return None
        members = _declarations(" ".join(token.text for token in tokens[start:end]))
        if members is None:
            return None
        has_tag = words[-1] != "struct" and words[-1].isidentifier()
        tag = words[-1] if has_tag else f"struct_at_{start}"  # Any unique word will do.
        self._members[tag] = members
        return [*words[: words.index("struct")], tag], end + 1

    def add_typedef(self, words: list[str]) -> None:
        if "*" not in words and (members := self._known(words[:-1])):
            self._members[words[-1]] = members

    def _known(self, type_words: list[str]) -> dict[str, str]:
        """The members of the struct that the words name. Empty if this file defines no such struct."""
        return next((self._members[word] for word in type_words if word in self._members), {})

    def members(self, type_words: list[str], tokens: list[Token], line: int) -> list[tuple[str, list[Token]]]:
        """The declaration and the value of each member that `tokens`, in braces, initialize."""
        if tokens[-1].text != "}":
            raise self._file.error("the braces of this C struct are never closed", line)
        if not any(token.text == "{" for token in tokens[1:]):
            raise self._refusal("this C struct holds no array in braces", line)
        known = self._known(type_words)
        names = list(known)
        found: dict[str, tuple[str, list[Token]]] = {}
        position = 1  # After the opening brace.
        next_member = 0
        while position < len(tokens) - 1:
            end = end_of_value(tokens, position)
            value, line = tokens[position:end], tokens[position].line
            position = end + 1
            texts = [token.text for token in value[:4]]
            is_designated = len(texts) == 4 and texts[0] == "." and texts[2] == "="  # `.name = value`
            if is_designated:
                name, value = texts[1], value[3:]
            elif texts and texts[0] != "." and next_member < len(names):
                name = names[next_member]
            else:
                raise self._refusal("the file does not show which member of its C struct this is", line)
            if name in found or (known and name not in known):
                raise self._refusal(f"{name[:40]} is given twice, or is no member of this C struct", line)
            next_member = names.index(name) + 1 if known else 0
            found[name] = self._declaration(name, known, value), value
        return list(found.values())

    def _declaration(self, name: str, known: dict[str, str], value: list[Token]) -> str:
        is_braced = value[0].text == "{"
        if not known:
            # The struct is defined in another file, so the leading braces show the axes: two in {{1, 2}}.
            axes = next((i for i, token in enumerate(value) if token.text != "{"), 0)
            return name + " [ ]" * axes
        declaration = known[name]
        *type_words, _ = declaration.split()
        is_struct = self._known(type_words) and "*" not in declaration
        is_compound = "[" in declaration or is_struct
        # Without braces, such a member takes some of the next values too. Only a string fills it alone.
        if is_compound and not is_braced and not value[0].text.startswith('"'):
            raise self._refusal(f"the values of {name[:40]} in this C struct have no braces", value[0].line)
        return declaration

    def _refusal(self, cause: str, line: int) -> Error:
        return self._file.error(cause, line, hint="give the numbers their own array")

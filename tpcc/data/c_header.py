"""The initialized arrays and constants of a C header or source file."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from math import prod
from typing import NamedTuple, TypeAlias

from tpcc.data.c_expressions import Number, Token, converted, evaluate
from tpcc.data.c_structs import Structs, end_of_value, holds_data
from tpcc.data.c_tokens import Preprocessor
from tpcc.data.c_types import CType, named_type
from tpcc.data.contents import Cell, CellArray, Contents, FileVariable, unreadable, without_unit_axis
from tpcc.data.file import DataFile
from tpcc.errors import Error

# What shows that text is C: `a[3] = {`, `a[3] = NAME`, `array<int, 3> a {`, `#define A {` or `= {1, {`.
# The counts 200 and 4096 are generous, and only keep the search quick in a long text.
_MARK = re.compile(
    r"\](?:[^;{}=\]]{0,200}=\s*| *)\{|\]\s*=\s*[A-Za-z_/]"
    r"|(?:array|vector)\s*<[^<>]{1,200}>\s*\w+\s*(?:=\s*)?\{|#[ \t]*define[ \t]+\w+[\s\\]+\{"
    r"|=\s*\{[^{}]{0,4096}\{"
)
# A comment line in a table may quote C, so such lines are removed before the search. A #define stays.
_COMMENT_LINE = re.compile(r"(?m)^[ \t]*(?:%|#(?![ \t]*define\b)).*")
# The next three patterns match tokens that are joined by spaces.
# Such as `__attribute__ ( ( aligned ( 16 ) ) )`, with up to three levels of brackets.
_ATTRIBUTE = re.compile(
    r"\b(?:__attribute__|__declspec|_Alignas|alignas|\w*ALIGN\w*) \((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)"
)
# The type, the length and the name in `array < int , 3 > a`.
_CONTAINER = re.compile(r"\b(?:array|vector) < ([\w :]+?) (?:, ([^<>]+) )?> (\w+)$")
# The `s . taps` in `s . taps [ 0 ]`.
_MEMBER = re.compile(r"\b(\w+(?: \. \w+)+)(?: \[[^=]*\])?$")
_INCLUDES = ("#include", "#embed")
_NO_STRUCT_ARRAYS = "tpcc does not read arrays of structs"
# Generous limits, which bound the work on a hostile file. The first counts tokens.
_LONGEST_DECLARATION = 200
_MOST_AXES = 8
_DEEPEST_STRUCT = 8

_Initializer: TypeAlias = "list[_Initializer] | tuple[Token, ...]"
"""Braces are a list, and an expression is a tuple."""


class _DeclaredArray(NamedTuple):
    name: str
    line: int
    type: CType | None
    lengths: list[str]
    """The text between each pair of square brackets. It is empty where the values decide the length."""
    tokens: list[Token]


def recognizes(file: DataFile) -> bool:
    return "{" in file.text and bool(_MARK.search(_COMMENT_LINE.sub("", file.text)))


def read(file: DataFile) -> Contents:
    return _HeaderReader(file).contents()


def _ends_as_array(words: list[str]) -> bool:
    """As `int a[3]` or `array<int, 3> a` does, whose values may follow with no `=`."""
    # With a "(", the brace opens a function's body, as in `auto f() -> int {`.
    return words[-1:] == ["]"] or (words[-2:-1] == [">"] and "(" not in words)


def _written_lengths(values: list[_Initializer]) -> list[int]:
    """The longest list at each level of braces: [2, 3] for {{1}, {2, 3, 4}}."""
    lengths = []
    level: list[_Initializer] = [values]
    while lists := [item for item in level if isinstance(item, list)]:
        lengths.append(max(map(len, lists)))
        level = list(chain.from_iterable(lists))
    return lengths


class _HeaderReader:
    def __init__(self, file: DataFile) -> None:
        self._file = file
        self._source = Preprocessor(file)
        self._typedefs: dict[str, CType] = {}
        self._structs = Structs(file)
        self._constants: dict[str, Number] = {}
        self._arrays: list[FileVariable] = []
        self._included: list[_DeclaredArray] = []
        """Arrays whose values are all in another file."""
        self._scalars: list[tuple[str, Cell]] = []
        self._assigned: dict[str, int] = {}
        """Arrays and members that code assigns to, each with the first line that does."""
        self._read_declarations()

    def contents(self) -> Contents:
        scalars = [FileVariable(name, partial(CellArray, (1,), [cell])) for name, cell in self._scalars]
        for name, (parameters, body, line) in self._source.macros.items():
            if parameters is not None:
                continue
            is_braced = bool(body) and body[0].text == "{"
            # A list that the file uses, as in `int a[] = LIST;`, is read there, and not a second time here.
            if is_braced and name not in self._source.used:
                array = _DeclaredArray(name, line, None, [], self._source.expanded(body))
                self._arrays.append(FileVariable(name, partial(self._numbers, array)))
            elif any(token.is_number for token in body):
                scalars.append(FileVariable(name, partial(self._macro_value, body, line)))
        included = [FileVariable(array.name, partial(self._numbers, array)) for array in self._included]
        variables = [*self._arrays, *included, *scalars]
        if len(self._arrays) == 1:
            return Contents(variables, self._only_array)
        if included and not self._arrays:
            # Reading it raises the error which says that #include is not followed.
            return Contents(variables, included[0].read)
        return Contents(variables)

    def _only_array(self) -> CellArray:
        found = self._arrays[0].read()
        assert isinstance(found, CellArray)
        for array in self._included:
            self._file.warn(f"{array.name} is not read, as tpcc does not follow #include", array.line)
        for name, cell in self._scalars:
            # No warning for a constant that is the array's length, or for a variable that starts at 0.
            if cell.re not in (0, *found.shape, prod(found.shape)):
                cause = (
                    f"only the array {self._arrays[0].name} is read, and not {name}; name the array to say so"
                )
                self._file.warn(cause, cell.line)
        return found

    def _macro_value(self, body: list[Token], line: int) -> CellArray:
        number = self._value(self._source.expanded(body), None, line)
        return CellArray((1,), [Cell(number.value, None, line)])

    def _read_declarations(self) -> None:
        tokens, position = self._source.tokens, 0
        words: list[str] = []  # The statement so far.
        while position < len(tokens):
            text, line = tokens[position]
            position += 1
            opens_array = text == "{" and _ends_as_array(words)
            if (text == "=" or opens_array) and words:
                start = position - 1 if opens_array else position
                position = end_of_value(tokens, start)
                words = self._declare(" ".join(words[-_LONGEST_DECLARATION:]), tokens[start:position], line)
                if position < len(tokens) and tokens[position].text == ",":
                    position += 1
            elif text == "{" and (struct := self._structs.define(words, tokens, position)):
                words, position = struct
            elif text in (";", "{", "}"):
                if words[:1] == ["typedef"]:
                    self._add_typedef(words)
                words = []
            else:
                words.append(text)

    def _add_typedef(self, words: list[str]) -> None:
        self._structs.add_typedef(_ATTRIBUTE.sub("", " ".join(words)).split())
        if known := named_type(words[:-1], self._typedefs):
            self._typedefs[words[-1]] = known

    def _declare(self, declaration: str, tokens: list[Token], line: int, owner: str = "") -> list[str]:
        """Returns the words of the type, which a declaration after a comma shares.

        For a member of the struct `s`, the owner is "s.".
        """
        if not owner and (member := _MEMBER.search(declaration)):
            # An assignment, such as `s.taps[0] = 1`.
            self._assigned.setdefault(member[1].replace(" ", ""), line)
            return []
        declaration = _ATTRIBUTE.sub("", declaration).strip()
        if found := _CONTAINER.search(declaration):
            declaration = f"{found[1]} {found[3]} [ {found[2] or ''} ]"
        lengths = re.findall(r"\[([^\[\]]*)\]", declaration)
        words = re.findall(r"[^\W\d]\w*|\*", declaration.partition("[")[0])
        if not words:
            return []
        type_words, name = words[:-1], owner + words[-1]
        element = named_type(type_words, self._typedefs)
        is_braced = bool(tokens) and tokens[0].text == "{"
        is_declaration = bool(type_words or owner)  # Otherwise it is an assignment, such as `a[0] = 1`.
        has_values = any(t.is_number or t.text.isidentifier() for t in tokens)
        if lengths and not is_declaration:
            self._assigned.setdefault(name, line)
        elif "*" in type_words:
            pass  # A pointer holds no numbers of its own.
        elif not has_values:
            if any(t.text in _INCLUDES for t in tokens):
                self._included.append(_DeclaredArray(name, line, element, [], tokens))
        elif lengths:
            array = _DeclaredArray(name, line, element, [length.strip() for length in lengths], tokens)
            self._arrays.append(FileVariable(name, partial(self._numbers, array)))
        elif is_braced:
            if holds_data(tokens):
                self._declare_members(name, type_words, tokens, line)
        elif "(" not in declaration:  # With a "(" it is code, such as `for (int i = 0`.
            # If the value is no constant expression, this statement is code and not data, so skip it.
            with suppress(Error):
                self._constants[name] = number = self._value(tokens, element, line)
                if is_declaration:
                    self._scalars.append((name, Cell(number.value, None, line)))
        return [word for word in type_words if word != "*"]

    def _declare_members(self, name: str, type_words: list[str], tokens: list[Token], line: int) -> None:
        try:
            if name.count(".") > _DEEPEST_STRUCT:
                raise self._file.error("these C structs nest too deeply", line)
            members = self._structs.members(type_words, tokens, line)
        except Error as error:
            self._arrays.append(unreadable(name, error))
            return
        for declaration, value in members:
            self._declare(declaration, value, value[0].line, f"{name}.")

    def _value(self, tokens: list[Token] | tuple[Token, ...], to: CType | None, line: int) -> Number:
        number = evaluate(self._file, tokens, line, self._constants, self._typedefs)
        first = tokens[0]
        if to:
            return converted(self._file, number, to, first.line)
        # Whole bytes in hexadecimal with the top bit set, such as 0x8000.
        if len(tokens) == 1 and re.fullmatch(r"(?i)0x[89a-f](?:[0-9a-f]{2})*[0-9a-f]", first.text):
            cause = "this could be positive or negative, as its type is unknown"
            hint = "declare it with a type such as int16_t or uint16_t"
            raise self._file.error(cause, first.line, first.text, hint)
        # With no type to store it in, a value that only reaches the sign bit stays positive, as 1 << 31 does.
        if number.has_wrapped and number.value < 0:
            with suppress(Error):
                wide = evaluate(self._file, tokens, line, self._constants, self._typedefs, int_bits=128)
                if wide.value == number.value + 2**number.type.bits:
                    return wide
        return number

    def _numbers(self, array: _DeclaredArray) -> CellArray:
        if array.name in self._assigned:
            raise self._file.error(
                f"code changes {array.name} here, and tpcc does not run it", self._assigned[array.name]
            )
        values = self._initializer(array)
        # std::array may have a second pair of braces.
        is_vector_of_numbers = len(array.lengths) == 1 and array.type is not None
        if is_vector_of_numbers and len(values) == 1 and isinstance(values[0], list):
            values = values[0]
        shape = self._shape(array, values)
        self._file.check_size(shape)
        placed = dict(self._placed(array, values, shape, 0))
        cells = [
            Cell(self._value(tokens, array.type, array.line).value, None, tokens[0].line)
            for tokens in placed.values()
        ]
        if len(cells) < prod(shape):
            cause = (
                f"{array.name} gives {len(cells):,} of its {prod(shape):,} values; as in C, the rest are 0"
            )
            self._file.warn(cause, array.line)
        return CellArray(without_unit_axis(shape), cells, list(placed))

    def _initializer(self, array: _DeclaredArray) -> list[_Initializer]:
        # The stack has a list for each open brace. An extra list at the bottom receives the whole result.
        stack: list[list[_Initializer]] = [[]]
        expression: list[Token] = []
        previous = ""
        for token in array.tokens:
            text, line = token
            lacks_value = text == "," and previous in ("{", ",")
            lacks_comma_before = text == "{" and previous not in ("", "{", ",")
            lacks_comma_after = previous == "}" and text not in (",", "}")
            is_outside_braces = text != "{" and len(stack) == 1
            is_misplaced = lacks_value or lacks_comma_before or lacks_comma_after or is_outside_braces
            if text in _INCLUDES:
                hint = "load the file that it names"
                raise self._file.error(
                    f"tpcc does not follow {text!r}, which gives values of {array.name}", line, text, hint
                )
            if text == "." and previous in ("{", ","):
                raise self._file.error(
                    f"{array.name} names members here, and {_NO_STRUCT_ARRAYS}", line, text
                )
            is_designator = text == "="  # As in `[2] = 1`.
            if is_misplaced or is_designator or len(stack) > _MOST_AXES:
                raise self._file.error(
                    f"tpcc cannot read {text[:40]!r} here, in an array of numbers in C", line, text
                )
            if text not in ("{", ",", "}"):
                expression.append(token)
            elif expression:
                stack[-1].append(tuple(expression))
                expression = []
            if text == "{":
                stack.append([])
            elif text == "}":
                inner = stack.pop()
                stack[-1].append(inner)
            previous = text
        results, *still_open = stack
        if still_open or not isinstance(values := results[0], list):
            raise self._file.error("the braces of this C array are never closed", array.line)
        return values

    def _shape(self, array: _DeclaredArray, values: list[_Initializer]) -> list[int]:
        """The declared lengths. Where one is left out, the braces give it."""
        written = _written_lengths(values)
        if array.lengths and len(written) > len(array.lengths):
            cause = f"{array.name} has more levels of braces than axes, and {_NO_STRUCT_ARRAYS}"
            raise self._file.error(cause, array.line)
        shape = [self._length(array, text) for text in array.lengths] or [0] * len(written)
        if len(written) == len(shape):
            return [declared or count for declared, count in zip(shape, written, strict=True)]
        if len(written) > 1 or 0 in shape[1:]:
            raise self._file.error(f"the braces of {array.name} do not show all of its axes", array.line)
        # One flat list fills several axes, as in `a[][2] = {1, 2, 3}`.
        row_size = prod(shape[1:])
        rows_filled = (len(values) + row_size - 1) // row_size
        return [shape[0] or rows_filled, *shape[1:]]

    def _length(self, array: _DeclaredArray, text: str) -> int:
        """The declared length of one axis, or 0 if the values must give it."""
        unknown = [word for word in text.split() if word.isidentifier() and word not in self._constants]
        if unknown:
            cause = (
                f"the file does not define {unknown[0][:40]}, so the values give the length of {array.name}"
            )
            self._file.warn(cause, array.line)
        if unknown or not text:
            return 0
        length = self._value([Token(word, array.line) for word in text.split()], None, array.line).value
        if length < 1 or length % 1:
            raise self._file.error(f"the length of {array.name} is not a positive integer", array.line)
        return int(length)

    def _placed(
        self, array: _DeclaredArray, values: list[_Initializer], shape: list[int], start: int
    ) -> Iterator[tuple[int, tuple[Token, ...]]]:
        """Each expression, with its position in row-major order."""
        offset, row_size = 0, prod(shape[1:])
        for item in values:
            if offset >= prod(shape):
                raise self._file.error(f"{array.name} has more values than its declared length", array.line)
            if isinstance(item, tuple):
                yield start + offset, item
                offset += 1
            elif offset % row_size:
                raise self._file.error(f"some rows of {array.name} have braces and some do not", array.line)
            else:
                yield from self._placed(array, item, shape[1:], start + offset)
                offset += row_size

"""Xilinx .coe files: statements `keyword = values;`, where a semicolon also starts a comment."""

from __future__ import annotations

import re
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from tpcc.data import literals
from tpcc.data.contents import Cell, CellArray, Contents, FileVariable
from tpcc.data.file import DataFile

_RADICES = ("radix", "memory_initialization_radix")
_WIDTHS = ("coefficient_width", "coef_width")
_VECTORS = ("coefdata", "memory_initialization_vector", "memdata", "pattern", "branch_length_vector")
# A statement such as `radix = 10;`, or one that starts with a keyword which only .coe files have.
_MARK = re.compile(
    r"(?im)(?:^|;)[ \t]*(?:radix *= *\d+ *;|(?:coefdata|memory_initialization_(?:radix|vector))\s*=)"
)
_KNOWN_KEYWORD = re.compile(rf"(?i)\s*(?:{'|'.join(_RADICES + _WIDTHS + _VECTORS)})\s*=")
_KEYWORD = re.compile(r"\s*([A-Za-z_]\w*)\s*=(.*)")
_ONLY_NUMBERS = re.compile(r"[\s,;]*[-+.]*[0-9][-+.0-9a-fA-F\s,;]*")
# In bits.
_WIDEST = 1024


class _Statement(NamedTuple):
    keyword: str
    line: int
    words: list[tuple[str, int]]
    """The values and the commas between them, each with its line."""


def recognizes(file: DataFile) -> bool:
    if "=" not in file.text:
        return False
    is_marked = _MARK.search(file.text) or (file.suffix == ".coe" and re.search("(?i)radix", file.text))
    if not is_marked:
        return False
    # A brace outside the comments suggests C, where `radix = 2;` is valid too.
    return "{" not in re.sub(r"[;#%].*", "", file.text)


def read(file: DataFile) -> Contents:
    statements = _statements(file)
    vectors = [statement for statement in statements if statement.keyword in _VECTORS]
    if not vectors:
        line = statements[0].line if statements else 1
        raise file.error("this .coe file has no values", line, hint="start them with coefdata =")
    for keyword, line, words in statements:
        has_number = any(re.match(r"-?\.?[0-9]", word) for word, _ in words)
        if has_number and keyword not in _RADICES + _WIDTHS + _VECTORS:
            file.warn(f"the value of {keyword[:40]} is not used", line)
    radix, width = _setting(file, statements, _RADICES), _setting(file, statements, _WIDTHS)
    return Contents([FileVariable(v.keyword, partial(_vector, file, v, radix, width)) for v in vectors])


def _statements(file: DataFile) -> list[_Statement]:
    statements: list[_Statement] = []
    is_open = False  # Whether the last statement still takes values.
    for number, line in enumerate(file.lines, 1):
        if line.lstrip().startswith((";", "#", "%", "//", "```")):
            continue
        pieces = line.split(";")
        for i, piece in enumerate(pieces):
            # After a semicolon comes a comment, or another statement, as in `radix=10; coefdata=1,2;`.
            follows_semicolon = i > 0
            starts_comment = follows_semicolon and not _KNOWN_KEYWORD.match(piece)
            if starts_comment:
                if _ONLY_NUMBERS.fullmatch(";".join(pieces[i:])):
                    hint = "separate the values of a .coe file with commas"
                    raise file.error("a semicolon makes a comment of these numbers", number, ";", hint)
                break
            values = piece
            if found := _KEYWORD.fullmatch(piece):
                statements.append(_Statement(found[1].lower(), number, []))
                is_open, values = True, found[2]
            if words := re.findall(r",|[^\s,]+", values):
                # Text before the first statement may be a title, unless it is only numbers.
                may_be_title = not statements and not _ONLY_NUMBERS.fullmatch(values)
                if is_open:
                    statements[-1].words.extend((word, number) for word in words)
                elif not may_be_title:
                    hint = "in a .coe file, values follow 'keyword =', and a semicolon ends them"
                    raise file.error("this belongs to no keyword", number, words[0], hint)
                elif re.search(r"\b[0-9]", values):
                    file.warn("this line is taken for a title, and its numbers are not read", number)
            ends_in_semicolon = i + 1 < len(pieces)
            # After a comma, the semicolon only starts a comment.
            if ends_in_semicolon and words[-1:] != [","]:
                is_open = False
    return statements


def _setting(file: DataFile, statements: list[_Statement], keywords: tuple[str, ...]) -> int | None:
    value = None
    for keyword, line, words in statements:
        if keyword in keywords:
            if len(words) != 1:
                raise file.error(f"in a .coe file, {keyword} takes one number", line)
            earlier = value
            value = literals.natural(file, *words[0])
            if earlier not in (None, value):
                raise file.error(f"{keyword} was {earlier} further up", line)
            if keywords == _RADICES and value not in (2, 8, 10, 16):
                raise file.error("the radix of a .coe file must be 2, 8, 10 or 16", line)
            if not 1 <= value <= _WIDEST:
                raise file.error(f"{keyword} must be between 1 and {_WIDEST}", line)
    return value


def _vector(file: DataFile, statement: _Statement, radix: int | None, width: int | None) -> CellArray:
    # With a comma put in front, a leading comma also shows as two in a row.
    for (before, _), (word, line) in pairwise([(",", 0), *statement.words]):
        if before == word == ",":
            raise file.error("a value is missing before this comma", line, hint="write 0 for a zero")
    words = [(word, line) for word, line in statement.words if word != ","]
    file.check_size([len(words)])
    if radix is None:
        file.warn("no radix is given, so the values are read as decimal", statement.line)
    if radix is None or radix == 10:
        cells = [Cell(literals.real(file, word, line), None, line) for word, line in words]
    else:
        cells = [Cell(_integer(file, word, line, radix, width), None, line) for word, line in words]
        if width is None and not any(word[0] == "-" for word, _ in words):
            _check_unsigned(file, statement, words, radix)
    return CellArray((len(cells),), cells)


def _bits(word: str, radix: int) -> int:
    bits_per_digit = radix.bit_length() - 1
    return len(word) * bits_per_digit


def _integer(file: DataFile, word: str, line: int, radix: int, width: int | None) -> int:
    value = literals.natural(file, word.removeprefix("-"), line, radix)
    if word[0] == "-":
        return -value
    if width is None:
        return value
    if value.bit_length() <= width:
        return literals.signed(value, width)
    # The sign may have been extended to fill the digits, as in ffe for −2 in 10 bits.
    extended = literals.signed(value, _bits(word, radix))
    if not -(1 << (width - 1)) <= extended < 0:
        raise file.error(f"this value does not fit in the coefficient_width of {width} bits", line, word)
    return extended


def _check_unsigned(file: DataFile, statement: _Statement, words: list[tuple[str, int]], radix: int) -> None:
    """Warns or refuses if words with no stated width might be negative.

    The number of digits does not give the exact width: in hexadecimal, 3f is −1 in 6 bits, and 63 in 7 or 8.
    So the words are surely positive only if all the longest words start with 0.
    """
    # Of the longest words, take the largest.
    word, line = max(words, key=lambda found: (len(found[0]), found[0].lower()))
    if word[0] == "0":
        return
    hint = "add a line such as coefficient_width = 16; to read the values in two's complement"
    is_top_bit_set = int(word[0], radix) >= radix // 2
    if statement.keyword == "coefdata" and is_top_bit_set:
        raise file.error(f"without a width, {word[:40]} could be positive or negative", line, word, hint)
    file.warn(f"{word[:40]} and the other words are read as unsigned; {hint}", line)

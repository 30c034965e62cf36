"""MATLAB's .fcf files: sections of filter coefficients, below comments that tell how they are written."""

from __future__ import annotations

import re
import struct
from fractions import Fraction
from functools import partial
from math import isfinite, prod
from typing import NamedTuple

from tpcc.data import literals
from tpcc.data.contents import Cell, CellArray, Contents, FileVariable, Part, without_unit_axis
from tpcc.data.file import DataFile
from tpcc.data.table import TextTable

_MARK = re.compile(r"(?im)^[ \t]*%[ \t]*Coefficient Format *:|^(?:Denominator|Scale Values): *$")
_PROPERTY = re.compile(r"% ?([A-Za-z][^:]*):(.*)")
_SECTION = re.compile(r"(?i)[a-z][^:]*:|(?:section|stage) *#?[0-9]+")
# Such as s16,15: signed, 16 bits wide, 15 of them after the binary point.
_FIXED_POINT = re.compile(r"([su])([1-9][0-9]{0,2}),(-?[0-9]{1,3})\b")
# A row of an SOS matrix is b0 b1 b2 a0 a1 a2: the numerator, and then the denominator.
_SOS_COLUMNS = 6
_BASES = {"hexadecimal": 16, "hex": 16, "binary": 2}


class _Section(NamedTuple):
    name: str
    line: int
    properties: dict[str, str]
    rows: list[tuple[int, str]]


def recognizes(file: DataFile) -> bool:
    return ":" in file.text and bool(_MARK.search(file.text))


def read(file: DataFile) -> Contents:
    properties: dict[str, str] = {}
    # The first section takes any rows that come before a section's name.
    sections = [_Section("Coefficients", 1, properties, [])]
    for number, line in enumerate(map(str.strip, file.lines), 1):
        if found := _PROPERTY.fullmatch(line):
            # A file may have several filters, each below its own comments. A filter's sections share one
            # `properties` dict. If a named section holds the current dict, this comment starts a new filter.
            starts_next_filter = len(sections) > 1 and properties is sections[-1].properties
            if starts_next_filter:
                properties = {"coefficient format": properties.get("coefficient format", "decimal")}
            properties[found[1].strip().lower()] = found[2].strip().lower()
        elif not line or line.startswith(("%", "#", "```")) or re.fullmatch("-{3,}", line):
            continue
        elif _SECTION.fullmatch(line):
            sections.append(_Section(line.rstrip(": "), number, properties, []))
        else:
            sections[-1].rows.append((number, line))
    # Words alone above the first named section are a title, and no coefficients.
    if len(sections) > 1 and TextTable(file, sections[0].rows).skip_if_only_headings():
        del sections[0]
    return Contents([FileVariable(s.name, partial(_numbers, file, s)) for s in sections if s.rows])


def _numbers(file: DataFile, section: _Section) -> CellArray:
    notation = section.properties.get("coefficient format", "decimal")
    if notation.startswith("dec"):
        found = TextTable(file, section.rows).numbers()
    elif notation in _BASES:
        found = _words(file, section, _BASES[notation])
    else:
        hint = "export the filter in decimal, hexadecimal or binary"
        raise file.error(
            f"tpcc does not read .fcf files in the format {notation[:40]!r}", section.line, hint=hint
        )
    _check_stated_count(file, section, prod(found.shape))
    return found


def _check_stated_count(file: DataFile, section: _Section, numbers: int) -> None:
    if section.name.lower() == "numerator":
        key, count = "filter length", numbers
    elif section.name.lower() == "sos matrix":
        key, count = "number of sections", numbers // _SOS_COLUMNS
    else:
        return
    stated = section.properties.get(key, "")
    if stated.isdigit() and stated != str(count):
        file.warn(f"the comments give the {key} as {stated[:40]}, but the file has {count}", section.line)


def _words(file: DataFile, section: _Section, base: int) -> CellArray:
    rows = [(line, row.split()) for line, row in section.rows]
    shape = len(rows), len(rows[0][1])
    file.check_size(shape)
    cells = []
    for line, words in rows:
        if len(words) != shape[1]:
            raise file.error(f"the rows differ in length: {len(words)} here and {shape[1]} above", line)
        for column, word in enumerate(words):
            cells.append(Cell(_value(file, section, column, word, line, base), None, line))
    return CellArray(without_unit_axis(shape), cells)


def _value(file: DataFile, section: _Section, column: int, word: str, line: int, base: int) -> Part:
    value = literals.natural(file, word, line, base)
    bits_per_digit = base.bit_length() - 1
    bits = len(word) * bits_per_digit
    role = section.name.lower()
    if role == "sos matrix":
        role = "numerator" if column < _SOS_COLUMNS // 2 else "denominator"
    if fixed := _FIXED_POINT.match(section.properties.get(role, "")):
        is_signed, width, fraction_bits = fixed[1] == "s", int(fixed[2]), int(fixed[3])
        if value >> width:
            raise file.error(f"this value does not fit in the format {fixed[0]}", line, word)
        integer = literals.signed(value, width) if is_signed else value
        return integer / Fraction(2) ** fraction_bits
    arithmetic = section.properties.get("arithmetic") or "double"
    is_ieee_float = (arithmetic, bits) in (("double", 64), ("single", 64), ("single", 32))
    if is_ieee_float:
        (number,) = struct.unpack(">d" if bits == 64 else ">f", value.to_bytes(bits // 8, "big"))
        return Fraction(number) if isfinite(number) else str(number)  # The literal "inf" or "nan".
    cause = "the comments of this .fcf file do not give the sign and the binary point of this value"
    raise file.error(cause, line, word, "export the filter in decimal")

"""Single numbers in text."""

from __future__ import annotations

import re
from decimal import Decimal
from fractions import Fraction
from functools import cache

from tpcc import limits
from tpcc.data.contents import Part
from tpcc.data.file import DataFile
from tpcc.errors import Error
from tpcc.formula import scalars

UNSIGNED = r"(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf(?:inity)?|nan)"
REAL = re.compile(rf"[-+]?{UNSIGNED}")
# The most characters in a number in a data file. With `_LARGEST_EXPONENT_DIGITS`, this bounds its size.
LONGEST = 1000
# A bit is worth about 0.3 decimal digits.
_DIGITS = limits.NUMBER_BITS * 3 // 10
_LARGEST_EXPONENT_DIGITS = 3
_BASE_NAMES = {2: "a binary", 8: "an octal", 10: "a decimal", 16: "a hexadecimal"}


def decimal_value(text: str) -> int | Fraction:
    """The exact value of a decimal literal."""
    # A short whole number is far below the limit, and needs no fraction.
    if len(text) < 100 and text.isdigit():
        return int(text)
    digits, _, exponent = text.lower().partition("e")
    # The exponent's length is tested first, so that `int` never gets a huge text.
    if len(exponent) > 9 or len(digits) + abs(int(exponent or 0)) > _DIGITS:
        raise Error(f"a number is limited to {_DIGITS:,} digits, its exponent included")
    return scalars.rational(Fraction(Decimal(text)))


def real(file: DataFile, text: str, line: int) -> str:
    if not REAL.fullmatch(text.lower()):
        raise file.error(f"{text[:40]!r} is not a number", line, text)
    return text.lower()


def natural(file: DataFile, text: str, line: int, base: int = 10) -> int:
    """Stricter than `int`, which takes signs, prefixes and underscores."""
    digits = "0123456789abcdef"[:base]
    has_only_digits = text.lower().strip(digits) == ""
    if not (has_only_digits and 0 < len(text) <= LONGEST):
        raise file.error(f"{text[:40]!r} is not {_BASE_NAMES[base]} integer", line, text)
    return int(text, base)


def signed(word: int, bits: int) -> int:
    """The value of a word in two's complement."""
    is_negative = word >> (bits - 1) != 0
    return word - (1 << bits) if is_negative else word


def exact(file: DataFile, part: Part, line: int) -> int | Fraction:
    if not isinstance(part, str):
        return scalars.rational(part)
    if "inf" in part or "nan" in part:
        raise file.error(f"a constant must be finite, not {part}", line)
    digits, _, exponent = part.partition("e")
    if len(part) > LONGEST or len(exponent.lstrip("+-0")) > _LARGEST_EXPONENT_DIGITS:
        raise file.error("a number in this row has too many digits, or too large an exponent", line)
    whole, _, decimals = digits.partition(".")
    mantissa, power = int(whole + decimals), int(exponent or 0) - len(decimals)
    if power >= 0:
        return mantissa * _power_of_ten(power)
    denominator = _power_of_ten(-power)
    return Fraction(mantissa, denominator) if mantissa % denominator else mantissa // denominator


@cache
def _power_of_ten(exponent: int) -> int:
    return int(10**exponent)

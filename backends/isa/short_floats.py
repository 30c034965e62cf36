"""Converts between floats and the short floats float16 and bfloat16, for machines with no such instruction.

A short float travels in the high half of a 32-bit word, where its sign lies as a float's does. A bfloat16
there is already a float. No step needs a subnormal float, so a machine that flushes those gets the same bits.

A double first becomes a float that is "rounded to odd": it is cut short, and its last bit is set if anything
was lost. That float is never a tie unless the double was one, so the result is rounded only once.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tpcc.kernel.dtypes import BFLOAT16, DOUBLE, SAMPLE_TYPES, ScalarType
from tpcc.machine.registers import Helper, Moves

BITS = SAMPLE_TYPES["uint16"]
"""The integers whose loads and stores move a short float unchanged."""
LAST_KEPT_BIT = 1 << 40
"""Rounding to odd cuts a double short after this bit, which leaves 13 significant bits. That is 2 more than a
float16 has. It is also few enough for a float to hold exactly, even near the smallest bfloat16."""
TO_ODD_SUMMARY = "a as a float, rounded to odd, so that a short float made from it is rounded only once"


class Words(NamedTuple):
    """A register of floats, the register of 32-bit words that has as many lanes, and the C for both."""

    tag: str
    """Ends the names of the helpers."""
    floats: str
    words: str
    operations: Mapping[str, str]
    """
    On words:
        word                    a constant
        add, and, or
        left, right             shifts that bring in zeros
        as_floats               the same bits
        unless_nan              {0}, but all ones where the float {1} is NaN
    On floats:
        number                  a constant
        plus, times
        least, greatest         {1} if only {0} is NaN
        as_words                the same bits
    """
    more_parameters: tuple[str, ...] = ()
    """What each helper takes after its operand, such as the vector length."""

    def spell(self, name: str, *operands: object) -> str:
        return self.operations[name].format(*operands)

    def word(self, bits: int) -> str:
        return self.spell("word", f"0x{bits:X}u")

    def number(self, value: float) -> str:
        return self.spell("number", f"{value:.8e}f")

    def call(self, helper: str, argument: str) -> str:
        more = (parameter.split()[-1] for parameter in self.more_parameters)
        return f"@{helper}{self.tag}({', '.join([argument, *more])})"

    def widened(self, words: str, samples: ScalarType) -> str:
        """The floats for the short floats in the high halves of `words`, whose low halves are 0."""
        return self.spell("as_floats", words) if samples == BFLOAT16 else self.call("from_float16", words)

    def rounded(self, floats: str, samples: ScalarType) -> str:
        """Words with the nearest short floats in their high halves, and anything in their low halves."""
        return self.call(f"to_{samples.numpy_name}", floats)


def float16_helpers(kind: Words) -> dict[str, Helper]:
    summary = "The float16 in the high half of a word, as a float"
    parameters = f"{kind.words} a", *kind.more_parameters
    widening = Helper(summary, kind.floats, parameters, tuple(_from_float16(kind)))
    return {f"from_float16{kind.tag}": widening, **rounding_helper(kind, "float16", _to_float16(kind))}


def bfloat16_helpers(kind: Words) -> dict[str, Helper]:
    return rounding_helper(kind, "bfloat16", _to_bfloat16(kind))


def rounding_helper(kind: Words, name: str, lines: Sequence[str]) -> dict[str, Helper]:
    """The helper that `Words.rounded` calls."""
    summary = f"a rounded to the nearest {name}, in the high half of a word"
    parameters = f"{kind.floats} a", *kind.more_parameters
    return {f"to_{name}{kind.tag}": Helper(summary, kind.words, parameters, tuple(lines))}


def _to_bfloat16(kind: Words) -> list[str]:
    spell, word = kind.spell, kind.word
    is_odd = spell("and", spell("right", "bits", 16), word(1))
    return [
        f"const {kind.words} bits = {spell('as_words', 'a')};",
        f"const {kind.words} is_odd = {is_odd};",
        "/* A tie carries into the high half only if that is odd. */",
        f"const {kind.words} sum = {spell('add', spell('add', 'bits', word(0x7FFF)), 'is_odd')};",
        f"return {spell('unless_nan', 'sum', 'a')};",
    ]


def _from_float16(kind: Words) -> list[str]:
    spell, word = kind.spell, kind.word
    moved = spell("as_floats", spell("or", spell("right", "a", 3), word(0x70000000)))
    subnormal = spell("plus", spell("plus", "normal", "normal"), kind.number(-(2.0**-14)))
    size = spell("as_words", spell("least", "subnormal", "normal"))
    return [
        "/* Ones above the exponent keep infinity and NaN what they are. A product scales the rest back. */",
        f"const {kind.floats} raised = {moved};",
        f"const {kind.floats} normal = {spell('times', 'raised', kind.number(2.0**-112))};",
        "/* This takes the leading 1 away. It is the smaller of the two only for a subnormal float16. */",
        f"const {kind.floats} subnormal = {subnormal};",
        f"const {kind.words} size = {size};",
        f"return {spell('as_floats', spell('or', 'size', spell('and', 'a', word(0x80000000))))};",
    ]


def _to_float16(kind: Words) -> list[str]:
    spell, word = kind.spell, kind.word
    magnitude = spell("as_floats", spell("and", "bits", word(0x7FFFFFFF)))
    power = spell("as_floats", spell("and", spell("as_words", "size"), word(0x7F800000)))
    exponent = spell("as_words", spell("greatest", "power", kind.number(2.0**-14)))
    # 13 in the exponent makes it 2^13 times as large. 0x3C00 turns a float's bias into a float16's.
    large = spell("as_floats", spell("add", "exponent", word(13 << 23 | 0x3C00)))
    joined = spell("add", spell("left", "sum", 16), spell("left", "exponent", 3))
    signed = spell("or", "half", spell("and", "bits", word(0x80000000)))
    return [
        f"const {kind.words} bits = {spell('as_words', 'a')};",
        f"const {kind.floats} magnitude = {magnitude};",
        "/* 65536 comes out as infinity. */",
        f"const {kind.floats} size = {spell('least', 'magnitude', kind.number(65536))};",
        f"const {kind.floats} power = {power};",
        f"const {kind.words} exponent = {exponent};",
        "/* The last place of `large` is that of the result, so this sum does the rounding. */",
        f"const {kind.floats} large = {large};",
        f"const {kind.words} sum = {spell('as_words', spell('plus', 'size', 'large'))};",
        f"const {kind.words} half = {joined};",
        f"return {spell('unless_nan', signed, 'a')};",
    ]


def converting(moves: Moves, loaded: str, stored: str) -> Moves:
    """The moves with conversions: `loaded` converts `{v}` after each load, and `stored` before each store."""
    loads, stores = moves
    return (
        {run: loaded.replace("{v}", load) for run, load in loads.items()},
        {run: tuple(each.replace("{v}", stored) for each in store) for run, store in stores.items()},
    )


_SCALAR = Words(
    "",
    "float",
    "uint32_t",
    {
        "word": "{0}",
        "add": "({0} + {1})",
        "and": "({0} & {1})",
        "or": "({0} | {1})",
        "left": "({0} << {1})",
        "right": "({0} >> {1})",
        "as_floats": "@word_as_float({0})",
        "unless_nan": "(@float_as_word({1}) & 0x7FFFFFFFu) > 0x7F800000u ? 0xFFFFFFFFu : {0}",
        "number": "{0}",
        "plus": "({0} + {1})",
        "times": "{0} * {1}",
        "least": "{0} < {1} ? {0} : {1}",
        "greatest": "{0} > {1} ? {0} : {1}",
        "as_words": "@float_as_word({0})",
    },
)


def scalar_moves(scalar: ScalarType, samples: ScalarType) -> Moves:
    load, value = _SCALAR.widened("(uint32_t){0:e} << 16", samples), "{v}"
    if scalar == DOUBLE:
        load, value = f"(double){load}", "@to_odd({v})"
    return {1: load}, {1: (f"{{0:e}} = (uint16_t)({_SCALAR.rounded(value, samples)} >> 16)",)}


def _same_bits(source: str, result: str) -> Helper:
    lines = f"union {{ {source} given; {result} taken; }} both;", "both.given = a;", "return both.taken;"
    return Helper(f"The same bits as a {result}", result, (f"{source} a",), lines)


_TO_ODD_LINES = (
    "union { double number; uint64_t bits; } both;",
    f"const uint64_t lost = {LAST_KEPT_BIT - 1:#x}u;",
    "/* On some small machines a double is a float. */",
    "if (sizeof (double) == sizeof (float)) return (float)a;",
    "both.number = a;",
    "both.bits = (both.bits | ((both.bits & lost) + lost)) & ~lost;",
    "return (float)both.number;",
)
SCALAR_HELPERS = {
    "word_as_float": _same_bits("uint32_t", "float"),
    "float_as_word": _same_bits("float", "uint32_t"),
    "to_odd": Helper(TO_ODD_SUMMARY, "float", ("double a",), _TO_ODD_LINES),
    **float16_helpers(_SCALAR),
    **bfloat16_helpers(_SCALAR),
}

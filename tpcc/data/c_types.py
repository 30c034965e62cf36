"""C's arithmetic types, with the names that vendors' headers give them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tpcc.data import literals

# A prefix and a width, as in uint16_t, __s32 or q15_t.
_SIZED = re.compile(
    r"(?i)_*(u|uint|uword|s|i|int|sint|word|fract|q)(?:_least)?(7|8|15|16|31|32|63|64)(?:_t)?"
)
_FLOATING = re.compile(r"(?i)float|double|real_t|(?:float|real|f)(32|64)(?:_t)?")


class CType(NamedTuple):
    is_integer: bool
    bits: int
    is_signed: bool = True
    is_portable: bool = True
    """False for plain `char`, whose sign differs between systems."""

    def holds(self, value: int) -> bool:
        if not self.is_signed:
            return 0 <= value < 1 << self.bits
        limit = 1 << (self.bits - 1)
        return -limit <= value < limit

    def wrapped(self, value: int) -> int:
        word = value % (1 << self.bits)
        return literals.signed(word, self.bits) if self.is_signed else word


def named_type(words: Sequence[str], typedefs: Mapping[str, CType]) -> CType | None:
    """The type that the words of a declaration or a cast name, if it is a known one."""
    is_signed = "unsigned" not in words
    for word in words:
        if word in typedefs:
            return typedefs[word]
        if found := _FLOATING.fullmatch(word):
            is_single = word == "float" or found[1] == "32"
            return CType(is_integer=False, bits=32 if is_single else 64)
        if found := _SIZED.fullmatch(word):
            # q15 has 16 bits, with its sign.
            stated = int(found[2])
            bits = stated + 1 if stated % 2 else stated
            return _integer(bits, is_signed=not found[1].lower().startswith("u"))
    if "char" in words:
        return _integer(8, is_signed, is_portable="unsigned" in words or "signed" in words)
    if "short" in words:
        return _integer(16, is_signed)
    if "long" in words:
        return _integer(64, is_signed)
    return _integer(32, is_signed) if {"int", "signed", "unsigned"} & set(words) else None


def _integer(bits: int, is_signed: bool, is_portable: bool = True) -> CType:
    return CType(is_integer=True, bits=bits, is_signed=is_signed, is_portable=is_portable)

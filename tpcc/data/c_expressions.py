"""C's constant expressions. Integers are computed as gcc does on x86-64; other numbers stay exact."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from itertools import takewhile
from math import trunc
from typing import Any, NamedTuple

import numpy as np

from tpcc.data import literals
from tpcc.data.c_types import CType, named_type
from tpcc.data.file import DataFile
from tpcc.errors import Error

# The groups are the digits in base 16, 2, 8 or 10, and then the suffix.
_INTEGER = re.compile(r"(?:0x([0-9a-f]+)|0b([01]+)|(0[0-9]*)|([1-9][0-9]*))(u?l{0,2}|ll?u)")
# The number and its suffix. Digits with no point count only before an exponent or an f, as in 1e3.
_DECIMAL = re.compile(r"((?:[0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[ef]))(?:e[-+]?[0-9]+)?)([fl]?)")
_HEX_FLOAT = re.compile(r"0x(?=\.?[0-9a-f])([0-9a-f]*)\.?([0-9a-f]*)p([-+]?[0-9]{1,4})([fl]?)")
# The binary operators, from the loosest to the tightest.
_LEVELS = ("||", "&&", "|", "^", "&", "== !=", "< <= > >=", "<< >>", "+ -", "* / %")
_PRECEDENCE = {sign: level for level, signs in enumerate(_LEVELS) for sign in signs.split()}
_SHIFTS = ("<<", ">>")
_NO_OPERATOR = -1
_END = ""
"""The text of the token that follows the last one."""
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
}
_INTEGER_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    **_ARITHMETIC,
    **_COMPARISONS,
    "/": lambda a, b: trunc(Fraction(a, b)),
    "%": lambda a, b: a - b * trunc(Fraction(a, b)),
    "|": operator.or_,
    "^": operator.xor,
    "&": operator.and_,
    "<<": operator.lshift,
    ">>": operator.rshift,
}
# Each unary operator as a binary one with a constant on its left: −x is −1 * x.
_AS_BINARY = {"+": (0, "+"), "-": (-1, "*"), "~": (-1, "^"), "!": (0, "==")}
# A larger value would overflow a float, so it stays a double.
_LARGEST_FLOAT = 3.4e38
# Generous limits for a hostile file: on the parser's recursion, and on the size of an exact fraction.
_DEEPEST = 60
_MOST_BITS = 2**14

_INT = CType(is_integer=True, bits=32)
_LONG_BITS = 64
# As in gcc, the type of a literal that fits no other, such as the one in -9223372036854775808.
_WIDEST = CType(is_integer=True, bits=128)


class Token(NamedTuple):
    text: str
    line: int

    @property
    def is_number(self) -> bool:
        return self.text.lstrip(".")[:1].isdigit()


class Number(NamedTuple):
    value: int | Fraction
    rounded: Any = None
    """The rounded value that C would have, or None for an integer. Casts use it: (int)(0.29 * 100) is 28."""
    type: CType = _INT
    """This means nothing for a floating value."""
    has_wrapped: bool = False
    """Whether an integer wrapped around anywhere in the expression."""

    @property
    def in_c(self) -> int | Fraction | float:
        return self.value if self.rounded is None else float(self.rounded)


def _floating(number: Number, is_single: bool) -> Number:
    # `float` raises an error for a huge value, so any near the largest double counts as infinite.
    value = number.in_c
    double = float(value) if isinstance(value, float) or -(2**1023) < value < 2**1023 else np.inf
    if is_single and abs(double) < _LARGEST_FLOAT:
        return Number(number.value, np.float32(double))
    return Number(number.value, np.float64(double))


def _promoted(number: Number, other: Number) -> Number:
    """`number`, converted to the wider floating type of the two. At least one of them must be floating."""
    is_single = all(each.rounded is None or each.rounded.dtype == np.float32 for each in (number, other))
    return _floating(number, is_single)


def _one_like(number: Number) -> Number:
    return Number(1, None if number.rounded is None else number.rounded.dtype.type(1), number.type)


def _common_type(a: CType, b: CType) -> CType:
    """The wider one, or else the unsigned one."""
    return max(a, b, key=lambda each: (each.bits, not each.is_signed))


def _literal_type(value: int, suffix: str, is_decimal: bool, int_bits: int) -> CType:
    """The first type that holds the value. `int_bits` is the width of an int, as in `evaluate`."""
    sizes = (max(int_bits, _LONG_BITS),) if "l" in suffix else (int_bits, _LONG_BITS)
    if "u" in suffix:
        signs = [False]
    elif is_decimal and int_bits == _INT.bits:
        # A decimal literal stays signed, however large. That does not hold in an #if, where an int is wider.
        signs = [True]
    else:
        signs = [True, False]
    types = (CType(is_integer=True, bits=bits, is_signed=sign) for bits in sizes for sign in signs)
    return next((each for each in types if each.holds(value)), _WIDEST)


def evaluate(
    file: DataFile,
    tokens: Sequence[Token],
    line: int,
    constants: Mapping[str, Number],
    typedefs: Mapping[str, CType],
    int_bits: int = _INT.bits,
) -> Number:
    """`int_bits` is the width of an int. It is larger in an #if, and to find a value without wrapping."""
    parser = _Parser(file, tokens, line, constants, typedefs, int_bits)
    number = parser.expression(level=0, depth=0)
    parser.expect(_END)
    return number._replace(has_wrapped=parser.has_wrapped)


class _Parser:
    def __init__(
        self,
        file: DataFile,
        tokens: Sequence[Token],
        line: int,
        constants: Mapping[str, Number],
        typedefs: Mapping[str, CType],
        int_bits: int,
    ) -> None:
        self._file, self._constants, self._typedefs = file, constants, typedefs
        self._int = CType(is_integer=True, bits=int_bits)
        self.has_wrapped = False
        # In reverse, so that the next one is popped from the end.
        self._tokens = [Token(_END, tokens[-1].line if tokens else line), *reversed(tokens)]
        # False in an operand that C skips, whose type counts but whose value does not.
        self._is_evaluated = True

    @contextmanager
    def _evaluating(self, is_needed: bool) -> Iterator[None]:
        before = self._is_evaluated
        self._is_evaluated = before and is_needed
        yield
        self._is_evaluated = before

    def _error(self, cause: str, token: Token) -> Error:
        return self._file.error(cause, token.line, token.text)

    def _unexpected(self, token: Token) -> Error:
        if token.text.isidentifier():
            return self._error(f"{token.text[:40]} is not a constant that this C file defines", token)
        shown = repr(token.text[:40]) if token.text else "a missing value"
        return self._error(f"tpcc cannot read {shown} here, as part of a number in C", token)

    def _next_is(self, text: str) -> bool:
        return self._tokens[-1].text == text

    def expect(self, text: str) -> None:
        if (token := self._tokens.pop()).text != text:
            raise self._unexpected(token)

    def expression(self, level: int, depth: int) -> Number:
        """Stops at an operator whose precedence is below `level`."""
        left = self._operand(depth)
        while (precedence := _PRECEDENCE.get(self._tokens[-1].text, _NO_OPERATOR)) >= level:
            sign = self._tokens.pop()
            if sign.text in ("&&", "||"):
                # The left side alone settles `1 || b` and `0 && b`.
                is_settled = bool(left.in_c) if sign.text == "||" else not left.in_c
                with self._evaluating(not is_settled):
                    right = self.expression(precedence + 1, depth + 1)
                left = Number(int(bool((left if is_settled else right).in_c)), type=self._int)
            else:
                left = self._combined(sign, left, self.expression(precedence + 1, depth + 1))
        if level == 0 and self._next_is("?"):
            return self._chosen(bool(left.in_c), depth)
        return left

    def _chosen(self, holds: bool, depth: int) -> Number:
        """The `? first : second` after a condition."""
        line = self._tokens.pop().line
        with self._evaluating(holds):
            first = self.expression(0, depth + 1)
        self.expect(":")
        with self._evaluating(not holds):
            second = self.expression(0, depth + 1)
        taken, other = (first, second) if holds else (second, first)
        # As in C, the branch that is not taken still has a say in the type: 1 ? 1 : 2.0 is a double.
        if taken.rounded is None and other.rounded is None:
            # Adding a zero of the other type converts the value to the common type.
            return self._integers(Token("+", line), taken, Number(0, type=other.type))
        return _promoted(taken, other)

    def _operand(self, depth: int) -> Number:
        token = self._tokens.pop()
        if depth > _DEEPEST:
            raise self._error("this expression nests too deeply", token)
        if token.is_number:
            return self._literal(token)
        if token.text in ("+", "-", "~", "!"):
            operand = self._operand(depth + 1)
            if token.text == "~" and operand.rounded is not None:
                raise self._error("~ takes an integer", token)
            left, sign = _AS_BINARY[token.text]
            return self._combined(Token(sign, token.line), Number(left), operand)
        if token.text in self._constants:
            return self._constants[token.text]
        if token.text != "(":
            raise self._unexpected(token)
        if to := self._take_type_of_cast():
            self.expect(")")
            operand = self._operand(depth + 1)
            if not self._is_evaluated:
                operand = Number(0)
            return converted(self._file, operand, to, token.line, is_cast=True)
        inner = self.expression(0, depth + 1)
        self.expect(")")
        return inner

    def _take_type_of_cast(self) -> CType | None:
        """Consumes the next words if they name a type, as `unsigned int` does."""
        upcoming = (token.text for token in reversed(self._tokens))
        words = list(takewhile(str.isidentifier, upcoming))
        if any(word in self._constants for word in words):
            return None
        named = named_type(words, self._typedefs)
        if named:
            del self._tokens[-len(words) :]
        return named

    def _literal(self, token: Token) -> Number:
        text = token.text.lower().replace("'", "")
        if found := _INTEGER.fullmatch(text):
            *in_each_base, suffix = found.groups()
            digits, base = next((d, b) for d, b in zip(in_each_base, (16, 2, 8, 10), strict=True) if d)
            value = literals.natural(self._file, digits, token.line, base)
            # Up to 7, octal and decimal agree.
            if base == 8 and value > 7:
                self._file.warn(f"{token.text[:40]} is octal in C, and is read as {value}", token.line)
            return Number(value, type=_literal_type(value, suffix, base == 10, self._int.bits))
        if found := _DECIMAL.fullmatch(text):
            digits, suffix = found.groups()
            return _floating(Number(literals.exact(self._file, digits, token.line)), is_single=suffix == "f")
        if found := _HEX_FLOAT.fullmatch(text):
            whole, fraction, exponent, suffix = found.groups()
            mantissa = literals.natural(self._file, whole + fraction, token.line, 16)
            # Each hexadecimal digit after the point is four bits.
            scale = Fraction(2) ** (int(exponent) - 4 * len(fraction))
            return _floating(Number(mantissa * scale), is_single=suffix == "f")
        raise self._error(f"{token.text[:40]!r} is not a number in C", token)

    def _combined(self, sign: Token, a: Number, b: Number) -> Number:
        if not self._is_evaluated:
            # C skips this operand, so only its type matters. With 1 on both sides, no operation can fail.
            a, b = _one_like(a), _one_like(b)
        if sign.text in ("/", "%") and not b.value:
            raise self._error("this divides by zero", sign)
        if a.rounded is None and b.rounded is None:
            return self._integers(sign, a, b)
        x, y = _promoted(a, b), _promoted(b, a)
        if sign.text in _COMPARISONS:
            return Number(int(_COMPARISONS[sign.text](x.rounded, y.rounded)), type=self._int)
        if sign.text not in _ARITHMETIC:
            raise self._error(f"{sign.text} takes integers", sign)
        function = _ARITHMETIC[sign.text]
        value = function(Fraction(a.value), b.value)
        if max(value.numerator.bit_length(), value.denominator.bit_length()) > _MOST_BITS:
            raise self._error("this value has too many digits", sign)
        with np.errstate(all="ignore"):
            return Number(value, function(x.rounded, y.rounded))

    def _integers(self, sign: Token, a: Number, b: Number) -> Number:
        is_shift = sign.text in _SHIFTS
        common = a.type if is_shift else _common_type(a.type, b.type)
        x = common.wrapped(int(a.value))
        # The count of a shift keeps its own type.
        y = int(b.value) if is_shift else common.wrapped(int(b.value))
        if is_shift and x and not 0 <= y < 64:
            raise self._error("a shift must be by 0 to 63 bits", sign)
        shifts_zero = is_shift and not x  # Its count is unchecked, and Python refuses a negative one.
        exact = 0 if shifts_zero else int(_INTEGER_ARITHMETIC[sign.text](x, y))
        value = common.wrapped(exact)
        self.has_wrapped |= x != a.value or y != b.value or value != exact
        # Unsigned types are meant to wrap. For them, only a shift by the type's width or more is undefined.
        is_undefined = common.is_signed or (is_shift and y >= common.bits)
        # A result that only reaches the sign bit, as 1 << 31 does, keeps all its bits and gets no warning.
        loses_bits = exact.bit_length() > common.bits
        if is_undefined and loses_bits:
            self._file.warn(f"{x} {sign.text} {y} overflows in C, and is read as {value}", sign.line)
        if sign.text == "/" and x % y:
            self._file.warn(f"{x}/{y} divides integers in C, and is read as {value}", sign.line)
        return Number(value, type=self._int if sign.text in _COMPARISONS else common)


def converted(file: DataFile, number: Number, to: CType, line: int, is_cast: bool = False) -> Number:
    """An integer loses bits only in a cast, or if it has already wrapped, as in `uint8_t a = ~0u`."""
    if not to.is_integer:
        return _floating(number, is_single=to.bits == 32)
    is_floating = number.rounded is not None
    if is_floating and not np.isfinite(number.rounded):
        raise file.error("this value does not fit in an integer", line)
    value = trunc(float(number.rounded)) if is_floating else int(number.value)
    if not is_cast and value != number.value:
        raise file.error("this value would change when C stores it in an integer type", line)
    may_lose_bits = is_cast or number.has_wrapped
    # A plain char is signed on some systems and unsigned on others. We read it as signed, so -5 stays -5.
    # But 200 could mean 200 or -56, so a value outside -128 to 127 is refused.
    if not (to.is_portable or to.holds(value) or may_lose_bits):
        raise file.error("the value of this char differs between systems", line, hint="use int8_t or uint8_t")
    fits_with_other_sign = to._replace(is_signed=not to.is_signed).holds(value)
    # Only integers wrap. C leaves it undefined what a floating value out of range becomes.
    may_wrap = (may_lose_bits or fits_with_other_sign) and not is_floating
    if not (to.holds(value) or may_wrap):
        raise file.error(f"this value does not fit in {to.bits} bits", line)
    # C promotes any narrower type to a signed int.
    return Number(to.wrapped(value), type=_INT if to.bits < _INT.bits else to)

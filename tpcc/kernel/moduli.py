"""Reads the M of `mod:M`, which may be an expression such as 2^64-2^32+1."""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Callable

from tpcc.errors import Error

_OPERATIONS: dict[type, Callable[[int, int], int]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Pow: operator.pow,
}
_HINT = "for example: mod:3329 or mod:2^64-2^32+1"
# A larger power is refused before it is computed, since 9^9^9 would take too long.
_MOST_BITS = 1000
_LONGEST_QUOTED = 60


def parse_modulus(text: str) -> int:
    quoted = repr(text[:_LONGEST_QUOTED])
    out_of_range = f"the modulus {quoted} is not between 2 and 2^64"
    try:
        modulus = _value(_parsed(text))
    except SyntaxError:
        cause = f"the modulus {quoted} is not a whole number, or an expression with + - * and ^"
        raise Error(cause, hint=_HINT) from None
    except OverflowError:
        raise Error(out_of_range, hint=_HINT) from None
    if not 2 <= modulus <= 2**64:
        raise Error(out_of_range, hint=_HINT)
    return modulus


def _parsed(text: str) -> ast.expr:
    # The limit on the length keeps the nesting shallow, for Python's parser and for `_value`.
    if not re.fullmatch(r"[-+*^() 0-9]{1,200}", text):
        raise SyntaxError
    # Python refuses leading zeros, so 007 becomes 7.
    as_python = re.sub(r"\b0+\B", "", text).replace("^", "**").strip()
    return ast.parse(as_python, mode="eval").body


def _value(node: ast.expr) -> int:
    match node:
        case ast.Constant(int(number)):
            return number
        case ast.UnaryOp(ast.USub(), operand):
            return -_value(operand)
        case ast.BinOp(left, operation, right) if type(operation) in _OPERATIONS:
            a, b = _value(left), _value(right)
            if isinstance(operation, ast.Pow):
                if b < 0:
                    raise SyntaxError
                if b * max(1, a.bit_length()) > _MOST_BITS:
                    raise OverflowError
            return _OPERATIONS[type(operation)](a, b)
    raise SyntaxError

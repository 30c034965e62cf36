"""Small pieces of C text."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from textwrap import wrap

import numpy as np
from numpy.typing import ArrayLike

from tpcc.kernel.dtypes import FLOAT, ScalarType

_COMMENT_WIDTH = 104
# Anything but printable ASCII and newlines. Also ?, which starts a trigraph, and \, which joins lines.
_UNSAFE_IN_COMMENT = re.compile(r"[^ -~\n]|[?\\]")


def literals(values: ArrayLike, scalar: ScalarType) -> list[str]:
    """The shortest text that reads back as each value. A floating value is first rounded once to the type."""
    if not scalar.is_floating:
        # An integer is printed as it is, even if the type cannot hold it. In fixed point, a lane may have
        # more bits than a stored scalar, and so hold a larger constant.
        return [_integer_literal(int(value), scalar.suffix) for value in np.asarray(values, object)]
    rounded = scalar.rounded(values)
    texts = map(_float_literal, rounded) if scalar == FLOAT else map(repr, rounded.tolist())
    return [text + scalar.suffix for text in texts]


def literal(number: float, scalar: ScalarType) -> str:
    """One finite number. Unlike a table's entry, −0 keeps its sign."""
    (text,) = literals([number], scalar)
    is_minus_zero = scalar.is_floating and number == 0 and np.signbit(number)
    return f"-{text}" if is_minus_zero else text


def _integer_literal(value: int, suffix: str) -> str:
    """A large number gets LL: C90 and MSVC take 2147483648 as unsigned, even after a minus."""
    if suffix or abs(value) < 2**31:
        return f"{value}{suffix}"
    # The most negative number of a type has no positive literal in that type.
    if value == -(2**31):
        return "(-2147483647 - 1)"
    if value == -(2**63):
        return "(-9223372036854775807LL - 1)"
    return f"{value}LL"


def _float_literal(value: np.float32) -> str:
    # `str` would choose between 0.0001 and 1e-04 differently in different releases of NumPy.
    # So we choose here, with the same bounds as Python's repr of a double.
    if value == 0 or 1e-4 <= abs(float(value)) < 1e16:
        return np.format_float_positional(value, trim="0")
    return np.format_float_scientific(value, trim="-")


def indented(lines: Iterable[str]) -> list[str]:
    return [_indented(line) for line in lines]


def _indented(text: str) -> str:
    """Indents each line of `text`, which may be a long comment. A directive stays at the margin."""
    return text if text.startswith("#") else "    " + text.replace("\n", "\n    ")


def block(head: str, lines: Iterable[str]) -> list[str]:
    return [f"{head} {{", *indented(lines), "}"]


def scope(lines: Iterable[str]) -> list[str]:
    return ["{", *indented(lines), "}"]


def function(head: str, parameters: Sequence[str], lines: Iterable[str]) -> str:
    return "\n".join([f"{head}({', '.join(parameters) or 'void'})", *scope(lines)])


def attribute_macros(used: Mapping[str, str]) -> str:
    """Defines the macros as GNU attributes, or as nothing for other compilers."""
    if not used:
        return ""
    with_attributes = [f"#define {macro} __attribute__(({meaning}))" for macro, meaning in used.items()]
    without = [f"#define {macro}" for macro in used]
    return "\n".join(
        ["#if defined(__GNUC__) || defined(__clang__)", *with_attributes, "#else", *without, "#endif\n\n"]
    )


def comment(*lines: str) -> str:
    """A C comment, in ASCII. Any text that could end the comment or make a trigraph is replaced."""
    text = "\n".join(lines).replace("⊗", "(x)").replace("⊕", "(+)")
    text = _UNSAFE_IN_COMMENT.sub("_", text)
    text = text.replace("*/", "* /").replace("/*", "/ *")
    wrapped = []
    for line in text.split("\n"):
        wrapped += wrap(line, _COMMENT_WIDTH, subsequent_indent="    ")
    return "/* " + "\n * ".join(wrapped) + " */"

"""What a form of the papers' notation needs to know of the program around it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from tpcc.errors import Place
from tpcc.syntax import tree
from tpcc.syntax.tree import Expression
from tpcc.syntax.values import Builtin, Value

# A larger integer is no part of a name, and Python may refuse to print a very long one.
_SPELLED_BELOW = 2**64


class Surroundings(NamedTuple):
    own: Callable[[str], Value | None]
    """The value that the user's file gives a name. None if it gives none, even where a built-in has it."""
    function: tree.FunctionDefinition | None
    """The function whose body is being evaluated."""
    warn: Callable[[str, Place], None]


def call(place: Place, function: Builtin, *arguments: Expression) -> Expression:
    return tree.FunctionCall(place, tree.Constant(place, function), list(arguments))


def spelling(expression: Expression | None) -> str | None:
    """The text of letters and digits side by side, such as "2k". None for any other expression."""
    match expression:
        case tree.Letter(name=name):
            return name
        case tree.Constant(value=int(value)):
            return str(value) if value < _SPELLED_BELOW else None
        case tree.Juxtaposition(factors=factors):
            parts = [spelling(factor) or "" for factor in factors]
            return "".join(parts) if all(parts) else None
    return None

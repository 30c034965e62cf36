"""What a form of the papers' notation needs to know of the program around it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from tpcc.errors import Place
from tpcc.syntax import tree
from tpcc.syntax.tree import Expression
from tpcc.syntax.values import Builtin, Value


class Surroundings(NamedTuple):
    own: Callable[[str], Value | None]
    """The file's value for a name."""
    function: tree.FunctionDefinition | None
    """The function whose body is being evaluated."""
    warn: Callable[[str, Place], None]


def call(place: Place, function: Builtin, *arguments: Expression) -> Expression:
    return tree.FunctionCall(place, tree.Constant(place, function), list(arguments))


def spelling(expression: Expression | None) -> str | None:
    """The text of letters and digits side by side."""
    match expression:
        case tree.Letter(name=name):
            return name
        case tree.Constant(value=int(value)):
            return str(value) if value < 2**64 else None
        case tree.Juxtaposition(factors=factors):
            parts = [spelling(factor) for factor in factors]
            return "".join(part for part in parts if part) if all(parts) else None
    return None

"""Matches the arguments of a call to a function's parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeVar

from tpcc.errors import Error
from tpcc.syntax import tree
from tpcc.syntax.values import Builtin, signature_text

Item = TypeVar("Item")


def bound(
    function: tree.FunctionDefinition | Builtin, arguments: Sequence[Item], keywords: Mapping[str, Item]
) -> dict[str, Item]:
    """The value of each parameter, by name. A parameter that is left to its default is missing."""
    name, parameters = function.name, function.parameters
    most = len(parameters)
    least = most - len(function.defaults)
    count = len(arguments) + len(keywords)
    values = dict(zip(parameters, arguments, strict=False))

    def refusal(cause: str) -> Error:
        return Error(cause, hint=f"it is called as {name}({signature_text(function)})")

    for keyword in keywords:
        if keyword not in parameters:
            raise refusal(f"{name} has no argument named {keyword}")
        if keyword in values:
            raise refusal(f"{name} is given its argument {keyword} twice")
    if isinstance(function, Builtin) and not parameters:
        # A built-in with no named parameters takes any number of arguments.
        if not count:
            raise refusal(f"{name} takes at least 1 argument, not 0")
    elif not least <= count <= most:
        wanted = f"{least}" if least == most else f"{least} to {most}"
        noun = "argument" if most == 1 else "arguments"
        raise refusal(f"{name} takes {wanted} {noun}, not {count}")
    values |= keywords
    missing = [parameter for parameter in parameters[:least] if parameter not in values]
    if missing:
        raise refusal(f"{name} needs its argument {missing[0]}")
    return values

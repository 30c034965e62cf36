"""Checks on the values of a JSON document that nobody vouches for. `what` names the value in an error."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, TypeVar

from tpcc.errors import Error

LONGEST_TEXT = 400
_KINDS = {dict: "an object", list: "a list", str: "text", int: "a whole number", bool: "true or false"}

Value = TypeVar("Value")


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """An `object_pairs_hook` for `json.loads`, which by itself keeps the last value of a repeated key."""
    found: dict[str, Any] = {}
    for key, value in pairs:
        if typed(key, str, "a key") in found:
            raise Error(f"{key!r} occurs twice")
        found[key] = value
    return found


def typed(value: object, kind: type[Value], what: str) -> Value:
    # The exact type, since Python takes true for a whole number. `isinstance` is there for mypy.
    if not isinstance(value, kind) or type(value) is not kind:
        raise Error(f"{what} must be {_KINDS[kind]}")
    if isinstance(value, str) and not (len(value) <= LONGEST_TEXT and value.isprintable()):
        raise Error(f"{what} must be one short line")
    return value


def fields_of(
    value: object, what: str, required: Collection[str] = (), optional: Collection[str] = ()
) -> dict[str, Any]:
    found = typed(value, dict, what)
    if unknown := [key for key in found if key not in required and key not in optional]:
        raise Error(f"{what} has the unknown field {unknown[0]!r}")
    if missing := [key for key in required if key not in found]:
        raise Error(f"{what} lacks the field {missing[0]!r}")
    return found


def one_of(value: object, known: Collection[object], what: str) -> str:
    if (text := typed(value, str, what)) not in known:
        raise Error(f"{what} {text!r} is unknown")
    return text


def within(value: object, least: int, most: int, what: str) -> int:
    if not least <= (number := typed(value, int, what)) <= most:
        raise Error(f"{what} must lie between {least} and {most}")
    return number

"""A rule's choice, and the names that its parts have in a plan.

A choice is one value, such as the radices (8, 16), or a NamedTuple of several. A rule with nothing to choose
takes None. The choice of a rule that is written in .tp text is a `Bindings`, which has its own names.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from tpcc.errors import Error
from tpcc.kernel.written_rules import Bindings

Value = int | bool | str | tuple[int, ...]
Choice = Value | tuple[Value, ...] | Bindings | None
Named = Mapping[str, Value]
Naming = str | type[Any]
"""The name of a single value, or the class of the NamedTuple. It is "" if there is nothing to choose."""


class Decision(NamedTuple):
    rule: str
    choice: Choice = None


def named(choice: Choice, naming: Naming) -> Named:
    if choice is None:
        return {}
    if isinstance(choice, Bindings):
        return dict(choice)
    values: Any = (choice,) if isinstance(naming, str) else choice
    return dict(zip(_names(naming), values, strict=True))


def from_named(values: Named, naming: Naming) -> Choice:
    for name in values:
        if name not in _names(naming):
            raise Error(f"there is no choice {name!r}")
    if isinstance(naming, str):
        # With no value given, the choice is None.
        return values.get(naming)
    for name in _names(naming):
        is_required = name not in naming._field_defaults
        if is_required and name not in values:
            raise Error(f"the choice {name!r} is missing")
    choice: Choice = naming(**values)
    return choice


def _names(naming: Naming) -> tuple[str, ...]:
    if isinstance(naming, str):
        return (naming,) if naming else ()
    return tuple(naming._fields)


def in_words(values: Named) -> str:
    """Such as "size 96; radices 8, 12". What is false, zero or empty is left out."""
    words = []
    for name, value in values.items():
        if value in (False, ()):
            continue
        label = name.replace("_", " ")
        if value is True:
            words.append(label)
        elif isinstance(value, tuple):
            words.append(f"{label} {', '.join(map(str, value))}")
        else:
            words.append(f"{label} {value}")
    return "; ".join(words)


def numbers_in(values: Named) -> list[int]:
    numbers: list[int] = []
    for value in values.values():
        if isinstance(value, tuple):
            numbers += value
        elif isinstance(value, int):
            numbers.append(value)
    return numbers

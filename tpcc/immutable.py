"""Immutable dataclasses that are quick to define.

`dataclass(frozen=True)` compiles six methods for each class. The compiler has over a hundred such classes,
and defining them that way would take a sixth of a small compile. The decorators here compile only `__init__`.
They leave it to mypy to refuse an assignment to a field. So a class that users see, such as `Signature`, is
an ordinary frozen dataclass.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from typing_extensions import dataclass_transform
else:
    # Python 3.10 lacks this decorator, which only type checkers read.
    def dataclass_transform(**_):
        return lambda function: function


Class = TypeVar("Class", bound=type)


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
def immutable(cls: Class) -> Class:
    """Like `dataclass(frozen=True, eq=False)`: the class keeps the equality that it has or inherits."""
    made: Any = dataclass(eq=False, repr=False)(cls)
    made.__repr__ = _text
    return cls


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def value_class(cls: Class) -> Class:
    """Like `dataclass(frozen=True)`: two objects of the class are equal if their fields are."""
    made: Any = immutable(cls)
    compared = [each.name for each in fields(made) if each.compare]
    # attrgetter needs at least one name. Without fields, all the objects of a class are equal.
    key = attrgetter(*compared) if compared else type
    made.__eq__ = lambda self, other: type(self) is type(other) and key(self) == key(other)
    made.__hash__ = lambda self: hash(key(self))
    return cls


def _text(self: Any) -> str:
    shown = (f"{each.name}={getattr(self, each.name)!r}" for each in fields(self) if each.repr)
    return f"{type(self).__name__}({', '.join(shown)})"

"""Immutable dataclasses that are quick to define.

`dataclass(frozen=True)` compiles six methods for each class. The compiler has over a hundred such classes,
and defining them that way would take a sixth of a small compile. The decorators here compile only `__init__`,
when it is first called. They leave it to mypy to refuse an assignment to a field. So a class that users see,
such as `Signature`, is an ordinary frozen dataclass.
"""

from __future__ import annotations

from dataclasses import MISSING, dataclass, field, fields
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
    # For a class with no docstring, `dataclass` would take the time to make one up.
    cls.__doc__ = cls.__doc__ or cls.__name__
    made: Any = dataclass(init=False, eq=False, repr=False)(cls)

    def first_init(self: Any, /, *arguments: Any, **keywords: Any) -> None:
        made.__init__ = _compiled_init(made)
        made.__init__(self, *arguments, **keywords)

    made.__init__ = first_init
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


def _compiled_init(cls: Any) -> Any:
    """The `__init__` that `dataclass` would write, without the annotations that make it slow to compile."""
    namespace = {"MISSING": MISSING, "FIELDS": {each.name: each for each in fields(cls)}}
    positional, keywords, body = ["self"], list[str](), []
    for each in fields(cls):
        name = parameter = each.name
        if each.default is not MISSING:
            parameter = f"{name}=FIELDS[{name!r}].default"
        elif each.default_factory is not MISSING:
            parameter = f"{name}=MISSING"
            body.append(f"if {name} is MISSING: {name} = FIELDS[{name!r}].default_factory()")
        (keywords if each.kw_only else positional).append(parameter)
        body.append(f"self.{name} = {name}")
    if hasattr(cls, "__post_init__"):
        body.append("self.__post_init__()")
    parameters = ", ".join([*positional, "*", *keywords] if keywords else positional)
    # "pass" is for a class with no fields, whose body is empty.
    exec("\n    ".join([f"def __init__({parameters}):", *body, "pass"]), namespace)
    return namespace["__init__"]


def _text(self: Any) -> str:
    shown = (f"{each.name}={getattr(self, each.name)!r}" for each in fields(self) if each.repr)
    return f"{type(self).__name__}({', '.join(shown)})"

"""What a reader finds in a file, and the choice of one variable from it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any, Literal, NamedTuple, NoReturn, TypeAlias

from numpy.typing import NDArray

from tpcc.errors import Error, did_you_mean
from tpcc.immutable import value_class

_NAMES_SHOWN = 20

Part: TypeAlias = str | int | Fraction
"""A real or imaginary part: decimal text in lower case, such as "1.5e-3", or an exact value."""


class Cell(NamedTuple):
    """A number in text. `im` is None where none was written."""

    re: Part
    im: Part | None
    line: int


class CellArray(NamedTuple):
    shape: tuple[int, ...]
    cells: Iterable[Cell]
    positions: Sequence[int] | None = None
    """Where each cell lies in row-major order, with zeros elsewhere. None if the cells fill the shape."""
    literals: Callable[[], Iterable[str]] | None = None
    """If all the cells are real literals, a reader may give a quicker way to go through them."""


Numbers: TypeAlias = CellArray | NDArray[Any]
Layout: TypeAlias = Literal["array", "channels", "stream"]
"""Channels, as in a sound file, are separate vectors. A stream, as of raw samples, has no shape."""


class FileVariable(NamedTuple):
    """A named array in a file. Only the chosen one is read, so an error in another one does no harm."""

    name: str
    read: Callable[[], Numbers]


def unreadable(name: str, error: Error) -> FileVariable:
    def refuse() -> NoReturn:
        raise error

    return FileVariable(name, refuse)


def without_unit_axis(shape: Sequence[int]) -> tuple[int, ...]:
    """For formats that can only write a list as one row or one column."""
    return (shape[0] * shape[1],) if len(shape) == 2 and 1 in shape else tuple(shape)


def _listed(names: list[str]) -> str:
    shown = ", ".join(repr(name[:60]) for name in names[:_NAMES_SHOWN])
    if len(names) > _NAMES_SHOWN:
        shown += f" and {len(names) - _NAMES_SHOWN} more"
    return shown


@value_class
class Contents:
    variables: Sequence[FileVariable] = ()
    whole: Callable[[], Numbers] | None = None
    """Reads the file when no name is given. If it is None, such a file must have just one variable."""
    layout: Layout = "array"

    def pick(self, name: str, label: str) -> Numbers:
        if not name and self.whole:
            return self.whole()
        readers = self._by_name()
        if not readers and name:
            raise Error(f"{label} has no named parts, so none is {name!r}")
        if not readers:
            raise Error(f"{label} holds no numbers")
        shown = _listed(list(readers))
        if not name:
            first, *others = readers
            if others:
                hint = f"pick one by name: load(FILE, {first[:60]!r}), or FILE:NAME for tpcc run"
                raise Error(f"{label} holds several variables: {shown}", hint=hint)
            return readers[first]()
        if name in readers:
            return readers[name]()
        if any(repeated.lower() == name.lower() for repeated in self._repeated_names()):
            raise Error(f"{label} has several variables named {name!r}; it has {shown}")
        matches = [known for known in readers if known.lower() == name.lower()]
        if len(matches) != 1:
            nearest = did_you_mean(name, filter(str.isprintable, readers))
            raise Error(f"{label} has no numbers named {name!r}; it has {shown}", hint=nearest)
        return readers[matches[0]]()

    def _repeated_names(self) -> set[str]:
        uses = Counter(name for name, _ in self.variables)
        return {name for name, count in uses.items() if count > 1}

    def _by_name(self) -> dict[str, Callable[[], Numbers]]:
        """Two variables named h become h#1 and h#2, so that a plain h cannot silently give only one."""
        names, repeated = {name for name, _ in self.variables}, self._repeated_names()
        last_number = Counter[str]()
        readers = {}
        for name, read in self.variables:
            unique = name
            # The file may have its own h#1. That number is then skipped.
            while name in repeated and unique in names:
                last_number[name] += 1
                unique = f"{name}#{last_number[name]}"
            readers[unique] = read
        return readers

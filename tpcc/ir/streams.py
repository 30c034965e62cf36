"""A stream: a chain of programs, each of which reads a window of the latest results of the one before."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

from tpcc.immutable import value_class
from tpcc.ir.program import Program
from tpcc.ir.routines import Change, Routine


@value_class
class SlidingWindow:
    """The latest inputs of a program.

    Each call slides the window along an area of memory. At the area's end, the window moves back.
    """

    writer: Program
    """Gives the new elements."""
    history: int
    """The elements that stay from earlier calls."""
    takes: int
    """The new elements of each call."""
    move_back: Program
    """Copies the history to the start of the area."""

    @property
    def slides(self) -> int:
        """The calls between two moves: enough that the history never overlaps its new place."""
        return max(1, ceil(self.history / self.takes))

    def mapped(self, change: Change) -> SlidingWindow:
        return replace(self, writer=change(self.writer), move_back=change(self.move_back))


@value_class
class Windowed(Routine):
    windows: Sequence[SlidingWindow]
    """The first one's writer reads x."""
    last: Program
    """Reads the last window, or x if there is none. It gives y, and then the carry: the results that are
    added to those of later calls."""

    @property
    def chain(self) -> list[Program]:
        return [*(window.writer for window in self.windows), self.last]

    @property
    def programs(self) -> dict[str, Program]:
        named = {"": self.last}
        for number, window in enumerate(self.windows, 1):
            named[f"_feed{number}"] = window.writer
            if window.history:
                named[f"_move{number}"] = window.move_back
        return named

    def mapped(self, change: Change) -> Windowed:
        return Windowed([window.mapped(change) for window in self.windows], change(self.last))

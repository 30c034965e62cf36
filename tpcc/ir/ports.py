"""How x and y lie in the caller's memory."""

from __future__ import annotations

from typing import NamedTuple

from tpcc.ir.expressions import Integer, Sum, Variable, linear, operation
from tpcc.ir.index import Index, Lookup
from tpcc.ir.ranges import Range
from tpcc.kernel.dtypes import ScalarType


class Pitch(NamedTuple):
    """Rows of `run` scalars, whose distance is known only at run time.

    Until the loop form, a large power of two stands for that distance. So positions stay plain numbers, and
    each can be taken apart again as so many rows and a small rest.
    """

    run: int
    stand_in: int

    def without_gaps(self, position: Index) -> Index:
        """Where the position would be if each row followed the one before."""
        gap, half = self.stand_in - self.run, self.stand_in // 2
        lookup = position.lookup and Lookup(
            position.lookup.values - (position.lookup.values + half) // self.stand_in * gap
        )
        offset, *strides = (
            n - (n + half) // self.stand_in * gap for n in (position.offset, *position.strides)
        )
        return Index(offset, tuple(strides), lookup)

    def resolved(self, offset: Integer, distance: Variable) -> Integer:
        """The offset with the real distance in place of the stand-in."""
        half = self.stand_in // 2
        terms = [*offset.terms, (offset.constant, 1)] if isinstance(offset, Sum) else [(1, offset)]
        rows: list[tuple[int, Integer]] = []
        rest: list[tuple[int, Integer]] = []
        for factor, term in terms:
            if isinstance(term, int):
                factor, term = factor * term, 1
            if isinstance(term, int | Variable):
                rows.append(((factor + half) // self.stand_in, term))
                rest.append(((factor + half) % self.stand_in - half, term))
            else:
                centred = linear([(1, term)], half)
                rows.append((factor, operation("/", centred, self.stand_in)))
                rest.append((factor, operation("-", operation("%", centred, self.stand_in), half)))
        count = linear(rows)
        return linear(
            [(count, distance) if isinstance(count, int) else (1, operation("*", count, distance)), *rest]
        )


class Port(NamedTuple):
    samples: ScalarType | None = None
    """The integers that it holds, if it does not hold the scalars of the lanes."""
    is_split: bool = False
    row: int = 0
    """The elements in each row, if it has rows with a pitch."""
    is_window: bool = False
    """It lies between two programs of a stream, so in fixed point it is scaled like any other buffer."""
    range: Range | None = None
    """Of a window that is x."""


class Ports(NamedTuple):
    x: Port = Port()
    y: Port = Port()
    carried: int = 0
    """For a stream: so many of the last results go to `carry_out`, and `carry_in` is added to the first."""

"""The constants that a pass multiplies by: either listed, or roots of unity given by a rule."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tpcc.formula import interpreter
from tpcc.formula.roots import roots_of_unity
from tpcc.formula.vectors import Roots, Vector
from tpcc.lower.index import Extents, Index, Integers

Values = NDArray[np.clongdouble]


@dataclass(frozen=True, eq=False)
class Listed:
    entries: Values
    is_real: bool

    def values(self, positions: Integers) -> Values:
        return self.entries[positions]


@dataclass(frozen=True)
class Powers:
    """Entry p is w(order, exponent(p)). C can compute these, so a large table need not be printed."""

    order: int

    @property
    def is_real(self) -> bool:
        return self.order <= 2

    def exponents(self, positions: Integers) -> Integers:
        raise NotImplementedError

    def values(self, positions: Integers) -> Values:
        exponents = self.exponents(positions)
        return roots_of_unity(self.order, exponents.reshape(-1)).reshape(exponents.shape)


@dataclass(frozen=True)
class TwiddlePowers(Powers):
    width: int
    multiplier: int

    def exponents(self, positions: Integers) -> Integers:
        return positions // self.width * (positions % self.width) % self.order * self.multiplier % self.order


@dataclass(frozen=True)
class QuadraticPowers(Powers):
    constant: int
    linear: int
    quadratic: int

    def exponents(self, positions: Integers) -> Integers:
        slope = (self.quadratic * positions + self.linear) % self.order
        return (slope * positions + self.constant) % self.order


Source = Listed | Powers


class Entry(NamedTuple):
    source: Source
    position: Index

    def is_one(self, extents: Extents) -> bool:
        """Whether the entry is known to be 1 in every iteration."""
        source, position = self
        if not isinstance(source, TwiddlePowers) or position.lookup is not None:
            return False
        in_first_column = all(step % source.width == 0 for step in (position.offset, *position.strides))
        return in_first_column or position.bounds(extents)[1] < source.width


def listed(entries: Values) -> Listed:
    return Listed(entries, is_real=not entries.imag.any())


@lru_cache(maxsize=256)
def source_of(vector: Vector) -> Source:
    if isinstance(vector, Roots):
        order = vector.order
        return QuadraticPowers(
            order, vector.constant % order, vector.linear % order, vector.quadratic % order
        )
    return listed(interpreter.entries(vector))

"""The constants that a pass multiplies by: either listed, or roots of unity given by a rule."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tpcc.errors import Error, Place
from tpcc.formula.fields import Array
from tpcc.formula.inspection import is_real
from tpcc.formula.roots import quadratic_exponents
from tpcc.formula.vectors import Constants, Roots, Vector
from tpcc.immutable import immutable, value_class
from tpcc.ir.index import Extents, Index, Integers, counter_grid
from tpcc.ir.rings import Ring

LONGEST_TABLE = 1 << 22
"""The most constants that the C may hold in one table."""
# Working out a list's entries is slow. So a longer list counts as real only if its formula shows that.
_LONGEST_INSPECTED = 64
SMALLEST_CARRIED, LARGEST_CARRIED = 1e-9, 1e9
"""Constants outside this range are not multiplied together, as the product could leave float's range."""


@immutable
class Listed:
    """A list of constants. They are worked out on demand, since most plans are weighed and never emitted."""

    vector: Vector
    ring: Ring

    @cached_property
    def entries(self) -> Array:
        return self.ring.interpreter.entries(self.vector)

    @cached_property
    def is_real(self) -> bool:
        if not self.ring.arithmetic.has_complex_numbers:
            # Of the rings of residues, only Z_P[i] has imaginary parts.
            return not (self.ring.extended and self._has_imaginary_parts())
        if is_real(self.vector):
            return True
        return len(self.vector) <= _LONGEST_INSPECTED and not self._has_imaginary_parts()

    def _has_imaginary_parts(self) -> bool:
        _, imaginary = self.ring.parts(self.entries)
        return bool(imaginary.any())

    @cached_property
    def is_moderate(self) -> bool:
        """Whether its entries can join another factor's without leaving the range of `float`."""
        sizes = np.hypot(*self.ring.parts(self.entries))
        is_inside = (sizes > SMALLEST_CARRIED) & (sizes < LARGEST_CARRIED)
        return bool((is_inside | (sizes == 0)).all())

    @cached_property
    def ones(self) -> NDArray[np.bool_]:
        """Which entries are written as 1. A list given by a formula counts as having none."""
        if isinstance(self.vector, Constants):
            return np.array([value == 1 for value in self.vector.values])
        return np.broadcast_to(False, len(self.vector))

    def values(self, positions: Integers, ring: Ring) -> Array:
        return self.entries[positions]


@value_class
class Powers:
    """Entry p is w(order, exponent(p)). C can compute these, so a large table need not be static."""

    order: int

    @property
    def is_real(self) -> bool:
        return self.order <= 2

    def exponents(self, positions: Integers) -> Integers:
        raise NotImplementedError

    def conjugate(self) -> Powers:
        raise NotImplementedError

    def values(self, positions: Integers, ring: Ring) -> Array:
        exponents = self.exponents(positions)
        return ring.field.roots(self.order, exponents.reshape(-1)).reshape(exponents.shape)


@value_class
class TwiddlePowers(Powers):
    """The exponent at the position row·width + column is multiplier·row·column."""

    width: int
    multiplier: int

    def exponents(self, positions: Integers) -> Integers:
        row, column = np.divmod(positions, self.width)
        exponents: Integers = row * column % self.order * self.multiplier % self.order
        return exponents

    def conjugate(self) -> Powers:
        return replace(self, multiplier=-self.multiplier % self.order)


@value_class
class QuadraticPowers(Powers):
    """The exponent at the position p is constant + linear·p + quadratic·p²."""

    constant: int
    linear: int
    quadratic: int

    def exponents(self, positions: Integers) -> Integers:
        return quadratic_exponents(self.order, self.constant, self.linear, self.quadratic, positions)

    def conjugate(self) -> Powers:
        terms = self.constant, self.linear, self.quadratic
        return QuadraticPowers(self.order, *(-term % self.order for term in terms))


Source = Listed | Powers
SIGNS_OF_I = QuadraticPowers(order=2, constant=1, linear=1, quadratic=0)
"""(−1, 1). A complex number times i is its parts swapped, with these signs."""
BOTH_PARTS = QuadraticPowers(order=4, constant=0, linear=1, quadratic=0)
"""(1, −i). For a complex z, the real parts of z·1 and z·(−i) are Re z and Im z."""


class Factor(NamedTuple):
    """The entry of a source that each iteration multiplies by."""

    source: Source
    position: Index

    def is_one(self, extents: Extents) -> bool:
        """Whether the entry is known to be 1 in every iteration."""
        source, position = self
        if position.lookup is not None:
            return False
        if isinstance(source, Listed):
            # The first iteration alone rules out most lists, and is quick to test.
            if not source.ones[position.offset]:
                return False
            return bool(source.ones[position.at(counter_grid(extents))].all())
        if not isinstance(source, TwiddlePowers):
            return False
        # The exponent is a multiple of row·column, so the first row and the first column are all 1.
        in_first_column = all(step % source.width == 0 for step in (position.offset, *position.strides))
        if in_first_column:
            return True
        _, highest = position.bounds(extents)
        in_first_row = highest < source.width
        return in_first_row


def check_table_length(length: int, place: Place | None = None) -> None:
    if length > LONGEST_TABLE:
        raise Error(
            f"the C would hold a table of {length:,} constants, and the limit is {LONGEST_TABLE:,}",
            place,
            "use --tables auto and the default algorithm, or a smaller size",
        )


def product_of(entries: Iterable[Factor], counters: Sequence[Integers], ring: Ring) -> Array:
    """The product of the entries at these values of the loop counters."""
    values = [source.values(np.atleast_1d(position.at(counters)), ring) for source, position in entries]
    return ring.field.product(values)


@lru_cache(maxsize=256)
def source_of(vector: Vector, ring: Ring) -> Source:
    if isinstance(vector, Roots):
        order = vector.order
        return QuadraticPowers(
            order, vector.constant % order, vector.linear % order, vector.quadratic % order
        )
    check_table_length(len(vector), vector.place)
    return Listed(vector, ring)

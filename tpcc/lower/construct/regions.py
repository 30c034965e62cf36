"""Where a sub-formula's vectors lie, and the loops around it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tpcc.immutable import value_class
from tpcc.ir.index import Extents, Index, Lookup
from tpcc.ir.passes import Access, Buffer, Phase
from tpcc.ir.ranges import Range
from tpcc.ir.rings import Ring
from tpcc.kernel.dtypes import ScalarType


class Region(NamedTuple):
    """Where a vector lies: element i is at offset + i·unit, plus a stride for each surrounding loop."""

    buffer: Buffer
    offset: int
    unit: int
    strides: tuple[int, ...] = ()
    gap: int = 1
    """The distance from a real part to its imaginary part."""
    range: Range | None = None
    """None unless the kernel is in fixed point."""

    def after(self, elements: int) -> Region:
        return self._replace(offset=self.offset + elements * self.unit)

    def elements(self, count: int) -> list[Region]:
        """For each of the first `count` elements, the region that starts there."""
        return [self.after(i) for i in range(count)]

    def in_loop(self, stride: int) -> Region:
        """The region inside one more loop, each iteration of which moves it by `stride`."""
        return self._replace(strides=(*self.strides, stride))

    def nested_to(self, depth: int) -> Region:
        """The region inside `depth` loops in all. The loops that this adds do not move it."""
        return self._replace(strides=self.strides + (0,) * (depth - len(self.strides)))

    def interleaved(self, count: int) -> Region:
        """As A ⊗ I(count) sees it: in a new loop over j, element i is the old element count·i + j."""
        return self.in_loop(self.unit)._replace(unit=self.unit * count)

    def parts(self, element: Index, count: int) -> list[Access]:
        """The element's real part, and its imaginary part if `count` is 2.

        `element` has strides only for the pass's own loops, which lie inside the surrounding ones.
        """
        strides = (*self.strides, *(self.unit * stride for stride in element.strides))
        position = Index(self.offset + self.unit * element.offset, strides)
        if element.lookup is not None:
            surrounding_axes = tuple(range(len(self.strides)))
            values = np.expand_dims(self.unit * element.lookup.values, surrounding_axes)
            position = position._replace(lookup=Lookup(values))
        return [Access(self.buffer, position.shifted(part * self.gap)) for part in range(count)]


@value_class
class Scope:
    """A sub-formula's kind of number, its phase, and the loops that tensor products put around it."""

    scalar: ScalarType
    parts: int
    modulus: int | None
    phase: Phase = "call"
    extents: Extents = ()
    inner: tuple[bool, ...] = ()
    """For each loop, whether it comes from A ⊗ I and not from I ⊗ A."""
    is_rolled: bool = False
    """Inside the loop that a direct sum of like blocks has become."""
    origin: str = ""
    """The origin of the leaf that is being lowered, from which its pass gets a name."""

    @property
    def ring(self) -> Ring:
        return Ring.of(self.scalar, self.modulus, self.parts)

    def alone(self, parts: int, phase: Phase) -> Scope:
        """A scope with the same scalar and modulus, but outside all the loops."""
        return Scope(self.scalar, parts, self.modulus, phase)

    def within(self, extent: int, inner: bool) -> Scope:
        return replace(self, extents=(*self.extents, extent), inner=(*self.inner, inner))

    def temporary(self, length: int, range_: Range | None = None) -> Region:
        """A new buffer, in the order that the formula gives its elements.

        In I(2) ⊗ A ⊗ I(3) on real data, with a length of 4, element k lies at 12·outer + 3·k + inner.
        """
        loops = range(len(self.extents))
        strides = [0] * len(loops)
        size = self.parts
        # In (A ⊗ I(m)) ⊗ I(n) the loop over n comes first, and has the shortest stride. In I(n) ⊗ (I(m) ⊗ A)
        # it comes first too, but has the longest.
        for loop in loops:
            if self.inner[loop]:
                strides[loop] = size
                size *= self.extents[loop]
        unit = size
        size *= length
        for loop in reversed(loops):
            if not self.inner[loop]:
                strides[loop] = size
                size *= self.extents[loop]
        return Region(Buffer(size, modulus=self.modulus, range=range_), 0, unit, tuple(strides), range=range_)


class Stored(NamedTuple):
    """A list that is read from memory when the pass runs."""

    region: Region
    parts: int
    conjugated: bool = False

"""Puts one loop around neighbouring passes that work on independent parts, to keep each part in cache.

This turns I(m) ⊗ A · I(m) ⊗ B into I(m) ⊗ (A·B), however the product was written, and likewise cuts
(A·B) ⊗ I(m) into strips. A buffer that lives inside such a loop shrinks to one part.

Take two passes over 4096 scalars. The first loops over i < 1024 and writes b[4i + k] for k < 4. The second
loops over j < 16 and l < 64, and reads b[256j + l + 64k]. Write a position in b as 256·d + rest. The digit d
is j in the second pass, and i / 64 in the first, and neither pass leaves its part while d is fixed. So the
first pass's loop is split into 16 × 64, and both passes share the loop over d. If nothing else reads b, it
needs only 256 scalars.

A `_Group` is such a digit, with the loop that holds it in each pass. `_groups` starts from a whole loop of
one pass and narrows the digit until the following passes hold it too. `_hoist` makes the shared loop. Then
the passes inside it are blocked again, until the parts fit.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from math import prod

from tpcc.cost.footprints import part_bytes
from tpcc.formula.numbers import divisors
from tpcc.ir.index import Index
from tpcc.ir.passes import Access, Buffer, Pass
from tpcc.ir.program import Program
from tpcc.lower.vector.vectorize import choose_segments
from tpcc.machine.lowering import Machine

_SHORTEST_STRIP_BYTES = 256
_SMALLEST_PART_SCALARS = 256
_LONGEST_GROUP = 64


@dataclass(frozen=True)
class _Group:
    """A digit of the data's position that a run of passes all loop over."""

    extent: int
    loops: tuple[tuple[int, int], ...]
    """For each pass: the loop that holds the digit, and the digit's weight in its counter."""
    weights: dict[Buffer, int]
    """The digit's weight in the positions of each buffer that the passes write."""

    def narrowed(self, factor: int, extent: int) -> _Group:
        loops = tuple((loop, weight * factor) for loop, weight in self.loops)
        return _Group(extent, loops, {buffer: weight * factor for buffer, weight in self.weights.items()})


def block_for_cache(program: Program) -> Program:
    """Puts shared loops around passes whose data is larger than the first cache."""
    if not program.machine.target.style.has_caches:
        return program
    passes = list(program.passes)
    return replace(program, passes=_Blocker(passes, program.machine).nested(passes))


class _Blocker:
    def __init__(self, passes: list[Pass], machine: Machine) -> None:
        self.machine = machine
        self.numbers = count()
        self.x_and_y = Buffer(0)
        self.user_count: defaultdict[Buffer, int] = defaultdict(int)
        for pass_ in passes:
            for buffer in pass_.buffers:
                self.user_count[buffer] += 1

    def nested(self, passes: list[Pass]) -> list[Pass]:
        if len(passes) > _LONGEST_GROUP:
            pieces = (passes[i : i + _LONGEST_GROUP] for i in range(0, len(passes), _LONGEST_GROUP))
            return [pass_ for piece in pieces for pass_ in self.nested(piece)]
        found = [(start, group) for start in range(len(passes) - 1) for group in self._groups(passes[start:])]
        if not found:
            return passes
        start, group = max(found, key=lambda f: (len(f[1].loops), min(f[1].weights.values()) * f[1].extent))
        stop = start + len(group.loops)
        inside = self._hoist(passes[start:stop], group)
        return [*self.nested(passes[:start]), *self.nested(inside), *self.nested(passes[stop:])]

    def _groups(self, passes: list[Pass]) -> Iterator[_Group]:
        first = passes[0]
        size = part_bytes(first, len(first.shared), self.machine)
        if size <= self.machine.lowering.part_bytes or first.phase == "init":
            return
        for loop in first.free_loops:
            group = self._join(_Group(first.extents[loop], (), {}), first, loop, 1)
            for pass_ in passes[1:]:
                longer = group and pass_.phase == first.phase and self._extend(group, pass_)
                if not longer:
                    break
                group = longer
            if group and len(group.loops) > 1:
                # Parts no smaller than they need be leave the longest loops to vectorize.
                factors = [
                    d
                    for d in divisors(group.extent)[:-1]
                    if d == 1 or size * d <= self.machine.lowering.part_bytes * group.extent
                ]
                group = group.narrowed(factors[-1], group.extent // factors[-1])
                if size // group.extent >= _SMALLEST_PART_SCALARS * self.machine.dtype.scalar_bytes:
                    yield group

    def _extend(self, group: _Group, pass_: Pass) -> _Group | None:
        known = next((access for access in pass_.accesses() if access.buffer in group.weights), None)
        if known is None:
            # Like the second block of a direct sum, it may be tied to the others by a later pass.
            loops = (loop for loop in pass_.free_loops if pass_.extents[loop] % group.extent == 0)
            joined = (self._join(group, pass_, loop, pass_.extents[loop] // group.extent) for loop in loops)
            return next(filter(None, joined), None)
        weight = group.weights[known.buffer]
        for loop in sorted(pass_.free_loops, key=lambda loop: -known.position.strides[loop]):
            stride = known.position.strides[loop]
            ends = weight * group.extent, stride * pass_.extents[loop]
            low, high = max(weight, stride), min(ends)
            if (
                stride > 0
                and high > low
                and not (low % weight or low % stride or high % low or ends[0] % high or ends[1] % high)
            ):
                longer = self._join(group.narrowed(low // weight, high // low), pass_, loop, low // stride)
                if longer:
                    return longer
        return None

    def _join(self, group: _Group, pass_: Pass, loop: int, weight: int) -> _Group | None:
        strides = {abs(a.position.strides[loop]) for a in pass_.accesses()} - {0}
        shortest = min(strides, default=0) * weight * self.machine.dtype.scalar_bytes
        factor = next((d for d in divisors(group.extent)[:-1] if shortest * d >= _SHORTEST_STRIP_BYTES), None)
        if factor is None:
            return None
        group, weight = group.narrowed(factor, group.extent // factor), weight * factor
        weights = dict(group.weights)
        # When y may be x, an iteration must keep to the same part of both.
        accesses = [
            Access(self.x_and_y, a.position) for a in pass_.accesses() if a.buffer.is_x or a.buffer.is_y
        ]
        accesses = accesses * self.machine.in_place + [access for _, access in pass_.stores]
        for buffer, position in accesses:
            weights.setdefault(buffer, position.strides[loop] * weight)
        for buffer, position in (*accesses, *pass_.loads.values()):
            if buffer in weights and not _holds_digit(
                position, pass_, loop, weight, weights[buffer], group.extent
            ):
                return None
        return _Group(group.extent, (*group.loops, (loop, weight)), weights)

    def _hoist(self, passes: list[Pass], group: _Group) -> list[Pass]:
        number = next(self.numbers)
        inside = []
        for pass_, (loop, weight) in zip(passes, group.loops, strict=True):
            pass_ = pass_.split(loop, weight).split(loop, group.extent)
            others = [other for other in range(len(pass_.shared), len(pass_.extents)) if other != loop + 1]
            pass_ = pass_.reordered([*range(len(pass_.shared)), loop + 1, *others])
            inside.append(replace(pass_, shared=(*pass_.shared, number)).with_fewest_loops())
        kept = set(inside[-1].outputs)
        for pass_ in reversed(inside):
            spans = group.extent, prod(pass_.extents[: len(pass_.shared)])
            contiguous = all(
                b.is_plain and b.size in (group.weights[b] * span for span in spans) for b in pass_.outputs
            )
            contiguous = contiguous and (
                self.machine.lowering.overwrite or not any(b.argument for b in pass_.outputs)
            )
            if not (
                contiguous and pass_.works_in_place and choose_segments(pass_, self.machine).can_work_in_place
            ):
                break
            kept.update(pass_.inputs)
        for buffer, weight in group.weights.items():
            users = sum(buffer in pass_.inputs or buffer in pass_.outputs for pass_ in inside)
            if buffer not in kept and buffer.argument is None and users == self.user_count[buffer]:
                part, inside = _shrink(buffer, inside, weight, group.extent, number)
                self.user_count[part] = users
        return inside


def _below(distance: int, modulus: int) -> int:
    return distance % modulus if distance >= 0 else -(-distance % modulus)


def _holds_digit(
    position: Index, pass_: Pass, loop: int, weight: int, digit_weight: int, extent: int
) -> bool:
    """Whether the digit of every position equals that of the loop's counter."""
    if position.strides[loop] * weight != digit_weight or digit_weight <= 0 or position.looks_up(loop):
        return False
    modulus = digit_weight * extent
    rest = Index(
        position.offset % modulus, tuple(_below(s, modulus) for s in position.strides), position.lookup
    )
    low, high = rest.bounds((*pass_.extents[:loop], weight, *pass_.extents[loop + 1 :]))
    return low >= 0 and high < digit_weight


def _shrink(
    buffer: Buffer, passes: list[Pass], weight: int, extent: int, loop: int
) -> tuple[Buffer, list[Pass]]:
    """A buffer for one part, and the passes that use it in place of the whole."""
    modulus, depth = weight * extent, len(passes[0].shared) - 1
    part = replace(buffer, size=-(-buffer.size // modulus) * weight, private_to=loop)

    def without_digit(distance: int) -> int:
        below = _below(distance, modulus)
        return (distance - below) // extent + below

    def shrunk(access: Access) -> Access:
        if access.buffer is not buffer:
            return access
        offset, strides, lookup = access.position
        strides = tuple(0 if at == depth else without_digit(s) for at, s in enumerate(strides))
        return Access(part, Index(without_digit(offset), strides, lookup))

    return part, [pass_.redirected(shrunk) for pass_ in passes]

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
from dataclasses import replace
from itertools import count
from math import ceil, prod

from tpcc.cost.footprints import part_bytes
from tpcc.formula.numbers import divisors
from tpcc.immutable import value_class
from tpcc.ir.index import Index, signed_remainder, with_item
from tpcc.ir.passes import Access, Buffer, Pass
from tpcc.ir.products import large_product
from tpcc.ir.program import Program
from tpcc.lower.vector.vectorize import choose_segments

# A part may lie in many strips of memory. Thinner strips than this would waste cache lines.
_SHORTEST_STRIP_BYTES = 256
# A part that is one piece of memory wastes none. It only has to fill a narrow register.
_SHORTEST_PIECE_BYTES = 16
# Each part costs a call of every pass, and smaller parts leave short loops to vectorize.
_SMALLEST_PART_SCALARS = 256
# The most passes that are searched together, since the search tries a group from each of them.
_LONGEST_GROUP = 64


@value_class
class _Group:
    """A digit of the data's position that a run of passes all loop over."""

    extent: int
    loops: tuple[tuple[int, int], ...]
    """For each pass: the loop that holds the digit, and the digit's `period`.

    The digit goes up by one after that many iterations of the loop. In the example above, those are 64 and 1.
    """
    weights: dict[Buffer, int]
    """The digit's weight in the positions of each buffer that the passes write."""

    @property
    def merit(self) -> tuple[int, int]:
        """More passes are better, and then a digit that reaches higher: up to its weight times its extent."""
        return len(self.loops), min(self.weights.values()) * self.extent

    def narrowed(self, factor: int, extent: int) -> _Group:
        """A digit within this one: it has that extent, and its weight is `factor` times as large."""
        loops = tuple((loop, period * factor) for loop, period in self.loops)
        return _Group(extent, loops, {buffer: weight * factor for buffer, weight in self.weights.items()})


def block_for_cache(program: Program) -> Program:
    """Puts shared loops around passes whose data is larger than the first cache."""
    if not program.machine.target.style.has_caches:
        return program
    passes = list(program.passes)
    return replace(program, passes=_Blocker(program).nested(passes))


class _Blocker:
    def __init__(self, program: Program) -> None:
        self.machine, self.machine_for = program.machine, program.machine_for
        self.labels = count()
        self.x_and_y = Buffer(0)
        """Stands for both x and y in a group's weights, when they may be the same memory."""
        self.user_count: defaultdict[Buffer, int] = defaultdict(int)
        for pass_ in program.passes:
            for buffer in pass_.buffers:
                self.user_count[buffer] += 1
        self.widest_row = max(
            (buffer.view.row_length for buffer in self.user_count if buffer.view), default=0
        )

    def _numbered(self, access: Access) -> Index:
        """The position with a number in place of the run-time pitch: the length of the widest row of x or y.

        Parts that are disjoint at this pitch are disjoint at any pitch.
        """
        return access.with_pitch(self.widest_row)

    def nested(self, passes: list[Pass]) -> list[Pass]:
        """Gives the best group its shared loop, then blocks the passes before, inside and after that loop."""
        if len(passes) > _LONGEST_GROUP:
            pieces = (passes[i : i + _LONGEST_GROUP] for i in range(0, len(passes), _LONGEST_GROUP))
            return [pass_ for piece in pieces for pass_ in self.nested(piece)]
        found = [(start, group) for start in range(len(passes) - 1) for group in self._groups(passes[start:])]
        if not found:
            return passes
        start, group = max(found, key=lambda pair: pair[1].merit)
        stop = start + len(group.loops)
        inside = self._hoist(passes[start:stop], group)
        return [*self.nested(passes[:start]), *self.nested(inside), *self.nested(passes[stop:])]

    def _groups(self, passes: list[Pass]) -> Iterator[_Group]:
        """The groups that start with the first of the passes."""
        first = passes[0]
        size = part_bytes(first, len(first.shared), self.machine)
        wanted = self.machine.lowering.part_bytes
        if size <= wanted or first.phase == "init":
            return
        for loop in first.free_loops:
            group = self._longest_group(passes, loop)
            if not group or len(group.loops) == 1:
                continue
            # Take the largest parts that fit, since they leave the longest loops to vectorize.
            # With a factor d, there are extent / d parts, each of size·d / extent bytes. The last divisor
            # would leave a single part.
            fitting = (d for d in divisors(group.extent)[:-1] if size * d <= wanted * group.extent)
            factor = max(fitting, default=1)
            group = group.narrowed(factor, group.extent // factor)
            smallest_part = _SMALLEST_PART_SCALARS * self.machine.dtype.scalar_bytes
            if size // group.extent >= smallest_part and self._keeps_products(passes, group):
                yield group

    def _keeps_products(self, passes: list[Pass], group: _Group) -> bool:
        """Whether a part of each large matrix product has all its columns, and enough rows to stay large."""
        # The group may end before the passes do.
        for pass_, (loop, period) in zip(passes, group.loops, strict=False):
            machine = self.machine_for(pass_)
            if product := large_product(pass_, machine):
                part = pass_.restricted(loop, 0, period)
                if loop == product.column_loop or large_product(part, machine) != product:
                    return False
        return True

    def _longest_group(self, passes: list[Pass], loop: int) -> _Group | None:
        """The group with the most passes, for a digit within that loop of the first pass."""
        first, *later = passes
        group = self._join(_Group(first.extents[loop], (), {}), first, loop, 1)
        if group is None:
            return None
        for pass_ in later:
            longer = self._extend(group, pass_) if pass_.runs_with(first) else None
            if longer is None:
                break
            group = longer
        return group

    def _extend(self, group: _Group, pass_: Pass) -> _Group | None:
        """The group with one more pass, if a loop of that pass holds the digit or a part of it."""
        known = next((access for access in pass_.accesses() if access.buffer in group.weights), None)
        if known is None:
            # The pass uses nothing that the group writes, like the second block of a direct sum. It may still
            # join, since a later pass may read the results of both.
            loops = (loop for loop in pass_.free_loops if pass_.extents[loop] % group.extent == 0)
            joined = (self._join(group, pass_, loop, pass_.extents[loop] // group.extent) for loop in loops)
            return next(filter(None, joined), None)
        # The digit covers the weights from `weight` up to `digit_end`, and a loop those from its stride up to
        # `loop_end`. What both cover is a narrower digit, if each of these bounds divides the next.
        # A digit from 64 to 1024 and a loop from 256 to 4096 share a digit of weight 256 and extent 4.
        weight = group.weights[known.buffer]
        digit_end = weight * group.extent
        strides = self._numbered(known).strides
        for loop in sorted(pass_.free_loops, key=lambda loop: -strides[loop]):
            stride = strides[loop]
            loop_end = stride * pass_.extents[loop]
            low, high = max(weight, stride), min(digit_end, loop_end)
            if stride <= 0 or high <= low:
                continue
            starts_align = low % weight == 0 and low % stride == 0
            ends_align = digit_end % high == 0 and loop_end % high == 0
            if starts_align and ends_align and high % low == 0:
                common = group.narrowed(low // weight, high // low)
                if longer := self._join(common, pass_, loop, low // stride):
                    return longer
        return None

    def _join(self, group: _Group, pass_: Pass, loop: int, period: int) -> _Group | None:
        """Adds the pass, whose `loop` holds the digit with `period`. None if the pass leaves its part."""
        # Thin strips waste cache lines. So take the least factor that makes them wide enough, and merge that
        # many neighbouring parts into one. At least two parts must remain.
        strides = {abs(access.position.typical.strides[loop]) for access in pass_.accesses()} - {0}
        strip_bytes = min(strides, default=0) * period * self.machine.dtype.scalar_bytes
        is_one_piece = pass_.maps and _steps_over_pieces(loop, pass_)
        shortest = _SHORTEST_PIECE_BYTES if is_one_piece else _SHORTEST_STRIP_BYTES
        wide_enough = (d for d in divisors(group.extent)[:-1] if strip_bytes * d >= shortest)
        factor = next(wide_enough, None)
        if factor is None:
            return None
        group = group.narrowed(factor, group.extent // factor)
        period *= factor
        written = [(access.buffer, self._numbered(access)) for access in pass_.stored]
        if self.machine.in_place:
            # When y may be x, an iteration must keep to the same part of both.
            in_either = [access for access in pass_.accesses() if access.buffer.is_x or access.buffer.is_y]
            written = [(self.x_and_y, self._numbered(access)) for access in in_either] + written
        weights = dict(group.weights)
        for buffer, position in written:
            weights.setdefault(buffer, position.strides[loop] * period)
        read = [access for access in pass_.loads.values() if access.buffer in weights]
        for buffer, position in (*written, *read):
            if not _holds_digit(position, pass_, loop, period, weights[buffer], group.extent):
                return None
        return _Group(group.extent, (*group.loops, (loop, period)), weights)

    def _hoist(self, passes: list[Pass], group: _Group) -> list[Pass]:
        """Makes the digit a loop that the passes share, and shrinks the buffers that stay inside it."""
        label = next(self.labels)
        inside = []
        for pass_, (loop, period) in zip(passes, group.loops, strict=True):
            # The loop becomes three: above the digit, the digit, and below it.
            pass_ = pass_.split(loop, period).split(loop, group.extent)
            digit, depth = loop + 1, len(pass_.shared)
            others = [other for other in range(depth, len(pass_.extents)) if other != digit]
            pass_ = pass_.reordered([*range(depth), digit, *others])
            inside.append(replace(pass_, shared=(*pass_.shared, label)).with_fewest_loops())
        return self._with_small_buffers(inside, group, label)

    def _with_small_buffers(self, inside: list[Pass], group: _Group, shared_loop: int) -> list[Pass]:
        """The passes inside the group's loop, where each buffer that only they use has shrunk to one part."""
        # A buffer that can lie in the memory of the last pass's results takes no room, so it stays whole.
        # Going backwards, that holds for each pass's inputs as long as the passes work in place.
        stay_whole = set(inside[-1].outputs)
        for pass_ in reversed(inside):
            if not self._may_work_in_place(pass_, group):
                break
            stay_whole.update(pass_.inputs)
        for buffer, weight in group.weights.items():
            users = sum(buffer in pass_.buffers for pass_ in inside)
            stays_inside = buffer.argument is None and users == self.user_count[buffer]
            if stays_inside and buffer not in stay_whole:
                part, inside = _shrink(buffer, inside, weight, group.extent, shared_loop)
                self.user_count[part] = users
        return inside

    def _may_work_in_place(self, pass_: Pass, group: _Group) -> bool:
        """Whether the pass can work in place, with its part of each output in one stretch of memory."""
        shared_iterations = prod(pass_.extents[: len(pass_.shared)])
        for buffer in pass_.outputs:
            weight = group.weights[buffer]
            # Either the digit is the buffer's highest, or all higher digits belong to shared loops.
            is_one_stretch = buffer.size in (weight * group.extent, weight * shared_iterations)
            if not (buffer.is_plain and is_one_stretch):
                return False
            if buffer.argument and not self.machine.lowering.overwrite:
                return False
        return pass_.works_in_place and choose_segments(pass_, self.machine_for(pass_)).can_work_in_place


def _holds_digit(
    position: Index, pass_: Pass, loop: int, period: int, digit_weight: int, extent: int
) -> bool:
    """Whether a digit of the position equals a digit of the loop's counter, in every iteration.

    Both have that extent. They are position // digit_weight % extent and counter // period % extent.
    """
    if position.strides[loop] * period != digit_weight or digit_weight <= 0 or position.looks_up(loop):
        return False
    modulus = digit_weight * extent
    # Higher digits do not matter. With the counter's digit at 0, the position's rest must stay below the
    # digit's weight.
    strides = tuple(signed_remainder(stride, modulus) for stride in position.strides)
    rest = Index(position.offset % modulus, strides, position.lookup)
    low, high = rest.bounds(with_item(pass_.extents, loop, period))
    return low >= 0 and high < digit_weight


def _shrink(
    buffer: Buffer, passes: list[Pass], weight: int, extent: int, label: int
) -> tuple[Buffer, list[Pass]]:
    """A buffer for one part, and the passes that use it in place of the whole."""
    modulus = weight * extent
    digit_loop = len(passes[0].shared) - 1
    # A part has one strip of `weight` scalars for each value of the higher digits.
    strips = ceil(buffer.size / modulus)
    part = replace(buffer, size=strips * weight, private_to=label)

    def without_digit(distance: int) -> int:
        """With a weight of 10 and an extent of 10, the distance 305 becomes 35."""
        below = signed_remainder(distance, modulus)
        return (distance - below) // extent + below

    def shrunk(access: Access) -> Access:
        if access.buffer is not buffer:
            return access
        position = access.position
        strides = with_item([without_digit(stride) for stride in position.strides], digit_loop, 0)
        return Access(part, Index(without_digit(position.offset), strides, position.lookup))

    return part, [pass_.redirected(shrunk) for pass_ in passes]


def _steps_over_pieces(loop: int, pass_: Pass) -> bool:
    """Whether the loop's iterations never interleave in a buffer, so that a part is one piece of memory.

    That matters for an operator on many rows, whose reductions leave only one number for each row.
    """
    in_one_iteration = with_item(pass_.extents, loop, 1)
    own_extents = (1,) * len(pass_.shared) + in_one_iteration[len(pass_.shared) :]
    for buffer in pass_.buffers:
        positions = [access.position.typical for access in pass_.accesses() if access.buffer is buffer]
        lows, highs = zip(*(position.bounds(own_extents) for position in positions), strict=True)
        span = max(highs) - min(lows)
        if any(0 < abs(position.strides[loop]) <= span for position in positions):
            return False
    return True

"""Whether an array's shape suits a formula that takes the whole array as one vector."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from operator import mul

Axis = tuple[int, int]
"""The stride and the length of an axis that a factor acts along. F([4, 6]) has (6, 4) and (1, 6).

A length of 1 marks a border between two axes of unknown lengths. L(24, 6) transposes rows of 6, so it has
the border (6, 1). Each stride of the array must divide 6, or be a multiple of 6. So 4 × 6 and 2 × 12 suit,
but 6 × 4 does not. A tensor product has such a border for each factor.
"""


def suits(shape: Sequence[int], axes: Iterable[Axis]) -> bool:
    """The array may join neighbouring axes of the formula, but not cut through one.

    So F([2, 3, 4]) suits 6 × 4, and not 4 × 6.
    """
    # A cut is a border between two of the array's axes, given as a stride: 2 × 3 × 4 has the cuts 4 and 12.
    cuts = list(accumulate(reversed(shape[1:]), mul))
    return not any(_cuts_through(cut, axis) for axis in axes for cut in cuts)


def _cuts_through(cut: int, axis: Axis) -> bool:
    """The axis (6, 4) spans the strides 6 to 24. Only divisors of 6 and multiples of 24 do not cut it."""
    stride, length = axis
    is_below_axis = stride % cut == 0
    is_above_axis = cut % (stride * length) == 0
    return not (is_below_axis or is_above_axis)


def suited_shape(size: int, axes: Iterable[Axis]) -> tuple[int, ...]:
    """The shape to suggest for an array of that many values.

    The axes of F([4, 6]) end at the strides 6 and 24. So the cuts are 1, 6 and 24, and the shape is 4 × 6.
    """
    cuts = [1]
    ends = {stride * length for stride, length in axes} | {size}
    for end in sorted(ends):
        is_multiple_of_last_cut = end > cuts[-1] and end % cuts[-1] == 0
        if is_multiple_of_last_cut and size % end == 0:
            cuts.append(end)
    lengths = [outer // inner for inner, outer in pairwise(cuts)]
    return tuple(reversed(lengths))

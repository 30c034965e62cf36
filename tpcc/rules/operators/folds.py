"""The straight-line code that reduces one column of a fold. See `lower/fuse/reductions.py`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from math import inf

from tpcc.formula.dataflow import ScalarFunction
from tpcc.rules.operators.conditions import equal
from tpcc.rules.operators.scalar_code import Code, Value


@lru_cache(maxsize=256)
def fold_function(function: str, inputs: int, offsets: tuple[int, ...] = ()) -> ScalarFunction:
    """The function that takes an element from each row of a column, and gives one.

    For argmax it gives the greatest element and then its index, counted from the column's first element.
    `offsets` says how far each row's element lies from that first one. After the first fold, each element
    is followed by an index of its own, to which its row's offset is added.
    """
    code = Code()
    given = [code.input() for _ in range(inputs)]
    if function != "argmax":
        name = "max" if function == "max_size" else function
        return code.function(given, [_tree(function, given)], f"{name} of {inputs}")
    has_indices = inputs > len(offsets)
    elements = given[::2] if has_indices else given
    greatest = _tree("max", elements)
    if has_indices:
        indices = [
            index + offset if offset else index for index, offset in zip(given[1::2], offsets, strict=True)
        ]
        candidates = [
            _if_greatest(each, greatest, index, inf) for each, index in zip(elements, indices, strict=True)
        ]
        first = _tree("at_most", candidates)
    else:
        # The offsets rise, so an earlier row just replaces a later one.
        first = code.value(offsets[-1])
        for element, offset in reversed([*zip(elements, offsets, strict=True)][:-1]):
            first = _if_greatest(element, greatest, code.value(offset), first)
    return code.function(given, [greatest, first], f"argmax of {len(elements)}")


def _tree(function: str, values: Sequence[Value]) -> Value:
    if len(values) == 1:
        return values[0]
    half = len(values) // 2
    left, right = _tree(function, values[:half]), _tree(function, values[half:])
    return left + right if function == "sum" else left.code.apply(function, left, right)


def _if_greatest(element: Value, greatest: Value, chosen: Value, other: Value | float) -> Value:
    """`chosen` if the element is the greatest, and else `other`. A NaN counts as the greatest."""
    is_nan = ~equal(element, element)
    return (is_nan | equal(element, greatest)).select(chosen, other)

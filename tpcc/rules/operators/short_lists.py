"""Keeps a short list of single elements, such as [s[1], -s[0]], in registers.

Whatever is done to such a list is done to each of its elements instead:

    before    (s + h * [u, v])[0]
    after     s[0] + h * u

A step of a small system of equations is then one group of maps, and so one piece of straight-line code.
"""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from typing import TypeGuard

from tpcc.formula.operators import Concatenation, Map, Part, Reduction
from tpcc.formula.vectors import Constants, Vector
from tpcc.operators.kinds import is_complex

# A longer list would fill a register, so it is better off in loops.
_LONGEST = 8

_COMBINING = {"sum": "add", "max": "max", "min": "min"}


def is_short_list(vector: Vector) -> TypeGuard[Concatenation]:
    return isinstance(vector, Concatenation) and len(vector.operands) == len(vector) <= _LONGEST


def by_elements(vector: Vector) -> Vector:
    """The vector in terms of single elements, if it is made from a short list. Otherwise itself."""
    match vector:
        case Map(_, operands) if any(map(is_short_list, operands)):
            places = range(len(vector))
            by_place = (tuple(_element(operand, i) for operand in operands) for i in places)
            return _listed([replace(vector, operands=each, length=1) for each in by_place], vector.is_complex)
        case Part(operand, indices) if is_short_list(operand):
            return _listed([_element(operand, i) for i in indices], vector.is_complex)
        case Reduction(operand, function) if is_short_list(operand) and function in _COMBINING:

            def combined(left: Vector, right: Vector) -> Vector:
                return Map(_COMBINING[function], (left, right), 1, is_complex=vector.is_complex)

            return reduce(combined, (_element(operand, i) for i in range(len(operand))))
    return vector


def _listed(elements: list[Vector], are_complex: bool) -> Vector:
    if len(elements) == 1:
        return elements[0]
    return Concatenation(tuple(elements), len(elements), is_complex=are_complex)


def _element(vector: Vector, index: int) -> Vector:
    if len(vector) == 1:
        return vector
    if is_short_list(vector):
        element = vector.operands[index]
    elif isinstance(vector, Constants):
        element = Constants((vector.values[index],))
    else:
        return Part(vector, range(index, index + 1), is_complex=is_complex(vector))
    # A real element of a complex vector is complex too, so that its root is not NaN.
    if is_complex(vector) and not is_complex(element):
        return Map("declared_complex", (element,), 1, is_complex=True)
    return element

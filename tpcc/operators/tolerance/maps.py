"""The sets that a `Map` may give, from the sets of its operands.

The last axis of an array of sets has the parts of an element: one if it is real, and else re and im.

Nearly every pole, branch cut and edge of a domain lies where an operand is 0. So each set is cut at 0 into
pieces. A box is one piece for each part of each operand, such as [1, 2] × [−3, 0] for a / b. On a box, a
function takes its extremes at the corners, so only those are evaluated.
`_bend` deals with the functions for which that is not quite true.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from tpcc.formula.fields import Array
from tpcc.operators.functions import FUNCTIONS
from tpcc.operators.tolerance import sets
from tpcc.operators.tolerance.sets import ANYTHING, NOTHING, ZERO

# In ε. A function may be 4 ulp off, and so may NumPy's. A division may become a product with a reciprocal.
_FUNCTION_ERROR = 8
_ARITHMETIC_ERROR = 3

_STEPS = ("floor", "round", "less", "less_equal", "greater", "greater_equal")
_EXACT_IF_REAL = (*_STEPS, "neg", "abs", "min", "max")
_ON_EACH_PART = ("add", "sub", "neg", "round")


class _Box(NamedTuple):
    """One operand's values at the corners of several boxes, and each box's width in that operand."""

    corners: Array
    """The first axis counts the corners of a box, and the second the boxes."""
    width: Array


def image(name: str, operands: Sequence[Array], limits: np.finfo[Any]) -> Array:
    first = operands[0]
    match name:
        case "real" | "declared_real":
            return first[..., :1]
        case "imag":
            return with_parts(first, 2)[..., 1:]
        case "declared_complex":
            return with_parts(first, 2)
        case "conj":
            if first.shape[-1] == 1:
                return first
            return np.concatenate([first[..., :1], image("neg", [first[..., 1:]], limits)], axis=-1)
        case "where":
            return _where(first, *_alike(operands[1:]))
        case "equal" | "not_equal":
            a, b = _alike(operands)
            return _equality(a, b, is_negated=name == "not_equal")
    if name in _ON_EACH_PART:
        return _at_corners(name, [each[..., None] for each in _alike(operands)], limits)[..., 0]
    return _at_corners(name, operands, limits)


def as_parts(values: Array) -> Array:
    """Gives each element a last axis: re and im, or only itself if it is real."""
    return np.stack([values.real, values.imag], axis=-1) if np.iscomplexobj(values) else values[..., None]


def with_parts(operand: Array, parts: int) -> Array:
    """With 2 parts, the sets of a real operand get the imaginary part 0."""
    if operand.shape[-1] == parts:
        return operand
    return np.concatenate([operand, np.broadcast_to(ZERO, operand.shape)], axis=-1)


def _alike(operands: Sequence[Array]) -> list[Array]:
    """If one is complex, all become so."""
    parts = max(operand.shape[-1] for operand in operands)
    return [with_parts(operand, parts) for operand in operands]


def _where(condition: Array, chosen: Array, other: Array) -> Array:
    may_be_zero = sets.holds(condition, 0).all(axis=-1, keepdims=True)
    may_differ = (condition["low"] < 0) | (condition["high"] > 0) | condition["nan"]
    may_hold = may_differ.any(axis=-1, keepdims=True)
    return sets.union(np.where(may_hold, chosen, NOTHING), np.where(may_be_zero, other, NOTHING))


def _equality(a: Array, b: Array, is_negated: bool) -> Array:
    overlap = np.maximum(a["low"], b["low"]) <= np.minimum(a["high"], b["high"])
    are_same = overlap & (a["low"] == b["high"]) & (a["high"] == b["low"]) & ~a["nan"] & ~b["nan"]
    must_hold, may_hold = are_same.all(axis=-1, keepdims=True), overlap.all(axis=-1, keepdims=True)
    if is_negated:
        must_hold, may_hold = ~may_hold, ~must_hold
    return sets.whole_numbers(sets.between(np.where(must_hold, 1, 0), np.where(may_hold, 1, 0)))


def _at_corners(name: str, operands: Sequence[Array], limits: np.finfo[Any]) -> Array:
    shape = np.broadcast_shapes(*(operand.shape[:-1] for operand in operands))
    parts = [operand.shape[-1] for operand in operands]
    coordinates = [
        np.broadcast_to(each, shape) for operand in operands for each in np.moveaxis(operand, -1, 0)
    ]
    takes_complex = max(parts) == 2
    gives_complex = takes_complex and FUNCTIONS[name].gives != "real"
    result = np.full((*shape, 2 if gives_complex else 1), NOTHING)
    for pieces in product(*map(sets.signed_pieces, coordinates)):
        present = reduce(np.logical_and, (piece.present for piece in pieces))
        if present.any():
            ends = [(piece.low[present], piece.high[present]) for piece in pieces]
            result[present] = sets.union(result[present], _on_boxes(name, _boxes(ends, parts), limits))
    if takes_complex:
        # The ways to compute a complex function differ in what they make of an infinity or a NaN.
        for coordinate in coordinates:
            result[~sets.is_finite(coordinate)] = ANYTHING
        result[~sets.is_finite(result).all(axis=-1)] = ANYTHING
    return result


def _boxes(ends: Sequence[tuple[Array, Array]], parts: Sequence[int]) -> list[_Box]:
    """`ends` has the low and the high end of each part of each operand."""
    distinct = [(low,) if np.array_equal(low, high) else (low, high) for low, high in ends]
    corners = iter(np.array([*product(*distinct)]).swapaxes(0, 1))
    widths = (np.where(low < high, high - low, 0) for low, high in ends)
    boxes = []
    for count in parts:
        values, width = next(corners), next(widths)
        if count == 2:
            # Unlike re + 1j * im, this keeps the sign of a zero.
            values = np.stack([values, next(corners)], axis=-1).view(complex)[..., 0]
            width = width + next(widths)
        boxes.append(_Box(values, width))
    return boxes


def _on_boxes(name: str, operands: list[_Box], limits: np.finfo[Any]) -> Array:
    values = np.asarray(FUNCTIONS[name].meaning(*(operand.corners for operand in operands)))
    values = values.astype(np.result_type(values, 1.0))  # A comparison gives booleans.
    bend = _bend(name, operands, values)
    # The second derivatives of these are about 1 even where they are 0.
    size = np.abs(values) + (1 if name in ("sin", "cos", "tanh") else 0)
    radius = float(limits.eps) * _rounding(name, operands, values, limits) + bend**2 * size
    radius = np.where(np.isfinite(values), radius, 0)[..., None]
    parts = as_parts(values)
    # fmin and fmax pass over NaN.
    low = np.fmin.reduce(parts - radius, axis=0, initial=np.inf)
    high = np.fmax.reduce(parts + radius, axis=0, initial=-np.inf)
    result = sets.between(*sets.in_range(low, high, limits), np.isnan(parts).any(axis=0))
    result[np.any(bend > 0.5, axis=0) | np.isinf(radius).any(axis=(0, 2))] = ANYTHING
    if name == "mul":
        # A product with a zero that the compiler knows of is zero, even if the other factor is not finite.
        is_zero = reduce(np.logical_or, ((operand.corners == 0).all(axis=0) for operand in operands))
        result["low"][is_zero] = result["high"][is_zero] = 0
    return sets.whole_numbers(result) if name in _STEPS else result


def _rounding(name: str, operands: list[_Box], values: Array, limits: np.finfo[Any]) -> Array:
    """In ε: how far each part of the kernel's result may be from the true one, at each corner."""
    corners, size = [operand.corners for operand in operands], np.abs(values)
    takes_complex = any(map(np.iscomplexobj, corners))
    if name in _EXACT_IF_REAL and not takes_complex:
        return np.zeros(values.shape)
    if name in ("add", "sub", "mul") and not takes_complex:
        # The operands' sizes allow for another order of the terms, and for a factor that moves into them.
        size = size if name == "mul" else np.abs(corners[0]) + np.abs(corners[1])
        is_exact = size < 1 / float(limits.eps)
        for operand in operands:
            is_exact &= (operand.width == 0) & (operand.corners == np.rint(operand.corners))
        return np.where(is_exact, 0, _ARITHMETIC_ERROR * size)
    if name in ("mul", "div") and not np.iscomplexobj(corners[1]):
        return np.asarray(_ARITHMETIC_ERROR * size)
    if name == "pow":
        # A power may be a chain of products. A complex one may be exp(b·log(a)).
        logarithm = np.nan_to_num(np.abs(np.log(corners[0] + 0j)), posinf=0) if takes_complex else 0
        growth = np.nan_to_num(np.abs(corners[1]), posinf=0) * (1 + 4 * logarithm)
        return np.asarray((_FUNCTION_ERROR + growth) * size)
    if name.startswith("log") and takes_complex:
        return np.asarray(_FUNCTION_ERROR * (size + 1))  # |z| is rounded first.
    return np.asarray(_FUNCTION_ERROR * size)


def _bend(name: str, operands: list[_Box], values: Array) -> Array:
    """A box's width over the distance in which the function turns, or 0 if the corners have the extremes.

    Its square bounds how far the function strays from its corners, relative to its size.
    """
    first, last = operands[0], operands[-1]
    is_complex = np.iscomplexobj(values)
    bend: Any = 0.0
    if name in ("sin", "cos") or (name == "exp" and is_complex):
        bend = first.width
    elif name == "tanh" and is_complex:
        bend = first.width * (1 + np.abs(values))
    elif name == "div" and np.iscomplexobj(last.corners):
        bend = last.width / np.abs(last.corners)
    elif name == "pow" and is_complex:
        of_base = np.nan_to_num(first.width / np.abs(first.corners)) * (1 + np.abs(last.corners))
        bend = of_base + np.nan_to_num(last.width * np.abs(np.log(first.corners + 0j)))
    elif name == "pow":
        # A negative base gives NaN, except at the whole exponents, which may lie between the corners.
        has_whole = np.ceil(last.corners.min(axis=0)) <= last.corners.max(axis=0)
        hides_values = np.signbit(first.corners) & has_whole & (last.width > 0)
        # x^(1/2) may become sqrt(x), which differs at −∞.
        bend = np.where(hides_values | (np.isneginf(first.corners) & (last.corners == 0.5)), np.inf, 0)
    return np.broadcast_to(np.nan_to_num(bend, posinf=1), values.shape)

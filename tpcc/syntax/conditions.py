"""`and`, `or` and `not`, on comparisons of numbers or of vectors."""

from __future__ import annotations

from tpcc.errors import Place, located
from tpcc.syntax.values import Context, Truth, Value, VectorValue, wrong_kind


def is_true(value: Value, role: str) -> bool:
    if not isinstance(value, Truth):
        raise wrong_kind(role, "a comparison", value)
    return value is Truth.TRUE


def joined(context: Context, word: str, so_far: Value, value: Value, place: Place) -> Value:
    """`so_far and value`, or `so_far or value`, as `word` says.

    The caller stops at a `Truth` that decides the result. So if `so_far` is a `Truth`, the result is `value`.
    """
    if isinstance(so_far, Truth) and isinstance(value, Truth):
        return value  # The usual case, which `located` would slow down.
    with located(place):
        if not isinstance(value, VectorValue):
            is_true(value, f"each side of {word}")  # Refuses anything but a `Truth`.
        if isinstance(so_far, Truth):
            return value
        from tpcc.syntax import vectors

        return vectors.logical(context, word, so_far, value, place)


def denied(context: Context, value: Value, place: Place) -> Value:
    if not isinstance(value, VectorValue):
        return Truth(not is_true(value, "what follows not"))
    from tpcc.syntax import vectors

    return vectors.denied(context, value, place)

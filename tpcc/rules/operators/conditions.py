"""Conditions in straight-line code. There are no branches: both values are computed, and one is selected."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from tpcc.rules.operators.scalar_code import Complex, Value, ValueLike


@dataclass(frozen=True)
class Condition:
    select: Callable[[ValueLike, ValueLike], Value]
    """Gives its first operand where the condition holds, and its second elsewhere."""

    def __and__(self, second: Condition) -> Condition:
        return Condition(lambda chosen, other: self.select(second.select(chosen, other), other))

    def __or__(self, second: Condition) -> Condition:
        return Condition(lambda chosen, other: self.select(chosen, second.select(chosen, other)))

    def __invert__(self) -> Condition:
        return Condition(lambda chosen, other: self.select(other, chosen))

    def select_complex(self, chosen: Complex, other: Complex) -> Complex:
        return Complex(*map(self.select, chosen.parts, other.parts))


def _compared(selection: str, a: Value, b: ValueLike) -> Condition:
    return Condition(lambda chosen, other: a.code.apply(selection, a, b, chosen, other))


def less(a: Value, b: ValueLike) -> Condition:
    return _compared("if_less", a, b)


def greater(a: Value, b: ValueLike) -> Condition:
    return less(a.code.value(b), a)


def equal(a: Value, b: ValueLike) -> Condition:
    return _compared("if_equal", a, b)


def is_infinite(a: Value) -> Condition:
    return equal(abs(a), inf)


def is_finite(a: Value) -> Condition:
    return less(abs(a), inf)


def is_zero(z: Complex) -> Condition:
    return equal(abs(z.re) + abs(z.im) if z.im else z.re, 0)

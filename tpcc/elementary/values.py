"""Symbolic registers. Each operation on them adds a step to a `Trace`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import NamedTuple, TypeVar

import numpy as np

from tpcc.machine.registers import Primitives

Algorithm = Callable[..., "Real"]
Kind = TypeVar("Kind", bound="Traced")


def bit_pattern(number: float, width: int) -> int:
    return int(np.array(number, f"float{width}").view(f"uint{width}"))


class TraceStep(NamedTuple):
    kind: type[Traced]
    operation: str
    """A primitive, "argument", or one of the helpers in `support.py`."""
    operands: tuple[Traced | int | str, ...]
    """The number of a splat is its text in hexadecimal, which tells −0 from 0."""


class Detour(NamedTuple):
    """Unless `usual` holds in every lane, the function leaves its work to `careful`."""

    usual: Mask
    careful: Algorithm


class Trace:
    """The steps of one function on one kind of register. Equal steps are one step."""

    def __init__(self, primitives: Primitives, algorithm: Algorithm, arguments: int) -> None:
        self.primitives = primitives
        self.width = primitives.scalar.bits
        limits = np.finfo(primitives.scalar.numpy_name)
        self.fraction_bits = int(limits.nmant)
        self.bias = int(limits.maxexp) - 1
        self.largest = float(limits.max)
        self.least_normal = float(limits.smallest_normal)
        self.sign_bit = 1 << (self.width - 1)
        self.steps: dict[TraceStep, int] = {}
        self.detour: Detour | None = None
        self.arguments = [self.step(Real, "argument", number) for number in range(arguments)]
        self.result = algorithm(*self.arguments)

    def has(self, primitive: str) -> bool:
        return primitive in self.primitives.operations

    def step(self, kind: type[Kind], operation: str, *operands: Traced | int | str) -> Kind:
        number = self.steps.setdefault(TraceStep(kind, operation, operands), len(self.steps))
        return kind(self, number)

    def real(self, value: Real | float) -> Real:
        if isinstance(value, Real):
            return value
        if np.isfinite(value):
            return self.step(Real, "splat", float(value).hex())
        return self.bits(self.bits_of(value)).as_real()

    def bits(self, value: Bits | int) -> Bits:
        return value if isinstance(value, Bits) else self.step(Bits, "splat_bits", value % 2**self.width)

    def bits_of(self, number: float) -> int:
        return bit_pattern(number, self.width)

    def on_reals(self, kind: type[Kind], operation: str, *operands: Real | float) -> Kind:
        return self.step(kind, operation, *map(self.real, operands))

    def needed(self, root: Traced) -> list[int]:
        """The numbers of the steps that lead to the value, in order."""
        numbers = {root.number}
        for step, number in reversed(self.steps.items()):
            if number in numbers:
                numbers |= {each.number for each in step.operands if isinstance(each, Traced)}
        return sorted(numbers)


@dataclass(frozen=True)
class Traced:
    """The result of the step with this number."""

    trace: Trace
    number: int


class Real(Traced):
    def __add__(self, other: Real | float) -> Real:
        return self.trace.on_reals(Real, "add", self, other)

    def __sub__(self, other: Real | float) -> Real:
        return self.trace.on_reals(Real, "sub", self, other)

    def __rsub__(self, other: float) -> Real:
        return self.trace.real(other) - self

    def __mul__(self, other: Real | float) -> Real:
        return self.trace.on_reals(Real, "mul", self, other)

    def __truediv__(self, other: Real | float) -> Real:
        return self.trace.on_reals(Real, "div", self, other)

    def __rtruediv__(self, other: float) -> Real:
        return self.trace.real(other) / self

    def __lt__(self, other: Real | float) -> Mask:
        return self.trace.on_reals(Mask, "less", self, other)

    def __le__(self, other: Real | float) -> Mask:
        return self.trace.on_reals(Mask, "less_equal", self, other)

    def __gt__(self, other: Real | float) -> Mask:
        return self.trace.real(other) < self

    def __ge__(self, other: Real | float) -> Mask:
        return self.trace.real(other) <= self

    def equals(self, other: Real | float) -> Mask:
        return self.trace.on_reals(Mask, "equal", self, other)

    def bits(self) -> Bits:
        return self.trace.step(Bits, "to_bits", self)


class Bits(Traced):
    def __add__(self, other: Bits | int) -> Bits:
        return self.trace.step(Bits, "add_bits", self, self.trace.bits(other))

    def __and__(self, other: Bits | int) -> Bits:
        return self.trace.step(Bits, "and_bits", self, self.trace.bits(other))

    def __or__(self, other: Bits | int) -> Bits:
        return self.trace.step(Bits, "or_bits", self, self.trace.bits(other))

    def __xor__(self, other: Bits | int) -> Bits:
        return self.trace.step(Bits, "xor_bits", self, self.trace.bits(other))

    def __lshift__(self, places: int) -> Bits:
        return self.trace.step(Bits, "shift_left", self, places)

    def __rshift__(self, places: int) -> Bits:
        return self.trace.step(Bits, "shift_right", self, places)

    def top_bit(self) -> Mask:
        return self.trace.step(Mask, "top_bit", self)

    def as_real(self) -> Real:
        return self.trace.step(Real, "from_bits", self)


class Mask(Traced):
    def __and__(self, other: Mask) -> Mask:
        return self.trace.step(Mask, "both", self, other)

    def __or__(self, other: Mask) -> Mask:
        return self.trace.step(Mask, "either", self, other)


def where(mask: Mask, chosen: Real | float, other: Real | float) -> Real:
    trace = mask.trace
    return trace.step(Real, "select", mask, trace.real(chosen), trace.real(other))


def unless_all(usual: Mask, careful: Algorithm) -> None:
    """Unless the mask holds in every lane, the function returns what `careful` makes of its arguments."""
    assert usual.trace.detour is None
    usual.trace.detour = Detour(usual, careful)


def primitive_if_any(name: str) -> Callable[[Algorithm], Algorithm]:
    """A register that has this primitive uses it. The decorated algorithm serves the other registers."""

    def decorate(algorithm: Algorithm) -> Algorithm:
        @wraps(algorithm)
        def either(first: Real, *others: Real | float) -> Real:
            if first.trace.has(name):
                return first.trace.on_reals(Real, name, first, *others)
            return algorithm(first, *map(first.trace.real, others))

        return either

    return decorate


def fma(a: Real, b: Real | float, c: Real | float) -> Real:
    """a·b + c, which may round twice."""
    return a.trace.on_reals(Real, "fma", a, b, c) if a.trace.has("fma") else a * b + c


def fnma(a: Real, b: Real | float, c: Real | float) -> Real:
    """c − a·b, which may round twice."""
    return a.trace.on_reals(Real, "fnma", a, b, c) if a.trace.has("fnma") else c - a * b


def settled(a: Real) -> Real:
    """The value itself. It stays rounded as written, even with -ffast-math or on the x87."""
    return a.trace.step(Real, "settled", a)


def polynomial(t: Real, coefficients: Sequence[float]) -> Real:
    """The constant term comes first."""
    if len(coefficients) < 7:
        return _horner(t, coefficients)
    # Two chains of half the length, at the price of one product. The core runs them side by side.
    # The largest term joins last, so that it is rounded only once.
    odd, even = (_horner(t * t, coefficients[first::2]) for first in (1, 2))
    return fma(fma(even, t, odd), t, coefficients[0])


def _horner(t: Real, coefficients: Sequence[float]) -> Real:
    value = t.trace.real(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        value = fma(value, t, coefficient)
    return value

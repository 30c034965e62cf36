"""Writes a `ScalarFunction` by ordinary arithmetic on its values. Equal operations are made once.

Unlike the arithmetic of a codelet, this never reorders a sum or joins two constants. A user who writes
floor(x / 3) counts on the roundings as they are written.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from tpcc.formula.dataflow import ScalarFunction, ScalarOperation
from tpcc.formula.scalars import Scalar
from tpcc.immutable import value_class

ValueLike: TypeAlias = "Value | Scalar | float"


@value_class
class Value:
    """A real scalar in straight-line code."""

    code: Code
    index: int
    """The place of its operation in `code.operations`."""

    @property
    def operation(self) -> ScalarOperation:
        return self.code.operations[self.index]

    @property
    def operands(self) -> list[Value]:
        return [Value(self.code, index) for index in self.operation.operands]

    @property
    def constant(self) -> Scalar | float | None:
        """None if it is known only at run time."""
        return self.operation.number if self.operation.name == "number" else None

    @property
    def negated(self) -> Value | None:
        """The a of −a. None for any other value."""
        return self.operands[0] if self.operation.name == "neg" else None

    def __neg__(self) -> Value:
        return self.negated or self.code.apply("neg", self)

    def __abs__(self) -> Value:
        return self if self.operation.name == "abs" else self.code.apply("abs", self)

    def __add__(self, given: ValueLike) -> Value:
        other = self.code.value(given)
        if other.negated:
            return self - other.negated
        if self.negated:
            return other - self.negated
        return self.code.apply("add", *_in_order(self, other))

    def __sub__(self, given: ValueLike) -> Value:
        other = self.code.value(given)
        return self + other.negated if other.negated else self.code.apply("sub", self, other)

    def __mul__(self, given: ValueLike) -> Value:
        other = self.code.value(given)
        for factor, rest in ((self, other), (other, self)):
            if factor.constant in (1, -1):
                return rest if factor.constant == 1 else -rest
            if factor.negated:
                return -(factor.negated * rest)
        if self == other and self.operation.name == "hypot":
            # abs(z)^2 needs no root.
            re, im = self.operands
            return re * re + im * im
        return self.code.apply("mul", *_in_order(self, other))

    def __truediv__(self, given: ValueLike) -> Value:
        return self.code.apply("div", self, given)


def _in_order(a: Value, b: Value) -> list[Value]:
    """So that a + b and b + a are one operation."""
    return sorted((a, b), key=lambda value: value.index)


class Complex(NamedTuple):
    """One element of a vector, real or complex."""

    re: Value
    im: Value | None = None
    """None stands for zero."""

    @property
    def parts(self) -> tuple[Value, Value]:
        return self.re, self.im or self.re.code.value(0)


class Code:
    def __init__(self, bits: int = 64) -> None:
        self.bits = bits
        """The width of the floating-point numbers that it will run on."""
        self.operations: list[ScalarOperation] = []
        self._indices: dict[ScalarOperation, int] = {}

    def input(self) -> Value:
        # Equal operations are made once, so each input needs a number of its own.
        return self._added(ScalarOperation("input", number=len(self.operations)))

    def value(self, given: ValueLike) -> Value:
        return given if isinstance(given, Value) else self._added(ScalarOperation("number", number=given))

    def apply(self, name: str, *operands: ValueLike) -> Value:
        """`name` is an operation of a floating-point register, such as sqrt or if_less."""
        return self._added(ScalarOperation(name, tuple(self.value(operand).index for operand in operands)))

    def _added(self, operation: ScalarOperation) -> Value:
        if operation not in self._indices:
            self._indices[operation] = len(self.operations)
            self.operations.append(operation)
        return Value(self, self._indices[operation])

    def needs(self, results: Sequence[Value]) -> set[int]:
        """The indices of the results, and of all that they are computed from."""
        needed = {result.index for result in results}
        for index in reversed(range(len(self.operations))):
            if index in needed:
                needed.update(self.operations[index].operands)
        return needed

    def function(self, inputs: Sequence[Value], results: Sequence[Value], label: str) -> ScalarFunction:
        """`inputs` must hold each input that the results need."""
        renumbered = {value.index: place for place, value in enumerate(inputs)}
        operations = []
        for index in sorted(self.needs(results) - renumbered.keys()):
            operation = self.operations[index]
            operands = tuple(renumbered[operand] for operand in operation.operands)
            operations.append(operation._replace(operands=operands))
            renumbered[index] = len(renumbered)
        indices = tuple(renumbered[result.index] for result in results)
        return ScalarFunction(len(inputs), tuple(operations), indices, label)

"""Typed variables, and the integers of loops and addresses, which may be known only at run time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from tpcc.kernel.dtypes import ScalarType
from tpcc.machine.registers import Register

INDEX = ScalarType("ptrdiff_t", "int64", 64)
INT64 = ScalarType("int64_t", "int64", 64)
POSITION = ScalarType("int32_t", "int32", 32)


class Pointer(NamedTuple):
    scalar: ScalarType
    is_const: bool = False


@dataclass(frozen=True, slots=True)
class Variable:
    name: str
    type: ScalarType | Pointer | Register = INDEX


@dataclass(frozen=True)
class Array:
    """Constants that are printed. Arrays with the same numbers are equal, whatever they are called."""

    scalar: ScalarType
    data: bytes = field(repr=False)
    name: str = field(compare=False)
    holds: str = field(compare=False)

    @property
    def stem(self) -> str:
        return self.name.rstrip("0123456789")

    @property
    def size(self) -> int:
        return len(self.data) // self.scalar.bytes


@dataclass(frozen=True, slots=True)
class Sum:
    """Σ factor·term + constant"""

    terms: tuple[tuple[int, Integer], ...]
    constant: int


@dataclass(frozen=True, slots=True)
class Operation:
    operator: str
    """As in C: - and *; / % >> & < on operands that are not negative; or ?: on three."""
    operands: tuple[Integer, ...]


@dataclass(frozen=True, slots=True)
class Cast:
    type: ScalarType
    operand: Integer


@dataclass(frozen=True, slots=True)
class Address:
    pointer: Variable | Array
    offset: Integer = 0


@dataclass(frozen=True, slots=True)
class Element:
    """An entry of a table of positions."""

    address: Address


Integer: TypeAlias = "int | Variable | Sum | Operation | Cast | Element"


def linear(terms: Iterable[tuple[int, Integer]], constant: int = 0) -> Integer:
    """The plainest form of Σ factor·term + constant."""
    kept: list[tuple[int, Integer]] = []
    for factor, term in terms:
        if isinstance(term, int):
            constant += factor * term
        elif factor == 1 and isinstance(term, Sum):
            kept += term.terms
            constant += term.constant
        elif factor:
            kept.append((factor, term))
    if len(kept) == 1 and kept[0][0] == 1 and not constant:
        return kept[0][1]
    return Sum(tuple(kept), constant) if kept else constant


def difference(left: Integer, right: Integer) -> Integer:
    """With the terms that they have in common left out."""
    factors: defaultdict[Integer, int] = defaultdict(int)
    for sign, side in ((1, left), (-1, right)):
        for factor, term in (*side.terms, (1, side.constant)) if isinstance(side, Sum) else ((1, side),):
            factors[term] += sign * factor
    return linear((factor, term) for term, factor in factors.items())


def operation(operator: str, *operands: Integer) -> Integer:
    return Operation(operator, operands)


def variables(value: Integer) -> set[Variable]:
    match value:
        case Variable():
            return {value}
        case Sum(terms):
            return {found for _, term in terms for found in variables(term)}
        case Operation(_, operands):
            return {found for operand in operands for found in variables(operand)}
        case Cast(_, operand) | Element(Address(_, operand)):
            return variables(operand)
    return set()


def text(value: Integer | Address, array_name: Callable[[Array], str] = lambda array: array.name) -> str:
    """In C's notation."""

    def bracketed(inner: Integer, is_first: bool = False) -> str:
        is_product = isinstance(inner, Operation) and inner.operator in "*/%"
        is_loose = isinstance(inner, Sum | Operation) and not (is_first and is_product)
        return f"({text(inner, array_name)})" if is_loose else text(inner, array_name)

    def joined(start: str, total: Integer) -> str:
        terms = (*total.terms, (1, total.constant)) if isinstance(total, Sum) else ((1, total),)
        for factor, term in terms:
            if isinstance(term, int):
                factor, written = term, str(abs(term))
            else:
                written = bracketed(term, True) if abs(factor) == 1 else f"{abs(factor)} * {bracketed(term)}"
            if factor:
                start += f" {'-' if factor < 0 else '+'} {written}" if start else "-" * (factor < 0) + written
        return start

    match value:
        case Variable(name):
            return name
        case Address(pointer, offset):
            return joined(array_name(pointer) if isinstance(pointer, Array) else pointer.name, offset)
        case Sum():
            return joined("", value)
        case Element(Address(pointer, offset)):
            return f"{text(Address(pointer), array_name)}[{text(offset, array_name)}]"
        case Cast(scalar, operand):
            return f"({scalar.c_name}){bracketed(operand)}"
        case Operation("?:", operands):
            return "{} ? {} : {}".format(*(text(operand, array_name) for operand in operands))
        case Operation(operator, (left, right)):
            return f"{bracketed(left, operator in '*/%')} {operator} {bracketed(right)}"
    return str(value)

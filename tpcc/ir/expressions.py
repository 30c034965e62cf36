"""Typed variables, and the integers of loops and addresses, which may be known only at run time."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import field
from typing import NamedTuple, TypeAlias

from tpcc.immutable import value_class
from tpcc.kernel.dtypes import ScalarType
from tpcc.machine.registers import Register

INDEX = ScalarType("ptrdiff_t", "int64", 64)
INT64 = ScalarType("int64_t", "int64", 64)
POSITION = ScalarType("int32_t", "int32", 32)
INT = ScalarType("int", "int32", 32)
LONG = ScalarType("long", "int64", 64)
SIZE = ScalarType("size_t", "uint64", 64)
BYTE = ScalarType("unsigned char", "uint8", 8)
VOID = ScalarType("void", "uint8", 8)
COMMUNICATOR = ScalarType("MPI_Comm", "uint64", 64)

_PRODUCTS = ("*", "/", "%")
# These print a sum or a product without brackets: a + b > c.
# `<` is printed like the arithmetic operators instead: (a + b) < c.
_COMPARISONS = ("==", "!=", ">", ">=")


class Pointer(NamedTuple):
    scalar: ScalarType
    is_const: bool = False


@value_class
class Variable:
    name: str
    type: ScalarType | Pointer | Register = INDEX


@value_class
class Array:
    """A static table of constants. Arrays with the same numbers are equal, whatever they are called."""

    scalar: ScalarType
    data: bytes = field(repr=False)
    name: str = field(compare=False)
    holds: str = field(compare=False)
    """In words, for a comment in the C."""

    @property
    def stem(self) -> str:
        """Its name without the number: "twiddles" for "twiddles2"."""
        return self.name.rstrip("0123456789")

    @property
    def size(self) -> int:
        return len(self.data) // self.scalar.bytes


@value_class
class LinearSum:
    """Σ factor·term + constant"""

    terms: tuple[tuple[int, Integer], ...]
    constant: int


@value_class
class Operation:
    operator: str
    """As in C. The operators and their operands are:

        -  *  ==  !=  >  >=    two
        /  %  >>  &  <         two, which are not negative
        ?:                     three
        &&                     any number
    """
    operands: tuple[Integer, ...]


@value_class
class Cast:
    type: ScalarType
    operand: Integer


@value_class
class Address:
    pointer: Variable | Array
    offset: Integer = 0

    @property
    def scalar(self) -> ScalarType:
        if isinstance(self.pointer, Array):
            return self.pointer.scalar
        assert isinstance(self.pointer.type, Pointer)
        return self.pointer.type.scalar

    @property
    def samples(self) -> ScalarType | None:
        """The type of the scalars there, if a load or a store must convert them."""
        if isinstance(self.pointer, Array):
            return None
        return self.scalar if self.scalar.is_plain_integer else None


@value_class
class Element:
    """The scalar at an address, such as an entry of a table of positions, or a stream's counter."""

    address: Address


@value_class
class HeaderMacro:
    """A number that the header defines."""

    name: str
    value: int


Integer: TypeAlias = "int | Variable | LinearSum | Operation | Cast | Element | HeaderMacro"
Expression: TypeAlias = int | Variable | LinearSum | Operation | Cast | Element | HeaderMacro | Address
Term = tuple[int, Integer]
"""A term of a sum: a constant factor, and what it multiplies."""
ArrayName = Callable[[Array], str]
"""Gives the name to print for a static table."""


class Parameters:
    """Collects the integers that a function takes, each with the value that one call passes."""

    def __init__(self) -> None:
        self.values: dict[Variable, Integer] = {}
        self._counts: Counter[str] = Counter()

    def of(self, name: str, value: Integer, scalar: ScalarType = INDEX) -> Variable:
        parameter = Variable(name, scalar)
        self.values[parameter] = value
        return parameter

    def another(self, stem: str, value: Integer, scalar: ScalarType = INDEX) -> Variable:
        """Its name is the stem and a number."""
        self._counts[stem] += 1
        return self.of(f"{stem}{self._counts[stem]}", value, scalar)


def linear(terms: Iterable[tuple[int, Integer]], constant: int = 0) -> Integer:
    """The plainest form of Σ factor·term + constant."""
    kept: list[tuple[int, Integer]] = []
    for factor, term in terms:
        if isinstance(term, int):
            constant += factor * term
        elif factor == 1 and isinstance(term, LinearSum):
            kept += term.terms
            constant += term.constant
        elif factor:
            kept.append((factor, term))
    if len(kept) == 1 and not constant:
        factor, term = kept[0]
        if factor == 1:
            return term
    return LinearSum(tuple(kept), constant) if kept else constant


def times(first: Integer, second: Integer) -> Term:
    if isinstance(first, int):
        return first, second
    return 1, operation("*", first, second)


def difference(left: Integer, right: Integer) -> Integer:
    """left − right, without the terms that cancel."""
    factors: defaultdict[Integer, int] = defaultdict(int)
    for factor, term in _terms(left):
        factors[term] += factor
    for factor, term in _terms(right):
        factors[term] -= factor
    return linear((factor, term) for term, factor in factors.items())


def _terms(value: Integer) -> tuple[tuple[int, Integer], ...]:
    """Factors and terms, with the constant as the last term."""
    if isinstance(value, LinearSum):
        return (*value.terms, (1, value.constant))
    return ((1, value),)


def operation(operator: str, *operands: Integer) -> Integer:
    return Operation(operator, operands)


def variables(value: Integer) -> set[Variable]:
    match value:
        case Variable():
            return {value}
        case LinearSum(terms):
            return {found for _, term in terms for found in variables(term)}
        case Operation(_, operands):
            return {found for operand in operands for found in variables(operand)}
        case Cast(_, operand) | Element(Address(_, operand)):
            return variables(operand)
    return set()


def _own_name(array: Array) -> str:
    return array.name


def text(value: Integer | Address, array_name: ArrayName = _own_name) -> str:
    """In C's notation."""
    match value:
        case Variable(name) | HeaderMacro(name):
            return name
        case Address(pointer, offset):
            start = array_name(pointer) if isinstance(pointer, Array) else pointer.name
            return _sum_text(start, offset, array_name)
        case LinearSum():
            return _sum_text("", value, array_name)
        case Element(Address(pointer, offset)):
            return f"{text(Address(pointer), array_name)}[{text(offset, array_name)}]"
        case Cast(scalar, operand):
            return f"({scalar.c_name}){_bracketed(operand, array_name)}"
        case Operation():
            return _operation_text(value, array_name)
    return str(value)


def _operation_text(value: Operation, array_name: ArrayName) -> str:
    operator, operands = value.operator, value.operands
    if operator == "?:":
        condition, first, second = (text(operand, array_name) for operand in operands)
        return f"{condition} ? {first} : {second}"
    if operator == "&&" or operator in _COMPARISONS:
        return f" {operator} ".join(_condition_text(each, operator, array_name) for each in operands)
    left, right = operands
    left_text = _bracketed(left, array_name, allows_product=operator in _PRODUCTS)
    return f"{left_text} {operator} {_bracketed(right, array_name)}"


def _condition_text(operand: Integer, operator: str, array_name: ArrayName) -> str:
    """An operand of && or of a comparison. Sums need no brackets there, nor comparisons inside &&."""
    is_comparison = isinstance(operand, Operation) and operand.operator in _COMPARISONS
    if isinstance(operand, LinearSum) or (is_comparison and operator == "&&"):
        return text(operand, array_name)
    return _bracketed(operand, array_name, allows_product=True)


def _bracketed(value: Integer, array_name: ArrayName, allows_product: bool = False) -> str:
    """With brackets around a sum or an operation. `allows_product` leaves them off `*`, `/` and `%`."""
    written = text(value, array_name)
    if allows_product and isinstance(value, Operation) and value.operator in _PRODUCTS:
        return written
    return f"({written})" if isinstance(value, LinearSum | Operation) else written


def _sum_text(start: str, total: Integer, array_name: ArrayName) -> str:
    """The text `start`, with each term of the total added to it."""
    written = start
    for factor, term in _terms(total):
        if isinstance(term, int):
            factor *= term
            unsigned = str(abs(factor))
        elif abs(factor) == 1:
            unsigned = _bracketed(term, array_name, allows_product=True)
        else:
            unsigned = f"{abs(factor)} * {_bracketed(term, array_name)}"
        if factor > 0:
            written = f"{written} + {unsigned}" if written else unsigned
        elif factor < 0:
            written = f"{written} - {unsigned}" if written else f"-{unsigned}"
    return written

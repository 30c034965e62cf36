"""What an expression can evaluate to, and how each kind is named in a message."""

from __future__ import annotations

import enum
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

from tpcc import limits
from tpcc.errors import QUOTED_CHARACTERS, Error, Place, choose_from
from tpcc.formula import windows
from tpcc.formula.nodes import Formula
from tpcc.formula.printing import scalar_text
from tpcc.formula.scalars import Computed, Gaussian, Root, Scalar
from tpcc.formula.structure import KnownInverse
from tpcc.formula.vectors import Vector, Window
from tpcc.immutable import immutable, value_class
from tpcc.kernel.definition import StreamCounts
from tpcc.syntax import tree

# The price of one item of a long window, in steps of `limits.Budget`.
_WINDOW_ITEM_STEPS = 2
# A message shows an integer of up to this many digits in full, and cuts any number to this length.
_FULL_INTEGER_DIGITS = 30
_LONGEST_NUMBER_TEXT = 80
# Hints for a vector that stands where something else is wanted. The key is what was wanted.
_VECTOR_HINTS = {
    "a comparison": "to choose element by element, write where(condition, a, b)",
    "a matrix": "Diag(v) is a matrix, and [u, v] puts vectors one after another",
    "a list": "a list of vectors is a vector too; to go through one, write [g(v[i]) for i in 0..len(v) - 1]",
}


class Truth(enum.Enum):
    """The result of a comparison. Python's bool would pass for an integer."""

    FALSE = False
    TRUE = True


@value_class
class Residue:
    """A number that is known only modulo M, such as w(8) or sqrt(2). A rational stays a rational."""

    value: int


@value_class
class LongRational(Residue):
    """A rational too long to keep, of which only the residue is known. A matrix needs no more of it."""

    is_integer: bool


@value_class
class Origin:
    """The params that a matrix or list was written with, and whether any part of it was complex.

    Simplifying the formula may remove such parts, but the kernel's signature still follows what was written.
    """

    params: frozenset[str] = frozenset()
    is_complex: bool = False
    has_operator: bool = False
    """An operator stands in it where a matrix does."""
    has_vector: bool = False
    """It is an operator's vector, or is made from one, as Diag(v) is."""

    @property
    def is_plain(self) -> bool:
        """Whether it has neither an operator nor an operator's vector in it."""
        return not (self.has_operator or self.has_vector)

    def __or__(self, other: Origin) -> Origin:
        becomes_complex = other.is_complex and not self.is_complex
        if other.params <= self.params and not becomes_complex and other.is_plain:
            return self
        return Origin(
            self.params | other.params,
            self.is_complex or other.is_complex,
            self.has_operator or other.has_operator,
            self.has_vector or other.has_vector,
        )


@immutable
class Matrix:
    formula: Formula
    origin: Origin = Origin()
    nodes: int = 1
    """The size of the formula's tree. A shared subtree counts once for each use."""
    depth: int = 1


@immutable
class OpaqueList:
    """A list that is only used whole, such as a param."""

    vector: Vector
    origin: Origin
    nodes: int = 0
    depth: int = 0


class ParamNumber(OpaqueList):
    """A number that is known only at run time. Where a list is wanted, it is a list of one."""


class VectorValue(OpaqueList):
    """A vector of an operator. Its `nodes` and `depth` are 0, since a use of it copies no tree."""


@immutable
class SeveralArguments:
    """An operator of several arguments. It can be called, but cannot stand where a matrix does."""

    matrix: Matrix


@immutable
class LongWindow:
    """A window that a matrix holds as a symbol. Its items are worked out only if the program uses them."""

    vector: Window
    budget: limits.Budget

    @cached_property
    def items(self) -> Items:
        self.budget.spend(_WINDOW_ITEM_STEPS * len(self.vector))
        return windows.rounded_values(self.vector)


@immutable
class Streamed:
    matrix: Matrix
    stream: StreamCounts


class FamilyName:
    """What a family's name stands for. Nothing can be done with it."""


class Varying:
    """A number or a matrix that depends on the size of a family over a range. See `recognition.py`."""


@immutable
class Builtin:
    name: str
    parameters: list[str]
    """Empty if it takes any number of arguments."""
    defaults: dict[str, str]
    """As text, for hints."""
    function: Callable[..., Value]
    owner: type
    """The class that `function` is a method of."""


@dataclass
class Context:
    """What the built-ins need to know of the program that calls them."""

    budget: limits.Budget
    modulus: int | None
    folder: Path
    loaded: dict[Path, dict[tuple[str, str], Items]] = field(default_factory=dict)
    """What `load` has read. The inner key is (the name of a part of the file, the type it was read as)."""
    inverses: dict[Formula, KnownInverse] = field(default_factory=dict)
    """The known inverses of formulas that cannot be inverted factor by factor, such as DHT's."""
    dense_inverses: bool = False
    """If true, `inverses` is ignored. A stored plan that was made without `inverses` needs that."""
    long_steps: int = field(default_factory=lambda: limits.STEPS)
    """Under a modulus, a separate budget for long rationals. Once it is spent, they keep only a residue."""
    warnings: dict[Place, str] = field(default_factory=dict)
    included_folders: dict[str, Path] = field(default_factory=dict)
    """By the label of an included file, where its `load` looks."""
    may_load: bool = True
    """False once the script has been read. Its input files have then been listed, so no more may be added."""
    has_operators: bool = False
    """Until the script defines an operator, no value needs to be tested for one."""
    is_in_operator: bool = False
    """While an operator's body is evaluated, lists and params have arithmetic, as vectors do."""

    def warn(self, cause: str, place: Place) -> None:
        """Once for each place, however often it is evaluated."""
        self.warnings.setdefault(place, f"{place}: {cause}")


Numeric: TypeAlias = Scalar | Residue
Items: TypeAlias = "tuple[Value, ...] | range"
_Function: TypeAlias = tree.FunctionDefinition | Builtin
Value: TypeAlias = (
    "Numeric | Truth | str | Items | Matrix | OpaqueList | LongWindow | Streamed | FamilyName | _Function"
    " | SeveralArguments | Varying"
)

NUMERIC = (int, Fraction, Gaussian, Root, Computed, Residue)


def meets_vectors(context: Context, operands: Iterable[Value]) -> bool:
    """Whether an operation may act on vectors. Outside an operator, only a call such as f([1]) gives one."""
    return context.is_in_operator or (context.has_operators and VectorValue in map(type, operands))


def unwrapped(value: Value) -> Value:
    """An operator of several arguments becomes its `Matrix`, for the few uses that take any operator."""
    return value.matrix if isinstance(value, SeveralArguments) else value


def size_text(formula: Formula) -> str:
    return f"{formula.rows}×{formula.cols}"


def number_text(value: Numeric) -> str:
    if isinstance(value, LongRational):
        # It follows the words "the number".
        return f"with the residue {value.value}"
    if isinstance(value, Residue):
        return f"{value.value} in the prime field"
    is_short_integer = isinstance(value, int) and abs(value) < 10**_FULL_INTEGER_DIGITS
    return scalar_text(value, brief=not is_short_integer)[:_LONGEST_NUMBER_TEXT]


def describe(value: Value) -> str:
    match value:
        case Matrix():
            return f"a {size_text(value.formula)} {'operator' if value.origin.has_operator else 'matrix'}"
        case SeveralArguments():
            return "an operator of several arguments"
        case VectorValue():
            return f"a vector of {len(value.vector)}"
        case tuple() | range():
            return f"a list of {len(value)}" if value else "an empty list"
        case LongWindow():
            return f"a list of {len(value.vector)}"
        case ParamNumber():
            return "a param number"
        case OpaqueList():
            return "a param list" if value.origin.params else "the result of apply"
        case tree.FunctionDefinition() | Builtin():
            return f"the function {value.name}"
        case Streamed():
            return "a stream"
        case FamilyName():
            return "a family of kernels"
        case Varying():
            return "a value that depends on the size"
        case Truth():
            return "a comparison"
        case str():
            return "a string"
    return f"the number {number_text(value)}"


def signature_text(function: tree.FunctionDefinition | Builtin) -> str:
    def shown(name: str) -> str:
        default = function.defaults.get(name)
        if default is None:
            return name
        if isinstance(default, str):
            return f"{name}={default}"
        if not isinstance(default, tree.Constant):
            return f"{name}=..."
        return f'{name}="{default.value}"' if isinstance(default.value, str) else f"{name}={default.value}"

    if isinstance(function, Builtin) and not function.parameters:
        return "A, B, ..."
    return ", ".join(map(shown, function.parameters))


def matrix_hint(value: Value) -> str | None:
    if isinstance(value, tuple) and value and isinstance(value[0], tuple | range):
        return "for the matrix with these rows, write Mat(...) around them"
    return None


def too_long(role: str) -> Error:
    return Error(
        f"{role} is past the limit on long numbers, so only its residue is known",
        hint="it can go into a matrix, and % with the modulus gives that residue",
    )


def wrong_kind(role: str, wanted: str, value: Value) -> Error:
    """The error "the size of F must be an integer, not a string". There `role` is "the size of F"."""
    if isinstance(value, LongRational) and "integer" in wanted:
        return too_long(role)
    hint = None
    if isinstance(value, tree.FunctionDefinition | Builtin):
        hint = f"call it: {value.name}({signature_text(value)})"
    elif isinstance(value, Fraction) and "integer" in wanted:
        hint = "/ is exact: choose sizes that divide, or if you mean to round down, write a // b"
    elif isinstance(value, tuple | range | LongWindow) and wanted == "a matrix":
        hint = matrix_hint(value) or "make a matrix of it, such as Diag(list) or Mat([list])"
    elif isinstance(value, SeveralArguments):
        hint = "call it, as in f(u, v); only an operator of one argument stands where a matrix does"
    elif isinstance(value, VectorValue):
        hint = _VECTOR_HINTS.get(wanted, "a vector is known only at run time")
    elif isinstance(value, ParamNumber):
        hint = (
            "it is known only at run time; it can scale a matrix, as in t * I(n), and go through +, - and *; "
            "inside an operator it has every function"
        )
    elif isinstance(value, OpaqueList):
        hint = "such a list goes whole into Diag, Circulant, Conv, Toeplitz or apply"
    elif isinstance(value, Streamed):
        hint = "only a kernel can be a stream, so put the whole formula inside stream(...)"
    return Error(f"{role} must be {wanted}, not {describe(value)}", hint=hint)


def as_number(value: Value, role: str) -> Numeric:
    if not isinstance(value, NUMERIC):
        raise wrong_kind(role, "a number", value)
    return value


def as_integer(value: Value, role: str) -> int:
    if not isinstance(value, int):
        raise wrong_kind(role, "an integer", value)
    return value


def as_size(value: Value, role: str) -> int:
    if not isinstance(value, int) or value < 1:
        raise wrong_kind(role, "a positive integer", value)
    return checked_size(value)


def checked_size(size: int) -> int:
    if size > limits.matrix_size():
        raise Error(f"a size of {number_text(size)} is over the limit of {limits.matrix_size():,}")
    return size


def as_items(value: Value, role: str) -> Items:
    if isinstance(value, LongWindow):
        return value.items
    if not isinstance(value, tuple | range):
        raise wrong_kind(role, "a list", value)
    return value


def as_choice(value: Value, function: str, role: str, choices: Sequence[Value]) -> str:
    names = [f'"{name}"' for name in choices]
    if not isinstance(value, str):
        raise wrong_kind(f"the {role} of {function}", f"one of {', '.join(names)}", value)
    if value not in choices:
        raise Error(
            f"{function} has no {role} {value[:QUOTED_CHARACTERS]!r}", hint=choose_from(f'"{value}"', names)
        )
    return value


def as_matrix(value: Value, role: str) -> Matrix:
    if not isinstance(value, Matrix):
        raise wrong_kind(role, "a matrix", value)
    return value

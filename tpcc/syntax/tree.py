"""The syntax tree that all three notations parse to."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypeAlias

from tpcc.errors import Place
from tpcc.kernel.dtypes import DType


@dataclass(slots=True, eq=False)
class Expression:
    place: Place


@dataclass(slots=True, eq=False)
class Constant(Expression):
    value: Any
    """A number, a text or a built-in function."""


@dataclass(slots=True, eq=False)
class Name(Expression):
    name: str


@dataclass(slots=True, eq=False)
class FunctionCall(Expression):
    function: Name | Constant
    arguments: list[Expression]
    keywords: dict[str, Expression] = field(default_factory=dict)


@dataclass(slots=True, eq=False)
class Negation(Expression):
    operand: Expression


@dataclass(slots=True, eq=False)
class OperatorChain(Expression):
    """Operands with an operator of one precedence between each two. Indexing is the operator `[`."""

    operands: list[Expression]
    operators: list[tuple[str, Place]]


@dataclass(slots=True, eq=False)
class Conditional(Expression):
    condition: Expression
    if_true: Expression
    if_false: Expression


@dataclass(slots=True, eq=False)
class Display(Expression):
    """A list written out, such as [a, b]."""

    items: list[Expression]


@dataclass(slots=True, eq=False)
class Comprehension(Expression):
    item: Expression
    variable: str
    source: Expression


@dataclass(slots=True, eq=False)
class Repeated(Expression):
    """A big operator, such as ∏."""

    operator: str
    operands: Comprehension


@dataclass(slots=True, eq=False)
class Letter(Name):
    """A name in the papers' notation."""


@dataclass(slots=True, eq=False)
class FunctionName(Letter):
    """A command such as \\cos, whose argument needs no brackets."""


@dataclass(slots=True, eq=False)
class Notation(Expression):
    """A form of the papers, which `notation.py` turns into those above."""


@dataclass(slots=True, eq=False)
class Scripts(Notation):
    base: Expression
    below: list[Expression]
    above: Expression | None


@dataclass(slots=True, eq=False)
class Mark(Notation):
    """A superscript that transposes."""

    conjugates: bool
    inverts: bool = False


@dataclass(slots=True, eq=False)
class Repetition(Notation):
    """A superscript such as ⊗3."""

    operator: str
    count: Expression


@dataclass(slots=True, eq=False)
class Table(Notation):
    """A matrix written out, in numbers or in blocks. Its rows may differ in length."""

    rows: list[list[Expression]]


@dataclass(slots=True, eq=False)
class Juxtaposition(Notation):
    factors: list[Expression]


@dataclass(slots=True, eq=False)
class Shape(Notation):
    """r × c, which is a product except as the size of a rectangular symbol."""

    sides: list[Expression]


@dataclass(slots=True, eq=False)
class Bracketed(Notation):
    items: list[Expression]


@dataclass(slots=True, eq=False)
class Equations(Notation):
    sides: list[Expression]


@dataclass(slots=True, eq=False)
class Relation(Expression):
    """A chain of comparisons, such as 0 ≤ k < n."""

    sides: list[Expression]
    operators: list[str]


@dataclass(slots=True, eq=False)
class Where(Expression):
    """A formula with conditions after it. A condition such as n = pq defines n, unless the file does."""

    formula: Expression
    conditions: list[Relation]


def without_scripts(expression: Expression) -> Expression:
    return expression.base if isinstance(expression, Scripts) else expression


def parts(expression: Expression) -> Iterator[Expression]:
    """The expression, and all that is inside it."""
    pending: list[object] = [expression]
    while pending:
        part = pending.pop()
        if isinstance(part, Expression):
            yield part
            pending += [getattr(part, each.name) for each in fields(part)]
        elif isinstance(part, list | dict):
            pending += part.values() if isinstance(part, dict) else part


def letters(expression: Expression) -> set[str]:
    return {part.name for part in parts(expression) if isinstance(part, Letter)}


@dataclass(slots=True, eq=False)
class Definition:
    place: Place
    name: str
    value: Expression
    is_kernel: bool = False
    default_dtype: DType | None = None
    members: tuple[str, Expression] | None = None
    """For a family: its variable, and the list of its values."""


@dataclass(slots=True, eq=False)
class FunctionDefinition:
    place: Place
    name: str
    parameters: list[str]
    body: Expression
    defaults: dict[str, Expression] = field(default_factory=dict)
    """For the last parameters."""


@dataclass(slots=True, eq=False)
class ParamDeclaration:
    place: Place
    name: str
    kind: Literal["plain", "real", "complex"]
    shape: list[Expression]


@dataclass(slots=True, eq=False)
class BareKernel:
    """A formula on its own. It defines no name in the program, though SPL can name its kernel."""

    place: Place
    value: Expression
    name: str | None = None
    default_dtype: DType | None = None


@dataclass(slots=True, eq=False)
class Assertion:
    place: Place
    claim: Expression


Statement: TypeAlias = Definition | FunctionDefinition | ParamDeclaration | BareKernel | Assertion


@dataclass(frozen=True)
class Script:
    statements: list[Statement]
    mentioned: frozenset[str]
    """Every name in the text."""
    tokens: int

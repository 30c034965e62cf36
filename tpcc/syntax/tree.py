"""The syntax tree that all three notations parse to."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import field, fields
from typing import Any, Literal, TypeAlias

from tpcc.errors import Place
from tpcc.immutable import immutable, value_class
from tpcc.kernel.dtypes import DType


@immutable
class Expression:
    place: Place


@immutable
class Constant(Expression):
    value: Any
    """A number, a text or a built-in function."""


@immutable
class Name(Expression):
    name: str


@immutable
class FunctionCall(Expression):
    function: Name | Constant
    arguments: list[Expression]
    keywords: dict[str, Expression] = field(default_factory=dict)


@immutable
class Negation(Expression):
    operand: Expression


@immutable
class OperatorChain(Expression):
    """Operands with an operator of one precedence between each two. Indexing is the operator `[`."""

    operands: list[Expression]
    operators: list[tuple[str, Place]]


@immutable
class Conditional(Expression):
    condition: Expression
    if_true: Expression
    if_false: Expression


@immutable
class Display(Expression):
    """A list written out, such as [a, b]."""

    items: list[Expression]


@immutable
class ForClause(Expression):
    """for variable in source"""

    variable: str
    source: Expression


@immutable
class Comprehension(Expression):
    item: Expression
    clauses: list[Expression]
    """The outermost first. Each is a `ForClause`, or else a condition."""


@immutable
class Logical(Expression):
    """Operands with `and` between each two, or with `or`."""

    operator: str
    operands: list[Expression]


@immutable
class Denial(Expression):
    """not operand"""

    operand: Expression


@immutable
class SizedArgument(Expression):
    """x[n] or real x[n], in the head of an operator."""

    name: str
    kind: Literal["plain", "real", "complex"]
    size: Expression


@immutable
class OperatorBody(Expression):
    """The value that f(x[n], …) = body gives to f."""

    name: str
    arguments: list[SizedArgument]
    body: Expression


@immutable
class BigOperator(Expression):
    """Such as ∏."""

    operator: str
    operands: Comprehension


@immutable
class Letter(Name):
    """A name in the papers' notation."""


@immutable
class FunctionName(Letter):
    """A command such as \\cos, whose argument needs no brackets."""


@immutable
class Notation(Expression):
    """A form that only the papers' notation has. `notation.py` turns it into an ordinary expression."""


@immutable
class Scripts(Notation):
    """A base with subscripts below and a superscript above, such as L^8_2."""

    base: Expression
    below: list[Expression]
    above: Expression | None


@immutable
class Mark(Notation):
    """A superscript that transposes."""

    conjugates: bool
    inverts: bool = False


@immutable
class Repetition(Notation):
    """A superscript such as ⊗3."""

    operator: str
    count: Expression


@immutable
class Table(Notation):
    """A matrix written out, in numbers or in blocks. Its rows may differ in length."""

    rows: list[list[Expression]]


@immutable
class Juxtaposition(Notation):
    factors: list[Expression]


@immutable
class Shape(Notation):
    """r × c, which is a product except as the size of a rectangular symbol."""

    sides: list[Expression]


@immutable
class Bracketed(Notation):
    items: list[Expression]


@immutable
class Equations(Notation):
    sides: list[Expression]


@immutable
class Relation(Expression):
    """A chain of comparisons, such as 0 ≤ k < n."""

    sides: list[Expression]
    operators: list[str]
    places: list[Place] = field(default_factory=list)
    """The place of each operator. The list is empty for a relation in the papers' notation."""


@immutable
class Where(Expression):
    """A formula with conditions after it. A condition such as n = pq defines n, unless the file does."""

    formula: Expression
    conditions: list[Relation]


def without_scripts(expression: Expression) -> Expression:
    return expression.base if isinstance(expression, Scripts) else expression


def parts(expression: Expression | list[Any]) -> Iterator[Expression]:
    """The expression, or those in the list, and all that is inside."""
    pending: list[object] = [expression]
    while pending:
        part = pending.pop()
        if isinstance(part, Expression):
            yield part
            pending += [getattr(part, each.name) for each in fields(part)]
        elif isinstance(part, list):
            pending += part
        elif isinstance(part, dict):
            pending += part.values()


def letters(expression: Expression) -> set[str]:
    return {part.name for part in parts(expression) if isinstance(part, Letter)}


@immutable
class Definition:
    place: Place
    name: str
    value: Expression
    is_kernel: bool = False
    default_dtype: DType | None = None
    members: tuple[str, Expression] | None = None
    """For a family: its variable, and the list of its values."""


@immutable
class FunctionDefinition:
    place: Place
    name: str
    parameters: list[str]
    body: Expression
    defaults: dict[str, Expression] = field(default_factory=dict)
    """For the last parameters."""


@immutable
class ParamDeclaration:
    place: Place
    name: str
    kind: Literal["plain", "real", "complex"]
    shape: list[Expression]
    """Empty for one number."""


@immutable
class BareKernel:
    """A formula on its own. It defines no name in the program, though SPL can name its kernel."""

    place: Place
    value: Expression
    name: str | None = None
    default_dtype: DType | None = None


@immutable
class Assertion:
    place: Place
    claim: Expression
    clauses: list[Expression] = field(default_factory=list)
    """As in a comprehension."""


@immutable
class RuleStatement:
    """rule name: head = body, and then its clauses"""

    place: Place
    name: str
    head: FunctionCall
    body: Expression
    clauses: list[Expression]
    """As in a comprehension."""
    text: str = ""
    """The statement from its head on, as it was written."""

    @property
    def symbol(self) -> str:
        assert isinstance(self.head.function, Name)
        return self.head.function.name


@immutable
class Include:
    place: Place
    file: str


Statement: TypeAlias = (
    Definition | FunctionDefinition | ParamDeclaration | BareKernel | Assertion | RuleStatement | Include
)


@value_class
class Script:
    statements: list[Statement]
    mentioned: frozenset[str]
    """Every name in the text."""
    tokens: int
    """How many words the text has. A longer text gets a larger `limits.Budget`."""

"""An operator: a function of vectors that need not be linear.

An operator's result is a graph of vectors. Its leaves are the operator's inputs and the lists of
`vectors`. Equal nodes are one value, which is computed once. `f(x[8]) = abs(F(8) * x)` is

    Operator((x,), Map("abs", (MatrixProduct(F(8), x),)))       with x = Input("x", 8)

The matrices in the graph are linear, so the rules never meet anything else. A list inside such a matrix may
be a vector of the graph, as v is in Circulant(v). `tpcc/operators/` builds, types and evaluates these nodes.

A graph may be thousands of vectors deep, so nothing may recurse from a vector to its operands.
"""

from __future__ import annotations

from dataclasses import field
from typing import Literal

from tpcc.formula.term import Formula, Term, are_equal
from tpcc.formula.vectors import Vector
from tpcc.immutable import immutable

Kind = Literal["plain", "real", "complex"]
"""How an argument is declared: as x[n], as real x[n], or as complex x[n]."""
ReductionName = Literal["sum", "max", "min", "argmax"]


@immutable
class OperatorVector(Vector):
    is_complex: bool = field(default=False, kw_only=True)
    """This depends on the kernel's dtype, so it is False until `operators.kinds.typed` sets it."""

    def __post_init__(self) -> None:
        # These calls cache the hash, and the shape of a matrix. A vector that is built from this one then
        # finds them without a recursion through the graph.
        hash(self)
        len(self)

    __hash__ = Term.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Term) and are_equal(self, other))

    @property
    def subterms(self) -> tuple[Term, ...]:
        return ()


@immutable
class Input(OperatorVector):
    """An argument of the operator."""

    name: str
    length: int
    kind: Kind = "plain"
    """A "plain" argument of a kernel follows its dtype. That of an inner operator follows its operand."""

    def __len__(self) -> int:
        return self.length


@immutable
class Map(OperatorVector):
    """A function of `operators.functions`, element by element. An operand of one element is repeated."""

    function: str
    operands: tuple[Vector, ...]
    length: int

    def __len__(self) -> int:
        return self.length

    @property
    def subterms(self) -> tuple[Term, ...]:
        return self.operands


@immutable
class OfOneVector(OperatorVector):
    operand: Vector

    @property
    def subterms(self) -> tuple[Term, ...]:
        return (self.operand,)


@immutable
class MatrixProduct(OfOneVector):
    """A linear matrix times a vector."""

    matrix: Formula

    def __len__(self) -> int:
        return self.matrix.rows

    @property
    def subterms(self) -> tuple[Term, ...]:
        return self.matrix, self.operand


@immutable
class Reduction(OfOneVector):
    function: ReductionName

    def __len__(self) -> int:
        return 1


@immutable
class Part(OfOneVector):
    """The elements at evenly spaced indices."""

    indices: range

    def __len__(self) -> int:
        return len(self.indices)


@immutable
class AsComplex(OfOneVector):
    """Each two real elements are the parts of one complex element."""

    length: int

    def __len__(self) -> int:
        return self.length


@immutable
class AsPairs(OfOneVector):
    """Each element gives its real part, and then its imaginary part."""

    length: int

    def __len__(self) -> int:
        return self.length


@immutable
class Concatenation(OperatorVector):
    operands: tuple[Vector, ...]
    length: int

    def __len__(self) -> int:
        return self.length

    @property
    def subterms(self) -> tuple[Term, ...]:
        return self.operands


@immutable
class Operator(Formula):
    """Its `cols` count the elements of all its inputs. `result` never uses an outer operator's inputs."""

    inputs: tuple[Input, ...]
    result: Vector
    name: str = field(default="", compare=False)

    def _shape(self) -> tuple[int, int]:
        return len(self.result), sum(map(len, self.inputs))


@immutable
class Repeated(OperatorVector):
    """I(outer) ⊗ operator ⊗ I(inner). There is an operand for each of the operator's inputs."""

    operator: Operator
    operands: tuple[Vector, ...]
    outer: int
    inner: int

    def __len__(self) -> int:
        return self.outer * self.operator.rows * self.inner

    @property
    def subterms(self) -> tuple[Term, ...]:
        return self.operator, *self.operands

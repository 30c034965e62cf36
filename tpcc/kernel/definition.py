"""A kernel as the front end defines it."""

from __future__ import annotations

from dataclasses import field
from typing import TYPE_CHECKING, NamedTuple

from tpcc.errors import Place
from tpcc.formula.operators import Operator
from tpcc.immutable import value_class
from tpcc.kernel.any_size import AnySize
from tpcc.kernel.dtypes import DType, of_kind
from tpcc.kernel.written_rules import RuleBook

if TYPE_CHECKING:
    from tpcc.formula.nodes import Formula
    from tpcc.formula.vectors import Param


class StreamCounts(NamedTuple):
    """The elements that each call of a stream takes and gives."""

    takes: int
    gives: int


class KernelArgument(NamedTuple):
    """A vector that each call takes. A matrix has one, which is named x."""

    name: str
    elements: int
    dtype: DType


def label(name: str, member: int | None) -> str:
    """What messages and `--kernel` call a kernel, or one member of a family."""
    return name if member is None else f"{name}[{member}]"


@value_class
class KernelDefinition:
    name: str
    formula: Formula
    """A matrix, or else a typed `Operator`."""
    dtype: DType
    """For an operator, the type of its plain arguments and params. Each vector has this precision."""
    params: tuple[Param, ...] = ()
    """In the order of declaration. With a floating dtype, the kind of each param is settled, here and in the
    formula: it is "real" or "complex", and never "plain"."""
    place: Place | None = None
    stream: StreamCounts | None = None
    member: int | None = None
    """In a family, the n of this member. All the members have the same name, dtype and params."""
    rules: RuleBook | None = field(default=None, compare=False)
    """None if no written rule can apply."""
    any_size: AnySize | None = None
    """Set for each member of a family over a range. Only a few of those members are ever defined."""

    @property
    def label(self) -> str:
        return label(self.name, self.member)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of elements in y and in x. For several arguments, x counts all of them."""
        return (self.stream.gives, self.stream.takes) if self.stream else self.formula.shape

    @property
    def is_operator(self) -> bool:
        return isinstance(self.formula, Operator)

    @property
    def arguments(self) -> list[KernelArgument]:
        _, takes = self.shape
        if not isinstance(self.formula, Operator):
            return [KernelArgument("x", takes, self.dtype)]
        return [
            KernelArgument(
                each.name, takes if self.stream else len(each), of_kind(self.dtype, each.is_complex)
            )
            for each in self.formula.inputs
        ]

    @property
    def y_dtype(self) -> DType:
        if not isinstance(self.formula, Operator):
            return self.dtype
        from tpcc.formula.inspection import is_real

        return of_kind(self.dtype, not is_real(self.formula.result))

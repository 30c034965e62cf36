"""An operator as lowering takes it: a list of assignments to numbered vectors of real scalars.

`rules/operators/` makes this form. A complex vector is its pairs re, im, and neighbouring maps are one
assignment. So f(x[8]) = max(abs(F(8) * x)) on complex data, where v0 is x and v3 is y, becomes

    v1 = RC(F(8)) * v0
    v2 = map[abs](v1)
    v3 = max(v2)

The children of a `Dataflow` are its assignments' formulas, so the rules reach the matrices among them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import field, replace
from typing import TYPE_CHECKING, Literal, NamedTuple

from tpcc.formula.term import Formula
from tpcc.formula.vectors import Param, Vector
from tpcc.immutable import immutable

if TYPE_CHECKING:
    from tpcc.formula.scalars import Scalar

Phase = Literal["init", "prepare", "call"]
"""Constants are transformed once in init, params in prepare, and x in the call."""


class ScalarOperation(NamedTuple):
    name: str
    """An operation of a floating-point register, or "number"."""
    operands: tuple[int, ...] = ()
    number: Scalar | float = 0


class ScalarFunction(NamedTuple):
    """Straight-line code on real scalars. The inputs are numbered first, and then each operation's result."""

    inputs: int
    operations: tuple[ScalarOperation, ...]
    results: tuple[int, ...]
    label: str
    """What the C's comments call it."""


@immutable
class Elementwise(Formula):
    """Applies a function `length` times. Its inputs are the assignment's sources, and then the `lists`."""

    length: int
    function: ScalarFunction
    lists: tuple[Vector, ...] = ()
    """Constants or params, each of that length or of one element. A complex list gives two inputs."""

    def _shape(self) -> tuple[int, int]:
        return self.length * len(self.function.results), self.length * self.function.inputs


@immutable
class Reduce(Formula):
    function: str
    """One of sum, max, min and argmax, or max_size, which is a quicker max for results of abs."""
    length: int
    parts: int = 1
    """2 for a complex vector, whose real parts and imaginary parts are reduced separately."""

    def _shape(self) -> tuple[int, int]:
        return self.parts, self.parts * self.length


@immutable
class Local(Param):
    """A vector of a `Dataflow` that stands in a matrix, as v does in Diag(v). To the rules it is a param."""

    vector: int = field(kw_only=True)
    runs: int = field(kw_only=True)
    """How many times each call computes it. That is 0 for a vector of constants or params."""


class Slice(NamedTuple):
    """The scalars start, start + stride, … of a numbered vector. A stride of 0 repeats one scalar."""

    vector: int
    start: int = 0
    stride: int = 1


class Assignment(NamedTuple):
    formula: Formula
    """A matrix, an `Elementwise`, a `Reduce` or another `Dataflow`."""
    sources: tuple[Slice, ...]
    targets: tuple[Slice, ...]
    """Only an `Elementwise` has more than one."""
    phase: Phase


@immutable
class Dataflow(Formula):
    """Assignments that run outer × inner times, as A does in I(outer) ⊗ A ⊗ I(inner)."""

    sizes: tuple[int, ...]
    """The scalars in each vector, in one run."""
    inputs: int
    """How many of the vectors are inputs. Those have the lowest numbers."""
    assignments: tuple[Assignment, ...]
    result: int
    """The number of the vector that holds the result. No assignment reads that vector."""
    outer: int = 1
    inner: int = 1

    @property
    def input_sizes(self) -> list[int]:
        """The scalars of each input, for all the runs."""
        return [self.outer * size * self.inner for size in self.sizes[: self.inputs]]

    def _shape(self) -> tuple[int, int]:
        return self.outer * self.sizes[self.result] * self.inner, sum(self.input_sizes)

    @property
    def children(self) -> tuple[Formula, ...]:
        return tuple(assignment.formula for assignment in self.assignments)

    def with_children(self, children: Iterable[Formula]) -> Formula:
        pairs = zip(self.assignments, children, strict=True)
        return replace(self, assignments=tuple(each._replace(formula=child) for each, child in pairs))

    def text(self, matrix_text: Callable[[Formula], Iterable[str]]) -> Iterator[str]:
        """Such as {v1 = RDFT(8) * v0; v2 = map[abs](v1)}, piece by piece. The language cannot read it."""
        yield f"I({self.outer}) ⊗ {{" if self.outer > 1 else "{"
        for number, (formula, sources, targets, _) in enumerate(self.assignments):
            operands = ", ".join(dict.fromkeys(f"v{source.vector}" for source in sources))
            yield f"{'; ' if number else ''}v{targets[0].vector} = "
            if isinstance(formula, Elementwise):
                yield f"{formula.function.label or 'copy'}({operands})"
            elif isinstance(formula, Reduce):
                yield f"{formula.function}({operands})"
            else:
                yield from matrix_text(formula)
                yield f" * {operands}" if len(sources) == 1 else f"({operands})"
        yield f"}} ⊗ I({self.inner})" if self.inner > 1 else "}"

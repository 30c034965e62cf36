"""A named transform: a symbol, its arguments and its definition.

A new transform needs only those, and rules that name its symbol:

    @immutable
    class Haar(Transform):
        n: int

        def define(self) -> Formula: ...

Every other method here is a shortcut. Where one gives None, its caller works from the definition.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import MISSING, fields, replace
from functools import cached_property
from math import log2
from typing import Any, ClassVar, NamedTuple, Protocol

from tpcc.formula.fields import Array, Field
from tpcc.formula.scalars import Scalar
from tpcc.formula.term import Formula
from tpcc.formula.vectors import Vector
from tpcc.immutable import immutable

ChangeList = Callable[[Vector], Vector]
# A transform that is computed by padded FFTs takes about this many times the work of one FFT of its length.
_PADDED_OVER_PLAIN = 4


class InterpreterView(Protocol):
    """The interpreter, as a transform sees it. Data has the shape (outer, n, inner)."""

    field: Field

    def entries(self, vector: Vector) -> Array: ...

    def act(self, a: Formula, x: Array) -> Array: ...


class WrittenCall(NamedTuple):
    """A transform as the language writes it."""

    name: str
    arguments: tuple[Any, ...]
    """Numbers, lists, matrices, words, and tuples of sizes."""


class InputGrid(NamedTuple):
    """The axes that a transform takes x to have."""

    axes: tuple[tuple[int, int], ...] = ()
    """The stride and the length of each."""
    is_kept: bool = False
    """The result lies on the same grid."""


class RowSum(NamedTuple):
    """The largest sum of the moduli in a row, which is the gain for the worst x."""

    value: float
    is_reached: bool = True
    """Some x has this gain. Otherwise it is only an upper bound."""


class Transform(Formula):
    convention: ClassVar[str] = ""
    """Its sign and scale, for a kernel's header."""
    latex_name: ClassVar[str] = ""
    """Its name in LaTeX. The default is the symbol in lower case."""
    has_own_code: ClassVar[bool] = False
    """Lowering has loops or codelets for it, so the planner never expands its definition."""

    def define(self) -> Formula:
        """The same matrix in simpler terms."""
        raise NotImplementedError

    @cached_property
    def definition(self) -> Formula:
        return self.define()

    @property
    def arguments(self) -> tuple[Any, ...]:
        return tuple(getattr(self, field.name) for field in fields(self) if field.compare)

    @property
    def given_arguments(self) -> tuple[Any, ...]:
        """The arguments, without those at the end that have their default value."""
        defaults = [field.default for field in fields(self) if field.compare]
        given = list(self.arguments)
        while given:
            default = defaults[len(given) - 1]
            if default is MISSING or given[-1] != default:
                break
            given.pop()
        return tuple(given)

    def _shape(self) -> tuple[int, int]:
        return self.definition.shape

    def as_call(self) -> WrittenCall | None:
        """None if the language has no name for the transform. Its definition is then printed instead."""
        return WrittenCall(self.symbol, self.given_arguments)

    @property
    def numbers(self) -> tuple[Scalar, ...]:
        """The arguments that are entries or factors, and not sizes."""
        return ()

    def has_valid_arguments(self) -> bool:
        return True

    def is_real_itself(self) -> bool | None:
        """Whether the matrix is real, if its lists and numbers are."""
        return None

    def apply(self, interpreter: InterpreterView, x: Array) -> Array:
        return interpreter.act(self.definition, x)

    def evaluation_cost(self) -> tuple[int, int] | None:
        """Roughly the operations that `apply` takes for one vector, and the longest array that it makes."""
        return None

    def transposed(self) -> Formula | None:
        return None

    def conjugated(self, conjugate: ChangeList) -> Formula | None:
        return None

    def inverted(self, reciprocal: Callable[[Scalar], Scalar]) -> Formula | None:
        """The inverse, if it has the same structure. `reciprocal` gives 1/a, or raises if there is none."""
        return None

    def operations(self) -> float | None:
        """About how many multiplications and additions a good algorithm takes."""
        return None

    def row_sum(self, total: Callable[[Vector], float]) -> RowSum | None:
        """The largest sum of the moduli in a row. `total` gives the sum of the moduli in a list."""
        return None

    def input_grid(self) -> InputGrid:
        return InputGrid()

    @property
    def input_shape(self) -> tuple[int, ...]:
        """The shape of x as an array."""
        return (self.cols,)


@immutable
class FastTransform(Transform):
    """A transform of n points that takes about n·log n operations. A small one becomes a codelet."""

    n: int

    has_own_code = True
    has_cosine_entries: ClassVar[bool] = False
    """The entries are cosines or sines, so their mean square is half of the largest square."""

    def _shape(self) -> tuple[int, int]:
        return self.n, self.n

    def is_real_itself(self) -> bool:
        return True

    def conjugated(self, conjugate: ChangeList) -> Formula:
        return self

    def evaluation_cost(self) -> tuple[int, int]:
        length = max(self.shape)
        return length * length.bit_length(), length

    def operations(self) -> float:
        # A rough guess for all of them: n·log2(n) products, each with an addition.
        return 2 * self.n * log2(self.n)

    def input_grid(self) -> InputGrid:
        return InputGrid(((1, self.cols),), is_kept=self.rows == self.cols)


class SlidingProduct(Transform):
    """A convolution of any kind. Each row holds the entries of the same lists, one place further on."""

    has_own_code = True

    @property
    def lists(self) -> tuple[Vector, ...]:
        return tuple(argument for argument in self.arguments if isinstance(argument, Vector))

    def with_lists(self, change: ChangeList) -> SlidingProduct:
        arguments = {field.name: getattr(self, field.name) for field in fields(self)}
        changed: dict[str, Any] = {
            name: change(value) for name, value in arguments.items() if isinstance(value, Vector)
        }
        return replace(self, **changed)

    @property
    def terms(self) -> int:
        """The most products that one output adds up."""
        raise NotImplementedError

    @property
    def keeps_sizes(self) -> bool:
        """Whether the lists' entries keep their magnitudes in the matrix: only their signs may change."""
        return True

    def is_real_itself(self) -> bool:
        return True

    def conjugated(self, conjugate: ChangeList) -> Formula:
        return self.with_lists(conjugate)

    def evaluation_cost(self) -> tuple[int, int]:
        return padded_cost(max(self.shape))

    def operations(self) -> float:
        # The products for each output: by the direct sum, or by three FFTs of twice the length.
        direct, by_ffts = self.cols, 3 * log2(2 * self.rows)
        return 2 * self.rows * min(direct, by_ffts)  # Each product comes with an addition.

    def input_grid(self) -> InputGrid:
        return InputGrid(((1, self.cols),), is_kept=self.rows == self.cols)


def padded_cost(length: int) -> tuple[int, int]:
    """The `evaluation_cost` of a transform that the interpreter computes by FFTs of padded data."""
    plain_fft = length * length.bit_length()
    return _PADDED_OVER_PLAIN * plain_fft, length

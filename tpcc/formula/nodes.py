"""The plain matrices and the operators of the language. `interpreter` says what each means.

The named transforms, such as F and Conv, are in `transforms`.
"""

from __future__ import annotations

from dataclasses import replace
from math import prod
from typing import TYPE_CHECKING

from tpcc.formula.term import Formula as Formula
from tpcc.formula.vectors import Param, Vector
from tpcc.immutable import immutable

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable

    from tpcc.formula.scalars import Scalar


@immutable
class Square(Formula):
    n: int

    def _shape(self) -> tuple[int, int]:
        return self.n, self.n


@immutable
class Rectangle(Formula):
    height: int
    width: int

    def _shape(self) -> tuple[int, int]:
        return self.height, self.width


class Identity(Square):
    """I(n)"""


class Pad(Rectangle):
    """I(r, c) with r ≠ c: pads with zeros, or truncates."""


class Zero(Rectangle):
    """O(r, c)"""


class Ones(Rectangle):
    """Ones(r, c)"""


class RunningSum(Ones):
    """Ones(1, c) as a loop, which reads its terms one after the other. Only rules make it."""

    symbol = "Ones"


class Reverse(Square):
    """J(n)"""


@immutable
class Shift(Square):
    """Shift(n, k): y[(i + k) mod n] = x[i]"""

    k: int = 1


class FFTShift(Shift):
    """A Shift by ⌊n/2⌋, forwards or back."""


@immutable
class Stride(Square):
    """L(n, s): y[i·n/s + j] = x[j·s + i]"""

    s: int


@immutable
class Radices(Formula):
    radices: tuple[int, ...]

    def _shape(self) -> tuple[int, int]:
        return prod(self.radices), prod(self.radices)


class DigitReversal(Radices):
    """R([r, rest…]) = (I(r) ⊗ R([rest…])) · L(n, r)"""


@immutable
class CRT(Radices):
    """For the radices (n1, n2, …), x[k] goes to y[k mod n1, k mod n2, …], with y as a row-major array."""

    transposed: bool = False


@immutable
class Pick(Formula):
    """y[i] = x[indices[i]]. When transposed, each x[i] is added to y[indices[i]]."""

    n: int
    indices: tuple[int, ...]
    transposed: bool = False

    def _shape(self) -> tuple[int, int]:
        return (self.n, len(self.indices)) if self.transposed else (len(self.indices), self.n)


@immutable
class Windows(Formula):
    """x[start : start + length] for each start. No two of them overlap. Only rules make it."""

    n: int
    starts: tuple[int, ...]
    length: int

    def _shape(self) -> tuple[int, int]:
        return len(self.starts) * self.length, self.n

    @property
    def meaning(self) -> Formula:
        return Pick(self.n, tuple(start + i for start in self.starts for i in range(self.length)))


@immutable
class Diag(Formula):
    entries: Vector

    def _shape(self) -> tuple[int, int]:
        return len(self.entries), len(self.entries)


@immutable
class Twiddle(Square):
    """T(n, s, k): entry i·s + j is exp(2πi·k·i·j/n)."""

    s: int
    k: int = -1


@immutable
class Mat(Formula):
    entries: tuple[tuple[Scalar, ...], ...]

    def _shape(self) -> tuple[int, int]:
        return len(self.entries), len(self.entries[0])

    @staticmethod
    def of(shape: tuple[int, int], entry: Callable[[int, int], Scalar]) -> Mat:
        """With entry(row, column) at each place."""
        rows, cols = shape
        return Mat(tuple(tuple(entry(row, column) for column in range(cols)) for row in range(rows)))


@immutable
class ParamMatrix(Formula):
    param: Param
    transposed: bool = False

    def _shape(self) -> tuple[int, int]:
        rows, cols = self.param.shape
        return (cols, rows) if self.transposed else (rows, cols)


@immutable
class Unary(Formula):
    operand: Formula

    @property
    def children(self) -> tuple[Formula, ...]:
        return (self.operand,)

    def with_children(self, children: Iterable[Formula]) -> Formula:
        (operand,) = children
        return replace(self, operand=operand)


@immutable
class Scaled(Unary):
    scalar: Scalar

    def _shape(self) -> tuple[int, int]:
        return self.operand.shape


class RC(Unary):
    """The real matrix that applies its operand to interleaved complex data."""

    def _shape(self) -> tuple[int, int]:
        return 2 * self.operand.rows, 2 * self.operand.cols


@immutable
class Modulo(Unary):
    """Applies its operand under another modulus. An input modulo M counts as an integer in [0, M).

    With `extended`, it computes in Z_modulus[i] and keeps the real parts. A change of modulus is not linear,
    so this node is not a matrix. Only rules make it, and only inside a `Realized`.
    """

    modulus: int
    extended: bool = False

    def _shape(self) -> tuple[int, int]:
        return self.operand.shape


@immutable
class Realized(Unary):
    """The matrix `meaning`, computed by an operand that the language cannot write. It prints as `meaning`."""

    meaning: Formula

    def _shape(self) -> tuple[int, int]:
        return self.meaning.shape


class FilterBank(Unary):
    """Groups short filters and their changes of rate, so that one rule can rewrite them together.

    It prints as its operand.
    """

    def _shape(self) -> tuple[int, int]:
        return self.operand.shape


@immutable
class Stream(Unary):
    """stream(A, takes, gives): each call takes `takes` new inputs, and gives `gives` outputs.

    A is applied to the latest inputs. Its results beyond the first `gives` are added to those of later calls.
    It is the one node that remembers earlier calls, so it is no matrix. Its shape is that of one call.
    """

    takes: int
    gives: int

    symbol = "stream"

    def _shape(self) -> tuple[int, int]:
        return self.gives, self.takes

    @property
    def memory(self) -> int:
        """A bound on the number of calls whose inputs reach one output."""
        # Both divisions round up.
        calls_in_window = -(-self.operand.cols // self.takes)
        calls_that_overlap = -(-self.operand.rows // self.gives)
        return calls_in_window + calls_that_overlap


@immutable
class Combination(Formula):
    operands: tuple[Formula, ...]

    @property
    def children(self) -> tuple[Formula, ...]:
        return self.operands

    def with_children(self, children: Iterable[Formula]) -> Formula:
        return replace(self, operands=tuple(children))


class Compose(Combination):
    """A product. The last operand acts first."""

    def _shape(self) -> tuple[int, int]:
        return self.operands[0].rows, self.operands[-1].cols


class Tensor(Combination):
    def _shape(self) -> tuple[int, int]:
        return prod(a.rows for a in self.operands), prod(a.cols for a in self.operands)


class DirectSum(Combination):
    def _shape(self) -> tuple[int, int]:
        return sum(a.rows for a in self.operands), sum(a.cols for a in self.operands)


class Sum(Combination):
    def _shape(self) -> tuple[int, int]:
        return self.operands[0].shape


class HStack(Combination):
    def _shape(self) -> tuple[int, int]:
        return self.operands[0].rows, sum(a.cols for a in self.operands)


class VStack(Combination):
    def _shape(self) -> tuple[int, int]:
        return sum(a.rows for a in self.operands), self.operands[0].cols

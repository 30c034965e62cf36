"""The lists that a diagonal or a convolution takes. Long ones stay symbolic."""

from __future__ import annotations

from dataclasses import field
from math import prod
from typing import TYPE_CHECKING, Literal

from tpcc.formula.term import Formula, Term
from tpcc.immutable import immutable

if TYPE_CHECKING:
    from tpcc.formula.scalars import Scalar


class Vector(Term):
    def __len__(self) -> int:
        raise NotImplementedError


@immutable
class Constants(Vector):
    values: tuple[Scalar, ...]

    def __len__(self) -> int:
        return len(self.values)


@immutable
class Roots(Vector):
    """Entry j is w(order, constant + linear·j + quadratic·j²)."""

    length: int
    order: int
    constant: int = 0
    linear: int = 1
    quadratic: int = 0

    def __len__(self) -> int:
        return self.length


@immutable
class Window(Vector):
    """window(name, length, beta, sym). `windows` works out its entries."""

    name: str
    length: int
    beta: Scalar = 0
    is_symmetric: bool = False

    def __len__(self) -> int:
        return self.length


@immutable
class Param(Vector):
    """Values given at run time: a list, the entries of a row-major matrix, or one number if `shape` is ()."""

    name: str
    shape: tuple[int, ...]
    kind: Literal["plain", "real", "complex"] = "plain"
    """A "plain" param is declared neither real nor complex, so the dtype decides."""
    conjugated: bool = False

    def __len__(self) -> int:
        return prod(self.shape)


@immutable
class RankSlice(Param):
    """One rank's part of a diagonal. Only rules make it, and the C fills it.

    Element i is on rank (i // stride) % ranks. With 2 ranks and a stride of 2, rank 0 has 0, 1, 4, 5, ….
    """

    diagonal: Formula = field(kw_only=True)
    """A Diag or a Twiddle."""
    stride: int = field(kw_only=True)
    repeats: int = field(kw_only=True)
    """How many neighbouring elements each entry of the diagonal multiplies."""
    constants: Vector | None = field(kw_only=True)
    """A list with the same magnitudes as the diagonal's entries. None if the diagonal depends on a param."""

    @property
    def parts(self) -> int:
        return 2 if self.kind == "complex" else 1


@immutable
class Residues(Vector):
    """A list of residues, as the integers in [0, modulus), for use in another field."""

    operand: Vector
    modulus: int

    def __len__(self) -> int:
        return len(self.operand)


@immutable
class Applied(Vector):
    """A matrix times a list, such as the spectrum of a filter's taps: `apply(A, list)`."""

    matrix: Formula
    operand: Vector

    def __len__(self) -> int:
        return self.matrix.rows

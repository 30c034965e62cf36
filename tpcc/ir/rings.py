"""The numbers that a piece of code computes with: floating point, Z_P, or Z_P[i]."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from tpcc.formula import extension
from tpcc.formula.fields import Array, Field, ResidueRing
from tpcc.formula.interpreter import Interpreter
from tpcc.formula.wide_field import WIDE
from tpcc.kernel.arithmetic import Arithmetic, Modular
from tpcc.kernel.dtypes import ScalarType, arithmetic_of


class Ring(NamedTuple):
    scalar: ScalarType
    modulus: int | None = None
    extended: bool = False
    """Whether it is Z_P[i]."""

    @staticmethod
    def of(scalar: ScalarType, modulus: int | None, parts: int) -> Ring:
        """`parts` is the number of scalars in an element. Residues need Z_P[i] for elements of two."""
        needs_i = parts == 2 and not arithmetic_of(scalar, modulus).has_complex_numbers
        return Ring(scalar, modulus, needs_i)

    @property
    def arithmetic(self) -> Arithmetic:
        return arithmetic_of(self.scalar, self.modulus)

    @property
    def field(self) -> Field:
        arithmetic = self.arithmetic
        if not isinstance(arithmetic, Modular):
            return WIDE
        if self.extended:
            return extension.ExtensionField(arithmetic.modulus)
        return ResidueRing(arithmetic.modulus)

    @property
    def interpreter(self) -> Interpreter:
        return Interpreter(self.field)

    def parts(self, values: Any) -> tuple[Array, Array]:
        """The real and imaginary parts of values of the field, as integers or as the nearest doubles."""
        return self.field.parts(np.asarray(values))

"""The numbers that a piece of code computes with: floating point, Z_P, or Z_P[i]."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from tpcc.formula import extension
from tpcc.formula.fields import Array, Field, ResidueRing
from tpcc.formula.interpreter import Interpreter
from tpcc.formula.wide_field import WIDE
from tpcc.kernel.dtypes import ScalarType


class Ring(NamedTuple):
    scalar: ScalarType
    modulus: int | None = None
    extended: bool = False

    @staticmethod
    def of(scalar: ScalarType, modulus: int | None, parts: int) -> Ring:
        return Ring(scalar, modulus, modulus is not None and parts == 2)

    @property
    def field(self) -> Field:
        if self.modulus is None:
            return WIDE
        return extension.ExtensionField(self.modulus) if self.extended else ResidueRing(self.modulus)

    @property
    def interpreter(self) -> Interpreter:
        return Interpreter(self.field)

    def parts(self, values: Any) -> tuple[Array, Array]:
        """The real and imaginary parts of values of the field, as integers or as the nearest doubles."""
        return self.field.parts(np.asarray(values))

"""The kinds of number that a kernel computes with, and what the rest of the compiler may ask of each.

Code asks for the property that it needs, such as `is_exact` or `has_root(8, parts=1)`, and so holds for a new
kind too. Only code that is about one kind, such as a rule for prime fields, narrows with `isinstance`. How
each kind becomes instructions is in `tpcc/codelet/`.
"""

from __future__ import annotations

from math import gcd
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from tpcc.formula.numbers import is_prime
from tpcc.immutable import value_class


class Arithmetic:
    """The defaults are those of an approximation to the real and complex numbers."""

    modulus: int | None = None
    """To hand on to the interpreter, the printer of formulas or a `Ring`. Nothing branches on it."""

    is_exact: ClassVar[bool] = False
    """Nothing rounds or overflows, so constants may be of any size and results compare equal."""
    has_complex_numbers: ClassVar[bool] = True
    """Its values are real or complex. So a param is one or the other, two real vectors can share a complex
    transform, and the inverse of a root of unity is its conjugate."""
    has_infinities: ClassVar[bool] = False
    """It has infinities and NaNs, so a product with 0 need not be 0."""
    follows_ranges: ClassVar[bool] = False
    """The compiler bounds each value to place its binary point, and estimates the noise in y."""
    fills_tables: ClassVar[bool] = True
    """Whether the C can compute its roots of unity in `init`."""
    has_slow_products: ClassVar[bool] = False
    """A product is a long chain of instructions, each waiting for the one before."""

    def has_root(self, order: int, parts: int) -> bool:
        """Whether the real (parts = 1) or complex (2) elements have a root of unity of exactly that order."""
        return parts == 2 or order <= 2

    def can_transform(self, size: int, parts: int) -> bool:
        """Whether such elements have a DFT of that size, if need be by way of complex ones."""
        return True

    def can_divide_by(self, n: int) -> bool:
        return n != 0

    @property
    def epsilon(self) -> float:
        """The gap between neighbouring numbers near 1, or 0 if nothing rounds."""
        return 0.0

    @property
    def unit(self) -> float:
        """The number that an integer 1 in x, y or a param stands for."""
        return 1.0

    @property
    def default_samples(self) -> str | None:
        """The integer type through which x, y and the params are converted even if the user names none."""
        return None

    def why_unfit(self, samples: str) -> str | None:
        """Why x or y cannot have that integer type. None if they can."""
        return None

    @property
    def convention(self) -> str | None:
        """A sentence for the header on what the formula means here, if that is not the usual."""
        return None

    def describe_values(self, name: str, holds_samples: bool) -> str:
        """What the header adds to "8 values of type int16_t" for x, y or a param."""
        if not holds_samples:
            return ""
        return ", not scaled" if name == "x" else ", rounded and saturated"


@value_class
class FloatingPoint(Arithmetic):
    bits: int

    has_infinities = True

    @property
    def epsilon(self) -> float:
        return float(np.finfo(f"float{self.bits}").eps)


@value_class
class FixedPoint(Arithmetic):
    """A signed integer of `bits` bits stands for a number from −1 up to 1."""

    bits: int

    follows_ranges = True
    # Computing roots of unity would take floating point.
    fills_tables = False

    @property
    def epsilon(self) -> float:
        return self.unit

    @property
    def unit(self) -> float:
        return 2.0 ** (1 - self.bits)

    @property
    def default_samples(self) -> str:
        return f"int{self.bits}"

    def describe_values(self, name: str, holds_samples: bool) -> str:
        units = f" in units of 2^-{self.bits - 1}"
        return f"{units}, rounded and saturated" if name == "y" else units


@value_class
class Modular(Arithmetic):
    """Residues from 0 to `modulus` − 1. Modulo a prime P, the complex elements are those of Z_P[i]."""

    modulus: int

    is_exact = True
    has_complex_numbers = False
    has_slow_products = True

    def has_root(self, order: int, parts: int) -> bool:
        """Roots come from the generators of a field, so a modulus that is not prime offers only 1."""
        if not is_prime(self.modulus):
            return order == 1
        if parts == 2:
            # These are the roots that `formula/extension.py` provides.
            is_power_of_two = order.bit_count() == 1
            return is_power_of_two and (self.modulus + 1) % order == 0
        return (self.modulus - 1) % order == 0

    def can_transform(self, size: int, parts: int) -> bool:
        return self.has_root(size, parts)

    def can_divide_by(self, n: int) -> bool:
        return gcd(n, self.modulus) == 1

    @property
    def values(self) -> range:
        """The integers that x, y and the params may hold."""
        return range(self.modulus)

    def reduced(self, integers: NDArray[Any]) -> NDArray[Any] | None:
        """The same residues within `values`. None if the array holds anything but integers."""
        kind, modulus = integers.dtype.kind, self.modulus
        # NumPy's kinds are O for Python objects, b for booleans, i for signed and u for unsigned integers.
        if kind == "O" and all(isinstance(item, Integral) for item in integers.flat):
            residues = [int(item) % modulus for item in integers.flat]
            return np.array(residues, np.uint64).reshape(integers.shape)
        if kind in "bi":
            wide_enough = np.int64 if modulus < 2**63 else object
            return np.asarray(integers.astype(wide_enough) % modulus)
        if kind == "u":
            is_reduced = int(integers.max(initial=0)) < modulus
            return integers if is_reduced else integers.astype(np.uint64) % np.uint64(modulus)
        return None

    def why_unfit(self, samples: str) -> str | None:
        largest = self.values[-1]
        if largest <= np.iinfo(samples).max:
            return None
        return f"{samples} cannot hold {largest}, the largest value modulo {self.modulus}"

    @property
    def convention(self) -> str:
        exact = f"Arithmetic is exact modulo {self.modulus}"
        if not is_prime(self.modulus):
            return f"{exact}."
        root = f"g^({self.modulus - 1}/n)"
        return f"{exact}, where exp(-2*pi*i/n) stands for {root} and g is the least primitive root."

    def describe_values(self, name: str, holds_samples: bool) -> str:
        return f", each below {self.modulus}"

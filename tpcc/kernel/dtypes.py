"""The element types of x and y, and the scalars that they are made of."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tpcc.errors import Error
from tpcc.kernel.arithmetic import Arithmetic, FixedPoint, FloatingPoint, Modular
from tpcc.kernel.moduli import parse_modulus
from tpcc.kernel.options import INTEGER_NAMES, SHORT_FLOAT_NAMES


class ScalarType(NamedTuple):
    c_name: str
    numpy_name: str
    bits: int
    kind: Literal["floating", "modular", "fixed", ""] = ""
    """Which arithmetic computes in this type. It is empty for samples and positions."""
    suffix: str = ""
    """What ends its literals in C, such as the f of 1.0f."""
    holds_doubles: bool = False
    """Its lanes may hold residues as doubles, where the modulus suits: see `residues_in_doubles.py`."""
    halves: bool = False
    """For fixed point: it computes in the width that it stores, and each sum is halved."""

    @property
    def bytes(self) -> int:
        return self.bits // 8

    @property
    def is_floating(self) -> bool:
        return self.kind == "floating"

    @property
    def is_short_float(self) -> bool:
        """A sample of float16 or bfloat16. C holds its bits in a uint16_t."""
        return self.numpy_name in SHORT_FLOAT_NAMES

    @property
    def is_unsigned(self) -> bool:
        return self.numpy_name.startswith("uint")

    @property
    def is_plain_integer(self) -> bool:
        """A sample or a position, which must be converted before a kernel computes with it."""
        return not self.kind

    @property
    def register_bits(self) -> int:
        """Fixed point computes in twice the width that it stores, up to 64 bits."""
        if self.kind == "fixed" and not self.halves:
            return min(64, 2 * self.bits)
        return self.bits

    def as_samples(self) -> ScalarType:
        """The same C type, with no arithmetic of its own."""
        return ScalarType(self.c_name, self.numpy_name, self.bits)

    def rounded(self, values: ArrayLike) -> NDArray[Any]:
        with np.errstate(over="ignore"):
            # Adding 0 turns −0 into 0.
            result: NDArray[Any] = np.asarray(values, self.numpy_name) + 0
        if not np.isfinite(result).all():
            raise Error(f"a product of the formula's constants is too large for a {self.c_name}")
        return result


FLOAT = ScalarType("float", "float32", 32, "floating", "f")
DOUBLE = ScalarType("double", "float64", 64, "floating")
UINT16, UINT32, UINT64 = (ScalarType(f"uint{n}_t", f"uint{n}", n, "modular", "u") for n in (16, 32, 64))
UINT64_AND_DOUBLES = UINT64._replace(holds_doubles=True)
Q15, Q31, Q63 = (ScalarType(f"int{n}_t", f"int{n}", n, "fixed") for n in (16, 32, 64))
Q15_HALVING = Q15._replace(halves=True)
SCALAR_TYPES = (FLOAT, DOUBLE, UINT16, UINT32, UINT64, Q15, Q31, Q63)
FLOAT16, BFLOAT16 = (ScalarType("uint16_t", name, 16) for name in SHORT_FLOAT_NAMES)
_INTEGERS = (ScalarType(f"{name}_t", name, np.iinfo(name).bits) for name in INTEGER_NAMES)
SAMPLE_TYPES = {scalar.numpy_name: scalar for scalar in (*_INTEGERS, FLOAT16, BFLOAT16)}
"""The types that --x-type and --y-type can name."""


@lru_cache(maxsize=256)
def arithmetic_of(scalar: ScalarType, modulus: int | None) -> Arithmetic:
    if modulus is not None:
        return Modular(modulus)
    if scalar.kind == "fixed":
        return FixedPoint(scalar.bits)
    return FloatingPoint(scalar.bits)


@dataclass(frozen=True)
class DType:
    name: str
    scalar: ScalarType
    """In a `Machine`, this is the type of the lanes. For integers, x and y may have another width."""
    is_complex: bool = False
    modulus: int | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Kernels that the first release pickled have other fields beside the name.
        if "scalar" not in state:
            state = vars(parse_dtype(state["name"]))
        vars(self).update(state)

    @property
    def arithmetic(self) -> Arithmetic:
        return arithmetic_of(self.scalar, self.modulus)

    @property
    def c_scalar(self) -> str:
        return self.scalar.c_name

    @property
    def scalar_bytes(self) -> int:
        return self.scalar.bytes

    @property
    def parts(self) -> int:
        """Scalars in an element."""
        return 2 if self.is_complex else 1


COMPLEX128 = DType("complex128", DOUBLE, is_complex=True)
COMPLEX64 = DType("complex64", FLOAT, is_complex=True)
FLOAT64 = DType("float64", DOUBLE)
FLOAT32 = DType("float32", FLOAT)
FLOATING = {dtype.name: dtype for dtype in (COMPLEX128, COMPLEX64, FLOAT64, FLOAT32)}
FIXED = {
    "q15": DType("q15", Q15),
    "q31": DType("q31", Q31),
    "cq15": DType("cq15", Q15, is_complex=True),
    "cq31": DType("cq31", Q31, is_complex=True),
}
_NAMED = FLOATING | FIXED


def real_or_complex(dtype: DType, is_complex: bool) -> DType:
    """The real or the complex type of the same precision."""
    same_precision = (other for other in _NAMED.values() if other.scalar == dtype.scalar)
    return next(other for other in same_precision if other.is_complex == is_complex)


def of_kind(dtype: DType, is_complex: bool) -> DType:
    """Like `real_or_complex`, but it also takes a type of residues, which it returns unchanged."""
    return real_or_complex(dtype, is_complex) if dtype.arithmetic.has_complex_numbers else dtype


@lru_cache(maxsize=64)
def parse_dtype(text: str) -> DType:
    """A floating type by its NumPy name, a fixed-point type, or `mod:M`."""
    if dtype := _NAMED.get(text):
        return dtype
    if text in SHORT_FLOAT_NAMES:
        hint = f"compute in float32, with --x-type {text} and --y-type {text}"
        raise Error(f"{text} is a type for x and y, but no dtype to compute in", hint=hint)
    if text in INTEGER_NAMES:
        hint = "for integer samples, take q15 or q31, or else float32 with --x-type or --y-type"
        raise Error(f"unknown dtype {text!r}", hint=hint)
    prefix, _, expression = text.partition(":")
    if prefix != "mod":
        raise Error(f"unknown dtype {text!r}", hint=f"choose {', '.join(_NAMED)} or mod:M")
    modulus = parse_modulus(expression)
    return DType(f"mod:{modulus}", UINT32 if modulus <= 2**32 else UINT64, modulus=modulus)

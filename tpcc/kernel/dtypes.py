"""The element types of x and y, and the scalars that they are made of."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tpcc.errors import Error
from tpcc.formula.numbers import is_prime
from tpcc.kernel.options import SAMPLE_NAMES


class ScalarType(NamedTuple):
    c_name: str
    numpy_name: str
    bits: int
    arithmetic: str = ""
    """The key of its arithmetic in `codelet.expand.ARITHMETICS`. Counters and positions have none."""
    suffix: str = ""
    """Of its literals in C."""

    @property
    def bytes(self) -> int:
        return self.bits // 8

    def rounded(self, values: ArrayLike) -> NDArray[Any]:
        with np.errstate(over="ignore"):
            # Adding 0 turns −0 into 0.
            result: NDArray[Any] = np.asarray(values).astype(self.numpy_name) + 0
        if not np.isfinite(result).all():
            raise Error(f"a product of the formula's constants is too large for a {self.c_name}")
        return result


FLOAT = ScalarType("float", "float32", 32, "floating", "f")
DOUBLE = ScalarType("double", "float64", 64, "floating")
UINT32 = ScalarType("uint32_t", "uint32", 32, "modular", "u")
SCALAR_TYPES = (FLOAT, DOUBLE, UINT32)
SAMPLE_TYPES = {name: ScalarType(f"{name}_t", name, np.iinfo(name).bits) for name in SAMPLE_NAMES}
"""The integers that x and y may hold."""


@dataclass(frozen=True)
class DType:
    name: str
    scalar: ScalarType
    is_complex: bool = False
    modulus: int | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Kernels that earlier releases pickled have other fields beside the name.
        vars(self).update(vars(parse_dtype(state["name"])))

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


def parse_dtype(text: str) -> DType:
    """A floating type by its NumPy name, or `mod:P`."""
    if text in FLOATING:
        return FLOATING[text]
    prefix, _, digits = text.partition(":")
    if text in SAMPLE_NAMES:
        raise Error(
            f"unknown dtype {text!r}", hint="for integer samples, take float32 with --x-type or --y-type"
        )
    if prefix != "mod":
        raise Error(f"unknown dtype {text!r}", hint=f"choose {', '.join(FLOATING)} or mod:P")
    modulus = int(digits) if digits.isascii() and digits.isdigit() and len(digits) < 20 else 0
    if not (2 < modulus < 1 << UINT32.bits - 1 and is_prime(modulus)):
        raise Error(
            f"the modulus {digits!r} is not an odd prime below 2^31", hint="for example: mod:998244353"
        )
    return DType(f"mod:{modulus}", UINT32, modulus=modulus)

"""The element types of x and y."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class DType:
    name: str
    c_scalar: str
    scalar_bytes: int
    is_complex: bool = False
    modulus: int | None = None

    @property
    def parts(self) -> int:
        """Scalars in an element."""
        return 2 if self.is_complex else 1


COMPLEX128 = DType("complex128", "double", 8, is_complex=True)
COMPLEX64 = DType("complex64", "float", 4, is_complex=True)
FLOAT64 = DType("float64", "double", 8)
FLOAT32 = DType("float32", "float", 4)
FLOATING = {dtype.name: dtype for dtype in (COMPLEX128, COMPLEX64, FLOAT64, FLOAT32)}
